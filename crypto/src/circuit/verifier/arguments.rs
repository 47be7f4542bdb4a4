//! The arguments about Pedersen commitments that a Spartan proof is made of, from the Hyrax paper.
//! G and H commit to one value, and G_0, G_1, … to a vector.

use ark_ff::{Field, batch_inversion};

use super::evaluation::dot;
use super::fold::{Fold, Point};
use super::messages::{Equality, InnerProduct, Knowledge, Product, Round};
use super::transcript::Transcript;
use crate::field::F;

/// One check of one proof.
pub(super) struct Session {
    pub(super) transcript: Transcript,
    pub(super) fold: Fold,
}

impl Session {
    /// Reduces a committed sum to a committed value at a random point, and returns both.
    pub(super) fn sum_check(&mut self, mut claim: Point, rounds: &[Round]) -> (Vec<F>, Point) {
        let mut point = Vec::with_capacity(rounds.len());
        for round in rounds {
            self.transcript.point("comm_poly", &round.polynomial);
            let r = self.transcript.challenge("challenge_nextround");
            self.transcript.point("comm_claim_per_round", &claim);
            self.transcript.point("comm_eval", &round.value);
            let [w0, w1] = [(); 2].map(|()| self.transcript.challenge("combine_two_claims_to_one"));

            // w0·(p(0) + p(1)) + w1·p(r) = ⟨a, p's coefficients⟩
            let mut a: Vec<_> = std::iter::successors(Some(w1), |power| Some(*power * r))
                .map(|power| w0 + power)
                .take(round.z.len())
                .collect();
            a[0] += w0;
            self.dot_product(&a, &Point::sum([(w0, &claim), (w1, &round.value)]), round);
            point.push(r);
            claim = round.value;
        }
        (point, claim)
    }

    /// `target` holds the product of `a` with the round's polynomial.
    fn dot_product(&mut self, a: &[F], target: &Point, round: &Round) {
        let Round { polynomial, delta, beta, z, z_delta, z_beta, .. } = round;
        self.transcript.begin("dot product proof");
        self.transcript.point("Cx", polynomial);
        self.transcript.point("Cy", target);
        self.transcript.scalars("a", a);
        self.transcript.point("delta", delta);
        self.transcript.point("beta", beta);
        let c = self.transcript.challenge("c");
        // The blind of a polynomial has the generator after those of its coefficients.
        let opening = z.iter().chain([z_delta]).copied();
        self.fold.require([(c, polynomial), (F::ONE, delta)], opening, Default::default());
        self.fold.require([(c, target), (F::ONE, beta)], [], [dot(z, a), *z_beta]);
    }

    /// The prover can open `commitment`.
    pub(super) fn knowledge(&mut self, commitment: &Point, Knowledge { alpha, z }: &Knowledge) {
        self.transcript.begin("knowledge proof");
        self.transcript.point("C", commitment);
        self.transcript.point("alpha", alpha);
        let c = self.transcript.challenge("c");
        self.fold.require([(c, commitment), (F::ONE, alpha)], [], *z);
    }

    /// The third commitment holds the product of the first two.
    pub(super) fn product(&mut self, [x, y, xy]: [&Point; 3], proof: &Product) {
        let Product { nonces: [alpha, beta, delta], z: [z1, z2, z3, z4, z5] } = proof;
        self.transcript.begin("product proof");
        let points =
            [("X", x), ("Y", y), ("Z", xy), ("alpha", alpha), ("beta", beta), ("delta", delta)];
        points.into_iter().for_each(|(label, point)| self.transcript.point(label, point));
        let c = self.transcript.challenge("c");
        self.fold.require([(c, x), (F::ONE, alpha)], [], [*z1, *z2]);
        self.fold.require([(c, y), (F::ONE, beta)], [], [*z3, *z4]);
        self.fold.require([(c, xy), (F::ONE, delta), (-*z3, x)], [], [F::from(0), *z5]);
    }

    /// Both commitments hold one value.
    pub(super) fn equality(&mut self, first: &Point, second: &Point, proof: &Equality) {
        self.transcript.begin("equality proof");
        self.transcript.point("C1", first);
        self.transcript.point("C2", second);
        self.transcript.point("alpha", &proof.alpha);
        let c = self.transcript.challenge("c");
        let terms = [(c, first), (-c, second), (F::ONE, &proof.alpha)];
        self.fold.require(terms, [], [F::from(0), proof.z]);
    }

    /// `value` holds the product of `a` with what `vector` holds. `None` if a challenge is 0.
    pub(super) fn inner_product(
        &mut self,
        vector: &Point,
        a: &[F],
        value: &Point,
        InnerProduct { left, right, delta, beta, z: [z1, z2] }: &InnerProduct,
    ) -> Option<()> {
        self.transcript.begin("polynomial evaluation proof");
        self.transcript.begin("dot product proof (log)");
        self.transcript.point("Cx", vector);
        self.transcript.point("Cy", value);
        self.transcript.scalars("a", a);
        let r = self.transcript.challenge("r");
        let halve = |(left, right)| {
            self.transcript.point("L", left);
            self.transcript.point("R", right);
            Some(self.transcript.challenge("u")).filter(|u| *u != F::from(0))
        };
        let u: Vec<_> = left.iter().zip(right).map(halve).collect::<Option<_>>()?;
        self.transcript.point("delta", delta);
        self.transcript.point("beta", beta);
        let c = self.transcript.challenge("c");

        // Each halving weighs the lower half by 1/u and the upper by u, so place i ends with s_i.
        let mut inverses = u.clone();
        batch_inversion(&mut inverses);
        let s = u.iter().zip(&inverses).fold(vec![F::ONE], |s, (u, inverse)| {
            s.into_iter().flat_map(|s| [s * inverse, s * u]).collect()
        });
        let folded_a = dot(a, &s);

        // â·(c·(vector + r·value + Σ u²·L + u⁻²·R) + β) + δ = z1·(Σ s_i·G_i + â·r·G) + z2·H
        let scale = folded_a * c;
        let halves = (u.iter().zip(left).chain(inverses.iter().zip(right)))
            .map(|(factor, point)| (scale * factor.square(), point));
        let ends = [(scale, vector), (scale * r, value), (folded_a, beta), (F::ONE, delta)];
        let opening = s.iter().map(|s| *s * z1);
        self.fold.require(halves.chain(ends), opening, [folded_a * r * z1, *z2]);
        Some(())
    }
}
