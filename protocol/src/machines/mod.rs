//! The state machines, one folder each. They talk only through the vocabulary.

pub mod accumulator;
pub mod admission;
pub mod ceremony;
pub mod council;
pub mod history;
pub mod prover;
pub mod quorum;
pub mod relay;
