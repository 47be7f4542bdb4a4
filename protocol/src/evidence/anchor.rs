//! An anchor: a certificate, with the recovery key that its digest covers.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentityKey;
use serde::{Deserialize, Serialize};

use crate::evidence::header::{Certificate, Outline};
use crate::evidence::participant::Participant;
use crate::values::encoding::encode;
use crate::values::member::MemberId;
use crate::values::roster::Seat;

/// What a sealed update's digest covers besides its outline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    /// The hash of its ciphertexts and its capsule.
    pub body: Hash,
    /// What its owner signs with once it is certified.
    pub recovery_key: IdentityKey,
}

/// The two halves of a sealed update's digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyProof {
    update: Hash,
    /// The update's recovery key.
    pub key: IdentityKey,
}

impl Seal {
    /// The halves of the digest of `outline` under this seal.
    pub fn key_proof(&self, network: &NetworkId, outline: &Outline) -> KeyProof {
        let hasher = Hasher::new(Domain::SEALED_UPDATE, network).part(encode(outline));
        KeyProof { update: hasher.part(self.body).finish(), key: self.recovery_key }
    }
}

impl KeyProof {
    /// The digest.
    pub fn digest(&self, network: &NetworkId) -> Hash {
        Hasher::new(Domain::SEALED_DIGEST, network).part(self.update).part(self.key).finish()
    }
}

/// Proves one state of an account, and who speaks for it from there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Anchor {
    /// Any one certificate of the update.
    pub certificate: Certificate,
    /// Missing for header 0 and for an update with no seal.
    pub key: Option<KeyProof>,
}

impl Anchor {
    /// The account that it is of.
    pub fn owner(&self) -> MemberId {
        self.certificate.header.account.into()
    }

    /// The number of its update.
    pub fn sequence_number(&self) -> u64 {
        self.certificate.header.sequence_number
    }

    /// What the owner signs with. Its identity stands in until an update names a recovery key.
    pub fn signer(anchor: Option<&Self>, seat: &Seat) -> IdentityKey {
        anchor.and_then(|anchor| anchor.key).map_or(seat.identity_key, |proof| proof.key)
    }

    /// Whether the certificate's digest covers the key.
    pub fn covers_key(&self, network: &NetworkId) -> bool {
        self.key.is_none_or(|proof| proof.digest(network) == self.certificate.digest)
    }

    /// Whether a quorum signed the certificate, and its digest covers the key.
    pub fn is_valid(&self, member: &Participant) -> bool {
        self.covers_key(&member.network)
            && member.crypto.are_certified(&[self.certificate.signed(&member.network)])
    }

    /// Whether it says more than `known`. Anyone can leave a key out, and no account goes back to
    /// having none, so one without a key never replaces one with.
    pub fn supersedes(&self, known: Option<&Self>) -> bool {
        let rank = |anchor: &Self| {
            (anchor.key.is_some(), anchor.sequence_number(), anchor.certificate.incarnation)
        };
        known.is_none_or(|known| rank(self) > rank(known))
    }
}
