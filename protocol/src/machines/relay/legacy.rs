//! What the Relay does only for 0.1.0: wire version 1, unsealed parcels, and stamps that are signed
//! with the identity.
//!
//! While a network keeps the rules of 0.1.0, the Relay has a [`Legacy`]. Each member then pushes its
//! parcels to every other, in order, and nothing here looks inside one. A [`LegacyMessage`] can be
//! handed only to a `Legacy`, so it is dropped once the rules have changed.
//!
//! The rest outlives those rules: a peer can still run 0.1.0, and an unsealed parcel can still be
//! undelivered.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use qaat_crypto::identity::{IdentityKey, IdentitySignature};

use super::context::Context;
use super::deliveries::Deliveries;
use super::links::Links;
use super::stream::{INBOX_FULL, Reading, Streams};
use crate::evidence::parcel::Parcel;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::Proposal;
use crate::evidence::stamp::{Promise, Stamp};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay::{Arrival, Outbound};
use crate::vocabulary::input::{prover, quorum};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Outbox, OwnRecoverySecrets};
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::{Message, Parcels, Pulse, QuorumMessage, Shipment, Vote};

/// A sender has at most this many parcels unacknowledged with one peer.
const WINDOW_PARCELS: usize = 16;
/// A sender sends no more once its unacknowledged parcels come to this many bytes.
const WINDOW_BYTES: usize = 1 << 20;
/// With more than this unread from one sender, acknowledgements wait, and so the sender does.
const INBOX_COMFORTABLE: u64 = INBOX_FULL - WINDOW_PARCELS as u64;

/// Invariant: it exists exactly while the roster's rules are [`Rules::Legacy`].
#[derive(Default)]
pub(super) struct Legacy {
    windows: BTreeMap<MemberId, Window>,
}

/// This account's parcels, on their way to one peer.
#[derive(Default)]
struct Window {
    /// The sizes of the parcels that have been sent and not acknowledged.
    in_flight: VecDeque<usize>,
    resend: Option<Backoff>,
}

impl Window {
    fn has_room(&self) -> bool {
        self.in_flight.len() < WINDOW_PARCELS && self.in_flight.iter().sum::<usize>() < WINDOW_BYTES
    }
}

/// A message that means something only under the rules of 0.1.0. If it had a stamp, that has been
/// checked and kept.
pub(super) enum LegacyMessage {
    Proposal(Arc<Proposal>),
    Vote(Vote),
    Acknowledgement { cursor: u64 },
    Parcel { sequence_number: u64, parcel: Vec<u8> },
    AskFence,
    Fence { epoch: u32, sequence_number: u64 },
}

impl Legacy {
    /// What the Relay has under its present roster, given what it had before.
    pub(super) fn under(cx: &Context, before: Option<Self>) -> Option<Self> {
        (cx.roster().rules() == Rules::Legacy).then(|| before.unwrap_or_default())
    }

    /// Reads a message of wire version 1. One whose stamp is not the peer's, for this member, is dropped.
    pub(super) fn admit(
        &self,
        cx: &Context,
        links: &mut Links,
        from: MemberId,
        message: Message,
    ) -> Option<LegacyMessage> {
        let (message, stamp) = match message {
            Message::Proposal { proposal, stamp } => (LegacyMessage::Proposal(proposal), stamp),
            Message::Vote { vote, stamp } => (LegacyMessage::Vote(vote), stamp),
            Message::Acknowledgement { cursor, stamp } => {
                (LegacyMessage::Acknowledgement { cursor }, stamp)
            }
            Message::Parcel { sequence_number, parcel } => {
                return Some(LegacyMessage::Parcel { sequence_number, parcel });
            }
            Message::AskFence { .. } => return Some(LegacyMessage::AskFence),
            Message::Fence { epoch, sequence_number } => {
                return Some(LegacyMessage::Fence { epoch, sequence_number });
            }
            _ => return None,
        };
        let is_valid =
            stamp.is_from(cx.member(), from, cx.me()) && stamp.promise != Promise::Stance;
        links.get_mut(from).filter(|_| is_valid)?.keep_stamp(stamp);
        Some(message)
    }

    /// Acts on a peer's message, whose frame had this many bytes.
    pub(super) fn handle(
        &mut self,
        cx: &Context,
        links: &mut Links,
        streams: &mut Streams,
        deliveries: &mut Deliveries,
        (from, message, bytes): (MemberId, LegacyMessage, usize),
        step: &mut Step<'_>,
    ) -> Stepped {
        debug_assert!(self.windows.values().all(|window| window.in_flight.len() <= WINDOW_PARCELS));
        match message {
            LegacyMessage::Proposal(proposal) => {
                let candidate =
                    Candidate { submission: Arc::new(Submission::unsealed(proposal)), body: None };
                step.emit(quorum::Input::Peer(from, QuorumMessage::Submit(candidate), bytes));
            }
            LegacyMessage::Vote(vote) => {
                let vote = QuorumMessage::Vote { term: 0, incarnation: 0, vote };
                step.emit(quorum::Input::Peer(from, vote, bytes));
            }
            LegacyMessage::Acknowledgement { cursor } => {
                if cursor > deliveries.acknowledged(from) && cursor <= cx.published() {
                    self.slide_window(from, cursor - deliveries.acknowledged(from), step.now());
                    deliveries.acknowledge(from, cursor);
                }
                self.push_parcels(cx, links, deliveries, from, step)?;
            }
            LegacyMessage::Parcel { sequence_number, parcel } => {
                take_parcel(cx, links, streams, from, sequence_number, parcel, step)
            }
            LegacyMessage::AskFence => send_fence(cx, links, streams, from, step),
            LegacyMessage::Fence { epoch, sequence_number } => {
                step.emit(prover::Input::Fence { from, epoch, sequence_number, roster: 0 })
            }
        }
        Ok(())
    }

    /// The message of wire version 1 for a proposal or a vote of the Quorum's.
    pub(super) fn translate(
        &self,
        cx: &Context,
        to: MemberId,
        outbound: &Outbound,
    ) -> Option<Message> {
        let stamp = |promise, count| Stamp::sign(cx.member(), to, promise, count);
        match outbound {
            Outbound::Quorum(QuorumMessage::Submit(Candidate { submission, body: None }), _) => {
                let proposal = Arc::clone(&submission.proposal);
                let stamp = stamp(Promise::Proposal, proposal.outline.header.sequence_number);
                Some(Message::Proposal { proposal, stamp })
            }
            Outbound::Quorum(QuorumMessage::Vote { term: 0, vote, .. }, count) => {
                Some(Message::Vote { vote: vote.clone(), stamp: stamp(Promise::Vote, *count) })
            }
            _ => None,
        }
    }

    /// Whether this member's identity signed a stamp for `holder`. Once updates are sealed, backups
    /// hold the identity, and such a stamp proves nothing.
    pub(super) fn has_signed(&self, cx: &Context, holder: MemberId, stamp: &Stamp) -> bool {
        stamp.is_from(cx.member(), cx.me(), holder)
    }

    pub(super) fn ask_fence(&self, from: MemberId, epoch: u32, step: &mut Step<'_>) {
        step.emit(Effect::transmit(from, &Message::AskFence { epoch }));
    }

    /// Sends a peer that has become ready all that it may have missed.
    pub(super) fn resume(
        &mut self,
        cx: &Context,
        links: &mut Links,
        streams: &Streams,
        deliveries: &Deliveries,
        peer: MemberId,
        step: &mut Step<'_>,
    ) -> Stepped {
        acknowledge(cx, links, streams, peer, step);
        send_fence(cx, links, streams, peer, step);
        self.windows.remove(&peer);
        self.push_parcels(cx, links, deliveries, peer, step)
    }

    /// Tells a sender what follows from the Prover's reading of its parcels.
    pub(super) fn follow_reading(
        &self,
        cx: &Context,
        links: &Links,
        streams: &Streams,
        sender: MemberId,
        reading: Reading,
        step: &mut Step<'_>,
    ) {
        if reading.has_rotated {
            send_fence(cx, links, streams, sender, step);
        }
        if reading.was_unread > INBOX_COMFORTABLE {
            acknowledge(cx, links, streams, sender, step);
        }
    }

    /// Goes back to a peer's first unacknowledged parcel, if it has been silent for too long.
    pub(super) fn rewind_if_stuck(&mut self, peer: MemberId, now: Uptime) {
        if let Some(window) = self.windows.get_mut(&peer)
            && window.resend.as_mut().is_some_and(|resend| resend.fire(now))
        {
            window.in_flight.clear();
        }
    }

    fn slide_window(&mut self, peer: MemberId, acknowledged: u64, now: Uptime) {
        let window = self.windows.entry(peer).or_default();
        window.in_flight.drain(..acknowledged.min(window.in_flight.len() as u64) as usize);
        window.resend = (!window.in_flight.is_empty()).then(|| Backoff::start(now));
    }

    /// Sends a peer as many parcels as its window and its budget allow.
    pub(super) fn push_parcels(
        &mut self,
        cx: &Context,
        links: &mut Links,
        deliveries: &Deliveries,
        to: MemberId,
        step: &mut Step<'_>,
    ) -> Stepped {
        let is_ready = links.ready(cx, to).is_some();
        let Some(budget) = links.budget(to).filter(|_| is_ready) else { return Ok(()) };
        let window = self.windows.entry(to).or_default();
        while window.has_room() && budget.allows_parcels() {
            let sequence_number = deliveries.acknowledged(to) + window.in_flight.len() as u64 + 1;
            // The Prover may have learned of the new rules first.
            let parcel = step.get::<Outbox>(&sequence_number)?;
            let Some(parcel) = parcel.filter(|_| sequence_number <= cx.published()) else { break };
            budget.charge_for_parcels(parcel.len());
            window.in_flight.push_back(parcel.len());
            window.resend.get_or_insert(Backoff::start(step.now()));
            let message = Message::Parcel { sequence_number, parcel: parcel.into_vec() };
            step.emit(Effect::transmit(to, &message));
        }
        Ok(())
    }
}

/// Stores, then acknowledges, and only then lets the Prover try to decrypt.
fn take_parcel(
    cx: &Context,
    links: &mut Links,
    streams: &mut Streams,
    from: MemberId,
    sequence_number: u64,
    parcel: Vec<u8>,
    step: &mut Step<'_>,
) {
    let stream = &streams[from];
    if step.is_congested || stream.unread() >= INBOX_FULL || sequence_number > stream.next() {
        return;
    }
    if sequence_number > stream.stored() {
        streams.store(cx, from, &Arrival::Unsealed(parcel), step);
        links.save_stamps(step);
    }
    acknowledge(cx, links, streams, from, step);
    streams.announce(cx, from, step);
}

fn acknowledge(cx: &Context, links: &Links, streams: &Streams, to: MemberId, step: &mut Step<'_>) {
    let stream = &streams[to];
    if links.open(cx, to).is_some() && stream.unread() <= INBOX_COMFORTABLE && !step.is_congested {
        let stamp = Stamp::sign(cx.member(), to, Promise::Acknowledgement, streams.count_stored());
        let message = Message::Acknowledgement { cursor: stream.stored(), stamp };
        step.promise(Effect::transmit(to, &message));
    }
}

fn send_fence(cx: &Context, links: &Links, streams: &Streams, to: MemberId, step: &mut Step<'_>) {
    let stream = &streams[to];
    if links.open(cx, to).is_some() && stream.epoch() > 0 {
        let message = Message::Fence { epoch: stream.epoch(), sequence_number: stream.fence() };
        step.emit(Effect::transmit(to, &message));
    }
}

/// What a peer that runs 0.1.0 gets in place of a pulse. Once the rules have changed, it is told that
/// this node takes no proposals or parcels.
pub(super) fn heartbeat(pulse: Pulse, legacy: Option<&Legacy>) -> Message {
    let Pulse { is_ready, sequence_number, sent_at, .. } = pulse;
    Message::Heartbeat { voting: is_ready && legacy.is_some(), sequence_number, sent_at }
}

/// The pulse that a heartbeat of 0.1.0 stands for.
pub(super) fn pulse(voting: bool, sequence_number: u64, sent_at: Uptime) -> Pulse {
    Pulse { is_ready: voting, is_voting: voting, sequence_number, sent_at, ..Pulse::default() }
}

/// One of this account's unsealed parcels, signed so that a voter can pass it on.
pub(super) fn own_shipment(
    cx: &Context,
    number: u64,
    disk: &dyn Disk,
) -> Result<Option<Shipment>, StoreError> {
    let Some(bytes) = disk.get::<Outbox>(&number)? else { return Ok(None) };
    let secrets = disk.require::<OwnRecoverySecrets>(&())?;
    let signature = cx.sign(&secrets, &Parcel::hash(cx.member(), &bytes));
    Ok(signature.map(|signature| Shipment::Unsealed(bytes.into_vec(), signature)))
}

/// What must go before an answer with an unsealed parcel in it. That is signed with its owner's
/// present key, which the asker may not know.
pub(super) fn key_for(cx: &Context, answer: &Parcels) -> Option<Message> {
    let is_unsealed = |shipment: &Shipment| matches!(shipment, Shipment::Unsealed(..));
    let anchor = cx.votes(answer.owner).anchor.as_ref();
    let anchors = vec![anchor.filter(|_| answer.parcels.iter().any(is_unsealed))?.clone()];
    Some(Message::Quorum {
        message: QuorumMessage::Anchors { anchors, is_complete: false },
        stamp: None,
    })
}

/// What a job needs to check one account's unsealed parcels.
#[derive(Clone, Copy)]
pub(super) struct UnsealedCheck {
    owner: MemberId,
    signer: IdentityKey,
}

impl UnsealedCheck {
    /// `None` for an account that has never been under the rules of 0.1.0.
    pub(super) fn new(cx: &Context, owner: MemberId) -> Option<Self> {
        let began_unsealed = cx.roster().opening_rules(owner) == Rules::Legacy;
        began_unsealed.then(|| Self { owner, signer: cx.signer(owner) })
    }

    pub(super) fn run(
        self,
        member: &Participant,
        number: u64,
        bytes: Vec<u8>,
        signature: &IdentitySignature,
    ) -> Option<Arrival> {
        let is_valid =
            member.crypto.is_signed(&self.signer, &Parcel::hash(member, &bytes), signature)
                && Parcel::is_certified(member, (self.owner.account(), number), &bytes);
        is_valid.then_some(Arrival::Unsealed(bytes))
    }
}
