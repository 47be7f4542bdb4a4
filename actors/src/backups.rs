//! What a running node remembers about its backups.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use qaat_crypto::bytes::Secret;
use qaat_crypto::identity::IdentityKey;
use qaat_protocol::keys::Keys;
use qaat_protocol::store::records::BackupMark;
use qaat_storage::backup::AttachmentDigests;
use tokio::sync::Semaphore;

use crate::{Attachment, BackupRecipient, FileDigest};

pub(crate) struct Backups {
    pub(crate) identity: Secret<32>,
    /// `None` until the host has given any.
    pub(crate) attachments: Mutex<Option<Arc<[Attachment]>>>,
    pub(crate) default_recipient: Mutex<Option<BackupRecipient>>,
    pub(crate) turn: Arc<Semaphore>,
    /// The latest backups that were written, oldest first.
    pub(crate) written: Mutex<VecDeque<Written>>,
}

#[derive(Clone)]
pub(crate) struct Written {
    pub(crate) sha256: FileDigest,
    pub(crate) mark: BackupMark,
    pub(crate) digests: AttachmentDigests,
    /// The recovery key that it changes the account over to.
    pub(crate) revocation: Option<IdentityKey>,
    pub(crate) is_confirmed: bool,
}

impl Backups {
    pub(crate) fn new(keys: &Keys) -> Self {
        Self {
            identity: (*keys.identity_seed()).into(),
            attachments: Mutex::default(),
            default_recipient: Mutex::default(),
            turn: Arc::new(Semaphore::new(1)),
            written: Mutex::default(),
        }
    }
}

/// How the automatic backups are going.
#[derive(Clone, Default)]
pub(crate) struct ScheduleHealth {
    /// Why the last automatic backup could not be taken.
    pub(crate) failure: Option<String>,
    /// Why an old one cannot be deleted. That is no reason to take another.
    pub(crate) pruning_failure: Option<String>,
    pub(crate) shares_disk: bool,
}
