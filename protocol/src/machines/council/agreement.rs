//! One instance of two-phase Byzantine agreement, on the next roster.
//!
//! A voter gives one prevote in a round: for its lock if it has one, and otherwise for the leader's
//! valid motion. A quorum's prevotes are a lock. It precommits a lock of the round that it is in. Once
//! a quorum has, t + 1 honest voters hold that lock, so every later lock is of the same roster. Timers
//! only move the round on.
//!
//! ```text
//!   leader's motion ─▶ prevotes ─ a quorum ─▶ lock ─▶ precommits ─ a quorum ─▶ chosen roster
//!         ▲               ▲────── next round ──┘
//!         └── a quorum wishes for the next round ◀── timeout
//! ```
//!
//! A Byzantine voter can complete a lock in secret, and show it late to split the next round's votes.
//! So a lock of a past round counts only through the leader, and the others vote after the leader
//! has. A leader that has heard every honest voter's lock then gets all their votes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::threshold::{Message, Share, Signature};

use super::context::Context;
use super::stances::{Peers, Stances};
use crate::evidence::succession::{ChosenRoster, Endorsement, Lock, Motion, Stage, Stance};
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Uptime;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::Disk;
use crate::vocabulary::store::records::CouncilRecord;

/// Each round is given this much longer than the one before, up to a limit.
const ROUND_STEP: Duration = Duration::from_millis(750);
const LONGEST_ROUND: Duration = Duration::from_secs(30);
/// A leader that listens does so for one of this many parts of its round.
const LISTENING_DIVISOR: u32 = 3;

/// Invariants:
/// - `round`, `wish`, and the rounds of `prevote` and `lock` never fall.
/// - `wish` is at least `round`, which is at least the rounds of `prevote` and `lock`.
/// - `has_precommitted` is about `lock`, and was set while `round` was the lock's.
///
/// The first five fields are on disk before a stance shows them. The rest need not outlive a restart.
#[derive(Default)]
pub(super) struct Agreement {
    round: u64,
    /// The round that this voter wants to be in.
    wish: u64,
    /// Its last prevote, and the round of that.
    prevote: Option<(u64, Arc<Roster>)>,
    /// The highest lock that it has taken.
    lock: Option<Lock>,
    has_precommitted: bool,

    /// The round that is being timed, and when it ends.
    timer: Option<(u64, Uptime)>,
    /// The last round that this member has led, and how far it is in that.
    leading: Option<(u64, Leading)>,
    /// This member's motion as a leader. It moves one for each round.
    motion: Option<(u64, Arc<Motion>)>,
    /// The last round whose leader's motion was invalid.
    spoiled: Option<u64>,
    /// Each peer's last lock that was forged.
    forged: BTreeMap<MemberId, Endorsement>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Leading {
    /// It waits for the others' locks.
    ListeningUntil(Uptime),
    Speaking,
}

fn patience(round: u64) -> Duration {
    let steps = u32::try_from(round).unwrap_or(u32::MAX).saturating_add(1);
    ROUND_STEP.saturating_mul(steps).min(LONGEST_ROUND)
}

impl Agreement {
    pub(super) fn load(record: &CouncilRecord) -> Self {
        Self {
            round: record.round,
            wish: record.wish,
            prevote: record.prevote.clone(),
            lock: record.lock.clone(),
            has_precommitted: record.has_precommitted,
            ..Self::default()
        }
    }

    pub(super) fn save(&self, record: &mut CouncilRecord) {
        debug_assert!(self.wish >= self.round);
        debug_assert!(self.prevote.as_ref().is_none_or(|&(voted, _)| voted <= self.round));
        debug_assert!(self.locked_in().map_or(!self.has_precommitted, |it| it <= self.round));
        (record.round, record.wish) = (self.round, self.wish);
        record.prevote.clone_from(&self.prevote);
        record.lock.clone_from(&self.lock);
        record.has_precommitted = self.has_precommitted;
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        let listening = match self.leading {
            Some((_, Leading::ListeningUntil(until))) => Some(until),
            _ => None,
        };
        self.timer.map(|(_, due)| due).into_iter().chain(listening).min()
    }

    /// Acts on the timers that have run out.
    pub(super) fn expire(&mut self, now: Uptime) {
        if let Some((led, Leading::ListeningUntil(until))) = self.leading
            && now >= until
        {
            self.leading = Some((led, Leading::Speaking));
        }
        if let Some((round, _)) = self.timer.take_if(|(_, due)| now >= *due) {
            self.wish = self.wish.max(round.saturating_add(1));
        }
    }

    /// It wishes for a round that an honest voter wishes for, and enters one that a quorum does. Says
    /// whether it has entered one, which must be saved although its stance may not show it.
    pub(super) fn follow_wishes(&mut self, cx: &Context, peers: &Peers) -> bool {
        let term = &cx.roster().term;
        let ranked = |own: u64, rank: usize| {
            let wish = |voter| match voter == cx.me() {
                true => own,
                false => peers.stance(voter).map_or(0, |stance| stance.wish),
            };
            let mut wishes: Vec<_> = cx.roster().voters().map(wish).collect();
            wishes.sort_unstable_by(|a, b| b.cmp(a));
            wishes.get(rank - 1).copied().unwrap_or(0)
        };
        let wish = self.wish.max(ranked(self.wish, term.tolerated_faults() + 1));
        let round = self.round.max(ranked(wish, term.quorum()));
        self.wish = wish.max(round);
        std::mem::replace(&mut self.round, round) != round
    }

    /// Adds this voter's votes to its stance, and returns the roster if that is chosen. `motion` is
    /// what it would move as the leader.
    pub(super) fn vote(
        &mut self,
        cx: &Context,
        peers: &Peers,
        motion: Option<Motion>,
        share: &Share,
        stance: &mut Stance,
        step: &Step<'_>,
    ) -> Option<ChosenRoster> {
        self.take_highest_lock(cx, peers);
        let round = self.round;
        let has_work = motion.is_some() || self.lock.is_some() || self.prevote.is_some();
        if has_work && self.wish == round && self.timer.is_none_or(|(timed, _)| timed != round) {
            self.timer = Some((round, step.now() + patience(round)));
        }
        let may_lead = self.leader(cx) == cx.me() && self.has_listened(cx, step.now());
        if may_lead && self.motion.as_ref().is_none_or(|&(moved, _)| moved != round) {
            self.motion = motion.map(|motion| (round, Arc::new(motion)));
        }
        stance.motion = self.motion.clone().filter(|&(moved, _)| moved == round);
        stance.wish = self.wish;

        if may_lead || self.has_cue(cx, peers) {
            self.choose_prevote(cx, peers.with(cx, stance), step);
        }
        self.state_prevote(cx, peers, share, stance);
        self.state_lock(cx, peers, share, stance)
    }

    /// Puts its last prevote in its stance, and takes the lock if a quorum has prevoted alike.
    fn state_prevote(&mut self, cx: &Context, peers: &Peers, share: &Share, stance: &mut Stance) {
        let Some((round, roster)) = self.prevote.clone() else { return };
        let hash = roster.hash(&cx.member().network);
        let message = Stage::Prevote.message(&cx.member().network, round, hash);
        let signature = cx.member().crypto.share(share, &message);
        stance.prevote = Some((hash, Endorsement { round, signature }));
        let alike = |other: &Stance| {
            let (of, vote) = other.prevote?;
            ((of, vote.round) == (hash, round)).then_some(vote.signature)
        };
        if self.locked_in().is_none_or(|locked| locked < round)
            && self.heeds_lock(cx, cx.me(), round)
            && let Some(signature) = combine(cx, peers.with(cx, stance), message, alike)
        {
            self.take_lock(Lock { roster, votes: Endorsement { round, signature } });
        }
    }

    /// Puts its lock in its stance, with a precommit if it has held the lock in the lock's own round.
    /// Returns the roster if a quorum has precommitted it.
    fn state_lock(
        &mut self,
        cx: &Context,
        peers: &Peers,
        share: &Share,
        stance: &mut Stance,
    ) -> Option<ChosenRoster> {
        let Lock { roster, votes: Endorsement { round: locked, .. } } =
            stance.lock.insert(self.lock.clone()?).clone();
        let network = &cx.member().network;
        let message = Stage::Precommit.message(network, locked, roster.hash(network));
        self.has_precommitted |= locked == self.round;
        stance.precommit = self.has_precommitted.then(|| cx.member().crypto.share(share, &message));
        let alike = |other: &Stance| {
            other
                .precommit
                .filter(|_| other.lock.as_ref().is_some_and(|it| it.votes.round == locked))
        };
        let signature = combine(cx, peers.with(cx, stance), message, alike)?;
        let certificate = Some(Endorsement { round: locked, signature });
        Some(ChosenRoster { roster: (*roster).clone(), certificate })
    }

    fn leader(&self, cx: &Context) -> MemberId {
        let roster = cx.roster();
        let turn = self.round.wrapping_add(roster.number.into()) % roster.term.voters.len() as u64;
        roster.voters().nth(turn as usize).unwrap_or(cx.me())
    }

    /// The round of its lock.
    fn locked_in(&self) -> Option<u64> {
        self.lock.as_ref().map(|lock| lock.votes.round)
    }

    /// From its second turn on, a leader spends the start of its round hearing the others' locks.
    fn has_listened(&mut self, cx: &Context, now: Uptime) -> bool {
        let round = self.round;
        if self.leading.is_none_or(|(led, _)| led != round) {
            let is_first_turn = round < cx.roster().term.voters.len() as u64;
            let listening = Leading::ListeningUntil(now + patience(round) / LISTENING_DIVISOR);
            self.leading = Some((round, if is_first_turn { Leading::Speaking } else { listening }));
        }
        self.leading == Some((round, Leading::Speaking))
    }

    /// Whether another voter leads this round and has moved or voted, or the round has a lock.
    fn has_cue(&self, cx: &Context, peers: &Peers) -> bool {
        let has_spoken = |stance: &Stance| {
            stance.motion.as_ref().is_some_and(|&(moved, _)| moved == self.round)
                || stance.prevote.is_some_and(|(_, vote)| vote.round == self.round)
        };
        peers.stance(self.leader(cx)).is_some_and(has_spoken)
            || self.locked_in() == Some(self.round)
    }

    /// Whether it takes a lock of round `locked` from `source`. One of a past round must be the
    /// leader's, and a leader takes those until it has voted.
    fn heeds_lock(&self, cx: &Context, source: MemberId, locked: u64) -> bool {
        let leader = self.leader(cx);
        locked >= self.round
            || if leader == cx.me() { !self.has_prevoted() } else { source == leader }
    }

    fn has_prevoted(&self) -> bool {
        self.prevote.as_ref().is_some_and(|&(voted, _)| voted >= self.round)
    }

    fn choose_prevote(&mut self, cx: &Context, stances: Stances<'_>, disk: &dyn Disk) {
        let (round, leader) = (self.round, self.leader(cx));
        if self.has_prevoted() {
            return;
        }
        if let Some(lock) = &self.lock {
            self.prevote = Some((round, Arc::clone(&lock.roster)));
            return;
        }
        if let Some((_, stance)) = stances.iter().find(|&(by, _)| by == leader)
            && let Some((moved, motion)) = &stance.motion
            && *moved == round
            && self.spoiled != Some(round)
            && cx.may_help_with(&motion.change)
        {
            match motion.outcome(cx.member(), cx.roster(), |owner| cx.speaker(owner, disk)) {
                Some(roster) => self.prevote = Some((round, Arc::new(roster))),
                None => self.spoiled = Some(round),
            }
        }
    }

    fn take_highest_lock(&mut self, cx: &Context, peers: &Peers) {
        for (by, lock) in peers.stances().filter_map(|(by, it)| Some((by, it.lock.as_ref()?))) {
            let is_higher = self.locked_in().is_none_or(|held| held < lock.votes.round);
            if !is_higher
                || !self.heeds_lock(cx, by, lock.votes.round)
                || self.forged.get(&by) == Some(&lock.votes)
            {
                continue;
            }
            // A lock from the choosing of an earlier roster has a quorum's signature too.
            if lock.roster.previous == cx.roster_hash()
                && lock.roster.is_well_formed()
                && lock.votes.is_quorum(
                    cx.member(),
                    Stage::Prevote,
                    lock.roster.hash(&cx.member().network),
                )
            {
                self.take_lock(lock.clone());
            } else {
                self.forged.insert(by, lock.votes);
            }
        }
    }

    fn take_lock(&mut self, lock: Lock) {
        self.round = self.round.max(lock.votes.round);
        self.wish = self.wish.max(self.round);
        (self.lock, self.has_precommitted) = (Some(lock), false);
    }
}

/// A quorum's signature on `message`, if `vote_in` finds a share of it in that many voters' stances.
fn combine(
    cx: &Context,
    stances: Stances<'_>,
    message: Message,
    vote_in: impl Fn(&Stance) -> Option<Signature>,
) -> Option<Signature> {
    let voters = stances.iter().filter(|&(by, _)| cx.roster().is_voter(by));
    let mut shares = voters.filter_map(|(by, stance)| Some((by, vote_in(stance)?))).collect();
    cx.member().certify(&cx.roster().term, message, &mut shares)
}
