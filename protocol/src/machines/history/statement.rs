//! Statements: the ledger between two times, with its balance at each.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use super::cursor::{Cursors, Place};
use super::ledger::read_books;
use super::{History, InvalidId, LedgerCursor, LedgerEntry, LedgerError};
use crate::values::amount::Amount;
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{BookingKey, Books, Dating, Edge, Upset, UpsetCause};
use crate::vocabulary::store::{Disk, StoreError, dating};

/// One page of a statement. Every page has the balances of the whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// The balance before its first entry.
    pub opening_balance: Amount,
    /// The balance after the statement's last entry.
    pub closing_balance: Amount,
    /// This page's entries, oldest first.
    pub entries: Vec<LedgerEntry>,
    /// Where the next page starts; `None` on the last.
    pub next_cursor: Option<StatementCursor>,
    /// Why it is not the whole story of its period.
    pub notices: Vec<Notice>,
}

/// Something that a statement's reader must know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The period begins before the account's books do, at this time. If it also ends before that,
    /// both balances are 0.
    BeforeOpening(Timestamp),
    /// The history up to this time was dropped, so the statement and its opening balance start there.
    HistoryDropped(Timestamp),
    /// A recovery lost transfers between these times, so the entries may not add up to the balances.
    HistoryLost(Timestamp, Timestamp),
    /// The period has not ended, so a later statement may have more entries.
    PeriodOpen,
    /// A recovery booked the entries between these times again, by their payers' clocks. They may
    /// be on other days than in a statement that was taken before.
    Rebooked(Timestamp, Timestamp),
    /// The node's clock was set back, and entries were moved into or out of these times.
    Redated(Timestamp, Timestamp),
    /// The node's clock is before the ledger's latest time, which is this. New entries get that time.
    ClockBehind(Timestamp),
}

/// A place in one statement, which also keeps its end where the first page found it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatementCursor {
    next: LedgerCursor,
    end: LedgerCursor,
}

impl fmt::Display for StatementCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.next, self.end)
    }
}

impl FromStr for StatementCursor {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        LedgerCursor::parse_pair(text).map(|(next, end)| Self { next, end })
    }
}

impl Books {
    fn notices(&self, dating: &Dating, period: &Range<Timestamp>, now: Timestamp) -> Vec<Notice> {
        let start = if self.is_cut {
            Some(self.start.key.at).filter(|&at| period.start <= at).map(Notice::HistoryDropped)
        } else {
            self.opened_at.filter(|&at| period.start < at).map(Notice::BeforeOpening)
        };
        let meets =
            |times: &Range<Timestamp>| times.start < period.end && period.start <= times.end;
        let gaps = self.gaps.iter().filter(|gap| meets(gap));
        let upsets = dating.upsets.iter().filter(|upset| meets(&upset.times));
        let moved = |Upset { cause, times }: &Upset| match cause {
            UpsetCause::Recovery => Notice::Rebooked(times.start, times.end),
            UpsetCause::Clock => Notice::Redated(times.start, times.end),
        };
        let is_behind = dating::is_ahead(self.latest(), now) && meets(&(now..self.latest()));
        (start.into_iter())
            .chain(gaps.map(|gap| Notice::HistoryLost(gap.start, gap.end)))
            .chain(upsets.map(moved))
            .chain(is_behind.then_some(Notice::ClockBehind(self.latest())))
            .chain((now < period.end).then_some(Notice::PeriodOpen))
            .collect()
    }
}

impl History {
    /// One page of the entries that were booked within `period`.
    pub fn statement(
        &self,
        disk: &dyn Disk,
        (period, now): (Range<Timestamp>, Timestamp),
        cursor: Option<StatementCursor>,
        limit: usize,
    ) -> Result<Result<Statement, LedgerError>, StoreError> {
        read_books(disk, |books, dating| {
            let page = self.statement_page(disk, books, &period, cursor, limit)?;
            Ok(page.map(|page| Statement { notices: books.notices(dating, &period, now), ..page }))
        })
    }

    fn statement_page(
        &self,
        disk: &dyn Disk,
        books: &Books,
        period: &Range<Timestamp>,
        cursor: Option<StatementCursor>,
        limit: usize,
    ) -> Result<Result<Statement, LedgerError>, StoreError> {
        let cursors = Cursors::of(self);
        if books.is_cut && period.end <= books.start.key.at {
            return Ok(Err(LedgerError::Dropped { until: books.start.key.at }));
        }
        let opening = books.edge_below(BookingKey::first_at(period.start), disk)?;
        let mut closing =
            books.edge_below(BookingKey::first_at(period.end.max(period.start)), disk)?;
        let mut start = Place::after(opening.key);
        if let Some(StatementCursor { next, end }) = cursor {
            let (Ok(next), Ok(end)) = (cursors.place(next), cursors.place(end)) else {
                return Ok(Err(LedgerError::ForeignCursor));
            };
            let has_moved = next.within(books, disk)? != next || end.within(books, disk)? != end;
            if next < start || end.key > closing.key || has_moved {
                return Ok(Err(LedgerError::StaleStatement));
            }
            (start, closing) = (next, books.edge_below(end.key.after(), disk)?);
        }
        let had_opened = books.is_cut || books.opened_at.is_none_or(|at| at < period.end);
        let balance = |edge: Edge| if had_opened { edge.balance } else { Amount::ZERO };
        let end = cursors.at(Place::after(closing.key));
        Ok(self.entries(disk, start, closing.key, limit)?.map(|page| Statement {
            opening_balance: balance(opening),
            closing_balance: balance(closing),
            next_cursor: (page.cursor != end && !page.entries.is_empty())
                .then_some(StatementCursor { next: page.cursor, end }),
            entries: page.entries,
            notices: Vec::new(),
        }))
    }
}
