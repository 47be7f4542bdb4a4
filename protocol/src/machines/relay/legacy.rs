//! The first release's way of moving parcels, for a network that has not left its rules: each member
//! takes them only from their owner, in order, and nothing here looks inside one.

use std::collections::VecDeque;
use std::sync::Arc;

use super::stream::INBOX_FULL;
use super::{Promise, Relay, Stamp};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay::Arrival;
use crate::vocabulary::input::{prover, quorum};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::Tables;
use crate::vocabulary::store::tables::Outbox;
use crate::vocabulary::wire::{Message, QuorumMessage};

/// A sender has at most this many parcels unacknowledged with one peer.
const WINDOW_PARCELS: usize = 16;
/// It sends no more once they come to this many bytes.
const WINDOW_BYTES: usize = 1 << 20;
/// With more than this unread from one sender, acknowledgements wait, and so the sender does.
const INBOX_COMFORTABLE: u64 = INBOX_FULL - WINDOW_PARCELS as u64;

/// This account's parcels, on their way to one peer.
#[derive(Default)]
pub(super) struct Outflow {
    /// The sizes of those that have been sent and not acknowledged.
    in_flight: VecDeque<usize>,
    resend: Option<Backoff>,
}

impl Outflow {
    pub(super) fn rewind_if_stuck(&mut self, now: Uptime) {
        if self.resend.as_mut().is_some_and(|resend| resend.fire(now)) {
            self.in_flight.clear();
        }
    }

    fn has_room(&self) -> bool {
        self.in_flight.len() < WINDOW_PARCELS && self.in_flight.iter().sum::<usize>() < WINDOW_BYTES
    }
}

impl Relay {
    pub(super) fn dispatch_unsealed(
        &mut self,
        from: MemberId,
        message: Message,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Stepped {
        match message {
            _ if self.roster.seals_updates() => {}
            Message::Proposal { proposal, stamp } if self.keep_signed_stamp(from, stamp) => {
                let candidate =
                    Candidate { submission: Arc::new(Submission::unsealed(proposal)), body: None };
                step.emit(quorum::Input::Peer(from, QuorumMessage::Submit(candidate), bytes));
            }
            Message::Vote { vote, stamp } if self.keep_signed_stamp(from, stamp) => {
                step.emit(quorum::Input::Peer(
                    from,
                    QuorumMessage::Vote { term: 0, incarnation: 0, vote },
                    bytes,
                ));
            }
            Message::Acknowledgement { cursor, stamp } if self.keep_signed_stamp(from, stamp) => {
                self.acknowledged(from, cursor, step)?;
            }
            Message::Parcel { sequence_number, parcel } => {
                self.store_parcel(from, sequence_number, parcel, step)
            }
            Message::AskFence { .. } => self.send_fence(from, step),
            Message::Fence { epoch, sequence_number } => {
                step.emit(prover::Input::Fence { from, epoch, sequence_number, roster: 0 })
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether the stamp is the peer's, for this member.
    fn keep_signed_stamp(&mut self, from: MemberId, stamp: Stamp) -> bool {
        let link =
            self.links.get_mut(&from).filter(|_| stamp.is_from(&self.member, from, self.member.id));
        link.filter(|_| stamp.promise != Promise::Stance)
            .map(|link| link.keep_stamp(stamp))
            .is_some()
    }

    pub(super) fn resume_unsealed(&mut self, peer: MemberId, step: &mut Step<'_>) -> Stepped {
        self.acknowledge(peer, step);
        self.send_fence(peer, step);
        self.links.entry(peer).and_modify(|link| link.outflow = Outflow::default());
        self.push_parcels(peer, step)
    }

    /// Stores, then acknowledges, and only then lets the Prover try to decrypt.
    fn store_parcel(
        &mut self,
        from: MemberId,
        sequence_number: u64,
        parcel: Vec<u8>,
        step: &mut Step<'_>,
    ) {
        let stream = &self.streams[from.index()];
        if step.is_congested || stream.unread() >= INBOX_FULL || sequence_number > stream.stored + 1
        {
            return;
        }
        if sequence_number > stream.stored {
            self.store(from, &Arrival::Unsealed(parcel), step);
            self.save_stamps(step);
        }
        self.acknowledge(from, step);
        self.announce_inbox(from, step);
    }

    fn acknowledge(&self, to: MemberId, step: &mut Step<'_>) {
        let stream = &self.streams[to.index()];
        if self.open_link(to).is_some()
            && stream.unread() <= INBOX_COMFORTABLE
            && !step.is_congested
        {
            let stamp =
                Stamp::sign(&self.member, to, Promise::Acknowledgement, self.count_stored());
            step.promise(Effect::transmit(
                to,
                &Message::Acknowledgement { cursor: stream.stored, stamp },
            ));
        }
    }

    pub(super) fn follow_unsealed_reading(
        &self,
        sender: MemberId,
        has_rotated: bool,
        was_unread: u64,
        step: &mut Step<'_>,
    ) {
        if has_rotated {
            self.send_fence(sender, step);
        }
        if was_unread > INBOX_COMFORTABLE {
            self.acknowledge(sender, step);
        }
    }

    fn send_fence(&self, to: MemberId, step: &mut Step<'_>) {
        let stream = &self.streams[to.index()];
        if self.open_link(to).is_some() && stream.epoch > 0 {
            step.emit(Effect::transmit(
                to,
                &Message::Fence { epoch: stream.epoch, sequence_number: stream.fence },
            ));
        }
    }

    fn acknowledged(&mut self, from: MemberId, cursor: u64, step: &mut Step<'_>) -> Stepped {
        let acknowledged = &mut self.streams[from.index()].acknowledged;
        if let Some(link) =
            self.links.get_mut(&from).filter(|_| cursor > *acknowledged && cursor <= self.published)
        {
            let outflow = &mut link.outflow;
            let arrived = (cursor - *acknowledged).min(outflow.in_flight.len() as u64);
            outflow.in_flight.drain(..arrived as usize);
            outflow.resend = (!outflow.in_flight.is_empty()).then(|| Backoff::start(step.now()));
            *acknowledged = cursor;
        }
        self.push_parcels(from, step)
    }

    pub(super) fn push_parcels(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        let is_due = self.ready_link(to).is_some() && !self.roster.seals_updates();
        let Some(link) = self.links.get_mut(&to).filter(|_| is_due) else { return Ok(()) };
        let (outflow, budget) = (&mut link.outflow, &mut link.budget);
        while outflow.has_room() && budget.parcel_bytes_out > 0 {
            let sequence_number =
                self.streams[to.index()].acknowledged + outflow.in_flight.len() as u64 + 1;
            // The Prover may have learned of the new rules first.
            let Some(parcel) =
                step.get::<Outbox>(&sequence_number)?.filter(|_| sequence_number <= self.published)
            else {
                break;
            };
            budget.parcel_bytes_out = budget.parcel_bytes_out.saturating_sub(parcel.len());
            outflow.in_flight.push_back(parcel.len());
            outflow.resend.get_or_insert(Backoff::start(step.now()));
            step.emit(Effect::transmit(
                to,
                &Message::Parcel { sequence_number, parcel: parcel.into_vec() },
            ));
        }
        Ok(())
    }
}
