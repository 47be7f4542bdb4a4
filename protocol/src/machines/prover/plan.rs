//! When to update, and with which notes and payments.

use std::ops::Range;

use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_crypto::commitment::{Address, NoteOpening};
use qaat_crypto::encryption::EncryptionKey;
use qaat_crypto::identity::IdentityKey;

use super::purse::Purse;
use super::sweep::Sweep;
use super::{Mode, Phase, Prover, keys};
use crate::evidence::capsule::{CapsuleKey, PaidEntry};
use crate::evidence::header::{Certificate, CheckedCertificate};
use crate::evidence::parcel::{MAX_CELLS, MAX_UNSEALED_CELLS};
use crate::values::payment::Payment;
use crate::values::time::Timestamp;
use crate::vocabulary::input::accumulator;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{News, UpdateSummary};
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::{
    Account, AccountSecrets, Chain, Credit, OutgoingPayment, Position, Rotation, Tally,
};
use crate::vocabulary::store::{StoreError, queries};

/// The pool of every parcel in `cover` mode, and so the most payments on one beat.
const COVER_CELLS: usize = 256;

/// The state that an update starts from.
pub(super) struct Basis {
    /// For an update that is planned ahead, only its header is right yet.
    pub(super) previous: Certificate,
    pub(super) secrets: AccountSecrets,
    pub(super) first_unpaid: Position,
    pub(super) sweep: Option<Sweep>,
}

/// An update, before any slow work.
pub(super) struct Plan {
    pub(super) basis: Basis,
    pub(super) genesis_certificate: CheckedCertificate,
    pub(super) next_position: Position,
    pub(super) epoch_start: Position,
    pub(super) shape: Shape,
    pub(super) form: ProofForm,
    pub(super) cells: usize,
    pub(super) intent: Intent,
    pub(super) incoming_epoch: u32,
    pub(super) redeemed: Vec<Credit>,
    /// The notes in `redeemed`, and then padding.
    pub(super) incoming: Vec<NoteOpening>,
    pub(super) payees: Vec<Payee>,
    pub(super) positions: Range<Position>,
    pub(super) paid: Tally,
    /// Missing under the first release's rules.
    pub(super) sealer: Option<Sealer>,
}

/// What it takes to seal an update.
pub(super) struct Sealer {
    pub(super) link: CapsuleKey,
    pub(super) recovery_key: IdentityKey,
    pub(super) paid_at: Timestamp,
    pub(super) accounts: u16,
}

/// The move that an update will make.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Stay,
    Rotate,
    Close,
    Restart,
}

/// All of an update's payments to one member.
pub(super) struct Payee {
    pub(super) address: Address,
    pub(super) key: EncryptionKey,
    pub(super) payments: Vec<Payment>,
    /// The same payments, for the capsule. Their slot is not known yet.
    pub(super) entries: Vec<PaidEntry>,
}

impl Plan {
    pub(super) fn summary(&self) -> UpdateSummary {
        UpdateSummary {
            sequence_number: self.basis.previous.header.sequence_number + 1,
            shape: self.shape,
            positions: self.positions.clone(),
            payments: self.paid.count as usize,
            notes_out: self.payees.len(),
            notes_in: self.redeemed.len(),
        }
    }

    /// `unsynced` holds the changes to the set that may not be on disk yet.
    pub(super) fn witnesses(&self, unsynced: Option<SetChanges>) -> accumulator::Input {
        let key = &self.basis.secrets.nullifier_key;
        let nullifiers = self.incoming.iter().map(|note| key.nullifier(note.commit())).collect();
        accumulator::Input { epoch: self.incoming_epoch, nullifiers, unsynced }
    }
}

impl Prover {
    pub(super) fn start_if_due(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.now();
        let has_gathered = self.gather_until.is_some_and(|count| self.account.queue.count >= count);
        if self.not_before.is_some_and(|time| now < time) && !has_gathered {
            return Ok(());
        }
        // A beat that finds the last update still in flight is skipped, not made up for later.
        let beat = self.not_before.unwrap_or(now);
        self.gather_until = None;
        self.not_before = self
            .mode
            .beat()
            .map(|interval| if beat + interval > now { beat + interval } else { now + interval });
        if !matches!(self.phase, Phase::Idle)
            || self.ahead.is_some()
            || step.is_congested
            || !self.is_informed
            || !self.has_work()
        {
            return Ok(());
        }
        let mut queue = self.front_of_queue(self.account.first_unpaid, step)?;
        self.cancel_unpayable(&mut queue, step)?;
        if !self.has_work() {
            return Ok(());
        }

        (self.planned_at, self.was_sealed) = (now, self.is_old_epoch_sealed());
        self.sweep_if_short();
        let basis = Basis {
            previous: (*self.account.certificate).clone(),
            secrets: self.account.secrets.clone(),
            first_unpaid: self.account.first_unpaid,
            sweep: self.sweep,
        };
        let (purse, intent) = self.choose_epoch(step)?;
        let plan = self.plan(basis, queue, purse, intent, step)?;
        step.emit(plan.witnesses(self.unsynced.clone()));
        // Promised, so that it follows the report of the commit before it.
        step.promise(News::Planned(plan.summary(), now));
        // In cover mode the proposal leaves half a beat later, however long it took to build.
        let send_at = self.mode.beat().map_or(now, |interval| beat + interval / 2);
        self.phase = Phase::Witnessing { plan: Box::new(plan), send_at };
        Ok(())
    }

    fn redeems_everything(&self) -> bool {
        self.sweep.is_some() || (self.mode == Mode::Immediate && self.account.held.count > 0)
    }

    fn has_work(&self) -> bool {
        let has_work = self.mode.beat().is_some()
            || self.account.queue.count > 0
            || self.redeems_everything()
            || self.must_rotate()
            || self.is_old_epoch_sealed()
            || self.recovering.is_some()
            || (self.roster.seals_updates() && self.owes_recovery_key());
        has_work && self.roster.is_member(self.member.id)
    }

    pub(super) fn plan(
        &mut self,
        basis: Basis,
        queue: Vec<(Position, OutgoingPayment)>,
        mut purse: Purse,
        intent: Intent,
        step: &mut Step<'_>,
    ) -> Result<Plan, StoreError> {
        let (shape, form) = self.choose_shape(queue.len(), &purse, basis.sweep, step);
        let (header, incoming_slots) = (basis.previous.header, form.incoming_slots(shape));
        purse.notes.truncate(incoming_slots);
        let funds = basis.secrets.balance.units + purse.worth();
        let link_of = |chain: &Chain| {
            let mut link = chain.link.clone();
            link.advance_to(&self.member.network, header.sequence_number + 1);
            link
        };

        let (payees, positions, paid) = self.net(basis.first_unpaid, queue, shape, funds, step)?;
        let mut incoming: Vec<_> = purse
            .notes
            .iter()
            .map(|credit| credit.note.note.opening(&self.member.network))
            .collect();
        let link = link_of(&self.recovery_secrets.chain);
        let receiver = Address { account: header.account, epoch: purse.epoch };
        let padding = (incoming.len()..incoming_slots).map(|slot| NoteOpening {
            receiver,
            units: 0,
            origin: header.origin(0),
            salt: link.padding(&self.member.network, slot),
        });
        incoming.extend(padding);
        // Revoking takes a new epoch, or an older backup could still read what comes in.
        let revokes =
            self.recovery_secrets.is_revoking && matches!(intent, Intent::Rotate | Intent::Restart);
        let chain = self
            .recovery_secrets
            .next
            .as_ref()
            .filter(|_| revokes)
            .unwrap_or(&self.recovery_secrets.chain);
        let sealer = self.roster.seals_updates().then(|| Sealer {
            link: link_of(chain),
            recovery_key: self.member.crypto.public_key(&chain.recovery),
            paid_at: step.clock.wall,
            accounts: self.roster.seats.len() as u16,
        });
        Ok(Plan {
            basis,
            genesis_certificate: self.account.genesis_certificate.clone(),
            next_position: self.account.next_position,
            epoch_start: self.account.epoch_start,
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
            sealer,
        })
    }

    /// The most payments in one update.
    pub(super) fn most_cells(&self) -> usize {
        match self.mode.beat() {
            Some(_) => COVER_CELLS,
            None if self.roster.seals_updates() => MAX_CELLS,
            None => MAX_UNSEALED_CELLS,
        }
    }

    pub(super) fn front_of_queue(
        &self,
        first: Position,
        step: &Step<'_>,
    ) -> Result<Vec<(Position, OutgoingPayment)>, StoreError> {
        let Account { epoch_start, next_position, .. } = self.account;
        let mut queue = queries::outgoing(step, first..next_position, self.most_cells())?;
        // No note mixes two epochs' history: dropping the older would break the newer's receipts.
        if queue.first().is_some_and(|&(position, _)| position < epoch_start) {
            queue.retain(|&(position, _)| position < epoch_start);
        }
        Ok(queue)
    }

    /// The notes to redeem, which all belong to one epoch, and the move.
    fn choose_epoch(&self, step: &Step<'_>) -> Result<(Purse, Intent), StoreError> {
        if self.must_restart() {
            return Ok((Purse { epoch: self.epoch() + 1, notes: Vec::new() }, Intent::Restart));
        }
        let current = Purse::load(self.epoch(), self.redeemable_end(self.sweep), &[], step)?;
        let Rotation::Closing(closing) = &self.account.rotation else {
            return Ok((current, if self.must_rotate() { Intent::Rotate } else { Intent::Stay }));
        };
        let is_sealed = self.is_old_epoch_sealed();
        let old_end = if is_sealed { Position::MAX } else { self.redeemable_end(self.sweep) };
        let old = Purse::load(self.epoch() - 1, old_end, &[], step)?;
        if is_sealed && old.notes.is_empty() && closing.drained_once {
            return Ok((current, Intent::Close));
        }
        // The choice is public, and a peer can fill either epoch with dust. So when both may have
        // work they take turns, whatever they hold. Once sealed, one update uses the old epoch even
        // if it is empty, so that one says nothing.
        let is_covered = self.mode.beat().is_some();
        let needs_notes = is_covered || self.redeems_everything();
        let old_has_work = is_sealed || is_covered || (needs_notes && !old.notes.is_empty());
        let is_old_turn = self.account.header().sequence_number.is_multiple_of(2);
        let uses_old = old_has_work && (is_old_turn || !needs_notes);
        Ok((if uses_old { old } else { current }, Intent::Stay))
    }

    /// Takes payments from the front of the queue while the slots and the funds last.
    fn net(
        &self,
        first: Position,
        queue: Vec<(Position, OutgoingPayment)>,
        shape: Shape,
        funds: u64,
        step: &Step<'_>,
    ) -> Result<(Vec<Payee>, Range<Position>, Tally), StoreError> {
        let (mut payees, mut paid) = (Vec::<Payee>::new(), Tally::default());
        let mut positions = first..first;
        let requests = keys::requests_of(queue.iter().map(|&(position, _)| position), step)?;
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
                run.map_or((None, 0), |run| (run.part_at(position), run.author));
            payees[slot].entries.push(PaidEntry { position, created_at, slot: 0, request, author });
            positions.end = position + 1;
        }
        Ok((payees, positions, paid))
    }
}
