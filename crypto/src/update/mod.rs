//! The proof of an update: one show for each incoming slot, and the circuit that ties them to the
//! balances. With the accumulator's proofs, it stands for the paper's P_ZK.

#[cfg(test)]
mod form_tests;
mod self_test;
#[cfg(test)]
mod tests;

pub use self_test::{BuildMismatch, check_build};
use serde::{Deserialize, Serialize};

use crate::circuit::update::{self as circuit, Private, PrivateSlot, Public, PublicSlot};
use crate::circuit::{CircuitError, CircuitProof, Circuits, ProofForm, Shape};
use crate::commitment::{
    Address, BalanceCommitment, BalanceOpening, NoteCommitment, NoteOpening, Nullifier,
    NullifierKey, Origin,
};
use crate::domain::{Domain, Hash, Hasher, NetworkId};
use crate::threshold::show::{self, Announcement};
use crate::threshold::{Message, Show, ShowError, Signature, VerifyingKey};

/// What an update claims.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    /// A hash of the old and the new header.
    pub context: Hash,
    /// The address that the incoming notes are to.
    pub address: Address,
    /// The balance before.
    pub old_balance: BalanceCommitment,
    /// The balance after.
    pub new_balance: BalanceCommitment,
    /// One for each incoming slot.
    pub slots: Vec<SlotStatement>,
    /// The outgoing notes after those, which only the outward form has.
    #[serde(skip)]
    pub unpaired: Vec<(Origin, NoteCommitment)>,
}

/// What is public of one incoming and one outgoing slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotStatement {
    /// The incoming note's nullifier.
    pub nullifier: Nullifier,
    /// The outgoing note's origin.
    pub origin: Origin,
    /// The outgoing note.
    pub commitment: NoteCommitment,
}

/// Why the statement is true.
#[derive(Clone)]
pub struct Witness {
    /// The account's nk.
    pub key: NullifierKey,
    /// Opens the balance before.
    pub old_balance: BalanceOpening,
    /// Opens the balance after.
    pub new_balance: BalanceOpening,
    /// One for each of the statement's.
    pub slots: Vec<SlotWitness>,
    /// The outgoing notes after those.
    pub unpaired: Vec<NoteOpening>,
}

/// What is secret of one incoming and one outgoing slot.
#[derive(Clone)]
pub struct SlotWitness {
    /// The note that is redeemed.
    pub incoming: NoteOpening,
    /// Its certificate; for a note of 0, any certificate.
    pub certificate: (Message, Signature),
    /// The note that is paid.
    pub outgoing: NoteOpening,
}

/// The proof.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UpdateProof {
    /// c, little-endian.
    pub challenge: [u8; 16],
    /// One for each slot.
    pub shows: Vec<Show>,
    /// Spartan's proof.
    pub circuit: CircuitProof,
}

/// Why an update's proof is refused, or cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProofError {
    /// The number of slots is no shape's, or differs between the parts.
    #[error("the number of slots does not fit a shape")]
    WrongShape,
    /// A show is invalid.
    #[error(transparent)]
    Show(#[from] ShowError),
    /// Spartan's proof is invalid.
    #[error(transparent)]
    Circuit(#[from] CircuitError),
}

/// Why a proof and the certificates that were checked with it are refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JointError {
    /// One of the certificates is invalid. The proof may be too.
    #[error("a certificate is invalid")]
    Certificate,
    /// The certificates are valid, and the proof is not.
    #[error(transparent)]
    Proof(#[from] ProofError),
}

/// What proving and verifying need to know of a network.
#[derive(Clone, Copy)]
pub struct ProofSystem<'a> {
    /// The network.
    pub network: &'a NetworkId,
    /// The key of its certificates.
    pub group_key: &'a VerifyingKey,
    /// The constraint systems.
    pub circuits: &'a Circuits,
}

impl ProofSystem<'_> {
    /// Makes a proof in the original form.
    pub fn prove(
        self,
        statement: &Statement,
        witness: &Witness,
    ) -> Result<UpdateProof, ProofError> {
        self.prove_in(ProofForm::Original, statement, witness)
    }

    /// Makes a proof, which is valid only if the witness fits the statement.
    pub fn prove_in(
        self,
        form: ProofForm,
        statement: &Statement,
        witness: &Witness,
    ) -> Result<UpdateProof, ProofError> {
        let shape = statement.shape(form, witness.slots.len())?;
        loop {
            let provers = self.announce(witness)?;
            if let Some((challenge, shows)) = self.respond(statement, &provers) {
                let private = witness.private(&provers);
                return Ok(self.prove_circuit(shape, form, statement, challenge, shows, &private));
            }
        }
    }

    /// The challenge and its answers, unless one of them would say something about its note.
    fn respond(self, statement: &Statement, provers: &[show::Prover]) -> Option<(u128, Vec<Show>)> {
        let challenge =
            self.challenge(statement, provers.iter().map(|prover| &prover.announcement));
        let shows: Vec<_> = provers.iter().map(|prover| prover.respond(challenge)).collect();
        shows.iter().all(Show::hides_its_limbs).then_some((challenge, shows))
    }

    /// Checks a proof in the original form.
    pub fn verify(self, statement: &Statement, proof: &UpdateProof) -> Result<(), ProofError> {
        self.check(ProofForm::Original, statement, proof, &[])
    }

    /// Checks a proof, and `certificates` under the group key in the same pairing check.
    pub fn verify_with(
        self,
        form: ProofForm,
        statement: &Statement,
        proof: &UpdateProof,
        certificates: &[(Message, Signature)],
    ) -> Result<(), JointError> {
        self.check(form, statement, proof, certificates).map_err(|error| {
            let are_valid = self.group_key.verifies(self.network, certificates);
            if are_valid { error.into() } else { JointError::Certificate }
        })
    }

    /// The cheap parts come first.
    fn check(
        self,
        form: ProofForm,
        statement: &Statement,
        proof: &UpdateProof,
        certificates: &[(Message, Signature)],
    ) -> Result<(), ProofError> {
        let shape = statement.shape(form, proof.shows.len())?;
        let challenge = u128::from_le_bytes(proof.challenge);
        let group = self.circuits.key_tables.of(self.group_key);
        let announcements: Vec<_> = proof
            .shows
            .iter()
            .map(|show| show.announcement(&group, challenge))
            .collect::<Result<_, _>>()?;
        if self.challenge(statement, &announcements) != challenge {
            return Err(ShowError::WrongChallenge.into());
        }
        show::check_pairings(self.network, &group, &announcements, certificates)?;
        let public = statement.public(challenge, &proof.shows).inputs();
        let seed = self.seed(statement, challenge, &proof.shows);
        Ok(self.circuits.verifier(shape, form).verify(&seed, &public, &proof.circuit)?)
    }

    fn announce(self, witness: &Witness) -> Result<Vec<show::Prover>, ShowError> {
        let announce = |SlotWitness { certificate: (message, signature), .. }: &SlotWitness| {
            show::Prover::announce(self.network, self.group_key, message, signature)
                .ok_or(ShowError::NotInGroup)
        };
        witness.slots.iter().map(announce).collect()
    }

    fn prove_circuit(
        self,
        shape: Shape,
        form: ProofForm,
        statement: &Statement,
        challenge: u128,
        shows: Vec<Show>,
        private: &Private,
    ) -> UpdateProof {
        let assignment = circuit::assignment(form, &statement.public(challenge, &shows), private);
        let circuit = self
            .circuits
            .prover(shape, form)
            .prove(&self.seed(statement, challenge, &shows), &assignment);
        UpdateProof { challenge: challenge.to_le_bytes(), shows, circuit }
    }

    /// c: 128 bits of one hash over the statement and every show's first message.
    fn challenge<'b>(
        self,
        statement: &Statement,
        announcements: impl IntoIterator<Item = &'b Announcement>,
    ) -> u128 {
        let start =
            Hasher::new(Domain::SHOW_CHALLENGE, self.network).part(statement.hash(self.network));
        let hash =
            announcements.into_iter().fold(start, |hasher, show| show.absorb(hasher)).finish();
        u128::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
    }

    fn seed(self, statement: &Statement, challenge: u128, shows: &[Show]) -> Hash {
        Hasher::new(Domain::UPDATE_PROOF, self.network)
            .part(statement.hash(self.network))
            .part(challenge.to_le_bytes())
            .part(bincode::serialize(shows).expect("a show is plain data"))
            .finish()
    }
}

impl Statement {
    /// A hash of every field.
    pub fn hash(&self, network: &NetworkId) -> Hash {
        let encoded = bincode::serialize(self).expect("a statement is plain data");
        let hasher = Hasher::new(Domain::UPDATE_STATEMENT, network).part(encoded);
        let unpaired = self.unpaired.iter().map(bincode::serialize);
        unpaired.fold(hasher, |hasher, note| hasher.part(note.expect("plain data"))).finish()
    }

    /// The note of every outgoing slot, in order.
    pub fn outgoing(&self) -> impl Iterator<Item = NoteCommitment> {
        let unpaired = self.unpaired.iter().map(|&(_, note)| note);
        self.slots.iter().map(|slot| slot.commitment).chain(unpaired)
    }

    fn shape(&self, form: ProofForm, incoming: usize) -> Result<Shape, ProofError> {
        Shape::exactly(self.slots.len() + self.unpaired.len())
            .filter(|&shape| [self.slots.len(), incoming] == [form.incoming_slots(shape); 2])
            .ok_or(ProofError::WrongShape)
    }

    fn public(&self, challenge: u128, shows: &[Show]) -> Public {
        let slots = self.slots.iter().zip(shows).map(|(slot, show)| PublicSlot {
            nullifier: slot.nullifier.0.value(),
            link: show.link.value(),
            responses: show.limb_responses.map(|z| z.value()),
            origin: slot.origin.pack(),
            commitment: slot.commitment.0.value(),
        });
        Public {
            address: self.address.pack(),
            old_commitment: self.old_balance.0.value(),
            new_commitment: self.new_balance.0.value(),
            challenge: challenge.into(),
            slots: slots.collect(),
            unpaired: self.unpaired.iter().map(|(at, note)| [at.pack(), note.0.value()]).collect(),
        }
    }
}

impl Witness {
    /// The statement that this witness makes true, if its amounts add up and its certificates hold.
    pub fn statement(&self, context: Hash, address: Address) -> Statement {
        let slots = self.slots.iter().map(|slot| SlotStatement {
            nullifier: self.key.nullifier(slot.incoming.commit()),
            origin: slot.outgoing.origin,
            commitment: slot.outgoing.commit(),
        });
        Statement {
            context,
            address,
            old_balance: self.old_balance.commit(&self.key),
            new_balance: self.new_balance.commit(&self.key),
            slots: slots.collect(),
            unpaired: self.unpaired.iter().map(|note| (note.origin, note.commit())).collect(),
        }
    }

    /// The note of every outgoing slot, in order.
    pub fn outgoing(&self) -> impl Iterator<Item = &NoteOpening> {
        self.slots.iter().map(|slot| &slot.outgoing).chain(&self.unpaired)
    }

    fn private(&self, provers: &[show::Prover]) -> Private {
        let slots = self.slots.iter().zip(provers).map(|(slot, prover)| PrivateSlot {
            in_amount: slot.incoming.units.into(),
            in_origin: slot.incoming.origin.pack(),
            in_salt: slot.incoming.salt.to_field(),
            link: prover.opening.clone(),
            out_receiver: slot.outgoing.receiver.pack(),
            out_amount: slot.outgoing.units.into(),
            out_salt: slot.outgoing.salt.to_field(),
        });
        Private {
            key: self.key.0.to_field(),
            old_blind: self.old_balance.blind.to_field(),
            new_balance: self.new_balance.units.into(),
            new_blind: self.new_balance.blind.to_field(),
            slots: slots.collect(),
            unpaired: (self.unpaired.iter())
                .map(|note| [note.receiver.pack(), note.units.into(), note.salt.to_field()])
                .collect(),
        }
    }
}
