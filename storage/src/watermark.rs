//! A lower bound on RocksDB's sequence number, kept outside it.
//!
//! A crash can tear the log's last record, which must be forgiven, and the log alone cannot tell that
//! from one that was cut short or deleted. This file can. It is written after each sync and is not
//! synced itself: it may lag the database, and never leads it.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::StorageError;

pub(crate) const FILE: &str = "watermark";

pub(crate) struct Watermark(File);

/// The bound, or 0 if a power cut left none.
pub(crate) fn read(directory: &Path) -> Result<u64, StorageError> {
    let (path, mut words) = (directory.join(FILE), [[0; 8]; 2]);
    match File::open(&path).and_then(|mut file| file.read_exact(words.as_flattened_mut())) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) => {
            return Ok(0);
        }
        read => read.map_err(StorageError::at(&path))?,
    }
    let [number, complement] = words.map(u64::from_le_bytes);
    Ok(if number == !complement { number } else { 0 })
}

impl Watermark {
    pub(crate) fn open(directory: &Path) -> Result<Self, StorageError> {
        let path = directory.join(FILE);
        File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .map(Self)
            .map_err(StorageError::at(&path))
    }

    /// A failure leaves a lower bound, which is still a bound.
    pub(crate) fn raise(&self, number: u64) {
        _ = self.0.write_all_at([number, !number].map(u64::to_le_bytes).as_flattened(), 0);
    }
}
