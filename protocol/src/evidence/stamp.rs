//! Stamps: how a node finds out that it was started from an old copy of its data.
//!
//! With each promise a node states its incarnation, and how many promises of that kind its disk
//! holds. Peers keep the highest, and hand them back on connecting. A stamp names its holder, so no
//! member can present another's.
//!
//! A stamp is marked with a key that only the disk has. Under the rules of 0.1.0 it is signed with
//! the identity instead, which later backups hold.

use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::identity::IdentitySignature;
use serde::{Deserialize, Serialize};

use crate::evidence::participant::Participant;
use crate::values::member::MemberId;

const SIGNATURE_BYTES: usize = 64;

/// What a node must never forget having sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Promise {
    /// A proposal.
    Proposal,
    /// A vote or a report.
    Vote,
    /// An acknowledgement, after which the sender may delete its parcel.
    Acknowledgement,
    /// A stance, which holds acknowledgements, votes and a lock in choosing a roster.
    Stance,
}

impl Promise {
    pub(crate) const KINDS: usize = 4;
}

/// A count of promises, which only its maker could have stated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub(crate) promise: Promise,
    pub(crate) count: u64,
    signature: IdentitySignature,
}

impl Stamp {
    /// Ends a hello's stamps, to say that the sender speaks wire version 2. A count of 0 proves
    /// nothing, so 0.1.0 passes over it.
    pub const WIRE_2: Self = Self {
        promise: Promise::Proposal,
        count: 0,
        signature: IdentitySignature::from_bytes([2; SIGNATURE_BYTES]),
    };

    /// The stamp of `member` for `holder`, signed with its identity as 0.1.0 does.
    pub fn sign(member: &Participant, holder: MemberId, promise: Promise, count: u64) -> Self {
        Self {
            promise,
            count,
            signature: member.crypto.sign(&hash(member, holder, promise, count)),
        }
    }

    /// The stamp of `member` for `holder`, marked with the disk's key.
    pub fn mark(
        member: &Participant,
        key: &Secret<32>,
        holder: MemberId,
        promise: Promise,
        count: u64,
    ) -> Self {
        let hasher = member.hasher(Domain::STAMP_KEY).part(key.expose());
        let tag = hasher.part(hash(member, holder, promise, count)).finish();
        // The tag takes the place of a signature, padded with zeros.
        let mut mark = [0; SIGNATURE_BYTES];
        mark[..tag.as_bytes().len()].copy_from_slice(tag.as_bytes());
        Self { promise, count, signature: IdentitySignature::from_bytes(mark) }
    }

    /// Whether the identity of `signer` signed it, for `holder`.
    pub(crate) fn is_from(&self, member: &Participant, signer: MemberId, holder: MemberId) -> bool {
        member.is_signed_by(
            signer,
            &hash(member, holder, self.promise, self.count),
            &self.signature,
        )
    }

    /// Whether `key` marked it, for `holder`.
    pub(crate) fn is_marked(
        &self,
        member: &Participant,
        key: &Secret<32>,
        holder: MemberId,
    ) -> bool {
        *self == Self::mark(member, key, holder, self.promise, self.count)
    }
}

fn hash(member: &Participant, holder: MemberId, promise: Promise, count: u64) -> Hash {
    member.hasher(Domain::STAMP).number(holder.0).number(promise as u8).number(count).finish()
}
