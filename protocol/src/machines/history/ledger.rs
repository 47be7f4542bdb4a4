//! The ledger: every final transfer in order, with the balance after it.

use super::cursor::{Cursors, Place};
use super::{Direction, History, LedgerCursor, LedgerError, MAX_PAGE, Transfer, TransferStatus};
use crate::values::amount::Amount;
use crate::values::time::Timestamp;
use crate::vocabulary::store::dating::SUCCESSION;
use crate::vocabulary::store::records::{Booking, BookingKey, Books, Dating};
use crate::vocabulary::store::tables::{Bookings, OwnAccount, OwnBooks, Recovery};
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

impl Books {
    pub(super) fn check_kept(&self, place: Place) -> Result<(), LedgerError> {
        let is_kept = place >= Place::after(self.start.key);
        is_kept.then_some(()).ok_or(LedgerError::Dropped { until: self.start.key.at })
    }
}

/// Runs `read` on the books, and again if their bookings were dated anew meanwhile.
pub(super) fn read_books<T>(
    disk: &dyn Disk,
    read: impl Fn(&Books, &Dating) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    loop {
        let dating = Dating::load(disk)?;
        let outcome = read(&disk.require::<OwnBooks>(&())?, &dating);
        if Dating::load(disk)?.revision == dating.revision {
            return outcome;
        }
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
        read_books(disk, |books, _| {
            let place = match cursor.map(|cursor| Cursors::of(self).place(cursor)) {
                None => Place::after(books.start.key),
                Some(Ok(place)) => place.within(books, disk)?,
                Some(Err(error)) => return Ok(Err(error)),
            };
            self.entries(disk, place, books.end.key, limit)
        })
    }

    /// The place before the first entry that was booked at `time` or later.
    pub fn ledger_at(&self, disk: &dyn Disk, time: Timestamp) -> Result<LedgerCursor, StoreError> {
        let edge = read_books(disk, |books, _| books.edge_below(BookingKey::first_at(time), disk))?;
        Ok(Cursors::of(self).at(Place::after(edge.key)))
    }

    /// Where a new reader of coming entries begins. That is the ledger's end, unless it may stand in
    /// for an earlier reader: one of the `absent`, or one that a recent recovery's backup lacked.
    pub fn ledger_for_newcomer(
        &self,
        disk: &dyn Disk,
        absent: &[LedgerCursor],
        now: Timestamp,
    ) -> Result<LedgerCursor, StoreError> {
        let cursors = Cursors::of(self);
        read_books(disk, |books, dating| {
            let recovering = disk.get::<Recovery>(&())?;
            let recovering =
                recovering.map(|it| books.end_before(u64::from(it.backup_incarnation) + 1));
            let recovered = dating.recovered.filter(|it| now.since(it.at) < SUCCESSION);
            let mut earliest = Place::after(books.end.key);
            for end in recovering.into_iter().chain(recovered.map(|it| it.backup_end)) {
                let kept = Place::after(books.locate(end, disk)?.max(books.start.key));
                earliest = earliest.min(kept);
            }
            for place in absent.iter().filter_map(|&cursor| cursors.place(cursor).ok()) {
                earliest = earliest.min(place.within(books, disk)?);
            }
            Ok(cursors.at(earliest))
        })
    }

    /// The first of the cursors that has yet to pass an entry which dropping the history would take.
    pub fn first_behind_drop(
        &self,
        disk: &dyn Disk,
        cursors: &[LedgerCursor],
    ) -> Result<Option<usize>, StoreError> {
        read_books(disk, |books, _| {
            let cut = books.last_before(disk.require::<OwnAccount>(&())?.epoch_start, disk)?;
            let Some(cut) = cut.map(|edge| Place::after(edge.key)) else { return Ok(None) };
            for (at, &cursor) in cursors.iter().enumerate() {
                let place = Cursors::of(self).place(cursor).ok();
                if place.map(|place| place.within(books, disk)).transpose()? < Some(cut) {
                    return Ok(Some(at));
                }
            }
            Ok(None)
        })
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
