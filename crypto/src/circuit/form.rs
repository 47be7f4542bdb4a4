//! The ways to prove an update.

use super::Shape;

/// How an update's circuit is written and its transcript begun. A proof holds only in the form
/// that it was made in, and does not say which that is: the caller must know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProofForm {
    /// What every release can verify. The transcript takes in the statement and then a long digest
    /// of the circuit, so each check hashes that digest again.
    Original,
    /// The same constraints with fewer non-zeros. The transcript starts from a constant, and the
    /// public inputs bind the statement. Version 0.1.0 cannot verify it.
    Lean,
    /// Lean, with one incoming slot however many go out. An incoming slot is three quarters of a
    /// pair's constraints, and all of its show.
    Outward,
}

impl ProofForm {
    /// Every form.
    pub const ALL: [Self; 3] = [Self::Original, Self::Lean, Self::Outward];

    /// How many of a shape's slots redeem a note.
    pub fn incoming_slots(self, shape: Shape) -> usize {
        match self {
            Self::Original | Self::Lean => shape.slots(),
            Self::Outward => 1,
        }
    }
}
