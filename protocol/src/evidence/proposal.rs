//! A proposal, and the voter's check of it.

use qaat_crypto::accumulator::{InsertError, InsertProof};
use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_crypto::commitment::{Address, Nullifier};
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::roles::AccountId;
use qaat_crypto::threshold::{Message, Signature};
use qaat_crypto::update::{JointError, ProofError, SlotStatement, Statement, UpdateProof};
use serde::{Deserialize, Serialize};

use crate::evidence::header::{Certificate, Header, Move, Outline, State};
use crate::evidence::participant::Participant;
use crate::values::encoding::encode;

/// An update, with all that a voter needs to check it from nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    /// Proves the state before, so a voter that was away is current at once.
    pub previous: Certificate,
    /// The state after, and the outgoing notes.
    pub outline: Outline,
    /// Which epoch of the state before the incoming notes are to.
    pub incoming_epoch: u32,
    /// The incoming slots.
    pub incoming: Vec<Redemption>,
    /// The shows and the circuit's proof.
    pub proof: UpdateProof,
    /// The proposer's signature on the account, the sequence number and the digest. Under a seal it
    /// is all zeros: each incarnation signs in its own submission.
    pub signature: IdentitySignature,
}

/// One incoming slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Redemption {
    /// The note's nullifier.
    pub nullifier: Nullifier,
    /// Proves that the nullifier is not in the set that the slots before have left.
    pub insertion: InsertProof,
}

/// A proposer's signed statement of what one of its updates is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// The update's number.
    pub sequence_number: u64,
    /// The update's digest.
    pub digest: Hash,
    /// The proposer's signature.
    pub signature: IdentitySignature,
}

/// Two claims of one incarnation about one update. An honest member never signs both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Equivocation {
    account: AccountId,
    claims: [Claim; 2],
    #[serde(default)]
    incarnation: u32,
}

impl Equivocation {
    pub(crate) fn new(account: AccountId, claims: [Claim; 2], incarnation: u32) -> Self {
        Self { account, claims, incarnation }
    }

    /// The update that the account signed in two ways.
    pub fn sequence_number(&self) -> u64 {
        self.claims[0].sequence_number
    }
}

/// Why a voter refuses a proposal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It came from another member than the account's owner, or the signature is wrong.
    #[error("it is not signed by the account's owner")]
    NotSigned,
    /// Its lists have no shape's length.
    #[error("its slots do not fit a shape")]
    WrongShape,
    /// The certificate is of another account or sequence number.
    #[error("it does not follow the update whose certificate it carries")]
    WrongPredecessor,
    /// The certificate is forged.
    #[error("the certificate of the update before is invalid")]
    UncertifiedPredecessor,
    /// The incoming slots name an epoch with no root.
    #[error("it redeems notes of an epoch that is not open")]
    EpochNotOpen,
    /// A nullifier may have been used before.
    #[error(transparent)]
    Nullifier(#[from] InsertError),
    /// Nobody could pay the account afterwards.
    #[error("its new encryption key is invalid")]
    InvalidKey,
    /// The header is not what the slots and the move lead to.
    #[error("its state does not follow from its slots")]
    WrongState,
    /// The ciphertexts or the capsule are missing, altered or of the wrong length.
    #[error("its ciphertexts and capsule are not those that its digest covers")]
    WrongBody,
    /// Only a founder's first updates may follow the rules of 0.1.0.
    #[error("it has no seal")]
    Unsealed,
    /// It is an incarnation's first, and no clearance allows it.
    #[error("its incarnation has no clearance for it")]
    NotCleared,
    /// A show or the circuit's proof is invalid.
    #[error(transparent)]
    Proof(#[from] ProofError),
}

/// What the proposer of an update with no seal signs.
pub fn claim_hash(
    network: &NetworkId,
    account: AccountId,
    sequence_number: u64,
    digest: &Hash,
) -> Hash {
    let hasher = Hasher::new(Domain::PROPOSAL, network).number(account.0);
    hasher.number(sequence_number).part(digest).finish()
}

/// What ties a proof to the two headers.
pub fn proof_context(network: &NetworkId, old: &Header, new: &Header) -> Hash {
    Hasher::new(Domain::UPDATE_CONTEXT, network).part(encode(old)).part(encode(new)).finish()
}

impl Proposal {
    /// Its shape, if its lists are those of one in this form.
    pub fn shape(&self, form: ProofForm) -> Result<Shape, Refusal> {
        Shape::exactly(self.outline.notes.len())
            .filter(|&shape| form.incoming_slots(shape) == self.incoming.len())
            .ok_or(Refusal::WrongShape)
    }

    /// The paper's predicate P_A: the update is a valid step from a certified state.
    pub fn check(&self, member: &Participant, form: ProofForm) -> Result<(), Refusal> {
        self.check_step(member, form, &[self.previous.signed(&member.network)])
    }

    /// Checks the step, and each of `certificates`. The state before is taken on trust unless its
    /// certificate is among them.
    pub(crate) fn check_step(
        &self,
        member: &Participant,
        form: ProofForm,
        certificates: &[(Message, Signature)],
    ) -> Result<(), Refusal> {
        self.shape(form)?;
        let (old, new) = (&self.previous.header, &self.outline.header);
        if old.account != new.account
            || old.sequence_number.checked_add(1) != Some(new.sequence_number)
        {
            return Err(Refusal::WrongPredecessor);
        }
        if self.next_state(member)? != new.state {
            return Err(Refusal::WrongState);
        }
        match member.crypto.verify(
            form,
            &self.statement(&member.network),
            &self.proof,
            certificates,
        ) {
            Ok(()) => Ok(()),
            Err(JointError::Certificate) => Err(Refusal::UncertifiedPredecessor),
            Err(JointError::Proof(error)) => Err(error.into()),
        }
    }

    /// The slots in order, each against the root that the one before left; then the move.
    fn next_state(&self, member: &Participant) -> Result<State, Refusal> {
        let (old, claimed) = (&self.previous.header.state, &self.outline.header.state);
        let mut state = State { balance: claimed.balance, ..*old };
        let (mut step, empty_root) = (old.move_to(claimed), member.nullifiers.empty_root());
        if matches!(step, Move::Rotate(key) | Move::Restart(key) if !key.is_valid()) {
            return Err(Refusal::InvalidKey);
        }
        if let Move::Restart(_) = step {
            state = state.moved(step, empty_root).ok_or(Refusal::WrongState)?;
            step = Move::Stay;
        }
        let root = state.root_mut(self.incoming_epoch).ok_or(Refusal::EpochNotOpen)?;
        for slot in &self.incoming {
            *root = member.nullifiers.check_insert(root, &slot.nullifier, &slot.insertion)?;
        }
        state.moved(step, empty_root).ok_or(Refusal::WrongState)
    }

    /// The voter works out the address and the origins itself.
    pub fn statement(&self, network: &NetworkId) -> Statement {
        let (old, new) = (&self.previous.header, &self.outline.header);
        let slots = (0..).zip(&self.incoming).zip(&self.outline.notes).map(
            |((slot, incoming), &commitment)| SlotStatement {
                nullifier: incoming.nullifier,
                origin: new.origin(slot),
                commitment,
            },
        );
        let unpaired = (0..).zip(&self.outline.notes).skip(self.incoming.len());
        Statement {
            context: proof_context(network, old, new),
            address: Address { account: new.account, epoch: self.incoming_epoch },
            old_balance: old.state.balance,
            new_balance: new.state.balance,
            slots: slots.collect(),
            unpaired: unpaired.map(|(slot, &note)| (new.origin(slot), note)).collect(),
        }
    }
}
