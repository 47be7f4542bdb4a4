//! Voters' reports of their last votes, and what a quorum of them allows.
//!
//! A report is a short signed list. It counts only for a member that holds valid *exhibits* which
//! *cover* it: the parcel, the proposals and the floor that it names, or later ones. So a voter that
//! lies or withholds is merely not counted. An exhibit proves itself and may be taken from anyone,
//! since holding a proposal binds a member only as a vote for it would.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::threshold::{Message, Share, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::anchor::Anchor;
use crate::evidence::checked::{Checked, SignedCandidate};
use crate::evidence::incarnation::{Bid, Clearance, Incarnation, Verdict};
use crate::evidence::legacy;
use crate::evidence::participant::{Participant, statement};
use crate::evidence::proposal::Claim;
use crate::evidence::sealed::{SealedParcel, WholeParcel};
pub use crate::evidence::submission::VoteId;
use crate::evidence::submission::{Candidate, SignedVote, Submission};
use crate::values::encoding::{at_most, encode};
use crate::values::member::MemberId;
use crate::values::roster::{MAX_ACCOUNTS, Roster, Term};

/// The most reports in one message.
pub const MAX_REPORTS: usize = 256;
/// The most votes of one rank that are kept. Two already show that the owner equivocated.
const MAX_RIVALS: usize = 2;
/// The most votes in an [`Entry`]: the rivals, and the earliest sealed vote.
const MAX_VOTES: usize = MAX_RIVALS + 1;

/// What one member holds of one account.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// It refuses every incarnation below this.
    pub floor: u32,
    /// Its newest whole parcel, or 0.
    pub parcel: u64,
    /// Its last vote after that parcel. Two of one rank mean that the owner equivocated. Until it
    /// has a parcel it also keeps its earliest sealed vote, at the end: that update may be
    /// certified in secret, and then no later one may go without a predecessor.
    #[serde(deserialize_with = "at_most::<_, _, MAX_VOTES>")]
    pub votes: Vec<VoteId>,
}

impl Entry {
    /// Whether holding `vote` as well would forbid nothing more.
    pub fn covers_vote(&self, vote: &VoteId) -> bool {
        if vote.sequence_number <= self.parcel || legacy::is_ruled_out_by_parcel(vote, self.parcel)
        {
            return true;
        }
        let rivals = || self.votes.iter().filter(|held| held.rank() == vote.rank());
        let is_outranked = match self.votes.first().map(|held| held.rank().cmp(&vote.rank())) {
            Some(Ordering::Greater) => true,
            Some(Ordering::Equal) => {
                rivals().count() > 1 || rivals().any(|held| held.digest == vote.digest)
            }
            Some(Ordering::Less) | None => false,
        };
        is_outranked && !legacy::reveals_a_seal(vote, &self.votes)
    }

    /// Whether a member that holds this keeps every promise of one that reported `other`.
    pub fn covers(&self, other: &Self) -> bool {
        self.floor >= other.floor
            && self.parcel >= other.parcel
            && other.votes.iter().all(|vote| self.covers_vote(vote))
    }

    /// Takes in a vote, and drops those that it replaces.
    pub fn add(&mut self, vote: VoteId) {
        if self.covers_vote(&vote) {
            return;
        }
        self.votes.push(vote);
        self.votes.sort_by_key(|held| Reverse(held.rank()));
        let (earliest, top) = (legacy::earliest_seal(&self.votes), self.votes[0].rank());
        self.votes.retain(|held| held.rank() == top);
        self.votes.truncate(MAX_RIVALS);
        self.votes.extend(earliest.filter(|earliest| !self.votes.contains(earliest)));
    }
}

/// Why a voter reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Occasion {
    /// It has shut every incarnation below this one. The report is of that one account.
    Recovery(Incarnation),
    /// It has shut its term. The report is of every account that it knew, by number.
    Handover,
}

/// A voter's signed list of its last votes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoteReport {
    /// Who gives it.
    pub voter: MemberId,
    /// The term whose share signs it.
    pub term: u32,
    /// Why the voter reports.
    pub occasion: Occasion,
    /// What the voter holds of each account that the occasion covers.
    #[serde(deserialize_with = "at_most::<_, _, MAX_ACCOUNTS>")]
    pub entries: Vec<Entry>,
    /// Made with the voter's share, which no backup holds.
    pub signature: Signature,
}

impl VoteReport {
    /// The report of `member`.
    pub fn sign(
        member: &Participant,
        (term, share): (u32, &Share),
        occasion: Occasion,
        entries: Vec<Entry>,
    ) -> Self {
        let signature = Signature::from_bytes([0; 48]);
        let report = Self { voter: member.id, term, occasion, entries, signature };
        Self { signature: member.crypto.share(share, &report.message(member)), ..report }
    }

    fn message(&self, member: &Participant) -> Message {
        let fields = (self.voter, self.term, self.occasion, &self.entries);
        statement(member.hasher(Domain::REPORT).part(encode(&fields)))
    }

    /// The hash that identifies the report.
    pub fn hash(&self, member: &Participant) -> Hash {
        self.message(member).slot
    }

    /// Whether a voter of `term` gave it on this occasion.
    pub fn is_valid(&self, member: &Participant, term: &Term, occasion: Occasion) -> bool {
        let key = term.voters.get(&self.voter);
        (self.term, self.occasion) == (term.number, occasion)
            && (occasion == Occasion::Handover || self.entries.len() == 1)
            && key.is_some_and(|key| {
                member.crypto.is_share(key, &self.message(member), self.signature)
            })
    }

    /// The report, if it [is valid](Self::is_valid).
    pub(crate) fn check(
        self,
        member: &Participant,
        term: &Term,
        occasion: Occasion,
    ) -> Option<Checked<Self>> {
        Checked::when(self.is_valid(member, term, occasion), self)
    }

    /// Whether `held` covers what it says of `owner`. A voter that did not know of an account never
    /// voted for it.
    pub fn is_covered(&self, owner: MemberId, held: &Entry) -> bool {
        match self.occasion {
            Occasion::Recovery(_) => self.entries.first().is_some_and(|entry| held.covers(entry)),
            Occasion::Handover => {
                self.entries.get(owner.index()).is_none_or(|entry| held.covers(entry))
            }
        }
    }
}

/// Whether `held` covers the reports of a quorum of different voters. It checks no signature.
pub fn covers_quorum<'a>(
    reports: impl Iterator<Item = &'a VoteReport>,
    term: &Term,
    owner: MemberId,
    held: &Entry,
) -> bool {
    are_quorum(reports.filter(|report| report.is_covered(owner, held)), term)
}

/// Whether `held` has a parcel as new as a quorum of different voters reported at a handover.
pub fn covers_parcels<'a>(
    reports: impl Iterator<Item = &'a VoteReport>,
    term: &Term,
    owner: MemberId,
    held: &Entry,
) -> bool {
    let is_covered = |report: &&VoteReport| {
        report.entries.get(owner.index()).is_none_or(|entry| held.parcel >= entry.parcel)
    };
    are_quorum(reports.filter(is_covered), term)
}

fn are_quorum<'a>(reports: impl Iterator<Item = &'a VoteReport>, term: &Term) -> bool {
    reports.map(|report| report.voter).collect::<BTreeSet<_>>().len() >= term.quorum()
}

/// One thing that backs a report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Exhibit {
    /// The newest whole parcel.
    Parcel(Box<SealedParcel>),
    /// A vote for a sealed update.
    Vote(Candidate),
    /// A vote for an update with no seal.
    Claim(Claim),
    /// A floor that a clearance set.
    Clearance(Clearance),
    /// A floor that a certificate set.
    Anchor(Box<Anchor>),
    /// A floor, and the bid that it is on the way to.
    Bid(u32, Box<Bid>),
}

/// An [`Exhibit`] of one account that has passed the checks of its kind.
pub enum CheckedExhibit {
    /// A certified parcel. It names its own account, which may be another.
    Parcel(Box<WholeParcel>),
    /// A valid proposal.
    Vote(Box<Checked<SignedCandidate>>),
    /// A vote for an update with no seal. Only its signature can be checked.
    Claim(Checked<SignedVote>),
    /// A clearance that a quorum gave to the account.
    Clearance(Checked<Clearance>),
    /// A certificate of the account.
    Anchor(Box<Checked<Anchor>>),
    /// A floor, and a bid by the account's identity that is at least as high.
    Bid(u32, Box<Checked<Bid>>),
}

impl Exhibit {
    /// Checks an exhibit of `owner`, which has a seat.
    pub(crate) fn check(
        self,
        member: &Participant,
        roster: &Roster,
        owner: MemberId,
    ) -> Option<CheckedExhibit> {
        Some(match self {
            Self::Parcel(parcel) => CheckedExhibit::Parcel(parcel.check(member)?.into()),
            Self::Vote(candidate) => {
                let signed = candidate.authenticate(member, roster, owner).ok()?;
                CheckedExhibit::Vote(signed.verify(member).ok()?.into())
            }
            Self::Claim(claim) => {
                let is_valid = legacy::is_valid_claim(&claim, member, roster, owner);
                CheckedExhibit::Claim(Checked::when(is_valid, SignedVote::bare(claim))?)
            }
            Self::Clearance(clearance) => CheckedExhibit::Clearance(Checked::when(
                clearance.is_valid(member, owner),
                clearance,
            )?),
            Self::Anchor(shown) => {
                let is_valid = shown.owner() == owner && shown.is_valid(member);
                CheckedExhibit::Anchor(Checked::when(is_valid, *shown)?.into())
            }
            Self::Bid(floor, bid) => {
                let is_valid = bid.incarnation.owner == owner
                    && floor <= bid.incarnation.number
                    && bid.is_signed(member, &roster.seats[owner.index()].identity_key);
                CheckedExhibit::Bid(floor, Checked::when(is_valid, *bid)?.into())
            }
        })
    }
}

/// All that voters need to clear an incarnation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Petition {
    /// The incarnation that asks to be cleared.
    pub incarnation: Incarnation,
    /// A quorum's reports to that incarnation.
    #[serde(deserialize_with = "at_most::<_, _, MAX_REPORTS>")]
    pub reports: Vec<VoteReport>,
    /// The account's newest certified update.
    pub anchor: Anchor,
    /// The highest proposal after that, or two of one rank.
    pub submissions: Vec<Arc<Submission>>,
}

impl Petition {
    fn entry(&self, member: &Participant) -> Entry {
        let (floor, parcel) = (self.incarnation.number, self.anchor.sequence_number());
        let mut entry = Entry { floor, parcel, votes: Vec::new() };
        for submission in &self.submissions {
            entry.add((&submission.signed_vote(&member.network)).into());
        }
        entry
    }

    /// The verdict that follows from it. This checks nothing, so a voter calls `is_valid` first.
    pub fn verdict(&self, member: &Participant) -> Verdict {
        let (sequence_number, digest) = match self.entry(member).votes[..] {
            [] => (self.anchor.sequence_number(), Some(self.anchor.certificate.digest)),
            [vote] => (vote.sequence_number, Some(vote.digest)),
            [vote, ..] => (vote.sequence_number, None),
        };
        Verdict { sequence_number, digest }
    }

    /// Whether its exhibits are valid, and cover valid reports from a quorum of the present term.
    pub fn is_valid(&self, member: &Participant, roster: &Roster) -> bool {
        let (owner, term) = (self.incarnation.owner, &roster.term);
        let is_valid = |submission: &Arc<Submission>| {
            submission.check_claim(member, roster, owner).is_ok()
                && submission.check(member).is_ok()
        };
        let occasion = Occasion::Recovery(self.incarnation);
        self.reports.len() <= term.voters.len()
            && self.submissions.len() <= MAX_RIVALS
            && self.anchor.owner() == owner
            && legacy::is_recoverable(roster.opening_rules(owner), Some(&self.anchor))
            && covers_quorum(self.reports.iter(), term, owner, &self.entry(member))
            && self.anchor.is_valid(member)
            && self.reports.iter().all(|report| report.is_valid(member, term, occasion))
            && self.submissions.iter().all(is_valid)
    }
}
