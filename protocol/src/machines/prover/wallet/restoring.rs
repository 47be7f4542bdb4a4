//! The changes that only a recovery makes to the wallet. Its invariants hold again after
//! [`Wallet::finish_restoring`].

use std::ops::Range;

use qaat_crypto::encryption::DecryptionKey;

use super::{Wallet, books};
use crate::evidence::capsule::Capsule;
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::note::Note;
use crate::evidence::parcel::Delivery;
use crate::evidence::sealed::WholeParcel;
use crate::values::amount::Amount;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{Closing, Position, Rotation, Tally};
use crate::vocabulary::store::tables::HeldNotes;
use crate::vocabulary::store::{Disk, StoreError, Tables};

impl Wallet {
    /// Takes on the state after one of the account's own updates. `old_key` is the key of the epoch
    /// before that update's, if the recovery has met it.
    pub fn redo(
        &mut self,
        parcel: &WholeParcel,
        capsule: &Capsule,
        old_key: Option<&DecryptionKey>,
    ) {
        let (old, header) = (*self.header(), parcel.outline.header);
        let follows_a_gap = header.sequence_number != old.sequence_number + 1;
        let (account, is_new_epoch) = (&mut self.account, header.state.epoch != old.state.epoch);
        if header.state.previous_root.is_some() && is_new_epoch {
            let old_key = old_key.unwrap_or(&capsule.decryption_key);
            account.rotation = Rotation::Closing(Closing::new(old_key.clone()));
        } else if header.state.previous_root.is_none()
            && (is_new_epoch || old.state.previous_root.is_some())
        {
            account.rotation = Rotation::Settled;
        }
        let counters = capsule.counters;
        account.epoch_start = if is_new_epoch && !follows_a_gap {
            counters.next_position
        } else {
            counters.epoch_start
        };
        account.next_position = account.next_position.max(counters.next_position);
        account.certificate = parcel.certificates().swap_remove(0);
        account.secrets.balance = capsule.balance.clone();
        account.secrets.decryption_key = capsule.decryption_key.clone();
    }

    /// Moves the front of the queue to the position `end`, unless it is past that.
    pub fn skip_queue_to(&mut self, end: Position) {
        self.account.first_unpaid = self.account.first_unpaid.max(end);
    }

    /// Drops the backup's held notes that `is_lost` names, and ends its sweep.
    pub fn recount_held(
        &mut self,
        is_lost: impl Fn(&Note, &dyn Disk) -> Result<bool, StoreError>,
        step: &mut Step<'_>,
    ) -> Stepped {
        self.account.held = Tally::default();
        for (key, credit) in step.all::<HeldNotes>()? {
            if is_lost(&credit.note.note, step)? {
                step.batch.delete::<HeldNotes>(&key);
            } else {
                self.account.held.add(credit.note.note.amount);
            }
        }
        (self.sweep, self.account.sweeping) = (None, false);
        Ok(())
    }

    /// Moves on to the positions of a new incarnation, which no earlier one can have used.
    pub fn begin_incarnation(&mut self, incarnation: u32) {
        self.account.next_position =
            self.account.next_position.max(u64::from(incarnation) << COUNT_BITS);
    }

    /// Enters a note that was read again, at the free positions `room` or else at new ones.
    pub fn enter_again(
        &mut self,
        delivery: Delivery,
        room: Option<Range<Position>>,
        is_held: bool,
        step: &mut Step<'_>,
    ) -> Stepped {
        let positions = room.unwrap_or_else(|| self.take_positions(delivery.rows()));
        let (now, subtotals) = (step.clock.wall, books::subtotals(&delivery));
        let created_at = delivery.paid_at.map_or(now, |paid_at| paid_at.min(now));
        let credit = self.enter(delivery, positions, created_at, step);
        self.ledger.book_again(&self.account, step, |keeper| {
            keeper.rebook_note(&credit, &subtotals, now)
        })?;
        if is_held {
            self.hold(&credit, step);
        }
        Ok(())
    }

    /// Enters a note that a capsule redeemed, and whose parcel was read only after the recovery. It
    /// takes the place of its part of the ledger's correction.
    pub fn enter_late(&mut self, delivery: Delivery, step: &mut Step<'_>) -> Stepped {
        let now = step.clock.wall;
        self.enter_now(delivery, step);
        self.ledger.book_now(&self.account, step, |keeper| keeper.reconcile(false, now))?;
        self.ledger.note_recovery(&self.account, step)
    }

    /// Frees the queue's funds, so that what is still owed can be reserved anew.
    pub fn release_queue(&mut self) {
        self.account.queue = Tally::default();
    }

    /// Reserves the funds of a payment that has its row already.
    pub fn reserve(&mut self, amount: Amount) {
        debug_assert!(amount <= self.spendable());
        self.account.queue.add(amount);
    }

    /// Makes the ledger and the loose ends agree with the restored account.
    pub fn finish_restoring(&mut self, had_gap: bool, step: &mut Step<'_>) -> Stepped {
        let now = step.clock.wall;
        self.ledger.book_again(&self.account, step, |keeper| keeper.reconcile(had_gap, now))?;
        self.ledger.note_recovery(&self.account, step)?;
        self.list_loose_ends(step)
    }
}
