//! Reads that more than one machine makes.

use std::ops::Range;

use super::records::Position;
use super::tables::{Outgoing, Transcript, Votes};
use super::{Disk, Entries, Order, StoreError, Tables};
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::values::payment::Payment;

/// The payments to one member among some outgoing positions, in the order of their note's tree.
pub(crate) fn payments_to(
    disk: &dyn Disk,
    receiver: MemberId,
    positions: Range<Position>,
) -> Result<Vec<(Position, Payment)>, StoreError> {
    let rows = disk.range::<Outgoing>(positions, Order::Ascending, usize::MAX)?.into_iter();
    Ok(rows
        .filter(|(_, row)| row.receiver == receiver)
        .map(|(position, row)| (position, row.payment))
        .collect())
}

/// A number that grows with every vote, for stamps.
pub(crate) fn count_votes(member: &Participant, disk: &dyn Disk) -> Result<u64, StoreError> {
    let last = |owner| Ok(disk.get::<Votes>(&owner)?.map_or(0, |vote| vote.sequence_number));
    member.genesis.members().map(last).sum()
}

/// Every contribution to the founding that this member holds.
pub(crate) fn transcript(disk: &dyn Disk) -> Result<Entries<Transcript>, StoreError> {
    let all = (0, MemberId(0))..(u8::MAX, MemberId(0));
    disk.range::<Transcript>(all, Order::Ascending, usize::MAX)
}
