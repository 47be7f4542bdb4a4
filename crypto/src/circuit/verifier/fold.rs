//! Points, the commitments' generators, and many equations between them checked as one.

use std::sync::OnceLock;

use ark_ff::AdditiveGroup;
use curve25519_dalek::Scalar;
use curve25519_dalek::constants::RISTRETTO_BASEPOINT_COMPRESSED;
use curve25519_dalek::ristretto::{
    CompressedRistretto, RistrettoPoint, VartimeRistrettoPrecomputation,
};
use curve25519_dalek::traits::{
    Identity, IsIdentity, VartimeMultiscalarMul, VartimePrecomputedMultiscalarMul,
};
use sha3::Shake256;
use sha3::digest::{ExtendableOutput, Update, XofReader};

use crate::field::{self, F};
use crate::random;

/// A point of Ristretto255 beside its one encoding.
#[derive(Clone, Copy)]
pub(super) struct Point {
    value: RistrettoPoint,
    pub(super) bytes: [u8; 32],
}

impl Point {
    fn new(value: RistrettoPoint) -> Self {
        Self { value, bytes: value.compress().0 }
    }

    pub(super) fn identity() -> Self {
        Self::new(RistrettoPoint::identity())
    }

    pub(super) fn decode(bytes: &[u8; 32]) -> Option<Self> {
        Some(Self { value: CompressedRistretto(*bytes).decompress()?, bytes: *bytes })
    }

    pub(super) fn sum<'a>(terms: impl IntoIterator<Item = (F, &'a Self)>) -> Self {
        let (factors, points): (Vec<_>, Vec<&RistrettoPoint>) =
            terms.into_iter().map(|(factor, point)| (scalar(factor), &point.value)).unzip();
        Self::new(RistrettoPoint::vartime_multiscalar_mul(factors, points))
    }
}

fn scalar(value: F) -> Scalar {
    Scalar::from_bytes_mod_order(field::to_bytes(&value))
}

/// One stream of points: G_0 to G_(n−1) for a row of the witness, then G, then H. A sum-check's
/// polynomials use the first few again.
pub(super) struct Generators {
    row_length: usize,
    value_base: Point,
    table: VartimeRistrettoPrecomputation,
}

impl Generators {
    /// For rows of 2^`bits` values. Circuits of one width share the tables.
    pub(super) fn for_rows_of(bits: usize) -> &'static Self {
        static BY_BITS: [OnceLock<Generators>; 16] = [const { OnceLock::new() }; 16];
        assert!(bits >= 3, "G and H must come after the five generators of a cubic");
        BY_BITS[bits].get_or_init(|| Self::new(1 << bits))
    }

    fn new(row_length: usize) -> Self {
        let seed = Shake256::default().chain("gens_r1cs_sat");
        let mut stream = seed.chain(RISTRETTO_BASEPOINT_COMPRESSED.0).finalize_xof();
        let next = |_| {
            let mut bytes = [0; 64];
            stream.read(&mut bytes);
            RistrettoPoint::from_uniform_bytes(&bytes)
        };
        let points: Vec<_> = (0..row_length + 2).map(next).collect();
        Self {
            row_length,
            value_base: Point::new(points[row_length]),
            table: VartimeRistrettoPrecomputation::new(points),
        }
    }

    /// G.
    pub(super) fn value_base(&self) -> &Point {
        &self.value_base
    }
}

/// Σ w·(left − right) over the equations so far, each with its own secret w of 128 bits. The group
/// has prime order, so if any equation is false, at most one value of its w makes the sum 0.
pub(super) struct Fold {
    generators: &'static Generators,
    generator_factors: Vec<F>,
    factors: Vec<Scalar>,
    points: Vec<RistrettoPoint>,
}

impl Fold {
    pub(super) fn new(generators: &'static Generators) -> Self {
        let generator_factors = vec![F::ZERO; generators.row_length + 2];
        Self { generators, generator_factors, factors: Vec::new(), points: Vec::new() }
    }

    /// Σ factor·point = Σ vector_i·G_i + value·G + blind·H.
    pub(super) fn require<'a>(
        &mut self,
        terms: impl IntoIterator<Item = (F, &'a Point)>,
        vector: impl IntoIterator<Item = F>,
        value_and_blind: [F; 2],
    ) {
        let weight = F::from(u128::from_le_bytes(random::array()));
        for (factor, point) in terms {
            self.factors.push(scalar(weight * factor));
            self.points.push(point.value);
        }
        let (row, last) = self.generator_factors.split_at_mut(self.generators.row_length);
        for (sum, factor) in row.iter_mut().zip(vector).chain(last.iter_mut().zip(value_and_blind))
        {
            *sum -= weight * factor;
        }
    }

    pub(super) fn holds(self) -> bool {
        let fixed = self.generator_factors.into_iter().map(scalar);
        let table = &self.generators.table;
        table.vartime_mixed_multiscalar_mul(fixed, self.factors, self.points).is_identity()
    }
}
