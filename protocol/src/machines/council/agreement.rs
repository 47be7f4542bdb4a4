//! One instance of two-phase Byzantine agreement, on the next roster.
//!
//! A voter gives one first vote in a round: for its lock if it has one, and otherwise for the leader's
//! valid motion. A quorum's first votes are a lock. It gives a final vote for a lock of the round that
//! it is in. Once a quorum has, t + 1 honest voters hold that lock, so every later lock is of the same
//! roster. Timers only move the round on.
//!
//! A Byzantine voter can complete a lock in secret, and show it late to split the next round's votes.
//! So a lock of a past round counts only through the leader, and the others vote after the leader
//! has. A leader that has heard every honest voter's lock then gets all their votes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::{Share, Signature};

use super::Council;
use crate::evidence::succession::{ChosenRoster, Endorsement, Lock, Motion, Stage, Stance};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::records::CouncilRecord;

/// Each round is given this much longer than the one before, up to a limit.
const ROUND_STEP: Duration = Duration::from_millis(750);
const LONGEST_ROUND: Duration = Duration::from_secs(30);

/// What need not outlive a restart.
#[derive(Default)]
pub(super) struct Agreement {
    /// The round that is being timed, and when it ends.
    timer: Option<(u64, Uptime)>,
    /// The round that this member leads, and until when it still listens for the others' locks.
    listening: Option<(u64, Option<Uptime>)>,
    /// This member's motion as a leader. It moves one for each round.
    motion: Option<(u64, Arc<Motion>)>,
    /// The last round whose leader's motion was invalid.
    spoiled: Option<u64>,
    /// Each peer's last lock that was forged.
    forged: BTreeMap<MemberId, Endorsement>,
}

impl Agreement {
    pub(super) fn deadline(&self) -> Option<Uptime> {
        let listening = self.listening.and_then(|(_, until)| until);
        self.timer.map(|(_, due)| due).into_iter().chain(listening).min()
    }

    pub(super) fn expire(&mut self, record: &mut CouncilRecord, now: Uptime) {
        if let Some((_, until)) = &mut self.listening {
            until.take_if(|until| now >= *until);
        }
        if let Some((round, _)) = self.timer.take_if(|(_, due)| now >= *due) {
            record.wish = record.wish.max(round.saturating_add(1));
        }
    }
}

fn patience(round: u64) -> Duration {
    ROUND_STEP.saturating_mul(round.min(1000) as u32 + 1).min(LONGEST_ROUND)
}

impl Council {
    /// Adds this voter's votes to its stance, and returns the roster if that is chosen.
    pub(super) fn agree(
        &mut self,
        motion: Option<Motion>,
        stance: &mut Stance,
        share: &Share,
        step: &Step<'_>,
    ) -> Option<ChosenRoster> {
        self.follow_wishes();
        self.take_highest_lock();
        let (me, round) = (self.member.id, self.record.round);
        let has_work =
            motion.is_some() || self.record.lock.is_some() || self.record.prevote.is_some();
        if has_work
            && self.record.wish == round
            && self.agreement.timer.is_none_or(|(timed, _)| timed != round)
        {
            self.agreement.timer = Some((round, step.now() + patience(round)));
        }
        let may_lead = self.leader() == me && self.has_listened(step.now());
        if may_lead && self.agreement.motion.as_ref().is_none_or(|&(moved, _)| moved != round) {
            self.agreement.motion = motion.map(|motion| (round, Arc::new(motion)));
        }
        stance.motion = self.agreement.motion.clone().filter(|&(moved, _)| moved == round);
        stance.wish = self.record.wish;

        if may_lead || self.has_cue() {
            self.prevote(stance, step);
        }
        if let Some((round, roster)) = self.record.prevote.clone() {
            let hash = roster.hash(&self.member.network);
            let signature = self.sign(Stage::Prevote, round, hash, share);
            stance.prevote = Some((hash, Endorsement { round, signature }));
            let is_alike = |other: &Stance| {
                Some(
                    other
                        .prevote
                        .filter(|(of, vote)| (*of, vote.round) == (hash, round))?
                        .1
                        .signature,
                )
            };
            if self.record.lock.as_ref().is_none_or(|lock| lock.votes.round < round)
                && self.heeds_lock(me, round)
                && let Some(votes) = self.count(Stage::Prevote, round, hash, stance, is_alike)
            {
                self.lock(Lock { roster, votes });
            }
        }

        let Lock { roster, votes: Endorsement { round: locked, .. } } =
            stance.lock.insert(self.record.lock.clone()?).clone();
        let hash = roster.hash(&self.member.network);
        self.record.has_precommitted |= locked == round;
        stance.precommit =
            self.record.has_precommitted.then(|| self.sign(Stage::Precommit, locked, hash, share));
        let is_alike = |other: &Stance| {
            other
                .precommit
                .filter(|_| other.lock.as_ref().is_some_and(|it| it.votes.round == locked))
        };
        let certificate = Some(self.count(Stage::Precommit, locked, hash, stance, is_alike)?);
        Some(ChosenRoster { roster: (*roster).clone(), certificate })
    }

    fn leader(&self) -> MemberId {
        let turn = self.record.round.wrapping_add(self.roster.number.into())
            % self.roster.term.voters.len() as u64;
        self.roster.voters().nth(turn as usize).unwrap_or(self.member.id)
    }

    /// From its second turn on, a leader spends a third of its round hearing the others' locks.
    fn has_listened(&mut self, now: Uptime) -> bool {
        let round = self.record.round;
        if self.agreement.listening.is_none_or(|(led, _)| led != round) {
            let is_first_turn = round < self.roster.term.voters.len() as u64;
            let until = (!is_first_turn).then(|| now + patience(round) / 3);
            self.agreement.listening = Some((round, until));
        }
        self.agreement.listening == Some((round, None))
    }

    /// Whether another voter leads this round and has moved or voted, or the round has a lock.
    fn has_cue(&self) -> bool {
        let round = self.record.round;
        let has_spoken = |stance: &Stance| {
            stance.motion.as_ref().is_some_and(|&(moved, _)| moved == round)
                || stance.prevote.is_some_and(|(_, vote)| vote.round == round)
        };
        self.peers.get(&self.leader()).is_some_and(|leader| has_spoken(&leader.stance))
            || self.record.lock.as_ref().is_some_and(|lock| lock.votes.round == round)
    }

    /// Whether it takes a lock of round `locked` from `source`. One of a past round must be the
    /// leader's, and a leader takes those until it has voted.
    fn heeds_lock(&self, source: MemberId, locked: u64) -> bool {
        let (round, leader) = (self.record.round, self.leader());

        locked >= round
            || if leader == self.member.id { !self.has_prevoted() } else { source == leader }
    }

    fn has_prevoted(&self) -> bool {
        self.record.prevote.as_ref().is_some_and(|&(voted, _)| voted >= self.record.round)
    }

    fn prevote(&mut self, own: &Stance, step: &Step<'_>) {
        let round = self.record.round;
        if self.has_prevoted() {
            return;
        }
        if let Some(lock) = &self.record.lock {
            self.record.prevote = Some((round, Arc::clone(&lock.roster)));
            return;
        }
        let leader = self.leader();
        let moved = self
            .stances(own)
            .find(|&(by, _)| by == leader)
            .and_then(|(_, stance)| stance.motion.clone())
            .filter(|(_, motion)| self.may_help_with(&motion.change));
        if let Some((_, motion)) =
            moved.filter(|&(moved, _)| moved == round && self.agreement.spoiled != Some(round))
        {
            match motion.outcome(&self.member, &self.roster, |owner| self.speaker(owner, step)) {
                Some(roster) => self.record.prevote = Some((round, Arc::new(roster))),
                None => self.agreement.spoiled = Some(round),
            }
        }
    }

    fn take_highest_lock(&mut self) {
        let offered: Vec<_> = self
            .peers
            .iter()
            .filter_map(|(&by, peer)| Some((by, peer.stance.lock.clone()?)))
            .collect();
        for (by, lock) in offered {
            let is_higher =
                self.record.lock.as_ref().is_none_or(|held| held.votes.round < lock.votes.round);
            if !is_higher
                || !self.heeds_lock(by, lock.votes.round)
                || self.agreement.forged.get(&by) == Some(&lock.votes)
            {
                continue;
            }
            // A lock of an earlier choice is a quorum's too.
            if lock.roster.previous == self.roster_hash
                && lock.roster.is_well_formed()
                && lock.votes.is_quorum(
                    &self.member,
                    Stage::Prevote,
                    lock.roster.hash(&self.member.network),
                )
            {
                self.lock(lock);
            } else {
                self.agreement.forged.insert(by, lock.votes);
            }
        }
    }

    fn lock(&mut self, lock: Lock) {
        let record = &mut self.record;
        record.round = record.round.max(lock.votes.round);
        record.wish = record.wish.max(record.round);
        (record.lock, record.has_precommitted) = (Some(lock), false);
    }

    /// It wishes for a round that an honest voter wishes for, and enters one that a quorum does.
    fn follow_wishes(&mut self) {
        let (term, me) = (&self.roster.term, self.member.id);
        let ranked = |own: u64, rank: usize| {
            let wish = |voter| {
                if voter == me {
                    own
                } else {
                    self.peers.get(&voter).map_or(0, |peer| peer.stance.wish)
                }
            };
            let mut wishes: Vec<_> = self.roster.voters().map(wish).collect();
            wishes.sort_unstable_by(|a, b| b.cmp(a));
            wishes.get(rank - 1).copied().unwrap_or(0)
        };
        let wish = self.record.wish.max(ranked(self.record.wish, term.tolerated_faults() + 1));
        let round = self.record.round.max(ranked(wish, term.quorum()));
        self.is_unsaved |= round != self.record.round;
        (self.record.round, self.record.wish) = (round, wish.max(round));
    }

    fn sign(&self, stage: Stage, round: u64, roster: Hash, share: &Share) -> Signature {
        self.member.crypto.share(share, &stage.message(&self.member.network, round, roster))
    }

    /// A quorum's votes, if that many voters' stances have one.
    fn count(
        &self,
        stage: Stage,
        round: u64,
        roster: Hash,
        own: &Stance,
        vote_in: impl Fn(&Stance) -> Option<Signature>,
    ) -> Option<Endorsement> {
        let voters = self.stances(own).filter(|&(by, _)| self.roster.is_voter(by));
        let mut shares = voters.filter_map(|(by, stance)| Some((by, vote_in(stance)?))).collect();
        let message = stage.message(&self.member.network, round, roster);
        Some(Endorsement {
            round,
            signature: self.member.certify(&self.roster.term, message, &mut shares)?,
        })
    }
}
