//! Backups and recovery.

use qaat_actors as node;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Time, names};

/// Whether the account would survive the loss of its disk, and what a recovery has left to do.
#[derive(Serialize, ToSchema)]
pub struct Recovery<'a> {
    /// When the last confirmed backup was taken.
    #[schema(required)]
    last_backup_at: Option<Time>,
    /// Whether that backup is known to restore everything now.
    covered: bool,
    /// `covered` or `ageing`; or else why not: `unknown`, `lost`, `outdated`, `no_backup`,
    /// `upgrading` or `too_few_voters`.
    coverage: &'static str,
    /// What to do about the backups; null if all is well.
    #[schema(required)]
    warning: Option<String>,
    /// Whether a backup taken now could restore the account.
    can_back_up: bool,
    /// Whether older backups are to be revoked, and a quorum of voters does not hold that yet.
    is_revoking: bool,
    /// What that revocation waits for.
    #[schema(required)]
    revocation_wait: Option<&'a str>,
    /// The size of everyone's parcels that this node keeps as a voter.
    archive_bytes: u64,
    /// The recovery under way.
    #[schema(required)]
    progress: Option<RecoveryProgress<'a>>,
    gaps: Vec<Gap<'a>>,
    /// The first 100 that are not dismissed.
    cancelled: Vec<CancelledPayment>,
    /// The first 100 that are not dismissed.
    unfinished_batches: Vec<UnfinishedBatch>,
    /// The other voters that were recovered from a backup, until that is dismissed.
    recovered_voters: Vec<&'a str>,
}

/// How far a recovery has come.
#[derive(Serialize, ToSchema)]
struct RecoveryProgress<'a> {
    /// `asking`, `redoing`, `reading`, then `finishing`.
    stage: &'static str,
    /// The updates of this stage that are done.
    done: u64,
    total: u64,
    /// The voters that it lacks.
    waiting_for: Vec<&'a str>,
    /// How many of those it needs.
    needed: usize,
    /// What no waiting is likely to mend.
    #[schema(required)]
    obstacle: Option<String>,
}

/// Updates of one account that no member which can be reached still holds.
#[derive(Serialize, ToSchema)]
struct Gap<'a> {
    member: &'a str,
    first: u64,
    last: u64,
    /// The members that are away, and may hold them.
    away: Vec<&'a str>,
    /// What giving them up would lose.
    detail: String,
}

/// A payment that was accepted, and will not be made.
#[derive(Serialize, ToSchema)]
struct CancelledPayment {
    id: String,
    /// `receiver_removed`, `maybe_paid` or `unfunded`.
    reason: &'static str,
}

/// A batch that was partly paid when a disk was lost. Sending it again under its key finishes it.
#[derive(Serialize, ToSchema)]
struct UnfinishedBatch {
    /// The id of its first transfer.
    first: String,
    /// How many of its payments the node has.
    accepted: u64,
    count: u64,
}

/// A backup that is safely stored.
#[derive(Serialize, ToSchema)]
pub struct Backup {
    taken_at: Time,
    sha256: String,
    /// Whether it revokes the earlier ones.
    revokes: bool,
    /// What that waits for, if it is not done.
    #[schema(required)]
    revocation_wait: Option<String>,
}

impl Backup {
    pub fn new(saved: node::SavedBackup, revocation_wait: Option<String>) -> Self {
        let node::SavedBackup { taken_at, sha256, revokes, .. } = saved;
        Self { taken_at: taken_at.into(), sha256: sha256.to_string(), revokes, revocation_wait }
    }
}

impl<'a> From<&'a node::Recovery> for Recovery<'a> {
    fn from(recovery: &'a node::Recovery) -> Self {
        let cancelled = |payment: &node::CancelledPayment| CancelledPayment {
            id: payment.id.to_string(),
            reason: payment.reason.name(),
        };
        let unfinished = |&node::UnfinishedBatch { first, accepted, count, .. }: &_| {
            UnfinishedBatch { first: first.to_string(), accepted, count }
        };
        Self {
            last_backup_at: recovery.last_backup_at.map(Time::from),
            covered: recovery.coverage.is_covered(),
            coverage: recovery.coverage.name(),
            warning: recovery.warning(),
            can_back_up: recovery.can_back_up,
            is_revoking: recovery.is_revoking,
            revocation_wait: recovery.revocation_wait.as_deref(),
            archive_bytes: recovery.archive_bytes,
            progress: recovery.progress.as_ref().map(RecoveryProgress::from),
            gaps: recovery.gaps.iter().map(Gap::from).collect(),
            cancelled: recovery.cancelled.iter().map(cancelled).collect(),
            unfinished_batches: recovery.unfinished_batches.iter().map(unfinished).collect(),
            recovered_voters: names(&recovery.recovered_voters),
        }
    }
}

impl<'a> From<&'a node::RecoveryProgress> for RecoveryProgress<'a> {
    fn from(progress: &'a node::RecoveryProgress) -> Self {
        Self {
            stage: progress.stage.name(),
            done: progress.done,
            total: progress.total,
            waiting_for: names(&progress.waiting_for),
            needed: progress.needed,
            obstacle: progress.obstacle.as_ref().map(ToString::to_string),
        }
    }
}

impl<'a> From<&'a node::Gap> for Gap<'a> {
    fn from(gap: &'a node::Gap) -> Self {
        Self {
            member: &gap.member,
            first: *gap.updates.start(),
            last: *gap.updates.end(),
            away: names(&gap.away),
            detail: gap.to_string(),
        }
    }
}
