//! Whether the voters' archives still hold all that a backup would need.

use super::Relay;
use crate::values::member::MemberId;
use crate::vocabulary::store::records::BackupMark;

/// How a backup compares with the voters' archives, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coverage {
    /// It would restore everything.
    Covered,
    /// It would, and this account's parcels since then fill over half of their quota.
    Ageing(MemberId),
    /// Too few voters have been heard to tell.
    Unknown,
    /// Too few voters hold all of this account's parcels since then.
    Lost(MemberId),
    /// A recovery needs a quorum of other voters, and there are not that many.
    TooFewVoters,
}

impl Relay {
    /// The last of this account's updates that a quorum of voters is known to have on disk.
    pub fn archived_up_to(&self) -> u64 {
        self.streams[self.member.id.index()].confirmed
    }

    /// This member's own archive would be lost with its disk, and t voters may be lying. So it takes
    /// t + 1 of the others.
    pub fn coverage(&self, mark: &BackupMark) -> Coverage {
        let term = &self.roster.term;
        if self.roster.voters().filter(|&voter| voter != self.member.id).count() < term.quorum() {
            return Coverage::TooFewVoters;
        }
        let enough = term.tolerated_faults() + 1;
        let of = |owner: MemberId| {
            let mut spans: Vec<_> = self.voters_spans(owner).collect();
            spans.sort_unstable_by_key(|span| std::cmp::Reverse(span.newest));
            let next = mark.reach.get(&owner).map_or(1, |reach| reach + 1);
            match spans.get(enough - 1) {
                None => Coverage::Unknown,
                Some(span) if span.newest < next => Coverage::Covered,
                _ if spans
                    .iter()
                    .filter(|span| (span.oldest..=span.newest).contains(&next))
                    .count()
                    < enough =>
                {
                    Coverage::Lost(owner)
                }
                _ if spans
                    .iter()
                    .filter(|span| (span.recent..=span.newest).contains(&next))
                    .count()
                    < enough =>
                {
                    Coverage::Ageing(owner)
                }
                _ => Coverage::Covered,
            }
        };
        self.roster.accounts().map(of).max().unwrap_or(Coverage::Covered)
    }
}
