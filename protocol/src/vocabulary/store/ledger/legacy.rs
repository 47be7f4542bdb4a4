//! Booking a history that 0.1.0 left, which kept no ledger.

use super::{Bookkeeper, holdings, subtotals, total, visit};
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{Account, BookingKey, Books, Position};
use crate::vocabulary::store::tables::{Credits, Incoming, PaidUpdates};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

impl Books {
    /// The books of a history from 0.1.0, with nothing booked. The first balance is worked out from the
    /// last, since the start of the history may have been dropped.
    pub(super) fn for_backlog(
        account: &Account,
        disk: &dyn Disk,
        now: Timestamp,
    ) -> Result<Self, StoreError> {
        let (mut units, mut first) = (holdings(account), now);
        visit::<PaidUpdates>(disk, 0, |update| {
            (units, first) = (units.wrapping_add(total(&update)), first.min(update.committed_at));
        })?;
        visit::<Credits>(disk, 0, |credit| {
            units = units.wrapping_sub(credit.note.note.amount.units());
            first = first.min(credit.created_at);
        })?;
        let mut books = Self { opened_at: Some(first), backlog: Some(0), ..Self::new(units) };
        if account.oldest_epoch > 0 {
            let key = BookingKey::first_at(first);
            (books.is_cut, books.start.key, books.end.key) = (true, key, key);
        }
        Ok(books)
    }
}

impl Bookkeeper<'_> {
    /// Books the next update or note of a history from 0.1.0.
    pub(super) fn book_backlog(&mut self) -> Result<(), StoreError> {
        let Some(from) = self.books.backlog else { return Ok(()) };
        let credit = self.disk.first::<Credits>(from..Position::MAX, Order::Ascending)?;
        let note = credit.as_ref().map(|(_, credit)| credit.created_at);
        if self.book_next_update(|keeper, it| note.is_none_or(|note| keeper.precedes(it, note)))? {
            return Ok(());
        }
        if let Some((_, credit)) = &credit {
            let rows = self.disk.range::<Incoming>(
                credit.positions.clone(),
                Order::Ascending,
                usize::MAX,
            )?;
            self.book_note(credit, &subtotals(rows.iter().map(|(_, row)| row.payment.amount)));
        }
        self.books.backlog = credit.map(|(position, _)| position + 1);
        Ok(())
    }
}
