//! Changes to the account's nullifier sets, which go to disk in the Prover's batches.

use qaat_crypto::accumulator::Fragment;

use super::Batch;
use super::tables::{BucketNodes, Buckets};

/// What adding some nullifiers changes on disk.
pub struct SetChanges {
    pub(crate) epoch: u32,
    pub(crate) fragment: Fragment,
}

impl SetChanges {
    /// They go to disk with the proposal, which from then on is the only way forward.
    pub(crate) fn write(&self, batch: &mut Batch) {
        for (leaf, bucket) in &self.fragment.buckets {
            batch.put::<Buckets>(&(self.epoch, leaf.0), bucket);
        }
        for (node, hash) in &self.fragment.nodes {
            batch.put::<BucketNodes>(&(self.epoch, node.0), hash);
        }
    }
}

/// Removes the set of an epoch that is being closed.
pub(crate) fn erase(epoch: u32, batch: &mut Batch) {
    batch.erase::<Buckets>((epoch, 0)..(epoch + 1, 0));
    batch.erase::<BucketNodes>((epoch, 0)..(epoch + 1, 0));
}
