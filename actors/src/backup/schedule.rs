//! Automatic backups. When one is due follows the clock and what every member sees, and never what
//! this account was paid.

use std::fs::{self, DirBuilder};
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use qaat_storage::backup::DRAFT_PREFIX;
use time::{Date, Month, OffsetDateTime};
use tracing::{error, info};

use crate::{BackupOptions, BackupRecipient, Coverage, Handle, Timestamp};

const CHECKS: Duration = Duration::from_millis(250);
/// The wait after a failure.
const RETRY: Duration = Duration::from_secs(10);
/// The least time between backups that the voters' archives call for, which may be very small.
const ARCHIVE_PAUSE: Duration = Duration::from_secs(60);
/// A draft that has not grown for this long was left by a kill.
const ABANDONED: Duration = Duration::from_secs(3600);

/// Where and how often a node takes backups by itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BackupSchedule {
    /// Where they go. It is made if it is missing. It should be on another disk than the data.
    pub dir: PathBuf,
    /// The longest time between two.
    pub interval: Duration,
    /// How many of this member's are kept.
    pub keep: NonZeroUsize,
    /// Who alone can read them.
    pub encrypt_to: Option<BackupRecipient>,
}

impl BackupSchedule {
    /// One a day, of which seven are kept, not encrypted.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        let keep = NonZeroUsize::new(7).expect("not 0");
        Self { dir: dir.into(), interval: Duration::from_secs(86_400), keep, encrypt_to: None }
    }
}

/// One member's automatic backups in a directory that may hold anything else.
#[derive(Clone)]
struct Shelf {
    schedule: BackupSchedule,
    prefix: String,
}

/// As in `20260314T092653.589Z`.
fn format_time(time: Timestamp) -> String {
    let time = OffsetDateTime::UNIX_EPOCH + Duration::from_millis(time.unix_ms());
    let (hour, minute, second, ms) = time.to_hms_milli();
    format!("{}T{hour:02}{minute:02}{second:02}.{ms:03}Z", time.date().to_string().replace('-', ""))
}

fn parse_time(text: &str) -> Option<Timestamp> {
    let two = |at: usize| text.get(at..at + 2)?.parse::<u8>().ok();
    let month = Month::try_from(two(4)?).ok()?;
    let date = Date::from_calendar_date(text.get(..4)?.parse().ok()?, month, two(6)?).ok()?;
    let time = date.with_hms_milli(two(9)?, two(11)?, two(13)?, text.get(16..19)?.parse().ok()?);
    let ms = time.ok()?.assume_utc().unix_timestamp_nanos() / 1_000_000;
    Some(Timestamp::from_unix_ms(ms.try_into().ok()?)).filter(|&time| format_time(time) == text)
}

impl Shelf {
    fn path(&self, time: Timestamp) -> PathBuf {
        let ending = if self.schedule.encrypt_to.is_some() { ".age" } else { "" };
        self.schedule.dir.join(format!("{}{}.backup{ending}", self.prefix, format_time(time)))
    }

    /// Oldest first. It makes the directory, and clears out abandoned drafts.
    fn list(&self) -> io::Result<Vec<(Timestamp, PathBuf)>> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.schedule.dir)?;
        let mut backups = Vec::new();
        for entry in fs::read_dir(&self.schedule.dir)? {
            let entry = entry?;
            let name = entry.file_name().into_string().unwrap_or_default();
            let idle = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
            if name.starts_with(DRAFT_PREFIX) && idle() > Some(ABANDONED) {
                _ = fs::remove_file(entry.path());
            }
            let time = (name.strip_suffix(".age").unwrap_or(&name).strip_suffix(".backup"))
                .and_then(|name| parse_time(name.strip_prefix(&self.prefix)?));
            backups.extend(time.map(|time| (time, entry.path())));
        }
        backups.sort();
        Ok(backups)
    }

    /// `fresh` stays, even if the clock has gone back.
    fn prune(&self, fresh: &Path) -> io::Result<()> {
        let others = self.list()?.into_iter().rev().filter(|(_, path)| path != fresh);
        others.skip(self.schedule.keep.get() - 1).try_for_each(|(_, path)| fs::remove_file(path))
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T, String> {
        let shelf = self.clone();
        let done = tokio::task::spawn_blocking(move || work(shelf)).await;
        done.unwrap_or_else(|panic| Err(panic.into()))
            .map_err(|cause| format!("{}: {cause}", self.schedule.dir.display()))
    }
}

impl Handle {
    /// Takes backups until the node stops: at each interval, and sooner when the last one stops
    /// covering the account or is about to. A failure shows in the status, and is tried again.
    pub async fn keep_backups(self, schedule: BackupSchedule) {
        let network = self.network_id().to_string();
        let shelf = Shelf { schedule, prefix: format!("{}-{}-", self.name(), &network[..8]) };
        let listed = shelf.on_disk(|shelf| shelf.list()).await.unwrap_or_default();
        let mut newest = listed.last().map(|&(time, _)| time);
        let (mut last_try, mut pause) = (None::<Instant>, Duration::ZERO);
        while !self.reach(pause.max(CHECKS), |now| now.is_stopped).await {
            let is_rested = last_try.is_none_or(|last| last.elapsed() >= ARCHIVE_PAUSE);
            pause = Duration::ZERO;
            if !self.is_backup_due(newest, shelf.schedule.interval, is_rested) {
                continue;
            }
            last_try = Some(Instant::now());
            let outcome = self.back_up_to(&shelf, &mut newest).await;
            if let Err(cause) = &outcome {
                error!(cause, "an automatic backup failed, and will be tried again");
                pause = RETRY;
            }
            self.board().set_backup_failure(outcome.err());
        }
    }

    fn is_backup_due(
        &self,
        newest: Option<Timestamp>,
        interval: Duration,
        is_rested: bool,
    ) -> bool {
        let (board, now) = (self.board(), self.router().clocks.read().wall);
        let recovery = board.recovery();
        // A node on an old copy must not push good backups out with its own.
        if !recovery.can_back_up || !board.is_current() {
            return false;
        }
        let Some((newest, last)) = newest.zip(board.last_backup()) else { return true };
        // One with two keys, taken by hand, revokes those on the shelf.
        let is_revoked = last.keys.len() > 1 && last.taken_at > newest;
        is_revoked
            || recovery.backup_failure.is_some()
            || Duration::from_millis(now.unix_ms().abs_diff(newest.unix_ms())) >= interval
            || match recovery.coverage {
                Coverage::Outdated => true,
                Coverage::Ageing(_) | Coverage::Lost(_) => is_rested,
                _ => false,
            }
    }

    async fn back_up_to(
        &self,
        shelf: &Shelf,
        newest: &mut Option<Timestamp>,
    ) -> Result<(), String> {
        shelf.on_disk(|shelf| shelf.list()).await?;
        let path = shelf.path(self.router().clocks.read().wall);
        let options = BackupOptions::default().encrypted_to(shelf.schedule.encrypt_to.clone());
        let saved = self.back_up(&path, options).await.map_err(|error| error.to_string())?;
        *newest = Some(saved.taken_at);
        info!(file = %path.display(), "took a backup");
        shelf.on_disk(move |shelf| shelf.prune(&path)).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pruning_takes_only_this_member_s_oldest() {
        let directory = tempfile::tempdir().unwrap();
        let mut schedule = BackupSchedule::new(directory.path());
        schedule.keep = NonZeroUsize::new(2).unwrap();
        let shelf = Shelf { schedule, prefix: "acme-00-".to_owned() };
        let own = [0, 951_786_123_040, 951_786_123_041, 1 << 41]
            .map(|ms| shelf.path(Timestamp::from_unix_ms(ms)));
        assert!(own[1].ends_with("acme-00-20000229T010203.040Z.backup"));
        let others = [
            "bolt-00-20000229T010203.040Z.backup",
            "acme-00-20000229T010203.040Z.backup.copy",
            "acme-00-20000229T010203.040Z (1).backup",
            "acme-00-first.backup",
        ]
        .map(|name| directory.path().join(name));
        own.iter().chain(&others).for_each(|path| fs::write(path, "").unwrap());

        shelf.prune(&own[0]).unwrap();
        assert_eq!(own.map(|path| path.exists()), [true, false, false, true]);
        assert!(others.iter().all(|path| path.exists()));
    }
}
