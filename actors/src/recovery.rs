//! What a node shows of its backups and its recovery.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::{Cancellation, Timestamp, TransferId, UnfinishedBatch};

/// Whether the account would survive the loss of its disk, and what a recovery has left to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// When the last backup that is known to be safely written was taken.
    pub last_backup_at: Option<Timestamp>,
    /// What that backup would restore now.
    pub coverage: Coverage,
    /// The other voters that cannot vote, if a recovery would have to wait for some of them.
    pub would_wait_for: Vec<Arc<str>>,
    /// Whether a backup taken now could restore the account.
    pub can_back_up: bool,
    /// Whether older backups are to be revoked, and a quorum of voters does not hold that yet.
    pub is_revoking: bool,
    /// What that revocation waits for.
    pub revocation_wait: Option<String>,
    /// Why the last automatic backup failed, if it did.
    pub backup_failure: Option<String>,
    /// Why an old automatic backup cannot be deleted, if one cannot.
    pub pruning_failure: Option<String>,
    /// Whether the automatic backups go to the same disk as the data.
    pub backups_share_disk: bool,
    /// The size of everyone's parcels that this node keeps as a voter.
    pub archive_bytes: u64,
    /// The recovery under way.
    pub progress: Option<RecoveryProgress>,
    /// Parcels that this node needs, and cannot get.
    pub gaps: Vec<Gap>,
    /// The first 100 cancelled payments that the operator has not dismissed.
    pub cancelled: Vec<CancelledPayment>,
    /// The first 100 batches that a lost disk cut in two.
    pub unfinished_batches: Vec<UnfinishedBatch>,
    /// The other voters that were recovered from a backup, until the operator dismisses that.
    pub recovered_voters: Vec<Arc<str>>,
}

/// What the last backup would restore now. Its text says what to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coverage {
    /// The backup would restore everything.
    Covered,
    /// It would restore everything, but this member's parcels since then fill over half of their room at the voters.
    Ageing(Arc<str>),
    /// Too few voters can vote to tell, or to recover anything.
    Unknown,
    /// It would not restore everything: the voters have dropped some of this member's parcels since then.
    Lost(Arc<str>),
    /// It is revoked, or restoring it would undo a change that no voter keeps: to a token, to the
    /// host's files or to the history.
    Outdated,
    /// There is no backup.
    NoBackup,
    /// The network cannot recover accounts yet.
    Upgrading,
    /// It has fewer other voters than a quorum, so that no backup can be used.
    TooFewVoters,
}

impl Coverage {
    /// Whether the backup is known to restore everything now.
    pub fn is_covered(&self) -> bool {
        matches!(self, Self::Covered | Self::Ageing(_))
    }

    /// The name in the API.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Covered => "covered",
            Self::Ageing(_) => "ageing",
            Self::Unknown => "unknown",
            Self::Lost(_) => "lost",
            Self::Outdated => "outdated",
            Self::NoBackup => "no_backup",
            Self::Upgrading => "upgrading",
            Self::TooFewVoters => "too_few_voters",
        }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Covered => write!(f, "the last backup would restore everything"),
            Self::Ageing(owner) => write!(
                f,
                "take a backup soon: the updates of {owner} since the last one fill over half of their room in the voters' archives"
            ),
            Self::Unknown => {
                write!(
                    f,
                    "too few voters can vote: a recovery needs a quorum of them, so the last backup may restore nothing"
                )
            }
            Self::Lost(owner) => write!(
                f,
                "take a backup now: the voters no longer hold all the updates of {owner} since the last one"
            ),
            Self::Outdated => write!(
                f,
                "take a backup now: the last one is revoked or from before an upgrade, or restoring it would undo a change to the tokens, the settings or the history"
            ),
            Self::NoBackup => {
                write!(f, "take a backup now: without one, a lost disk loses the account")
            }
            Self::Upgrading => {
                write!(f, "no backup can restore the account until every member runs this release")
            }
            Self::TooFewVoters => write!(
                f,
                "no backup can restore the account: a recovery needs a quorum of other voters, and the network has too few"
            ),
        }
    }
}

/// How far a recovery has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecoveryProgress {
    /// The step.
    pub stage: RecoveryStage,
    /// The updates of that step that are done.
    pub done: u64,
    /// How many updates the step has, as far as the node knows. It is 0 in a step that counts none.
    pub total: u64,
    /// The voters that it lacks.
    pub waiting_for: Vec<Arc<str>>,
    /// How many of those it needs.
    pub needed: usize,
    /// What blocks the recovery, if waiting is unlikely to mend it.
    pub obstacle: Option<Obstacle>,
}

/// The steps of a recovery, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum RecoveryStage {
    /// The voters shut out the lost machine, and say where the account stands.
    Asking,
    /// It redoes the account's updates since the backup.
    Redoing,
    /// It reads the others' updates since the backup.
    Reading,
    /// It makes one fresh update.
    Finishing,
}

impl RecoveryStage {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Asking => "asking",
            Self::Redoing => "redoing",
            Self::Reading => "reading",
            Self::Finishing => "finishing",
        }
    }
}

/// Why a recovery cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// The account signs with a key that the backup does not hold.
    #[error("this backup has been revoked; use the one that revoked it, or a later one")]
    Revoked,
    /// The account signed two updates with this number.
    #[error(
        "the account signed two updates with the number {0}, and no voter that answers has a certificate of either"
    )]
    Equivocated(u64),
    /// The member's node runs on another machine, and is connected to these voters. This one has
    /// left the network until it is started again.
    #[error(
        "this member's node is running, and is connected to {}. A recovery would stop it for good. If that is meant, stop that node first, or run `qaat recover` with --replace-running",
        .0.join(", ")
    )]
    Running(Vec<String>),
    /// The node has stopped, for this reason.
    #[error("{0}")]
    Failed(String),
}

/// Updates of one account that no member which can be reached still holds. Its text says what
/// giving them up would lose.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The name of the account's member.
    pub member: Arc<str>,
    /// Whether they are this account's own.
    pub is_own: bool,
    /// Their sequence numbers.
    pub updates: RangeInclusive<u64>,
    /// The members that are away, and may hold them.
    pub away: Vec<Arc<str>>,
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (member, first, last) = (&self.member, self.updates.start(), self.updates.end());
        write!(
            f,
            "no member that answers holds updates {first} to {last} of {member}. Going on without them loses "
        )?;
        if self.is_own {
            write!(
                f,
                "their history and idempotency keys, and can lose every payment to this account that is not redeemed yet or is under way. The committed balance stays"
            )?;
        } else {
            write!(f, "whatever {member} paid this account in them, unless that was redeemed")?;
        }
        match &self.away[..] {
            [] => Ok(()),
            away => write!(f, ". Away, and perhaps holding them: {}", away.join(", ")),
        }
    }
}

/// A payment that was accepted, and will not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CancelledPayment {
    /// Its transfer.
    pub id: TransferId,
    /// Why it was cancelled.
    pub reason: Cancellation,
}

impl Recovery {
    /// What the operator should know about the backups, unless all is well.
    pub fn warning(&self) -> Option<String> {
        let coverage = (self.coverage != Coverage::Covered).then(|| self.coverage.to_string());
        let failure = self.backup_failure.iter().map(|it| format!("automatic backups fail: {it}"));
        let wait = (self.coverage.is_covered() && !self.would_wait_for.is_empty()).then(|| {
            let absent = self.would_wait_for.join(", ");
            format!("a recovery needs a quorum of other voters, and would wait for {absent}")
        });
        coverage
            .into_iter()
            .chain(wait)
            .chain(failure)
            .chain(
                self.pruning_failure
                    .iter()
                    .map(|it| format!("an old backup cannot be deleted: {it}")),
            )
            .chain(
                self.revocation_wait
                    .iter()
                    .map(|it| format!("older backups are not revoked yet: {it}")),
            )
            .reduce(|first, second| format!("{first}; {second}"))
    }
}
