//! Marks: what each voter's archive holds of each account.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::context::Context;
use super::links::Links;
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::values::time::Uptime;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::{Marks, Message, Span};

/// The least time between two announcements, for each peer that gets them.
const PAUSE_PER_PEER: Duration = Duration::from_micros(1500);
/// How many accounts' marks each heartbeat repeats, in case an announcement was lost.
const REPEATED: usize = 16;

/// The marks that peers have announced.
///
/// Invariants:
/// - A peer's marks are from one term and from its present connection. Within those, none falls.
/// - Only a peer that kept an archive has any, and only for accounts with a seat.
#[derive(Default)]
pub(super) struct PeerMarks {
    by_peer: BTreeMap<MemberId, Heard>,
}

#[derive(Default)]
struct Heard {
    term: u32,
    spans: BTreeMap<MemberId, Span>,
}

impl PeerMarks {
    /// Takes an announcement, and returns the accounts of which it says something new.
    pub(super) fn take(
        &mut self,
        cx: &Context,
        from: MemberId,
        Marks { term, mut spans }: Marks,
    ) -> Vec<MemberId> {
        let heard = self.by_peer.entry(from).or_default();
        if !heard.spans.is_empty() && term < heard.term {
            return Vec::new();
        }
        if term != heard.term {
            *heard = Heard { term, spans: BTreeMap::new() };
        }
        spans.truncate(if cx.roster().is_keeper(from) { cx.seats() } else { 0 });
        let mut changed = Vec::new();
        for (owner, span) in spans {
            let is_news = |old: &Span| *old != span && old.newest <= span.newest;
            if cx.has_seat(owner) && heard.spans.get(&owner).is_none_or(is_news) {
                heard.spans.insert(owner, span);
                changed.push(owner);
            }
        }
        changed
    }

    pub(super) fn forget(&mut self, peer: MemberId) {
        self.by_peer.remove(&peer);
    }

    pub(super) fn has_heard(&self, peer: MemberId) -> bool {
        self.by_peer.get(&peer).is_some_and(|heard| !heard.spans.is_empty())
    }

    /// What `keeper` says that it holds of `owner`'s parcels, in whichever term.
    pub(super) fn span(&self, keeper: MemberId, owner: MemberId) -> Option<Span> {
        self.by_peer.get(&keeper)?.spans.get(&owner).copied()
    }

    /// What the other voters of this term have announced in it.
    pub(super) fn voters_spans(&self, cx: &Context, owner: MemberId) -> impl Iterator<Item = Span> {
        let voters = cx.roster().voters().filter_map(|voter| self.by_peer.get(&voter));
        voters
            .filter(|heard| heard.term == cx.roster().term.number)
            .filter_map(move |heard| heard.spans.get(&owner).copied())
    }

    /// The marks of this term's voters, with this member's own if it is one, highest first.
    fn ranked(&self, cx: &Context, owner: MemberId) -> Vec<u64> {
        let is_in_term = cx.is_voter() && cx.voter_status().term == cx.roster().term.number;
        let own = is_in_term.then(|| own_span(cx, owner));
        let mut marks: Vec<_> =
            self.voters_spans(cx, owner).chain(own).map(|span| span.newest).collect();
        marks.sort_unstable_by(|a, b| b.cmp(a));
        marks
    }

    /// The highest of an account's parcels that a quorum's marks have reached, or 0.
    pub(super) fn reached_by_quorum(&self, cx: &Context, owner: MemberId) -> u64 {
        self.ranked(cx, owner).get(cx.roster().term.quorum() - 1).copied().unwrap_or(0)
    }

    /// How far a recovering member must read an account, once a quorum has been heard. Among t + 1
    /// marks one is honest, so it can get there.
    pub(super) fn horizon(&self, cx: &Context, owner: MemberId) -> Option<u64> {
        let term = &cx.roster().term;
        let heard = self.voters_spans(cx, owner).count() + usize::from(cx.voter_status().is_voting);
        (heard >= term.quorum()).then(|| self.ranked(cx, owner)[term.tolerated_faults()])
    }
}

/// Tells peers of changes to this member's own marks.
///
/// Invariant: it has a deadline exactly while a change is unannounced.
#[derive(Default)]
pub(super) struct Announcer {
    unannounced: BTreeSet<MemberId>,
    not_before: Uptime,
}

impl Announcer {
    pub(super) fn note_change(&mut self, owner: MemberId) {
        self.unannounced.insert(owner);
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        (!self.unannounced.is_empty()).then_some(self.not_before)
    }

    pub(super) fn announce(&mut self, cx: &Context, links: &mut Links, step: &mut Step<'_>) {
        if self.deadline().is_some_and(|due| step.now() >= due) {
            let (owners, peers) = (std::mem::take(&mut self.unannounced), links.peers(cx));
            self.not_before = step.now() + PAUSE_PER_PEER * peers.len() as u32;
            peers.into_iter().for_each(|peer| show(cx, links, peer, owners.iter().copied(), step));
        }
    }
}

/// The accounts whose marks the heartbeat with this number repeats.
pub(super) fn repeated_at(cx: &Context, heartbeat: usize) -> impl Iterator<Item = MemberId> {
    let first = heartbeat % cx.seats().div_ceil(REPEATED) * REPEATED;
    cx.roster().accounts().skip(first).take(REPEATED)
}

/// Sends a peer this member's marks for some accounts, if it keeps an archive.
pub(super) fn show(
    cx: &Context,
    links: &mut Links,
    to: MemberId,
    owners: impl Iterator<Item = MemberId>,
    step: &mut Step<'_>,
) {
    let has_archive = cx.roster().rules() == Rules::Sealed && cx.roster().is_keeper(cx.me());
    if has_archive && links.ready(cx, to).is_some_and(|link| link.is_current(cx, to)) {
        let spans = owners.map(|owner| (owner, own_span(cx, owner))).collect();
        links.transmit(to, &Message::Marks(Marks { term: cx.voter_status().term, spans }), step);
    }
}

fn own_span(cx: &Context, owner: MemberId) -> Span {
    cx.votes(owner).archived.span(cx.quota())
}
