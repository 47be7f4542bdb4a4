//! The `[backup]` and `[archive]` sections.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use qaat::{BackupRecipient, BackupSchedule, Options};
use serde::Deserialize;

use super::{Settings, units};
use crate::cli::exit::{Exit, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct BackupSettings {
    pub(super) dir: Option<PathBuf>,
    interval: Option<String>,
    keep: Option<NonZeroUsize>,
    encrypt_to: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ArchiveSettings {
    limit: Option<String>,
}

impl Settings {
    pub fn options(&self) -> Result<Options> {
        let limit = self.archive.limit.as_deref().map(units::size).transpose();
        let limit = limit.map_err(Exit::Input.about("archive.limit"))?;
        Ok(limit.into_iter().fold(self.mode()?.into(), Options::with_archive_limit))
    }

    pub fn backup_recipient(&self) -> Result<Option<BackupRecipient>> {
        let recipient = self.backup.encrypt_to.as_deref().map(str::parse).transpose();
        recipient.map_err(Exit::Input.about("backup.encrypt_to"))
    }

    pub fn backup_schedule(&self) -> Result<Option<BackupSchedule>> {
        let (BackupSettings { dir, interval, keep, .. }, encrypt_to) =
            (&self.backup, self.backup_recipient()?);
        let Some(dir) = dir else {
            let no_dir =
                "backup.interval and backup.keep need backup.dir, or no backup would be taken";
            let is_unset = interval.is_none() && keep.is_none();
            return is_unset.then_some(None).ok_or_else(|| Exit::Input.because(no_dir));
        };
        let interval = interval.as_deref().map(units::duration).transpose();
        let interval = interval.map_err(Exit::Input.about("backup.interval"))?;
        let mut schedule = BackupSchedule::new(dir);
        schedule.interval = interval.unwrap_or(schedule.interval);
        schedule.keep = keep.unwrap_or(schedule.keep);
        schedule.encrypt_to = encrypt_to;
        Ok(Some(schedule))
    }
}
