//! What the Quorum stores.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::{Bid, Clearance};
use crate::evidence::submission::SignedVote;
use crate::evidence::testimony::Entry;
use crate::values::roster::Seat;
use crate::vocabulary::wire::Span;

/// What a member knows of one account, and what it has promised about it as a voter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AccountVotes {
    /// The newest certificate.
    pub anchor: Option<Anchor>,
    /// The parcels in the archive.
    pub archived: ArchivedRanges,
    /// The last vote after the newest archived parcel. Two mean that the owner equivocated.
    pub votes: Vec<SignedVote>,
    /// Incarnations below this are refused.
    pub floor: u32,
    /// The bid that last raised the floor.
    pub bid: Option<Bid>,
    /// Whether that bid is still answered. No other with its number ever is.
    pub answers_bid: bool,
    /// The highest clearance.
    pub clearance: Option<Clearance>,
    /// The latest term for which the promises of the term before have been inherited.
    pub term: u32,
}

impl AccountVotes {
    /// The record of an account of which only the seat is known.
    pub fn new(seat: &Seat) -> Self {
        Self { term: seat.admission.map_or(0, |admission| admission.term), ..Self::default() }
    }

    /// What a report says of it.
    pub fn entry(&self) -> Entry {
        let votes = self.votes.iter().map(Into::into).collect();
        Entry { floor: self.floor, parcel: self.archived.newest(), votes }
    }

    /// The highest update that it has voted for, has inherited a vote for, or knows to be
    /// certified.
    pub fn highest_number(&self) -> u64 {
        let voted = self.votes.iter().map(|vote| vote.claim.sequence_number);
        let certified = self.anchor.iter().map(Anchor::sequence_number);
        voted.chain(certified).fold(self.archived.newest(), u64::max)
    }

    /// The highest incarnation that a quorum is known to have accepted.
    pub fn incarnation(&self) -> u32 {
        let certified = self.anchor.as_ref().map_or(0, |anchor| anchor.certificate.incarnation);
        certified.max(self.clearance.map_or(0, |clearance| clearance.incarnation))
    }
}

/// One account's part of the archive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ArchivedRanges {
    /// The parcels that it holds, lowest first. No two runs touch.
    pub runs: Vec<Range<u64>>,
    /// The size of those parcels together.
    pub bytes: u64,
    /// There was no room for parcels below this.
    pub dropped_below: u64,
}

impl ArchivedRanges {
    /// The highest parcel, or 0.
    pub fn newest(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end - 1)
    }

    /// The lowest parcel from `from` on.
    pub fn first_from(&self, from: u64) -> Option<u64> {
        self.runs.iter().find(|run| run.end > from).map(|run| run.start.max(from))
    }

    /// Whether it holds the parcel with this number.
    pub fn holds(&self, sequence_number: u64) -> bool {
        self.first_from(sequence_number) == Some(sequence_number)
    }

    /// The parcels to announce to peers, given the account's quota.
    pub fn span(&self, quota: u64) -> Span {
        let Some(run) = self.runs.last() else { return Span::default() };
        let count: u64 = self.runs.iter().map(|run| run.end - run.start).sum();
        let within_half = (quota / 2) / (self.bytes / count).max(1);
        let recent = run.end.saturating_sub(within_half).max(run.start);
        Span { oldest: run.start, recent, newest: run.end - 1 }
    }

    pub(crate) fn insert(&mut self, sequence_number: u64, bytes: u64) {
        let at = self.runs.partition_point(|run| run.start < sequence_number);
        self.runs.insert(at, sequence_number..sequence_number.saturating_add(1));
        self.runs
            .dedup_by(|next, run| (run.end == next.start).then(|| run.end = next.end).is_some());
        self.bytes += bytes;
    }

    pub(crate) fn remove_oldest(&mut self, bytes: u64) {
        if let Some(run) = self.runs.first_mut() {
            run.start += 1;
            self.dropped_below = run.start;
        }
        self.runs.retain(|run| !run.is_empty());
        self.bytes = self.bytes.saturating_sub(bytes);
    }
}

/// Where this member stands as a voter.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct VoterRecord {
    /// It has shut every term before this.
    pub term: u32,
    /// Rises with every vote and report, for stamps.
    pub promises: u64,
}

/// This copy of the account's data.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct IncarnationRecord {
    /// Its incarnation. A copy that was restored has its backup's until it is cleared.
    pub incarnation: u32,
    /// The clearance of its incarnation. No incarnation uses a second one.
    pub clearance: Option<Clearance>,
    /// The highest incarnation that it knew of before it was cleared.
    pub earlier: u32,
    /// Its bid for a higher incarnation.
    pub bid: Option<Bid>,
    /// Whether it came from a backup, and has not been cleared since.
    pub is_restored: bool,
}
