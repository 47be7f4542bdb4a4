//! Backups: one file from which a member's account can be recovered.

mod encryption;
mod error;
mod format;
mod reading;
mod restoring;
mod saving;
mod writing;

#[cfg(test)]
mod tests;

pub use encryption::{BackupIdentities, BackupRecipient, InvalidAgeKey, is_encrypted};
pub use error::BackupError;
pub use format::{Attachment, Header, is_plain};
pub use reading::BackupFile;
pub use restoring::{Restored, restore, restore_in_place};
pub use saving::{DRAFT_PREFIX, FileDigest, InvalidDigest, save};
pub use writing::{Order, write};
