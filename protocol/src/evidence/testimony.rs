//! Voters' reports of their last votes, and what a quorum of them allows.
//!
//! A report is a short signed list. It counts only for a member that holds valid *exhibits* which
//! cover it, so a voter that lies or withholds is merely not counted. Any valid exhibit may be
//! taken, from anyone: to hold one is no more than to have voted for it.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::threshold::{Message, Share, Signature};
use serde::{Deserialize, Serialize};

use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::{Bid, Clearance, Incarnation, Verdict};
use crate::evidence::participant::{Participant, statement};
use crate::evidence::proposal::Claim;
use crate::evidence::sealed::SealedParcel;
use crate::evidence::submission::{Candidate, SignedVote, Submission};
use crate::values::encoding::{at_most, encode};
use crate::values::member::MemberId;
use crate::values::roster::{MAX_ACCOUNTS, Roster, Term};

/// The most reports in one message.
pub const MAX_REPORTS: usize = 256;

/// A vote, without the owner's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoteId {
    /// The update.
    pub sequence_number: u64,
    /// The incarnation that proposed it.
    pub incarnation: u32,
    /// Its digest.
    pub digest: Hash,
    /// Whether it has no seal.
    pub is_bare: bool,
    /// Whether it names no sealed update before it.
    pub is_first: bool,
}

impl VoteId {
    /// A higher number replaces a lower, and at one number a higher incarnation does.
    pub fn rank(&self) -> (u64, u32) {
        (self.sequence_number, self.incarnation)
    }
}

impl From<&SignedVote> for VoteId {
    fn from(&SignedVote { claim, incarnation, is_bare, is_first }: &SignedVote) -> Self {
        Self {
            sequence_number: claim.sequence_number,
            incarnation,
            digest: claim.digest,
            is_bare,
            is_first,
        }
    }
}

/// What one member holds of one account.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// It refuses every incarnation below this.
    pub floor: u32,
    /// Its newest whole parcel, or 0.
    pub parcel: u64,
    /// Its last vote after that. Two of one rank mean that the owner equivocated. Until it has a
    /// parcel it also keeps its earliest sealed vote, at the end: that update may be certified in
    /// secret, and then no later one may go without a predecessor.
    #[serde(deserialize_with = "at_most::<_, _, 3>")]
    pub votes: Vec<VoteId>,
}

impl Entry {
    /// Whether holding `vote` as well would forbid nothing more.
    pub fn covers_vote(&self, vote: &VoteId) -> bool {
        // Every update that is certified after a sealed one names it.
        if vote.sequence_number <= self.parcel || (vote.is_first && self.parcel > 0) {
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
        let knows_of_seal = self
            .votes
            .iter()
            .any(|held| !held.is_bare && held.sequence_number <= vote.sequence_number);
        is_outranked && (vote.is_bare || !vote.is_first || knows_of_seal)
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
        let firsts = self.votes.iter().filter(|held| held.is_first && !held.is_bare);
        let (earliest, top) =
            (firsts.min_by_key(|held| held.sequence_number).copied(), self.votes[0].rank());
        self.votes.retain(|held| held.rank() == top);
        self.votes.truncate(2);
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

/// A voter's signed word on its last votes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoteReport {
    /// Who gives it.
    pub voter: MemberId,
    /// The term whose share signs it.
    pub term: u32,
    /// Why.
    pub occasion: Occasion,
    /// What it holds.
    #[serde(deserialize_with = "at_most::<_, _, MAX_ACCOUNTS>")]
    pub entries: Vec<Entry>,
    /// With its share, which no backup holds.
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

    /// Its name.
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

/// Whether `held` covers the reports of a quorum of different voters. The reports are valid.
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

/// All that voters need to clear an incarnation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Petition {
    /// The incarnation.
    pub incarnation: Incarnation,
    /// A quorum's reports to it.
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

    /// What it allows, if it is valid.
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
            && self.submissions.len() <= 2
            && self.anchor.owner() == owner
            && (self.anchor.key.is_some() || !roster.began_unsealed(owner))
            && covers_quorum(self.reports.iter(), term, owner, &self.entry(member))
            && self.anchor.is_valid(member)
            && self.reports.iter().all(|report| report.is_valid(member, term, occasion))
            && self.submissions.iter().all(is_valid)
    }
}
