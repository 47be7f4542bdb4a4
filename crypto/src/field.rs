//! Spartan's field F, of order ℓ ≈ 2^252.

use ark_ff::{BigInt, PrimeField};
use serde::{Deserialize, Serialize};

use crate::bytes::{Bytes, Secret};

pub(crate) type F = ark_curve25519::Fr;

/// An element of F in its one encoding. Decoding refuses ℓ and above: nf and nf + ℓ would be one
/// nullifier to the circuit and two to the accumulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "Bytes<32>", into = "Bytes<32>")]
pub struct Element(Bytes<32>);

/// The bytes are a number that is not below ℓ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a field element is not in canonical form")]
pub struct NotCanonical;

impl Element {
    /// The element 0.
    pub const ZERO: Self = Self(Bytes([0; 32]));

    /// The little-endian encoding.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0.0
    }

    pub(crate) fn value(&self) -> F {
        reduce(self.as_bytes())
    }
}

impl From<F> for Element {
    fn from(value: F) -> Self {
        Self(Bytes(to_bytes(&value)))
    }
}

impl From<Element> for Bytes<32> {
    fn from(element: Element) -> Self {
        element.0
    }
}

impl TryFrom<Bytes<32>> for Element {
    type Error = NotCanonical;

    fn try_from(bytes: Bytes<32>) -> Result<Self, NotCanonical> {
        is_canonical(&bytes.0).then_some(Self(bytes)).ok_or(NotCanonical)
    }
}

impl Secret<32> {
    /// Uniform bytes give an element within 2^-127 of uniform, since ℓ is that close to 2^252.
    pub(crate) fn to_field(&self) -> F {
        reduce(self.expose())
    }
}

pub(crate) fn is_canonical(bytes: &[u8; 32]) -> bool {
    number(bytes) < F::MODULUS
}

/// The little-endian number.
pub(crate) fn number(bytes: &[u8; 32]) -> BigInt<4> {
    let (words, _) = bytes.as_chunks();
    BigInt::new(std::array::from_fn(|i| u64::from_le_bytes(words[i])))
}

pub(crate) fn reduce(bytes: &[u8; 32]) -> F {
    F::from_le_bytes_mod_order(bytes)
}

pub(crate) fn to_bytes(value: &F) -> [u8; 32] {
    let words = value.into_bigint().0;
    std::array::from_fn(|i| words[i / 8].to_le_bytes()[i % 8])
}

#[cfg(test)]
mod tests {
    use ark_ff::BigInteger;

    use super::*;

    #[test]
    fn a_nullifier_plus_the_order_does_not_decode() {
        let decode = |number: BigInt<4>| bincode::deserialize::<Element>(&number.to_bytes_le());
        for value in [F::from(0), F::from(7), -F::from(1)] {
            let mut number = value.into_bigint();
            assert_eq!(decode(number).unwrap().value(), value);
            number.add_with_carry(&F::MODULUS);
            assert!(decode(number).is_err());
        }
    }
}
