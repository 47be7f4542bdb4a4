//! Listing transfers, newest first, with filters.

use std::ops::Range;

use super::search::Search;
use super::{Cursor, Direction, History, MAX_PAGE, Transfer, TransferStatus};
use crate::values::reference::Reference;
use crate::values::time::Timestamp;
use crate::vocabulary::idempotency::IdempotencyKey;
use crate::vocabulary::store::ledger::WHOLE_UPDATE;
use crate::vocabulary::store::records::{Account, BookingKey, Position, SplitRequest};
use crate::vocabulary::store::tables::{
    Bookings, Credits, Origins, OwnAccount, OwnIncarnation, PaidUpdates, Placements, SplitRequests,
    UsedKeys,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

/// The most rows that one page reads.
const MAX_SEARCHED: usize = 20_000;

/// Which transfers to list: those that pass every filter. A page reads a bounded number of rows, so
/// with `search`, `member`, `statuses` or a time it can be short and still have a next cursor.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// One direction, or both.
    pub direction: Option<Direction>,
    /// The most to return, from 1 to 1,000.
    pub limit: usize,
    /// Where the page before ended.
    pub cursor: Option<Cursor>,
    /// Text to look for in the memo, the other party, the id, the reference and the amount,
    /// whatever its case, accents and Unicode form.
    pub search: Option<String>,
    /// The earliest `created_at`.
    pub since: Option<Timestamp>,
    /// The latest `created_at`.
    pub until: Option<Timestamp>,
    /// The other party, in any case.
    pub member: Option<String>,
    /// Any of these, or any status if there is none.
    pub statuses: Vec<TransferStatus>,
    /// One payment. If it is to oneself, it is listed in each direction.
    pub reference: Option<Reference>,
    /// The payments of one request.
    pub idempotency_key: Option<IdempotencyKey>,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            direction: None,
            limit: 100,
            cursor: None,
            search: None,
            since: None,
            until: None,
            member: None,
            statuses: Vec::new(),
            reference: None,
            idempotency_key: None,
        }
    }
}

/// Part of a listing, newest first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// The transfers.
    pub transfers: Vec<Transfer>,
    /// Where the next page starts; `None` on the last.
    pub next_cursor: Option<Cursor>,
}

impl Query {
    /// The disk does not tell the pending statuses apart, so any of them admits all.
    fn admits(&self, transfer: &Transfer) -> bool {
        let is_its = |status: &TransferStatus| {
            *status == transfer.status || (status.is_pending() && transfer.status.is_pending())
        };
        self.since.is_none_or(|since| transfer.created_at >= since)
            && self.until.is_none_or(|until| transfer.created_at <= until)
            && self
                .member
                .as_ref()
                .is_none_or(|name| name.eq_ignore_ascii_case(transfer.other_party()))
            && (self.statuses.is_empty() || self.statuses.iter().any(is_its))
    }

    fn wants_only(&self, is_such: impl Fn(TransferStatus) -> bool) -> bool {
        !self.statuses.is_empty() && self.statuses.iter().copied().all(is_such)
    }

    /// The one direction that it can find anything in.
    fn side(&self) -> Option<Direction> {
        let is_incoming = |it| matches!(it, TransferStatus::Received | TransferStatus::Redeemed);
        (self.direction)
            .or(self.wants_only(is_incoming).then_some(Direction::In))
            .or(self.wants_only(|status| !is_incoming(status)).then_some(Direction::Out))
    }
}

/// The position that was next when the first, or the last, booking within `times` was made.
fn position_at(
    disk: &dyn Disk,
    times: Range<u64>,
    order: Order,
) -> Result<Option<Position>, StoreError> {
    let [start, end] =
        [times.start, times.end].map(Timestamp::from_unix_ms).map(BookingKey::first_at);
    let Some((_, booking)) = disk.first::<Bookings>(start..end, order)? else { return Ok(None) };
    // A note's own payments are made as it is booked.
    let is_own = booking.is_incoming && order == Order::Ascending;
    Ok(booking.next_position.map(|next| if is_own { booking.positions.start } else { next }))
}

/// Which of an update's positions the reference names.
fn placed_in(
    disk: &dyn Disk,
    mut positions: Range<Position>,
    reference: &Reference,
) -> Result<Option<Position>, StoreError> {
    while let Some((last, run)) = disk.first::<Placements>(positions.clone(), Order::Ascending)? {
        positions.start = last + 1;
        for placement in run.placements.iter().filter(|it| it.slot == reference.slot) {
            let wanted = reference.path.leaf(placement.count.into());
            let Some(ahead) = wanted.and_then(|it| it.checked_sub(placement.index.into())) else {
                return Ok(None);
            };
            // Each of the note's payments between them takes a position.
            let earliest = last - placement.before + u64::from(ahead);
            if ahead == 0 {
                return Ok(Some(earliest));
            }
            positions.start = positions.start.max(earliest);
        }
    }
    Ok(None)
}

fn common(a: &Range<Position>, b: &Range<Position>) -> Range<Position> {
    a.start.max(b.start)..a.end.min(b.end)
}

impl History {
    /// One page of a listing. Of the pending statuses, it may hold others than were asked for.
    pub fn page(&self, disk: &dyn Disk, query: &Query) -> Result<Page, StoreError> {
        let limit = query.limit.clamp(1, MAX_PAGE);
        let search = query.search.as_deref().map(Search::new);
        let account = disk.require::<OwnAccount>(&())?;
        // The two sides are read in turn. Without this end, the second could show a later transfer
        // than one that the first has missed.
        let end = account.next_position;
        // A cursor from before a recovery starts again, which repeats transfers and misses none.
        let incarnation = disk.get::<OwnIncarnation>(&())?.map_or(0, |life| life.incarnation);
        let cursor = query.cursor.filter(|cursor| cursor.incarnation == incarnation);
        let mut before = cursor.map_or(end, |cursor| cursor.before.min(end));

        let (mut transfers, mut chunk, mut searched) = (Vec::new(), limit + 1, 0);
        let unfinished = |transfers, before| {
            Ok(Page { transfers, next_cursor: Some(Cursor { before, incarnation }) })
        };
        for span in self.spans(disk, &account, query)?.into_iter().rev() {
            loop {
                if searched >= MAX_SEARCHED {
                    return unfinished(transfers, before);
                }
                let rows = self.newest(disk, query.side(), common(&span, &(0..before)), chunk)?;
                let is_last = rows.len() < chunk;
                searched += rows.len();
                for transfer in rows {
                    let position = transfer.position;
                    if query.admits(&transfer)
                        && search
                            .as_ref()
                            .is_none_or(|it| it.finds(&transfer, self.genesis.asset()))
                    {
                        if transfers.len() == limit {
                            return unfinished(transfers, before);
                        }
                        transfers.push(transfer);
                    }
                    before = position;
                }
                if is_last {
                    break;
                }
                chunk = (2 * chunk).min(MAX_PAGE + 1);
            }
        }
        Ok(Page { transfers, next_cursor: None })
    }

    /// Whether a request was accepted under this key, even if a recovery has lost its payments.
    pub fn is_key_used(&self, disk: &dyn Disk, key: &IdempotencyKey) -> Result<bool, StoreError> {
        Ok(self.request_under(disk, &disk.require::<OwnAccount>(&())?, key)?.is_some())
    }

    /// How many payments of the request with this key are not accepted, since a recovery cut it.
    pub fn missing_under(
        &self,
        disk: &dyn Disk,
        key: &IdempotencyKey,
    ) -> Result<usize, StoreError> {
        let request = self.request_under(disk, &disk.require::<OwnAccount>(&())?, key)?;
        Ok(request.map_or(0, |SplitRequest { count, runs }| {
            usize::from(count).saturating_sub(runs.into_iter().flatten().count())
        }))
    }

    /// The positions that can hold what the query wants, in order.
    fn spans(
        &self,
        disk: &dyn Disk,
        account: &Account,
        query: &Query,
    ) -> Result<Vec<Range<Position>>, StoreError> {
        let mut all = 0..Position::MAX;
        if let Some(since) = query.since {
            all.start = position_at(disk, 0..since.unix_ms(), Order::Descending)?.unwrap_or(0);
        }
        if let Some(until) = query.until {
            let later = until.unix_ms().saturating_add(1)..u64::MAX;
            all.end = position_at(disk, later, Order::Ascending)?.unwrap_or(all.end);
        }
        if query.wants_only(TransferStatus::is_pending) {
            all.start = all.start.max(account.first_unpaid);
        }
        let referred = query.reference.as_ref().map(|it| self.referred_to(disk, account, it));
        let keyed = query.idempotency_key.as_ref().map(|key| {
            Ok(self.request_under(disk, account, key)?.map_or(Vec::new(), |request| request.runs))
        });
        let mut spans = vec![all];
        for only in [referred, keyed].into_iter().flatten() {
            let only = only?;
            spans = spans.iter().flat_map(|a| only.iter().map(|b| common(a, b))).collect();
        }
        spans.retain(|span| !span.is_empty());
        spans.sort_by_key(|span| span.start);
        Ok(spans)
    }

    fn referred_to(
        &self,
        disk: &dyn Disk,
        account: &Account,
        reference: &Reference,
    ) -> Result<Vec<Range<Position>>, StoreError> {
        let Some(payer) = self.roster().named(&reference.payer) else { return Ok(Vec::new()) };
        let mut found = Vec::new();
        for epoch in account.oldest_epoch..=account.header().state.epoch {
            let key =
                |slot| disk.get::<Origins>(&(epoch, (payer, (reference.sequence_number, slot))));
            if let Some(first) = key(reference.slot.into())?
                && let Some(credit) = disk.get::<Credits>(&first)?
            {
                let index = reference.path.leaf((credit.positions.end - first) as u32);
                found.extend(index.map(|index| first + u64::from(index)));
            }
            if let Some(last) = key(WHOLE_UPDATE)?
                && let Some(update) = disk.get::<PaidUpdates>(&last)?
            {
                found.extend(placed_in(disk, update.positions, reference)?);
            }
        }
        Ok(found.into_iter().map(|position| position..position + 1).collect())
    }

    /// The size and the payments of the request with this key, whether or not it was ever split.
    fn request_under(
        &self,
        disk: &dyn Disk,
        account: &Account,
        key: &IdempotencyKey,
    ) -> Result<Option<SplitRequest>, StoreError> {
        let spellings = key.for_orders(&self.genesis.network_id(), &[]);
        for hash in [Some(spellings.key), spellings.alias].into_iter().flatten() {
            for place in (account.oldest_epoch..=account.header().state.epoch).map(|it| (it, hash))
            {
                if let Some(used) = disk.get::<UsedKeys>(&place)? {
                    let count = used.positions.clone().count() as u16;
                    let whole = SplitRequest { count, runs: vec![used.positions] };
                    return Ok(Some(disk.get::<SplitRequests>(&place)?.unwrap_or(whole)));
                }
            }
        }
        Ok(None)
    }
}
