//! The Accumulator: the account's set of nullifiers, and the witnesses that add to it.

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
    /// The machine of this member.
    pub fn new(member: Arc<Participant>) -> Self {
        Self { member }
    }
}

impl Machine for Accumulator {
    type Input = Input;

    fn handle(&mut self, Input { epoch, nullifiers }: Input, step: &mut Step<'_>) -> Stepped {
        let mut fragment = Fragment::default();
        for leaf in nullifiers.iter().map(|nullifier| self.member.nullifiers.leaf_of(nullifier)) {
            fragment
                .buckets
                .extend(step.get::<Buckets>(&(epoch, leaf.0))?.map(|bucket| (leaf, bucket)));
            for node in leaf.path() {
                fragment
                    .nodes
                    .extend(step.get::<BucketNodes>(&(epoch, node.0))?.map(|hash| (node, hash)));
            }
        }
        step.emit(Effect::run(None, move |member| {
            prover::Input::Witnessed(insert(member, SetChanges { epoch, fragment }, nullifiers))
                .into()
        }));
        Ok(())
    }
}

fn insert(
    member: &Participant,
    mut changes: SetChanges,
    nullifiers: Vec<Nullifier>,
) -> Result<Insertions, InsertError> {
    let (mut slots, mut root) = (Vec::new(), member.nullifiers.empty_root());
    for nullifier in nullifiers {
        let (insertion, next) = member.nullifiers.insert(&mut changes.fragment, &nullifier)?;
        slots.push(Redemption { nullifier, insertion });
        root = next;
    }
    Ok(Insertions { slots, root, changes })
}
