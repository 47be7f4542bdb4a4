//! Reading the others' parcels again, in about the order in which they were paid.

use std::ops::Range;

use qaat_crypto::commitment::Origin;

use super::super::Prover;
use crate::evidence::parcel::Delivery;
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::records::{Position, ReplayStage};
use crate::vocabulary::store::tables::{FreePositions, Spent, Unbooked};
use crate::vocabulary::store::{Order, StoreError, Tables};

/// How many runs of free positions are tried for a note, and how many that it passed over are kept.
const RUNS_TRIED: usize = 32;
const RUNS_KEPT: usize = 8;
/// The most notes that one step credits.
const NOTES_PER_STEP: usize = 32;

/// Keeps a note until all are read.
pub(in super::super) fn set_aside(delivery: &Delivery, step: &mut Step<'_>) {
    let time = delivery.paid_at.unwrap_or(step.clock.wall);
    step.batch.put::<Unbooked>(&(time.unix_ms(), note_key(delivery.note.note.origin)), delivery);
}

/// What finds a note in the tables of a recovery.
pub(super) fn note_key(origin: Origin) -> (MemberId, (u64, u32)) {
    (origin.account.into(), (origin.sequence_number, origin.slot.into()))
}

/// Whether a capsule redeemed this note. Each note is read once, so the record goes.
pub(in super::super) fn take_spent(
    origin: Origin,
    step: &mut Step<'_>,
) -> Result<bool, StoreError> {
    let is_spent = step.has::<Spent>(&note_key(origin))?;
    if is_spent {
        step.batch.delete::<Spent>(&note_key(origin));
    }
    Ok(is_spent)
}

impl Prover {
    /// It follows the voters' marks alone: to wait for a payer of a redeemed note would show that
    /// there was one. The first stands, or a busy network would keep it ahead for ever.
    pub(in super::super) fn set_horizon(
        &mut self,
        marks: Vec<(MemberId, u64)>,
        step: &mut Step<'_>,
    ) {
        let Some(recovering) =
            self.recovering.as_mut().filter(|it| it.replay.stage == ReplayStage::Reading)
        else {
            return;
        };
        let end = |(sender, mark): (MemberId, u64)| {
            Some((sender, (mark, self.correspondents.get(&sender)?.contact.read)))
        };
        if recovering.horizon.is_none() && marks.len() == self.correspondents.len() {
            recovering.horizon = marks.into_iter().map(end).collect();
            step.promise(News::Account(self.summary()));
        }
    }

    /// Peers see how far it has read, so it reads every parcel at once, and credits afterwards.
    pub(super) fn read_again(&mut self, step: &mut Step<'_>) -> Stepped {
        self.read_parcels(step)?;
        let Some(horizon) =
            self.recovering.as_ref().and_then(|recovering| recovering.horizon.as_ref())
        else {
            return Ok(());
        };
        let is_read = |(sender, &(end, _))| {
            self.correspondents.get(sender).is_none_or(|from| from.contact.read >= end)
        };
        if !horizon.iter().all(is_read) || step.is_congested || !step.batch.is_empty() {
            return Ok(());
        }
        let all = (0, (MemberId(0), (0, 0)))..(u64::MAX, (MemberId(u16::MAX), (0, 0)));
        let notes = step.range::<Unbooked>(all, Order::Ascending, NOTES_PER_STEP)?;
        let (is_last, is_idle) = (notes.len() < NOTES_PER_STEP, notes.is_empty());
        for (key, delivery) in notes {
            step.batch.delete::<Unbooked>(&key);
            self.credit_again(delivery, step)?;
        }
        if is_last && self.is_informed {
            self.finish_reading(step)?;
        } else if !is_idle {
            self.save(step);
        }
        Ok(())
    }

    /// A note that a capsule redeemed goes into the history alone. In an epoch that has closed, only
    /// those were ever credited, and notes of 0.
    fn credit_again(&mut self, delivery: Delivery, step: &mut Step<'_>) -> Stepped {
        let note = &delivery.note.note;
        let is_spent = take_spent(note.origin, step)?;
        let is_held = !is_spent && self.is_open_to(note) && !self.is_counterfeit(note.amount);
        if is_spent || is_held || note.amount == Amount::ZERO {
            let positions = self.find_room(delivery.rows(), note.receiver.epoch, step)?;
            let created_at =
                delivery.paid_at.map_or(step.clock.wall, |paid_at| paid_at.min(step.clock.wall));
            let subtotals = super::super::books::subtotals(&delivery);
            let credit = self.enter(delivery, positions, created_at, step);
            self.rebook_note(&credit, &subtotals, step)?;
            if is_held {
                self.hold(&credit, step);
            }
        }
        Ok(())
    }

    /// A note that a capsule redeemed is read only now that the recovery has ended. It goes into the
    /// history, and takes the place of its part of the ledger's correction.
    pub(in super::super) fn enter_late(
        &mut self,
        delivery: Delivery,
        step: &mut Step<'_>,
    ) -> Stepped {
        let positions = self.take_positions(delivery.rows());
        let subtotals = super::super::books::subtotals(&delivery);
        let credit = self.enter(delivery, positions, step.clock.wall, step);
        self.book_note(&credit, &subtotals, step);
        self.reconcile_books(false, step)
    }

    /// The first free positions between the outgoing payments that hold a note, or else new ones.
    fn find_room(
        &mut self,
        count: u64,
        epoch: u32,
        step: &mut Step<'_>,
    ) -> Result<Range<Position>, StoreError> {
        let from = if epoch == self.epoch() { self.account.epoch_start } else { 0 };
        let runs = step.range::<FreePositions>(0..Position::MAX, Order::Ascending, RUNS_TRIED)?;
        let Some(at) =
            runs.iter().position(|&(start, end)| end.saturating_sub(start.max(from)) >= count)
        else {
            return Ok(self.take_positions(count));
        };
        runs[..at.saturating_sub(RUNS_KEPT)]
            .iter()
            .for_each(|(start, _)| step.batch.delete::<FreePositions>(start));
        let (start, end) = runs[at];
        let taken = start.max(from)..start.max(from) + count;
        step.batch.delete::<FreePositions>(&start);
        for left in [start..taken.start, taken.end..end].into_iter().filter(|left| !left.is_empty())
        {
            step.batch.put::<FreePositions>(&left.start, &left.end);
        }
        Ok(taken)
    }

    /// The others stay, and are in every backup, since their parcels can still arrive.
    fn forget_spent_that_are_read(&self, step: &mut Step<'_>) {
        let payers = self.recovering.iter().flat_map(|it| it.replay.redeemed_up_to.keys());
        for &payer in payers {
            let read = self.correspondents.get(&payer).map_or(u64::MAX, |it| it.contact.read);
            step.batch.erase::<Spent>((payer, (0, 0))..(payer, (read, u32::MAX)));
        }
    }

    fn finish_reading(&mut self, step: &mut Step<'_>) -> Stepped {
        self.settle_queue(step)?;
        self.reconcile_books(self.recovering.as_ref().is_some_and(|it| it.replay.had_gap), step)?;
        self.forget_spent_that_are_read(step);
        step.batch.erase_table::<FreePositions>();
        if let Some(recovering) = &mut self.recovering {
            recovering.replay.stage = ReplayStage::Finishing;
            recovering.replay.keys.clear();
        }
        self.list_loose_ends(step)?;
        self.save_replay(step);
        step.promise(relay::Input::Replay(None));
        Ok(())
    }
}
