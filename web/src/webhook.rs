//! Webhooks in the Standard Webhooks form: each of the ledger's entries, signed, at least once and
//! in order.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use qaat_actors::{Asset, Direction, Error, FollowFrom, Handle, LedgerEntry};
use ring::hmac;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};
use ureq::Agent;
use ureq::http::Uri;
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use zeroize::Zeroizing;

use crate::views::Time;
use crate::views::ledger::Entry;

const SHORTEST_KEY_BYTES: usize = 16;
const ANSWERING: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// An answer is read so that its connection can be used again.
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// A receiver of the ledger's entries.
///
/// ```
/// # async fn host(node: qaat_actors::Handle) -> Result<(), Box<dyn std::error::Error>> {
/// let secret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
/// let webhook = qaat_web::Webhook::new("https://books.acme.example/qaat", secret)?;
/// tokio::spawn(webhook.start(&node).await?);
/// # Ok(()) }
/// ```
pub struct Webhook {
    url: Uri,
    key: Zeroizing<Vec<u8>>,
    name: Option<String>,
    from: FollowFrom,
    roots: RootCerts,
}

/// Why a webhook cannot be used. It never repeats the address or the secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WebhookError {
    /// The address is malformed.
    #[error("the url is not an http:// or https:// address")]
    Url,
    /// The secret is malformed or short.
    #[error(
        "the secret is not `whsec_` and the Base64 of {SHORTEST_KEY_BYTES} or more bytes; make one with: echo whsec_$(openssl rand -base64 32)"
    )]
    Secret,
    /// There is nothing to trust.
    #[error("the file holds no PEM certificate")]
    NoCertificate,
}

#[derive(Serialize)]
struct Payload<'a> {
    r#type: &'static str,
    timestamp: Time,
    data: Entry<'a>,
}

struct Message {
    id: String,
    body: Vec<u8>,
}

impl Message {
    /// Its id follows the transfer's, so it is the same on every try, and after a recovery.
    fn new(asset: &Asset, entry: &LedgerEntry) -> Self {
        let is_in = entry.transfer.direction == Direction::In;
        let payload = Payload {
            r#type: if is_in { "transfer.received" } else { "transfer.sent" },
            timestamp: entry.booked_at.into(),
            data: Entry::new(asset, entry),
        };
        let body = serde_json::to_vec(&payload).expect("a view is plain data");
        Self { id: format!("msg_{}", entry.transfer.id), body }
    }

    fn signature(&self, key: &[u8], unix_seconds: u64) -> String {
        let signed = [format!("{}.{unix_seconds}.", self.id).as_bytes(), &self.body].concat();
        format!(
            "v1,{}",
            STANDARD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), &signed))
        )
    }
}

type Attempt = (Message, oneshot::Sender<Result<(), String>>);

impl Webhook {
    /// One at `url`, whose messages are signed with `secret`.
    pub fn new(url: &str, secret: &str) -> Result<Self, WebhookError> {
        let is_web = |url: &Uri| {
            matches!(url.scheme_str(), Some("http" | "https"))
                && url.host().is_some_and(|it| !it.is_empty())
        };
        let url = url.trim().parse().ok().filter(is_web).ok_or(WebhookError::Url)?;
        let encoded = secret.trim().strip_prefix("whsec_").unwrap_or(secret.trim());
        let key = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok().map(Zeroizing::new);
        let key = key.filter(|key| key.len() >= SHORTEST_KEY_BYTES).ok_or(WebhookError::Secret)?;
        Ok(Self { url, key, name: None, from: FollowFrom::default(), roots: RootCerts::WebPki })
    }

    /// The same under a name, which keeps its place in the ledger when its address changes.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    /// The same, beginning there if it is new.
    #[must_use]
    pub fn beginning(self, from: FollowFrom) -> Self {
        Self { from, ..self }
    }

    /// The same, trusting these PEM certificates in place of the public authorities.
    pub fn trusting(self, pem: &[u8]) -> Result<Self, WebhookError> {
        let certificate = |item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        };
        let certificates: Vec<_> = ureq::tls::parse_pem(pem).filter_map(certificate).collect();
        if certificates.is_empty() {
            return Err(WebhookError::NoCertificate);
        }
        Ok(Self { roots: RootCerts::new_with_certs(&certificates), ..self })
    }

    /// Whether amounts and memos would cross a network in the clear.
    pub fn is_exposed(&self) -> bool {
        let host = self.url.host().unwrap_or_default().trim_matches(['[', ']']);
        let is_local =
            host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        !is_local && self.url.scheme_str() == Some("http")
    }

    /// Its path and its user may be secrets.
    fn label(&self) -> String {
        let (scheme, host) =
            (self.url.scheme_str().unwrap_or_default(), self.url.host().unwrap_or_default());
        let port = self.url.port().map(|port| format!(":{port}")).unwrap_or_default();
        self.name.clone().unwrap_or_else(|| format!("{scheme}://{host}{port}"))
    }

    /// Takes its place in the ledger. The future that this returns delivers until the node stops.
    pub async fn start(
        self,
        node: &Handle,
    ) -> Result<impl Future<Output = ()> + Send + use<>, Error> {
        let (webhook, asset) = (self.label(), node.asset().clone());
        // The stored cursor is found by this name, so its form never changes.
        let name = format!("webhook {}", self.name.clone().unwrap_or_else(|| self.url.to_string()));
        let mut follower = node.follow(&name, &webhook, self.from).await?;
        let courier = self.hire_courier()?;
        Ok(async move {
            let mut pause = None;
            while let Some(entry) = follower.peek().await {
                let (done, outcome) = oneshot::channel();
                _ = courier.send((Message::new(&asset, entry), done)).await;
                match outcome.await.unwrap_or_else(|_| Err("its thread has ended".to_owned())) {
                    Ok(()) => {
                        pause.take().inspect(|_| info!(webhook, "delivering again"));
                        follower.acknowledge().await;
                    }
                    Err(cause) => {
                        if pause.is_none() {
                            warn!(webhook, cause, "cannot deliver, and will go on trying");
                        }
                        follower.report(cause);
                        let next =
                            pause.map_or(FIRST_PAUSE, |last: Duration| LONGEST_PAUSE.min(2 * last));
                        tokio::time::sleep(*pause.insert(next)).await;
                    }
                }
            }
        })
    }

    /// A thread of its own, and none of the runtime's, which a stopping node would wait for.
    fn hire_courier(self) -> Result<mpsc::Sender<Attempt>, Error> {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider);
        let agent = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(ANSWERING))
            .user_agent(concat!("qaat/", env!("CARGO_PKG_VERSION")))
            .tls_config(tls.root_certs(self.roots.clone()).build())
            .build()
            .new_agent();
        let (attempts, mut inbox) = mpsc::channel::<Attempt>(1);
        let thread = std::thread::Builder::new().name("qaat-webhook".to_owned()).spawn(move || {
            while let Some((message, done)) = inbox.blocking_recv() {
                _ = done.send(self.post(&agent, &message));
            }
        });
        thread.map(|_| attempts).map_err(|error| Error::Unavailable(error.to_string()))
    }

    fn post(&self, agent: &Agent, message: &Message) -> Result<(), String> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let answer = (agent.post(&self.url).content_type("application/json"))
            .header("webhook-id", &message.id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", message.signature(&self.key, now))
            .send(&message.body[..]);
        let mut answer = answer.map_err(|error| match error {
            ureq::Error::Timeout(_) => {
                format!("it gave no answer within {} s", ANSWERING.as_secs())
            }
            error => error.to_string(),
        })?;
        _ = answer.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
        match answer.status().as_u16() {
            200..300 => Ok(()),
            status @ 300..400 => {
                Err(format!("it answered {status}, and redirects are not followed"))
            }
            status => Err(format!("it answered {status}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

    #[test]
    fn what_cannot_work_is_refused_and_no_label_shows_a_secret() {
        for (url, secret, error) in [
            ("ftp://books.example", SECRET, WebhookError::Url),
            ("books.example/qaat", SECRET, WebhookError::Url),
            ("https://books.example", "whsec_c2hvcnQ=", WebhookError::Secret),
            ("https://books.example", "a password with enough letters", WebhookError::Secret),
        ] {
            assert_eq!(Webhook::new(url, secret).err(), Some(error), "{url} {secret}");
        }
        let webhook =
            Webhook::new("http://me:hunter2@books.example:81/t0ken?key=1", SECRET).unwrap();
        assert_eq!((&*webhook.label(), webhook.is_exposed()), ("http://books.example:81", true));
        assert!(!Webhook::new("http://[::1]:81/", SECRET).unwrap().is_exposed());
    }
}
