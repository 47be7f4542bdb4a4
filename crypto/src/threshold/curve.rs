//! Checked decoding of points, and the pairing and scalar helpers.

use blstrs::{G1Affine, G1Projective, G2Affine, G2Projective, Scalar};
use ff::{Field, PrimeField};
use group::{Curve, Group};

use crate::bytes::Secret;
use crate::field::{self, F};
use crate::random::{self, OsRng};
use crate::roles::VoterId;

/// A point of the subgroup of order p, from its one encoding.
pub(crate) fn decode_g1(bytes: &[u8; 48]) -> Option<G1Projective> {
    G1Affine::from_compressed(bytes).into_option().map(Into::into)
}

/// A point of the subgroup of order p, from its one encoding.
pub(crate) fn decode_g2(bytes: &[u8; 96]) -> Option<G2Projective> {
    G2Affine::from_compressed(bytes).into_option().map(Into::into)
}

pub(crate) fn decode_scalar(bytes: &[u8; 32]) -> Option<Scalar> {
    Scalar::from_bytes_le(bytes).into_option()
}

/// The same integer mod p; ℓ < p.
pub(crate) fn lift(value: &F) -> Scalar {
    decode_scalar(&field::to_bytes(value)).expect("ℓ is less than p")
}

pub(crate) fn reduce_wide(bytes: &[u8; 64]) -> Scalar {
    let shift = Scalar::from_u128(u128::MAX) + Scalar::ONE;
    (bytes.as_chunks().0.iter()).fold(Scalar::ZERO, |sum, chunk| {
        sum * shift + Scalar::from_u128(u128::from_be_bytes(*chunk))
    })
}

/// A voter's place on the sharing polynomials. Never 0, which is the secret's.
pub(crate) fn evaluation_point(voter: VoterId) -> Scalar {
    Scalar::from(u64::from(voter.0) + 1)
}

/// Weights that make one pairing check stand for `count`: without them, errors could cancel. The
/// first equation needs none.
pub(crate) fn batch_weights(count: usize) -> Vec<Scalar> {
    let weight = |i| if i > 0 { u128::from_le_bytes(random::array()) } else { 1 };
    (0..count).map(weight).map(Scalar::from_u128).collect()
}

/// Σ factor·point, in a time that depends on the factors. The terms share their doublings.
pub(crate) fn public_sum(terms: impl IntoIterator<Item = (G1Projective, Scalar)>) -> G1Projective {
    let prepare = |(point, factor): (G1Projective, Scalar)| {
        let twice = point.double();
        let odd_multiples: Vec<_> =
            std::iter::successors(Some(point), |last| Some(last + twice)).take(8).collect();
        (odd_multiples, windows(&factor))
    };
    let terms: Vec<_> = terms.into_iter().map(prepare).collect();
    let length = terms.iter().map(|(_, digits)| digits.len()).max().unwrap_or(0);
    (0..length).rev().fold(G1Projective::identity(), |sum, bit| {
        terms.iter().fold(sum.double(), |sum, (odd_multiples, digits)| match digits.get(bit) {
            None | Some(0) => sum,
            Some(digit) => sum + odd_multiples[digit / 2],
        })
    })
}

/// Digits d_i with Σ d_i·2^i = `factor`. Each is odd and below 16, or 0, as the three after an odd
/// one are.
fn windows(factor: &Scalar) -> Vec<usize> {
    let (bytes, mut digits) = (factor.to_bytes_le(), Vec::new());
    let mut bit = 0;
    while bit < Scalar::NUM_BITS as usize {
        if bits_at(&bytes, bit, 1) == 1 {
            digits.resize(bit, 0);
            digits.push(bits_at(&bytes, bit, 4));
            bit += 3;
        }
        bit += 1;
    }
    digits
}

/// `count` bits of a little-endian number, at most 8, from bit `first` upwards.
pub(super) fn bits_at(bytes: &[u8; 32], first: usize, count: usize) -> usize {
    let byte = |index: usize| usize::from(bytes.get(index).copied().unwrap_or(0));
    ((byte(first / 8) | byte(first / 8 + 1) << 8) >> (first % 8)) & ((1 << count) - 1)
}

/// Whether Π e(P_i, Q_i) = e(`signature`, g2). The Miller loops share their squarings.
pub(crate) fn pairings_match(
    pairs: &[(G1Projective, G2Projective)],
    signature: G1Projective,
) -> bool {
    // A pair with the identity in it gives 1, and `blst`'s shared loop does not expect one.
    let pairs: Vec<_> = (pairs.iter().chain(&[(-signature, G2Projective::generator())]))
        .filter(|(p, q)| !bool::from(p.is_identity() | q.is_identity()))
        .map(|(p, q)| (p.to_affine(), q.to_affine()))
        .collect();
    let mut product = blst::Pairing::new(false, &[]);
    pairs.iter().for_each(|(p, q)| product.raw_aggregate(q.as_ref(), p.as_ref()));
    let one = blst::blst_fp12::default();
    pairs.is_empty() || product.as_fp12().final_exp() == one
}

/// A scalar that is wiped on drop, which `blstrs`'s own is not.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "Secret<32>")]
pub(crate) struct SecretScalar(Secret<32>);

impl SecretScalar {
    pub(crate) fn new(scalar: Scalar) -> Self {
        Self(scalar.to_bytes_le().into())
    }

    /// Uniform, and not 0.
    pub(crate) fn random() -> Self {
        loop {
            let scalar = Scalar::random(OsRng);
            if !bool::from(scalar.is_zero()) {
                return Self::new(scalar);
            }
        }
    }

    pub(crate) fn get(&self) -> Scalar {
        decode_scalar(self.0.expose()).expect("checked when it was made")
    }
}

impl TryFrom<Secret<32>> for SecretScalar {
    type Error = &'static str;

    fn try_from(bytes: Secret<32>) -> Result<Self, Self::Error> {
        decode_scalar(bytes.expose()).map(Self::new).ok_or("a scalar is not in canonical form")
    }
}
