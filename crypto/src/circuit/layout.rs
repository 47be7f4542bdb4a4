//! Where `spartan`'s encoding of a proof has its lengths. A proof travels without them, as bare
//! 32-byte words, so that no length ever comes from a peer.

#[derive(Clone, Copy)]
enum Part {
    Length(usize),
    Point,
    Scalar,
}

use Part::{Length, Point, Scalar};

pub(super) struct Layout(Vec<Part>);

fn vector(length: usize, item: &[Part]) -> Vec<Part> {
    [vec![Length(length)], item.repeat(length)].concat()
}

fn sum_check(rounds: usize, coefficients: usize) -> Vec<Part> {
    let dot_product = [vec![Point; 2], vector(coefficients, &[Scalar]), vec![Scalar; 2]].concat();
    [vector(rounds, &[Point]), vector(rounds, &[Point]), vector(rounds, &dot_product)].concat()
}

impl Layout {
    /// For 2^`row_bits` constraints and 2^`variable_bits` private variables.
    pub(super) fn new(row_bits: usize, variable_bits: usize) -> Self {
        let (left, right) = (variable_bits / 2, variable_bits.div_ceil(2));
        let equality = vec![Point, Scalar];
        let parts = [
            vector(1 << left, &[Point]), // the commitment to the variables
            sum_check(row_bits, 4),
            vec![Point; 4],              // the claims on A·z, B·z and C·z
            vec![Point, Scalar, Scalar], // a proof of knowledge
            [vec![Point; 3], vec![Scalar; 5]].concat(), // a proof of a product
            equality.clone(),
            sum_check(variable_bits + 1, 3),
            vec![Point],                       // the variables at the challenge
            vector(right, &[Point]).repeat(2), // the inner-product argument
            vec![Point, Point, Scalar, Scalar],
            equality,
            vector(row_bits, &[Scalar]), // the two sum-checks' challenges
            vector(variable_bits + 1, &[Scalar]),
        ];
        Self(parts.concat())
    }

    /// The words of a proof that `spartan` made.
    pub(super) fn strip(&self, mut encoded: &[u8]) -> Vec<[u8; 32]> {
        let mut words = Vec::new();
        for part in &self.0 {
            if let Length(length) = *part {
                encoded = encoded
                    .strip_prefix(&(length as u64).to_le_bytes())
                    .expect("spartan is pinned");
            } else {
                let (word, rest) = encoded.split_first_chunk().expect("spartan is pinned");
                words.push(*word);
                encoded = rest;
            }
        }
        assert!(encoded.is_empty(), "spartan is pinned");
        words
    }

    /// `spartan`'s encoding, if there are exactly enough words and each is what its place needs.
    #[cfg(test)]
    pub(super) fn restore<'a>(
        &self,
        mut words: impl Iterator<Item = &'a [u8; 32]>,
    ) -> Option<Vec<u8>> {
        use curve25519_dalek::ristretto::CompressedRistretto;

        use crate::field;

        let mut encoded = Vec::with_capacity(32 * self.0.len());
        for part in &self.0 {
            match *part {
                Length(length) => encoded.extend((length as u64).to_le_bytes()),
                Point => encoded.extend(
                    words.next().filter(|w| CompressedRistretto(**w).decompress().is_some())?,
                ),
                Scalar => encoded.extend(words.next().filter(|word| field::is_canonical(word))?),
            }
        }
        words.next().is_none().then_some(encoded)
    }
}
