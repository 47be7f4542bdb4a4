//! Whether the voters' archives still hold all that a backup would need.

use super::context::Context;
use super::marks::PeerMarks;
use crate::values::member::MemberId;
use crate::vocabulary::store::records::BackupMark;
use crate::vocabulary::wire::Span;

/// How a backup compares with the voters' archives, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coverage {
    /// It would restore everything.
    Covered,
    /// It would restore everything, but this account's parcels since then fill over half of their quota.
    Ageing(MemberId),
    /// Too few voters have been heard to tell.
    Unknown,
    /// Too few voters hold all of this account's parcels since then.
    Lost(MemberId),
    /// A recovery needs a quorum of other voters, and there are not that many.
    TooFewVoters,
}

/// This member's own archive would be lost with its disk, and t voters may be lying. So it takes
/// t + 1 of the others.
pub(super) fn assess(cx: &Context, marks: &PeerMarks, backup: &BackupMark) -> Coverage {
    let (roster, term) = (cx.roster(), &cx.roster().term);
    if roster.voters().filter(|&voter| voter != cx.me()).count() < term.quorum() {
        return Coverage::TooFewVoters;
    }
    let enough = term.tolerated_faults() + 1;
    let of = |owner: MemberId| {
        let mut spans: Vec<_> = marks.voters_spans(cx, owner).collect();
        spans.sort_unstable_by_key(|span| std::cmp::Reverse(span.newest));
        let next = backup.reach.get(&owner).map_or(1, |reach| reach + 1);
        let holders = |first: fn(&Span) -> u64| {
            spans.iter().filter(|span| (first(span)..=span.newest).contains(&next)).count()
        };
        match spans.get(enough - 1) {
            None => Coverage::Unknown,
            Some(span) if span.newest < next => Coverage::Covered,
            _ if holders(|span| span.oldest) < enough => Coverage::Lost(owner),
            _ if holders(|span| span.recent) < enough => Coverage::Ageing(owner),
            _ => Coverage::Covered,
        }
    };
    roster.accounts().map(of).max().unwrap_or(Coverage::Covered)
}
