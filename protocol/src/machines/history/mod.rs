//! The account's history, as clients read it. It takes no inputs and writes nothing: each method
//! reads the Prover's tables.

mod cursor;
mod error;
mod ledger;
mod listing;
mod outgoing;
mod search;
mod statement;
mod transfer;

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

pub use cursor::LedgerCursor;
pub use error::LedgerError;
pub use ledger::{LedgerEntry, LedgerPage};
pub use listing::{Page, Query};
pub use statement::{Notice, Statement, StatementCursor};
pub use transfer::{Direction, Transfer, TransferStatus};

use crate::evidence::attestation::{Attestation, Challenge};
use crate::evidence::receipt::Receipt;
use crate::evidence::succession::ChosenRoster;
use crate::values::amount::Amount;
use crate::values::genesis::Genesis;
pub use crate::values::ids::{Cursor, InvalidId, TransferId};
use crate::values::ids::{Whereabouts, note_id};
use crate::values::member::MemberId;
use crate::values::reference::{Path, Reference};
use crate::vocabulary::store::queries::payments_to;
use crate::vocabulary::store::records::{Credit, IncomingPayment, PaidUpdate, Position};
use crate::vocabulary::store::tables::{
    Credits, HeldNotes, Incoming, NoteIds, Outgoing, OwnAccount, PaidAt, PaidUpdates, Rosters,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Table, Tables};

/// The longest page.
pub const MAX_PAGE: usize = 1000;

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

    /// Takes names and keys from this later roster from now on.
    pub fn set_roster(&self, roster: Arc<ChosenRoster>) {
        *self.members.write().unwrap_or_else(PoisonError::into_inner) = Members::new(roster);
    }

    /// The latest roster that it was given.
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
        self.mark_tokens(disk, &mut transfers)?;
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
            let paid_at = disk.get::<PaidAt>(&credit.positions.start)?;
            let note = paid_at.map(|_| note_id(network, credit.note.certificate.note));
            let count = (credit.positions.end - credit.positions.start) as u32;
            let (from, to) = (self.name(origin.account.into()), self.name(self.me));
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
                    reference: Some(Reference {
                        payer: Arc::clone(&from),
                        sequence_number: origin.sequence_number,
                        slot: origin.slot,
                        path: Path::of((position - credit.positions.start) as u32, count),
                    }),
                    from: Arc::clone(&from),
                    to: Arc::clone(&to),
                    paid_at,
                    token: None,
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

    /// A proof that the certified balance is `at_least`, or else that balance.
    pub fn attest(
        &self,
        disk: &dyn Disk,
        at_least: Amount,
        challenge: Challenge,
    ) -> Result<Result<Attestation, Amount>, StoreError> {
        let account = disk.require::<OwnAccount>(&())?;
        let secrets = (&account.secrets.nullifier_key, &account.secrets.balance);
        if secrets.1.units < at_least.units() {
            return Ok(Err(Amount::from_units(secrets.1.units)));
        }
        let network = (&self.genesis, &*self.roster());
        Attestation::new(network, &account.certificate, secrets, at_least, challenge)
            .map(Ok)
            .ok_or_else(Rosters::damaged)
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
