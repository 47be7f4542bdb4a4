//! Making a data directory that recovers its account when it is started.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;

use qaat_crypto::bytes::Secret;
use qaat_protocol::store::backup::{self, Unrecoverable};
use qaat_protocol::store::tables::{
    LastAttachments, LastBackup, OldData, OwnAccount, Recovery, Superseded,
};
use qaat_protocol::store::{Batch, Disk, Row, Tables, queries};
use qaat_protocol::succession::ChosenRoster;
use qaat_protocol::time::Timestamp;

use super::{BackupError, BackupFile, Header, digests};
use crate::snapshot::Snapshot;
use crate::{Database, Owner, StorageError, directory, engine, label, replacement};

/// How many bytes of records are written at once.
const BATCH_BYTES: usize = 4 << 20;

/// What a restoration found, and so did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restored {
    /// It wrote the records. The node recovers the account when it is started.
    Begun,
    /// This recovery was begun earlier, and goes on when the node is started.
    Resumed,
    /// The account has been recovered here from this backup, and nothing was changed.
    Finished,
}

/// Restores a backup where there is no database, or only an unfinished recovery.
pub fn restore(backup: &mut BackupFile, directory: &Path) -> Result<Restored, BackupError> {
    let Header { genesis, member, .. } = backup.header.clone();
    let owner = Owner { network_id: genesis.network_id(), member };
    let making = DirBuilder::new().recursive(true).mode(0o700).create(directory);
    making.map_err(StorageError::at(directory))?;
    let _lock = directory::lock(directory)?;
    replacement::finish(directory)?;

    let occupied = || BackupError::Occupied(directory.to_owned());
    let found = label::check(directory, &owner).and_then(|_| engine::inspect(directory));
    match found {
        Err(StorageError::Missing(_)) => {}
        Err(StorageError::Damaged(_) | StorageError::LostWrites(_)) => return Err(occupied()),
        Err(error) => return Err(error.into()),
        Ok(engine) => {
            let disk = Snapshot::of(&engine);
            let is_halted = disk.has::<OldData>(&())? || disk.has::<Superseded>(&())?;
            let is_same = replacement::source(directory) == Some(backup.checksum) && !is_halted;
            match (disk.has::<Recovery>(&())?, is_same) {
                (true, true) => return Ok(Restored::Resumed),
                (false, true) => return Ok(Restored::Finished),
                (false, false) if !directory::is_unused(&engine)? => return Err(occupied()),
                (_, false) => {}
            }
        }
    }
    let mut draft = Draft::begin(directory, &owner)?;
    backup.read_rows(|row| draft.add(row))?;
    draft.finish(Some(backup))
}

/// Takes from an old copy of the data what a backup would hold, and puts that in its place. The copy
/// is kept beside it until the account is recovered.
pub fn restore_in_place(directory: &Path, owner: &Owner) -> Result<Restored, BackupError> {
    let _lock = directory::lock(directory)?;
    replacement::finish(directory)?;
    directory::check_labelled(directory, owner)?;
    let engine = engine::inspect(directory)?;
    let copy = Snapshot::of(&engine);
    match backup::mark(&copy, Timestamp::default())? {
        Err(Unrecoverable::Recovering) if !copy.has::<Superseded>(&())? => {
            return Ok(Restored::Resumed);
        }
        Err(Unrecoverable::Upgrading) => return Err(BackupError::CopyTooOld),
        mark => drop(mark?),
    }
    check_voters(&copy)?;
    let mut draft = Draft::begin(directory, owner)?;
    copy.backup_rows().try_for_each(|row| draft.add(row?))?;
    drop(copy);
    drop(engine);
    draft.finish(None)
}

/// The latest roster in a copy of the data, which is left as it is.
pub fn roster_of_copy(directory: &Path, owner: &Owner) -> Result<Arc<ChosenRoster>, BackupError> {
    let _lock = directory::lock(directory)?;
    directory::check_labelled(directory, owner)?;
    let engine = engine::inspect(directory)?;
    Ok(queries::roster(&Snapshot::of(&engine))?)
}

/// The copy may be the data that the node last ran with, and must not give way to a recovery that
/// can never end.
fn check_voters(disk: &dyn Disk) -> Result<(), BackupError> {
    let me = disk.get::<OwnAccount>(&())?.map(|account| account.header().account.into());
    let roster = queries::roster(disk)?;
    let others = roster.voters().filter(|&voter| Some(voter) != me).count();
    let quorum = roster.term.quorum();
    if others < quorum { Err(BackupError::TooFewVoters { others, quorum }) } else { Ok(()) }
}

/// The new database, until it takes its place in a directory that is locked.
struct Draft<'a> {
    directory: &'a Path,
    database: Database,
    batch: Batch,
    bytes: usize,
}

impl<'a> Draft<'a> {
    fn begin(directory: &'a Path, owner: &Owner) -> Result<Self, StorageError> {
        let database = Database::open_or_create(&replacement::begin(directory)?, owner)?;
        Ok(Self { directory, database, batch: Batch::default(), bytes: 0 })
    }

    fn add(&mut self, row: Row) -> Result<(), BackupError> {
        self.bytes += row.0.len() + row.1.len();
        self.batch.put_row(row);
        if self.bytes >= BATCH_BYTES {
            self.database.write(&std::mem::take(&mut self.batch))?;
            self.bytes = 0;
        }
        Ok(())
    }

    fn finish(self, source: Option<&BackupFile>) -> Result<Restored, BackupError> {
        self.database.write(&self.batch)?;
        let revokes = source.is_some_and(|source| source.header.revokes);
        let mut batch = backup::restore(&self.database, &Secret::random(), revokes)?;
        if let Some(BackupFile { header, attachments, .. }) = source {
            // It goes on covering the account after the recovery.
            batch.put::<LastBackup>(&(), &backup::mark(&self.database, header.taken_at)??);
            batch.put::<LastAttachments>(&(), &(header.taken_at, digests(attachments)));
        }
        self.database.write(&batch)?;
        self.database.close();
        replacement::commit(self.directory, source.map(|source| source.checksum))?;
        Ok(Restored::Begun)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        self.database.close();
        _ = fs::remove_dir_all(&self.database.directory);
    }
}
