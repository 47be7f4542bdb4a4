//! What the other tables say of an outgoing payment: its fate, its reference and its token.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Direction, History, Transfer, TransferId, TransferStatus, update_paying};
use crate::values::amount::Amount;
use crate::values::reference::{Path, Reference};
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{OutgoingPayment, PaidUpdate, Placement, Position};
use crate::vocabulary::store::tables::{
    Cancelled, OwnAccount, PaidAt, Placements, Spendings, Tokens,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};

/// The placements of the booking that was last looked at.
#[derive(Default)]
struct Placed {
    last: Position,
    placements: Vec<Placement>,
}

impl Placed {
    fn held(&self, position: Position) -> Option<Placement> {
        let before = self.last.checked_sub(position)?;
        let at = self.placements.binary_search_by(|placement| before.cmp(&placement.before));
        at.ok().map(|at| self.placements[at])
    }

    fn find(
        &mut self,
        disk: &dyn Disk,
        position: Position,
    ) -> Result<Option<Placement>, StoreError> {
        if self.held(position).is_none() {
            let next = disk.first::<Placements>(position..Position::MAX, Order::Ascending)?;
            (self.last, self.placements) = next.unwrap_or_default();
        }
        Ok(self.held(position))
    }
}

impl Placement {
    pub(super) fn path(&self) -> Path {
        Path::of(self.index.into(), self.count.into())
    }
}

impl History {
    /// An outgoing payment as it stands before any update takes it, without its token.
    pub fn queued(
        &self,
        position: Position,
        OutgoingPayment { receiver, payment, created_at }: OutgoingPayment,
    ) -> Transfer {
        Transfer {
            id: TransferId::new(&self.genesis.network_id(), position, &payment),
            position,
            reference: None,
            direction: Direction::Out,
            from: self.name(self.me),
            to: self.name(receiver),
            amount: payment.amount,
            memo: payment.memo,
            status: TransferStatus::Queued,
            sequence_number: None,
            created_at,
            committed_at: None,
            paid_at: None,
            token: None,
            has_details: true,
        }
    }

    /// Marks the outgoing transfers that the disk shows to be committed or cancelled.
    pub fn mark_committed(
        &self,
        disk: &dyn Disk,
        transfers: &mut [Transfer],
    ) -> Result<(), StoreError> {
        let (mut update, mut unpaid_from) = (None::<PaidUpdate>, Position::MAX);
        let (mut placed, mut paid_at) = (Placed::default(), None);
        let pending = || transfers.iter().filter(|it| it.status.is_pending()).map(|it| it.position);
        let Some((first, last)) = pending().min().zip(pending().max()) else { return Ok(()) };
        let cancelled = disk.range::<Cancelled>(first..last + 1, Order::Ascending, usize::MAX)?;
        for transfer in transfers.iter_mut().filter(|transfer| transfer.status.is_pending()) {
            let position = transfer.position;
            if cancelled.binary_search_by_key(&position, |&(position, _)| position).is_ok() {
                transfer.status = TransferStatus::Cancelled;
                continue;
            }
            if position >= unpaid_from {
                continue;
            }
            if update.as_ref().is_none_or(|update| !update.positions.contains(&position)) {
                update = update_paying(disk, position)?;
                let time = update.as_ref().map(|it| disk.get::<PaidAt>(&(it.positions.end - 1)));
                paid_at = time.transpose()?.flatten();
            }
            let Some(&PaidUpdate { sequence_number, committed_at, .. }) = update.as_ref() else {
                unpaid_from = position;
                continue;
            };
            transfer.reference = placed.find(disk, position)?.map(|placement| Reference {
                payer: Arc::clone(&transfer.from),
                sequence_number,
                slot: placement.slot,
                path: placement.path(),
            });
            (transfer.status, transfer.sequence_number) =
                (TransferStatus::Committed, Some(sequence_number));
            (transfer.committed_at, transfer.paid_at) = (Some(committed_at), paid_at);
        }
        Ok(())
    }

    /// Gives outgoing transfers the names of the tokens that made them.
    pub fn mark_tokens(
        &self,
        disk: &dyn Disk,
        transfers: &mut [Transfer],
    ) -> Result<(), StoreError> {
        let mut sorted: Vec<_> = transfers.iter_mut().collect();
        sorted.sort_by_key(|transfer| transfer.position);
        let runs = queries::requests_of(sorted.iter().map(|transfer| transfer.position), disk)?;
        let mut names = BTreeMap::<u32, Arc<str>>::new();
        for (transfer, run) in sorted.into_iter().zip(runs) {
            let Some(author) = run.map(|run| run.author).filter(|&author| author > 0) else {
                continue;
            };
            transfer.token = names.get(&author).cloned();
            if transfer.token.is_none() {
                // One that was made after the backup which the account was recovered from.
                let lost = || format!("#{author:08x}");
                let name = disk.get::<Tokens>(&author)?.map_or_else(lost, |token| token.name);
                transfer.token = Some(Arc::clone(names.entry(author).or_insert(name.into())));
            }
        }
        Ok(())
    }

    /// What the named token with this number has spent on the day of `now`.
    pub fn spent(
        &self,
        disk: &dyn Disk,
        number: u32,
        now: Timestamp,
    ) -> Result<Amount, StoreError> {
        Ok(disk.get::<Spendings>(&number)?.unwrap_or_default().on(now))
    }

    /// When the payment at the front of the queue was accepted.
    pub fn oldest_pending(&self, disk: &dyn Disk) -> Result<Option<Timestamp>, StoreError> {
        let account = disk.require::<OwnAccount>(&())?;
        let queue = account.first_unpaid..if account.queue.count == 0 { 0 } else { Position::MAX };
        Ok(queries::outgoing(disk, queue, 1)?.pop().map(|(_, row)| row.created_at))
    }
}
