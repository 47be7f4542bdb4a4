//! A verifier for the proofs of `spartan`'s NIZK. `docs/verifier.md` has its equations.
//!
//! It follows the transcript, and computes a point by itself only where the transcript takes that
//! point in. Every equation between points goes into one sum, which is checked at the end.

mod arguments;
mod evaluation;
mod fold;
mod messages;
mod start;
mod strobe;
mod transcript;

#[cfg(test)]
mod tests;

use ark_ff::Field;

use self::arguments::Session;
use self::evaluation::{JointMatrix, eq, eq_table};
use self::fold::{Fold, Generators, Point};
use self::messages::Messages;
use self::start::Start;
use super::matrices::{Matrices, Size};
use super::{CircuitError, CircuitProof, ProofForm, Shape};
use crate::domain::Hash;
use crate::field::F;

pub(crate) struct Verifier {
    size: Size,
    matrix: JointMatrix,
    generators: &'static Generators,
    start: Start,
}

/// The challenges of the two sum-checks: r_x chooses a row, and r_y a column.
#[derive(PartialEq)]
struct Challenges {
    row: Vec<F>,
    column: Vec<F>,
}

impl Verifier {
    pub(super) fn original(matrices: &Matrices) -> Self {
        Self::new(matrices, Start::original(matrices))
    }

    pub(super) fn lean(matrices: &Matrices, shape: Shape, form: ProofForm) -> Self {
        Self::new(matrices, Start::lean(shape, form))
    }

    fn new(matrices: &Matrices, start: Start) -> Self {
        let size = matrices.size;
        let generators = Generators::for_rows_of(size.variable_bits().div_ceil(2));
        Self { size, matrix: JointMatrix::new(matrices), generators, start }
    }

    /// `seed` is a hash of the whole statement, which only the original form takes in.
    pub(crate) fn verify(
        &self,
        seed: &Hash,
        public: &[F],
        proof: &CircuitProof,
    ) -> Result<(), CircuitError> {
        let messages = Messages::read(self.size, proof)
            .filter(|_| public.len() == self.size.public)
            .ok_or(CircuitError::Malformed)?;
        let mut session = self.session(seed);
        let (row, mix, mz) = self.check_rows(&mut session, public, &messages);
        let (column, claim) = session.sum_check(mz, &messages.column_rounds);
        let drawn = Challenges { row, column };
        let expected = self.last_term(&mut session, public, &messages, mix, &drawn);
        let expected = expected.ok_or(CircuitError::NotSatisfied)?;
        session.equality(&expected, &claim, &messages.column_equality);
        let holds = drawn == messages.challenges && session.fold.holds();
        holds.then_some(()).ok_or(CircuitError::NotSatisfied)
    }

    fn session(&self, seed: &Hash) -> Session {
        Session { transcript: self.start.transcript(seed), fold: Fold::new(self.generators) }
    }

    /// Reduces all constraints to one claim, Mz(r_x) = Σ_y M(r_x, y)·z(y), where
    /// M = r_A·A + r_B·B + r_C·C. Returns r_x, (r_A, r_B, r_C) and the commitment to Mz(r_x).
    fn check_rows(
        &self,
        session: &mut Session,
        public: &[F],
        proof: &Messages,
    ) -> (Vec<F>, [F; 3], Point) {
        let transcript = &mut session.transcript;
        transcript.begin("R1CS proof");
        transcript.scalars("input", public);
        transcript.message("poly_commitment", b"poly_commitment_begin");
        proof.witness_rows.iter().for_each(|row| transcript.point("poly_commitment_share", row));
        transcript.message("poly_commitment", b"poly_commitment_end");
        let tau: Vec<_> =
            (0..self.size.row_bits()).map(|_| transcript.challenge("challenge_tau")).collect();

        // 0 = Σ_x eq(τ, x)·(Az(x)·Bz(x) − Cz(x)), which comes down to the one term x = r_x.
        let (row, claim) = session.sum_check(Point::identity(), &proof.row_rounds);
        let [az, bz, cz, product] = &proof.claims;
        session.knowledge(cz, &proof.knowledge);
        session.product([az, bz, product], &proof.product);
        session.transcript.point("comm_Az_claim", az);
        session.transcript.point("comm_Bz_claim", bz);
        session.transcript.point("comm_Cz_claim", cz);
        session.transcript.point("comm_prod_Az_Bz_claims", product);
        let at_row = eq(&tau, &row);
        let expected = Point::sum([(at_row, product), (-at_row, cz)]);
        session.equality(&expected, &claim, &proof.row_equality);

        // The labels are misspelt in the format.
        let mix = ["challenege_Az", "challenege_Bz", "challenege_Cz"]
            .map(|label| session.transcript.challenge(label));
        (row, mix, Point::sum(mix.into_iter().zip([az, bz, cz])))
    }

    /// A commitment to M(r_x, r_y)·z(r_y), unless a challenge that needs an inverse is 0.
    fn last_term(
        &self,
        session: &mut Session,
        public: &[F],
        proof: &Messages,
        mix: [F; 3],
        Challenges { row, column }: &Challenges,
    ) -> Option<Point> {
        // The first bit of y chooses a half of z, and the others a row and a place in the witness.
        let (&half, rest) = column.split_first()?;
        let (high, low) = rest.split_at(rest.len() / 2);
        let (left, right) = (eq_table(high), eq_table(low));
        let joined_rows = Point::sum(left.iter().copied().zip(&proof.witness_rows));
        session.inner_product(&joined_rows, &right, &proof.witness_value, &proof.inner_product)?;

        let places = self.places(half, &left, &right);
        let m = self.matrix.evaluate(mix, &eq_table(row), &places);
        let inputs = [F::ONE].iter().chain(public).zip(&places[self.size.private..]);
        let public_part: F = inputs.map(|(input, place)| *input * place).sum();
        Some(Point::sum([
            (m * (F::ONE - half), &proof.witness_value),
            (m * public_part, self.generators.value_base()),
        ]))
    }

    /// eq(r_y, y) at the place y of each variable, in the order of [`Size::column`].
    fn places(&self, half: F, left: &[F], right: &[F]) -> Vec<F> {
        let of_half = |weight: F, count| {
            let rows = left.iter().map(move |row| weight * row);
            rows.flat_map(|row| right.iter().map(move |place| row * place)).take(count)
        };
        let mut places = Vec::with_capacity(self.size.private + 1 + self.size.public);
        places.extend(of_half(F::ONE - half, self.size.private));
        places.extend(of_half(half, 1 + self.size.public));
        places
    }
}
