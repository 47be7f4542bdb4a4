//! The account's money: its certified state, its queue, its held notes and its books.

mod books;
mod epochs;
mod loose_ends;
mod notes;
mod purse;
mod restoring;
mod sweep;

use std::sync::Arc;

use books::Ledger;
pub use purse::Purse;
pub use sweep::Sweep;

use crate::evidence::header::{CheckedCertificate, Header};
use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::parcel::Delivery;
use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::values::time::Timestamp;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{LooseEnds, News};
use crate::vocabulary::store::records::{
    Account, BookingKey, Cancellation, Credit, OutgoingPayment, PaidUpdate, PendingUpdate,
    Position, Tally,
};
use crate::vocabulary::store::tables::{
    Cancelled, Dismissed, HeldNotes, Outgoing, OwnAccount, PaidAt, PaidUpdates, Sweeping,
};
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables, queries};

/// Outgoing payments with their positions, in order.
pub type Queue = Vec<(Position, OutgoingPayment)>;

/// One of this account's updates that a quorum has certified.
pub struct CertifiedUpdate {
    pub update: PendingUpdate,
    /// One certificate for each outgoing slot.
    pub certificates: Vec<CheckedCertificate>,
    /// The time that its receivers are told.
    pub paid_at: Option<Timestamp>,
    /// Whether the old epoch was fenced when the update was planned.
    pub was_fenced: bool,
}

/// The only writer of the account's record.
///
/// Invariants, outside a recovery:
/// - The record's tallies count exactly the unpaid rows of `Outgoing` and the rows of `HeldNotes`.
/// - The committed balance and the held notes add up to less than 2^64, and to at least the queue.
/// - A payment or note is booked in the batch that commits or credits it.
/// - A sweep covers only notes that are held.
pub struct Wallet {
    member: Arc<Participant>,
    account: Account,
    sweep: Option<Sweep>,
    ledger: Ledger,
    loose_ends: Arc<LooseEnds>,
}

impl Wallet {
    pub fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        let account = disk.require::<OwnAccount>(&())?;
        Ok(Self {
            sweep: Sweep::load(&account, disk)?,
            ledger: Ledger::load(disk)?,
            loose_ends: Arc::new(loose_ends::list(&member.network, disk)?),
            account,
            member,
        })
    }

    /// Stores the account's record. The other methods write only their own rows, so a step that
    /// changes the wallet must end with this.
    pub fn write(&self, batch: &mut Batch) {
        debug_assert!(self.account.first_unpaid <= self.account.next_position);
        debug_assert!(self.sweep.is_none() || self.account.sweeping);
        debug_assert!(self.sweep.is_none_or(|it| it.left().count <= self.account.held.count));
        batch.put::<OwnAccount>(&(), &self.account);
        self.sweep.inspect(|sweep| sweep.write(batch));
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    /// The header of the last committed update.
    pub fn header(&self) -> &Header {
        self.account.header()
    }

    pub fn epoch(&self) -> u32 {
        self.header().state.epoch
    }

    pub fn sweep(&self) -> Option<Sweep> {
        self.sweep
    }

    pub fn loose_ends(&self) -> Arc<LooseEnds> {
        Arc::clone(&self.loose_ends)
    }

    pub fn last_booking(&self) -> BookingKey {
        self.ledger.last_booking()
    }

    /// Saturates: during a recovery, queued payments can exceed the holdings.
    pub fn spendable(&self) -> Amount {
        Amount::from_units(self.holdings().units().saturating_sub(self.account.queue.units))
    }

    /// The committed balance and the held notes. Saturates: a recovery counts some notes twice for a
    /// while.
    fn holdings(&self) -> Amount {
        Amount::from_units(
            self.account.secrets.balance.units.saturating_add(self.account.held.units),
        )
    }

    /// Adds a payment to the end of the queue, and reserves its funds.
    pub fn enqueue(&mut self, record: &OutgoingPayment, step: &mut Step<'_>) -> Position {
        let position = self.account.next_position;
        step.batch.put::<Outgoing>(&position, record);
        self.account.queue.add(record.payment.amount);
        self.account.next_position += 1;
        position
    }

    /// Up to `limit` queued payments, from the position `first` on, that can share an update.
    pub fn front_of_queue(
        &self,
        first: Position,
        limit: usize,
        disk: &dyn Disk,
    ) -> Result<Queue, StoreError> {
        let Account { epoch_start, next_position, .. } = self.account;
        let mut queue = queries::outgoing(disk, first..next_position, limit)?;
        // No note mixes two epochs' history: dropping the older would break the newer's receipts.
        if queue.first().is_some_and(|&(position, _)| position < epoch_start) {
            queue.retain(|&(position, _)| position < epoch_start);
        }
        Ok(queue)
    }

    /// Cancels the payments at the front of the queue that could only burn their money, and says
    /// whether there were any.
    pub fn cancel_unpayable(
        &mut self,
        front: &mut Queue,
        can_be_paid: impl Fn(MemberId) -> bool,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let unpayable: Vec<_> =
            front.extract_if(.., |(_, row)| !can_be_paid(row.receiver)).collect();
        let Some(&(last, _)) = unpayable.last() else { return Ok(false) };
        for (position, row) in unpayable {
            step.batch.put::<Cancelled>(&position, &Cancellation::ReceiverRemoved);
            self.account.queue.remove(Tally { count: 1, units: row.payment.amount.units() });
            step.promise(News::Cancelled(position));
        }
        self.account.first_unpaid = front.first().map_or(last + 1, |&(position, _)| position);
        self.list_loose_ends(step)?;
        Ok(true)
    }

    /// Stops listing the loose ends before the position `end`.
    pub fn dismiss(&mut self, end: Position, step: &mut Step<'_>) -> Stepped {
        let end = step.get::<Dismissed>(&())?.unwrap_or(0).max(end);
        step.batch.put::<Dismissed>(&(), &end);
        self.list_loose_ends(step)
    }

    pub fn list_loose_ends(&mut self, disk: &dyn Disk) -> Stepped {
        self.loose_ends = Arc::new(loose_ends::list(&self.member.network, disk)?);
        Ok(())
    }

    /// Begins a sweep of every note that is held now, in place of any sweep under way.
    pub fn start_sweep(&mut self) {
        self.sweep = Sweep::new(self.account.next_position, self.account.held);
        self.account.sweeping = self.sweep.is_some();
    }

    /// Begins a sweep if the queue needs more than the committed balance. To redeem only as many notes
    /// as the payments need would show their amount to whoever paid those notes.
    pub fn sweep_if_short(&mut self) {
        let coming = self.sweep.map_or(0, |sweep| sweep.left().units);
        if self.account.queue.units > self.account.secrets.balance.units + coming {
            self.start_sweep();
        }
    }

    fn advance_sweep(&mut self, redeemed: &[Credit], batch: &mut Batch) {
        self.sweep = self.sweep.and_then(|sweep| sweep.after(redeemed));
        if self.sweep.is_none() && std::mem::take(&mut self.account.sweeping) {
            batch.delete::<Sweeping>(&());
        }
    }

    /// Moves the account to the state after `certified`, and enters its payments in the history.
    pub fn commit(&mut self, certified: CertifiedUpdate, step: &mut Step<'_>) -> Stepped {
        let CertifiedUpdate { update, certificates, paid_at, was_fenced } = certified;
        let PendingUpdate { proposal, secrets, positions, paid, notes, redeemed, .. } = update;
        let sequence_number = proposal.outline.header.sequence_number;
        debug_assert_eq!(sequence_number, self.header().sequence_number + 1);

        self.apply_move(&proposal, was_fenced, step);
        self.account.certificate = certificates[0].clone();
        self.account.secrets = secrets;
        self.account.queue.remove(paid);
        self.account.first_unpaid =
            if self.account.queue.count == 0 { self.account.next_position } else { positions.end };
        for credit in &redeemed {
            step.batch.delete::<HeldNotes>(&credit.held_key());
            self.account.held.remove(Tally { count: 1, units: credit.note.note.amount.units() });
        }
        self.advance_sweep(&redeemed, step.batch);

        let rows = queries::outgoing(step, positions.clone(), usize::MAX)?;
        step.promise(News::Committed {
            oldest_payment: rows.first().map(|(_, row)| row.created_at),
        });
        redeemed.into_iter().for_each(|credit| step.promise(News::Redeemed(credit.positions)));
        if paid.count == 0 {
            return Ok(());
        }
        let certify = |note: Note| CertifiedNote {
            certificate: certificates[usize::from(note.origin.slot)].clone(),
            note,
        };
        let notes = notes.into_iter().map(certify).collect();
        let update =
            PaidUpdate { positions, sequence_number, committed_at: step.clock.wall, notes };
        self.record_payments(update, rows, paid_at, step)
    }

    /// A payment to oneself is credited here, since nobody reads their own parcel.
    fn record_payments(
        &mut self,
        update: PaidUpdate,
        rows: Queue,
        paid_at: Option<Timestamp>,
        step: &mut Step<'_>,
    ) -> Stepped {
        step.batch.put::<PaidUpdates>(&(update.positions.end - 1), &update);
        paid_at.inspect(|time| step.batch.put::<PaidAt>(&(update.positions.end - 1), time));
        self.ledger.book_now(&self.account, step, |keeper| keeper.book_update(&update, &rows))?;
        let requests = rows.chunk_by(|a, b| a.1.created_at == b.1.created_at);
        let waits = requests.map(|run| (run[0].1.created_at, run.len() as u64));
        step.promise(News::Waited(waits.collect()));

        let me = self.member.id;
        if let Some(note) =
            update.notes.into_iter().find(|own| own.note.receiver.account == me.account())
        {
            let own = rows.into_iter().filter(|(_, row)| row.receiver == me);
            let payments = Some(own.map(|(_, row)| row.payment).collect());
            self.credit(Delivery { note, payments, paid_at }, step);
        }
        Ok(())
    }

    /// Mends the dates that a clock which was ahead has left in the ledger, and says whether any changed.
    pub fn follow_clock(&mut self, step: &mut Step<'_>) -> Result<bool, StoreError> {
        self.ledger.follow_clock(step)
    }
}
