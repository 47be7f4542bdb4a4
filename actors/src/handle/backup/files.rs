//! The host's files that go into backups, and whether the last backup has them as they are now.

use std::sync::Arc;

use qaat_protocol::store::records::BackupMark;
use qaat_protocol::store::tables::{LastAttachments, LastBackup};
use qaat_protocol::store::{Batch, StoreError, Tables};
use qaat_storage::backup::{self, AttachmentDigests};

use crate::lock::lock;
use crate::{Attachment, Error, Handle, NotReady};

/// A backup whose files are not known counts as one that has none.
fn last_digests(disk: &impl Tables) -> Result<AttachmentDigests, StoreError> {
    let taken_at = disk.get::<LastBackup>(&())?.map(|mark| mark.taken_at);
    let noted = disk.get::<LastAttachments>(&())?.filter(|&(at, _)| Some(at) == taken_at);
    Ok(noted.map(|(_, digests)| digests).unwrap_or_default())
}

impl Handle {
    /// The host's files that every backup from now on holds too, such as its configuration. While
    /// they differ from the last backup's, that is [outdated](crate::Coverage::Outdated). So attach
    /// them again whenever they change.
    pub fn attach_to_backups(&self, attachments: Vec<Attachment>) {
        *lock(&self.shared().backups.attachments) = Some(attachments.into());
        self.compare_attachments();
    }

    pub(super) fn compare_attachments(&self) {
        // It stays locked, so that the last comparison to end is of the last files.
        let attachments = lock(&self.shared().backups.attachments);
        let Some(attachments) = attachments.as_deref() else { return };
        let digests = last_digests(&self.shared().database);
        let is_same = digests.is_ok_and(|digests| backup::would_restore(&digests, attachments));
        self.board().set_attachments_changed(!is_same);
    }

    pub(super) async fn note_attachments(
        &self,
        mark: &BackupMark,
        digests: AttachmentDigests,
    ) -> Result<(), Error> {
        let (shared, mut batch) = (Arc::clone(self.shared()), Batch::default());
        batch.put::<LastAttachments>(&(), &(mark.taken_at, digests));
        let written = tokio::task::spawn_blocking(move || shared.database.write(&batch)).await;
        let written = written.map_err(|_| NotReady::Stopped)?;
        written.map_err(|cause| NotReady::Storage(cause.to_string()).into())
    }
}
