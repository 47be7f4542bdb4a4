//! The account's history, as clients read it.

mod search;
mod transfer;

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use search::Search;
pub use transfer::{Direction, Transfer, TransferStatus};

use crate::evidence::receipt::Receipt;
use crate::evidence::succession::ChosenRoster;
use crate::values::genesis::Genesis;
pub use crate::values::ids::{Cursor, InvalidId, TransferId};
use crate::values::ids::{Whereabouts, note_id};
use crate::values::member::MemberId;
use crate::vocabulary::store::queries::payments_to;
use crate::vocabulary::store::records::{
    Credit, IncomingPayment, OutgoingPayment, PaidUpdate, Position,
};
use crate::vocabulary::store::tables::{
    Cancelled, Credits, HeldNotes, Incoming, NoteIds, Outgoing, OwnAccount, OwnLife, PaidAt,
    PaidUpdates,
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
    /// It was not made.
    Cancelled,
    /// Its sender withheld its details.
    NoDetails,
}

/// Turns one member's stored payments into transfers.
pub struct History {
    genesis: Genesis,
    me: MemberId,
    members: RwLock<Members>,
}

struct Members {
    roster: Arc<ChosenRoster>,
    names: Vec<Arc<str>>,
}

impl Members {
    fn new(roster: Arc<ChosenRoster>) -> Self {
        Self { names: roster.seats.iter().map(|seat| seat.name.as_str().into()).collect(), roster }
    }
}

fn update_paying(disk: &dyn Disk, position: Position) -> Result<Option<PaidUpdate>, StoreError> {
    Ok(disk
        .range::<PaidUpdates>(position..Position::MAX, Order::Ascending, 1)?
        .pop()
        .map(|(_, update)| update))
}

impl History {
    /// The history of member `me`.
    pub fn new(genesis: Genesis, me: MemberId, roster: Arc<ChosenRoster>) -> Self {
        Self { genesis, me, members: RwLock::new(Members::new(roster)) }
    }

    /// Goes by a later roster from now on.
    pub fn set_roster(&self, roster: Arc<ChosenRoster>) {
        *self.members.write().unwrap_or_else(PoisonError::into_inner) = Members::new(roster);
    }

    /// The roster that it goes by.
    pub fn roster(&self) -> Arc<ChosenRoster> {
        Arc::clone(&self.members.read().unwrap_or_else(PoisonError::into_inner).roster)
    }

    /// A member's name.
    pub fn name(&self, member: MemberId) -> Arc<str> {
        let members = self.members.read().unwrap_or_else(PoisonError::into_inner);
        members
            .names
            .get(member.index())
            .cloned()
            .unwrap_or_else(|| format!("#{}", member.0).into())
    }

    /// An outgoing payment as it stands before any update takes it.
    pub fn queued(
        &self,
        position: Position,
        OutgoingPayment { receiver, payment, created_at }: OutgoingPayment,
    ) -> Transfer {
        Transfer {
            id: TransferId::new(&self.genesis.network_id(), position, &payment),
            position,
            direction: Direction::Out,
            from: self.name(self.me),
            to: self.name(receiver),
            amount: payment.amount,
            memo: payment.memo,
            status: TransferStatus::Queued,
            sequence_number: None,
            created_at,
            committed_at: None,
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
            let (origin, network) = (credit.note.note.origin, &self.genesis.network_id());
            let note = disk
                .has::<PaidAt>(&credit.positions.start)?
                .then(|| note_id(network, credit.note.certificate.note));
            transfers.extend(rows.iter().map(|(position, IncomingPayment { payment, .. })| {
                Transfer {
                    id: match note {
                        Some(note) => TransferId::in_note(
                            network,
                            note,
                            position - credit.positions.start,
                            payment,
                        ),
                        None => TransferId::new(network, *position, payment),
                    },
                    position: *position,
                    direction: Direction::In,
                    from: self.name(origin.account.into()),
                    to: self.name(self.me),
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
        transfers.sort_by_key(|transfer| std::cmp::Reverse(transfer.position));
        transfers.truncate(limit);
        Ok(transfers)
    }

    /// The transfer with this id.
    pub fn transfer(
        &self,
        disk: &dyn Disk,
        id: TransferId,
    ) -> Result<Option<Transfer>, StoreError> {
        let mut places = Vec::new();
        match id.whereabouts() {
            Whereabouts::At(position) => places.push(position),
            Whereabouts::InNote { note, index } => {
                let account = disk.require::<OwnAccount>(&())?;
                for epoch in account.oldest_epoch..=account.header().state.epoch {
                    let notes = disk.range::<NoteIds>(
                        (epoch, (note, 0))..(epoch, (note + 1, 0)),
                        Order::Ascending,
                        MAX_PAGE,
                    )?;
                    places.extend(notes.into_iter().map(|((_, (_, first)), ())| first + index));
                }
            }
        }
        for position in places {
            let found = self.newest(disk, None, position..position + 1, 2)?;
            if let Some(transfer) = found.into_iter().find(|transfer| transfer.id == id) {
                return Ok(Some(transfer));
            }
        }
        Ok(None)
    }

    /// One page of a listing.
    pub fn page(&self, disk: &dyn Disk, query: &Query) -> Result<Page, StoreError> {
        let limit = query.limit.clamp(1, MAX_PAGE);
        let search = query.search.as_deref().map(Search::new);
        let chunk = 1 + if search.is_some() { MAX_PAGE } else { limit };
        // The two sides are read in turn. Without this end, the second could show a later transfer
        // than one that the first has missed.
        let end = disk.require::<OwnAccount>(&())?.next_position;
        // A cursor from before a recovery starts again, which repeats transfers and misses none.
        let incarnation = disk.get::<OwnLife>(&())?.map_or(0, |life| life.incarnation);
        let cursor = query.cursor.filter(|cursor| cursor.incarnation == incarnation);
        let (mut transfers, mut before) =
            (Vec::new(), cursor.map_or(end, |cursor| cursor.before.min(end)));
        for _ in 0..MAX_SEARCHED / MAX_PAGE {
            let rows = self.newest(disk, query.direction, 0..before, chunk)?;
            let is_last = rows.len() < chunk;
            for transfer in rows {
                let position = transfer.position;
                if search.as_ref().is_none_or(|it| it.finds(&transfer, self.genesis.asset())) {
                    if transfers.len() == limit {
                        return Ok(Page {
                            transfers,
                            next_cursor: Some(Cursor { before, incarnation }),
                        });
                    }
                    transfers.push(transfer);
                }
                before = position;
            }
            if is_last {
                return Ok(Page { transfers, next_cursor: None });
            }
        }
        Ok(Page { transfers, next_cursor: Some(Cursor { before, incarnation }) })
    }

    /// The proof of one payment, for a third party.
    pub fn receipt(
        &self,
        disk: &dyn Disk,
        id: TransferId,
    ) -> Result<Result<Receipt, NoReceipt>, StoreError> {
        let Some(transfer) = self.transfer(disk, id)? else { return Ok(Err(NoReceipt::NotFound)) };
        let position = transfer.position;
        let (note, payments) = match transfer.direction {
            Direction::Out if transfer.status == TransferStatus::Cancelled => {
                return Ok(Err(NoReceipt::Cancelled));
            }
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
        Receipt::new(&self.genesis, &self.roster(), &note, &payments, index)
            .map(Ok)
            .ok_or_else(Credits::damaged)
    }
}
