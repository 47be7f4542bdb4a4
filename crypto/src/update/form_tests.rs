//! Whole updates in each form: against `spartan`'s verifier, and with certificates beside them.

use blstrs::G1Projective;
use group::Group;

use super::tests::{CONTEXT, ME, certify, forged, honest, honest_in, system};
use super::*;
use crate::testing::torsion_g1;
use crate::threshold::curve;

const UNSATISFIED: Result<(), JointError> =
    Err(JointError::Proof(ProofError::Circuit(CircuitError::NotSatisfied)));

fn proved(form: ProofForm, witness: &Witness) -> (Statement, UpdateProof) {
    let statement = witness.statement(CONTEXT, ME);
    let proof = system().prove_in(form, &statement, witness).unwrap();
    (statement, proof)
}

/// What our verifier and `spartan`'s both say of the circuit's proof.
pub(super) fn agreed(
    system: ProofSystem,
    form: ProofForm,
    statement: &Statement,
    proof: &UpdateProof,
) -> Result<(), CircuitError> {
    let (shape, c) =
        (statement.shape(form, proof.shows.len()).unwrap(), u128::from_le_bytes(proof.challenge));
    let (seed, public) =
        (system.seed(statement, c, &proof.shows), statement.public(c, &proof.shows).inputs());
    let verdict = system.circuits.verifier(shape, form).verify(&seed, &public, &proof.circuit);
    assert_eq!(verdict, system.circuits.prover(shape, form).oracle(&seed, &public, &proof.circuit));
    verdict
}

#[test]
fn both_verifiers_accept_every_shape_in_each_form() {
    for shape in Shape::ALL {
        for form in ProofForm::ALL {
            let witness = honest_in(form, shape);
            let statement = witness.statement(CONTEXT, ME);
            let system = ProofSystem { circuits: &Circuits::default(), ..system() };
            let proof = system.prove_in(form, &statement, &witness).unwrap();
            assert_eq!(agreed(system, form, &statement, &proof), Ok(()), "{shape:?}, {form:?}");
            assert_eq!(system.verify_with(form, &statement, &proof, &[]), Ok(()));
        }
    }
}

#[test]
fn both_verifiers_refuse_a_lean_proof_with_any_word_from_another() {
    let (statement, proof) = proved(ProofForm::Lean, &honest(1));
    let (_, other) = proved(ProofForm::Lean, &honest(1));
    for (index, &word) in other.circuit.0.iter().enumerate() {
        let mut changed = proof.clone();
        changed.circuit.0[index] = word;
        let verdict = agreed(system(), ProofForm::Lean, &statement, &changed);
        assert_eq!(verdict, Err(CircuitError::NotSatisfied), "{index}");
    }
}

#[test]
fn a_proof_holds_in_its_own_form_only() {
    let [original, lean, outward] = ProofForm::ALL;
    for (made, checked) in [(original, lean), (lean, original)] {
        let (statement, proof) = proved(made, &honest(1));
        assert_eq!(system().verify_with(checked, &statement, &proof, &[]), UNSATISFIED);
    }
    for (made, checked) in [(outward, lean), (outward, original), (lean, outward)] {
        let (statement, proof) = proved(made, &honest_in(made, Shape::holding(2)));
        let verdict = system().verify_with(checked, &statement, &proof, &[]);
        assert_eq!(verdict, Err(ProofError::WrongShape.into()));
    }
}

/// The context is no input of the circuit. It reaches a lean transcript through the challenge.
#[test]
fn a_lean_proof_does_not_move_to_another_context() {
    let (form, witness) = (ProofForm::Lean, honest(1));
    let (statement, proof) = proved(form, &witness);
    let moved = Statement { context: Hash::from_bytes([0; 32]), ..statement };
    let wrong_challenge = ProofError::Show(ShowError::WrongChallenge);
    assert_eq!(system().verify_with(form, &moved, &proof, &[]), Err(wrong_challenge.into()));
    let fresh = system().prove_in(form, &moved, &witness).unwrap();
    let spliced = UpdateProof { circuit: proof.circuit, ..fresh };
    assert_eq!(system().verify_with(form, &moved, &spliced, &[]), UNSATISFIED);
}

#[test]
fn the_challenge_covers_an_unpaired_note() {
    let form = ProofForm::Outward;
    let (mut statement, proof) = proved(form, &honest_in(form, Shape::holding(2)));
    statement.unpaired[0].0.slot += 1;
    let wrong_challenge = ProofError::Show(ShowError::WrongChallenge);
    assert_eq!(system().verify_with(form, &statement, &proof, &[]), Err(wrong_challenge.into()));
}

fn plus((message, signature): (Message, Signature), error: G1Projective) -> (Message, Signature) {
    let point = curve::decode_g1(signature.as_bytes()).unwrap() + error;
    (message, Signature::from_bytes(point.to_compressed()))
}

#[test]
fn a_bad_certificate_beside_a_proof_is_refused_by_name() {
    let (form, witness) = (ProofForm::Lean, honest(1));
    let (statement, proof) = proved(form, &witness);
    let verdict = |with: &[_]| system().verify_with(form, &statement, &proof, with);
    let (first, second) = (certify(NoteCommitment::GENESIS), witness.slots[0].certificate);
    assert_eq!(verdict(&[first, second]), Ok(()));
    let error = G1Projective::generator();
    for certificates in [
        [first, (second.0, first.1)],
        [plus(first, error), second],
        [plus(first, error), plus(second, -error)],
        [first, plus(second, torsion_g1())],
        [first, (second.0, Signature::from_bytes(G1Projective::identity().to_compressed()))],
    ] {
        assert_eq!(verdict(&certificates), Err(JointError::Certificate));
    }

    let (statement, proof) = proved(form, &forged(1));
    let not_signed = ProofError::Show(ShowError::NotSigned);
    assert_eq!(system().verify_with(form, &statement, &proof, &[first]), Err(not_signed.into()));
}
