//! The slow and the random primitives, with one member's keys.
//!
//! They are behind a trait so that the simulator can replay a run from a seed, and can run many.
//! A node always uses [`Keyring`].

use std::sync::Arc;

use qaat_crypto::accumulator::{BucketAccumulator, GroupKind};
use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::{Circuits, ProofForm, Shape};
use qaat_crypto::domain::{Hash, NetworkId};
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey, InvalidKey};
use qaat_crypto::identity::{Identity, IdentityKey, IdentitySignature};
use qaat_crypto::resharing::{self, Resharing};
use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{self, Ballot, Message, Share, Signature, VerifyingKey, VoterKey};
use qaat_crypto::update::{JointError, ProofError, ProofSystem, Statement, UpdateProof, Witness};
use zeroize::Zeroizing;

use crate::values::keys::Keys;
use crate::values::roster::{JoinRequest, Term};

/// What must be built once, before the first proof of its kind. Proving takes far longer to
/// prepare, and includes verifying.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Preparation {
    /// What it takes to check others' updates.
    Verifying(Shape, ProofForm),
    /// What it takes to prove this account's updates.
    Proving(Shape, ProofForm),
}

/// What the machines ask of cryptography, other than hashing.
pub trait Cryptography: Send + Sync {
    /// Fills `bytes` with fresh randomness.
    fn fill_random(&self, bytes: &mut [u8]);

    /// Signs with this member's identity.
    fn sign(&self, hash: &Hash) -> IdentitySignature;
    /// Whether the owner of `key` signed the hash.
    fn is_signed(&self, key: &IdentityKey, hash: &Hash, signature: &IdentitySignature) -> bool;

    /// The public half of a recovery key.
    fn public_key(&self, seed: &Secret<32>) -> IdentityKey;
    /// Signs with a recovery key.
    fn sign_with(&self, seed: &Secret<32>, hash: &Hash) -> IdentitySignature;

    /// A voter's share of a certificate.
    fn share(&self, share: &Share, message: &Message) -> Signature;
    /// Whether the voter with `key` made the share.
    fn is_share(&self, key: &VoterKey, message: &Message, signature: Signature) -> bool;
    /// Valid certificates for all the messages, or else the voters whose shares are bad.
    fn combine(
        &self,
        term: &Term,
        messages: &[Message],
        ballots: &[Ballot],
    ) -> Result<Vec<Signature>, Vec<VoterId>>;
    /// Whether a quorum signed every one of the messages.
    fn are_certified(&self, signed: &[(Message, Signature)]) -> bool;

    /// Shares `share` among `voters`, so that any `quorum` of them can use it.
    fn reshare(
        &self,
        share: &Share,
        quorum: usize,
        voters: &[VoterId],
    ) -> Option<(Resharing, Vec<Share>)>;
    /// Whether `part` is what the resharing owes `voter`.
    fn is_part(&self, resharing: &Resharing, voter: VoterId, part: &Share) -> bool;
    /// The keys of `voters` after a quorum's resharings.
    fn next_keys(
        &self,
        dealt: &[(VoterId, &Resharing)],
        voters: &[VoterId],
    ) -> Option<Vec<VoterKey>>;
    /// A next voter's share, from its part of each resharing.
    fn next_share(&self, parts: &[(VoterId, &Share)]) -> Option<Share>;

    /// Whether a newcomer has proved that it opens with 0.
    fn opens_empty(&self, request: &JoinRequest) -> bool;

    /// Whether the work that needs `preparation` can start without a long wait.
    fn is_prepared(&self, preparation: Preparation) -> bool;
    /// Makes a preparation, which can take long.
    fn prepare(&self, preparation: Preparation);
    /// A proof, which is valid only if the witness fits the statement.
    fn prove(
        &self,
        form: ProofForm,
        statement: &Statement,
        witness: &Witness,
    ) -> Result<UpdateProof, ProofError>;
    /// Checks an update's proof, and that a quorum signed each of `certificates`.
    fn verify(
        &self,
        form: ProofForm,
        statement: &Statement,
        proof: &UpdateProof,
        certificates: &[(Message, Signature)],
    ) -> Result<(), JointError>;

    /// The accumulator of one bucket.
    fn accumulator(&self, group: GroupKind) -> Box<dyn BucketAccumulator>;

    /// The public half of `key`.
    fn encryption_key(&self, key: &DecryptionKey) -> EncryptionKey;
    /// Encrypts to `key`, for one context.
    fn seal(
        &self,
        key: &EncryptionKey,
        context: &Hash,
        plaintext: &[u8],
    ) -> Result<Vec<u8>, InvalidKey>;
    /// The plaintext, if it was sealed to this key for this context.
    fn open(
        &self,
        key: &DecryptionKey,
        context: &Hash,
        sealed: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>>;
}

/// The real primitives.
pub struct Keyring {
    network: NetworkId,
    identity: Identity,
    group_key: VerifyingKey,
    circuits: Arc<Circuits>,
}

impl Keyring {
    /// The keys that a member made, and the network's.
    pub fn new(
        network: NetworkId,
        keys: &Keys,
        group_key: VerifyingKey,
        circuits: Arc<Circuits>,
    ) -> Self {
        Self { network, identity: keys.identity(), group_key, circuits }
    }

    fn proofs(&self) -> ProofSystem<'_> {
        ProofSystem { network: &self.network, group_key: &self.group_key, circuits: &self.circuits }
    }
}

impl Cryptography for Keyring {
    fn fill_random(&self, bytes: &mut [u8]) {
        qaat_crypto::random::fill(bytes);
    }

    fn sign(&self, hash: &Hash) -> IdentitySignature {
        self.identity.sign(hash)
    }

    fn is_signed(&self, key: &IdentityKey, hash: &Hash, signature: &IdentitySignature) -> bool {
        key.verifies(hash, signature)
    }

    fn public_key(&self, seed: &Secret<32>) -> IdentityKey {
        Identity::from_seed(seed).key()
    }

    fn sign_with(&self, seed: &Secret<32>, hash: &Hash) -> IdentitySignature {
        Identity::from_seed(seed).sign(hash)
    }

    /// A damaged share gives a signature that nobody accepts.
    fn share(&self, share: &Share, message: &Message) -> Signature {
        let signature = share.decode().map(|share| share.sign(&self.network, message));
        signature.unwrap_or(Signature::from_bytes([0; 48]))
    }

    fn is_share(&self, key: &VoterKey, message: &Message, signature: Signature) -> bool {
        key.decode().is_some_and(|key| key.verifies(&self.network, &[(*message, signature)]))
    }

    fn combine(
        &self,
        term: &Term,
        messages: &[Message],
        ballots: &[Ballot],
    ) -> Result<Vec<Signature>, Vec<VoterId>> {
        let key_of = |voter: VoterId| term.voters.get(&voter.into())?.decode();
        threshold::combine_with(&self.network, &self.group_key, key_of, messages, ballots)
    }

    fn are_certified(&self, signed: &[(Message, Signature)]) -> bool {
        self.group_key.verifies(&self.network, signed)
    }

    fn reshare(
        &self,
        share: &Share,
        quorum: usize,
        voters: &[VoterId],
    ) -> Option<(Resharing, Vec<Share>)> {
        Some(resharing::deal(&share.decode()?, quorum, voters))
    }

    fn is_part(&self, resharing: &Resharing, voter: VoterId, part: &Share) -> bool {
        resharing.matches(voter, part)
    }

    fn next_keys(
        &self,
        dealt: &[(VoterId, &Resharing)],
        voters: &[VoterId],
    ) -> Option<Vec<VoterKey>> {
        resharing::next_keys(dealt, voters)
    }

    fn next_share(&self, parts: &[(VoterId, &Share)]) -> Option<Share> {
        resharing::next_share(parts)
    }

    fn opens_empty(&self, request: &JoinRequest) -> bool {
        let statement = JoinRequest::statement(request.balance);
        statement.verify(&self.network, &self.circuits, &request.proof).is_ok()
    }

    fn is_prepared(&self, preparation: Preparation) -> bool {
        match preparation {
            Preparation::Verifying(shape, form) => self.circuits.can_verify(shape, form),
            Preparation::Proving(shape, form) => self.circuits.can_prove(shape, form),
        }
    }

    fn prepare(&self, preparation: Preparation) {
        match preparation {
            Preparation::Verifying(shape, form) => self.circuits.prepare_to_verify(shape, form),
            Preparation::Proving(shape, form) => self.circuits.prepare_to_prove(shape, form),
        }
    }

    fn prove(
        &self,
        form: ProofForm,
        statement: &Statement,
        witness: &Witness,
    ) -> Result<UpdateProof, ProofError> {
        self.proofs().prove_in(form, statement, witness)
    }

    fn verify(
        &self,
        form: ProofForm,
        statement: &Statement,
        proof: &UpdateProof,
        certificates: &[(Message, Signature)],
    ) -> Result<(), JointError> {
        self.proofs().verify_with(form, statement, proof, certificates)
    }

    fn accumulator(&self, group: GroupKind) -> Box<dyn BucketAccumulator> {
        group.accumulator(&self.network)
    }

    fn encryption_key(&self, key: &DecryptionKey) -> EncryptionKey {
        key.encryption_key()
    }

    fn seal(
        &self,
        key: &EncryptionKey,
        context: &Hash,
        plaintext: &[u8],
    ) -> Result<Vec<u8>, InvalidKey> {
        key.seal(context, plaintext)
    }

    fn open(
        &self,
        key: &DecryptionKey,
        context: &Hash,
        sealed: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>> {
        key.open(context, sealed)
    }
}
