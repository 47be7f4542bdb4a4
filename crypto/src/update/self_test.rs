//! A frozen proof, checked at start-up.
//!
//! `spartan` absorbs a zlib stream of the matrices into every transcript. Another compressor, which
//! a host program's Cargo features can select, would make this build disagree with its peers.

use super::{ProofSystem, Statement, UpdateProof};
use crate::circuit::Circuits;
use crate::domain::NetworkId;
use crate::threshold::VerifyingKey;

pub(super) type Frozen = (NetworkId, VerifyingKey, Statement, UpdateProof);

/// This build cannot take part in any network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "this build refuses a known valid proof, so it would disagree with every other member. The \
     usual cause is that a dependency, such as `zip` with its default features, has switched \
     `flate2` from miniz_oxide to a zlib backend. `cargo tree --edges features --invert flate2` \
     shows which; turn that feature off there (for `zip`, keep only \"deflate-flate2\")"
)]
pub struct BuildMismatch;

/// Verifies a proof that 0.1.0 made.
pub fn check_build(circuits: &Circuits) -> Result<(), BuildMismatch> {
    let (network, group_key, statement, proof): Frozen =
        bincode::deserialize(include_bytes!("frozen-proof.bin")).map_err(|_| BuildMismatch)?;
    ProofSystem { network: &network, group_key: &group_key, circuits }
        .verify(&statement, &proof)
        .map_err(|_| BuildMismatch)
}
