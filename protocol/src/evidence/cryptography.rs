//! The slow and the random primitives, with one member's keys.
//!
//! They are behind a trait so that the simulator can replay a run from a seed, and can run many.
//! A node always uses [`Keyring`].

use std::sync::Arc;

use qaat_crypto::accumulator::{BucketAccumulator, GroupKind};
use qaat_crypto::circuit::{Circuits, Shape};
use qaat_crypto::domain::{Hash, NetworkId};
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey, InvalidKey};
use qaat_crypto::identity::{Identity, IdentityKey, IdentitySignature};
use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{self, Ballot, Message, Signature, SigningShare, VotingKeys};
use qaat_crypto::update::{ProofError, ProofSystem, Statement, UpdateProof, Witness};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::values::keys::Keys;

/// What the ceremony gave this voter.
#[derive(Clone, Serialize, Deserialize)]
pub struct Founding {
    /// The public keys.
    pub keys: VotingKeys,
    /// Its share of the secret ones.
    pub share: SigningShare,
}

/// What the machines ask of cryptography, other than hashing.
pub trait Cryptography: Send + Sync {
    /// Fills `bytes` with fresh randomness.
    fn fill_random(&self, bytes: &mut [u8]);

    /// Signs with this member's identity.
    fn sign(&self, hash: &Hash) -> IdentitySignature;
    /// Whether the owner of `key` signed the hash.
    fn is_signed(&self, key: &IdentityKey, hash: &Hash, signature: &IdentitySignature) -> bool;

    /// This voter's share of a certificate.
    fn share(&self, message: &Message) -> Signature;
    /// Valid certificates for all the messages, or else the voters whose shares are bad.
    fn combine(
        &self,
        messages: &[Message],
        ballots: &[Ballot],
    ) -> Result<Vec<Signature>, Vec<VoterId>>;
    /// Whether a quorum signed every one of the messages.
    fn are_certified(&self, signed: &[(Message, Signature)]) -> bool;

    /// Whether proofs in this shape can be made and checked without a long wait.
    fn is_prepared(&self, shape: Shape) -> bool;
    /// Makes that so.
    fn prepare(&self, shape: Shape);
    /// A proof, which is valid only if the witness fits the statement.
    fn prove(&self, statement: &Statement, witness: &Witness) -> Result<UpdateProof, ProofError>;
    /// Checks such a proof.
    fn verify(&self, statement: &Statement, proof: &UpdateProof) -> Result<(), ProofError>;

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
    founding: Founding,
    circuits: Arc<Circuits>,
}

impl Keyring {
    /// The keys that a member made, and those that the ceremony gave it.
    pub fn new(
        network: NetworkId,
        keys: &Keys,
        founding: Founding,
        circuits: Arc<Circuits>,
    ) -> Self {
        Self { network, identity: keys.identity(), founding, circuits }
    }

    fn proofs(&self) -> ProofSystem<'_> {
        ProofSystem {
            network: &self.network,
            group_key: &self.founding.keys.group,
            circuits: &self.circuits,
        }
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

    fn share(&self, message: &Message) -> Signature {
        self.founding.share.sign(&self.network, message)
    }

    fn combine(
        &self,
        messages: &[Message],
        ballots: &[Ballot],
    ) -> Result<Vec<Signature>, Vec<VoterId>> {
        threshold::combine(&self.network, &self.founding.keys, messages, ballots)
    }

    fn are_certified(&self, signed: &[(Message, Signature)]) -> bool {
        self.founding.keys.group.verifies(&self.network, signed)
    }

    fn is_prepared(&self, shape: Shape) -> bool {
        self.circuits.is_prepared(shape)
    }

    fn prepare(&self, shape: Shape) {
        self.circuits.prepare(shape);
    }

    fn prove(&self, statement: &Statement, witness: &Witness) -> Result<UpdateProof, ProofError> {
        self.proofs().prove(statement, witness)
    }

    fn verify(&self, statement: &Statement, proof: &UpdateProof) -> Result<(), ProofError> {
        self.proofs().verify(statement, proof)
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
