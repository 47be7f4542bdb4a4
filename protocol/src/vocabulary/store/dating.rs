//! Keeping the ledger's dates true when the clock is not.
//!
//! Dates never fall along the ledger, so one booking under a clock that is ahead would drag every
//! later one into the future. When the clock is found before the ledger's end, either it was ahead
//! then, or it is behind now, and the node has no other witness. It takes the likelier view:
//!
//! | The bookings in the clock's future | The node |
//! |---|---|
//! | Are less than [`SLACK`] ahead | Lets new ones wait at the ledger's time |
//! | Were made over more than `LONGEST_ERROR` | Does the same, since the clock must be behind |
//! | Otherwise | Dates them anew, and undoes that if the clock returns within the `TRIAL` |
//!
//! A booking keeps its number, so cursors hold. The clock's own readings stay in the history.

use std::ops::Range;
use std::time::Duration;

use super::records::{
    Booking, BookingKey, Books, Dating, DatingTrial, Edge, Recovered, Upset, UpsetCause,
};
use super::tables::{Bookings, Credits, Incoming, LastBackup, OwnBooks, OwnDating, Placements};
use super::{Batch, Disk, Order, StoreError, Tables};
use crate::values::time::Timestamp;

const HOUR: Duration = Duration::from_secs(3600);
/// How far a clock may be set back without anything being called wrong.
pub const SLACK: Duration = Duration::from_secs(300);
/// No clock is thought to have been ahead for longer than this.
const LONGEST_ERROR: Duration = HOUR.saturating_mul(31 * 24);
/// A clock that has stayed back for this long is right. One that went back by less than twice this
/// gets no trial, since it soon reaches the old time by itself.
const TRIAL: Duration = HOUR.saturating_mul(12);
/// How long after a recovery, or after a follower has gone, a new follower is taken for a lost one.
pub const SUCCESSION: Duration = HOUR.saturating_mul(30 * 24);
/// The most upsets of one cause that are kept apart. Beyond it, the two oldest become one.
const MAX_UPSETS: usize = 64;

/// Whether a clock that shows `now` must have been set back since it showed `time`.
pub fn is_ahead(time: Timestamp, now: Timestamp) -> bool {
    time.since(now) > SLACK
}

impl Books {
    /// The latest time in the books.
    pub(crate) fn latest(&self) -> Timestamp {
        self.end.key.at.max(self.opened_at.unwrap_or_default())
    }

    /// The ledger's last edge below `key`, or else its start.
    pub(crate) fn edge_below(&self, key: BookingKey, disk: &dyn Disk) -> Result<Edge, StoreError> {
        let keys = self.start.key.after()..key.min(self.end.key.after());
        let last = disk.first::<Bookings>(keys, Order::Descending)?;
        Ok(last.map_or(self.start, |(key, booking)| Edge { key, balance: booking.balance }))
    }

    /// The present key of the booking that once had `key`.
    pub(crate) fn locate(
        &self,
        key: BookingKey,
        disk: &dyn Disk,
    ) -> Result<BookingKey, StoreError> {
        if key == self.end.key || disk.has::<Bookings>(&key)? {
            return Ok(key);
        }
        let (mut low, mut high) = (self.start.key.at.unix_ms(), self.end.key.at.unix_ms());
        while low < high && key.number > self.start.key.number {
            let middle = Timestamp::from_unix_ms(low + (high - low).div_ceil(2));
            let later = BookingKey::first_at(middle)..self.end.key.after();
            match disk.first::<Bookings>(later, Order::Ascending)? {
                Some((next, _)) if next.number <= key.number => low = next.at.unix_ms(),
                _ => high = middle.unix_ms() - 1,
            }
        }
        Ok(BookingKey { at: Timestamp::from_unix_ms(low), ..key })
    }

    /// The last booking from before this incarnation, which is the latest or a new one.
    pub(crate) fn end_before(&self, incarnation: u64) -> BookingKey {
        let has_booked = self.end.key.incarnation() >= incarnation;
        self.earlier_ends.last().copied().filter(|_| has_booked).unwrap_or(self.end.key)
    }

    fn first_after(
        &self,
        key: BookingKey,
        disk: &dyn Disk,
    ) -> Result<Option<Timestamp>, StoreError> {
        let first = disk.first::<Bookings>(key.after()..self.end.key.after(), Order::Ascending)?;
        Ok(first.map(|(key, _)| key.at))
    }
}

impl Dating {
    pub(crate) fn load(disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(disk.get::<OwnDating>(&())?.unwrap_or_default())
    }

    fn upset(&mut self, cause: UpsetCause, mut times: Range<Timestamp>) {
        let join =
            |a: &Range<Timestamp>, b: &Range<Timestamp>| a.start.min(b.start)..a.end.max(b.end);
        self.upsets.retain(|old| {
            let meets =
                old.cause == cause && old.times.start <= times.end && times.start <= old.times.end;
            if meets {
                times = join(&times, &old.times);
            }
            !meets
        });
        self.upsets.push(Upset { cause, times });
        let alike: Vec<_> =
            (0..self.upsets.len()).filter(|&at| self.upsets[at].cause == cause).collect();
        if alike.len() > MAX_UPSETS {
            let second = self.upsets.remove(alike[1]);
            self.upsets[alike[0]].times = join(&self.upsets[alike[0]].times, &second.times);
        }
    }
}

/// Records that the recovery into `incarnation` has booked all that it will.
pub(crate) fn note_recovery(
    books: &Books,
    incarnation: u64,
    disk: &dyn Disk,
    now: Timestamp,
) -> Result<Batch, StoreError> {
    let (mut dating, mut batch) = (Dating::load(disk)?, Batch::default());
    let backup_end = books.locate(books.end_before(incarnation), disk)?;
    if let Some(first) = books.first_after(backup_end, disk)? {
        // The lost disk booked these after its backup, at times that nothing has kept.
        let taken_at = disk.get::<LastBackup>(&())?.map_or(backup_end.at, |mark| mark.taken_at);
        let since = first.min(taken_at).max(books.opened_at.unwrap_or_default());
        dating.upset(UpsetCause::Recovery, since.min(now)..now);
    }
    let recent = dating.recovered.filter(|earlier| now.since(earlier.at) < SUCCESSION);
    let backup_end = recent.map_or(backup_end, |earlier| earlier.backup_end);
    dating.recovered = Some(Recovered { at: now, backup_end });
    batch.put::<OwnDating>(&(), &dating);
    Ok(batch)
}

/// Records the recoveries of 0.1.1, which left only the end of each backup. Each had ended by the
/// next booking that was made as it happened.
pub(crate) fn note_old_recoveries(
    books: &Books,
    disk: &dyn Disk,
    now: Timestamp,
) -> Result<Batch, StoreError> {
    let (mut dating, mut batch) = (Dating::default(), Batch::default());
    if books.earlier_ends.is_empty() || disk.has::<OwnDating>(&())? {
        return Ok(batch);
    }
    for &backup_end in &books.earlier_ends {
        let (mut last, mut ended_at) = (backup_end, now);
        while let Some((key, booking)) =
            disk.first::<Bookings>(last.after()..books.end.key.after(), Order::Ascending)?
        {
            if booking.next_position.is_some() {
                ended_at = key.at;
                break;
            }
            last = key;
        }
        if last != backup_end {
            let since = backup_end.at.max(books.opened_at.unwrap_or_default());
            dating.upset(UpsetCause::Recovery, since.min(ended_at)..ended_at);
        }
    }
    batch.put::<OwnDating>(&(), &dating);
    Ok(batch)
}

/// The writes that bring the ledger's dates into line with a clock that shows `now`.
pub(crate) fn follow_clock(
    books: &mut Books,
    disk: &dyn Disk,
    now: Timestamp,
) -> Result<Batch, StoreError> {
    let stored = Dating::load(disk)?;
    let (dating, gaps) = (stored.clone(), books.gaps.clone());
    let mut redater = Redater { books, dating, disk, now, batch: Batch::default() };
    match stored.trial {
        _ if is_ahead(redater.books.latest(), now) => redater.set_back()?,
        Some(trial) if !is_ahead(trial.latest, now) => redater.undo(trial)?,
        Some(trial) if now.since(trial.began_at) < TRIAL => {}
        _ => redater.settle(),
    }
    let Redater { books, dating, mut batch, .. } = redater;
    if dating != stored || books.gaps != gaps {
        batch.put::<OwnDating>(&(), &dating);
        batch.put::<OwnBooks>(&(), books);
    }
    Ok(batch)
}

/// A booking, and the date that it is to have.
struct Dated {
    key: BookingKey,
    booking: Booking,
    date: Timestamp,
}

struct Redater<'a> {
    books: &'a mut Books,
    dating: Dating,
    disk: &'a dyn Disk,
    now: Timestamp,
    batch: Batch,
}

impl Redater<'_> {
    /// Moves the bookings of the clock's future into its past, unless the clock is not believed.
    fn set_back(&mut self) -> Result<(), StoreError> {
        let (books, now) = (&mut *self.books, self.now);
        let kept = books.edge_below(BookingKey { at: now, number: u64::MAX }, self.disk)?.key;
        let (latest, first) = (books.latest(), books.first_after(kept, self.disk)?);
        let ahead = [first, books.opened_at, Some(books.start.key.at)].into_iter().flatten();
        let earliest = ahead.filter(|&time| time > now).min().unwrap_or(latest);
        // A recovery has just brought back the readings of every clock that was ever ahead.
        let are_rebooked = self.dating.recovered.is_some_and(|recovery| {
            !is_ahead(recovery.at, now)
                && now.since(recovery.at) < TRIAL
                && kept.number >= recovery.backup_end.number
        });
        if latest.since(earliest) > LONGEST_ERROR && !are_rebooked {
            return Ok(());
        }
        let (last, opened_at, start) = (books.end.key.number, books.opened_at, books.start.key);
        let new = DatingTrial { began_at: now, latest, kept, last, opened_at, start };
        // The last step back is the one on trial. Undoing it reads every booking that either moved.
        let old = self.dating.trial;
        let kept_by_both = old.map(|it| it.kept).filter(|it| it.number < kept.number);
        let trial = (latest.since(now) > 2 * TRIAL).then_some(new).or(old);
        self.dating.trial =
            trial.map(|it| DatingTrial { kept: kept_by_both.unwrap_or(kept), ..it });

        let bookings = self.read_after(kept, u64::MAX)?;
        let since = bookings.iter().map(|it| it.date).min().unwrap_or(now);
        let books = &mut *self.books;
        books.opened_at = opened_at.map(|at| if at > now { since } else { at });
        books.start.key.at = if start.at > now { since } else { start.at };
        self.rewrite(kept, bookings);
        let (books, since) =
            (&mut *self.books, if kept.at > now { since } else { since.max(kept.at) });
        books.settled_at = books.settled_at.min(books.end.key.at);
        let recoveries =
            self.dating.upsets.iter_mut().filter(|it| it.cause == UpsetCause::Recovery);
        for times in recoveries.map(|it| &mut it.times).chain(&mut books.gaps) {
            times.start = if times.start > now { since } else { times.start };
        }
        if first.is_some() {
            self.dating.upset(UpsetCause::Clock, since..now);
            self.dating.upset(UpsetCause::Clock, earliest..latest);
        }
        Ok(())
    }

    /// The clock has returned. Bookings get their dates back, and those made meanwhile get today's.
    fn undo(&mut self, trial: DatingTrial) -> Result<(), StoreError> {
        let kept = self.books.locate(trial.kept, self.disk)?.max(self.books.start.key);
        let bookings = self.read_after(kept, trial.last)?;
        (self.dating.trial, self.books.opened_at) = (None, trial.opened_at);
        if self.books.start.key.number == trial.start.number {
            self.books.start.key = trial.start;
        }
        self.rewrite(kept, bookings);
        Ok(())
    }

    /// The clock is believed, so nothing can have happened in its future.
    fn settle(&mut self) {
        self.dating.trial = None;
        let recoveries =
            self.dating.upsets.iter_mut().filter(|it| it.cause == UpsetCause::Recovery);
        let ranges = recoveries.map(|it| &mut it.times).chain(&mut self.books.gaps);
        let ends = ranges.flat_map(|times| [&mut times.start, &mut times.end]);
        for time in ends.chain(self.dating.recovered.as_mut().map(|it| &mut it.at)) {
            *time = if is_ahead(*time, self.now) { self.now } else { *time };
        }
    }

    /// What the clock showed when the booking's payments were committed or received.
    fn reading(&self, booking: &Booking) -> Result<Option<Timestamp>, StoreError> {
        let Some(last) = booking.positions.clone().next_back() else { return Ok(None) };
        if !booking.is_incoming {
            return Ok(self.disk.get::<Placements>(&last)?.map(|run| run.committed_at));
        }
        let Some(row) = self.disk.get::<Incoming>(&last)? else { return Ok(None) };
        Ok(self.disk.get::<Credits>(&row.credit)?.map(|credit| credit.created_at))
    }

    /// The bookings after `kept`, each dated by its reading. One whose reading is in the future, or
    /// whose number is past `last_trusted`, gets the next good reading, or else the present time.
    fn read_after(&self, kept: BookingKey, last_trusted: u64) -> Result<Vec<Dated>, StoreError> {
        let keys = kept.after()..self.books.end.key.after();
        let (mut bookings, mut date) = (Vec::new(), self.now);
        for (key, booking) in self.disk.range::<Bookings>(keys, Order::Descending, usize::MAX)? {
            let is_good = |&time: &Timestamp| time <= self.now && key.number <= last_trusted;
            date = self.reading(&booking)?.filter(is_good).unwrap_or(date);
            bookings.push(Dated { key, booking, date });
        }
        bookings.reverse();
        Ok(bookings)
    }

    /// Stores the bookings that follow `kept` under their new dates, none before the one before it.
    fn rewrite(&mut self, kept: BookingKey, bookings: Vec<Dated>) {
        let books = &mut *self.books;
        books.end.key = if kept.number == books.start.key.number { books.start.key } else { kept };
        for Dated { key, booking, date } in bookings {
            books.end.key = BookingKey { at: date.max(books.latest()), ..key };
            self.batch.delete::<Bookings>(&key);
            // Its date no longer tells which transfers were made before it.
            self.batch.put::<Bookings>(&books.end.key, &Booking { next_position: None, ..booking });
        }
        self.dating.revision += 1;
    }
}
