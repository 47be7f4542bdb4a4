//! The Accumulator: the account's set of nullifiers, and the witnesses that add to it.
//!
//! Its one input is a list of nullifiers. It reads their buckets and paths, and a job gives the Prover
//! the witnesses and the set's changes. It writes nothing: the Prover stores those at the commit.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use qaat_crypto::accumulator::{Fragment, InsertError};
use qaat_crypto::commitment::Nullifier;

use crate::evidence::participant::Participant;
use crate::evidence::proposal::Redemption;
use crate::vocabulary::effect::Effect;
pub use crate::vocabulary::input::accumulator::{Input, Insertions};
use crate::vocabulary::input::prover;
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::Tables;
pub use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::tables::{BucketNodes, Buckets};

/// The machine. The set stays on disk; an update reads only its own buckets and their paths.
pub struct Accumulator {
    member: Arc<Participant>,
}

impl Accumulator {
    /// Makes this member's Accumulator.
    pub fn new(member: Arc<Participant>) -> Self {
        Self { member }
    }
}

impl Machine for Accumulator {
    type Input = Input;

    fn handle(
        &mut self,
        Input { epoch, nullifiers, unsynced }: Input,
        step: &mut Step<'_>,
    ) -> Stepped {
        let mut known = unsynced.map(|changes| changes.fragment(epoch)).unwrap_or_default();
        let mut fragment = Fragment::default();
        for leaf in nullifiers.iter().map(|nullifier| self.member.nullifiers.leaf_of(nullifier)) {
            if let Entry::Vacant(place) = fragment.buckets.entry(leaf)
                && let Some(bucket) =
                    known.buckets.remove(&leaf).or(step.get::<Buckets>(&(epoch, leaf.0))?)
            {
                place.insert(bucket);
            }
            for node in leaf.path() {
                let hash =
                    known.nodes.get(&node).copied().or(step.get::<BucketNodes>(&(epoch, node.0))?);
                fragment.nodes.extend(hash.map(|hash| (node, hash)));
            }
        }
        step.emit(Effect::run(None, move |member| {
            prover::Input::Witnessed(insert(member, epoch, fragment, nullifiers)).into()
        }));
        Ok(())
    }
}

fn insert(
    member: &Participant,
    epoch: u32,
    mut fragment: Fragment,
    nullifiers: Vec<Nullifier>,
) -> Result<Insertions, InsertError> {
    let (mut slots, mut root) = (Vec::new(), member.nullifiers.empty_root());
    for nullifier in nullifiers {
        let (insertion, next) = member.nullifiers.insert(&mut fragment, &nullifier)?;
        slots.push(Redemption { nullifier, insertion });
        root = next;
    }
    Ok(Insertions { slots, root, changes: SetChanges::new(epoch, fragment) })
}
