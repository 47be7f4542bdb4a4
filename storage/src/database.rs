//! RocksDB, opened with care and written only in synced batches.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};

use qaat_protocol::store::tables::Erasures;
use qaat_protocol::store::{Batch, Disk, Order, Row, StoreError, Table, Value};
use rocksdb::{DB, WriteBatch, WriteOptions};

use crate::engine::{self, inspect};
use crate::snapshot::{self, Snapshot};
use crate::watermark::Watermark;
use crate::{Owner, StorageError, directory, label, replacement};

/// With less free space than this, a node takes no new payments.
const RESERVE_BYTES: u64 = 4 << 20;
const CLOSED: &str = "it is closed";

/// An open data directory. It is locked against other processes until it is closed or dropped.
pub struct Database {
    pub(crate) directory: PathBuf,
    pub(crate) owner: Owner,
    format: Mutex<u32>,
    lock: File,
    watermark: Watermark,
    /// `None` once closed.
    engine: RwLock<Option<DB>>,
    /// RocksDB takes no more writes after a failed one until it is opened again.
    pub(crate) needs_reopening: AtomicBool,
    is_closing: AtomicBool,
    /// A purge excludes snapshots, which would keep erased records in the files.
    pub(crate) snapshots: RwLock<()>,
}

impl Database {
    /// Opens the directory of `owner`, and never creates one: a member that starts from nothing has
    /// forgotten its votes.
    pub fn open(directory: &Path, owner: &Owner) -> Result<Self, StorageError> {
        let lock = directory::lock(directory)?;
        replacement::finish(directory)?;
        let format = directory::check_labelled(directory, owner)?;
        drop(inspect(directory)?);
        Ok(Self {
            engine: RwLock::new(Some(engine::open(directory)?)),
            watermark: Watermark::open(directory)?,
            directory: directory.to_owned(),
            owner: owner.clone(),
            lock,
            needs_reopening: AtomicBool::new(false),
            is_closing: AtomicBool::new(false),
            snapshots: RwLock::default(),
            format: Mutex::new(format),
        })
    }

    /// For the ceremony: opens the directory, and makes it first if it is new. An
    /// [unused](Self::is_unused) database of another genesis is replaced.
    pub fn open_or_create(directory: &Path, owner: &Owner) -> Result<Self, StorageError> {
        directory::prepare(directory, owner)?;
        Self::open(directory, owner)
    }

    /// Whether it is certain that its member has not begun the ceremony.
    pub fn is_unused(&self) -> bool {
        let engine = self.engine.read().unwrap_or_else(PoisonError::into_inner);
        engine.as_ref().is_some_and(|engine| matches!(directory::is_unused(engine), Ok(true)))
    }

    /// Closes the database and **deletes it**. It is for a ceremony that was refused.
    pub fn discard(&self) -> Result<(), StorageError> {
        // Once it is closed, the directory may be another process's.
        let engine = self.engine.write().unwrap_or_else(PoisonError::into_inner).take();
        drop(engine.ok_or_else(|| StorageError::Database(CLOSED.to_owned()))?);
        let cleared = directory::clear(&self.directory);
        _ = self.lock.unlock();
        cleared
    }

    /// An older directory is labelled with the present format before its first write, whoever makes
    /// that, so that no earlier release meets a record that it cannot read.
    fn adopt_format(&self) -> Result<(), StorageError> {
        let mut format = self.format.lock().unwrap_or_else(PoisonError::into_inner);
        if *format != label::FORMAT && !self.is_closing.load(Ordering::Acquire) {
            label::write(&self.directory, &self.owner)?;
            *format = label::FORMAT;
        }
        Ok(())
    }

    /// Writes the batch whole, and returns once it is synced. After an error it may or may not be
    /// there; writing it again is safe, and succeeds once the disk is well.
    pub fn write(&self, batch: &Batch) -> Result<(), StorageError> {
        self.adopt_format()?;
        self.reopen_if_needed()?;
        let (mut changes, mut synced) = (WriteBatch::default(), WriteOptions::default());
        batch.erased().iter().for_each(|keys| changes.delete_range(&keys.start, &keys.end));
        for (key, value) in batch.writes() {
            match value {
                Some(value) => changes.put(key, value),
                None => changes.delete(key),
            }
        }
        synced.set_sync(true);
        let written = self.with_engine(|engine| {
            if !batch.erased().is_empty() {
                changes.put(Erasures::key(&engine.latest_sequence_number()), []);
            }
            engine.write_opt(changes, &synced)?;
            self.watermark.raise(engine.latest_sequence_number());
            Ok(())
        });
        written
            .map_err(StorageError::Database)
            .inspect_err(|_| self.needs_reopening.store(true, Ordering::Release))
    }

    /// Until the database can be written again it stays open for reading.
    pub(crate) fn reopen_if_needed(&self) -> Result<(), StorageError> {
        if !self.needs_reopening.load(Ordering::Acquire) {
            return Ok(());
        }
        let mut engine = self.engine.write().unwrap_or_else(PoisonError::into_inner);
        if !self.needs_reopening.load(Ordering::Acquire) || engine.is_none() {
            return Ok(());
        }
        if !self.has_room() {
            return Err(StorageError::full_disk());
        }
        // No compaction may delete a file under the inspection.
        engine.iter().for_each(|engine| engine.cancel_all_background_work(true));
        let reader = inspect(&self.directory)?;
        *engine = None;
        let (opened, outcome) = match engine::open(&self.directory) {
            Ok(writer) => (writer, Ok(())),
            Err(error) => (inspect(&self.directory).unwrap_or(reader), Err(error)),
        };
        *engine = Some(opened);
        self.needs_reopening.store(outcome.is_err(), Ordering::Release);
        outcome
    }

    /// Whether the disk has enough free space to take new payments.
    pub fn has_room(&self) -> bool {
        self.free_bytes().is_none_or(|bytes| bytes >= RESERVE_BYTES)
    }

    /// The room that is left on its disk, if the system tells.
    pub fn free_bytes(&self) -> Option<u64> {
        rustix::fs::fstatvfs(&self.lock)
            .ok()
            .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Whether `path` is on the same file system, if the system tells.
    pub fn shares_disk_with(&self, path: &Path) -> bool {
        self.lock.metadata().is_ok_and(|own| path.metadata().is_ok_and(|it| it.dev() == own.dev()))
    }

    /// Deletes the copy that a recovery began from, and any draft. Once the account is whole, that
    /// is only an old share and old keys on a disk.
    pub fn drop_replaced(&self) -> Result<(), StorageError> {
        replacement::clean_up(&self.directory)
    }

    /// Closes the database, so that the directory can be opened or copied. Later reads fail.
    pub fn close(&self) {
        self.is_closing.store(true, Ordering::Release);
        _ = self.with_engine(|engine| {
            // This only spares the next start the replay of the log.
            let flushed = engine.flush();
            // A purge holds the engine until its compaction ends.
            engine.cancel_all_background_work(false);
            flushed
        });
        *self.engine.write().unwrap_or_else(PoisonError::into_inner) = None;
        _ = self.lock.unlock();
    }

    /// Whether a long read must end now, because the engine waits to be closed or opened again.
    pub fn must_let_go(&self) -> bool {
        self.is_closing.load(Ordering::Acquire) || self.needs_reopening.load(Ordering::Acquire)
    }

    pub(crate) fn with_snapshot<T>(
        &self,
        read: impl FnOnce(&Snapshot<'_>) -> T,
    ) -> Result<T, StorageError> {
        let _no_purge = self.snapshots.read().unwrap_or_else(PoisonError::into_inner);
        self.with_engine(|engine| Ok(read(&Snapshot::of(engine)))).map_err(StorageError::Database)
    }

    pub(crate) fn with_engine<T>(
        &self,
        act: impl FnOnce(&DB) -> Result<T, rocksdb::Error>,
    ) -> Result<T, String> {
        let engine = self.engine.read().unwrap_or_else(PoisonError::into_inner);
        act(engine.as_ref().ok_or(CLOSED)?).map_err(rocksdb::Error::into_string)
    }
}

impl Disk for Database {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        Ok(self
            .with_engine(|engine| engine.get(key))
            .map_err(StoreError::Unreadable)?
            .map(Value::new))
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let (start, bounds) = snapshot::bounds(keys.clone(), order);
        self.with_engine(|engine| {
            let rows = engine.iterator_opt(start, bounds).take(limit);
            rows.map(|row| row.map(|(key, value)| (key.into_vec(), value.into_vec().into())))
                .collect()
        })
        .map_err(StoreError::Unreadable)
    }
}
