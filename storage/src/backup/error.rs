//! Why a backup cannot be taken or used.

use std::io;
use std::path::{Path, PathBuf};

use qaat_protocol::store::StoreError;
use qaat_protocol::store::backup::Unrecoverable;

use crate::StorageError;

/// Why a backup cannot be taken, read or restored. No data has been changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BackupError {
    /// The file is something else.
    #[error("it is not a qaat backup")]
    NotABackup,
    /// A later release wrote it.
    #[error(
        "the backup has format version {found}, and this build reads up to version {supported}; use a newer qaat"
    )]
    #[non_exhaustive]
    Format {
        /// The file's version.
        found: u32,
        /// The newest version that this build reads.
        supported: u32,
    },
    /// It is cut short, or has changed since it was written.
    #[error("the backup is damaged: {0}. Use another; an older one serves as well")]
    Damaged(String),
    /// It is encrypted, and no identity was given.
    #[error("the backup is encrypted, and needs the age identity that it was encrypted to")]
    Encrypted,
    /// It is encrypted to none of the identities that were given.
    #[error("the backup is encrypted to another age identity")]
    WrongIdentity,
    /// The account's records could restore nothing yet.
    #[error("no backup can be taken now: {0}")]
    TooEarly(String),
    /// The copy of the data is from before the network could recover accounts.
    #[error(
        "this copy of the data is from before the network was upgraded, and cannot recover the account. Use a backup, or a later copy"
    )]
    CopyTooOld,
    /// A recovery needs the votes of a quorum of other members.
    #[error(
        "a recovery needs {quorum} voters besides this member, and the network has {others}. Only the data that the node last ran with can use this account"
    )]
    #[non_exhaustive]
    TooFewVoters {
        /// The voters besides this member.
        others: usize,
        /// How many it takes.
        quorum: usize,
    },
    /// A backup is never restored over an account.
    #[error(
        "{} holds this member's data already. If that is old or damaged, move it aside first",
        .0.display()
    )]
    Occupied(PathBuf),
    /// A backup never replaces a file.
    #[error("{} exists already, and qaat never overwrites it", .0.display())]
    Exists(PathBuf),
    /// The backup's file could not be read or written.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The system's error.
        cause: io::Error,
    },
    /// The writing was given up, for this reason.
    #[error("the backup could not be written: {0}")]
    Unwritten(String),
    /// The data directory is missing, foreign, damaged or in use.
    #[error(transparent)]
    Storage(#[from] StorageError),
}

impl BackupError {
    pub(crate) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }

    pub(crate) fn unwritten(cause: impl ToString) -> Self {
        Self::Unwritten(cause.to_string())
    }

    pub(crate) fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(cause.to_string())
    }
}

#[doc(hidden)]
impl From<StoreError> for BackupError {
    fn from(error: StoreError) -> Self {
        Self::Storage(match error {
            StoreError::Unreadable(cause) => StorageError::Database(cause),
            error => StorageError::Damaged(error.to_string()),
        })
    }
}

#[doc(hidden)]
impl From<Unrecoverable> for BackupError {
    fn from(reason: Unrecoverable) -> Self {
        Self::TooEarly(reason.to_string())
    }
}
