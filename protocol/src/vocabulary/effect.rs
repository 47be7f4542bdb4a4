//! What a machine asks its driver to do.

use crate::evidence::cryptography::Preparation;
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::vocabulary::input::{accumulator, council, prover, quorum, relay};
use crate::vocabulary::news::News;
use crate::vocabulary::request::{Outcome, RequestId};
use crate::vocabulary::wire::Message;

/// One request to the driver. Effects from one machine to another must keep their order.
pub enum Effect {
    /// Give an input to the Prover.
    Prover(prover::Input),
    /// Give an input to the Accumulator.
    Accumulator(accumulator::Input),
    /// Give an input to the Quorum.
    Quorum(quorum::Input),
    /// Give an input to the Relay.
    Relay(relay::Input),
    /// Give an input to the Council.
    Council(council::Input),
    /// Run a job away from the machines, and carry out the effect that it returns.
    Run(Job),
    /// Call [`Cryptography::prepare`](crate::evidence::cryptography::Cryptography::prepare) in the background.
    Prepare(Preparation),
    /// Send a frame, if the peer is connected. It may be lost.
    Transmit(Transmit),
    /// Send the parts of one long message, in order. Each is of no use without all the others.
    TransmitParts(Vec<Transmit>),
    /// Answer a client.
    Reply(RequestId, Outcome),
    /// Tell the operator.
    News(News),
}

/// One frame for one peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// The peer to send it to.
    pub to: MemberId,
    /// Whether it belongs in the lane for large frames.
    pub is_bulk: bool,
    /// The encoded message.
    pub frame: Vec<u8>,
}

impl Transmit {
    /// The frame of a message that fits one.
    pub fn new(to: MemberId, message: &Message) -> Self {
        let frame = message.encode();
        Self { to, is_bulk: message.is_bulk(frame.len()), frame }
    }
}

/// Slow work. Each machine bounds how many it has outstanding, for itself and for each peer.
pub struct Job {
    /// What the work would have to wait for, if that is not prepared.
    pub needs: Option<Preparation>,
    work: Box<dyn FnOnce(&Participant) -> Effect + Send>,
}

impl Job {
    /// Does the work.
    pub fn run(self, member: &Participant) -> Effect {
        (self.work)(member)
    }
}

impl Effect {
    pub(crate) fn run(
        needs: Option<Preparation>,
        work: impl FnOnce(&Participant) -> Self + Send + 'static,
    ) -> Self {
        Self::Run(Job { needs, work: Box::new(work) })
    }

    pub(crate) fn transmit(to: MemberId, message: &Message) -> Self {
        Self::Transmit(Transmit::new(to, message))
    }
}

macro_rules! effects_from {
    ($($variant:ident($type:ty)),*) => {$(
        impl From<$type> for Effect {
            fn from(value: $type) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

effects_from!(
    Prover(prover::Input),
    Accumulator(accumulator::Input),
    Quorum(quorum::Input),
    Relay(relay::Input),
    Council(council::Input),
    News(News)
);
