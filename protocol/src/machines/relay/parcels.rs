//! Moving parcels: each member takes them only from their owner, in order, and the owner keeps
//! each until all have it. Nothing here looks inside one.

use std::collections::VecDeque;

use serde_bytes::ByteBuf;

use super::link::Link;
use super::{Promise, Relay, Stamp, Standing};
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Contacts, Cursors, Inbox, Outbox};
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::Message;

/// A sender has at most this many parcels unacknowledged with one peer.
const WINDOW_PARCELS: usize = 16;
/// It sends no more once they come to this many bytes.
const WINDOW_BYTES: usize = 1 << 20;
/// With more than this unread from one sender, acknowledgements wait, and so the sender does.
const INBOX_COMFORTABLE: u64 = 48;
/// An honest sender stops here. From another, the rest is dropped.
const INBOX_FULL: u64 = INBOX_COMFORTABLE + WINDOW_PARCELS as u64;
const DELETIONS_PER_TICK: u64 = 4096;

/// One peer's parcels, on their way here.
pub(super) struct Inflow {
    stored: u64,
    /// These three are the peer's contact, as of the last tick.
    read: u64,
    epoch: u32,
    fence: u64,
}

/// This account's parcels, on their way to one peer.
pub(super) struct Outflow {
    pub(super) acknowledged: u64,
    /// The sizes of the parcels after `acknowledged` that have been sent.
    in_flight: VecDeque<usize>,
    resend: Option<Backoff>,
}

impl Inflow {
    pub(super) fn load(peer: MemberId, disk: &dyn Disk) -> Result<Self, StoreError> {
        let (read, epoch, fence) = disk
            .get::<Contacts>(&peer)?
            .map_or((0, 0, 0), |contact| (contact.read, contact.epoch, contact.fence));
        Ok(Self { stored: disk.get::<Cursors>(&peer)?.unwrap_or(0), read, epoch, fence })
    }

    fn unread(&self) -> u64 {
        self.stored - self.read
    }
}

impl Outflow {
    pub(super) fn new(acknowledged: u64) -> Self {
        Self { acknowledged, in_flight: VecDeque::new(), resend: None }
    }

    pub(super) fn rewind(&mut self) {
        *self = Self::new(self.acknowledged);
    }

    pub(super) fn rewind_if_stuck(&mut self, now: Uptime) {
        if self.resend.as_mut().is_some_and(|resend| resend.fire(now)) {
            self.in_flight.clear();
        }
    }

    fn has_room(&self) -> bool {
        self.in_flight.len() < WINDOW_PARCELS && self.in_flight.iter().sum::<usize>() < WINDOW_BYTES
    }
}

/// A number that grows with every parcel stored, for stamps.
pub(super) fn count_stored(links: &[Link]) -> u64 {
    links.iter().map(|link| link.inflow.stored).sum()
}

impl Relay {
    /// Stores, then acknowledges, and only then lets the Prover try to decrypt.
    pub(super) fn store_parcel(
        &mut self,
        from: MemberId,
        sequence_number: u64,
        parcel: Vec<u8>,
        step: &mut Step<'_>,
    ) {
        let inflow = &mut self.links[from.index()].inflow;
        if step.is_congested || inflow.unread() >= INBOX_FULL || sequence_number > inflow.stored + 1
        {
            return;
        }
        if sequence_number <= inflow.stored {
            return self.acknowledge(from, step);
        }
        inflow.stored = sequence_number;
        step.batch.put::<Inbox>(&(from, sequence_number), &ByteBuf::from(parcel));
        step.batch.put::<Cursors>(&from, &sequence_number);
        self.save_stamps(step);
        self.acknowledge(from, step);
        self.announce_inbox(from, step);
    }

    pub(super) fn announce_inbox(&self, sender: MemberId, step: &mut Step<'_>) {
        let inflow = &self.links[sender.index()].inflow;
        if self.standing == Standing::Active && inflow.unread() > 0 {
            step.promise(prover::Input::Stored(sender, inflow.stored));
        }
    }

    pub(super) fn acknowledge(&self, to: MemberId, step: &mut Step<'_>) {
        let inflow = &self.links[to.index()].inflow;
        if self.is_open(to) && inflow.unread() <= INBOX_COMFORTABLE && !step.is_congested {
            let stamp =
                Stamp::sign(&self.member, to, Promise::Acknowledgement, count_stored(&self.links));
            step.promise(Effect::transmit(
                to,
                &Message::Acknowledgement { cursor: inflow.stored, stamp },
            ));
        }
    }

    /// Catches up with what the Prover has read and stored. Reading takes longer for the member that
    /// is paid, so whatever a peer can see of it changes only here, on a tick.
    pub(super) fn follow_reading(&mut self, sender: MemberId, step: &mut Step<'_>) -> Stepped {
        let inflow = &mut self.links[sender.index()].inflow;
        if inflow.unread() == 0 {
            return Ok(());
        }
        let (was_waiting, epoch) = (inflow.unread() > INBOX_COMFORTABLE, inflow.epoch);
        *inflow = Inflow { stored: inflow.stored, ..Inflow::load(sender, step)? };
        if inflow.epoch != epoch {
            self.send_fence(sender, step);
        }
        if was_waiting {
            self.acknowledge(sender, step);
        }
        Ok(())
    }

    pub(super) fn send_fence(&self, to: MemberId, step: &mut Step<'_>) {
        let Inflow { epoch, fence, .. } = self.links[to.index()].inflow;
        if self.is_open(to) && epoch > 0 {
            step.emit(Effect::transmit(to, &Message::Fence { epoch, sequence_number: fence }));
        }
    }

    pub(super) fn acknowledged(
        &mut self,
        from: MemberId,
        cursor: u64,
        step: &mut Step<'_>,
    ) -> Stepped {
        let outflow = &mut self.links[from.index()].outflow;
        if cursor > outflow.acknowledged && cursor <= self.published {
            let arrived = (cursor - outflow.acknowledged).min(outflow.in_flight.len() as u64);
            outflow.in_flight.drain(..arrived as usize);
            outflow.acknowledged = cursor;
            outflow.resend = (!outflow.in_flight.is_empty()).then(|| Backoff::start(step.now()));
        }
        self.push_parcels(from, step)
    }

    pub(super) fn push_parcels(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        let is_open = self.is_open(to);
        let Link { outflow, budget, is_voting, .. } = &mut self.links[to.index()];
        while is_open && *is_voting && outflow.has_room() && budget.parcel_bytes_out > 0 {
            let sequence_number = outflow.acknowledged + outflow.in_flight.len() as u64 + 1;
            if sequence_number > self.published {
                break;
            }
            let parcel = step.require::<Outbox>(&sequence_number)?.into_vec();
            budget.parcel_bytes_out = budget.parcel_bytes_out.saturating_sub(parcel.len());
            outflow.in_flight.push_back(parcel.len());
            outflow.resend.get_or_insert(Backoff::start(step.now()));
            step.emit(Effect::transmit(to, &Message::Parcel { sequence_number, parcel }));
        }
        Ok(())
    }

    pub(super) fn delete_delivered(&mut self, step: &mut Step<'_>) {
        let acknowledged =
            self.member.peers().map(|peer| self.links[peer.index()].outflow.acknowledged);
        let delivered = acknowledged.fold(self.deleted + DELETIONS_PER_TICK, u64::min);
        (self.deleted + 1..=delivered)
            .for_each(|sequence_number| step.batch.delete::<Outbox>(&sequence_number));
        self.deleted = delivered;
    }
}
