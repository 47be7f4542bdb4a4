//! The board's part about backups and recovery.

use std::sync::Arc;
use std::time::Duration;

use qaat_protocol::history::History;
use qaat_protocol::member::MemberId;
use qaat_protocol::news::{PetitionSummary, RecoverySummary, RotationPhase};
use qaat_protocol::relay::{self, Relay, Standing};
use qaat_protocol::store::records::{BackupMark, RecoveryStep};
use qaat_protocol::time::Uptime;
use tracing::{error, info, warn};

use super::{Board, State};
use crate::backups::ScheduleHealth;
use crate::{CancelledPayment, Coverage, Gap, Obstacle, Recovery, RecoveryProgress, RecoveryStage};

/// Comparing a backup with the archives looks at every account, so it is not done at every frame.
const SURVEYS: Duration = Duration::from_millis(200);

pub(super) struct Outlook {
    pub(super) petition: Option<PetitionSummary>,
    gaps: Vec<relay::Gap>,
    archive_bytes: u64,
    /// The backup that was last compared with the archives, and the result.
    surveyed: Option<(Arc<BackupMark>, relay::Coverage)>,
    next_survey: Uptime,
    logged: &'static str,
    /// The last of this account's updates that a quorum of voters is known to hold.
    archived_up_to: u64,
    /// Whether the host's files differ from those in the last backup.
    are_attachments_changed: bool,
    /// The voters at which a recovery has found this member's node running.
    rival_at: Option<Vec<String>>,
    schedule: ScheduleHealth,
}

impl Outlook {
    pub(super) fn new() -> Self {
        Self {
            petition: None,
            gaps: Vec::new(),
            archive_bytes: 0,
            surveyed: None,
            next_survey: Uptime::default(),
            logged: Coverage::Covered.name(),
            archived_up_to: 0,
            are_attachments_changed: false,
            rival_at: None,
            schedule: ScheduleHealth::default(),
        }
    }

    fn coverage_of(&self, mark: &Arc<BackupMark>) -> relay::Coverage {
        let surveyed = self.surveyed.as_ref().filter(|(surveyed, _)| Arc::ptr_eq(surveyed, mark));
        surveyed.map_or(relay::Coverage::Unknown, |&(_, coverage)| coverage)
    }
}

impl State {
    pub(super) fn survey(&mut self, relay: &Relay, history: &History, now: Uptime) {
        let (outlook, mark) = (&mut self.outlook, self.account.last_backup.as_ref());
        outlook.archived_up_to = relay.archived_up_to();
        let is_unknown = mark.is_some_and(|it| outlook.coverage_of(it) == relay::Coverage::Unknown);
        if now < outlook.next_survey && !is_unknown && outlook.gaps.is_empty() {
            return;
        }
        outlook.next_survey = now + SURVEYS;
        outlook.surveyed = mark.map(|mark| (Arc::clone(mark), relay.coverage(mark)));
        (outlook.gaps, outlook.archive_bytes) = (relay.gaps().collect(), relay.archived_bytes());

        let coverage = self.coverage(history);
        if coverage != Coverage::Unknown
            && std::mem::replace(&mut self.outlook.logged, coverage.name()) != coverage.name()
        {
            match coverage {
                Coverage::Covered => info!("{coverage}"),
                _ => warn!("{coverage}"),
            }
        }
    }

    fn coverage(&self, history: &History) -> Coverage {
        let account = &self.account;
        let others = self.agenda.roster.voters().filter(|&voter| voter != self.me).count();
        let Some(mark) = account.last_backup.as_ref().filter(|_| others >= self.quorum()) else {
            return match () {
                () if others < self.quorum() => Coverage::TooFewVoters,
                () if account.can_back_up || account.recovery.is_some() => Coverage::NoBackup,
                () => Coverage::Upgrading,
            };
        };
        match self.outlook.coverage_of(mark) {
            _ if account.is_backup_outdated || self.outlook.are_attachments_changed => {
                Coverage::Outdated
            }
            // The archives may be whole, but nobody could clear the recovery.
            relay::Coverage::Covered | relay::Coverage::Ageing(_)
                if self.reachable_voters() < self.quorum() =>
            {
                Coverage::Unknown
            }
            relay::Coverage::Covered => Coverage::Covered,
            relay::Coverage::Ageing(owner) => Coverage::Ageing(history.name(owner)),
            relay::Coverage::Unknown => Coverage::Unknown,
            relay::Coverage::Lost(owner) => Coverage::Lost(history.name(owner)),
            relay::Coverage::TooFewVoters => Coverage::TooFewVoters,
        }
    }

    pub(super) fn is_revoking(&self) -> bool {
        let account = &self.account;
        account.is_revoking
            || (account.has_just_revoked && self.outlook.archived_up_to < account.sequence_number)
    }

    fn revocation_wait(&self, history: &History) -> Option<String> {
        let account = &self.account;
        let silent =
            Vec::from_iter(account.waiting_for.iter().map(|&it| history.name(it))).join(", ");
        self.is_revoking().then(|| match (self.ready(), account.rotation) {
            _ if !account.is_revoking => {
                "the update that revokes them is certified, but too few voters have said that they hold it".to_owned()
            }
            (Err(cause), _) => format!("that takes an update, and {cause}"),
            (Ok(()), RotationPhase::Closing) if !silent.is_empty() => format!(
                "an earlier key rotation must close first, and waits for {silent}. `qaat rotate --force-close` goes on without them, and can lose their payments"
            ),
            (Ok(()), RotationPhase::Closing) => "an earlier key rotation is closing first".to_owned(),
            (Ok(()), _) => "the update that revokes them is under way".to_owned(),
        })
    }

    fn quorum(&self) -> usize {
        self.agenda.roster.term.quorum()
    }

    /// The members that this one dials, and does not hear.
    fn away(&self) -> impl Iterator<Item = MemberId> {
        let is_away = |member: &MemberId| {
            self.agenda.roster.links(self.me, *member)
                && self.peers.get(member).is_some_and(|peer| !peer.link.connected)
        };
        self.agenda.roster.members().filter(is_away)
    }

    /// The other voters that cannot vote, if fewer than a quorum of them can.
    fn would_wait_for(&self) -> Vec<MemberId> {
        let others = self.agenda.roster.voters().filter(|&voter| voter != self.me);
        let (voting, absent): (Vec<_>, Vec<_>) =
            others.partition(|voter| self.peers.get(voter).is_some_and(|peer| peer.link.voting));
        if voting.len() < self.quorum() { absent } else { Vec::new() }
    }

    /// The other voters with a recovery that the operator has not dismissed, and their incarnations.
    fn unseen_recoveries(&self) -> impl Iterator<Item = (MemberId, u32)> {
        self.agenda.roster.voters().filter_map(|voter| {
            let peer = self.peers.get(&voter)?;
            (peer.link.incarnation > peer.seen_incarnation)
                .then_some((voter, peer.link.incarnation))
        })
    }

    fn progress(&self, replay: RecoverySummary, history: &History) -> RecoveryProgress {
        let (waiting_for, needed) = match &self.outlook.petition {
            Some(PetitionSummary::Waiting(voters, needed)) => (voters.clone(), *needed),
            _ => {
                let away: Vec<_> =
                    self.away().filter(|&it| self.agenda.roster.is_voter(it)).collect();
                let others = self.agenda.roster.voters().filter(|&voter| voter != self.me).count();
                let needed = self.quorum().saturating_sub(others - away.len());
                (away, needed)
            }
        };
        let obstacle = match self.outlook.petition {
            Some(PetitionSummary::Revoked) => Some(Obstacle::Revoked),
            Some(PetitionSummary::Equivocated(number)) => Some(Obstacle::Equivocated(number)),
            _ => None,
        };
        let obstacle = self.outlook.rival_at.clone().map(Obstacle::Running).or(obstacle);
        let waiting_for = waiting_for.into_iter().filter(|_| needed > 0);
        RecoveryProgress {
            stage: match replay.stage {
                RecoveryStep::Petitioning => RecoveryStage::Asking,
                RecoveryStep::Redoing => RecoveryStage::Redoing,
                RecoveryStep::Reading => RecoveryStage::Reading,
                RecoveryStep::Finishing => RecoveryStage::Finishing,
            },
            done: replay.done,
            total: replay.total,
            waiting_for: waiting_for.map(|voter| history.name(voter)).collect(),
            needed,
            obstacle: self.health.fault().map(|it| Obstacle::Failed(it.to_owned())).or(obstacle),
        }
    }

    pub(super) fn recovery(&self, history: &History) -> Recovery {
        let (account, outlook) = (&self.account, &self.outlook);
        let gap = |relay::Gap { owner, missing }: &relay::Gap| Gap {
            member: history.name(*owner),
            is_own: *owner == self.me,
            updates: missing.start..=missing.end - 1,
            away: self.away().map(|member| history.name(member)).collect(),
        };
        let cancelled = account.loose_ends.cancelled.iter();
        Recovery {
            last_backup_at: account.last_backup.as_ref().map(|mark| mark.taken_at),
            coverage: self.coverage(history),
            would_wait_for: self.would_wait_for().into_iter().map(|it| history.name(it)).collect(),
            can_back_up: account.can_back_up,
            is_revoking: self.is_revoking(),
            revocation_wait: self.revocation_wait(history),
            backup_failure: outlook.schedule.failure.clone(),
            pruning_failure: outlook.schedule.pruning_failure.clone(),
            backups_share_disk: outlook.schedule.shares_disk,
            archive_bytes: outlook.archive_bytes,
            progress: account.recovery.map(|replay| self.progress(replay, history)),
            gaps: outlook.gaps.iter().map(gap).collect(),
            cancelled: cancelled.map(|&(id, reason)| CancelledPayment { id, reason }).collect(),
            unfinished_batches: account.loose_ends.batches.clone(),
            recovered_voters: self.unseen_recoveries().map(|(it, _)| history.name(it)).collect(),
        }
    }
}

impl Board {
    pub(crate) fn recovery(&self) -> Recovery {
        self.state().recovery(&self.history)
    }

    pub(crate) fn unseen_recoveries(&self) -> Vec<(MemberId, u32)> {
        self.state().unseen_recoveries().collect()
    }

    pub(crate) fn see_recoveries(&self, seen: &[(MemberId, u32)]) {
        let peers = &mut self.state().peers;
        for (voter, incarnation) in seen {
            if let Some(peer) = peers.get_mut(voter) {
                peer.seen_incarnation = peer.seen_incarnation.max(*incarnation);
            }
        }
    }

    pub(crate) fn last_backup(&self) -> Option<Arc<BackupMark>> {
        self.state().account.last_backup.clone()
    }

    /// Whether a quorum has been heard, and none of it has shown the data to be old.
    pub(crate) fn is_current(&self) -> bool {
        self.state().health.standing == Standing::Active
    }

    pub(crate) fn set_schedule_health(&self, schedule: ScheduleHealth) {
        self.state().outlook.schedule = schedule;
    }

    pub(crate) fn set_attachments_changed(&self, are_changed: bool) {
        self.state().outlook.are_attachments_changed = are_changed;
    }

    pub(crate) fn set_rival(&self, voters: Vec<String>) {
        error!("{}", Obstacle::Running(voters.clone()));
        self.state().outlook.rival_at = Some(voters);
    }
}
