//! The name that a payment has for its payer, its receiver and its receipt alike.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::values::keys::check_name;

/// Names one payment in its network, as `PAYER/UPDATE/SLOT/pPATH`. The path leads from the payment
/// to the root of its note's tree.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reference {
    pub(crate) payer: Arc<str>,
    pub(crate) sequence_number: u64,
    pub(crate) slot: u16,
    pub(crate) path: Path,
}

/// The text is not a payment's reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a reference has the form acme/7/0/p10")]
pub struct InvalidReference;

/// For each level at which a leaf's ancestor has a sibling, whether it is the right child.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    turns: u32,
    depth: u32,
}

impl Path {
    /// The path of leaf `index` in a tree of `count`.
    pub(crate) fn of(mut index: u32, mut count: u32) -> Self {
        let mut path = Self::default();
        while count > 1 {
            if index ^ 1 < count {
                path.push(index % 2 == 1);
            }
            (index, count) = (index / 2, count.div_ceil(2));
        }
        path
    }

    /// The leaf that it starts from in a tree of `count`. A left child is always a full tree.
    pub(crate) fn leaf(self, count: u32) -> Option<u32> {
        let mut leaves = 0..count;
        for level in (0..self.depth).rev() {
            let size = Some(leaves.end - leaves.start).filter(|&size| size > 1)?;
            let middle = leaves.start + (1 << (size - 1).ilog2());
            leaves = if self.turns >> level & 1 == 1 {
                middle..leaves.end
            } else {
                leaves.start..middle
            };
        }
        (leaves.len() == 1).then_some(leaves.start)
    }

    fn push(&mut self, is_right: bool) {
        self.turns |= u32::from(is_right) << self.depth;
        self.depth += 1;
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}/p", self.payer, self.sequence_number, self.slot)?;
        let Path { turns, depth } = self.path;
        (0..depth).try_for_each(|level| f.write_str(["0", "1"][(turns >> level & 1) as usize]))
    }
}

impl FromStr for Reference {
    type Err = InvalidReference;

    fn from_str(text: &str) -> Result<Self, InvalidReference> {
        let read = || {
            let mut parts = text.trim().splitn(4, '/');
            let payer = parts.next().filter(|name| check_name(name).is_ok())?.into();
            let (sequence_number, slot) =
                (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
            let turns = parts.next()?.strip_prefix(['p', 'P']).filter(|turns| turns.len() <= 32)?;
            let mut path = Path::default();
            for turn in turns.chars() {
                path.push(turn.to_digit(2)? == 1);
            }
            Some(Self { payer, sequence_number, slot, path })
        };
        read().ok_or(InvalidReference)
    }
}

#[cfg(test)]
mod tests {
    use qaat_crypto::domain::{Hash, NetworkId};
    use qaat_crypto::sum_tree::{Node, Sibling};

    use super::*;
    use crate::values::payment;

    #[test]
    fn a_path_is_the_one_that_a_receipt_climbs() {
        let (tree, leaf) =
            (payment::tree(&NetworkId::UNBORN), Node { hash: Hash::from_bytes([0; 32]), sum: 1 });
        for (index, count) in (1..=33).flat_map(|count| (0..count).map(move |at| (at, count))) {
            let (_, siblings) = tree.root_and_path(vec![leaf; count], index).unwrap();
            let turns = siblings.iter().map(|it| if let Sibling::Left(_) = it { '1' } else { '0' });
            let text = format!("acme/7/2/p{}", turns.collect::<String>());
            let reference: Reference = text.parse().unwrap();
            assert_eq!(reference.path, Path::of(index as u32, count as u32));
            assert_eq!(reference.to_string(), text);
            assert_eq!(reference.path.leaf(count as u32), Some(index as u32));
            let longer: Reference = format!("{text}0").parse().unwrap();
            assert_eq!(longer.path.leaf(0), None);
            assert!(
                longer
                    .path
                    .leaf(count as u32)
                    .is_none_or(|at| Path::of(at, count as u32) == longer.path)
            );
        }
    }

    #[test]
    fn other_text_is_no_reference() {
        let long = format!("a/1/0/p{}", "1".repeat(33));
        for text in ["", "a/1/0", "/1/0/p", "a/x/0/p", "a/1/65536/p", "a/1/0/p2", "a/1/0/p/", &long]
        {
            assert_eq!(text.parse::<Reference>(), Err(InvalidReference), "{text}");
        }
    }
}
