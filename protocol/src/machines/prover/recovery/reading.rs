//! Reading the others' parcels again, in about the order in which they were paid.

use std::ops::Range;

use qaat_crypto::commitment::Origin;

use super::super::correspondents::Correspondents;
use super::super::wallet::Wallet;
use super::{Parts, Rebuilt, Recovery, Stretch, queue};
use crate::evidence::parcel::Delivery;
use crate::values::amount::Amount;
use crate::values::member::MemberId;

use crate::vocabulary::machine::{Step, Stepped};

use crate::vocabulary::store::records::{Position, RecoveryStep};
use crate::vocabulary::store::tables::{FreePositions, Spent, Unbooked};
use crate::vocabulary::store::{Order, StoreError, Tables};

/// How many runs of free positions are tried for a note.
const RUNS_TRIED: usize = 32;
/// How many of the runs that were too short for a note are kept for later ones.
const RUNS_KEPT: usize = 8;
/// The most notes that one step credits.
const NOTES_PER_STEP: usize = 32;

/// Stores a received note, to be credited once every parcel up to the horizon is read.
pub fn set_aside(delivery: &Delivery, step: &mut Step<'_>) {
    let time = delivery.paid_at.unwrap_or(step.clock.wall);
    step.batch.put::<Unbooked>(&(time.unix_ms(), note_key(delivery.note.note.origin)), delivery);
}

/// The key of a note in the tables of a recovery.
pub fn note_key(origin: Origin) -> (MemberId, (u64, u32)) {
    (origin.account.into(), (origin.sequence_number, origin.slot.into()))
}

/// Whether a capsule redeemed this note. Each note is read once, so the record goes.
pub fn take_spent(origin: Origin, step: &mut Step<'_>) -> Result<bool, StoreError> {
    let is_spent = step.has::<Spent>(&note_key(origin))?;
    if is_spent {
        step.batch.delete::<Spent>(&note_key(origin));
    }
    Ok(is_spent)
}

impl Recovery {
    /// Fixes how far each account must be read, and says whether it did so now.
    ///
    /// It follows the voters' marks alone: to wait for a payer of a redeemed note would show that
    /// there was one. The first horizon stands, or a busy network would keep it ahead for ever.
    pub fn set_horizon(&mut self, marks: Vec<(MemberId, u64)>, peers: &Correspondents) -> bool {
        let is_wanted = self.stage() == RecoveryStep::Reading && self.horizon.is_none();
        if !is_wanted || marks.len() != peers.iter().len() {
            return false;
        }
        let stretch = |(sender, mark): (MemberId, u64)| {
            Some((sender, Stretch { start: peers.read_from(sender)?, end: mark }))
        };
        self.horizon = marks.into_iter().map(stretch).collect();
        true
    }

    /// Credits some of the notes that were set aside, once every parcel up to the horizon is read.
    /// Peers see how far it has read, so no crediting may slow the reading.
    pub fn credit_notes(
        &mut self,
        mut parts: Parts<'_>,
        step: &mut Step<'_>,
    ) -> Result<Rebuilt, StoreError> {
        let is_read = |(&sender, stretch): (&MemberId, &Stretch)| {
            parts.peers.read_from(sender).is_none_or(|read| read >= stretch.end)
        };
        let is_all_read = self.horizon.as_ref().is_some_and(|all| all.iter().all(is_read));
        if !is_all_read || step.is_congested || !step.batch.is_empty() {
            return Ok(Rebuilt::Nothing);
        }
        let all = (0, (MemberId(0), (0, 0)))..(u64::MAX, (MemberId(u16::MAX), (0, 0)));
        let notes = step.range::<Unbooked>(all, Order::Ascending, NOTES_PER_STEP)?;
        let (is_last, is_idle) = (notes.len() < NOTES_PER_STEP, notes.is_empty());
        for (key, delivery) in notes {
            step.batch.delete::<Unbooked>(&key);
            self.credit_again(delivery, parts.wallet, step)?;
        }
        if is_last && parts.peers.is_informed() {
            self.finish_reading(&mut parts, step)?;
            return Ok(Rebuilt::Wholly);
        }
        Ok(if is_idle { Rebuilt::Nothing } else { Rebuilt::Partly })
    }

    /// A note that a capsule redeemed goes into the history alone. In an epoch that has closed, only
    /// those were ever credited, and notes of 0.
    fn credit_again(
        &self,
        delivery: Delivery,
        wallet: &mut Wallet,
        step: &mut Step<'_>,
    ) -> Stepped {
        let note = &delivery.note.note;
        let is_spent = take_spent(note.origin, step)?;
        let is_open = !self.replay.must_restart && wallet.is_open_to(note, false);
        let is_held = !is_spent && is_open && !wallet.is_counterfeit(note.amount);
        if is_spent || is_held || note.amount == Amount::ZERO {
            let is_current = note.receiver.epoch == wallet.epoch();
            let from = if is_current { wallet.account().epoch_start } else { 0 };
            let room = take_room(delivery.rows(), from, step)?;
            wallet.enter_again(delivery, room, is_held, step)?;
        }
        Ok(())
    }

    fn finish_reading(&mut self, parts: &mut Parts<'_>, step: &mut Step<'_>) -> Stepped {
        queue::settle(&self.replay, parts, step)?;
        parts.wallet.finish_restoring(self.replay.had_gap, step)?;
        // The record of a redeemed note stays, and is in every backup, while its parcel can still arrive.
        for &payer in self.replay.redeemed_up_to.keys() {
            let read = parts.peers.read_from(payer).unwrap_or(u64::MAX);
            step.batch.erase::<Spent>((payer, (0, 0))..(payer, (read, u32::MAX)));
        }
        step.batch.erase_table::<FreePositions>();
        self.replay.keys.clear();
        self.begin_stage(RecoveryStep::Finishing, step.batch);
        Ok(())
    }
}

/// Takes the first `count` neighbouring positions, at `from` or later, that are free between the
/// outgoing payments.
fn take_room(
    count: u64,
    from: Position,
    step: &mut Step<'_>,
) -> Result<Option<Range<Position>>, StoreError> {
    let runs = step.range::<FreePositions>(0..Position::MAX, Order::Ascending, RUNS_TRIED)?;
    let Some(at) =
        runs.iter().position(|&(start, end)| end.saturating_sub(start.max(from)) >= count)
    else {
        return Ok(None);
    };
    runs[..at.saturating_sub(RUNS_KEPT)]
        .iter()
        .for_each(|(start, _)| step.batch.delete::<FreePositions>(start));
    let (start, end) = runs[at];
    let taken = start.max(from)..start.max(from) + count;
    step.batch.delete::<FreePositions>(&start);
    for left in [start..taken.start, taken.end..end].into_iter().filter(|left| !left.is_empty()) {
        step.batch.put::<FreePositions>(&left.start, &left.end);
    }
    Ok(Some(taken))
}
