//! The set of an account's nullifiers: the paper's universal accumulator, in buckets under a
//! sparse Merkle root.

mod bucket;
mod class_group;
mod fixed_base;
mod group;
mod prime;
mod rsa;
mod set;
mod sieve;
mod universal;

#[cfg(test)]
mod tests;

pub use bucket::{Bucket, BucketAccumulator, BucketValue, EncodedNonMembership};
pub use class_group::{ClassGroup, Form};
pub use group::{Group, GroupKind};
pub use prime::{PRIME_BYTES, Prime};
pub use rsa::Rsa2048;
pub use set::{Fragment, InsertProof, MAX_BUCKET_BITS, NodeIndex, NullifierSet};
pub use universal::{Accumulator, Membership, NonMembership};

/// Why a nullifier cannot be added to a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InsertError {
    /// The owner tried to redeem a note twice.
    #[error("the nullifier is in the set already")]
    AlreadyMember,
    /// A value is not the one encoding of a group element.
    #[error("a group element is not in canonical form")]
    NotCanonical,
    /// The path does not lead from the bucket to the root.
    #[error("the bucket is not under the account's root")]
    WrongPath,
    /// The equation does not hold.
    #[error("the proof does not show that the nullifier is new")]
    NotProved,
}
