//! Writing the ledger. A booking stands for a run of payments that are in the history already, so an
//! update or a note adds a few rows however many payments it has.

mod legacy;

use std::ops::Range;

use qaat_crypto::commitment::Origin;

use super::records::{
    Account, Booking, BookingKey, Books, Credit, Edge, NO_TOKEN, OutgoingPayment, PaidRun,
    PaidUpdate, Placement, Position,
};
use super::tables::{
    Bookings, LastBackup, Origins, OwnAccount, OwnBooks, PaidAt, PaidUpdates, Placements, Recovery,
    Spendings,
};
use super::{Batch, Disk, Entry, Order, StoreError, Table, Tables, dating, queries};
use crate::evidence::incarnation::COUNT_BITS;
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::values::time::Timestamp;

/// The most payments in one booking. A page that starts inside one reads on to its end.
const RUN: usize = 128;
/// The slot under which `Origins` has a whole update.
pub(crate) const WHOLE_UPDATE: u32 = u32::MAX;
/// How many rows are read at once, and how many updates and notes one batch of [`open`] books.
const CHUNK: usize = 1024;

/// The worth of each booking of a note with these payments.
pub(crate) fn subtotals(amounts: impl IntoIterator<Item = Amount>) -> Vec<u64> {
    let units: Vec<_> = amounts.into_iter().map(Amount::units).collect();
    units.chunks(RUN).map(|run| run.iter().sum()).collect()
}

fn total(update: &PaidUpdate) -> u64 {
    update.notes.iter().map(|paid| paid.note.amount.units()).sum()
}

/// The committed balance and the held notes.
fn holdings(account: &Account) -> u64 {
    account.secrets.balance.units.saturating_add(account.held.units)
}

/// Shows every record of a table from a position on, with bounded memory.
fn visit<T: Table<Key = Position>>(
    disk: &dyn Disk,
    mut from: Position,
    mut see: impl FnMut(T::Value),
) -> Result<(), StoreError> {
    loop {
        let rows = disk.range::<T>(from..Position::MAX, Order::Ascending, CHUNK)?;
        let Some(&(last, _)) = rows.last() else { return Ok(()) };
        rows.into_iter().for_each(|(_, value)| see(value));
        from = last + 1;
    }
}

impl Books {
    /// The books of an account that opens with `units`.
    pub(crate) fn new(units: u64) -> Self {
        let start = Edge { key: BookingKey::default(), balance: Amount::from_units(units) };
        Self {
            opened_at: None,
            start,
            is_cut: false,
            end: start,
            earlier_ends: Vec::new(),
            paid_to: 0,
            backlog: None,
            settled_at: Timestamp::default(),
            gaps: Vec::new(),
        }
    }

    /// The ledger's last booking of a position before `kept`, if it has one.
    pub(crate) fn last_before(
        &self,
        kept: Position,
        disk: &dyn Disk,
    ) -> Result<Option<Edge>, StoreError> {
        let mut keys = self.start.key.after()..self.end.key.after();
        loop {
            let rows = disk.range::<Bookings>(keys.clone(), Order::Descending, CHUNK)?;
            let Some(&(oldest, _)) = rows.last() else { return Ok(None) };
            if let Some((key, booking)) = rows.iter().find(|(_, it)| it.positions.start < kept) {
                return Ok(Some(Edge { key: *key, balance: booking.balance }));
            }
            keys.end = oldest;
        }
    }
}

/// The next batch that readies the ledger for a start, or an empty one when it is ready. It dates a
/// new account, books a history from 0.1.0, and mends the dates of a clock that was ahead.
pub fn open(disk: &dyn Disk, now: Timestamp) -> Result<Batch, StoreError> {
    let account = disk.require::<OwnAccount>(&())?;
    let mut books = match disk.get::<OwnBooks>(&())? {
        Some(mut books) if books.opened_at.is_some() && books.backlog.is_none() => {
            let batch = dating::note_old_recoveries(&books, disk, now)?;
            if !batch.is_empty() || disk.has::<Recovery>(&())? {
                return Ok(batch);
            }
            return dating::follow_clock(&mut books, disk, now);
        }
        Some(books) => books,
        None => Books::for_backlog(&account, disk, now)?,
    };
    // The founding leaves a backup. A node may first start much later, or from that backup.
    let founded_at = disk.get::<LastBackup>(&())?.map_or(now, |mark| mark.taken_at.min(now));
    books.opened_at.get_or_insert(founded_at);
    let mut keeper = Bookkeeper::new(&mut books, &account, disk, None);
    for _ in 0..CHUNK {
        keeper.book_backlog()?;
    }
    Ok(keeper.finish())
}

/// Makes bookings, and collects their writes.
pub(crate) struct Bookkeeper<'a> {
    books: &'a mut Books,
    account: &'a Account,
    disk: &'a dyn Disk,
    /// The time, if what it books is happening now.
    now: Option<Timestamp>,
    batch: Batch,
}

impl<'a> Bookkeeper<'a> {
    pub(crate) fn new(
        books: &'a mut Books,
        account: &'a Account,
        disk: &'a dyn Disk,
        now: Option<Timestamp>,
    ) -> Self {
        Self { books, account, disk, now, batch: Batch::default() }
    }

    pub(crate) fn finish(mut self) -> Batch {
        self.batch.put::<OwnBooks>(&(), self.books);
        self.batch
    }

    fn balance(&self) -> u64 {
        self.books.end.balance.units()
    }

    fn push(&mut self, time: Timestamp, is_incoming: bool, positions: Range<Position>, units: u64) {
        let (books, next_position) = (&mut *self.books, self.account.next_position);
        let (last, incarnation) = (books.end.key, next_position >> COUNT_BITS);
        let key = BookingKey {
            at: time.max(books.latest()),
            number: last.number.max(incarnation << COUNT_BITS) + 1,
        };
        if key.incarnation() != last.incarnation() {
            books.earlier_ends.push(last);
        }
        if self.now.is_some() || books.backlog.is_some() {
            books.settled_at = key.at;
        }
        let next_position = (self.now == Some(key.at)).then_some(next_position);
        let balance = Amount::from_units(units);
        books.end = Edge { key, balance };
        self.batch
            .put::<Bookings>(&key, &Booking { is_incoming, positions, balance, next_position });
    }

    fn index(&mut self, payer: MemberId, place: (u64, u32), position: Position) {
        let is_old = position < self.account.epoch_start;
        let epoch = self.account.header().state.epoch.saturating_sub(is_old.into());
        self.batch.put::<Origins>(&(epoch, (payer, place)), &position);
    }

    /// Books a note, given the [`subtotals`] of its payments.
    pub(crate) fn book_note(&mut self, credit: &Credit, subtotals: &[u64]) {
        let (Origin { account, sequence_number, slot }, all) =
            (credit.note.note.origin, credit.positions.clone());
        self.index(account.into(), (sequence_number, slot.into()), all.start);
        for (first, &units) in all.clone().step_by(RUN).zip(subtotals) {
            let positions = first..all.end.min(first + RUN as u64);
            self.push(credit.created_at, true, positions, self.balance().saturating_add(units));
        }
    }

    /// Books an update that paid these rows.
    pub(crate) fn book_update(
        &mut self,
        update: &PaidUpdate,
        rows: &[(Position, OutgoingPayment)],
    ) -> Result<(), StoreError> {
        let &PaidUpdate { sequence_number, committed_at, .. } = update;
        let (me, key) = (self.account.header().account.into(), update.positions.end - 1);
        self.index(me, (sequence_number, WHOLE_UPDATE), key);
        self.books.paid_to = update.positions.end;
        let (paid_at, mut placements) = (self.disk.get::<PaidAt>(&key)?, place(update, rows)?);
        if self.disk.first::<Spendings>(0..u32::MAX, Order::Ascending)?.is_some() {
            let runs = queries::requests_of(rows.iter().map(|&(position, _)| position), self.disk)?;
            for (placement, run) in placements.iter_mut().zip(runs) {
                placement.author = run.map_or(NO_TOKEN, |run| run.author);
            }
        }
        let sum = |rows: &[(Position, OutgoingPayment)]| -> u64 {
            rows.iter().map(|(_, row)| row.payment.amount.units()).sum()
        };
        let (after, mut left) = (self.balance().saturating_sub(total(update)), sum(rows));
        for (at, run) in (0..).step_by(RUN).zip(rows.chunks(RUN)) {
            let (first, last) = (run[0].0, run[run.len() - 1].0);
            left -= sum(run);
            self.push(committed_at, false, first..last + 1, after.saturating_add(left));
            let placed = run.iter().zip(&placements[at..]);
            let placed =
                placed.map(|((position, _), it)| Placement { before: last - position, ..*it });
            let run =
                PaidRun { sequence_number, committed_at, paid_at, placements: placed.collect() };
            self.batch.put::<Placements>(&last, &run);
        }
        Ok(())
    }

    fn next_update(&self) -> Result<Option<PaidUpdate>, StoreError> {
        let next: Option<Entry<PaidUpdates>> =
            self.disk.first::<PaidUpdates>(self.books.paid_to..Position::MAX, Order::Ascending)?;
        Ok(next.map(|(_, update)| update))
    }

    /// Whether an update comes before a note of this time. One that the balance cannot pay for waits
    /// for the note: its payer's clock must have been ahead.
    fn precedes(&self, update: &PaidUpdate, note: Timestamp) -> bool {
        update.committed_at <= note && total(update) <= self.balance()
    }

    /// Books the next stored update, if it is due.
    fn book_next_update(
        &mut self,
        is_due: impl Fn(&Self, &PaidUpdate) -> bool,
    ) -> Result<bool, StoreError> {
        let Some(update) = self.next_update()?.filter(|it| is_due(self, it)) else {
            return Ok(false);
        };
        let rows = queries::outgoing(self.disk, update.positions.clone(), usize::MAX)?;
        self.book_update(&update, &rows)?;
        Ok(true)
    }

    /// In a recovery, books a note that was read again, after the redone updates that came before it.
    pub(crate) fn rebook_note(
        &mut self,
        credit: &Credit,
        subtotals: &[u64],
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let is_due = |keeper: &Self, update: &PaidUpdate| {
            // One from a clock that was ahead must not hold back all those after it.
            let is_undated = dating::is_ahead(update.committed_at, now);
            keeper
                .precedes(update, if is_undated { update.committed_at } else { credit.created_at })
        };
        while self.book_next_update(is_due)? {}
        self.book_note(credit, subtotals);
        Ok(())
    }

    /// Ends a recovery's booking. If transfers were lost, the balance is set to what the account has.
    pub(crate) fn reconcile(&mut self, had_gap: bool, now: Timestamp) -> Result<(), StoreError> {
        let mut units = holdings(self.account);
        visit::<PaidUpdates>(self.disk, self.books.paid_to, |update| {
            units = units.saturating_add(total(&update));
        })?;
        if had_gap || units != self.balance() {
            let (time, position) = (self.books.end.key.at, self.account.next_position);
            self.push(time, true, position..position, units);
            let since = self.books.settled_at.max(self.books.opened_at.unwrap_or_default());
            self.books.gaps.push(since..now.max(self.books.end.key.at));
        }
        while self.book_next_update(|_, _| true)? {}
        Ok(())
    }
}

/// Each row's place in its note.
fn place(
    update: &PaidUpdate,
    rows: &[(Position, OutgoingPayment)],
) -> Result<Vec<Placement>, StoreError> {
    let mut notes = vec![(0u16, 0u64); update.notes.len()];
    let mut placed = Vec::with_capacity(rows.len());
    for (_, OutgoingPayment { receiver, payment, .. }) in rows {
        let at = update.notes.iter().position(|it| it.note.receiver.account == receiver.account());
        let at = at.ok_or_else(PaidUpdates::damaged)?;
        placed.push((at, notes[at].0));
        notes[at] = (notes[at].0 + 1, notes[at].1 + payment.amount.units());
    }
    let placement = |(at, index): (usize, u16)| {
        let (note, (count, units)) = (&update.notes[at].note, notes[at]);
        let count = if units == note.amount.units() { count } else { 0 };
        Placement { before: 0, slot: note.origin.slot, index, count, author: NO_TOKEN }
    };
    Ok(placed.into_iter().map(placement).collect())
}
