//! When to update, in which shape, and with which notes and payments.
//!
//! The shape and the number of cells are public. They follow the number of queued payments, and
//! not the number of distinct receivers, unless those outnumber the slots and so take two updates.
//! No shape follows an amount.

use std::ops::Range;

use qaat_crypto::circuit::Shape;
use qaat_crypto::commitment::{Address, NoteOpening};
use qaat_crypto::encryption::EncryptionKey;

use super::purse::Purse;
use super::{Mode, Phase, Prover};
use crate::evidence::parcel::MAX_CELLS;
use crate::values::member::MemberId;
use crate::values::payment::Payment;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator;
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::{Report, UpdateSummary};
use crate::vocabulary::store::records::{
    Account, Credit, OutgoingPayment, Position, Rotation, Tally,
};
use crate::vocabulary::store::tables::Outgoing;
use crate::vocabulary::store::{Order, StoreError, Tables};
use crate::vocabulary::wire::Message;

/// The pool of every parcel in `cover` mode, and so the most payments on one beat.
const COVER_CELLS: usize = 256;

/// An update, before any slow work.
pub(super) struct Plan {
    pub(super) account: Account,
    pub(super) shape: Shape,
    pub(super) cells: usize,
    pub(super) intent: Intent,
    pub(super) incoming_epoch: u32,
    pub(super) redeemed: Vec<Credit>,
    /// The notes in `redeemed`, and then padding.
    pub(super) incoming: Vec<NoteOpening>,
    pub(super) payees: Vec<Payee>,
    pub(super) positions: Range<Position>,
    pub(super) paid: Tally,
}

/// The move that an update will make.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Stay,
    Rotate,
    Close,
}

/// All of an update's payments to one member.
pub(super) struct Payee {
    pub(super) address: Address,
    pub(super) key: EncryptionKey,
    pub(super) payments: Vec<Payment>,
}

impl Prover {
    pub(super) fn start_if_due(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.now();
        let has_gathered = self.gather_until.is_some_and(|count| self.account.queue.count >= count);
        if self.not_before.is_some_and(|time| now < time) && !has_gathered {
            return Ok(());
        }
        // A beat that finds the last update still in flight is skipped, not made up for later.
        let beat = self.not_before.unwrap_or(now);
        self.gather_until = None;
        self.not_before = self
            .mode
            .beat()
            .map(|interval| if beat + interval > now { beat + interval } else { now + interval });
        if !matches!(self.phase, Phase::Idle) || step.is_congested || !self.has_work() {
            return Ok(());
        }

        (self.planned_at, self.was_sealed) = (now, self.is_old_epoch_sealed());
        self.sweep_if_short();
        let plan = self.plan(step)?;
        let nullifiers = plan
            .incoming
            .iter()
            .map(|note| self.account.secrets.nullifier_key.nullifier(note.commit()));
        step.emit(accumulator::Input {
            epoch: plan.incoming_epoch,
            nullifiers: nullifiers.collect(),
        });
        // Promised, so that it follows the report of the commit before it.
        step.promise(Report::Planned(
            UpdateSummary {
                sequence_number: self.account.header().sequence_number + 1,
                shape: plan.shape,
                positions: plan.positions.clone(),
                payments: plan.paid.count as usize,
                notes_out: plan.payees.len(),
                notes_in: plan.redeemed.len(),
            },
            now,
        ));
        // In cover mode the proposal leaves half a beat later, however long it took to build.
        let send_at = self.mode.beat().map_or(now, |interval| beat + interval / 2);
        self.phase = Phase::Witnessing { plan: Box::new(plan), send_at };
        Ok(())
    }

    fn redeems_everything(&self) -> bool {
        self.sweep.is_some() || (self.mode == Mode::Immediate && self.account.held.count > 0)
    }

    fn has_work(&self) -> bool {
        self.mode.beat().is_some()
            || self.account.queue.count > 0
            || self.redeems_everything()
            || matches!(self.account.rotation, Rotation::Requested)
            || self.is_old_epoch_sealed()
    }

    fn plan(&mut self, step: &mut Step<'_>) -> Result<Plan, StoreError> {
        let queue = self.front_of_queue(step)?;
        let (mut purse, intent) = self.choose_epoch(step)?;
        let shape = self.choose_shape(queue.len(), &purse, step);
        purse.notes.truncate(shape.slots());
        let funds = self.account.secrets.balance.units + purse.worth();

        let (payees, positions, paid) = self.net(queue, shape, funds);
        let mut incoming: Vec<_> = purse
            .notes
            .iter()
            .map(|credit| credit.note.note.opening(&self.member.network))
            .collect();
        let header = self.account.header();
        let receiver = Address { account: header.account, epoch: purse.epoch };
        incoming.resize_with(shape.slots(), || NoteOpening {
            receiver,
            units: 0,
            origin: header.origin(0),
            salt: self.member.fresh_secret(),
        });
        Ok(Plan {
            account: self.account.clone(),
            shape,
            cells: if self.mode.beat().is_some() {
                COVER_CELLS
            } else {
                (paid.count as usize).next_power_of_two()
            },
            intent,
            incoming_epoch: purse.epoch,
            redeemed: purse.notes,
            incoming,
            payees,
            positions,
            paid,
        })
    }

    fn front_of_queue(
        &self,
        step: &Step<'_>,
    ) -> Result<Vec<(Position, OutgoingPayment)>, StoreError> {
        let Account { first_unpaid, epoch_start, next_position, .. } = self.account;
        let limit = if self.mode.beat().is_some() { COVER_CELLS } else { MAX_CELLS };
        let mut queue =
            step.range::<Outgoing>(first_unpaid..next_position, Order::Ascending, limit)?;
        // No note mixes two epochs' history: dropping the older would break the newer's receipts.
        if queue.first().is_some_and(|&(position, _)| position < epoch_start) {
            queue.retain(|&(position, _)| position < epoch_start);
        }
        Ok(queue)
    }

    /// The notes to redeem, which all belong to one epoch, and the move.
    fn choose_epoch(&self, step: &Step<'_>) -> Result<(Purse, Intent), StoreError> {
        let current = Purse::load(self.epoch(), self.redeemable_end(), step)?;
        let closing = match &self.account.rotation {
            Rotation::Settled => return Ok((current, Intent::Stay)),
            Rotation::Requested => return Ok((current, Intent::Rotate)),
            Rotation::Closing(closing) => closing,
        };
        let is_sealed = self.is_old_epoch_sealed();
        let old_end = if is_sealed { Position::MAX } else { self.redeemable_end() };
        let old = Purse::load(self.epoch() - 1, old_end, step)?;
        if is_sealed && old.notes.is_empty() && closing.drained_once {
            return Ok((current, Intent::Close));
        }
        // The choice is public, and a peer can fill either epoch with dust. So when both may have
        // work they take turns, whatever they hold. Once sealed, one update uses the old epoch even
        // if it is empty, so that one says nothing.
        let is_covered = self.mode.beat().is_some();
        let needs_notes = is_covered || self.redeems_everything();
        let old_has_work = is_sealed || is_covered || (needs_notes && !old.notes.is_empty());
        let is_old_turn = self.account.header().sequence_number.is_multiple_of(2);
        let uses_old = old_has_work && (is_old_turn || !needs_notes);
        Ok((if uses_old { old } else { current }, Intent::Stay))
    }

    fn choose_shape(&mut self, queued: usize, purse: &Purse, step: &mut Step<'_>) -> Shape {
        let peers = self.correspondents.len();
        if self.mode.beat().is_some() {
            return Shape::holding(peers);
        }
        let everything = Shape::holding(purse.notes.len());
        let for_notes = match &self.account.rotation {
            Rotation::Closing(closing)
                if purse.epoch < self.epoch() && self.is_old_epoch_sealed() =>
            {
                if closing.drained_once { everything } else { Shape::holding(peers) }
            }
            _ if self.redeems_everything() => everything,
            _ => Shape::NARROWEST,
        };
        let wanted = Shape::holding(queued.min(peers)).max(for_notes);

        // Payments do not wait for a wide shape: until it is prepared, a narrower one serves.
        let is_usable = |&shape: &Shape| {
            shape <= Shape::holding(peers).min(Shape::holding(3))
                || self.member.crypto.is_prepared(shape)
        };
        if !is_usable(&wanted) && wanted != std::mem::replace(&mut self.preparing, wanted) {
            step.emit(Effect::Prepare(wanted));
            for peer in self.member.peers() {
                step.emit(relay::Input::Send(peer, Outbound::Plain(Message::Prepare(wanted))));
            }
        }
        Shape::ALL
            .into_iter()
            .filter(|&shape| shape <= wanted)
            .rfind(is_usable)
            .unwrap_or(Shape::NARROWEST)
    }

    /// Takes payments from the front of the queue while the slots and the funds last.
    fn net(
        &self,
        queue: Vec<(Position, OutgoingPayment)>,
        shape: Shape,
        funds: u64,
    ) -> (Vec<Payee>, Range<Position>, Tally) {
        let (mut payees, mut paid) = (Vec::<Payee>::new(), Tally::default());
        let mut positions = self.account.first_unpaid..self.account.first_unpaid;
        for (position, OutgoingPayment { receiver, payment, .. }) in queue {
            let slot = payees
                .iter()
                .position(|payee| payee.address.account == receiver.account())
                .unwrap_or(payees.len());
            if slot == shape.slots() || paid.units + payment.amount.units() > funds {
                break;
            }
            if slot == payees.len() {
                payees.push(self.payee(receiver));
            }
            paid.add(payment.amount);
            payees[slot].payments.push(payment);
            positions.end = position + 1;
        }
        (payees, positions, paid)
    }

    fn payee(&self, receiver: MemberId) -> Payee {
        let own = self.account.header().state;
        let (epoch, key) = (self.correspondents.get(&receiver))
            .map_or((own.epoch, own.encryption_key), |other| {
                (other.contact.epoch, other.contact.encryption_key)
            });
        Payee { address: Address { account: receiver.account(), epoch }, key, payments: Vec::new() }
    }
}
