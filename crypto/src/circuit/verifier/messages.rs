//! A proof's words, each checked and given its name. Every length comes from the circuit.

use super::Challenges;
use super::fold::Point;
use crate::bytes::Bytes;
use crate::circuit::CircuitProof;
use crate::circuit::matrices::Size;
use crate::field::{self, F};

/// All that the prover says, in the order of the words.
pub(super) struct Messages {
    /// The private values, laid out as a matrix, with one commitment for each row.
    pub(super) witness_rows: Vec<Point>,
    pub(super) row_rounds: Vec<Round>,
    /// Commitments to Az, Bz, Cz and Az·Bz at r_x.
    pub(super) claims: [Point; 4],
    pub(super) knowledge: Knowledge,
    pub(super) product: Product,
    pub(super) row_equality: Equality,
    pub(super) column_rounds: Vec<Round>,
    /// A commitment to the private values' polynomial at r_y.
    pub(super) witness_value: Point,
    pub(super) inner_product: InnerProduct,
    pub(super) column_equality: Equality,
    /// They follow from the rest, and are only compared.
    pub(super) challenges: Challenges,
}

/// One round of a sum-check: commitments to a polynomial and to its value at the round's
/// challenge, and a proof of a dot product.
pub(super) struct Round {
    pub(super) polynomial: Point,
    pub(super) value: Point,
    pub(super) delta: Point,
    pub(super) beta: Point,
    /// One for each coefficient.
    pub(super) z: Vec<F>,
    pub(super) z_delta: F,
    pub(super) z_beta: F,
}

pub(super) struct Knowledge {
    pub(super) alpha: Point,
    pub(super) z: [F; 2],
}

pub(super) struct Product {
    pub(super) nonces: [Point; 3],
    pub(super) z: [F; 5],
}

pub(super) struct Equality {
    pub(super) alpha: Point,
    pub(super) z: F,
}

pub(super) struct InnerProduct {
    pub(super) left: Vec<Point>,
    pub(super) right: Vec<Point>,
    pub(super) delta: Point,
    pub(super) beta: Point,
    pub(super) z: [F; 2],
}

impl Messages {
    /// `None` unless there are exactly enough words, and each is what its place needs.
    pub(super) fn read(size: Size, proof: &CircuitProof) -> Option<Self> {
        let (row_bits, bits) = (size.row_bits(), size.variable_bits());
        let mut words = Words(proof.0.iter());
        let messages = Self {
            witness_rows: words.points(1 << (bits / 2))?,
            row_rounds: words.rounds(row_bits, 4)?,
            claims: words.points(4)?.try_into().ok()?,
            knowledge: Knowledge { alpha: words.point()?, z: [words.scalar()?, words.scalar()?] },
            product: Product {
                nonces: words.points(3)?.try_into().ok()?,
                z: words.scalars(5)?.try_into().ok()?,
            },
            row_equality: Equality { alpha: words.point()?, z: words.scalar()? },
            column_rounds: words.rounds(bits + 1, 3)?,
            witness_value: words.point()?,
            inner_product: InnerProduct {
                left: words.points(bits.div_ceil(2))?,
                right: words.points(bits.div_ceil(2))?,
                delta: words.point()?,
                beta: words.point()?,
                z: [words.scalar()?, words.scalar()?],
            },
            column_equality: Equality { alpha: words.point()?, z: words.scalar()? },
            challenges: Challenges {
                row: words.scalars(row_bits)?,
                column: words.scalars(bits + 1)?,
            },
        };
        words.0.next().is_none().then_some(messages)
    }
}

struct Words<'a>(std::slice::Iter<'a, Bytes<32>>);

impl Words<'_> {
    fn point(&mut self) -> Option<Point> {
        Point::decode(&self.0.next()?.0)
    }

    /// The word of x is x·2^256 mod ℓ, which is also how F holds it.
    fn scalar(&mut self) -> Option<F> {
        let word = &self.0.next()?.0;
        field::is_canonical(word).then(|| F::new_unchecked(field::number(word)))
    }

    fn points(&mut self, count: usize) -> Option<Vec<Point>> {
        (0..count).map(|_| self.point()).collect()
    }

    fn scalars(&mut self, count: usize) -> Option<Vec<F>> {
        (0..count).map(|_| self.scalar()).collect()
    }

    fn rounds(&mut self, count: usize, coefficients: usize) -> Option<Vec<Round>> {
        let (polynomials, values) = (self.points(count)?, self.points(count)?);
        let round = |(polynomial, value)| {
            Some(Round {
                polynomial,
                value,
                delta: self.point()?,
                beta: self.point()?,
                z: self.scalars(coefficients)?,
                z_delta: self.scalar()?,
                z_beta: self.scalar()?,
            })
        };
        polynomials.into_iter().zip(values).map(round).collect()
    }
}
