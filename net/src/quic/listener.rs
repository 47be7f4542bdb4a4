//! An endpoint of our own: it bounds what strangers can cost, and frees its port on closing.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use quinn::crypto::rustls::QuicServerConfig;
use quinn::{
    AsyncTimer, AsyncUdpSocket, Endpoint, EndpointConfig, Incoming, Runtime, ServerConfig,
    TokioRuntime,
};
use socket2::{Domain, Socket, Type};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::connection::into_wire;
use super::tls;
use super::windows::{self, Settings};
use crate::stream::{Door, Width};

/// From this many pending handshakes on, a caller must first prove that it owns its address.
const VALIDATE_FROM_HANDSHAKES: usize = 16;
/// Room for handshakes beyond one for each peer, who all call at once after a restart.
pub(super) const SPARE_HANDSHAKES: usize = 64;
/// Room for connections beyond the members' own. Failed handshakes linger, and count here.
const SPARE_CONNECTIONS: usize = 256;
const CONNECTIONS_PER_PEER: usize = 8;
/// Callers that have not been screened yet.
const MAX_INCOMING: usize = 512;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the last packets get to leave.
const LINGER: Duration = Duration::from_millis(100);

pub(super) struct Listener {
    pub(super) endpoint: Endpoint,
    drivers: Arc<Drivers>,
    door: Door,
    /// For the callers that ask for narrow windows.
    narrow: Option<Arc<ServerConfig>>,
}

impl Listener {
    /// Without `tls` it answers no caller.
    pub(super) fn bind(
        address: SocketAddr,
        tls: Option<Arc<QuicServerConfig>>,
        door: Door,
    ) -> io::Result<Self> {
        let wide = tls.map(server_config);
        // A clone, so that both have one key for address tokens.
        let narrow = wide.clone().map(|mut config| {
            config.transport_config(windows::for_accepting(Width::Narrow));
            Arc::new(config)
        });
        let socket = bind_socket(address).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on UDP {address}: {error}"))
        })?;
        let drivers = Arc::new(Drivers { stop: watch::Sender::new(false) });
        let endpoint = Endpoint::new(EndpointConfig::default(), wide, socket, drivers.clone())?;
        Ok(Self { endpoint, drivers, door, narrow })
    }

    /// Accepts connections until `hung_up`, and then gives the port back.
    pub(super) async fn run(self, mut hung_up: BoxFuture<'static, ()>) {
        let mut handshakes = JoinSet::new();
        loop {
            tokio::select! {
                biased;
                () = &mut hung_up => break,
                Some(_) = handshakes.join_next() => {}
                incoming = self.endpoint.accept() => {
                    let Some(incoming) = incoming else { break };
                    if let Some(incoming) = self.screen(incoming, handshakes.len()) {
                        let narrow = self.narrow.clone().filter(|_| windows::asks_for_narrow(&incoming));
                        handshakes.spawn(handshake(incoming, narrow, self.door.clone()));
                    }
                    tokio::task::coop::consume_budget().await;
                }
            }
        }
        handshakes.shutdown().await;
        self.endpoint.close(0u32.into(), b"");
        let _ = timeout(LINGER, self.endpoint.wait_idle()).await;
        drop(self.endpoint);
        self.drivers.stop.send_replace(true);
        self.drivers.stop.closed().await;
    }

    /// Turns a caller away before it costs a handshake, if there are too many.
    pub(super) fn screen(&self, incoming: Incoming, handshakes: usize) -> Option<Incoming> {
        let connections = self.endpoint.open_connections();
        let peers = self.door.peers();
        let max_connections = SPARE_CONNECTIONS + CONNECTIONS_PER_PEER * peers;
        let busy = handshakes >= VALIDATE_FROM_HANDSHAKES || connections >= max_connections / 2;
        if busy && !incoming.remote_address_validated() {
            let _ = incoming.retry();
            None
        } else if handshakes >= SPARE_HANDSHAKES + peers || connections >= max_connections {
            incoming.refuse();
            None
        } else {
            Some(incoming)
        }
    }
}

fn server_config(tls: Arc<QuicServerConfig>) -> ServerConfig {
    let mut config = ServerConfig::with_crypto(tls);
    config
        .transport_config(windows::for_accepting(Width::Wide))
        .max_incoming(MAX_INCOMING)
        .incoming_buffer_size(16 << 10)
        .incoming_buffer_size_total(1 << 20);
    config
}

/// `[::]` takes IPv4 too, whatever the system's default.
fn bind_socket(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        // Some systems have no such sockets, and IPv6 alone is then the best that there is.
        _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}

async fn handshake(incoming: Incoming, narrow: Option<Arc<ServerConfig>>, door: Door) {
    let connecting = match narrow {
        Some(config) => incoming.accept_with(config),
        None => incoming.accept(),
    };
    if let Ok(connecting) = connecting
        && let Ok(Ok(connection)) = timeout(HANDSHAKE_TIMEOUT, connecting).await
        && let Some(peer) = connection.peer_identity().and_then(tls::peer_id)
    {
        door.admit(peer, into_wire(connection, Settings::Ours).boxed());
    }
}

/// Runs quinn's own tasks so that they can be stopped. Left alone, they hold the port for
/// seconds after a close, while connections to absent peers drain.
#[derive(Debug)]
struct Drivers {
    stop: watch::Sender<bool>,
}

impl Runtime for Drivers {
    fn new_timer(&self, deadline: Instant) -> Pin<Box<dyn AsyncTimer>> {
        TokioRuntime.new_timer(deadline)
    }

    fn spawn(&self, driver: BoxFuture<'static, ()>) {
        let mut stop = self.stop.subscribe();
        tokio::spawn(async move {
            tokio::select! {
                () = driver => {}
                _ = stop.wait_for(|stop| *stop) => {}
            }
        });
    }

    fn wrap_udp_socket(&self, socket: UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
        TokioRuntime.wrap_udp_socket(socket)
    }

    fn now(&self) -> Instant {
        TokioRuntime.now()
    }
}
