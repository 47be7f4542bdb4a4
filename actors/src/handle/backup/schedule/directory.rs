//! The directory of automatic backups.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use qaat_storage::backup::DRAFT_PREFIX;
use time::{Date, Month, OffsetDateTime};

use crate::{BackupSchedule, Timestamp};

/// A draft that has not grown for this long was left by a kill.
const ABANDONED: Duration = Duration::from_secs(3600);
const MISSING: &str = "it does not exist. Mount or make it; the node does not, since it could end up on the data's own disk";

/// One member's automatic backups in a directory that may hold anything else.
#[derive(Clone)]
pub(super) struct BackupDirectory {
    pub(super) schedule: BackupSchedule,
    pub(super) prefix: String,
}

/// Formats a time for a file's name, as in `20260314T092653.589Z`.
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

impl BackupDirectory {
    pub(super) fn path(&self, time: Timestamp) -> PathBuf {
        let ending = if self.schedule.encrypt_to.is_some() { ".age" } else { "" };
        self.schedule.dir.join(format!("{}{}.backup{ending}", self.prefix, format_time(time)))
    }

    /// This member's backups, oldest first. It also deletes abandoned drafts.
    pub(super) fn list(&self) -> io::Result<Vec<(Timestamp, PathBuf)>> {
        let entries = fs::read_dir(&self.schedule.dir).map_err(|error| match error.kind() {
            ErrorKind::NotFound => io::Error::other(MISSING),
            _ => error,
        })?;
        let mut backups = Vec::new();
        for entry in entries {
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

    /// Deletes the oldest backups beyond the number to keep, and never `fresh`. Files dated after
    /// `fresh` are from before the clock was set back, and go first. A failure does not stop the rest.
    pub(super) fn prune(&self, fresh: &Path) -> io::Result<()> {
        let mut backups = self.list()?;
        let past = backups.iter().position(|(_, path)| path == fresh).map_or(0, |at| at + 1);
        backups.rotate_left(past);
        let others = backups.into_iter().rev().filter(|(_, path)| path != fresh);
        let delete = |(_, path): (_, PathBuf)| match fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                let name = path.file_name().unwrap_or_default().display();
                Err(io::Error::other(format!("{name}: {error}")))
            }
            _ => Ok(()),
        };
        others.skip(self.schedule.keep.get() - 1).map(delete).fold(Ok(()), Result::and)
    }

    pub(super) async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T, String> {
        let backups = self.clone();
        let done = tokio::task::spawn_blocking(move || work(backups)).await;
        done.unwrap_or_else(|panic| Err(panic.into()))
            .map_err(|cause| format!("{}: {cause}", self.schedule.dir.display()))
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroUsize;

    use super::*;

    #[test]
    fn pruning_takes_only_this_member_s_oldest_and_those_of_a_clock_that_was_ahead() {
        let directory = tempfile::tempdir().unwrap();
        let mut schedule = BackupSchedule::new(directory.path());
        schedule.keep = NonZeroUsize::new(2).unwrap();
        let backups = BackupDirectory { schedule, prefix: "acme-00-".to_owned() };
        let own = [0, 951_786_123_040, 951_786_123_041, 1 << 41]
            .map(|ms| backups.path(Timestamp::from_unix_ms(ms)));
        assert!(own[1].ends_with("acme-00-20000229T010203.040Z.backup"));
        let others = [
            "bolt-00-20000229T010203.040Z.backup",
            "acme-00-20000229T010203.040Z.backup.copy",
            "acme-00-20000229T010203.040Z (1).backup",
            "acme-00-first.backup",
        ]
        .map(|name| directory.path().join(name));
        own.iter().chain(&others).for_each(|path| fs::write(path, "").unwrap());

        backups.prune(&own[2]).unwrap();
        assert_eq!(own.map(|path| path.exists()), [false, true, true, false]);
        assert!(others.iter().all(|path| path.exists()));
    }
}
