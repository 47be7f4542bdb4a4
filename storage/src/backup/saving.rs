//! Putting a backup in a file, and knowing that the file holds it.

use std::fs::File;
use std::io::{ErrorKind, Seek};
use std::path::Path;

use super::{BackupError, FileDigest};

/// How the name of a file begins while it is written. Only a kill leaves one behind.
pub const DRAFT_PREFIX: &str = ".qaat-unfinished-";

/// Makes a new file that only its owner can read, with what `fill` writes. The file appears whole
/// and synced, or not at all. The digest is of what is then read back from it.
pub fn save<T, E: From<BackupError>>(
    path: &Path,
    fill: impl FnOnce(&mut File) -> Result<T, E>,
) -> Result<(T, FileDigest), E> {
    if path.symlink_metadata().is_ok() {
        return Err(BackupError::Exists(path.to_owned()).into());
    }
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = tempfile::Builder::new()
        .prefix(DRAFT_PREFIX)
        .tempfile_in(folder)
        .map_err(|error| BackupError::at(path)(error.kind().into()))?;
    let filled = fill(draft.as_file_mut())?;
    let keep = || {
        draft.as_file().sync_all()?;
        draft.rewind()?;
        let digest = FileDigest::of(&mut draft)?;
        draft.persist_noclobber(path)?;
        File::open(folder)?.sync_all().map(|()| digest)
    };
    match keep() {
        Ok(digest) => Ok((filled, digest)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            Err(BackupError::Exists(path.to_owned()).into())
        }
        Err(error) => Err(BackupError::at(path)(error).into()),
    }
}
