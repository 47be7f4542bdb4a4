//! Threshold Pointcheval–Sanders signatures on BLS12-381.
//!
//! With x and y each shared among the voters, and the group key X = g2^x, Y = g2^y:
//!
//! ```text
//! h = hash_to_G1(slot, m)     share_j = h^(x_j + y_j·m)     e(h, X·Y^m) = e(σ, g2)
//! ```

mod combine;
pub(crate) mod curve;
mod encoded;
mod keys;
pub(crate) mod show;
pub(crate) mod tables;

#[cfg(test)]
mod tests;

use blstrs::{G1Projective, Scalar};
pub(crate) use combine::lagrange_weights;
pub use combine::{Ballot, combine, combine_with};
pub use encoded::{Share, VoterKey};
pub use keys::{SigningShare, VerifyingKey, VotingKeys};
pub use show::{Show, ShowError};

use crate::bytes::byte_string;
use crate::commitment::NoteCommitment;
use crate::domain::{Domain, Hash, NetworkId};

byte_string!(
    /// σ, or one voter's share of it: a compressed point of G1.
    Signature,
    48
);

/// What is signed: a note commitment, in one slot of one update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    /// A hash of the header, the digest and the slot's number.
    pub slot: Hash,
    /// The signed value m.
    pub note: NoteCommitment,
}

impl Message {
    /// h covers m. Two signatures with one h would combine into a signature on any m.
    fn point(&self, network: &NetworkId) -> G1Projective {
        let bytes = [*network.as_bytes(), *self.slot.as_bytes(), *self.note.0.as_bytes()];
        G1Projective::hash_to_curve(bytes.as_flattened(), Domain::SLOT_POINT.label(), &[])
    }

    fn scalar(&self) -> Scalar {
        curve::lift(&self.note.0.value())
    }
}
