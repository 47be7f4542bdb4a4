//! Accepted payments that will not be made. They stay in the history, and wait for the operator.

use std::sync::Arc;

use super::Prover;
use crate::values::ids::TransferId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{LooseEnds, News, UnfinishedBatch};
use crate::vocabulary::store::records::{Cancellation, OutgoingPayment, Position, Tally};
use crate::vocabulary::store::tables::{Cancelled, Dismissed, Outgoing, SplitRequests};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};

/// The most loose ends of each kind that are listed.
const LISTED: usize = 100;

impl Prover {
    /// Takes the payments that could only burn their money out of the front of the queue.
    pub(super) fn cancel_unpayable(
        &mut self,
        queue: &mut Vec<(Position, OutgoingPayment)>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let unpayable: Vec<_> =
            queue.extract_if(.., |(_, row)| self.address_of(row.receiver).is_none()).collect();
        let Some(&(last, _)) = unpayable.last() else { return Ok(()) };
        for (position, row) in unpayable {
            step.batch.put::<Cancelled>(&position, &Cancellation::ReceiverRemoved);
            self.account.queue.remove(Tally { count: 1, units: row.payment.amount.units() });
            step.promise(News::Cancelled(position));
        }
        self.account.first_unpaid = queue.first().map_or(last + 1, |&(position, _)| position);
        self.list_loose_ends(step)?;
        self.save(step);
        Ok(())
    }

    /// Stops listing the loose ends before this position.
    pub(super) fn dismiss(&mut self, end: Position, step: &mut Step<'_>) -> Stepped {
        let end = step.get::<Dismissed>(&())?.unwrap_or(0).max(end);
        step.batch.put::<Dismissed>(&(), &end);
        self.list_loose_ends(step)?;
        self.save(step);
        Ok(())
    }

    pub(super) fn list_loose_ends(&mut self, disk: &dyn Disk) -> Stepped {
        let from = disk.get::<Dismissed>(&())?.unwrap_or(0);
        let id = |position| -> Result<_, StoreError> {
            Ok(disk
                .get::<Outgoing>(&position)?
                .map(|row| TransferId::new(&self.member.network, position, &row.payment)))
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
        self.loose_ends = Arc::new(ends);
        Ok(())
    }
}
