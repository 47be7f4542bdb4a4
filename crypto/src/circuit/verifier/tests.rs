//! A small circuit, so that many cheats are quick. `spartan`'s own verifier is the oracle.

use std::sync::LazyLock;

use ark_ff::{AdditiveGroup, BigInteger, PrimeField, UniformRand};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::transcript::Transcript;
use super::*;
use crate::bytes::Bytes;
use crate::circuit::prover::Prover;
use crate::circuit::r1cs::{Assignment, Builder};
use crate::circuit::update;
use crate::field;

const SEED: Hash = Hash::from_bytes([5; 32]);
const REFUSED: Result<(), CircuitError> = Err(CircuitError::NotSatisfied);

// The small circuit has 2^5 rows and 2^5 private values, which puts its proof's parts at these words.
const ROW_ROUNDS: usize = 5;
const COLUMN_ROUNDS: usize = 6;
const ROW_ARGUMENTS: usize = 4 + 2 * ROW_ROUNDS;
const KNOWLEDGE: usize = ROW_ARGUMENTS + 8 * ROW_ROUNDS + 4;
const PRODUCT: usize = KNOWLEDGE + 3;
const ROW_EQUALITY: usize = PRODUCT + 8;
const COLUMN_ARGUMENTS: usize = ROW_EQUALITY + 2 + 2 * COLUMN_ROUNDS;
const WITNESS_VALUE: usize = COLUMN_ARGUMENTS + 7 * COLUMN_ROUNDS;
const COLUMN_EQUALITY: usize = WITNESS_VALUE + 1 + 2 * 3 + 4;
const CHALLENGES: usize = COLUMN_EQUALITY + 2;
const WORDS: usize = CHALLENGES + ROW_ROUNDS + COLUMN_ROUNDS;

/// Knowledge of a root of the public value, which is below 2^`bits`.
fn root(b: &mut Builder, bits: usize, root: u64, square: u64) {
    let (root, square) = (b.bounded(root.into(), bits), b.public(square.into()));
    b.enforce(&root, &root, &square);
}

fn matrices(bits: usize) -> Matrices {
    Builder::matrices(ProofForm::Original, |b| root(b, bits, 0, 0))
}

fn assignment(bits: usize, square: u64) -> Assignment {
    Builder::assignment(ProofForm::Original, |b| root(b, bits, 7, square))
}

struct Both {
    prover: Prover,
    verifier: Verifier,
}

static SMALL: LazyLock<Both> = LazyLock::new(|| Both::new(20));
static HONEST: LazyLock<CircuitProof> =
    LazyLock::new(|| SMALL.prover.prove(&SEED, &assignment(20, 49)));

impl Both {
    fn new(bits: usize) -> Self {
        let verifier = Verifier::original(&matrices(bits));
        Self { prover: Prover::new(matrices(bits), ProofForm::Original), verifier }
    }

    fn verdict(&self, square: u64, proof: &CircuitProof) -> Result<(), CircuitError> {
        let verdict = self.verifier.verify(&SEED, &[square.into()], proof);
        assert_eq!(verdict, self.prover.oracle(&SEED, &[square.into()], proof));
        verdict
    }
}

fn word(scalar: F) -> Bytes<32> {
    Bytes(scalar.0.to_bytes_le().try_into().unwrap())
}

fn times_g(value: F) -> Bytes<32> {
    Bytes(Point::sum([(value, SMALL.verifier.generators.value_base())]).bytes)
}

/// The honest proof with something added to some of its scalars.
fn shifted(shifts: &[(usize, F)]) -> CircuitProof {
    let mut proof = HONEST.clone();
    for &(index, shift) in shifts {
        proof.0[index] = word(F::new_unchecked(field::number(&proof.0[index].0)) + shift);
    }
    proof
}

/// The transcript never takes in a response, and the response for a blind is in one equation only.
/// So a change to it breaks that equation and no other.
fn blind_responses() -> Vec<(&'static str, usize)> {
    let row = (0..ROW_ROUNDS).map(|round| ROW_ARGUMENTS + 8 * round + 6);
    let column = (0..COLUMN_ROUNDS).map(|round| COLUMN_ARGUMENTS + 7 * round + 5);
    let rounds = row.chain(column).flat_map(|at| [("polynomial", at), ("dot product", at + 1)]);
    let others = [
        ("knowledge", KNOWLEDGE + 2),
        ("first factor", PRODUCT + 4),
        ("second factor", PRODUCT + 6),
        ("product", PRODUCT + 7),
        ("row equality", ROW_EQUALITY + 1),
        ("inner product", COLUMN_EQUALITY - 1),
        ("column equality", COLUMN_EQUALITY + 1),
    ];
    rounds.chain(others).collect()
}

/// Odd and even numbers of variables, and more bits of rows than of variables.
#[test]
fn honest_proofs_hold_for_their_own_statement_only() {
    for bits in [17, 31, 32, 33, 64, 65, 129] {
        let both = Both::new(bits);
        let proof = both.prover.prove(&SEED, &assignment(bits, 49));
        assert_eq!(both.verdict(49, &proof), Ok(()), "{bits}");
        assert_eq!(both.verdict(50, &proof), REFUSED);
        assert_eq!(both.verifier.verify(&Hash::from_bytes([6; 32]), &[49.into()], &proof), REFUSED);
        for public in [&[][..], &[49.into(), F::ZERO]] {
            assert_eq!(both.verifier.verify(&SEED, public, &proof), Err(CircuitError::Malformed));
        }
    }
}

#[test]
fn each_equation_alone_stops_a_changed_response() {
    assert_eq!(HONEST.0.len(), WORDS);
    for (equation, index) in blind_responses() {
        assert_eq!(SMALL.verdict(49, &shifted(&[(index, F::ONE)])), REFUSED, "{equation}");
    }
}

#[test]
fn errors_in_two_equations_do_not_cancel() {
    let responses = blind_responses();
    for (at, &(_, first)) in responses.iter().enumerate() {
        for &(_, second) in &responses[..at] {
            let proof = shifted(&[(first, F::ONE), (second, -F::ONE)]);
            assert_eq!(SMALL.verifier.verify(&SEED, &[49.into()], &proof), REFUSED);
        }
    }
}

#[test]
fn a_misquoted_challenge_is_refused() {
    for index in CHALLENGES..WORDS {
        assert_eq!(SMALL.verdict(49, &shifted(&[(index, F::ONE)])), REFUSED);
    }
}

#[test]
fn an_unsatisfied_constraint_is_refused() {
    assert_eq!(SMALL.verdict(50, &SMALL.prover.prove(&SEED, &assignment(20, 50))), REFUSED);
}

/// A forger with no witness says 0 throughout, which satisfies all but the very last equation. It
/// can mend that one with a lie about the witness's value, or about the last polynomial's.
struct Forger {
    proof: CircuitProof,
    /// The first coordinate of r_y.
    half: F,
    /// M(r_x, r_y), given the forger's challenges.
    matrix: F,
    public_part: F,
}

impl Forger {
    const SQUARE: u64 = 50;

    fn new() -> Self {
        let (verifier, public) = (&SMALL.verifier, [Self::SQUARE.into()]);
        let mut proof = CircuitProof(vec![Bytes([0; 32]); WORDS]);
        let messages = Messages::read(verifier.size, &proof).unwrap();
        let mut session = verifier.session(&SEED);
        let (row, mix, _) = verifier.check_rows(&mut session, &public, &messages);
        let (column, _) = session.sum_check(Point::identity(), &messages.column_rounds);
        let places = verifier.places(column[0], &eq_table(&column[1..3]), &eq_table(&column[3..]));
        proof.0.splice(CHALLENGES.., row.iter().chain(&column).copied().map(word));
        Self {
            proof,
            half: column[0],
            matrix: verifier.matrix.evaluate(mix, &eq_table(&row), &places),
            public_part: places[20] + places[21] * public[0],
        }
    }
}

#[test]
fn a_forgery_of_zeros_is_refused() {
    assert_eq!(SMALL.verdict(Forger::SQUARE, &Forger::new().proof), REFUSED);
}

#[test]
fn a_forged_value_of_the_witness_is_refused() {
    let Forger { mut proof, half, public_part, .. } = Forger::new();
    proof.0[WITNESS_VALUE] = times_g(public_part / (half - F::ONE));
    assert_eq!(SMALL.verdict(Forger::SQUARE, &proof), REFUSED);
}

#[test]
fn a_forged_value_of_a_polynomial_is_refused() {
    let Forger { mut proof, matrix, public_part, .. } = Forger::new();
    proof.0[COLUMN_ARGUMENTS - 1] = times_g(matrix * public_part);
    assert_eq!(SMALL.verdict(Forger::SQUARE, &proof), REFUSED);
}

fn changed(rng: &mut ChaCha8Rng, kind: usize, Bytes(mut bytes): Bytes<32>) -> Bytes<32> {
    match kind {
        0 => bytes = [0; 32],
        1 => return word(F::rand(rng)),
        2 => return times_g(F::rand(rng)),
        3 => bytes[rng.gen_range(0..32)] ^= 1 << rng.gen_range(0..8),
        _ => {
            let mut number = field::number(&bytes);
            number.add_with_carry(&F::MODULUS);
            bytes.copy_from_slice(&number.to_bytes_le());
        }
    }
    Bytes(bytes)
}

#[test]
fn both_verifiers_refuse_each_change_to_one_word_alike() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for (index, kind) in (0..WORDS).flat_map(|index| (0..5).map(move |kind| (index, kind))) {
        let mut proof = HONEST.clone();
        proof.0[index] = changed(&mut rng, kind, proof.0[index]);
        assert!(SMALL.verdict(49, &proof).is_err(), "word {index}, change {kind}");
    }
}

#[test]
fn both_verifiers_agree_on_fuzzed_proofs() {
    let rounds: u64 = std::env::var("FUZZ_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    let other = SMALL.prover.prove(&SEED, &assignment(20, 49));
    for seed in 0..500 * rounds {
        let (mut rng, mut proof) = (ChaCha8Rng::seed_from_u64(seed), HONEST.clone());
        for _ in 0..rng.gen_range(1..4) {
            let [a, b] = [(); 2].map(|()| rng.gen_range(0..WORDS));
            let span = a.min(b)..a.max(b);
            match rng.gen_range(0..8) {
                kind @ 0..5 => proof.0[a] = changed(&mut rng, kind, proof.0[a]),
                5 => proof.0.swap(a, b),
                6 => proof.0[span.clone()].copy_from_slice(&other.0[span]),
                _ => proof.0[span].fill(Bytes([0; 32])),
            }
        }
        if rng.gen_ratio(1, 20) {
            proof.0.resize(rng.gen_range(0..2 * WORDS), Bytes([0; 32]));
        }
        let is_honest = proof == *HONEST || proof == other;
        assert_eq!(SMALL.verdict(49, &proof).is_ok(), is_honest, "seed {seed}");
    }
}

fn lean_systems() -> impl Iterator<Item = (Shape, ProofForm, Transcript)> {
    let systems = [ProofForm::Lean, ProofForm::Outward].map(|form| Shape::ALL.map(|it| (it, form)));
    systems.into_iter().flatten().map(|(shape, form)| {
        (shape, form, start::computed_lean(&update::matrices(shape, form)).transcript(&SEED))
    })
}

/// It also freezes the lean circuits: a change to any of them is a new form.
#[test]
fn the_stored_states_are_those_after_each_digest() {
    for (shape, form, computed) in lean_systems() {
        assert_eq!(Start::lean(shape, form).transcript(&SEED), computed, "{shape:?}, {form:?}");
    }
}

#[test]
#[ignore = "writes the stored states; released ones are never written again"]
fn write_the_stored_states() {
    let states: Vec<_> = lean_systems().flat_map(|(.., state)| state.0.to_stored()).collect();
    assert_eq!(states.len(), 2 * Shape::ALL.len() * strobe::STORED_BYTES);
    std::fs::write("src/circuit/verifier/lean-states.bin", states).unwrap();
}
