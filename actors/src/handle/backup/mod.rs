//! Taking backups. A node counts one only once whoever holds it has shown that it is safely written.

mod files;
mod schedule;
mod stream;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::identity::IdentityKey;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::Keys;
use qaat_protocol::prover::{Answer, Command, Denial};
use qaat_protocol::store::Batch;
use qaat_protocol::store::tables::{LastAttachments, LastBackup};
use qaat_storage::backup::{self, Order};
use qaat_storage::{Database, Owner};
pub use schedule::BackupSchedule;
pub use stream::BackupStream;
use tokio::sync::OwnedSemaphorePermit;

use crate::backups::Written;
use crate::clocks::Clocks;
use crate::lock::lock;
use crate::relay::Survey;
use crate::shared::Shared;
use crate::{
    Attachment, BackupError, BackupRecipient, Error, FileDigest, Handle, NotReady, Timestamp,
};

/// How many backups can wait to be confirmed.
const MAX_UNCONFIRMED: usize = 16;
/// One backup is written at a time, and another waits this long for its turn.
const TURN_PATIENCE: Duration = Duration::from_secs(15);

/// How one backup is taken.
#[derive(Clone, Debug, Default)]
pub struct BackupOptions {
    encrypt_to: Option<BackupRecipient>,
    is_plain: bool,
    revoke_older: bool,
}

impl BackupOptions {
    /// Only the holder of this age key can read it. Without one, the node's
    /// [default](Handle::encrypt_backups_to) holds.
    #[must_use]
    pub fn encrypted_to(self, recipient: impl Into<Option<BackupRecipient>>) -> Self {
        Self { encrypt_to: recipient.into(), ..self }
    }

    /// Whether the node's default key is left out.
    #[must_use]
    pub fn plain(self, is_plain: bool) -> Self {
        Self { is_plain, ..self }
    }

    /// Whether, once it is safely written, every earlier backup stops being able to spend.
    #[must_use]
    pub fn revoking_older(self, revoke_older: bool) -> Self {
        Self { revoke_older, ..self }
    }
}

/// A backup that is safely written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SavedBackup {
    /// When it was taken.
    pub taken_at: Timestamp,
    /// The digest of its file.
    pub sha256: FileDigest,
    /// Whether it revokes the earlier ones.
    pub revokes: bool,
}

/// A backup whose turn has come.
struct Job {
    shared: Arc<Shared>,
    encrypt_to: Option<BackupRecipient>,
    revocation: Option<IdentityKey>,
    _turn: OwnedSemaphorePermit,
}

impl Job {
    /// Writes the backup and remembers it, so that it can be confirmed. It blocks.
    fn write(&self, output: impl Write) -> Result<(), BackupError> {
        let Shared { member, database, backups, clocks, .. } = &*self.shared;
        let attachments = lock(&backups.attachments).clone().unwrap_or_default();
        let order = Order {
            genesis: &member.genesis,
            identity: &backups.identity,
            taken_at: clocks.read().wall,
            revokes: self.revocation.is_some(),
            attachments: &attachments,
            encrypt_to: self.encrypt_to.as_ref(),
        };
        let (mark, sha256) = backup::write(database, &order, output)?;
        let mut written = lock(&backups.written);
        if written.len() == MAX_UNCONFIRMED {
            written.pop_front();
        }
        written.push_back(Written {
            sha256,
            mark,
            digests: backup::digests(&attachments),
            revocation: self.revocation,
            is_confirmed: false,
        });
        Ok(())
    }
}

fn explain(error: BackupError) -> Error {
    match error {
        BackupError::TooEarly(_) => Error::Unavailable(error.to_string()),
        _ => Error::Backup(error.to_string()),
    }
}

impl Handle {
    /// The age key that every backup from now on is encrypted to, unless its options say otherwise.
    pub fn encrypt_backups_to(&self, recipient: Option<BackupRecipient>) {
        *lock(&self.shared().backups.default_recipient) = recipient;
    }

    fn default_recipient(&self) -> Option<BackupRecipient> {
        lock(&self.shared().backups.default_recipient).clone()
    }

    /// Takes a backup into a new file, while payments go on, and confirms it. The file can spend the
    /// account's money, so it is a secret.
    pub async fn back_up(&self, path: &Path, options: BackupOptions) -> Result<SavedBackup, Error> {
        self.confirm_backup(self.save_backup(path, options).await?).await
    }

    async fn save_backup(&self, path: &Path, options: BackupOptions) -> Result<FileDigest, Error> {
        let (job, path) = (self.begin_backup(options).await?, path.to_owned());
        let saving = tokio::task::spawn_blocking(move || backup::save(&path, |it| job.write(it)));
        let ((), sha256) = saving.await.map_err(|_| NotReady::Stopped)?.map_err(explain)?;
        Ok(sha256)
    }

    /// Says that the backup from [`stream_backup`](Self::stream_backup) with this digest is safely
    /// stored. Only then does the status count it, and only then does it revoke older ones.
    pub async fn confirm_backup(&self, sha256: FileDigest) -> Result<SavedBackup, Error> {
        let written = &self.shared().backups.written;
        let (Written { mark, digests, revocation, is_confirmed, .. }, is_newest) = {
            let written = lock(written);
            let at =
                written.iter().position(|it| it.sha256 == sha256).ok_or(Error::UnknownBackup)?;
            (written[at].clone(), !written.iter().skip(at + 1).any(|later| later.is_confirmed))
        };
        let saved = SavedBackup { taken_at: mark.taken_at, sha256, revokes: revocation.is_some() };
        if is_confirmed {
            return Ok(saved);
        }
        if is_newest {
            self.ask(Command::NoteBackup(mark.clone())).await?;
            let noted = self.note_attachments(&mark, digests).await;
            self.compare_attachments();
            noted?;
        }
        if let Some(key) = revocation {
            match self.request(1, &self.addresses().prover, Command::Revoke(key)).await? {
                Err(Denial::Revoking) => return Err(Error::UnknownBackup),
                outcome => drop(outcome.map_err(|denial| self.explain(denial))?),
            }
        }
        lock(written).iter_mut().for_each(|it| it.is_confirmed |= it.sha256 == sha256);
        _ = self.addresses().relay.send(Survey).await;
        Ok(saved)
    }

    /// Waits until a quorum of voters holds the update that revokes older backups, or `patience` is
    /// over, and says whether no revocation is outstanding.
    pub async fn await_revocation(&self, patience: Duration) -> bool {
        self.reach(patience, |now| !now.is_revoking).await
    }

    async fn begin_backup(&self, options: BackupOptions) -> Result<Job, Error> {
        let shared = Arc::clone(self.shared());
        let turn =
            tokio::time::timeout(TURN_PATIENCE, Arc::clone(&shared.backups.turn).acquire_owned());
        let turn = turn.await.ok().and_then(Result::ok).ok_or(Error::QueueFull)?;
        match self.board().check_health() {
            // A disk that fills up is a reason to take one.
            Ok(()) | Err(NotReady::Storage(_)) => {}
            Err(trouble) => return Err(trouble.into()),
        }
        let revocation = match options.revoke_older {
            false => None,
            true => match self.ask(Command::PrepareRevocation).await? {
                Answer::Prepared(key) => Some(key),
                _ => unreachable!("a revocation is answered with its key"),
            },
        };
        let encrypt_to =
            options.encrypt_to.or(self.default_recipient().filter(|_| !options.is_plain));
        Ok(Job { shared, encrypt_to, revocation, _turn: turn })
    }
}

/// Takes a backup into a new file from the data of a member whose node is not running. It blocks.
pub fn back_up_stopped(
    (genesis, keys): (&Genesis, &Keys),
    (directory, owner): (&Path, &Owner),
    path: &Path,
    encrypt_to: Option<&BackupRecipient>,
    attachments: &[Attachment],
) -> Result<SavedBackup, BackupError> {
    let database = Database::open(directory, owner)?;
    let (identity, taken_at) = (&(*keys.identity_seed()).into(), Clocks::start().read().wall);
    let order = Order { genesis, identity, taken_at, revokes: false, attachments, encrypt_to };
    let ((mark, written), sha256) = backup::save(path, |it| backup::write(&database, &order, it))?;
    if written != sha256 {
        return Err(BackupError::Unwritten("the file reads back differently".to_owned()));
    }
    let mut batch = Batch::default();
    batch.put::<LastBackup>(&(), &mark);
    batch.put::<LastAttachments>(&(), &(taken_at, backup::digests(attachments)));
    database.write(&batch)?;
    database.close();
    Ok(SavedBackup { taken_at, sha256, revokes: false })
}
