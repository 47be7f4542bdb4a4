//! The Merkle tree over the members, whose root stands for them in the network id.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::sum_tree::{Node, Sibling, SumTree};
use serde::{Deserialize, Serialize};

use crate::values::member::MemberId;

/// One member's leaf in the tree of names.
pub(crate) struct Listing<'a> {
    pub(crate) name: &'a str,
    pub(crate) details: Hash,
}

/// Shows a member's name and number under the roster's root, and nothing else about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RosterProof {
    pub(crate) name: String,
    details: Hash,
    path: Vec<Sibling>,
}

impl RosterProof {
    pub(crate) fn new(members: &[Listing<'_>], member: MemberId) -> Self {
        let Listing { name, details } = members[member.index()];
        Self { name: name.to_owned(), details, path: roster(members, member).1 }
    }

    pub(crate) fn shows(&self, member: MemberId, root: &Hash) -> bool {
        let climbed =
            roster_tree().climb(roster_leaf(member, &self.name, &self.details), &self.path);
        climbed.is_some_and(|node| node.hash == *root)
    }
}

pub(crate) fn root(members: &[Listing<'_>]) -> Hash {
    roster(members, MemberId(0)).0.hash
}

fn roster_tree() -> SumTree {
    SumTree::new(Domain::ROSTER_NODE, &NetworkId::UNBORN)
}

fn roster_leaf(member: MemberId, name: &str, details: &Hash) -> Node {
    let hasher = Hasher::new(Domain::ROSTER_LEAF, &NetworkId::UNBORN).number(member.0);
    Node { hash: hasher.part(name).part(details).finish(), sum: 0 }
}

fn roster(members: &[Listing<'_>], member: MemberId) -> (Node, Vec<Sibling>) {
    let leaves = (0..=u16::MAX)
        .zip(members)
        .map(|(i, entry)| roster_leaf(MemberId(i), entry.name, &entry.details));
    roster_tree().root_and_path(leaves.collect(), member.index()).expect("every sum is 0")
}
