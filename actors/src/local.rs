//! Founding a network in one process.

use std::path::Path;
use std::sync::Arc;

use qaat_protocol::ceremony::{self, Progress};
use qaat_protocol::genesis::Genesis;
use qaat_protocol::keys::Keys;
use qaat_protocol::store::tables::CeremonySecrets;
use qaat_protocol::store::{Tables, queries};
use qaat_storage::Database;

use crate::{Amount, FoundingError, StartError, owner};

/// Runs every founder's ceremony and writes their new data directories, all given in roster order.
/// It blocks, and this process sees every member's secrets.
pub fn found_locally(
    genesis: &Genesis,
    founders: &[(Keys, Amount)],
    directories: &[&Path],
) -> Result<(), FoundingError> {
    (genesis.members().zip(founders))
        .try_for_each(|(me, (keys, _))| FoundingError::check_keys(genesis, me, keys))?;
    let open = |(me, directory): (_, &&Path)| {
        let database = Database::open_or_create(directory, &owner(genesis, me))?;
        let is_used =
            queries::is_founded(&database)? || database.get::<CeremonySecrets>(&())?.is_some();
        Ok((database, is_used))
    };
    let databases: Vec<_> =
        genesis.members().zip(directories).map(open).collect::<Result<_, StartError>>()?;
    if databases.iter().any(|&(_, is_used)| is_used) {
        return Err(FoundingError::AlreadyTookPart);
    }
    let disks =
        ceremony::found_locally(genesis, founders, &Arc::default()).map_err(|progress| {
            match progress {
                Progress::Aborted(abort) => FoundingError::aborted(genesis, abort),
                _ => FoundingError::Interrupted,
            }
        })?;
    for ((database, _), disk) in databases.into_iter().zip(disks) {
        database.write(&disk.into()).map_err(StartError::from)?;
        database.close();
    }
    Ok(())
}
