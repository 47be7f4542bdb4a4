//! What is still owed of the backup's queue.

use super::super::{Prover, keys};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{Cancellation, Position, RequestRun, Tally};
use crate::vocabulary::store::tables::{Cancelled, Outgoing, PassedOver, Requests};
use crate::vocabulary::store::{Tables, queries};

impl Prover {
    pub(super) fn settle_queue(&mut self, step: &mut Step<'_>) -> Stepped {
        self.account.queue = Tally::default();
        self.requeue_passed_over(step)?;

        // Whoever made the other recovery may have sent a payment with no key again, and had it paid.
        let had_other_life =
            self.recovering.as_ref().is_some_and(|recovering| recovering.replay.had_other_life);
        let queue = queries::outgoing(step, self.account.first_unpaid..Position::MAX, usize::MAX)?;
        let requests = keys::requests_of(queue.iter().map(|&(position, _)| position), step)?;
        self.account.queue = Tally::default();
        for ((position, row), run) in queue.into_iter().zip(requests) {
            if had_other_life && run.and_then(|run| run.part).is_none() {
                step.batch.put::<Cancelled>(&position, &Cancellation::MaybePaid);
            } else if row.payment.amount > self.spendable() {
                step.batch.put::<Cancelled>(&position, &Cancellation::Unfunded);
            } else {
                self.account.queue.add(row.payment.amount);
            }
        }
        Ok(())
    }

    /// A payment with a key was either made by the incarnation between, under another id, or is owed.
    fn requeue_passed_over(&mut self, step: &mut Step<'_>) -> Stepped {
        let passed: Vec<_> =
            step.all::<PassedOver>()?.into_iter().map(|(position, ())| position).collect();
        let requests = keys::requests_of(passed.iter().copied(), step)?;
        passed.iter().for_each(|position| step.batch.delete::<PassedOver>(position));
        let keyed: Vec<_> = (passed.into_iter().zip(requests))
            .filter_map(|(position, run)| Some((position, run?.part_at(position)?, run?.author)))
            .collect();
        for payments in keyed.chunk_by(|a, b| a.1.key == b.1.key) {
            let known = self.keyed_request(payments[0].1.key, step)?;
            let Some(mut request) = known.filter(|known| known.request == payments[0].1.request)
            else {
                continue;
            };
            for &(position, part, author) in payments {
                let (row, index) = (step.require::<Outgoing>(&position)?, usize::from(part.index));
                step.batch.delete::<Outgoing>(&position);
                step.batch.delete::<Cancelled>(&position);
                if request
                    .positions
                    .get(index)
                    .map_or(index == request.positions.len(), |&held| held == position)
                {
                    let first = self.enqueue(&row, step);
                    request.positions.resize(request.positions.len().max(index + 1), first);
                    request.positions[index] = first;
                    step.batch
                        .put::<Requests>(&first, &RequestRun { first, part: Some(part), author });
                }
            }
            request.write(step.batch);
        }
        Ok(())
    }
}
