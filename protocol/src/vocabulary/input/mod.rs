//! Each machine's inputs.

pub mod accumulator;
pub mod prover;
pub mod quorum;
pub mod relay;
