//! The QUIC transport.

mod addresses;
mod connection;
mod dial;
mod listener;
mod shared;
#[cfg(test)]
mod tests;
mod tls;
mod windows;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use quinn::{Endpoint, ServerConfig};

use self::addresses::Addresses;
use self::listener::Listener;
pub use self::shared::QuicAcceptor;
use self::shared::SharedTls;
use self::tls::Identity;
use crate::lock::lock;
use crate::stream::{Door, Mesh, Width, current_runtime};
use crate::{Event, Lane, Peer, PeerId, SendError, Transport};

/// The name and version of this transport's protocol in the TLS handshake.
pub const ALPN: &[u8] = b"qaat/1";

/// A member's secret key, and where the other members are.
#[derive(Clone)]
pub struct QuicConfig {
    identity: Identity,
    addresses: Addresses,
}

impl QuicConfig {
    /// Takes the seed of this member's Ed25519 identity key, and each member's key and
    /// `host:port`. An entry for this member is ignored, so the whole roster will do.
    ///
    /// These are the peers until [`Transport::set_peers`] is called. If that lists one with another
    /// address, both are dialled, until a list has named the one given here.
    ///
    /// Names are resolved anew for each dial. The copy of the seed is zeroised when it is dropped.
    pub fn new<A: Into<String>>(
        secret_seed: &[u8; 32],
        members: impl IntoIterator<Item = (PeerId, A)>,
    ) -> Self {
        let given = members.into_iter().map(|(id, address)| (id, address.into())).collect();
        let addresses = Addresses { given, ..Addresses::default() };
        Self { identity: Identity::from_seed(secret_seed), addresses }
    }

    /// Dials `peer` at this `host:port` alone, whatever address it is listed with. It makes no key
    /// a peer, and a peer that is listed without an address is still not dialled.
    #[must_use]
    pub fn pin(mut self, peer: PeerId, address: impl Into<String>) -> Self {
        self.addresses.pinned.insert(peer, address.into());
        self
    }

    /// The public key of this member.
    pub fn id(&self) -> PeerId {
        self.identity.id
    }
}

/// A [`Transport`] over QUIC, with mutual TLS 1.3 pinned to the members' identity keys.
///
/// It keeps one connection to each peer, and its tasks run on the tokio runtime that it was made
/// in.
///
/// ```
/// # mod qaat { pub use qaat_net as net; }
/// use qaat::net::{PeerId, QuicConfig, QuicTransport};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (secret_seed, roster) = ([7; 32], Vec::<(PeerId, String)>::new());
/// let config = QuicConfig::new(&secret_seed, roster);
/// let transport = QuicTransport::bind("127.0.0.1:0".parse()?, config)?;
/// let (address, closed) = (transport.local_addr(), transport.closed());
///
/// drop(transport); // Or give it to a node, and stop that.
/// closed.await;
/// std::net::UdpSocket::bind(address)?;
/// # Ok(()) }
/// ```
pub struct QuicTransport {
    mesh: Mesh,
    addresses: Arc<Mutex<Addresses>>,
    local_addr: SocketAddr,
}

impl QuicTransport {
    /// Listens on a UDP address, and starts dialling the peers.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound, or the caller is not inside a tokio runtime.
    pub fn bind(listen: SocketAddr, config: QuicConfig) -> io::Result<Self> {
        current_runtime()?;
        let door = Door::default();
        let tls = config.identity.server(door.clone())?;
        let listener = Listener::bind(listen, Some(tls), door.clone())?;
        Self::start(listener.endpoint.clone(), config, door, Width::Wide, |end| listener.run(end))
    }

    /// Dials the peers that have an address, and accepts no connection: for an account that does
    /// not vote. The system picks the port, and it needs no way in through a NAT or a firewall.
    ///
    /// # Errors
    ///
    /// If no UDP socket can be made, or the caller is not inside a tokio runtime.
    pub fn dial_only(config: QuicConfig) -> io::Result<Self> {
        current_runtime()?;
        let door = Door::default();
        let listener = Listener::bind((Ipv6Addr::UNSPECIFIED, 0).into(), None, door.clone())
            .or_else(|_| Listener::bind((Ipv4Addr::UNSPECIFIED, 0).into(), None, door.clone()))?;
        Self::start(listener.endpoint.clone(), config, door, Width::Narrow, |end| listener.run(end))
    }

    /// Runs on a host's endpoint, beside the host's own protocols.
    ///
    /// It sets the endpoint's server configuration to `host` with [`ALPN`] added. Clients that ask
    /// for that protocol meet the pinned keys; all others meet the host's certificate and checks
    /// as before. The host keeps its accept loop, with its own limits on handshakes, and shows each
    /// new connection to the [`QuicAcceptor`]. Dropping the transport leaves the endpoint open.
    ///
    /// ```no_run
    /// # mod qaat { pub use qaat_net as net; }
    /// use qaat::net::{QuicConfig, QuicTransport, quinn};
    ///
    /// # async fn serve(_: quinn::Connection) {}
    /// # async fn host(server: quinn::ServerConfig, config: QuicConfig) -> std::io::Result<()> {
    /// let endpoint = quinn::Endpoint::server(server.clone(), ([127, 0, 0, 1], 4433).into())?;
    /// let (transport, acceptor) = QuicTransport::share(&endpoint, server, config)?;
    /// while let Some(incoming) = endpoint.accept().await {
    ///     let acceptor = acceptor.clone();
    ///     tokio::spawn(async move {
    ///         if let Some(connection) = incoming.await.ok().and_then(|new| acceptor.offer(new)) {
    ///             serve(connection).await;
    ///         }
    ///     });
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If the endpoint has no address, or the caller is not inside a tokio runtime.
    pub fn share(
        endpoint: &Endpoint,
        mut host: ServerConfig,
        config: QuicConfig,
    ) -> io::Result<(Self, QuicAcceptor)> {
        let door = Door::default();
        let ours = config.identity.server(door.clone())?;
        let transport =
            Self::start(endpoint.clone(), config, door.clone(), Width::Wide, |end| end)?;
        host.crypto = Arc::new(SharedTls { host: host.crypto, ours });
        endpoint.set_server_config(Some(host));
        Ok((transport, QuicAcceptor(door)))
    }

    fn start<F: Future<Output = ()> + Send + 'static>(
        endpoint: Endpoint,
        QuicConfig { identity, addresses }: QuicConfig,
        door: Door,
        ask_for: Width,
        supervise: impl FnOnce(BoxFuture<'static, ()>) -> F,
    ) -> io::Result<Self> {
        let (runtime, local_addr, own) = (current_runtime()?, endpoint.local_addr()?, identity.id);
        let given = addresses.given.iter();
        let peers: Vec<_> = given.map(|(id, at)| Peer::new(*id, Some(at.clone()))).collect();
        let addresses = Arc::new(Mutex::new(addresses));
        let dial = dial::from(endpoint, identity, addresses.clone(), ask_for);
        let mut mesh = Mesh::start(runtime, own, door, dial, supervise);
        mesh.set_peers(&peers);
        Ok(Self { mesh, addresses, local_addr })
    }

    /// The address of its socket.
    pub fn local_addr(&self) -> SocketAddr {
        self.local_addr
    }

    /// A future to take before giving the transport away. It ends within a second of the
    /// transport's being dropped, when the peers have been told and a port of its own is free.
    pub fn closed(&self) -> impl Future<Output = ()> + Send + use<> {
        self.mesh.closed()
    }
}

impl Transport for QuicTransport {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        self.mesh.queues.send(to, lane, frame)
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.mesh.queues.poll_event(cx)
    }

    fn learns_peers(&self) -> bool {
        true
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        lock(&self.addresses).learn(peers);
        self.mesh.set_peers(peers);
    }
}
