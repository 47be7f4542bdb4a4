//! From a plan to a proposal that this member's own voter would accept.

use std::error::Error;
use std::sync::Arc;

use qaat_crypto::commitment::{Address, BalanceOpening};
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::update::{SlotWitness, Witness};

use super::plan::{Intent, Payee, Plan};
use crate::evidence::header::{Header, Move, Outline, State};
use crate::evidence::note::Note;
use crate::evidence::parcel::{Contents, Outgoing};
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Proposal, claim_hash, proof_context};
use crate::vocabulary::input::accumulator::Insertions;
use crate::vocabulary::input::prover::Built;
use crate::vocabulary::report::UpdateSummary;
use crate::vocabulary::store::records::{AccountSecrets, PendingUpdate};

impl Plan {
    /// Everything that can fail happens here, before the proposal is written and becomes the only
    /// one that this sequence number can have.
    pub(super) fn build(
        self,
        member: &Participant,
        insertions: Insertions,
    ) -> Result<Box<Built>, String> {
        self.try_build(member, insertions).map(Box::new).map_err(|error| error.to_string())
    }

    fn try_build(
        mut self,
        member: &Participant,
        insertions: Insertions,
    ) -> Result<Built, Box<dyn Error>> {
        let network = &member.network;
        let (header, secrets) =
            self.next_state(member, &insertions).ok_or("the plan does not fit the account")?;
        let payees = std::mem::take(&mut self.payees);
        let outgoing = self.outgoing(member, &header, payees).ok_or("a note overflows")?;
        let contents = Contents::seal(member, &outgoing, self.cells)?;

        let witness = self.witness(member, &secrets, &outgoing);
        let address = Address { account: header.account, epoch: self.incoming_epoch };
        let statement =
            witness.statement(proof_context(network, self.account.header(), &header), address);
        let outline =
            Outline { header, notes: statement.slots.iter().map(|slot| slot.commitment).collect() };
        let proposal = Proposal {
            previous: (*self.account.certificate).clone(),
            incoming_epoch: self.incoming_epoch,
            incoming: insertions.slots,
            proof: member.crypto.prove(&statement, &witness)?,
            signature: member.crypto.sign(&claim_hash(network, &header, &outline.digest(network))),
            outline,
        };
        proposal.check(member)?;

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
        Ok(Built { update, changes: insertions.changes })
    }

    fn next_state(
        &self,
        member: &Participant,
        insertions: &Insertions,
    ) -> Option<(Header, AccountSecrets)> {
        let (old, mut secrets) = (self.account.header(), self.account.secrets.clone());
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
        *state.root_mut(self.incoming_epoch)? = insertions.root;
        let step = match self.intent {
            Intent::Stay => Move::Stay,
            Intent::Close => Move::Close,
            Intent::Rotate => {
                secrets.decryption_key = DecryptionKey(member.fresh_secret());
                Move::Rotate(member.crypto.encryption_key(&secrets.decryption_key))
            }
        };
        let state = state.moved(step, member.nullifiers.empty_root())?;
        Some((Header { sequence_number: old.sequence_number + 1, state, ..*old }, secrets))
    }

    /// One note for each payee, and notes of 0 that nobody can decrypt. The order is random, so a
    /// receiver's slot does not tell it that others were paid.
    fn outgoing(
        &self,
        member: &Participant,
        header: &Header,
        mut payees: Vec<Payee>,
    ) -> Option<Vec<Outgoing>> {
        payees.resize_with(self.shape.slots(), || Payee {
            address: header.address(),
            key: member.crypto.encryption_key(&DecryptionKey(member.fresh_secret())),
            payments: Vec::new(),
        });
        let slot = |(slot, Payee { address, key, payments })| {
            Some(Outgoing {
                note: Note::new(member, address, header.origin(slot), &payments)?,
                key,
                payments,
            })
        };
        (0..).zip(member.shuffled(payees)).map(slot).collect()
    }

    fn witness(
        &self,
        member: &Participant,
        next: &AccountSecrets,
        outgoing: &[Outgoing],
    ) -> Witness {
        let certificates = (self.redeemed.iter().map(|credit| &credit.note.certificate))
            .chain(std::iter::repeat(&self.account.genesis_certificate));
        let slots = self.incoming.iter().zip(certificates).zip(outgoing).map(
            |((incoming, certificate), slot)| SlotWitness {
                incoming: incoming.clone(),
                certificate: certificate.signed(&member.network),
                outgoing: slot.note.opening(&member.network),
            },
        );
        Witness {
            key: next.nullifier_key.clone(),
            old_balance: self.account.secrets.balance.clone(),
            new_balance: next.balance.clone(),
            slots: slots.collect(),
        }
    }
}

impl PendingUpdate {
    pub(super) fn summary(&self) -> UpdateSummary {
        UpdateSummary {
            sequence_number: self.proposal.outline.header.sequence_number,
            shape: qaat_crypto::circuit::Shape::holding(self.proposal.incoming.len()),
            positions: self.positions.clone(),
            payments: self.paid.count as usize,
            notes_out: self.notes.len(),
            notes_in: self.redeemed.len(),
        }
    }
}
