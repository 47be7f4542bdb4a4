use std::future::poll_fn;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use qaat_net::quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use qaat_net::{Event, Lane, Peer, PeerId, QuicConfig, QuicTransport, Transport, quinn};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};

pub const ANY_PORT: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

pub fn seed(member: usize) -> [u8; 32] {
    [member as u8 + 1; 32]
}

pub fn id(member: usize) -> PeerId {
    PeerId::from_bytes(
        ed25519_dalek::SigningKey::from_bytes(&seed(member)).verifying_key().to_bytes(),
    )
}

/// A free port below the range that the system hands out, so that it stays free.
pub fn free_address() -> SocketAddr {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let base = 10_000 + (std::process::id() % 90) as u16 * 100;
    loop {
        let address = SocketAddr::new(ANY_PORT.ip(), base + TAKEN.fetch_add(1, Ordering::Relaxed));
        if UdpSocket::bind(address).is_ok() && std::net::TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

/// Member `i` is at `addresses[i]`.
pub fn config(member: usize, addresses: &[SocketAddr]) -> QuicConfig {
    let roster =
        addresses.iter().enumerate().map(|(peer, address)| (id(peer), address.to_string()));
    QuicConfig::new(&seed(member), roster)
}

/// Member `i`, listed with this address.
pub fn at(member: usize, address: impl ToString) -> Peer {
    Peer::new(id(member), Some(address.to_string()))
}

/// Member `i`, listed as one that only dials in.
pub fn dialling_in(member: usize) -> Peer {
    Peer::new(id(member), None)
}

pub fn events(transport: &mut impl Transport) -> Vec<Event> {
    std::iter::from_fn(|| if let Poll::Ready(event) = ready(transport) { event } else { None })
        .collect()
}

pub fn bind(member: usize, addresses: &[SocketAddr]) -> QuicTransport {
    QuicTransport::bind(addresses[member], config(member, addresses)).unwrap()
}

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), future).await.expect("waited in vain")
}

pub fn ready(transport: &mut impl Transport) -> Poll<Option<Event>> {
    transport.poll_event(&mut Context::from_waker(Waker::noop()))
}

/// The next event that is not about a failed dial.
pub async fn next(transport: &mut impl Transport) -> Event {
    soon(async {
        loop {
            match poll_fn(|cx| transport.poll_event(cx)).await.unwrap() {
                Event::Unreachable { .. } => {}
                event => return event,
            }
        }
    })
    .await
}

/// The cause in the next event, which must be `Unreachable`.
pub async fn cause(transport: &mut impl Transport) -> String {
    match soon(poll_fn(|cx| transport.poll_event(cx))).await {
        Some(Event::Unreachable { cause, .. }) => cause,
        other => panic!("{other:?}"),
    }
}

/// A frame from member `from` to member `to` is the very next thing that `to` sees.
pub async fn pass(from: (usize, &mut impl Transport), to: (usize, &mut impl Transport)) {
    from.1.send(id(to.0), Lane::Urgent, "ping".into()).unwrap();
    assert_eq!(next(to.1).await, Event::Frame { from: id(from.0), bytes: "ping".into() });
}

/// A QUIC program that has nothing to do with qaat, with an ordinary certificate.
pub struct Host {
    certificate: CertificateDer<'static>,
    pub server: quinn::ServerConfig,
}

#[allow(deprecated, reason = "ring is the only provider in this build")]
impl Host {
    pub fn new(protocols: &[&[u8]]) -> Self {
        let made = rcgen::generate_simple_self_signed(["acme".to_owned()]).unwrap();
        let certificate = made.cert.der().clone();
        let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
        let tls = rustls::ServerConfig::builder().with_no_client_auth();
        let mut tls = tls.with_single_cert(vec![certificate.clone()], key.into()).unwrap();
        tls.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
        let tls = Arc::new(QuicServerConfig::try_from(tls).unwrap());
        Self { certificate, server: quinn::ServerConfig::with_crypto(tls) }
    }

    pub fn client(&self, protocols: &[&[u8]]) -> quinn::Endpoint {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.certificate.clone()).unwrap();
        let mut tls =
            rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        tls.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
        let mut endpoint = quinn::Endpoint::client(ANY_PORT).unwrap();
        let tls = Arc::new(QuicClientConfig::try_from(tls).unwrap());
        endpoint.set_default_client_config(quinn::ClientConfig::new(tls));
        endpoint
    }
}
