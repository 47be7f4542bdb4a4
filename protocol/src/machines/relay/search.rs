//! The search for one parcel: which sources have been tried, and what each said.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::context::Context;
use super::marks::PeerMarks;
use crate::evidence::incarnation::COUNT_BITS;
use crate::values::member::MemberId;
use crate::values::time::Uptime;

/// A voter usually makes the next parcel itself. It fetches one that has not come after this.
const VOTER_PATIENCE: Duration = Duration::from_millis(240);
/// The first wait for an answer. It doubles while none comes.
const ANSWER_TIME: Duration = Duration::from_millis(1500);
const MAX_DOUBLINGS: u32 = 3;
/// A voter passes on a request that it cannot meet, and the owner can then stall or spoil the answer.
/// After this long, the voter's marks stand for its answer.
const OWNER_PATIENCE: Duration = Duration::from_secs(20);
/// The wait after every source has been tried.
const ROUND_PAUSE: Duration = Duration::from_secs(1);

/// Why asking a source did not end the search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    /// It stalled, lied, or sent nothing of use.
    NoAnswer,
    /// It said that it lacks the parcel, and perhaps which is the next that it has.
    Lacks { next: Option<u64> },
}

/// Invariant: everything here is about `wanted`, and is forgotten when that changes.
#[derive(Default)]
pub(super) struct Search {
    wanted: u64,
    /// When a source was first known to have the parcel.
    since: Option<Uptime>,
    /// The sources that have been tried in this round.
    tried: BTreeMap<MemberId, Miss>,
    timeouts: u32,
    paused_until: Uptime,
    /// If a whole round of sources lacked the parcel: the next that one of them has.
    resumes_at: Option<u64>,
}

impl Search {
    pub(super) fn aim_at(&mut self, wanted: u64) {
        if self.wanted != wanted {
            *self = Self { wanted, ..Self::default() };
        }
    }

    pub(super) fn is_paused(&self, now: Uptime) -> bool {
        now < self.paused_until
    }

    /// Notes that a source has the parcel, and says whether it should have come unasked by now.
    pub(super) fn has_waited(&mut self, now: Uptime) -> bool {
        now.since(*self.since.get_or_insert(now)) >= VOTER_PATIENCE
    }

    pub(super) fn has_tried(&self, source: MemberId) -> bool {
        self.tried.contains_key(&source)
    }

    pub(super) fn answer_time(&self) -> Duration {
        ANSWER_TIME * (1 << self.timeouts.min(MAX_DOUBLINGS))
    }

    pub(super) fn note_timeout(&mut self) {
        self.timeouts += 1;
    }

    pub(super) fn note_miss(&mut self, source: MemberId, miss: Miss) {
        self.tried.insert(source, miss);
    }

    /// The parcels from `next` on that nobody has, if the last round found that.
    pub(super) fn gap_at(&self, next: u64) -> Option<Range<u64>> {
        self.resumes_at.filter(|_| self.wanted == next).map(|end| next..end)
    }

    /// Begins a pause, after which every source is tried again.
    pub(super) fn end_round(&mut self, now: Uptime) {
        self.tried.clear();
        self.paused_until = now + ROUND_PAUSE;
    }

    /// Every source has been tried. It is a gap if enough voters have said that they lack the parcel:
    /// then this returns the first parcel after the gap.
    pub(super) fn look_for_gap(
        &mut self,
        cx: &Context,
        marks: &PeerMarks,
        owner: MemberId,
        now: Uptime,
    ) -> Option<u64> {
        let has_waited = self.since.is_some_and(|since| now.since(since) >= OWNER_PATIENCE);
        let (mut voters, mut later) = (0, vec![cx.votes(owner).archived.first_from(self.wanted)]);
        for (&source, &miss) in &self.tried {
            let oldest = marks.span(source, owner).map(|span| span.oldest);
            // The owner chooses which forwarded requests get an answer, and what that says.
            later.push(oldest);
            let next = match miss {
                Miss::Lacks { next } => next,
                Miss::NoAnswer
                    if has_waited && oldest.is_some_and(|oldest| oldest > self.wanted) =>
                {
                    None
                }
                Miss::NoAnswer => continue,
            };
            voters += usize::from(cx.roster().is_voter(source));
            later.push(next);
        }
        let is_possible = |&next: &u64| next > self.wanted && next >> COUNT_BITS == 0;
        let next = later.into_iter().flatten().filter(is_possible).min();
        self.resumes_at = next.filter(|_| voters + 1 >= cx.roster().term.quorum());
        self.resumes_at
    }
}
