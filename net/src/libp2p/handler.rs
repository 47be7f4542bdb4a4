//! Our part in one connection of the swarm.

use std::convert::Infallible;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use libp2p_swarm::handler::ConnectionEvent;
use libp2p_swarm::{
    ConnectionHandler, ConnectionHandlerEvent, StreamUpgradeError, SubstreamProtocol,
};
use tokio::sync::{mpsc, oneshot};

use super::streams::{Pipe, Role, Upgrade, into_wire};
use crate::PeerId;
use crate::stream::{Door, SILENCE_TIMEOUT, Wire};

type Reply = oneshot::Sender<Result<Pipe, String>>;

/// Opens streams on one connection of the swarm.
#[derive(Clone)]
pub(super) struct Opener(mpsc::Sender<(Role, Reply)>);

impl Opener {
    pub(super) fn is_usable(&self) -> bool {
        !self.0.is_closed()
    }

    pub(super) async fn open_wire(&self) -> Result<Wire, String> {
        let [pulse, urgent, bulk] = Role::ALL;
        Ok(into_wire([self.open(pulse).await?, self.open(urgent).await?, self.open(bulk).await?]))
    }

    async fn open(&self, role: Role) -> Result<Pipe, String> {
        let (reply, answer) = oneshot::channel();
        // If the handler is gone, `reply` is dropped and the answer says so.
        let _ = self.0.send((role, reply)).await;
        answer.await.unwrap_or_else(|_| Err("the swarm's connection closed".into()))
    }
}

/// It offers our protocols, and keeps the connection open, only while the other side is a peer.
/// The default is for a key that can never be one.
#[derive(Default)]
pub struct Handler {
    member: Option<(PeerId, Door)>,
    /// Wakes the connection when the peers change, so that the swarm asks again whether to keep it.
    changed: Option<BoxFuture<'static, ()>>,
    /// Present while this is the connection that dials should use.
    requests: Option<mpsc::Receiver<(Role, Reply)>>,
    /// The peer's streams so far, in the order of their roles.
    accepted: Vec<Pipe>,
}

impl Handler {
    pub(super) fn for_key(peer: PeerId, door: Door) -> (Self, Opener) {
        let (opener, requests) = mpsc::channel(1);
        let handler = Self {
            changed: Some(door.changed()),
            member: Some((peer, door)),
            requests: Some(requests),
            accepted: Vec::new(),
        };
        (handler, Opener(opener))
    }

    fn is_peer(&self) -> bool {
        self.member.as_ref().is_some_and(|(peer, door)| door.knows(*peer))
    }

    fn accept(&mut self, role: Role, pipe: Pipe) {
        let Some((peer, door)) = &self.member else { return };
        if role == Role::ALL[0] {
            self.accepted.clear();
        }
        if Role::ALL.get(self.accepted.len()) == Some(&role) {
            self.accepted.push(pipe);
        }
        match std::mem::take(&mut self.accepted).try_into() {
            Ok(pipes) => door.admit(*peer, ready(Ok(into_wire(pipes))).boxed()),
            Err(too_few) => self.accepted = too_few,
        }
    }

    fn failed(&mut self, error: StreamUpgradeError<std::io::Error>) -> String {
        match error {
            StreamUpgradeError::NegotiationFailed => {
                "our key was refused, or the peer runs no compatible version of qaat".into()
            }
            StreamUpgradeError::Timeout => {
                // The connection may be dead without the swarm knowing: dial a new one next time.
                self.requests = None;
                "timed out: the swarm's connection does not answer".into()
            }
            StreamUpgradeError::Apply(error) | StreamUpgradeError::Io(error) => {
                format!("cannot open a stream: {error}")
            }
        }
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Reply;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        let roles = if self.is_peer() { Role::ALL.to_vec() } else { Vec::new() };
        SubstreamProtocol::new(Upgrade(roles), ())
    }

    fn connection_keep_alive(&self) -> bool {
        self.requests.is_some() && self.is_peer()
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Reply, Infallible>> {
        if let (Some(changed), Some((_, door))) = (&mut self.changed, &self.member) {
            while changed.poll_unpin(cx).is_ready() {
                *changed = door.changed();
            }
        }
        let Some(requests) = &mut self.requests else { return Poll::Pending };
        let Some((role, reply)) = std::task::ready!(requests.poll_recv(cx)) else {
            self.requests = None;
            return Poll::Pending;
        };
        let protocol =
            SubstreamProtocol::new(Upgrade(vec![role]), reply).with_timeout(SILENCE_TIMEOUT);
        Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
    }

    fn on_behaviour_event(&mut self, event: Infallible) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<Upgrade, Upgrade, (), Reply>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(new) => {
                self.accept(new.protocol.0, new.protocol.1)
            }
            ConnectionEvent::FullyNegotiatedOutbound(new) => drop(new.info.send(Ok(new.protocol))),
            ConnectionEvent::DialUpgradeError(new) => {
                drop(new.info.send(Err(self.failed(new.error))))
            }
            _ => {}
        }
    }
}
