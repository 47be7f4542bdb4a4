//! The messages that move sealed parcels.

use qaat_crypto::identity::IdentitySignature;
use serde::{Deserialize, Serialize};

use super::MAX_FRAME_BYTES;
use crate::evidence::sealed::SealedParcel;
use crate::values::encoding::at_most;
use crate::values::member::MemberId;
use crate::values::roster::MAX_ACCOUNTS;

/// What a voter announces of one account's parcels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// The voter holds every parcel from this one to the newest.
    pub oldest: u64,
    /// The parcels from about here fill no more than half of the account's quota.
    pub recent: u64,
    /// The voter's mark: the highest parcel that it holds, or 0.
    pub newest: u64,
}

/// Some of what a voter's archive holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marks {
    /// The term that the voter has yet to shut. So its report of that term will cover these marks.
    pub term: u32,
    /// What the voter holds of each account.
    #[serde(deserialize_with = "at_most::<_, _, MAX_ACCOUNTS>")]
    pub spans: Vec<(MemberId, Span)>,
}

/// A request for some of one account's parcels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fetch {
    /// The account whose parcels are wanted.
    pub owner: MemberId,
    /// The sequence number of the first parcel that is wanted.
    pub from: u64,
    /// The most parcels to send.
    pub count: u8,
}

/// The answer to a [`Fetch`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parcels {
    /// The account that the parcels are from.
    pub owner: MemberId,
    /// The sequence number of the first parcel that was asked for.
    pub from: u64,
    /// Parcel `from` and those after it, in order.
    pub parcels: Vec<Shipment>,
    /// If the sender lacks parcel `from`: the next that it has.
    pub next: Option<u64>,
}

/// One parcel in transit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Shipment {
    /// A sealed parcel, which proves itself.
    Sealed(Box<SealedParcel>),
    /// A parcel of 0.1.0. No digest covers its ciphertexts, so its owner signs them.
    Unsealed(#[serde(with = "serde_bytes")] Vec<u8>, IdentitySignature),
}

impl Shipment {
    /// Whether it has the lengths of a parcel. That takes no cryptography.
    pub(crate) fn fits(&self) -> bool {
        match self {
            Self::Sealed(parcel) => parcel.fits(),
            Self::Unsealed(bytes, _) => bytes.len() <= MAX_FRAME_BYTES,
        }
    }
}
