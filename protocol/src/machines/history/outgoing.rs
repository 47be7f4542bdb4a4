//! What the other tables say of an outgoing payment: its fate, its reference and its token.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Direction, History, Transfer, TransferId, TransferStatus};
use crate::values::amount::Amount;
use crate::values::reference::{Path, Reference};
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{NO_TOKEN, OutgoingPayment, PaidRun, Placement, Position};
use crate::vocabulary::store::tables::{Cancelled, OwnAccount, Placements, Spendings, Tokens};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};

/// The booking that was last looked at.
#[derive(Default)]
struct Placed {
    last: Position,
    run: PaidRun,
    /// Whether nothing later is booked.
    is_exhausted: bool,
}

impl Placed {
    fn held(&self, position: Position) -> Option<Placement> {
        let (before, placements) = (self.last.checked_sub(position)?, &self.run.placements);
        let at = placements.binary_search_by(|placement| before.cmp(&placement.before));
        at.ok().map(|at| placements[at])
    }

    /// The placement of a committed payment. Positions must rise from call to call.
    fn find(
        &mut self,
        disk: &dyn Disk,
        position: Position,
    ) -> Result<Option<Placement>, StoreError> {
        if !self.is_exhausted && (position > self.last || self.run.placements.is_empty()) {
            match disk.first::<Placements>(position..Position::MAX, Order::Ascending)? {
                Some(next) => (self.last, self.run) = next,
                None => self.is_exhausted = true,
            }
        }
        Ok(self.held(position))
    }
}

/// The names of the tokens that have been met.
#[derive(Default)]
struct Authors(BTreeMap<u32, Arc<str>>);

impl Authors {
    fn name(&mut self, disk: &dyn Disk, author: u32) -> Result<Option<Arc<str>>, StoreError> {
        if author != NO_TOKEN && !self.0.contains_key(&author) {
            // A recovery loses the name of a token that was made after its backup.
            let lost = || format!("#{author:08x}");
            let name = disk.get::<Tokens>(&author)?.map_or_else(lost, |token| token.name);
            self.0.insert(author, name.into());
        }
        Ok(self.0.get(&author).cloned())
    }
}

/// The transfers that pass `is_wanted`, lowest position first.
fn sorted(transfers: &mut [Transfer], is_wanted: impl Fn(&Transfer) -> bool) -> Vec<&mut Transfer> {
    let mut sorted: Vec<_> = transfers.iter_mut().filter(|transfer| is_wanted(transfer)).collect();
    sorted.sort_by_key(|transfer| transfer.position);
    sorted
}

impl Placement {
    pub(super) fn path(&self) -> Option<Path> {
        (self.count > 0).then(|| Path::of(self.index.into(), self.count.into()))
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
        let (mut placed, mut authors) = (Placed::default(), Authors::default());
        for transfer in sorted(transfers, |transfer| transfer.status.is_pending()) {
            if let Some(placement) = placed.find(disk, transfer.position)? {
                let PaidRun { sequence_number, committed_at, paid_at, .. } = placed.run;
                let (payer, slot) = (Arc::clone(&transfer.from), placement.slot);
                transfer.reference =
                    placement.path().map(|path| Reference { payer, sequence_number, slot, path });
                (transfer.paid_at, transfer.token) =
                    (paid_at, authors.name(disk, placement.author)?);
                (transfer.status, transfer.sequence_number, transfer.committed_at) =
                    (TransferStatus::Committed, Some(sequence_number), Some(committed_at));
            } else if disk.has::<Cancelled>(&transfer.position)? {
                transfer.status = TransferStatus::Cancelled;
            }
        }
        Ok(())
    }

    /// Gives the outgoing transfers that are not booked the names of the tokens that made them.
    pub fn mark_tokens(
        &self,
        disk: &dyn Disk,
        transfers: &mut [Transfer],
    ) -> Result<(), StoreError> {
        let (unbooked, mut authors) =
            (sorted(transfers, |it| it.reference.is_none()), Authors::default());
        let runs = queries::requests_of(unbooked.iter().map(|transfer| transfer.position), disk)?;
        for (transfer, run) in unbooked.into_iter().zip(runs) {
            transfer.token = authors.name(disk, run.map_or(NO_TOKEN, |run| run.author))?;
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
