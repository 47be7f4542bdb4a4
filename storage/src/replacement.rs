//! Putting a restored database in place of whatever a locked data directory holds.
//!
//! The new one is made in `restoring/`. Renaming that to `restored/` decides the change, and whoever
//! next locks the directory finishes it. What was there before moves to `replaced/`.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::digest::FileDigest;
use crate::engine::{self, unless_missing};
use crate::{StorageError, label, watermark};

const DRAFT: &str = "restoring";
const DECIDED: &str = "restored";
const KEPT: &str = "replaced";
/// Holds the checksum of the backup that the database came from.
const SOURCE: &str = "restored-from";
const MAX_SOURCE_BYTES: u64 = 128;
/// In the order in which they are moved in: no release meets a database under another's label.
const PARTS: [&str; 4] = [label::FILE, SOURCE, watermark::FILE, engine::FOLDER];

fn exists(path: &Path) -> Result<bool, StorageError> {
    Ok(unless_missing(path, path.symlink_metadata())?.is_some())
}

fn sync(folder: &Path) -> Result<(), StorageError> {
    File::open(folder).and_then(|it| it.sync_all()).map_err(StorageError::at(folder))
}

fn remove(folder: &Path) -> Result<(), StorageError> {
    unless_missing(folder, fs::remove_dir_all(folder)).map(drop)
}

/// An empty place for the new database.
pub(crate) fn begin(directory: &Path) -> Result<PathBuf, StorageError> {
    let draft = directory.join(DRAFT);
    remove(&draft).map(|()| draft)
}

/// The new database is whole and closed.
pub(crate) fn commit(directory: &Path, source: Option<FileDigest>) -> Result<(), StorageError> {
    let draft = directory.join(DRAFT);
    let write = |source: FileDigest| -> io::Result<()> {
        let mut file = File::create(draft.join(SOURCE))?;
        writeln!(file, "{source}")?;
        file.sync_all()
    };
    source.map_or(Ok(()), write).map_err(StorageError::at(&draft))?;
    sync(&draft)?;
    fs::rename(&draft, directory.join(DECIDED)).map_err(StorageError::at(&draft))?;
    sync(directory)?;
    finish(directory)
}

/// Finishes a change that was decided, from wherever a kill left it.
pub(crate) fn finish(directory: &Path) -> Result<(), StorageError> {
    let (new, kept) = (directory.join(DECIDED), directory.join(KEPT));
    if !exists(&new)? {
        return Ok(());
    }
    let shift = |part: &str, from: &Path, to: &Path| {
        let path = from.join(part);
        unless_missing(&path, fs::rename(&path, to.join(part)))?;
        sync(to).and(sync(from))
    };
    if exists(&new.join(label::FILE))? {
        // If a copy is kept already, what is in place is only an unfinished recovery from it.
        let has_copy = exists(&kept.join(engine::FOLDER))?;
        let old = if has_copy { new.join(KEPT) } else { kept };
        fs::create_dir_all(&old).map_err(StorageError::at(&old))?;
        PARTS.iter().try_for_each(|part| shift(part, directory, &old))?;
        _ = fs::remove_dir(&old);
    }
    PARTS.iter().try_for_each(|part| shift(part, &new, directory))?;
    remove(&new)?;
    sync(directory)
}

/// The backup that the database in place came from, if it came from one.
pub(crate) fn source(directory: &Path) -> Option<FileDigest> {
    let mut text = String::new();
    File::open(directory.join(SOURCE))
        .ok()?
        .take(MAX_SOURCE_BYTES)
        .read_to_string(&mut text)
        .ok()?;
    text.parse().ok()
}

/// Deletes what a replacement has left beside the database.
pub(crate) fn clean_up(directory: &Path) -> Result<(), StorageError> {
    [KEPT, DRAFT].iter().try_for_each(|folder| remove(&directory.join(folder)))
}
