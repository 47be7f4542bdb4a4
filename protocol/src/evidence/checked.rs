//! The checks of what a voter is sent, and the types that show which of them have passed.
//!
//! ```text
//! Candidate ──authenticate──▶ SignedCandidate ──verify──▶ Checked<SignedCandidate>
//!  a peer's                    its owner's, and under      its body, clearance and
//!  bytes                       rules that it may use       proof are valid
//! ```
//!
//! The first step is cheap, and the second runs in a job. A voter's records take in only what is
//! [`Checked`].

use std::ops::Deref;

use qaat_crypto::identity::IdentityKey;

use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::{Bid, Clearance};
use crate::evidence::legacy;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::Refusal;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::{Candidate, SignedVote, Submission};
use crate::values::member::MemberId;
use crate::values::roster::Roster;

/// A value whose signatures and proofs are known to be valid. It cannot be decoded or changed.
#[derive(Clone, Copy, Debug)]
pub struct Checked<T>(T);

impl<T> Checked<T> {
    /// The result of a check in this layer.
    pub(super) fn when(is_valid: bool, value: T) -> Option<Self> {
        is_valid.then_some(Self(value))
    }

    /// A value that this member made itself, or has checked before. Each use says which.
    pub(crate) fn trusted(value: T) -> Self {
        Self(value)
    }

    pub(crate) fn into_inner(self) -> T {
        self.0
    }
}

impl<T> Deref for Checked<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// A candidate that its owner has signed, under rules that the account may use.
pub struct SignedCandidate {
    candidate: Candidate,
    vote: SignedVote,
}

impl Candidate {
    /// Makes the cheap checks of a candidate that is said to be `owner`'s.
    pub(crate) fn authenticate(
        self,
        member: &Participant,
        roster: &Roster,
        owner: MemberId,
    ) -> Result<SignedCandidate, Refusal> {
        let vote = self.submission.check_claim(member, roster, owner)?;
        Ok(SignedCandidate { candidate: self, vote })
    }
}

impl SignedCandidate {
    /// What a vote for it would be, which also tells the rules that it follows.
    pub(crate) fn vote(&self) -> &SignedVote {
        &self.vote
    }

    pub(crate) fn owner(&self) -> MemberId {
        self.submission.owner()
    }

    pub(crate) fn into_candidate(self) -> Candidate {
        self.candidate
    }

    /// Makes the slow checks.
    pub(crate) fn verify(self, member: &Participant) -> Result<Checked<Self>, Refusal> {
        self.check_body(&member.network)?;
        self.submission.check(member)?;
        Ok(Checked(self))
    }
}

impl Deref for SignedCandidate {
    type Target = Candidate;

    fn deref(&self) -> &Candidate {
        &self.candidate
    }
}

impl Checked<SignedCandidate> {
    /// The certificate of the update before it.
    pub(crate) fn previous(&self) -> Checked<Anchor> {
        Checked(self.submission.previous())
    }

    /// Its clearance, if it needed one.
    pub(crate) fn clearance(&self) -> Option<Checked<Clearance>> {
        self.submission.needed_clearance().map(Checked)
    }
}

impl Submission {
    /// The cheap checks: it is `owner`'s, it is signed with the key that it says the owner has, and
    /// it follows rules that the account may use.
    pub fn check_claim(
        &self,
        member: &Participant,
        roster: &Roster,
        owner: MemberId,
    ) -> Result<SignedVote, Refusal> {
        self.proposal.shape(self.form())?;
        let seat =
            roster.seat(owner).filter(|_| self.owner() == owner).ok_or(Refusal::NotSigned)?;
        let vote = self.signed_vote(&member.network);
        let key = Anchor::signer(Some(&self.previous()), seat);
        if !member.crypto.is_signed(&key, &vote.hash(&member.network, owner), &self.signature) {
            return Err(Refusal::NotSigned);
        }
        legacy::check_rules(self, roster.opening_rules(owner))?;
        Ok(vote)
    }

    /// The slow checks, other than the body's. They depend on nothing that a voter remembers.
    pub fn check(&self, member: &Participant) -> Result<(), Refusal> {
        if !self.previous().covers_key(&member.network) {
            return Err(Refusal::UncertifiedPredecessor);
        }
        if self.proposal.previous.incarnation != self.incarnation && !self.is_cleared(member) {
            return Err(Refusal::NotCleared);
        }
        self.proposal.check(member, self.form())
    }

    /// Whether it carries a clearance of its own incarnation that allows it. This is what stops a
    /// recovered account from contradicting its lost machine.
    fn is_cleared(&self, member: &Participant) -> bool {
        let digest = self.attempt(&member.network).digest;
        self.needed_clearance().is_some_and(|clearance| {
            clearance.incarnation == self.incarnation
                && clearance.verdict.allows(self.header().sequence_number, digest)
                && clearance.is_valid(member, self.owner())
        })
    }
}

impl Anchor {
    /// Checks several anchors with one verification. One that is invalid spoils them all.
    pub(crate) fn check_all(
        anchors: Vec<Self>,
        member: &Participant,
    ) -> Option<Vec<Checked<Self>>> {
        let signed: Vec<_> =
            anchors.iter().map(|anchor| anchor.certificate.signed(&member.network)).collect();
        let are_valid = anchors.iter().all(|anchor| anchor.covers_key(&member.network))
            && (signed.is_empty() || member.crypto.are_certified(&signed));
        are_valid.then(|| anchors.into_iter().map(Checked).collect())
    }
}

impl WholeParcel {
    pub(crate) fn checked_anchor(&self) -> Checked<Anchor> {
        Checked(self.anchor().clone())
    }
}

impl Bid {
    /// The bid, if both the key that the account now signs with and its identity have signed it.
    pub(crate) fn check(
        self,
        member: &Participant,
        signer: &IdentityKey,
        identity: &IdentityKey,
    ) -> Option<Checked<Self>> {
        Checked::when(self.is_signed(member, signer) && self.is_signed(member, identity), self)
    }
}
