//! Incarnations: an owner's bid for a new life of its data, and the clearance that lets it propose.

use qaat_crypto::bytes::Bytes;
use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::identity::{IdentityKey, IdentitySignature};
use qaat_crypto::threshold::{Message, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::participant::{Participant, statement};
use crate::values::member::MemberId;

/// Each incarnation counts in a range of its own: the count takes this many low bits of a number,
/// and the incarnation takes those above.
pub const COUNT_BITS: u32 = 40;
/// The highest incarnation. It leaves the top bit of a position free.
pub const MAX_INCARNATION: u32 = (1 << 23) - 1;
/// How far one bid can raise an account's floor, the lowest incarnation that a voter still accepts.
pub const MAX_RISE: u32 = 64;

/// One life of an account's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Incarnation {
    /// The account.
    pub owner: MemberId,
    /// Its number, counted from 0.
    pub number: u32,
    /// Tells two recoveries apart that chose one number.
    pub nonce: Bytes<16>,
}

impl Incarnation {
    /// What its owner signs.
    pub fn hash(&self, member: &Participant) -> Hash {
        let hasher = member.hasher(Domain::BID).number(self.owner.0).number(self.number);
        hasher.part(self.nonce.0).finish()
    }
}

/// An owner's request for a new incarnation, and that voters refuse every lower one from now on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bid {
    /// The incarnation that is bid for.
    pub incarnation: Incarnation,
    /// Signatures by the identity, the recovery key and the key that may replace it. A voter needs
    /// the one that the account signs with now. The identity's shows others, for ever, that the
    /// voter did not make the bid up.
    pub signatures: [Option<IdentitySignature>; 3],
}

impl Bid {
    /// Whether `key` signed it.
    pub fn is_signed(&self, member: &Participant, key: &IdentityKey) -> bool {
        let hash = self.incarnation.hash(member);
        self.incarnation.number <= MAX_INCARNATION
            && self
                .signatures
                .iter()
                .flatten()
                .any(|each| member.crypto.is_signed(key, &hash, each))
    }
}

/// What a quorum's reports allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    /// The highest update that may be certified already. Nothing below it may be proposed, and
    /// anything above it may.
    pub sequence_number: u64,
    /// The only update that may be proposed at that number. There is none if the owner equivocated.
    pub digest: Option<Hash>,
}

impl Verdict {
    /// Whether this update may be proposed.
    pub fn allows(&self, sequence_number: u64, digest: Hash) -> bool {
        sequence_number > self.sequence_number
            || (sequence_number == self.sequence_number && self.digest == Some(digest))
    }

    /// What voters sign to clear an incarnation.
    pub fn message(&self, member: &Participant, owner: MemberId, incarnation: u32) -> Message {
        let hasher = member.hasher(Domain::CLEARANCE).number(owner.0).number(incarnation);
        let digest = self.digest.as_ref().map_or(&[][..], |digest| digest.as_bytes());
        statement(hasher.number(self.sequence_number).part(digest))
    }
}

/// A quorum's signature on a verdict. No lower incarnation has a certificate, or can still get one,
/// for an update above the verdict's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clearance {
    /// The incarnation that it clears.
    pub incarnation: u32,
    /// What that incarnation may propose.
    pub verdict: Verdict,
    /// The quorum's signature, under the group key.
    pub signature: Signature,
}

impl Clearance {
    /// Whether a quorum gave it to this account.
    pub fn is_valid(&self, member: &Participant, owner: MemberId) -> bool {
        let message = self.verdict.message(member, owner, self.incarnation);
        member.crypto.are_certified(&[(message, self.signature)])
    }
}
