//! A Merkle sum tree. Each node binds its children's hashes and sums, so the leaves that can be
//! proved under one root never add up to more than the root's sum.

use serde::{Deserialize, Serialize};

use crate::domain::{Domain, Hash, Hasher, NetworkId};

/// A leaf, an inner node or a root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    /// For a leaf, a hash in a domain other than the tree's, which covers its sum.
    pub hash: Hash,
    /// The total of the leaves below.
    pub sum: u64,
}

/// The sibling at one level of the way from a leaf to the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sibling {
    /// It is the left child.
    Left(Node),
    /// It is the right child.
    Right(Node),
}

/// The hashing of one kind of tree. A node with no sibling moves up a level unchanged.
pub struct SumTree(Hasher);

impl SumTree {
    /// Trees whose inner nodes are hashed in `domain`.
    pub fn new(domain: Domain, network: &NetworkId) -> Self {
        Self(Hasher::new(domain, network))
    }

    fn join(&self, left: &Node, right: &Node) -> Option<Node> {
        let hasher = self.0.clone().part(left.hash).number(left.sum);
        let hash = hasher.part(right.hash).number(right.sum).finish();
        Some(Node { hash, sum: left.sum.checked_add(right.sum)? })
    }

    /// The root, unless the sum overflows.
    pub fn root(&self, leaves: Vec<Node>) -> Option<Node> {
        Some(self.root_and_path(leaves, 0)?.0)
    }

    /// The root and the path of one leaf, unless the sum overflows.
    pub fn root_and_path(&self, leaves: Vec<Node>, leaf: usize) -> Option<(Node, Vec<Sibling>)> {
        let (mut level, mut index, mut path) = (leaves, leaf, Vec::new());
        while level.len() > 1 {
            let side = if index % 2 == 0 { Sibling::Right } else { Sibling::Left };
            path.extend(level.get(index ^ 1).copied().map(side));
            level = (level.chunks(2))
                .map(|pair| pair.get(1).map_or(Some(pair[0]), |right| self.join(&pair[0], right)))
                .collect::<Option<_>>()?;
            index /= 2;
        }
        Some((level.pop().unwrap_or_else(|| Node { hash: self.0.clone().finish(), sum: 0 }), path))
    }

    /// The root that a path leads to, unless the sum overflows.
    pub fn climb(&self, leaf: Node, path: &[Sibling]) -> Option<Node> {
        path.iter().try_fold(leaf, |node, sibling| match sibling {
            Sibling::Left(left) => self.join(left, &node),
            Sibling::Right(right) => self.join(&node, right),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leaf(sum: u64) -> Node {
        Node { hash: Hash::from_bytes([sum as u8; 32]), sum }
    }

    #[test]
    fn every_leaf_climbs_to_the_root_and_no_changed_leaf_does() {
        let tree = SumTree::new(Domain::PAYMENT_NODE, &NetworkId::UNBORN);
        for count in 1..=9 {
            let leaves: Vec<_> = (1..=count).map(leaf).collect();
            let root = tree.root(leaves.clone()).unwrap();
            assert_eq!(root.sum, count * (count + 1) / 2);
            for (index, &leaf) in leaves.iter().enumerate() {
                let (_, path) = tree.root_and_path(leaves.clone(), index).unwrap();
                assert_eq!(tree.climb(leaf, &path), Some(root));
                assert_ne!(tree.climb(Node { sum: leaf.sum + 1, ..leaf }, &path), Some(root));
            }
        }
    }

    /// Otherwise a payer could prove two payments of 9 from a note of 10, each beside a sibling of 1.
    #[test]
    fn a_node_binds_each_child_s_sum() {
        let tree = SumTree::new(Domain::PAYMENT_NODE, &NetworkId::UNBORN);
        let (first, second) = (leaf(9), Node { sum: 9, ..leaf(8) });
        let understated = |node| Node { sum: 1, ..node };
        let hash = |left, right| tree.climb(left, &[Sibling::Right(right)]).unwrap().hash;
        assert_ne!(hash(understated(first), second), hash(first, second));
        assert_ne!(hash(first, understated(second)), hash(first, second));
    }

    #[test]
    fn a_sum_cannot_wrap() {
        let tree = SumTree::new(Domain::PAYMENT_NODE, &NetworkId::UNBORN);
        assert_eq!(tree.root(vec![leaf(u64::MAX), leaf(2)]), None);
        assert_eq!(tree.climb(leaf(u64::MAX), &[Sibling::Left(leaf(2))]), None);
    }
}
