//! When to update, in which shape, and with which notes and payments.
//!
//! The shape and the number of cells are public. They follow the number of queued payments, and
//! not the number of distinct receivers, unless those outnumber the slots and so take two updates.
//! No shape follows an amount.

use std::ops::Range;

use qaat_crypto::circuit::Shape;
use qaat_crypto::commitment::{Address, NoteOpening};
use qaat_crypto::encryption::EncryptionKey;

use qaat_crypto::identity::IdentityKey;

use super::purse::Purse;
use super::{Mode, Phase, Prover, keys};
use crate::evidence::capsule::{Link, PaidEntry};
use crate::evidence::parcel::MAX_CELLS;
use crate::values::payment::Payment;
use crate::values::time::Timestamp;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::{accumulator, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::{Report, UpdateSummary};
use crate::vocabulary::store::records::{
    Account, Credit, OutgoingPayment, Position, Rotation, Tally,
};
use crate::vocabulary::store::{StoreError, queries};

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
    /// Missing under the first release's rules.
    pub(super) sealer: Option<Sealer>,
}

/// What it takes to seal an update.
pub(super) struct Sealer {
    pub(super) link: Link,
    pub(super) recovery_key: IdentityKey,
    pub(super) paid_at: Timestamp,
    pub(super) accounts: u16,
}

/// The move that an update will make.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Stay,
    Rotate,
    Close,
    Restart,
}

/// All of an update's payments to one member.
pub(super) struct Payee {
    pub(super) address: Address,
    pub(super) key: EncryptionKey,
    pub(super) payments: Vec<Payment>,
    /// The same payments, for the capsule. Their slot is not known yet.
    pub(super) entries: Vec<PaidEntry>,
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
        if !matches!(self.phase, Phase::Idle)
            || step.is_congested
            || !self.is_informed
            || !self.has_work()
        {
            return Ok(());
        }
        let mut queue = self.front_of_queue(step)?;
        self.cancel_unpayable(&mut queue, step)?;
        if !self.has_work() {
            return Ok(());
        }

        (self.planned_at, self.was_sealed) = (now, self.is_old_epoch_sealed());
        self.sweep_if_short();
        let plan = self.plan(queue, step)?;
        let nullifiers = plan
            .incoming
            .iter()
            .map(|note| self.account.secrets.nullifier_key.nullifier(note.commit()));
        step.emit(accumulator::Input {
            epoch: plan.incoming_epoch,
            nullifiers: nullifiers.collect(),
            unsynced: self.unsynced.clone(),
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
        let has_work = self.mode.beat().is_some()
            || self.account.queue.count > 0
            || self.redeems_everything()
            || self.must_rotate()
            || self.is_old_epoch_sealed()
            || self.recovering.is_some()
            || (self.roster.seals_updates() && self.owes_recovery_key());
        has_work && self.roster.is_member(self.member.id)
    }

    fn plan(
        &mut self,
        queue: Vec<(Position, OutgoingPayment)>,
        step: &mut Step<'_>,
    ) -> Result<Plan, StoreError> {
        let (mut purse, intent) = self.choose_epoch(step)?;
        let shape = self.choose_shape(queue.len(), &purse, step);
        purse.notes.truncate(shape.slots());
        let funds = self.account.secrets.balance.units + purse.worth();

        let (payees, positions, paid) = self.net(queue, shape, funds, step)?;
        let mut incoming: Vec<_> = purse
            .notes
            .iter()
            .map(|credit| credit.note.note.opening(&self.member.network))
            .collect();
        let header = self.account.header();
        let receiver = Address { account: header.account, epoch: purse.epoch };
        let padding = (incoming.len()..shape.slots()).map(|slot| NoteOpening {
            receiver,
            units: 0,
            origin: header.origin(0),
            salt: self.vault.chain.link.padding(&self.member.network, slot),
        });
        incoming.extend(padding);
        // Revoking takes a new epoch, or an older backup could still read what comes in.
        let revokes = self.vault.is_revoking && matches!(intent, Intent::Rotate | Intent::Restart);
        let chain = self.vault.next.as_ref().filter(|_| revokes).unwrap_or(&self.vault.chain);
        let sealer = self.roster.seals_updates().then(|| Sealer {
            link: chain.link.clone(),
            recovery_key: self.member.crypto.public_key(&chain.recovery),
            paid_at: step.clock.wall,
            accounts: self.roster.seats.len() as u16,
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
            sealer,
        })
    }

    fn front_of_queue(
        &self,
        step: &Step<'_>,
    ) -> Result<Vec<(Position, OutgoingPayment)>, StoreError> {
        let Account { first_unpaid, epoch_start, next_position, .. } = self.account;
        let limit = if self.mode.beat().is_some() { COVER_CELLS } else { MAX_CELLS };
        let mut queue = queries::outgoing(step, first_unpaid..next_position, limit)?;
        // No note mixes two epochs' history: dropping the older would break the newer's receipts.
        if queue.first().is_some_and(|&(position, _)| position < epoch_start) {
            queue.retain(|&(position, _)| position < epoch_start);
        }
        Ok(queue)
    }

    /// The notes to redeem, which all belong to one epoch, and the move.
    fn choose_epoch(&self, step: &Step<'_>) -> Result<(Purse, Intent), StoreError> {
        if self.must_restart() {
            return Ok((Purse { epoch: self.epoch() + 1, notes: Vec::new() }, Intent::Restart));
        }
        let current = Purse::load(self.epoch(), self.redeemable_end(), step)?;
        let Rotation::Closing(closing) = &self.account.rotation else {
            return Ok((current, if self.must_rotate() { Intent::Rotate } else { Intent::Stay }));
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
        let peers = self.roster.members().count() - 1;
        match self.mode {
            Mode::Cover { .. } => return Shape::holding(peers),
            Mode::NarrowCover { slots, .. } => return Shape::holding(peers.min(slots.into())),
            Mode::Lazy | Mode::Immediate => {}
        }
        let everything = Shape::holding(purse.notes.len());
        let for_notes = match &self.account.rotation {
            Rotation::Closing(closing)
                if purse.epoch < self.epoch() && self.is_old_epoch_sealed() =>
            {
                if closing.drained_once {
                    everything
                } else {
                    Shape::holding(self.roster.term.voters.len() - 1)
                }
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
            step.emit(relay::Input::Prepare(wanted));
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
        step: &Step<'_>,
    ) -> Result<(Vec<Payee>, Range<Position>, Tally), StoreError> {
        let (mut payees, mut paid) = (Vec::<Payee>::new(), Tally::default());
        let mut positions = self.account.first_unpaid..self.account.first_unpaid;
        let requests = keys::requests_of(queue.iter().map(|&(position, _)| position), step)?;
        for ((position, OutgoingPayment { receiver, payment, created_at }), run) in
            queue.into_iter().zip(requests)
        {
            let slot = payees
                .iter()
                .position(|payee| payee.address.account == receiver.account())
                .unwrap_or(payees.len());
            if slot == shape.slots() || paid.units + payment.amount.units() > funds {
                break;
            }
            if slot == payees.len() {
                let Some((address, key)) = self.address_of(receiver) else { break };
                payees.push(Payee { address, key, payments: Vec::new(), entries: Vec::new() });
            }
            paid.add(payment.amount);
            payees[slot].payments.push(payment);
            let (request, author) =
                run.map_or((None, 0), |run| (run.part_at(position), run.author));
            payees[slot].entries.push(PaidEntry { position, created_at, slot: 0, request, author });
            positions.end = position + 1;
        }
        Ok((payees, positions, paid))
    }
}
