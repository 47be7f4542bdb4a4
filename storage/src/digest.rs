//! The SHA-256 that names a backup's file.

use std::fmt;
use std::io::{self, Read, Write};
use std::str::FromStr;

use sha2::{Digest, Sha256};

/// The SHA-256 of a file, as `sha256sum` prints it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileDigest(pub(crate) [u8; 32]);

/// The text is not a SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a SHA-256 is 64 hexadecimal digits")]
#[non_exhaustive]
pub struct InvalidDigest;

impl FileDigest {
    /// The digest of all that `input` gives.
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
    /// Wraps a reader or a writer.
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
