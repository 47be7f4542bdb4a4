//! The constraint systems, and their proofs with Spartan.

mod form;
mod funds;
mod gadget;
mod layout;
mod matrices;
pub(crate) mod opening;
mod proof;
mod prover;
mod r1cs;
mod shape;
pub(crate) mod update;
mod verifier;

use std::sync::OnceLock;

pub use form::ProofForm;
pub use funds::FundsStatement;
pub use opening::OpeningStatement;
pub use proof::{CircuitError, CircuitProof};
use prover::Prover;
pub use shape::Shape;
use verifier::Verifier;

use crate::threshold::tables::KeyTables;

/// Every constraint system, each prepared on first use. Preparing blocks only those who need the
/// same thing.
#[derive(Default)]
pub struct Circuits {
    updates: [[System; ProofForm::ALL.len()]; Shape::ALL.len()],
    opening: System,
    pub(crate) key_tables: KeyTables,
}

#[derive(Default)]
struct System {
    prover: OnceLock<Prover>,
    verifier: OnceLock<Verifier>,
}

impl Circuits {
    /// Whether proving or verifying in this shape, in the original form, can start at once.
    pub fn is_prepared(&self, shape: Shape) -> bool {
        self.can_prove(shape, ProofForm::Original)
    }

    /// Prepares to prove and verify in this shape, in the original form.
    pub fn prepare(&self, shape: Shape) {
        self.prepare_to_prove(shape, ProofForm::Original);
    }

    /// Whether verifying can start at once.
    pub fn can_verify(&self, shape: Shape, form: ProofForm) -> bool {
        self.system(shape, form).verifier.get().is_some()
    }

    /// Whether proving, and checking the proof, can start at once.
    pub fn can_prove(&self, shape: Shape, form: ProofForm) -> bool {
        self.can_verify(shape, form) && self.system(shape, form).prover.get().is_some()
    }

    /// Builds what a voter needs, unless that is done. It is a small part of what a prover needs.
    pub fn prepare_to_verify(&self, shape: Shape, form: ProofForm) {
        self.verifier(shape, form);
    }

    /// Builds what it takes to prove and to verify, unless that is done. A wide shape takes seconds.
    pub fn prepare_to_prove(&self, shape: Shape, form: ProofForm) {
        self.prover(shape, form);
        self.verifier(shape, form);
    }

    pub(crate) fn prover(&self, shape: Shape, form: ProofForm) -> &Prover {
        let prepare = || Prover::new(update::matrices(shape, form), form);
        self.system(shape, form).prover.get_or_init(prepare)
    }

    pub(crate) fn verifier(&self, shape: Shape, form: ProofForm) -> &Verifier {
        self.system(shape, form).verifier.get_or_init(|| {
            let matrices = update::matrices(shape, form);
            match form {
                ProofForm::Original => Verifier::original(&matrices),
                ProofForm::Lean | ProofForm::Outward => Verifier::lean(&matrices, shape, form),
            }
        })
    }

    fn system(&self, shape: Shape, form: ProofForm) -> &System {
        &self.updates[shape.index()][form as usize]
    }

    fn opening_prover(&self) -> &Prover {
        self.opening.prover.get_or_init(|| Prover::new(opening::matrices(), ProofForm::Original))
    }

    fn opening_verifier(&self) -> &Verifier {
        self.opening.verifier.get_or_init(|| Verifier::original(&opening::matrices()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_voter_prepares_nothing_for_proving_or_for_the_other_form() {
        let (circuits, shape) = (Circuits::default(), Shape::NARROWEST);
        let ready = || {
            [ProofForm::Original, ProofForm::Lean]
                .map(|form| (circuits.can_verify(shape, form), circuits.can_prove(shape, form)))
        };
        circuits.prepare_to_verify(shape, ProofForm::Lean);
        assert_eq!(ready(), [(false, false), (true, false)]);
        circuits.prepare_to_prove(shape, ProofForm::Lean);
        assert_eq!(ready(), [(false, false), (true, true)]);
        assert!(!circuits.is_prepared(shape));
        circuits.prepare(shape);
        assert_eq!(ready(), [(true, true); 2]);
        assert!(circuits.is_prepared(shape));
    }
}
