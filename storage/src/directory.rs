//! Locking a data directory, and making or removing the database in it.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use qaat_protocol::store::Table;
use qaat_protocol::store::tables::Transcript;
use rocksdb::{DB, IteratorMode};

use crate::engine::{self, unless_missing};
use crate::{Owner, StorageError, label, replacement, watermark};

/// Where a database goes to be deleted, so that half of one is never left in its place.
const DISCARDED: &str = "db.discarded";

pub(crate) fn lock(directory: &Path) -> Result<File, StorageError> {
    let handle = unless_missing(directory, File::open(directory))?
        .ok_or_else(|| StorageError::Missing(directory.to_owned()))?;
    match handle.try_lock() {
        Ok(()) => Ok(handle),
        Err(TryLockError::WouldBlock) => Err(StorageError::InUse(directory.to_owned())),
        Err(TryLockError::Error(error)) => Err(StorageError::at(directory)(error)),
    }
}

/// Whether a database holds nothing but other founders' messages, which they send again. Its member
/// has then made no secret and no promise.
pub(crate) fn is_unused(engine: &DB) -> Result<bool, StorageError> {
    for end in [IteratorMode::Start, IteratorMode::End] {
        let row = engine.iterator(end).next().transpose().map_err(StorageError::from_rocksdb)?;
        if row.is_some_and(|(key, _)| key.first() != Some(&Transcript::PREFIX)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The format of a directory that must hold the data of `owner`.
pub(crate) fn check_labelled(directory: &Path, owner: &Owner) -> Result<u32, StorageError> {
    let Some(format) = label::check(directory, owner)? else {
        check_unlabelled(directory)?;
        return Err(StorageError::Missing(directory.to_owned()));
    };
    Ok(format)
}

/// Whether a directory with no label has a database, which must then be unused.
fn check_unlabelled(directory: &Path) -> Result<bool, StorageError> {
    match engine::inspect(directory).and_then(|engine| is_unused(&engine)) {
        Ok(true) => Ok(true),
        Ok(false) => Err(StorageError::Damaged(
            "it holds records, and its format.json is missing".to_owned(),
        )),
        Err(StorageError::Missing(_)) => Ok(false),
        Err(error) => Err(error),
    }
}

/// Makes a database for `owner`, unless there is one. An unused one of another's gives way.
pub(crate) fn prepare(directory: &Path, owner: &Owner) -> Result<(), StorageError> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)
        .map_err(StorageError::at(directory))?;
    let lock = lock(directory)?;
    replacement::finish(directory)?;
    let has_unused = match label::check(directory, owner) {
        Ok(Some(_)) => return Ok(()),
        Ok(None) => check_unlabelled(directory)?,
        Err(StorageError::OtherNetwork(_) | StorageError::OtherMember(_))
            if is_unused(&engine::inspect(directory)?)? =>
        {
            true
        }
        Err(error) => return Err(error),
    };
    if has_unused {
        clear(directory)?;
    }
    lock.set_permissions(Permissions::from_mode(0o700)).map_err(StorageError::at(directory))?;
    engine::create(directory)?;
    label::write(directory, owner)
}

/// Removes the closed database of a locked directory, and nothing else in it.
pub(crate) fn clear(directory: &Path) -> Result<(), StorageError> {
    for path in [label::FILE, watermark::FILE].map(|name| directory.join(name)) {
        unless_missing(&path, fs::remove_file(&path))?;
    }
    let (folder, discarded) = (directory.join(engine::FOLDER), directory.join(DISCARDED));
    unless_missing(&discarded, fs::remove_dir_all(&discarded))?;
    File::open(directory)
        .and_then(|handle| handle.sync_all())
        .and_then(|()| fs::rename(&folder, &discarded))
        .and_then(|()| fs::remove_dir_all(&discarded))
        .map_err(StorageError::at(&folder))
}
