//! Backups: one file from which a member's account can be recovered.

mod attachments;
mod encryption;
mod error;
mod format;
mod reading;
mod restoring;
mod saving;
mod writing;

#[cfg(test)]
mod tests;

pub use attachments::{Attachment, AttachmentDigests, digests, would_restore};
pub use encryption::{BackupIdentities, BackupRecipient, InvalidAgeKey, is_encrypted};
pub use error::BackupError;
pub use format::{Header, is_plain};
pub use reading::BackupFile;
pub use restoring::{Restored, restore, restore_in_place, roster_of_copy};
pub use saving::{DRAFT_PREFIX, save};
pub use writing::{Order, write};

pub use crate::digest::{Digesting, FileDigest, InvalidDigest};
