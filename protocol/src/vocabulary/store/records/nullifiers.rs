//! Changes to one of the account's nullifier sets.

use qaat_crypto::accumulator::{Bucket, Fragment, NodeIndex};
use qaat_crypto::domain::Hash;
use serde::{Deserialize, Serialize};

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

    /// The changed buckets, by their keys on disk.
    pub(crate) fn buckets(&self) -> impl Iterator<Item = ((u32, u32), &Bucket)> {
        self.buckets.iter().map(|(leaf, bucket)| ((self.epoch, *leaf), bucket))
    }

    /// The changed nodes of the tree, by their keys on disk.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = ((u32, u32), &Hash)> {
        self.nodes.iter().map(|(node, hash)| ((self.epoch, *node), hash))
    }
}
