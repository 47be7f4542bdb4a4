//! A sealed update's body, and its parcel. The digest covers every byte of the body, so anyone can
//! check such a parcel, and anyone may pass it on.

use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::IdentityKey;
use qaat_crypto::threshold::Signature;
use serde::{Deserialize, Serialize};

use crate::evidence::anchor::{Anchor, KeyProof, Seal};
use crate::evidence::capsule::Capsule;
use crate::evidence::header::{Attempt, Certificate, CheckedCertificate, Outline};
use crate::evidence::parcel::{CELL_BYTES, Contents, MAX_CELLS, Opened, SEALED_NOTE_BYTES};
use crate::evidence::participant::Participant;

/// The encrypted part of a sealed update.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Body {
    /// The ciphertexts for the receivers.
    pub contents: Contents,
    /// The encrypted capsule, from which the owner can redo the update.
    #[serde(with = "serde_bytes")]
    pub capsule: Vec<u8>,
}

impl Body {
    /// What a seal holds of it.
    pub fn hash(&self, network: &NetworkId) -> Hash {
        let Contents { notes, cells } = &self.contents;
        let hasher = Hasher::new(Domain::BODY, network).part(notes);
        hasher.long_part(cells).long_part(&self.capsule).finish()
    }

    /// Whether each part has exactly the length that this many slots call for.
    pub fn fits(&self, slots: usize) -> bool {
        let cells = self.contents.cells.len() / CELL_BYTES;
        cells.is_power_of_two()
            && cells <= MAX_CELLS
            && self.contents.cells.len() == cells * CELL_BYTES
            && self.contents.notes.len() == slots * SEALED_NOTE_BYTES
            && self.capsule.len() == Capsule::sealed_bytes(slots, cells)
    }

    /// The length of its ciphertexts and capsule together.
    pub fn bytes(&self) -> usize {
        self.contents.notes.len() + self.contents.cells.len() + self.capsule.len()
    }
}

/// A quorum's signatures on every slot of an update.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certification {
    /// The incarnation that collected them.
    pub incarnation: u32,
    /// One signature for each slot.
    pub signatures: Vec<Signature>,
}

/// A certified, sealed update, whole.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SealedParcel {
    /// The update.
    pub outline: Outline,
    /// What its owner signs with from here.
    pub recovery_key: IdentityKey,
    /// The signatures.
    pub certification: Certification,
    /// The encrypted part.
    pub body: Arc<Body>,
}

/// A sealed parcel whose signatures and hashes this member has checked or made.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WholeParcel {
    anchor: Anchor,
    parcel: SealedParcel,
}

/// A whole parcel less its body, which a voter has stored already with its vote.
#[derive(Serialize, Deserialize)]
pub struct ParcelHead {
    anchor: Anchor,
    outline: Outline,
    recovery_key: IdentityKey,
    certification: Certification,
}

impl ParcelHead {
    /// The digest of its update.
    pub(crate) fn digest(&self) -> Hash {
        self.anchor.certificate.digest
    }

    /// Its signatures, if they are of the same attempt as `certificate`.
    pub(crate) fn signatures_with(self, certificate: &Certificate) -> Option<Vec<Signature>> {
        let is_alike = self.anchor.certificate.attempt() == certificate.attempt();
        is_alike.then_some(self.certification.signatures)
    }

    /// The whole parcel, given the body that was stored under its digest.
    pub(crate) fn with_body(self, body: Arc<Body>) -> WholeParcel {
        let Self { anchor, outline, recovery_key, certification } = self;
        WholeParcel { anchor, parcel: SealedParcel { outline, recovery_key, certification, body } }
    }
}

impl SealedParcel {
    /// Whether each of its lists has the length that its shape calls for.
    pub(crate) fn fits(&self) -> bool {
        let slots = self.outline.notes.len();
        Shape::exactly(slots).is_some()
            && self.certification.signatures.len() == slots
            && self.body.fits(slots)
    }

    /// The parcel, if all of it is what a quorum certified.
    pub fn check(self, member: &Participant) -> Option<WholeParcel> {
        let seal = Seal { body: self.body.hash(&member.network), recovery_key: self.recovery_key };
        self.check_under(member, seal)
    }

    /// The parcel, if a quorum certified its outline under `seal`. It does not hash the body again.
    pub(crate) fn check_under(self, member: &Participant, seal: Seal) -> Option<WholeParcel> {
        let slots = Shape::exactly(self.outline.notes.len())?.slots();
        if self.certification.signatures.len() != slots {
            return None;
        }
        let whole = WholeParcel::certified(&member.network, self, seal);
        let certificates = whole.certificates();
        let signed: Vec<_> = certificates.iter().map(|each| each.signed(&member.network)).collect();
        member.crypto.are_certified(&signed).then_some(whole)
    }

    fn certificates(&self, digest: Hash) -> Vec<Certificate> {
        let Certification { incarnation, ref signatures } = self.certification;
        self.outline.certificates(Attempt { digest, incarnation }, signatures)
    }
}

impl WholeParcel {
    /// Puts a parcel together without any check. [`SealedParcel::check`] is for a peer's.
    pub(crate) fn certified(network: &NetworkId, parcel: SealedParcel, seal: Seal) -> Self {
        let key: KeyProof = seal.key_proof(network, &parcel.outline);
        let certificate = parcel.certificates(key.digest(network)).swap_remove(0);
        Self { anchor: Anchor { certificate, key: Some(key) }, parcel }
    }

    /// What proves its header and its recovery key.
    pub fn anchor(&self) -> &Anchor {
        &self.anchor
    }

    pub(crate) fn head(&self) -> ParcelHead {
        let SealedParcel { outline, recovery_key, certification, .. } = self.parcel.clone();
        ParcelHead { anchor: self.anchor.clone(), outline, recovery_key, certification }
    }

    /// All that another account needs to read it. Nobody would take this copy from a peer.
    pub(crate) fn without_capsule(&self) -> Self {
        let body = Body { contents: self.body.contents.clone(), capsule: Vec::new() };
        self.head().with_body(Arc::new(body))
    }

    /// The number of its update.
    pub fn sequence_number(&self) -> u64 {
        self.anchor.sequence_number()
    }

    /// Its certificates, slot by slot.
    pub fn certificates(&self) -> Vec<CheckedCertificate> {
        let certificates = self.parcel.certificates(self.anchor.certificate.digest);
        certificates.into_iter().map(CheckedCertificate::verified).collect()
    }

    /// What this account can read of it.
    pub fn open(&self, member: &Participant, keys: &[DecryptionKey]) -> Opened {
        self.body.contents.open(member, keys, self.outline.notes.len(), self.certificates())
    }
}

impl std::ops::Deref for WholeParcel {
    type Target = SealedParcel;

    fn deref(&self) -> &SealedParcel {
        &self.parcel
    }
}
