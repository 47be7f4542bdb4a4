//! Whether an update has work, and which notes and payments it takes. Planning changes nothing.

use std::ops::Range;

use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_crypto::commitment::{Address, NoteOpening};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::IdentityKey;

use super::backups::Backups;
use super::correspondents::Correspondents;
use super::mode::Mode;
use super::shapes::{self, Need};
use super::wallet::{Purse, Queue, Sweep, Wallet};
use super::{legacy, rotation};
use crate::evidence::capsule::{CapsuleKey, PaidEntry};
use crate::evidence::header::{Certificate, CheckedCertificate};
use crate::evidence::parcel::MAX_CELLS;
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::values::payment::Payment;
use crate::values::roster::{Roster, Rules};
use crate::values::time::Timestamp;
use crate::vocabulary::input::accumulator;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::UpdateSummary;
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::{
    AccountSecrets, Chain, Credit, NO_TOKEN, OutgoingPayment, PendingUpdate, Position, Rotation,
    Tally,
};
use crate::vocabulary::store::{StoreError, queries};

/// The pool of every parcel in `cover` mode, and so the most payments on one beat.
const COVER_CELLS: usize = 256;

/// The state that an update starts from.
pub struct Basis {
    /// For an update that is planned ahead, only its header is right yet.
    pub previous: Certificate,
    pub secrets: AccountSecrets,
    pub first_unpaid: Position,
    pub sweep: Option<Sweep>,
}

/// An update, before any slow work.
pub struct Plan {
    pub basis: Basis,
    pub genesis_certificate: CheckedCertificate,
    pub next_position: Position,
    pub epoch_start: Position,
    pub shape: Shape,
    pub form: ProofForm,
    pub cells: usize,
    pub intent: Intent,
    pub incoming_epoch: u32,
    pub redeemed: Vec<Credit>,
    /// The notes in `redeemed`, and then padding.
    pub incoming: Vec<NoteOpening>,
    pub payees: Vec<Payee>,
    pub positions: Range<Position>,
    pub paid: Tally,
    pub envelope: Envelope,
    /// Whether the old epoch was fenced at the planning.
    pub was_fenced: bool,
    /// A wider shape that is worth preparing for later updates.
    pub wanted: Option<(Shape, ProofForm)>,
}

/// Which rules an update is built under.
pub enum Envelope {
    Sealed(Sealer),
    Legacy,
}

/// What it takes to seal an update.
pub struct Sealer {
    pub capsule_key: CapsuleKey,
    pub recovery_key: IdentityKey,
    pub paid_at: Timestamp,
    /// How many seats the roster has.
    pub accounts: u16,
}

/// The move that an update will make.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    Stay,
    Rotate,
    Close,
    Restart,
}

/// All of an update's payments to one member.
pub struct Payee {
    pub address: Address,
    pub key: EncryptionKey,
    pub payments: Vec<Payment>,
    /// The capsule's entry for each payment. Its slot is not known yet.
    pub entries: Vec<PaidEntry>,
}

impl Plan {
    pub fn summary(&self) -> UpdateSummary {
        UpdateSummary {
            sequence_number: self.basis.previous.header.sequence_number + 1,
            shape: self.shape,
            positions: self.positions.clone(),
            payments: self.paid.count as usize,
            notes_out: self.payees.len(),
            notes_in: self.redeemed.len(),
        }
    }

    /// The question for the Accumulator. `unsynced` holds the changes that may not be on disk yet.
    pub fn witnesses(&self, unsynced: Option<SetChanges>) -> accumulator::Input {
        let key = &self.basis.secrets.nullifier_key;
        let nullifiers = self.incoming.iter().map(|note| key.nullifier(note.commit())).collect();
        accumulator::Input { epoch: self.incoming_epoch, nullifiers, unsynced }
    }
}

/// What the machine requires of the next update, whatever work the account has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Demand {
    /// An update is made only if it has work.
    Nothing,
    /// An update must be made.
    AnyUpdate,
    /// An update must give up the open epochs, and start a new one.
    Restart,
}

/// The most payments in one update.
pub fn most_payments(mode: Mode, roster: &Roster) -> usize {
    match (mode.beat(), roster.rules()) {
        (Some(_), _) => COVER_CELLS,
        (None, Rules::Sealed) => MAX_CELLS,
        (None, Rules::Legacy) => legacy::MAX_PAYMENTS,
    }
}

/// All that a plan follows from.
pub struct Planner<'a> {
    pub member: &'a Participant,
    pub roster: &'a Roster,
    pub mode: Mode,
    pub wallet: &'a Wallet,
    pub peers: &'a Correspondents,
    pub backups: &'a Backups,
    pub demand: Demand,
}

impl Planner<'_> {
    pub fn has_work(&self) -> bool {
        let has_work = self.mode.beat().is_some()
            || self.wallet.account().queue.count > 0
            || self.redeems_everything(self.wallet.sweep())
            || self.must_rotate()
            || self.is_old_epoch_fenced()
            || self.demand != Demand::Nothing
            || legacy::owes_an_update(self.roster, self.member.id, self.backups.secrets());
        has_work && self.roster.is_member(self.member.id)
    }

    /// Plans the update after the committed one. `queue` is the front of the wallet's.
    pub fn next(&self, queue: Queue, step: &Step<'_>) -> Result<Box<Plan>, StoreError> {
        let account = self.wallet.account();
        let basis = Basis {
            previous: (*account.certificate).clone(),
            secrets: account.secrets.clone(),
            first_unpaid: account.first_unpaid,
            sweep: self.wallet.sweep(),
        };
        let (purse, intent) = self.choose_epoch(step)?;
        self.plan(basis, queue, purse, intent, step)
    }

    /// Whether the update after the pending `last` is an ordinary one that is full already, in a sweep
    /// or behind a long queue. To plan any other ahead would split payments that could share an update.
    pub fn is_full_after(&self, last: &PendingUpdate) -> bool {
        let is_ordinary = self.mode.beat().is_none()
            && matches!(self.wallet.account().rotation, Rotation::Settled)
            && !self.must_rotate()
            && last.proposal.outline.header.state.epoch == self.wallet.epoch()
            && self.roster.is_member(self.member.id);
        if !is_ordinary {
            return false;
        }
        let (sweep, mut queue) = (self.sweep_after(last), self.wallet.account().queue);
        queue.remove(last.paid);
        // A queue that is short of funds begins a sweep, which only an ordinary plan does.
        let funds = last.secrets.balance.units + sweep.map_or(0, |sweep| sweep.left().units);
        (sweep.is_some() || queue.count >= most_payments(self.mode, self.roster) as u64)
            && (self.mode == Mode::Immediate || queue.units <= funds)
    }

    /// Plans the update after the pending `last`, unless one of its payments would be cancelled.
    pub fn after(
        &self,
        last: &PendingUpdate,
        step: &Step<'_>,
    ) -> Result<Option<Box<Plan>>, StoreError> {
        let header = last.proposal.outline.header;
        let basis = Basis {
            previous: Certificate { header, ..(*self.wallet.account().certificate).clone() },
            secrets: last.secrets.clone(),
            first_unpaid: last.positions.end,
            sweep: self.sweep_after(last),
        };
        let limit = most_payments(self.mode, self.roster);
        let queue = self.wallet.front_of_queue(basis.first_unpaid, limit, step)?;
        if queue.iter().any(|(_, payment)| self.address_of(payment.receiver).is_none()) {
            return Ok(None);
        }
        let end = self.redeemable_end(basis.sweep);
        let purse = Purse::load(self.wallet.epoch(), end, &last.redeemed, step)?;
        self.plan(basis, queue, purse, Intent::Stay, step).map(Some)
    }

    fn sweep_after(&self, last: &PendingUpdate) -> Option<Sweep> {
        self.wallet.sweep()?.after(&last.redeemed)
    }

    fn address_of(&self, receiver: MemberId) -> Option<(Address, EncryptionKey)> {
        self.peers.address_of(receiver, self.wallet.header(), self.roster)
    }

    fn is_old_epoch_fenced(&self) -> bool {
        rotation::is_fenced(self.wallet, self.peers, self.roster)
    }

    /// Whether the next update that can must start an epoch.
    fn must_rotate(&self) -> bool {
        match self.wallet.account().rotation {
            Rotation::Requested => true,
            Rotation::Settled => self.backups.is_revoking(),
            Rotation::Closing(_) => false,
        }
    }

    fn redeems_everything(&self, sweep: Option<Sweep>) -> bool {
        sweep.is_some() || (self.mode == Mode::Immediate && self.wallet.account().held.count > 0)
    }

    /// An update may redeem the notes that were credited before this position.
    fn redeemable_end(&self, sweep: Option<Sweep>) -> Position {
        sweep.filter(|_| self.mode == Mode::Lazy).map_or(Position::MAX, Sweep::end)
    }

    /// The notes to redeem, which all belong to one epoch, and the move.
    fn choose_epoch(&self, step: &Step<'_>) -> Result<(Purse, Intent), StoreError> {
        if self.demand == Demand::Restart {
            return Ok((
                Purse { epoch: self.wallet.epoch() + 1, notes: Vec::new() },
                Intent::Restart,
            ));
        }
        let end = self.redeemable_end(self.wallet.sweep());
        let current = Purse::load(self.wallet.epoch(), end, &[], step)?;
        let Rotation::Closing(closing) = &self.wallet.account().rotation else {
            return Ok((current, if self.must_rotate() { Intent::Rotate } else { Intent::Stay }));
        };
        let is_fenced = self.is_old_epoch_fenced();
        let old_end = if is_fenced { Position::MAX } else { end };
        let old = Purse::load(self.wallet.epoch() - 1, old_end, &[], step)?;
        if is_fenced && old.notes.is_empty() && closing.drained_once {
            return Ok((current, Intent::Close));
        }
        // The choice is public, and a peer can fill either epoch with dust. So when both may have
        // work they take turns, whatever they hold. Once fenced, one update uses the old epoch even
        // if it is empty, so that its choice says nothing.
        let is_covered = self.mode.beat().is_some();
        let needs_notes = is_covered || self.redeems_everything(self.wallet.sweep());
        let old_has_work = is_fenced || is_covered || (needs_notes && !old.notes.is_empty());
        let is_old_turn = self.wallet.header().sequence_number.is_multiple_of(2);
        let uses_old = old_has_work && (is_old_turn || !needs_notes);
        Ok((if uses_old { old } else { current }, Intent::Stay))
    }

    /// The shape that the update's notes call for, if it is made in order to redeem.
    fn shape_for_notes(&self, purse: &Purse, sweep: Option<Sweep>) -> Option<Shape> {
        let everything = Shape::holding(purse.notes.len());
        let drains = purse.epoch < self.wallet.epoch() && self.is_old_epoch_fenced();
        match self.wallet.closing().filter(|_| drains) {
            Some(closing) if closing.drained_once => Some(everything),
            Some(_) => Some(Shape::holding(self.roster.term.voters.len() - 1)),
            None => self.redeems_everything(sweep).then_some(everything),
        }
    }

    fn plan(
        &self,
        basis: Basis,
        queue: Queue,
        mut purse: Purse,
        intent: Intent,
        step: &Step<'_>,
    ) -> Result<Box<Plan>, StoreError> {
        let need = Need {
            payments: queue.len(),
            for_notes: self.shape_for_notes(&purse, basis.sweep),
            left_to_sweep: basis.sweep.map_or(0, |sweep| sweep.left().count),
        };
        let shapes::Choice { shape, form, wanted } =
            shapes::choose(need, self.mode, self.roster, self.member);
        let (header, incoming_slots) = (basis.previous.header, form.incoming_slots(shape));
        purse.notes.truncate(incoming_slots);
        let funds = basis.secrets.balance.units + purse.worth();

        let (payees, positions, paid) =
            self.take_payments(basis.first_unpaid, queue, shape, funds, step)?;
        let mut incoming: Vec<_> = purse
            .notes
            .iter()
            .map(|credit| credit.note.note.opening(&self.member.network))
            .collect();
        let key = self.capsule_key(&self.backups.secrets().chain, &basis);
        let receiver = Address { account: header.account, epoch: purse.epoch };
        let padding = (incoming.len()..incoming_slots).map(|slot| NoteOpening {
            receiver,
            units: 0,
            origin: header.origin(0),
            salt: key.padding(&self.member.network, slot),
        });
        incoming.extend(padding);
        let account = self.wallet.account();
        Ok(Box::new(Plan {
            envelope: self.envelope(&basis, intent, step.clock.wall),
            was_fenced: self.is_old_epoch_fenced(),
            wanted,
            basis,
            genesis_certificate: account.genesis_certificate.clone(),
            next_position: account.next_position,
            epoch_start: account.epoch_start,
            shape,
            form,
            cells: if self.mode.beat().is_some() {
                COVER_CELLS
            } else {
                (paid.count as usize).next_power_of_two()
            },
            intent,
            incoming_epoch: purse.epoch,
            redeemed: purse.notes,
            incoming,
            payees,
            positions,
            paid,
        }))
    }

    /// The key of `chain` for the update after `basis`.
    fn capsule_key(&self, chain: &Chain, basis: &Basis) -> CapsuleKey {
        let mut key = chain.link.clone();
        key.advance_to(&self.member.network, basis.previous.header.sequence_number + 1);
        key
    }

    fn envelope(&self, basis: &Basis, intent: Intent, now: Timestamp) -> Envelope {
        if self.roster.rules() == Rules::Legacy {
            return Envelope::Legacy;
        }
        // Revoking takes a new epoch, or an older backup could still read what comes in.
        let secrets = self.backups.secrets();
        let revokes = secrets.is_revoking && matches!(intent, Intent::Rotate | Intent::Restart);
        let chain = secrets.next.as_ref().filter(|_| revokes).unwrap_or(&secrets.chain);
        Envelope::Sealed(Sealer {
            capsule_key: self.capsule_key(chain, basis),
            recovery_key: self.member.crypto.public_key(&chain.recovery),
            paid_at: now,
            accounts: self.roster.seats.len() as u16,
        })
    }

    /// Takes payments from the front of the queue while the slots and the funds last.
    fn take_payments(
        &self,
        first: Position,
        queue: Queue,
        shape: Shape,
        funds: u64,
        step: &Step<'_>,
    ) -> Result<(Vec<Payee>, Range<Position>, Tally), StoreError> {
        let (mut payees, mut paid) = (Vec::<Payee>::new(), Tally::default());
        let mut positions = first..first;
        let requests = queries::requests_of(queue.iter().map(|&(position, _)| position), step)?;
        for ((position, OutgoingPayment { receiver, payment, created_at }), run) in
            queue.into_iter().zip(requests)
        {
            let slot = payees
                .iter()
                .position(|payee| payee.address.account == receiver.account())
                .unwrap_or(payees.len());
            if slot == shape.slots() || paid.units + payment.amount.units() > funds {
                break;
            }
            if slot == payees.len() {
                let Some((address, key)) = self.address_of(receiver) else { break };
                payees.push(Payee { address, key, payments: Vec::new(), entries: Vec::new() });
            }
            paid.add(payment.amount);
            payees[slot].payments.push(payment);
            let (request, author) =
                run.map_or((None, NO_TOKEN), |run| (run.part_at(position), run.author));
            payees[slot].entries.push(PaidEntry { position, created_at, slot: 0, request, author });
            positions.end = position + 1;
        }
        Ok((payees, positions, paid))
    }
}
