//! Changes to the account's nullifier sets, which go to disk in the Prover's batches.

use std::ops::Range;

use qaat_crypto::accumulator::{Bucket, Fragment, NodeIndex};
use qaat_crypto::domain::Hash;
use serde::{Deserialize, Serialize};

use super::Batch;
use super::tables::{BucketNodes, Buckets};

/// What adding some nullifiers changes on disk.
#[derive(Clone, Serialize, Deserialize)]
pub struct SetChanges {
    epoch: u32,
    buckets: Vec<(u32, Bucket)>,
    nodes: Vec<(u32, Hash)>,
}

impl SetChanges {
    pub(crate) fn new(epoch: u32, Fragment { buckets, nodes }: Fragment) -> Self {
        Self {
            epoch,
            buckets: buckets.into_iter().map(|(leaf, bucket)| (leaf.0, bucket)).collect(),
            nodes: nodes.into_iter().map(|(node, hash)| (node.0, hash)).collect(),
        }
    }

    /// What it says of an epoch's set.
    pub(crate) fn fragment(self, epoch: u32) -> Fragment {
        if self.epoch != epoch {
            return Fragment::default();
        }
        Fragment {
            buckets: self.buckets.into_iter().map(|(i, bucket)| (NodeIndex(i), bucket)).collect(),
            nodes: self.nodes.into_iter().map(|(i, hash)| (NodeIndex(i), hash)).collect(),
        }
    }

    pub(crate) fn write(&self, batch: &mut Batch) {
        for (leaf, bucket) in &self.buckets {
            batch.put::<Buckets>(&(self.epoch, *leaf), bucket);
        }
        for (node, hash) in &self.nodes {
            batch.put::<BucketNodes>(&(self.epoch, *node), hash);
        }
    }
}

/// Removes the sets of epochs that have ended.
pub(crate) fn erase(epochs: Range<u32>, batch: &mut Batch) {
    batch.erase::<Buckets>((epochs.start, 0)..(epochs.end, 0));
    batch.erase::<BucketNodes>((epochs.start, 0)..(epochs.end, 0));
}
