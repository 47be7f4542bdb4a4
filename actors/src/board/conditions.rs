//! Which [conditions](crate::condition) hold.

use std::sync::Arc;
use std::time::Duration;

use qaat_protocol::store::dating;
use qaat_protocol::time::Timestamp;

use super::State;
use super::outage::Payments;
use crate::ConditionKind::{self, *};
use crate::{Condition, Coverage, MemberStatus, NotReady, Obstacle, Recovery, Status};

const LOW_DISK_BYTES: u64 = 2 << 30;
const SECONDS_PER_HOUR: u64 = 3600;
/// The front of the queue is stuck once it has not moved for this long.
const STUCK: Duration = Duration::from_secs(120);

impl State {
    /// The conditions that hold, gravest first. `status` lacks only its conditions and alerts.
    pub(super) fn conditions(&self, status: &Status, now: Timestamp) -> Vec<Condition> {
        let mut all: Vec<_> = self.health.conditions().collect();
        all.extend(self.readiness(status));
        all.extend(self.equivocations());
        all.extend(loose_ends(&status.recovery));
        all.extend(upkeep(status));
        all.extend(self.clock(now));
        // A node that has left the network sees nobody, and a backup of it would serve nothing.
        if !self.has_left() {
            all.extend(self.network(status));
            all.extend(self.backups(&status.recovery));
        }
        all.sort_by_key(|condition| (condition.kind.severity(), condition.kind));
        all
    }

    /// Every cause that keeps a payment from committing has a critical condition.
    fn readiness(&self, status: &Status) -> Option<Condition> {
        let cause = status.ready.as_ref().err()?;
        let connected = status.members.iter().filter(|it| it.voter && it.connected).count();
        let is_passing = self.payments.may_be_passing(connected >= status.quorum, self.observed_at);
        match cause {
            NotReady::Removed => Some(Removed.because(cause)),
            NotReady::Recovering => Some(Recovering.because(cause)),
            NotReady::NoQuorum { .. } if !is_passing => {
                let absent = names(absent_voters(status).map(|voter| &voter.name));
                Some(NoQuorum.because(format_args!("{cause}. These cannot: {absent}")))
            }
            NotReady::NoQuorum { .. } | NotReady::Uninformed | NotReady::Stopped => {
                Some(ConditionKind::NotReady.because(cause))
            }
            // The node's health raises these, also when one hides another.
            NotReady::Storage(_)
            | NotReady::OldData(_)
            | NotReady::Superseded(_)
            | NotReady::Fault(_)
            | NotReady::CannotBuild(_) => None,
        }
    }

    /// Raised while the ledger's last entry is dated in the future. The Prover corrects such dates
    /// within seconds, unless it does not believe the clock.
    fn clock(&self, now: Timestamp) -> Option<Condition> {
        let latest = self.account.last_booking.at;
        (self.account.recovery.is_none() && dating::is_ahead(latest, now)).then(|| {
            let hours = latest.since(now).as_secs().div_ceil(SECONDS_PER_HOUR);
            ClockBehind.because(format_args!("that entry is up to {hours} hours in its future"))
        })
    }

    fn equivocations(&self) -> impl Iterator<Item = Condition> {
        self.peers.iter().filter_map(|(cheat, peer)| {
            let (name, evidence) =
                (&*self.agenda.roster.seats[cheat.index()].name, peer.evidence.clone()?);
            let number = evidence.sequence_number();
            let detail = format!("{name} signed two different updates with the number {number}");
            Some(Condition { evidence: Some(evidence), ..Equivocation.because(detail).about(name) })
        })
    }

    fn network(&self, status: &Status) -> Vec<Condition> {
        let mut all = Vec::new();
        all.extend(self.health.listen_failure.as_ref().map(|cause| CannotListen.because(cause)));
        // Without a quorum, one condition names them all.
        if status.reachable_voters >= status.quorum {
            all.extend(absent_voters(status).map(voter_away));
            if status.reachable_voters == status.quorum && absent_voters(status).next().is_some() {
                let detail = format!("{} voters can vote, which is just a quorum", status.quorum);
                all.push(NoSpareVoter.because(detail));
            }
        }
        if self.queue_front.waited(self.observed_at) >= STUCK {
            let detail = format!("none of the {} queued has committed for minutes", status.queued);
            all.push(PaymentStuck.because(detail));
        }
        if status.members.iter().any(|member| member.is_self && member.leaving) {
            all.push(Leaving.because("new payments to it are refused, and it can still pay"));
        }
        if self.agenda.pending.iter().any(|pending| self.agenda.removes(&pending.change, self.me)) {
            all.push(RemovalProposed.because("`qaat roster` shows how far it has come"));
        }
        all.extend(status.recovery.recovered_voters.iter().map(|voter| {
            let detail =
                format!("whoever held a backup of {voter} now has its account and its vote");
            VoterRecovered.because(detail).about(Arc::clone(voter))
        }));
        if status.pending_changes > 0 {
            let detail = format!("changes that are not made yet: {}", status.pending_changes);
            all.push(RosterChangeWaiting.because(detail));
        }
        if !status.rotation.waiting_for.is_empty() {
            let silent = names(&status.rotation.waiting_for);
            all.push(RotationWaiting.because(format_args!("the old epoch is open for {silent}")));
        }
        all
    }

    fn backups(&self, recovery: &Recovery) -> impl Iterator<Item = Condition> {
        let kind = match recovery.coverage {
            Coverage::Covered => None,
            _ if recovery.progress.is_some() => None,
            Coverage::Unknown if self.payments == Payments::Starting => None,
            Coverage::Ageing(_) => Some(BackupAgeing),
            Coverage::Lost(_) | Coverage::Outdated | Coverage::NoBackup => Some(BackupNeeded),
            Coverage::Unknown | Coverage::Upgrading | Coverage::TooFewVoters => {
                Some(BackupUnusable)
            }
        };
        let failure = recovery.backup_failure.as_ref().map(|cause| BackupFailing.because(cause));
        let others = [
            recovery.revocation_wait.as_ref().map(|cause| RevocationWaiting.because(cause)),
            recovery.pruning_failure.as_ref().map(|cause| BackupUndeletable.because(cause)),
            (recovery.backups_share_disk).then(|| {
                BackupSameDisk.because("one lost disk would take the data and its backups")
            }),
        ];
        let coverage = kind.map(|kind| kind.because(&recovery.coverage));
        coverage.into_iter().chain(failure).chain(others.into_iter().flatten())
    }
}

fn absent_voters(status: &Status) -> impl Iterator<Item = &MemberStatus> {
    status.members.iter().filter(|member| member.voter && !member.voting)
}

fn voter_away(voter: &MemberStatus) -> Condition {
    let state = match (voter.is_self, voter.connected) {
        (true, _) => "this node is unwell, or has yet to get its share of the signing key",
        (false, true) => "it is connected, but is unwell or has no share of the signing key",
        (false, false) => "it is not connected",
    };
    VoterAway.because(state).about(Arc::clone(&voter.name))
}

fn loose_ends(recovery: &Recovery) -> Vec<Condition> {
    let mut all: Vec<_> = recovery.gaps.iter().map(|gap| MissingUpdates.because(gap)).collect();
    let obstacle = recovery.progress.as_ref().and_then(|progress| progress.obstacle.as_ref());
    // A failure is a fault of the node, and is raised as one.
    let obstacle = obstacle.filter(|it| !matches!(it, Obstacle::Failed(_)));
    all.extend(obstacle.map(|obstacle| match obstacle {
        Obstacle::Running(_) => RunningElsewhere.because(obstacle),
        _ => RecoveryBlocked.because(obstacle),
    }));
    if let count @ 1.. = recovery.cancelled.len() {
        all.push(PaymentsCancelled.because(format_args!(
            "accepted payments were cancelled, and are not made: {count}. `qaat resolve` lists them"
        )));
    }
    if let count @ 1.. = recovery.unfinished_batches.len() {
        all.push(BatchesUnfinished.because(format_args!(
            "batches were only partly paid when a disk was lost: {count}. `qaat resolve` lists them"
        )));
    }
    all
}

fn upkeep(status: &Status) -> impl Iterator<Item = Condition> {
    let is_low = status.free_disk_bytes.is_some_and(|free| free < LOW_DISK_BYTES);
    let disk = is_low.then(|| DiskLow.because("less than 2 GiB is free"));
    let webhooks = status.followers.iter().filter_map(|follower| {
        Some(WebhookFailing.because(follower.problem.as_ref()?).about(&*follower.label))
    });
    let missed = status.followers.iter().filter(|it| it.missed_until.is_some()).map(|follower| {
        let detail = "history that it had yet to take was dropped while it was not running";
        WebhookMissedEntries.because(detail).about(&*follower.label)
    });
    disk.into_iter().chain(webhooks).chain(missed)
}

fn names<'a>(members: impl IntoIterator<Item = &'a Arc<str>>) -> String {
    members.into_iter().map(Arc::as_ref).collect::<Vec<_>>().join(", ")
}
