//! Finds a peer's address and connects to it.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use quinn::{ClientConfig, Connection, Endpoint};
use tokio::net::lookup_host;
use tokio::time::timeout;

use super::addresses::Addresses;
use super::connection::{explain, into_wire};
use super::tls::Identity;
use super::windows::{self, Settings};
use crate::lock::lock;
use crate::stream::{Dial, Width, Wire};

const DNS_TIMEOUT: Duration = Duration::from_secs(10);
const DIAL_TIMEOUT: Duration = Duration::from_secs(3);
/// How many of a name's addresses are tried in each family, all at once.
const MAX_ADDRESSES: usize = 4;

/// Dials from `endpoint`, and asks each peer for windows of this width.
pub(super) fn from(
    endpoint: Endpoint,
    identity: Identity,
    addresses: Arc<Mutex<Addresses>>,
    ask_for: Width,
) -> Dial {
    Arc::new(move |peer, listed| {
        let (endpoint, tls) = (endpoint.clone(), identity.client(peer));
        let addresses = lock(&addresses).to_dial(peer, listed);
        async move {
            let mut config = ClientConfig::new(tls.map_err(|error| error.to_string())?);
            windows::for_dialling(&mut config, ask_for);
            let (endpoint, config) = (&endpoint, &config);
            let dial = |address| Dialler { endpoint, config, address }.dial();
            let mut attempts: FuturesUnordered<_> = addresses.into_iter().map(dial).collect();
            let mut causes = Vec::new();
            while let Some(outcome) = attempts.next().await {
                match outcome {
                    Ok(wire) => return Ok(wire),
                    Err(cause) => causes.push(cause),
                }
            }
            // In one order, so that the same failure is not reported again.
            causes.sort();
            causes.dedup();
            Err(causes.join("; and "))
        }
        .boxed()
    })
}

/// All that is needed to reach one peer at one `host:port`.
struct Dialler<'a> {
    endpoint: &'a Endpoint,
    config: &'a ClientConfig,
    address: String,
}

impl Dialler<'_> {
    async fn dial(self) -> Result<Wire, String> {
        let addresses = self.resolve().await?;
        let mut attempts: FuturesUnordered<_> =
            addresses.into_iter().map(|address| self.connect(address)).collect();
        let mut failure = None;
        let first_success = async {
            while let Some(outcome) = attempts.next().await {
                match outcome {
                    Ok(connection) => {
                        return into_wire(connection, Settings::Ours).await.map_err(Some);
                    }
                    Err(cause) => failure = Some(cause),
                }
            }
            Err(None)
        };
        let outcome = timeout(DIAL_TIMEOUT, first_success).await.unwrap_or(Err(None));
        outcome.map_err(|cause| {
            cause.or(failure).unwrap_or_else(|| {
                let address = &self.address;
                format!(
                    "timed out: nothing answered at {address:?}; is it up, and UDP let through?"
                )
            })
        })
    }

    async fn resolve(&self) -> Result<Vec<SocketAddr>, String> {
        let failed = |cause: &str| format!("DNS: cannot resolve {:?}: {cause}", self.address);
        let found = timeout(DNS_TIMEOUT, lookup_host(&self.address))
            .await
            .map_err(|_| failed("the resolver did not answer"))?
            .map_err(|error| failed(&error.to_string()))?;
        let has_ipv6 = self.endpoint.local_addr().is_ok_and(|local| local.is_ipv6());
        let (mut usable, ipv6): (Vec<_>, Vec<_>) = found.partition(SocketAddr::is_ipv4);
        usable.truncate(MAX_ADDRESSES);
        usable.extend(ipv6.into_iter().filter(|_| has_ipv6).take(MAX_ADDRESSES));
        if usable.is_empty() {
            return Err(failed("it has no IPv4 address, and we listen on IPv4 only"));
        }
        Ok(usable)
    }

    async fn connect(&self, address: SocketAddr) -> Result<Connection, String> {
        // The name is neither sent nor checked: the pinned key says who must answer.
        let connecting = self.endpoint.connect_with(self.config.clone(), address, "qaat");
        connecting.map_err(|error| error.to_string())?.await.map_err(explain)
    }
}
