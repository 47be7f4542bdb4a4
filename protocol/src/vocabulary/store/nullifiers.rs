//! Changes to the account's nullifier sets, which go to disk in the Prover's batches.

use std::ops::Range;

use super::Batch;
pub use super::records::SetChanges;
use super::tables::{BucketNodes, Buckets};

impl SetChanges {
    pub(crate) fn write(&self, batch: &mut Batch) {
        self.buckets().for_each(|(key, bucket)| batch.put::<Buckets>(&key, bucket));
        self.nodes().for_each(|(key, hash)| batch.put::<BucketNodes>(&key, hash));
    }
}

/// Removes the sets of epochs that have ended.
pub(crate) fn erase(epochs: Range<u32>, batch: &mut Batch) {
    batch.erase::<Buckets>((epochs.start, 0)..(epochs.end, 0));
    batch.erase::<BucketNodes>((epochs.start, 0)..(epochs.end, 0));
}
