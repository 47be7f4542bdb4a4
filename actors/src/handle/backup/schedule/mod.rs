//! Automatic backups. When one is due follows the clock and what every member sees, and never what
//! this account was paid.

mod directory;

use std::fs;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{error, info, warn};

use self::directory::BackupDirectory;
use crate::backups::ScheduleHealth;
use crate::{BackupOptions, BackupRecipient, Coverage, Handle, Timestamp};

/// How often the schedule asks whether a backup is due.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// The wait after a failure.
const RETRY: Duration = Duration::from_secs(10);
/// The least time between backups that the voters' archives call for, which may be very small.
const ARCHIVE_PAUSE: Duration = Duration::from_secs(60);
const DEFAULT_INTERVAL: Duration = Duration::from_secs(24 * 60 * 60);
const DEFAULT_KEEP: NonZeroUsize = NonZeroUsize::new(7).unwrap();
/// How many digits of the network's id are in a file's name.
const NETWORK_DIGITS: usize = 8;

/// Where and how often a node takes backups by itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BackupSchedule {
    /// Where they go. It must exist, and should be on another disk than the data.
    pub dir: PathBuf,
    /// The longest time between two.
    pub interval: Duration,
    /// How many of this member's are kept.
    pub keep: NonZeroUsize,
    /// Who alone can read them. Without one, the node's [default](Handle::encrypt_backups_to) holds.
    pub encrypt_to: Option<BackupRecipient>,
}

impl BackupSchedule {
    /// A schedule of one unencrypted backup a day, of which the last seven are kept.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into(), interval: DEFAULT_INTERVAL, keep: DEFAULT_KEEP, encrypt_to: None }
    }
}

/// Takes one node's automatic backups.
struct Scheduler {
    node: Handle,
    directory: BackupDirectory,
    /// The last backup in the directory that counts, and when it was taken.
    newest: Option<(Timestamp, PathBuf)>,
    /// A file that was written, and that the node could not note. The next one takes its place.
    unconfirmed: Option<PathBuf>,
    health: ScheduleHealth,
}

impl Handle {
    /// Takes backups until the node stops: at each interval, and sooner when the last one stops
    /// covering the account or is about to. A failure shows in the status, and is tried again.
    pub async fn keep_backups(self, schedule: BackupSchedule) {
        let network = self.network_id().to_string();
        let mut directory = BackupDirectory {
            schedule,
            prefix: format!("{}-{}-", self.name(), &network[..NETWORK_DIGITS]),
        };
        directory.schedule.encrypt_to = directory.schedule.encrypt_to.or(self.default_recipient());
        let newest =
            directory.on_disk(|directory| directory.list()).await.unwrap_or_default().pop();
        Scheduler {
            node: self,
            directory,
            newest,
            unconfirmed: None,
            health: ScheduleHealth::default(),
        }
        .run()
        .await
    }
}

impl Scheduler {
    async fn run(mut self) {
        let (mut last_try, mut last_look) = (None::<Instant>, None::<Instant>);
        let has_passed = |last: Option<Instant>, pause| last.is_none_or(|it| it.elapsed() >= pause);
        while !self.node.reach(CHECK_INTERVAL, |now| now.is_stopped).await {
            let may_try = self.health.failure.is_none() || has_passed(last_try, RETRY);
            if may_try && self.is_due(has_passed(last_try, ARCHIVE_PAUSE)) {
                self.health.failure = self.take().await.err();
                last_try = Some(Instant::now());
                match &self.health.failure {
                    Some(cause) => {
                        error!(cause, "an automatic backup failed, and will be tried again")
                    }
                    None => self.prune().await,
                }
            } else if !has_passed(last_look, RETRY) {
                continue;
            } else if self.health.pruning_failure.is_some() {
                self.prune().await;
            }
            last_look = Some(Instant::now());
            let shared = Arc::clone(self.node.shared());
            let shares = move |directory: BackupDirectory| {
                Ok(shared.database.shares_disk_with(&directory.schedule.dir))
            };
            self.health.shares_disk = self.directory.on_disk(shares).await.unwrap_or_default();
            self.node.board().set_schedule_health(self.health.clone());
        }
    }

    fn is_due(&self, is_rested: bool) -> bool {
        let (board, now) = (self.node.board(), self.node.shared().clocks.read().wall);
        let recovery = board.recovery();
        // A node on an old copy must not push good backups out with its own.
        if !recovery.can_back_up || !board.is_current() {
            return false;
        }
        let Some((&(newest, _), last)) = self.newest.as_ref().zip(board.last_backup()) else {
            return true;
        };
        // A backup that holds two recovery keys was taken to revoke all earlier ones.
        let is_revoked = last.keys.len() > 1 && last.taken_at > newest;
        is_revoked
            || self.health.failure.is_some()
            // The clock was set back, so this date orders nothing.
            || newest > now
            || now.since(newest) >= self.directory.schedule.interval
            || match recovery.coverage {
                Coverage::Outdated => true,
                Coverage::Ageing(_) | Coverage::Lost(_) => is_rested,
                _ => false,
            }
    }

    async fn take(&mut self) -> Result<(), String> {
        let (node, directory) = (&self.node, &self.directory);
        directory.on_disk(|directory| directory.list()).await?;
        let path = directory.path(node.shared().clocks.read().wall);
        let options = BackupOptions::default().encrypted_to(directory.schedule.encrypt_to.clone());
        let sha256 = node.save_backup(&path, options).await.map_err(|error| error.to_string())?;
        if let Some(earlier) = self.unconfirmed.replace(path.clone()) {
            _ = directory.on_disk(|_| fs::remove_file(earlier)).await;
        }
        let saved = node.confirm_backup(sha256).await.map_err(|error| error.to_string())?;
        info!(file = %path.display(), "took a backup");
        (self.newest, self.unconfirmed) = (Some((saved.taken_at, path)), None);
        Ok(())
    }

    async fn prune(&mut self) {
        let Some((_, fresh)) = self.newest.clone() else { return };
        let failure = self.directory.on_disk(move |directory| directory.prune(&fresh)).await.err();
        if let (None, Some(cause)) = (&self.health.pruning_failure, &failure) {
            warn!(cause, "an old backup cannot be deleted");
        }
        self.health.pruning_failure = failure;
    }
}
