//! Automatic backups. When one is due follows the clock and what every member sees, and never what
//! this account was paid.

mod directory;

use std::fs;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{error, info, warn};

use self::directory::Shelf;
use crate::backups::ShelfReport;
use crate::{BackupOptions, BackupRecipient, Coverage, Handle, Timestamp};

const CHECKS: Duration = Duration::from_millis(250);
/// The wait after a failure.
const RETRY: Duration = Duration::from_secs(10);
/// The least time between backups that the voters' archives call for, which may be very small.
const ARCHIVE_PAUSE: Duration = Duration::from_secs(60);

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
    /// One a day, of which seven are kept, not encrypted.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        let keep = NonZeroUsize::new(7).expect("not 0");
        Self { dir: dir.into(), interval: Duration::from_secs(86_400), keep, encrypt_to: None }
    }
}

/// Takes one node's automatic backups.
struct Keeper {
    node: Handle,
    shelf: Shelf,
    /// The last backup on the shelf that counts, and when it was taken.
    newest: Option<(Timestamp, PathBuf)>,
    /// A file that was written, and that the node could not note. The next one takes its place.
    unconfirmed: Option<PathBuf>,
    report: ShelfReport,
}

impl Handle {
    /// Takes backups until the node stops: at each interval, and sooner when the last one stops
    /// covering the account or is about to. A failure shows in the status, and is tried again.
    pub async fn keep_backups(self, schedule: BackupSchedule) {
        let network = self.network_id().to_string();
        let mut shelf = Shelf { schedule, prefix: format!("{}-{}-", self.name(), &network[..8]) };
        shelf.schedule.encrypt_to = shelf.schedule.encrypt_to.or(self.default_recipient());
        let newest = shelf.on_disk(|shelf| shelf.list()).await.unwrap_or_default().pop();
        Keeper { node: self, shelf, newest, unconfirmed: None, report: ShelfReport::default() }
            .run()
            .await
    }
}

impl Keeper {
    async fn run(mut self) {
        let (mut last_try, mut last_look) = (None::<Instant>, None::<Instant>);
        let has_passed = |last: Option<Instant>, pause| last.is_none_or(|it| it.elapsed() >= pause);
        while !self.node.reach(CHECKS, |now| now.is_stopped).await {
            let may_try = self.report.failure.is_none() || has_passed(last_try, RETRY);
            if may_try && self.is_due(has_passed(last_try, ARCHIVE_PAUSE)) {
                self.report.failure = self.take().await.err();
                last_try = Some(Instant::now());
                match &self.report.failure {
                    Some(cause) => {
                        error!(cause, "an automatic backup failed, and will be tried again")
                    }
                    None => self.prune().await,
                }
            } else if !has_passed(last_look, RETRY) {
                continue;
            } else if self.report.pruning_failure.is_some() {
                self.prune().await;
            }
            last_look = Some(Instant::now());
            let shared = Arc::clone(self.node.shared());
            let shares =
                move |shelf: Shelf| Ok(shared.database.shares_disk_with(&shelf.schedule.dir));
            self.report.shares_disk = self.shelf.on_disk(shares).await.unwrap_or_default();
            self.node.board().set_shelf(self.report.clone());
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
        // One with two keys, taken by hand, revokes those on the shelf.
        let is_revoked = last.keys.len() > 1 && last.taken_at > newest;
        is_revoked
            || self.report.failure.is_some()
            // The clock was set back, so this date orders nothing.
            || newest > now
            || now.since(newest) >= self.shelf.schedule.interval
            || match recovery.coverage {
                Coverage::Outdated => true,
                Coverage::Ageing(_) | Coverage::Lost(_) => is_rested,
                _ => false,
            }
    }

    async fn take(&mut self) -> Result<(), String> {
        let (node, shelf) = (&self.node, &self.shelf);
        shelf.on_disk(|shelf| shelf.list()).await?;
        let path = shelf.path(node.shared().clocks.read().wall);
        let options = BackupOptions::default().encrypted_to(shelf.schedule.encrypt_to.clone());
        let sha256 = node.save_backup(&path, options).await.map_err(|error| error.to_string())?;
        if let Some(earlier) = self.unconfirmed.replace(path.clone()) {
            _ = shelf.on_disk(|_| fs::remove_file(earlier)).await;
        }
        let saved = node.confirm_backup(sha256).await.map_err(|error| error.to_string())?;
        info!(file = %path.display(), "took a backup");
        (self.newest, self.unconfirmed) = (Some((saved.taken_at, path)), None);
        Ok(())
    }

    async fn prune(&mut self) {
        let Some((_, fresh)) = self.newest.clone() else { return };
        let failure = self.shelf.on_disk(move |shelf| shelf.prune(&fresh)).await.err();
        if let (None, Some(cause)) = (&self.report.pruning_failure, &failure) {
            warn!(cause, "an old backup cannot be deleted");
        }
        self.report.pruning_failure = failure;
    }
}
