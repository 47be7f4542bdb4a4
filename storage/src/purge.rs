//! Rewriting the files, so that what was erased or overwritten is gone from them too.

use std::path::{Path, PathBuf};
use std::sync::PoisonError;
use std::sync::atomic::Ordering;
use std::time::Duration;

use qaat_protocol::store::tables::Erasures;
use qaat_protocol::store::{Batch, Order, Tables};
use rocksdb::{BottommostLevelCompaction, CompactOptions, DB};

use crate::engine::{self, unless_missing};
use crate::{Database, StorageError};

/// A pass can miss a file that RocksDB was writing by itself at the time.
const PASSES: usize = 3;
/// RocksDB deletes a replaced file on another thread, once its last reader is done.
const DELETION_CHECKS: usize = 20;
const BETWEEN_CHECKS: Duration = Duration::from_millis(50);

impl Database {
    /// Whether something was erased, and no purge has finished since.
    pub fn owes_purge(&self) -> bool {
        !self.erasures().is_ok_and(|settled| settled.is_empty())
    }

    /// The batch that would forget the erasures so far.
    fn erasures(&self) -> Result<Batch, StorageError> {
        let owed = self
            .range::<Erasures>(0..u64::MAX, Order::Ascending, usize::MAX)
            .map_err(|error| StorageError::Database(error.to_string()))?;
        let mut settled = Batch::default();
        owed.iter().for_each(|(count, ())| settled.delete::<Erasures>(count));
        Ok(settled)
    }

    /// Rewrites the files, which takes as much free space as the remaining records. It succeeds only
    /// once every file that could hold an erased record is gone; until then the purge is still owed.
    pub fn purge(&self) -> Result<(), StorageError> {
        if !self.has_room() {
            return Err(StorageError::full_disk());
        }
        let _no_snapshot = self.snapshots.write().unwrap_or_else(PoisonError::into_inner);
        // RocksDB lets old logs go only when it flushes something, so give it an idle write.
        let mut nothing = Batch::default();
        nothing.delete::<Erasures>(&u64::MAX);
        self.write(&nothing)?;
        let settled = self.erasures()?;
        for _ in 0..PASSES {
            if self.rewrite()? {
                // RocksDB 8.1 holds a long value's file open after deleting it, and so keeps it readable.
                self.needs_reopening.store(true, Ordering::Release);
                self.reopen_if_needed()?;
                return if settled.is_empty() { Ok(()) } else { self.write(&settled) };
            }
        }
        Err(StorageError::Database("its old files are still there".to_owned()))
    }

    /// One pass. Returns whether the files from before it are gone.
    fn rewrite(&self) -> Result<bool, StorageError> {
        self.with_engine(DB::flush)
            .map_err(StorageError::Database)
            .inspect_err(|_| self.needs_reopening.store(true, Ordering::Release))?;
        let old = flushed_files(&self.directory)?;
        let (has_failed, live) = self
            .with_engine(|engine| Ok((compact(engine)?, engine.live_files()?)))
            .map_err(StorageError::Database)?;
        if has_failed {
            let cause = "a compaction failed; the disk may have too little free space";
            return Err(StorageError::Database(cause.to_owned()));
        }
        let is_live = |path: &PathBuf| {
            live.iter().any(|file| path.ends_with(file.name.trim_start_matches('/')))
        };
        Ok(!old.iter().any(is_live) && await_deletion(&old)?)
    }
}

/// Just after a flush: every table, and every log but the newest, which has only later writes.
fn flushed_files(directory: &Path) -> Result<Vec<PathBuf>, StorageError> {
    let (mut old, others): (Vec<_>, Vec<_>) =
        engine::files(directory)?.into_iter().partition(|path| engine::is_log(path));
    old.pop();
    old.extend(others.into_iter().filter(|path| engine::is_table(path)));
    Ok(old)
}

/// Returns whether it failed. A compaction reports no error, and one that ran out of space does not
/// even make later writes fail.
fn compact(engine: &DB) -> Result<bool, rocksdb::Error> {
    let failures = || engine.property_int_value("rocksdb.background-errors");
    let (before, mut thorough) = (failures()?, CompactOptions::default());
    thorough.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    engine.compact_range_opt(None::<&[u8]>, None::<&[u8]>, &thorough);
    Ok(failures()? != before)
}

fn await_deletion(paths: &[PathBuf]) -> Result<bool, StorageError> {
    let mut checks = 0;
    for path in paths {
        while unless_missing(path, path.symlink_metadata())?.is_some() {
            checks += 1;
            if checks > DELETION_CHECKS {
                return Ok(false);
            }
            std::thread::sleep(BETWEEN_CHECKS);
        }
    }
    Ok(true)
}
