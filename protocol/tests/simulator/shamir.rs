//! The model of threshold signatures: Shamir's sharing in a small field, where a key is its secret.
//! Shares of different terms, or too few, give a wrong signature, as the real ones do.

use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{Message, Share, Signature, VoterKey};

use crate::model::tag;

const PRIME: u64 = (1 << 61) - 1;
/// The network's signing key.
pub const SECRET: u64 = 0x51a7_e5ec_2e70;

fn multiply(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(PRIME)) as u64
}

fn invert(a: u64) -> u64 {
    let step = |result, bit: u32| {
        multiply(multiply(result, result), if (PRIME - 2) >> bit & 1 == 1 { a } else { 1 })
    };
    (0..61u32).rev().fold(1, step)
}

pub fn number(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(*bytes.first_chunk().unwrap()) % PRIME
}

fn padded<const N: usize>(number: u64) -> [u8; N] {
    std::array::from_fn(|i| number.to_le_bytes().get(i).copied().unwrap_or(0))
}

pub fn share(number: u64) -> Share {
    Share(padded(number).into())
}

pub fn key(number: u64) -> VoterKey {
    VoterKey::from_bytes(padded(number))
}

pub fn signature(number: u64) -> Signature {
    Signature::from_bytes(padded(number))
}

pub fn sign(secret: u64, message: &Message) -> Signature {
    signature(multiply(secret, number(&tag::<8>((message.slot, message.note.0)))))
}

/// The polynomial, with its secret first, at a voter's point.
pub fn evaluate(coefficients: impl DoubleEndedIterator<Item = u64>, voter: VoterId) -> u64 {
    coefficients.rev().fold(0, |sum, a| (multiply(sum, u64::from(voter.0) + 1) + a) % PRIME)
}

/// What each voter's value is multiplied by to give the secret.
pub fn weights(voters: impl Iterator<Item = VoterId>) -> Vec<u64> {
    let points: Vec<_> = voters.map(|voter| u64::from(voter.0) + 1).collect();
    let weight = |(i, &own): (usize, &u64)| {
        let others = points.iter().enumerate().filter(|&(j, _)| j != i);
        let (above, below) = others.fold((1, 1), |(above, below), (_, &x)| {
            (multiply(above, x), multiply(below, (x + PRIME - own) % PRIME))
        });
        multiply(above, invert(below))
    };
    points.iter().enumerate().map(weight).collect()
}

pub fn weigh(weights: &[u64], values: impl Iterator<Item = u64>) -> u64 {
    weights
        .iter()
        .zip(values)
        .fold(0, |sum, (&weight, value)| (sum + multiply(weight, value)) % PRIME)
}
