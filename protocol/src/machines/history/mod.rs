//! The account's history, as clients read it.

mod ids;
mod search;
mod transfer;

use std::ops::Range;
use std::sync::Arc;

pub use ids::{Cursor, InvalidId, TransferId};
use search::Search;
pub use transfer::{Direction, Transfer, TransferStatus};

use crate::evidence::receipt::Receipt;
use crate::values::genesis::Genesis;
use crate::values::member::MemberId;
use crate::vocabulary::store::queries::payments_to;
use crate::vocabulary::store::records::{
    Credit, IncomingPayment, OutgoingPayment, PaidUpdate, Position,
};
use crate::vocabulary::store::tables::{
    Credits, HeldNotes, Incoming, Outgoing, OwnAccount, PaidUpdates,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Table, Tables};

/// The longest page.
pub const MAX_PAGE: usize = 1000;
/// The most rows that one page of a search reads.
const MAX_SEARCHED: usize = 20_000;

/// Which transfers to list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// One direction, or both.
    pub direction: Option<Direction>,
    /// The most to return, from 1 to 1,000.
    pub limit: usize,
    /// Where the page before ended.
    pub cursor: Option<Cursor>,
    /// Text to look for in the memo, the other party, the id and the amount, whatever its case,
    /// accents and Unicode form. A search reads a bounded number of rows, so its page can be short
    /// and still have a next cursor.
    pub search: Option<String>,
}

impl Default for Query {
    fn default() -> Self {
        Self { direction: None, limit: 100, cursor: None, search: None }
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

/// Why there is no receipt.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoReceipt {
    /// No transfer has the id.
    NotFound,
    /// It is not committed yet.
    Pending,
    /// Its sender withheld its details.
    NoDetails,
}

/// Turns one member's stored payments into transfers.
pub struct History {
    genesis: Genesis,
    me: MemberId,
    names: Vec<Arc<str>>,
}

fn update_paying(disk: &dyn Disk, position: Position) -> Result<Option<PaidUpdate>, StoreError> {
    Ok(disk
        .range::<PaidUpdates>(position..Position::MAX, Order::Ascending, 1)?
        .pop()
        .map(|(_, update)| update))
}

impl History {
    /// The history of member `me`.
    pub fn new(genesis: Genesis, me: MemberId) -> Self {
        Self { names: genesis.cards().map(|card| card.name().into()).collect(), genesis, me }
    }

    /// A member's name.
    pub fn name(&self, member: MemberId) -> &Arc<str> {
        &self.names[member.index()]
    }

    /// An outgoing payment as it stands before any update takes it.
    pub fn queued(
        &self,
        position: Position,
        OutgoingPayment { receiver, payment, created_at }: OutgoingPayment,
    ) -> Transfer {
        Transfer {
            id: TransferId::new(&self.genesis.network_id(), position, &payment),
            direction: Direction::Out,
            from: Arc::clone(self.name(self.me)),
            to: Arc::clone(self.name(receiver)),
            amount: payment.amount,
            memo: payment.memo,
            status: TransferStatus::Queued,
            sequence_number: None,
            created_at,
            committed_at: None,
            has_details: true,
        }
    }

    /// Marks the outgoing transfers that the disk shows to be committed.
    pub fn mark_committed(
        &self,
        disk: &dyn Disk,
        transfers: &mut [Transfer],
    ) -> Result<(), StoreError> {
        let (mut update, mut unpaid_from) = (None::<PaidUpdate>, Position::MAX);
        for transfer in transfers.iter_mut().filter(|transfer| transfer.status.is_pending()) {
            let position = transfer.id.position();
            if position >= unpaid_from {
                continue;
            }
            if update.as_ref().is_none_or(|update| !update.positions.contains(&position)) {
                update = update_paying(disk, position)?;
            }
            match &update {
                Some(update) => transfer.commit(update.sequence_number, update.committed_at),
                None => unpaid_from = position,
            }
        }
        Ok(())
    }

    /// The first `limit` transfers in one direction within `positions`.
    pub fn range(
        &self,
        disk: &dyn Disk,
        direction: Direction,
        positions: Range<Position>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Transfer>, StoreError> {
        if direction == Direction::In {
            return self.incoming(disk, disk.range::<Incoming>(positions, order, limit)?);
        }
        let rows = disk.range::<Outgoing>(positions, order, limit)?;
        let mut transfers: Vec<_> =
            rows.into_iter().map(|(position, row)| self.queued(position, row)).collect();
        self.mark_committed(disk, &mut transfers)?;
        Ok(transfers)
    }

    fn incoming(
        &self,
        disk: &dyn Disk,
        rows: Vec<(Position, IncomingPayment)>,
    ) -> Result<Vec<Transfer>, StoreError> {
        let mut transfers = Vec::with_capacity(rows.len());
        for rows in rows.chunk_by(|a, b| a.1.credit == b.1.credit) {
            // It is missing only if old history was dropped between the two reads.
            let Some(credit) = disk.get::<Credits>(&rows[0].1.credit)? else { continue };
            let is_held = disk.read(&HeldNotes::key(&credit.held_key()))?.is_some();
            let origin = credit.note.note.origin;
            transfers.extend(rows.iter().map(|(position, IncomingPayment { payment, .. })| {
                Transfer {
                    id: TransferId::new(&self.genesis.network_id(), *position, payment),
                    direction: Direction::In,
                    from: Arc::clone(self.name(origin.account.into())),
                    to: Arc::clone(self.name(self.me)),
                    amount: payment.amount,
                    memo: payment.memo.clone(),
                    status: if is_held {
                        TransferStatus::Received
                    } else {
                        TransferStatus::Redeemed
                    },
                    sequence_number: Some(origin.sequence_number),
                    created_at: credit.created_at,
                    committed_at: Some(credit.created_at),
                    has_details: credit.has_details,
                }
            }));
        }
        Ok(transfers)
    }

    /// The newest `limit` transfers within `positions`.
    fn newest(
        &self,
        disk: &dyn Disk,
        direction: Option<Direction>,
        positions: Range<Position>,
        limit: usize,
    ) -> Result<Vec<Transfer>, StoreError> {
        let mut transfers = Vec::new();
        for side in [Direction::In, Direction::Out]
            .into_iter()
            .filter(|&side| direction.is_none_or(|only| only == side))
        {
            transfers.extend(self.range(
                disk,
                side,
                positions.clone(),
                Order::Descending,
                limit,
            )?);
        }
        transfers.sort_by_key(|transfer| std::cmp::Reverse(transfer.id.position()));
        transfers.truncate(limit);
        Ok(transfers)
    }

    /// The transfer with this id.
    pub fn transfer(
        &self,
        disk: &dyn Disk,
        id: TransferId,
    ) -> Result<Option<Transfer>, StoreError> {
        let found = self.newest(disk, None, id.position()..id.position().saturating_add(1), 1)?;
        Ok(found.into_iter().find(|transfer| transfer.id == id))
    }

    /// One page of a listing.
    pub fn page(&self, disk: &dyn Disk, query: &Query) -> Result<Page, StoreError> {
        let limit = query.limit.clamp(1, MAX_PAGE);
        let search = query.search.as_deref().map(Search::new);
        let chunk = 1 + if search.is_some() { MAX_PAGE } else { limit };
        // The two sides are read in turn. Without this end, the second could show a later transfer
        // than one that the first has missed.
        let end = disk.require::<OwnAccount>(&())?.next_position;
        let (mut transfers, mut before) =
            (Vec::new(), query.cursor.map_or(end, |cursor| cursor.0.min(end)));
        for _ in 0..MAX_SEARCHED / MAX_PAGE {
            let rows = self.newest(disk, query.direction, 0..before, chunk)?;
            let is_last = rows.len() < chunk;
            for transfer in rows {
                let position = transfer.id.position();
                if search.as_ref().is_none_or(|it| it.finds(&transfer, self.genesis.asset())) {
                    if transfers.len() == limit {
                        return Ok(Page { transfers, next_cursor: Some(Cursor(before)) });
                    }
                    transfers.push(transfer);
                }
                before = position;
            }
            if is_last {
                return Ok(Page { transfers, next_cursor: None });
            }
        }
        Ok(Page { transfers, next_cursor: Some(Cursor(before)) })
    }

    /// The proof of one payment, for a third party.
    pub fn receipt(
        &self,
        disk: &dyn Disk,
        id: TransferId,
    ) -> Result<Result<Receipt, NoReceipt>, StoreError> {
        let Some(transfer) = self.transfer(disk, id)? else { return Ok(Err(NoReceipt::NotFound)) };
        let position = id.position();
        let (note, payments) = match transfer.direction {
            Direction::Out => {
                let Some(update) = update_paying(disk, position)? else {
                    return Ok(Err(NoReceipt::Pending));
                };
                let receiver = disk.require::<Outgoing>(&position)?.receiver;
                let note = update
                    .notes
                    .into_iter()
                    .find(|paid| paid.note.receiver.account == receiver.account());
                (
                    note.ok_or_else(PaidUpdates::damaged)?,
                    payments_to(disk, receiver, update.positions)?,
                )
            }
            Direction::In if !transfer.has_details => return Ok(Err(NoReceipt::NoDetails)),
            Direction::In => {
                let Credit { note, positions, .. } =
                    disk.require::<Credits>(&disk.require::<Incoming>(&position)?.credit)?;
                let rows = disk.range::<Incoming>(positions, Order::Ascending, usize::MAX)?;
                (note, rows.into_iter().map(|(position, row)| (position, row.payment)).collect())
            }
        };
        let index = payments.partition_point(|&(other, _)| other < position);
        let payments: Vec<_> = payments.into_iter().map(|(_, payment)| payment).collect();
        Receipt::new(&self.genesis, &note, &payments, index).map(Ok).ok_or_else(Credits::damaged)
    }
}
