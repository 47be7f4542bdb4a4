//! Backups of a member whose node is not running, and restoring one.

use std::path::Path;

use qaat_crypto::bytes::Secret;
use qaat_protocol::store::tables::Rosters;
use qaat_protocol::store::{Table, queries};
use qaat_storage::Owner;
use qaat_storage::backup::{self, BackupFile};

use crate::{
    Attachment, BackupError, BackupIdentities, BackupRecipient, Genesis, Keys, Member, Restored,
    Roster, SavedBackup, Timestamp,
};

/// A backup's file, which has been read to its end and found whole.
///
/// To recover an account, [restore](Self::restore) its backup and start its node. The node is not
/// [ready](crate::Handle::ready) until it has rebuilt the account, and
/// [`Recovery::progress`](crate::Recovery) shows how far it has come. If it finds the member running
/// elsewhere, it stops there, unless it is [told to replace](crate::Options::replacing_running) that
/// node. [`look_for_node`](crate::look_for_node) finds that out before anything is written.
///
/// ```
/// use qaat::net::MemoryHub;
/// use qaat::{Asset, Attachment, Backup, BackupIdentities, Genesis, Keys, Member, Mode};
/// use qaat::{Node, NotReady, Parameters};
///
/// #[tokio::main]
/// async fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let (directory, keys) = (tempfile::tempdir()?, [Keys::generate(), Keys::generate()]);
///     let cards = vec![
///         keys[0].card("acme", "acme.example:7000", "100", "100")?,
///         keys[1].card("bolt", "bolt.example:7000", "100", "100")?,
///     ];
///     let genesis = Genesis::new(Asset::new("EUR", 2)?, Parameters::default(), cards)?;
///     let members = [
///         Member::new(genesis.clone(), keys[0].clone(), directory.path().join("acme"))?,
///         Member::new(genesis.clone(), keys[1].clone(), directory.path().join("bolt"))?,
///     ];
///     Member::found_locally(&members)?;
///     let file = directory.path().join("acme.backup");
///     members[0].back_up(&file, None, &[Attachment::new("host.toml", b"port = 8080")])?;
///
///     // On a new machine, the file is all that is needed.
///     let mut backup = Backup::open(&file, BackupIdentities::default())?;
///     assert_eq!(backup.attachments()[0].name(), "host.toml");
///     assert_eq!(genesis.asset().format(backup.summary()?.balance), "100.00");
///     let acme = Member::new(backup.genesis().clone(), backup.keys(), directory.path().join("new"))?;
///     backup.restore(acme.data_dir())?;
///
///     // The recovery waits for a quorum of other voters, which takes a network of three or more.
///     let hub = MemoryHub::new(members.iter().map(Member::peer_id));
///     let node = Node::start(&acme, Mode::Lazy, hub.join(acme.peer_id())).await?;
///     assert_eq!(node.handle().ready(), Err(NotReady::Recovering));
///     Ok(())
/// }
/// ```
pub struct Backup(pub(crate) BackupFile);

impl Backup {
    /// Checks the whole file, and changes nothing. It blocks. An encrypted one needs `identities`.
    pub fn open(path: &Path, identities: BackupIdentities) -> Result<Self, BackupError> {
        BackupFile::open(path, identities).map(Self)
    }

    /// Its network.
    pub fn genesis(&self) -> &Genesis {
        &self.0.header.genesis
    }

    /// Its member's name.
    pub fn name(&self) -> &str {
        &self.0.header.member
    }

    /// The keys to run its member with. The one that only the founding needed is made afresh.
    pub fn keys(&self) -> Keys {
        Keys::from_seeds(self.0.header.identity.clone(), Secret::random())
    }

    /// When it was taken.
    pub fn taken_at(&self) -> Timestamp {
        self.0.header.taken_at
    }

    /// The files that its host put in it.
    pub fn attachments(&self) -> &[Attachment] {
        &self.0.attachments
    }

    /// The members as they were when it was taken. It reads the file again, and blocks.
    pub fn roster(&mut self) -> Result<Roster, BackupError> {
        let disk = self.0.load(|table| table == Rosters::PREFIX)?;
        Ok(Roster::from(&queries::roster(&disk)?.roster))
    }

    /// Writes a data directory, where there is none or only an unfinished recovery. It blocks. The
    /// process may be killed at any point, and this called again.
    pub fn restore(&mut self, data_dir: &Path) -> Result<Restored, BackupError> {
        backup::restore(&mut self.0, data_dir)
    }
}

impl Member {
    /// Takes a backup into a new file while this member's node is not running. It blocks. A running
    /// node has [`Handle::back_up`](crate::Handle::back_up).
    pub fn back_up(
        &self,
        path: &Path,
        encrypt_to: Option<&BackupRecipient>,
        attachments: &[Attachment],
    ) -> Result<SavedBackup, BackupError> {
        let (member, data) = ((self.genesis(), self.keys()), (self.data_dir(), &self.owner()));
        qaat_actors::back_up_stopped(member, data, path, encrypt_to, attachments)
    }

    /// Treats this member's data as a backup, because it is an old copy: its node then recovers the
    /// account when it is started. It blocks. The copy is kept until that has succeeded.
    pub fn restore_in_place(&self) -> Result<Restored, BackupError> {
        backup::restore_in_place(self.data_dir(), &self.owner())
    }

    /// The members as that copy knows them. It changes nothing in the copy, and blocks.
    pub fn roster_of_copy(&self) -> Result<Roster, BackupError> {
        Ok(Roster::from(&backup::roster_of_copy(self.data_dir(), &self.owner())?.roster))
    }

    fn owner(&self) -> Owner {
        Owner { network_id: self.genesis().network_id(), member: self.card().name().to_owned() }
    }
}
