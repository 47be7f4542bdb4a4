//! Stamps: how a node finds out that it was started from an old copy of its data.
//!
//! With each promise a node signs how many of that kind its disk holds. Peers keep the highest, and
//! hand them back on connecting. A stamp names its holder, so no member can present another's.

use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::identity::IdentitySignature;
use serde::{Deserialize, Serialize};

use crate::evidence::participant::Participant;
use crate::values::member::MemberId;

/// What a node must never forget having sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Promise {
    /// A proposal.
    Proposal,
    /// A vote.
    Vote,
    /// An acknowledgement, after which the sender may delete its parcel.
    Acknowledgement,
}

impl Promise {
    pub(crate) const KINDS: usize = 3;
}

/// A signed count of promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub(crate) promise: Promise,
    pub(crate) count: u64,
    signature: IdentitySignature,
}

impl Stamp {
    /// The stamp of `member` for `holder`.
    pub fn sign(member: &Participant, holder: MemberId, promise: Promise, count: u64) -> Self {
        Self {
            promise,
            count,
            signature: member.crypto.sign(&hash(member, holder, promise, count)),
        }
    }

    pub(crate) fn is_from(&self, member: &Participant, signer: MemberId, holder: MemberId) -> bool {
        member.is_signed_by(
            signer,
            &hash(member, holder, self.promise, self.count),
            &self.signature,
        )
    }
}

fn hash(member: &Participant, holder: MemberId, promise: Promise, count: u64) -> Hash {
    member.hasher(Domain::STAMP).number(holder.0).number(promise as u8).number(count).finish()
}
