//! Our part in the swarm: it finds or dials a connection to a member.

use std::collections::HashMap;
use std::convert::Infallible;
use std::task::{Context, Poll};

use libp2p_core::transport::PortUse;
use libp2p_core::{Endpoint, Multiaddr};
use libp2p_identity::{PeerId as SwarmId, PublicKey};
use libp2p_swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p_swarm::{
    ConnectionDenied, ConnectionId, DialError, FromSwarm, NetworkBehaviour, ToSwarm,
};
use tokio::sync::{mpsc, oneshot};

use super::handler::{Handler, Opener};
use crate::PeerId;
use crate::stream::Door;

/// Asks for a connection to a member, at these addresses if there is none.
pub(super) type Request = (SwarmId, Vec<Multiaddr>, oneshot::Sender<Result<Opener, String>>);

/// The half of a [`Libp2pTransport`](super::Libp2pTransport) that goes in the host's swarm. It
/// reports no events, and leaves connections to anyone but the members alone.
pub struct Libp2pBehaviour {
    /// Strangers that are connected are here too, since they may become members.
    contacts: HashMap<SwarmId, Contact>,
    requests: mpsc::Receiver<Request>,
    door: Door,
}

#[derive(Default)]
struct Contact {
    /// The newest connection, whoever made it.
    opener: Option<Opener>,
    dialling: Option<ConnectionId>,
    waiting: Option<oneshot::Sender<Result<Opener, String>>>,
}

impl Contact {
    fn answer(&mut self, outcome: Result<Opener, String>) {
        if let Some(waiting) = self.waiting.take() {
            let _ = waiting.send(outcome);
        }
    }
}

impl Libp2pBehaviour {
    pub(super) fn new(requests: mpsc::Receiver<Request>, door: Door) -> Self {
        Self { contacts: HashMap::new(), requests, door }
    }

    fn handler(&mut self, peer: SwarmId) -> Result<Handler, ConnectionDenied> {
        let Some(key) = key_in(peer).filter(|_| !self.requests.is_closed()) else {
            return Ok(Handler::default());
        };
        let (handler, opener) = Handler::for_key(key, self.door.clone());
        let contact = self.contacts.entry(peer).or_default();
        contact.answer(Ok(opener.clone()));
        contact.opener = Some(opener);
        Ok(handler)
    }
}

/// A swarm's name for an Ed25519 key holds the key itself.
fn key_in(peer: SwarmId) -> Option<PeerId> {
    let key = PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    let key = Some(key).filter(|key| key.to_peer_id() == peer)?.try_into_ed25519().ok()?;
    Some(PeerId::from_bytes(key.to_bytes()))
}

impl NetworkBehaviour for Libp2pBehaviour {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        peer: SwarmId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(peer)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        peer: SwarmId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(peer)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        let peer = match event {
            FromSwarm::DialFailure(failure) => failure.peer_id,
            FromSwarm::ListenFailure(failure) => failure.peer_id,
            FromSwarm::ConnectionClosed(closed) => Some(closed.peer_id),
            _ => None,
        };
        let Some(peer) = peer else { return };
        let Some(contact) = self.contacts.get_mut(&peer) else { return };
        match event {
            FromSwarm::DialFailure(failure) if contact.dialling == Some(failure.connection_id) => {
                contact.answer(Err(explain(failure.error)));
            }
            FromSwarm::ConnectionClosed(closed) if closed.remaining_established == 0 => {
                contact.opener = None;
            }
            _ => {}
        }
        if contact.waiting.is_none() && !contact.opener.as_ref().is_some_and(Opener::is_usable) {
            self.contacts.remove(&peer);
        }
    }

    fn on_connection_handler_event(&mut self, _: SwarmId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        while let Some((peer, addresses, reply)) = std::task::ready!(self.requests.poll_recv(cx)) {
            let member = self.contacts.entry(peer).or_default();
            member.waiting = Some(reply);
            if let Some(opener) = member.opener.clone().filter(Opener::is_usable) {
                member.answer(Ok(opener));
                continue;
            }
            // From the listening port, two TCP dials that cross would merge and then fail.
            let opts = DialOpts::peer_id(peer)
                .condition(PeerCondition::NotDialing)
                .addresses(addresses)
                .extend_addresses_through_behaviour()
                .allocate_new_port()
                .build();
            member.dialling = Some(opts.connection_id());
            return Poll::Ready(ToSwarm::Dial { opts });
        }
        // The transport is gone, so stop holding the host's connections open.
        self.contacts.clear();
        Poll::Pending
    }
}

fn explain(error: &DialError) -> String {
    match error {
        DialError::WrongPeerId { address, .. } => format!("another key answered at {address}"),
        DialError::DialPeerConditionFalse(_) => "an earlier dial has had no answer yet".into(),
        other => other.to_string(),
    }
}
