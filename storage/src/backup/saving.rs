//! Putting a backup in a file, and knowing that the file holds it.

use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::Path;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use super::BackupError;

/// How the name of a file begins while it is written. Only a kill leaves one behind.
pub const DRAFT_PREFIX: &str = ".qaat-unfinished-";

/// The SHA-256 of a file, as `sha256sum` prints it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileDigest(pub(super) [u8; 32]);

/// The text is not a SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a SHA-256 is 64 hexadecimal digits")]
#[non_exhaustive]
pub struct InvalidDigest;

impl FileDigest {
    /// That of all that `input` gives.
    pub fn of(mut input: impl Read) -> io::Result<Self> {
        let mut sink = Digesting::new(io::sink());
        io::copy(&mut input, &mut sink)?;
        Ok(sink.finish().1)
    }
}

impl fmt::Display for FileDigest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for FileDigest {
    type Err = InvalidDigest;

    fn from_str(text: &str) -> Result<Self, InvalidDigest> {
        hex::FromHex::from_hex(text.trim()).map(Self).map_err(|_| InvalidDigest)
    }
}

/// Hashes what is read or written through it.
pub struct Digesting<T>(T, Sha256);

impl<T> Digesting<T> {
    /// It has hashed nothing yet.
    pub fn new(inner: T) -> Self {
        Self(inner, Sha256::new())
    }

    /// What it wraps, and the digest.
    pub fn finish(self) -> (T, FileDigest) {
        (self.0, FileDigest(self.1.finalize().into()))
    }
}

impl<R: Read> Read for Digesting<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }
}

impl<W: Write> Write for Digesting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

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
