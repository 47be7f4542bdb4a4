//! The ledger: every final transfer in order, with the balance after it.

use super::cursor::{Cursors, Place};
use super::{Direction, History, LedgerCursor, MAX_PAGE, Transfer, TransferStatus};
use crate::values::amount::Amount;
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{Booking, BookingKey, Books};
use crate::vocabulary::store::tables::{Bookings, OwnAccount, OwnBooks};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

/// A final transfer, in its place in the ledger.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LedgerEntry {
    /// The transfer.
    pub transfer: Transfer,
    /// When this node booked it. It is never before that of an earlier entry.
    pub booked_at: Timestamp,
    /// The balance after it. That still holds what is reserved for pending payments.
    pub balance_after: Amount,
    /// The place after it.
    pub cursor: LedgerCursor,
}

/// Part of the ledger, oldest first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LedgerPage {
    /// The entries. There are none if the reader has seen all.
    pub entries: Vec<LedgerEntry>,
    /// Where to go on, now or later.
    pub cursor: LedgerCursor,
}

/// Why the ledger cannot be read there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LedgerError {
    /// The cursor is from another account's ledger.
    #[error("the cursor is from another account's ledger")]
    ForeignCursor,
    /// Entries after the cursor, or all those of the period, were dropped.
    #[error("the history there has been dropped")]
    Dropped {
        /// Every later entry is kept.
        until: Timestamp,
    },
    /// The account was recovered between two pages of a statement.
    #[error("the cursor is from another statement, or from before a recovery; start again")]
    StaleStatement,
}

impl Books {
    pub(super) fn check_kept(&self, place: Place) -> Result<(), LedgerError> {
        let is_kept = place >= Place::after(self.start.key);
        is_kept.then_some(()).ok_or(LedgerError::Dropped { until: self.start.key.at })
    }
}

impl History {
    /// The entries after `cursor`, or else the first.
    pub fn ledger(
        &self,
        disk: &dyn Disk,
        cursor: Option<LedgerCursor>,
        limit: usize,
    ) -> Result<Result<LedgerPage, LedgerError>, StoreError> {
        let books = disk.require::<OwnBooks>(&())?;
        let place = match cursor.map(|cursor| Cursors::of(self).place(cursor)) {
            None => Place::after(books.start.key),
            Some(Ok(place)) => place.within(&books),
            Some(Err(error)) => return Ok(Err(error)),
        };
        self.entries(disk, place, books.end.key, limit)
    }

    /// The place after the last entry.
    pub fn ledger_end(&self, disk: &dyn Disk) -> Result<LedgerCursor, StoreError> {
        Ok(Cursors::of(self).at(Place::after(disk.require::<OwnBooks>(&())?.end.key)))
    }

    /// The first of the cursors that has yet to pass an entry which dropping the history would take.
    pub fn first_behind_drop(
        &self,
        disk: &dyn Disk,
        cursors: &[Option<LedgerCursor>],
    ) -> Result<Option<usize>, StoreError> {
        let books = disk.require::<OwnBooks>(&())?;
        let cut = books.last_before(disk.require::<OwnAccount>(&())?.epoch_start, disk)?;
        let Some(cut) = cut.map(|edge| Place::after(edge.key)) else { return Ok(None) };
        let place = |cursor: &Option<_>| Cursors::of(self).place((*cursor)?).ok();
        Ok(cursors.iter().position(|it| place(it).is_none_or(|place| place.within(&books) < cut)))
    }

    /// The first `limit` entries after `start`, up to the end of the booking `last`.
    pub(super) fn entries(
        &self,
        disk: &dyn Disk,
        start: Place,
        last: BookingKey,
        limit: usize,
    ) -> Result<Result<LedgerPage, LedgerError>, StoreError> {
        let (limit, cursors) = (limit.clamp(1, MAX_PAGE), Cursors::of(self));
        let (mut entries, mut place, mut chunk) = (Vec::new(), start, 2);
        while entries.len() < limit && place < Place::after(last) {
            let first =
                if place == Place::after(place.key) { place.key.after() } else { place.key };
            let bookings = disk.range::<Bookings>(first..last.after(), Order::Ascending, chunk)?;
            if bookings.is_empty() {
                break;
            }
            for (key, booking) in bookings {
                let from = if key == place.key { place.from } else { 0 };
                entries.extend(self.entries_of(disk, Place { key, from }, booking, cursors)?);
                place = Place::after(key);
                if entries.len() >= limit {
                    break;
                }
            }
            chunk = (4 * chunk).min(limit.saturating_sub(entries.len()));
        }
        let cursor =
            if entries.len() > limit { entries[limit - 1].cursor } else { cursors.at(place) };
        entries.truncate(limit);
        // This comes last, since the history may have been dropped while it was being read.
        let is_kept = disk.require::<OwnBooks>(&())?.check_kept(start);
        Ok(is_kept.map(|()| LedgerPage { entries, cursor }))
    }

    /// A booking's entries from `start` on. Their balances are worked back from its last.
    fn entries_of(
        &self,
        disk: &dyn Disk,
        start: Place,
        Booking { is_incoming, positions, mut balance, .. }: Booking,
        cursors: Cursors,
    ) -> Result<Vec<LedgerEntry>, StoreError> {
        let direction = if is_incoming { Direction::In } else { Direction::Out };
        let positions = positions.start.max(start.from)..positions.end;
        let mut transfers = self.range(disk, direction, positions, Order::Ascending, usize::MAX)?;
        transfers.retain(|transfer| transfer.status != TransferStatus::Cancelled);
        let (mut entries, mut place) =
            (Vec::with_capacity(transfers.len()), Place::after(start.key));
        for transfer in transfers.into_iter().rev() {
            let (after, amount, from) =
                (balance.units(), transfer.amount.units(), transfer.position);
            let (booked_at, cursor) = (start.key.at, cursors.at(place));
            entries.push(LedgerEntry { transfer, booked_at, balance_after: balance, cursor });
            let before = if is_incoming {
                after.saturating_sub(amount)
            } else {
                after.saturating_add(amount)
            };
            (balance, place) = (Amount::from_units(before), Place { from, ..start });
        }
        entries.reverse();
        Ok(entries)
    }
}
