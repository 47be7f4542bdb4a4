//! What one account tells another about their parcels. It is signed, so voters can pass it on.

use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::identity::{IdentityKey, IdentitySignature};
use serde::{Deserialize, Serialize};

use crate::evidence::participant::Participant;
use crate::values::encoding::encode;
use crate::values::member::MemberId;

/// A reader's place in an owner's parcels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    /// The account that reads the parcels, and signs this.
    pub reader: MemberId,
    /// The reader's incarnation.
    pub incarnation: u32,
    /// The account that sent the parcels.
    pub owner: MemberId,
    /// The reader has the parcels on disk up to here.
    pub stored: u64,
    /// The owner's newest epoch that the reader has read of.
    pub epoch: u32,
    /// After this update of its own, the reader pays only that epoch or a later one.
    pub fence: u64,
    /// The roster that the reader knows. The owner must know it too before it fences an epoch.
    pub roster: u32,
    /// For an owner that joined later: the reader's first parcel that can pay it. Otherwise 0.
    pub first_parcel: u64,
}

/// A place, signed with the reader's recovery key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    /// The place that is signed.
    pub place: Place,
    /// The reader's signature.
    pub signature: IdentitySignature,
}

impl Place {
    /// What the reader signs.
    pub fn hash(&self, member: &Participant) -> Hash {
        member.hasher(Domain::BOOKMARK).part(encode(self)).finish()
    }
}

impl Bookmark {
    /// Whether `key` signed it.
    pub fn is_signed(&self, member: &Participant, key: &IdentityKey) -> bool {
        member.crypto.is_signed(key, &self.place.hash(member), &self.signature)
    }
}
