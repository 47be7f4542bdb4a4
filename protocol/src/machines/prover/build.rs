//! From a plan to a proposal that this member's own voter would accept.

use std::error::Error;
use std::sync::Arc;

use qaat_crypto::commitment::{Address, BalanceOpening};
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::update::{SlotWitness, Witness};

use super::legacy;
use super::plan::{Envelope, Intent, Payee, Plan, Sealer};
use crate::evidence::anchor::Seal;
use crate::evidence::capsule::{Capsule, Counters, PaidEntry};
use crate::evidence::cryptography::Preparation;
use crate::evidence::header::{Header, Move, Outline, State};
use crate::evidence::note::Note;
use crate::evidence::parcel::{Contents, Outgoing};
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Proposal, proof_context};
use crate::evidence::sealed::Body;
use crate::values::encoding::Version;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator::Insertions;
use crate::vocabulary::input::prover::{Built, Input};
use crate::vocabulary::news::UpdateSummary;
use crate::vocabulary::store::records::{AccountSecrets, PendingRest, PendingUpdate, Sealing};

impl Plan {
    /// Everything that can fail happens in this job, before the proposal is written and becomes the
    /// only one that its sequence number can have.
    pub fn into_job(self: Box<Self>, insertions: Insertions) -> Effect {
        Effect::run(Some(Preparation::Proving(self.shape, self.form)), move |member| {
            let built = self.build(member, insertions).map_err(|error| error.to_string());
            Input::Built(built.map(Box::new)).into()
        })
    }

    fn build(
        mut self,
        member: &Participant,
        insertions: Insertions,
    ) -> Result<Built, Box<dyn Error>> {
        let network = &member.network;
        let (header, secrets) =
            self.next_state(member, &insertions).ok_or("the plan does not fit the account")?;
        let payees = std::mem::take(&mut self.payees);
        let (outgoing, entries) =
            self.outgoing(member, &header, payees).ok_or("a note overflows")?;
        let (contents, sealing) = match &self.envelope {
            Envelope::Legacy => (Contents::seal(member, &outgoing, self.cells, None)?, None),
            Envelope::Sealed(sealer) => {
                let paid_at = sealer.paid_at;
                let contents = Contents::seal(member, &outgoing, self.cells, Some(paid_at))?;
                let capsule = self.capsule(sealer, &secrets, &insertions, &outgoing, entries);
                let capsule = capsule
                    .seal(member, &sealer.capsule_key, self.cells)
                    .ok_or("the capsule overflows")?;
                let body = Body { contents, capsule };
                let seal = Seal { body: body.hash(network), recovery_key: sealer.recovery_key };
                (body.contents, Some(Sealing { seal, capsule: body.capsule, paid_at }))
            }
        };

        let witness = self.witness(member, &secrets, &outgoing);
        let address = Address { account: header.account, epoch: self.incoming_epoch };
        let statement = witness
            .statement(proof_context(network, &self.basis.previous.header, &header), address);
        let outline = Outline { header, notes: statement.outgoing().collect() };
        let signature = match self.envelope {
            // The Quorum signs a sealed update when it sends it, outside the proposal.
            Envelope::Sealed(_) => IdentitySignature::from_bytes([0; 64]),
            Envelope::Legacy => legacy::sign(member, &outline),
        };
        let proposal = Proposal {
            previous: self.basis.previous,
            incoming_epoch: self.incoming_epoch,
            incoming: insertions.slots,
            proof: member.crypto.prove(self.form, &statement, &witness)?,
            signature,
            outline,
        };
        proposal.check_step(member, self.form, &[])?;

        let update = PendingUpdate {
            proposal: Arc::new(proposal),
            contents,
            secrets,
            positions: self.positions,
            paid: self.paid,
            notes: outgoing
                .into_iter()
                .filter(|slot| !slot.payments.is_empty())
                .map(|slot| slot.note)
                .collect(),
            redeemed: self.redeemed,
        };
        Ok(Built { update, rest: PendingRest { sealing, changes: insertions.changes } })
    }

    fn capsule(
        &self,
        sealer: &Sealer,
        secrets: &AccountSecrets,
        insertions: &Insertions,
        outgoing: &[Outgoing],
        payments: Vec<PaidEntry>,
    ) -> Capsule {
        let origins = self
            .redeemed
            .iter()
            .map(|credit| Some(credit.note.note.origin))
            .chain(std::iter::repeat(None));
        Capsule {
            version: Version,
            balance: secrets.balance.clone(),
            decryption_key: secrets.decryption_key.clone(),
            paid_at: sealer.paid_at,
            counters: Counters {
                first_unpaid: self.positions.end,
                next_position: self.next_position,
                epoch_start: self.epoch_start,
                accounts: sealer.accounts,
            },
            incoming_epoch: self.incoming_epoch,
            incoming: insertions.slots.iter().map(|slot| slot.nullifier).zip(origins).collect(),
            outgoing: outgoing
                .iter()
                .map(|slot| (slot.note.clone(), slot.cell_key.clone()))
                .collect(),
            payments,
        }
    }

    fn next_state(
        &self,
        member: &Participant,
        insertions: &Insertions,
    ) -> Option<(Header, AccountSecrets)> {
        let (old, mut secrets) = (&self.basis.previous.header, self.basis.secrets.clone());
        let funds = self
            .incoming
            .iter()
            .try_fold(secrets.balance.units, |sum, note| sum.checked_add(note.units))?;
        secrets.balance = BalanceOpening {
            units: funds.checked_sub(self.paid.units)?,
            blind: member.fresh_secret(),
        };
        let mut state =
            State { balance: secrets.balance.commit(&secrets.nullifier_key), ..old.state };
        let mut fresh_key = || {
            secrets.decryption_key = DecryptionKey(member.fresh_secret());
            member.crypto.encryption_key(&secrets.decryption_key)
        };
        let (before, after) = match self.intent {
            Intent::Stay => (Move::Stay, Move::Stay),
            Intent::Close => (Move::Stay, Move::Close),
            Intent::Rotate => (Move::Stay, Move::Rotate(fresh_key())),
            Intent::Restart => (Move::Restart(fresh_key()), Move::Stay),
        };
        state = state.moved(before, member.nullifiers.empty_root())?;
        *state.root_mut(self.incoming_epoch)? = insertions.root;
        let state = state.moved(after, member.nullifiers.empty_root())?;
        Some((Header { sequence_number: old.sequence_number + 1, state, ..*old }, secrets))
    }

    /// One note for each payee, and notes of 0 that nobody can decrypt. The order is random, so a
    /// receiver's slot does not tell it that others were paid.
    fn outgoing(
        &self,
        member: &Participant,
        header: &Header,
        mut payees: Vec<Payee>,
    ) -> Option<(Vec<Outgoing>, Vec<PaidEntry>)> {
        payees.resize_with(self.shape.slots(), || Payee {
            address: header.address(),
            key: member.crypto.encryption_key(&DecryptionKey(member.fresh_secret())),
            payments: Vec::new(),
            entries: Vec::new(),
        });
        let (mut slots, mut paid) = (Vec::new(), Vec::new());
        for (slot, Payee { address, key, payments, entries }) in (0..).zip(member.shuffled(payees))
        {
            let note = Note::new(member, address, header.origin(slot), &payments)?;
            slots.push(Outgoing { note, key, payments, cell_key: member.fresh_secret() });
            paid.extend(entries.into_iter().map(|entry| PaidEntry { slot, ..entry }));
        }
        paid.sort_by_key(|entry| entry.position);
        Some((slots, paid))
    }

    fn witness(
        &self,
        member: &Participant,
        next: &AccountSecrets,
        outgoing: &[Outgoing],
    ) -> Witness {
        let certificates = (self.redeemed.iter().map(|credit| &credit.note.certificate))
            .chain(std::iter::repeat(&self.genesis_certificate));
        let slots = self.incoming.iter().zip(certificates).zip(outgoing).map(
            |((incoming, certificate), slot)| SlotWitness {
                incoming: incoming.clone(),
                certificate: certificate.signed(&member.network),
                outgoing: slot.note.opening(&member.network),
            },
        );
        let unpaired = outgoing.iter().skip(self.incoming.len());
        Witness {
            key: next.nullifier_key.clone(),
            old_balance: self.basis.secrets.balance.clone(),
            new_balance: next.balance.clone(),
            slots: slots.collect(),
            unpaired: unpaired.map(|slot| slot.note.opening(&member.network)).collect(),
        }
    }
}

impl PendingUpdate {
    pub(super) fn summary(&self) -> UpdateSummary {
        UpdateSummary {
            sequence_number: self.proposal.outline.header.sequence_number,
            shape: qaat_crypto::circuit::Shape::holding(self.proposal.outline.notes.len()),
            positions: self.positions.clone(),
            payments: self.paid.count as usize,
            notes_out: self.notes.len(),
            notes_in: self.redeemed.len(),
        }
    }
}
