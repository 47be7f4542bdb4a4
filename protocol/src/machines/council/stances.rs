//! The stances that members exchange: this one's, and the last that each peer has sent.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::context::Context;
use crate::evidence::succession::{ChosenRoster, Stance, Support};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Edit};
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::records::CouncilRecord;

/// One peer's stances are read at most this often. Only the latest waits.
const READING_PAUSE: Duration = Duration::from_millis(20);
/// A peer whose stance or roster is invalid is ignored for this long.
const PENALTY: Duration = Duration::from_secs(1);

/// This member's stance, as it was last sent.
///
/// Invariants:
/// - It is on the present roster.
/// - `serial` never falls, and is on disk before a stance is sent with it.
pub(super) struct OwnStance {
    stance: Arc<Stance>,
    serial: u64,
    resend: Option<Backoff>,
}

/// A stance that says nothing about the next roster.
pub(super) fn blank(cx: &Context) -> Stance {
    Stance { roster: cx.roster().number, ..Stance::default() }
}

impl OwnStance {
    pub(super) fn load(cx: &Context, record: &CouncilRecord) -> Self {
        Self { stance: Arc::new(blank(cx)), serial: record.serial, resend: None }
    }

    pub(super) fn save(&self, record: &mut CouncilRecord) {
        record.serial = self.serial;
    }

    pub(super) fn get(&self) -> &Stance {
        &self.stance
    }

    /// The caller writes the record, and then broadcasts.
    pub(super) fn replace(&mut self, stance: Stance, now: Uptime) {
        self.serial += 1;
        (self.stance, self.resend) = (Arc::new(stance), Some(Backoff::start(now)));
    }

    /// A roster has been chosen.
    pub(super) fn start_over(&mut self, cx: &Context) {
        (self.stance, self.resend) = (Arc::new(blank(cx)), None);
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.resend.map(|resend| resend.due)
    }

    /// Broadcasts again if it is time, and says whether it was.
    pub(super) fn resend(&mut self, cx: &Context, step: &mut Step<'_>) -> bool {
        let is_due = self.resend.as_mut().is_some_and(|resend| resend.fire(step.now()));
        if is_due {
            self.broadcast(cx, step);
        }
        is_due
    }

    /// Sends it to the present voters, and to those that a change would make voters.
    pub(super) fn broadcast(&self, cx: &Context, step: &mut Step<'_>) {
        let drafts =
            self.stance.supports.iter().filter_map(|it| cx.roster().draft(&it.change).ok());
        let audience: BTreeSet<_> =
            cx.roster().voters().chain(drafts.flat_map(|draft| draft.voters)).collect();
        audience.into_iter().for_each(|peer| self.send(cx, peer, step));
    }

    pub(super) fn send(&self, cx: &Context, to: MemberId, step: &mut Step<'_>) {
        debug_assert_eq!(self.stance.roster, cx.roster().number);
        if to != cx.me() && self.serial > 0 {
            let stance = Outbound::Stance(Arc::clone(&self.stance), self.serial);
            step.promise(relay::Input::Send(to, stance));
        }
    }
}

/// What peers have said.
///
/// Invariant: each peer's `stance` is blank or on the present roster, and its approvals are valid.
/// Nothing else in it has been checked.
#[derive(Default)]
pub(super) struct Peers {
    peers: BTreeMap<MemberId, Peer>,
}

#[derive(Default)]
struct Peer {
    stance: Arc<Stance>,
    serial: u64,
    unread: Option<Arc<Stance>>,
    next_reading: Uptime,
    next_roster: Uptime,
}

impl Peers {
    /// A peer's last stance that has been read.
    pub(super) fn stance(&self, peer: MemberId) -> Option<&Stance> {
        self.peers.get(&peer).map(|peer| &*peer.stance)
    }

    pub(super) fn stances(&self) -> impl Iterator<Item = (MemberId, &Stance)> {
        self.peers.iter().map(|(&id, peer)| (id, &*peer.stance))
    }

    /// The peers' stances together with this member's.
    pub(super) fn with<'a>(&'a self, cx: &Context, own: &'a Stance) -> Stances<'a> {
        Stances { peers: self, me: cx.me(), own }
    }

    /// A peer that connects may have been restored, and count from the start again.
    pub(super) fn forget_serial(&mut self, peer: MemberId) {
        self.peers.entry(peer).or_default().serial = 0;
    }

    /// Keeps a stance to be read. An account that does not vote has a say only where a voter would
    /// have it vote.
    pub(super) fn hear(
        &mut self,
        cx: &Context,
        own: &Stance,
        from: MemberId,
        serial: u64,
        stance: Arc<Stance>,
    ) {
        let is_heeded = cx.roster().is_voter(from) || self.with(cx, own).nominate(cx, from);
        let peer = self.peers.entry(from).or_default();
        if is_heeded && stance.roster == cx.roster().number && serial >= peer.serial {
            (peer.serial, peer.unread) = (serial, Some(stance));
        }
    }

    /// Reads the stances that are due, and says whether any was valid. A repeated one counts too: this
    /// member may have learned its signer's key since.
    pub(super) fn read(&mut self, cx: &Context, now: Uptime) -> bool {
        let mut has_read = false;
        for (&from, peer) in &mut self.peers {
            let Some(stance) = peer.unread.take_if(|_| now >= peer.next_reading) else { continue };
            let is_valid = |support: &Support| {
                let is_known = |old: &Support| {
                    (&old.change, old.approval) == (&support.change, support.approval)
                };
                peer.stance.supports.iter().any(is_known)
                    || has_no_false_approval(cx, from, support)
            };
            if stance.supports.iter().all(is_valid) {
                (peer.stance, peer.next_reading, has_read) = (stance, now + READING_PAUSE, true);
            } else {
                peer.next_reading = now + PENALTY;
            }
        }
        has_read
    }

    /// Whether a peer's roster is a later one that a quorum chose. After one that is not, the peer's
    /// rosters go unchecked and unheeded for a while.
    pub(super) fn check_roster(
        &mut self,
        cx: &Context,
        from: MemberId,
        chosen: &ChosenRoster,
        now: Uptime,
    ) -> bool {
        let peer = self.peers.entry(from).or_default();
        if chosen.number <= cx.roster().number || now < peer.next_roster {
            return false;
        }
        if !chosen.is_certified(cx.member()) || chosen.seats.len() < cx.roster().seats.len() {
            peer.next_roster = now + PENALTY;
            return false;
        }
        true
    }

    /// A roster has been chosen.
    pub(super) fn start_over(&mut self) {
        self.peers.values_mut().for_each(|it| (it.stance, it.unread) = (Arc::default(), None));
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.peers.values().filter(|peer| peer.unread.is_some()).map(|peer| peer.next_reading).min()
    }
}

fn has_no_false_approval(cx: &Context, from: MemberId, support: &Support) -> bool {
    support.approval.is_none_or(|approval| {
        let message = cx.scope(&support.change).approval(cx.member(), from);
        let key = cx.roster().term.voters.get(&from);
        key.is_some_and(|key| cx.member().crypto.is_share(key, &message, approval))
    })
}

/// Every member's stance, with this one's as it is being made.
#[derive(Clone, Copy)]
pub(super) struct Stances<'a> {
    peers: &'a Peers,
    me: MemberId,
    own: &'a Stance,
}

impl<'a> Stances<'a> {
    pub(super) fn iter(self) -> impl Iterator<Item = (MemberId, &'a Stance)> {
        self.peers.stances().chain([(self.me, self.own)])
    }

    /// Each member's part in one change.
    pub(super) fn supports(
        self,
        change: &'a Change,
    ) -> impl Iterator<Item = (MemberId, &'a Support)> {
        self.iter().filter_map(move |(by, stance)| {
            Some((by, stance.supports.iter().find(|it| it.change == *change)?))
        })
    }

    /// Whether a change that some voter approves would make this account a voter.
    fn nominate(self, cx: &Context, account: MemberId) -> bool {
        let promotes = |edit: &Edit| match edit {
            Edit::Promote(name) => cx.roster().named(name) == Some(account),
            _ => false,
        };
        let mut supports = self.iter().flat_map(|(_, stance)| &stance.supports);
        supports.any(|it| it.approval.is_some() && it.change.edits().iter().any(promotes))
    }
}
