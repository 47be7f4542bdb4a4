//! Why a data directory cannot be used.

use std::io;
use std::path::{Path, PathBuf};

use qaat_crypto::domain::NetworkId;

/// Why a data directory cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StorageError {
    /// There is no database.
    #[error(
        "there is no database in {}. If this member has not founded its network yet, run `qaat setup`. \
         If it has, point it at its data. If that is lost, run `qaat recover BACKUP --dir DIR`",
        .0.display()
    )]
    Missing(PathBuf),
    /// Another process has it open.
    #[error("another process is using {}", .0.display())]
    InUse(PathBuf),
    /// A later release wrote it.
    #[error(
        "the data has format version {found}, and this build reads version {supported}; use a newer qaat"
    )]
    #[non_exhaustive]
    Format {
        /// The directory's version.
        found: u32,
        /// The newest version that this build reads.
        supported: u32,
    },
    /// It belongs to another genesis.
    #[error("the data belongs to another network, {0}")]
    OtherNetwork(NetworkId),
    /// It belongs to another member of this network.
    #[error("the data belongs to another member, {0:?}")]
    OtherMember(String),
    /// Synced writes are gone, and with them perhaps votes.
    #[error(
        "the database is damaged: its write-ahead log has lost {0} synced writes. The node will not start, \
         since it could break promises that it has forgotten. Repair the disk, or move the data aside and run `qaat recover BACKUP --dir DIR`"
    )]
    LostWrites(u64),
    /// A file's contents are wrong.
    #[error(
        "the database is damaged, and the node will not start on it: {0}. Repair the disk, or move the data aside and run `qaat recover BACKUP --dir DIR`"
    )]
    Damaged(String),
    /// RocksDB could not do what was asked, for instance because the disk is full.
    #[error("the database failed: {0}")]
    Database(String),
    /// A file beside the database could not be used.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The system's error.
        cause: io::Error,
    },
}

impl StorageError {
    pub(crate) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }

    pub(crate) fn full_disk() -> Self {
        Self::Database("the disk is full".to_owned())
    }

    pub(crate) fn from_rocksdb(error: rocksdb::Error) -> Self {
        // RocksDB also reports as corruption that it could not open a table, whatever the cause.
        let text = error.as_ref();
        let is_io = text.contains("IO error") && !text.contains("No such file or directory");
        match error.kind() {
            rocksdb::ErrorKind::Corruption if !is_io => Self::Damaged(error.into_string()),
            _ => Self::Database(error.into_string()),
        }
    }
}
