//! Accepted payments that will not be made, or not yet. They stay in the history, and wait for the
//! operator.

use qaat_crypto::domain::NetworkId;

use crate::values::ids::TransferId;
use crate::vocabulary::news::{LooseEnds, UnfinishedBatch};
use crate::vocabulary::store::records::Position;
use crate::vocabulary::store::tables::{Cancelled, Dismissed, Outgoing, SplitRequests};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

/// The most loose ends of each kind that are listed.
const LISTED: usize = 100;

/// The first few loose ends that the operator has not dismissed.
pub fn list(network: &NetworkId, disk: &dyn Disk) -> Result<LooseEnds, StoreError> {
    let from = disk.get::<Dismissed>(&())?.unwrap_or(0);
    let id = |position| -> Result<_, StoreError> {
        Ok(disk
            .get::<Outgoing>(&position)?
            .map(|row| TransferId::new(network, position, &row.payment)))
    };
    let mut ends = LooseEnds::default();
    for (position, reason) in
        disk.range::<Cancelled>(from..Position::MAX, Order::Ascending, LISTED)?
    {
        ends.cancelled.extend(id(position)?.map(|id| (id, reason)));
    }
    for (_, split) in disk.all::<SplitRequests>()? {
        let (accepted, count) =
            (split.runs.iter().map(|run| run.end - run.start).sum(), split.count.into());
        if let Some(run) = split
            .runs
            .first()
            .filter(|run| run.start >= from && accepted < count && ends.batches.len() < LISTED)
        {
            ends.batches.extend(id(run.start)?.map(|first| UnfinishedBatch {
                first,
                accepted,
                count,
            }));
        }
    }
    Ok(ends)
}
