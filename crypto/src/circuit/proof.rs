//! A Spartan proof as it travels.

use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;

/// A Spartan proof, as its points and scalars in a fixed order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CircuitProof(pub Vec<Bytes<32>>);

/// Why a Spartan proof is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CircuitError {
    /// It has the wrong length, or a word that is no point or scalar.
    #[error("the circuit's proof is malformed")]
    Malformed,
    /// It is well formed, and wrong.
    #[error("the circuit's proof does not hold")]
    NotSatisfied,
}
