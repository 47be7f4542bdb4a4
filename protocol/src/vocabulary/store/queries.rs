//! Reads that more than one machine makes.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::records::{AccountVotes, OutgoingPayment, Position, RequestRun};
use super::tables::{
    Cancelled, Foundation, GroupKey, Outgoing, Requests, Rosters, Transcript, VotesByAccount,
};
use super::{Disk, Entries, Order, StoreError, Table, Tables};
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::payment::Payment;
use crate::values::roster::Roster;

/// Whether the ceremony has ended, or a newcomer has made its request, in either format.
pub fn is_founded(disk: &dyn Disk) -> Result<bool, StoreError> {
    Ok(disk.has::<GroupKey>(&())? || disk.has::<Foundation>(&())?)
}

/// The latest roster.
pub fn roster(disk: &dyn Disk) -> Result<Arc<ChosenRoster>, StoreError> {
    let latest = disk.first::<Rosters>(0..u32::MAX, Order::Descending)?;
    latest.map(|(_, roster)| roster).ok_or_else(Rosters::damaged)
}

/// What this member knows of an account that has a seat.
pub(crate) fn account_votes(
    disk: &dyn Disk,
    roster: &Roster,
    owner: MemberId,
) -> Result<AccountVotes, StoreError> {
    let fresh = || roster.seat(owner).map(AccountVotes::new).unwrap_or_default();
    Ok(disk.get::<VotesByAccount>(&owner)?.unwrap_or_else(fresh))
}

/// The first `limit` outgoing payments within `positions` that are not cancelled.
pub(crate) fn outgoing(
    disk: &dyn Disk,
    positions: Range<Position>,
    limit: usize,
) -> Result<Vec<(Position, OutgoingPayment)>, StoreError> {
    let cancelled = disk.range::<Cancelled>(positions.clone(), Order::Ascending, usize::MAX)?;
    let cancelled: BTreeSet<_> = cancelled.into_iter().map(|(position, _)| position).collect();
    let mut rows =
        disk.range::<Outgoing>(positions, Order::Ascending, limit.saturating_add(cancelled.len()))?;
    rows.retain(|(position, _)| !cancelled.contains(position));
    rows.truncate(limit);
    Ok(rows)
}

/// The payments to one member among some outgoing positions, in the order of their note's tree.
pub(crate) fn payments_to(
    disk: &dyn Disk,
    receiver: MemberId,
    positions: Range<Position>,
) -> Result<Vec<(Position, Payment)>, StoreError> {
    let rows = outgoing(disk, positions, usize::MAX)?.into_iter();
    Ok(rows
        .filter(|(_, row)| row.receiver == receiver)
        .map(|(position, row)| (position, row.payment))
        .collect())
}

/// Every contribution to the founding that this member holds.
pub(crate) fn transcript(disk: &dyn Disk) -> Result<Entries<Transcript>, StoreError> {
    let all = (0, MemberId(0))..(u8::MAX, MemberId(0));
    disk.range::<Transcript>(all, Order::Ascending, usize::MAX)
}

/// The request of each of these positions, which are in order.
pub(crate) fn requests_of(
    positions: impl ExactSizeIterator<Item = Position>,
    disk: &dyn Disk,
) -> Result<Vec<Option<RequestRun>>, StoreError> {
    let (mut runs, mut ahead) = (Vec::new(), std::collections::VecDeque::new());
    let (count, mut is_exhausted) = (positions.len(), false);
    for position in positions {
        while ahead.front().is_some_and(|&(last, _)| last < position) {
            ahead.pop_front();
        }
        if ahead.is_empty() && !is_exhausted {
            ahead = disk
                .range::<Requests>(position..Position::MAX, Order::Ascending, count - runs.len())?
                .into();
            is_exhausted = ahead.is_empty();
        }
        runs.push(
            ahead.front().map(|&(_, run)| run).filter(|run: &RequestRun| run.first <= position),
        );
    }
    Ok(runs)
}
