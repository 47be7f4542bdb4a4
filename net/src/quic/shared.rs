//! Shares a host's endpoint by ALPN.
//!
//! rustls fixes how clients are checked before it knows their protocol, so one TLS configuration
//! cannot serve both the host and the members. Instead each handshake starts with a session of
//! each kind, and the client's first message picks one.

use std::any::Any;
use std::sync::Arc;

use futures_util::FutureExt;
use quinn::crypto::rustls::HandshakeData;
use quinn::crypto::{
    ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, ServerConfig, Session,
    UnsupportedVersion,
};
use quinn::{Connection, ConnectionId, Side};
use quinn_proto::TransportError;
use quinn_proto::transport_parameters::TransportParameters;

use super::connection::into_wire;
use super::windows::Settings;
use super::{ALPN, tls};
use crate::PeerId;
use crate::stream::Door;

/// A longer first message is not a member's.
const MAX_HELLO_BYTES: usize = 16 << 10;

/// Takes the members' connections out of a host's accept loop. See
/// [`QuicTransport::share`](super::QuicTransport::share).
#[derive(Clone)]
pub struct QuicAcceptor(pub(super) Door);

impl QuicAcceptor {
    /// Keeps a connection that a member made with [`ALPN`], and gives any other back. Its
    /// handshake must be complete.
    #[must_use = "a connection that comes back is the host's to serve"]
    pub fn offer(&self, connection: Connection) -> Option<Connection> {
        match connection.peer_identity().and_then(|identity| identity.downcast::<Member>().ok()) {
            Some(member) => self.0.admit(member.0, into_wire(connection, Settings::Hosts).boxed()),
            None => return Some(connection),
        }
        None
    }
}

/// The identity that our sessions report. No session of the host's can make one, whatever
/// protocols and certificates it accepts.
struct Member(PeerId);

pub(super) struct SharedTls {
    pub(super) host: Arc<dyn ServerConfig>,
    pub(super) ours: Arc<dyn ServerConfig>,
}

impl ServerConfig for SharedTls {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.host.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.host.retry_tag(version, id, packet)
    }

    fn start_session(
        self: Arc<Self>,
        version: u32,
        params: &TransportParameters,
    ) -> Box<dyn Session> {
        // A session may be started only for a version that its configuration knows.
        let known = self.ours.initial_keys(version, &ConnectionId::new(&[0; 8])).is_ok();
        let ours = known.then(|| self.ours.clone().start_session(version, params));
        Box::new(SharedSession {
            active: self.host.clone().start_session(version, params),
            choice: ours.map_or(Choice::Host, |ours| Choice::Open { ours, hello: Vec::new() }),
        })
    }
}

struct SharedSession {
    /// The host's, unless the choice is [`Choice::Ours`].
    active: Box<dyn Session>,
    choice: Choice,
}

enum Choice {
    Open { ours: Box<dyn Session>, hello: Vec<u8> },
    Host,
    Ours,
}

/// Whether to stop waiting for more. A TLS message starts with a type and a 24-bit length.
fn is_whole(hello: &[u8]) -> bool {
    let [_, high, middle, low, body @ ..] = hello else { return false };
    let length = u32::from_be_bytes([0, *high, *middle, *low]) as usize;
    body.len() >= length || length > MAX_HELLO_BYTES
}

/// Gives `ours` the first message, and says whether it agreed on our protocol.
fn takes(ours: &mut dyn Session, hello: &[u8]) -> bool {
    // The search only spares the host's clients a key exchange that would be thrown away.
    hello.windows(ALPN.len()).any(|window| window == ALPN)
        && ours.read_handshake(hello).is_ok()
        && (ours.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok()))
            .is_some_and(|data| data.protocol.as_deref() == Some(ALPN))
}

impl Session for SharedSession {
    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        let Choice::Open { ours, hello } = &mut self.choice else {
            return self.active.read_handshake(bytes);
        };
        hello.extend_from_slice(bytes);
        if !is_whole(hello) {
            return Ok(false);
        }
        if takes(ours.as_mut(), hello) {
            std::mem::swap(&mut self.active, ours);
            self.choice = Choice::Ours;
            return Ok(true);
        }
        let outcome = self.active.read_handshake(hello);
        self.choice = Choice::Host;
        outcome
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        let identity = self.active.peer_identity()?;
        match self.choice {
            Choice::Ours if self.active.is_handshaking() => None,
            Choice::Ours => Some(Box::new(Member(tls::peer_id(identity)?))),
            _ => Some(identity),
        }
    }

    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        self.active.initial_keys(id, side)
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        self.active.handshake_data()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.active.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.active.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.active.is_handshaking()
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.active.transport_parameters()
    }

    fn write_handshake(&mut self, buffer: &mut Vec<u8>) -> Option<Keys> {
        self.active.write_handshake(buffer)
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.active.next_1rtt_keys()
    }

    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.active.is_valid_retry(id, header, payload)
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.active.export_keying_material(output, label, context)
    }
}
