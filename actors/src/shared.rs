//! What the actors, their jobs and the handle all use. It knows of no actor.

use std::sync::Arc;

use qaat_protocol::participant::Participant;
use qaat_storage::Database;

use crate::backups::Backups;
use crate::board::Board;
use crate::clocks::Clocks;
use crate::pools::Pools;

/// One running node's resources.
pub(crate) struct Shared {
    pub(crate) member: Arc<Participant>,
    pub(crate) database: Database,
    pub(crate) board: Board,
    pub(crate) backups: Backups,
    pub(crate) pools: Pools,
    pub(crate) clocks: Clocks,
}
