//! `format.json`: whose data this is, in which format. It is read before anything else is touched.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::path::Path;

use qaat_crypto::domain::NetworkId;
use serde::{Deserialize, Serialize};

use crate::StorageError;

/// The version of the directory's layout, the tables and the records.
pub(crate) const FORMAT: u32 = 2;
pub(crate) const FILE: &str = "format.json";
const MAX_BYTES: u64 = 4096;

/// Whose data a directory holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owner {
    /// The network.
    pub network_id: NetworkId,
    /// The member's name.
    pub member: String,
}

#[derive(Serialize, Deserialize)]
struct Label<T> {
    version: u32,
    #[serde(flatten)]
    rest: T,
}

impl Owner {
    /// Whose a data directory says that it is. Nothing else in it is read.
    pub fn of(directory: &Path) -> Result<Self, StorageError> {
        let label = read(directory)?.ok_or_else(|| StorageError::Missing(directory.to_owned()));
        label.map(|label| label.rest)
    }
}

/// A label of a newer format is an error.
fn read(directory: &Path) -> Result<Option<Label<Owner>>, StorageError> {
    let (path, mut bytes) = (directory.join(FILE), Vec::new());
    match File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.map_err(StorageError::at(&path))?,
    };
    let damaged = |error| StorageError::Damaged(format!("{FILE}: {error}"));
    let Label { version, rest } = serde_json::from_slice(&bytes).map_err(damaged)?;
    if !(1..=FORMAT).contains(&version) {
        return Err(StorageError::Format { found: version, supported: FORMAT });
    }
    Ok(Some(Label { version, rest: serde_json::from_value(rest).map_err(damaged)? }))
}

/// The format, if the directory has a label. One that is another owner's, or newer, is an error.
pub(crate) fn check(directory: &Path, expected: &Owner) -> Result<Option<u32>, StorageError> {
    let Some(Label { version, rest: owner }) = read(directory)? else { return Ok(None) };
    match owner {
        Owner { network_id, .. } if network_id != expected.network_id => {
            Err(StorageError::OtherNetwork(network_id))
        }
        Owner { member, .. } if member != expected.member => Err(StorageError::OtherMember(member)),
        _ => Ok(Some(version)),
    }
}

/// Writes the label whole or not at all, and syncs the directory and its entry in its parent.
pub(crate) fn write(directory: &Path, owner: &Owner) -> Result<(), StorageError> {
    let (path, draft) = (directory.join(FILE), directory.join("format.json.new"));
    let write = || {
        let mut file = File::create(&draft)?;
        serde_json::to_writer_pretty(&file, &Label { version: FORMAT, rest: owner })?;
        file.write_all(b"\n")?;
        file.sync_all()?;
        std::fs::rename(&draft, &path)?;
        File::open(directory)?.sync_all()?;
        File::open(directory.join(".."))?.sync_all()
    };
    write().map_err(StorageError::at(&path))
}
