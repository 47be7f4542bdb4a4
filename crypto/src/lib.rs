//! The cryptography of qaat. Nothing here knows about messages, disks or time.
//!
//! Types that cross the network hold bytes. A function that uses one decodes it first, with every
//! range and subgroup check, so there is no unchecked point to pass around by mistake.

pub mod accumulator;
pub mod bytes;
pub mod circuit;
pub mod commitment;
pub mod dkg;
pub mod domain;
pub mod encryption;
pub mod field;
pub mod identity;
mod poseidon;
pub mod random;
pub mod resharing;
pub mod roles;
pub mod sum_tree;
pub mod threshold;
pub mod update;

#[cfg(test)]
mod backend;
#[cfg(test)]
mod testing;
