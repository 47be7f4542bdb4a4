//! The messages and rules of qaat, as state machines with no socket, clock, disk or actor in them.
//!
//! A node is five machines: [`prover`], [`accumulator`], [`quorum`], [`relay`] and [`council`]. Time
//! is an argument, and writes, messages and slow work are return values; [`machine`] says how to
//! drive them. The [`ceremony`] founds a network in the same way.
//!
//! The source is in four layers: `values`, `evidence`, `vocabulary` and `machines`. Each imports
//! only from those before it. Other crates see their modules side by side.

mod evidence;
mod machines;
mod values;
mod vocabulary;

pub use evidence::*;
pub use machines::*;
pub use values::*;
pub use vocabulary::*;
