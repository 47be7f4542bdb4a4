//! The two ways to prove one statement.

/// How an update's circuit is written and its transcript begun. A proof holds only in the form
/// that it was made in, and does not say which that is: the caller must know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProofForm {
    /// What every release can verify. The transcript takes in the statement and then a long digest
    /// of the circuit, so each check hashes that digest again.
    Original,
    /// The same constraints with fewer non-zeros. The transcript starts from a constant, and the
    /// public inputs bind the statement. The first release cannot verify it.
    Lean,
}

impl ProofForm {
    /// Every form.
    pub const ALL: [Self; 2] = [Self::Original, Self::Lean];
}
