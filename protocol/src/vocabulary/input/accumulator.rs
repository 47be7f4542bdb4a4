//! What the Accumulator is asked, and what it answers.

use qaat_crypto::commitment::Nullifier;
use qaat_crypto::domain::Hash;

use crate::evidence::proposal::Redemption;
use crate::vocabulary::store::nullifiers::SetChanges;

/// A request for the witnesses of one update's incoming slots.
pub struct Input {
    pub(crate) epoch: u32,
    pub(crate) nullifiers: Vec<Nullifier>,
    /// The last commit's changes, which may not have reached the disk.
    pub(crate) unsynced: Option<SetChanges>,
}

/// Those witnesses, and the set that they lead to.
pub struct Insertions {
    pub(crate) slots: Vec<Redemption>,
    pub(crate) root: Hash,
    pub(crate) changes: SetChanges,
}
