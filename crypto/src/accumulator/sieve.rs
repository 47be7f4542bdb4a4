//! Ruling out most candidates for a prime, faster than GMP does at this size. It
//! never rules out a prime, and GMP still judges what is left, so it changes no result.

use std::sync::LazyLock;

use rug::Integer;
use rug::integer::Order;

use super::PRIME_BYTES;

/// Short limbs leave room to add products up without carrying.
const LIMB_BITS: usize = 56;
const LIMB_MASK: u64 = (1 << LIMB_BITS) - 1;
const LIMBS: usize = 5;
/// Beyond this, a division costs more than the powers that it saves.
const DIVISORS_BELOW: u64 = 512;

type Limbs = [u64; LIMBS];

/// The small odd primes, in groups whose product fits a word.
static DIVISORS: LazyLock<Vec<(u64, Vec<u64>)>> = LazyLock::new(|| {
    let mut groups: Vec<(u64, Vec<u64>)> = Vec::new();
    for prime in (3..DIVISORS_BELOW).filter(|&n| (2..n).all(|d| n % d != 0)) {
        match groups.last_mut() {
            Some((product, primes)) if product.checked_mul(prime).is_some() => {
                *product *= prime;
                primes.push(prime);
            }
            _ => groups.push((prime, vec![prime])),
        }
    }
    groups
});

/// For an odd little-endian number with its top bit set.
pub(super) fn is_surely_composite(number: &[u8; PRIME_BYTES]) -> bool {
    let n = limbs(number);
    has_small_factor(&n) || !passes_fermat(&n, &Integer::from_digits(number, Order::Lsf))
}

fn limbs(bytes: &[u8]) -> Limbs {
    let mut limbs = [0; LIMBS];
    for (limb, bytes) in limbs.iter_mut().zip(bytes.chunks(LIMB_BITS / 8)) {
        *limb = bytes.iter().rev().fold(0, |limb, &byte| limb << 8 | u64::from(byte));
    }
    limbs
}

fn has_small_factor(n: &Limbs) -> bool {
    DIVISORS.iter().any(|(product, primes)| {
        let step =
            |rest: u128, &limb| (rest << LIMB_BITS | u128::from(limb)) % u128::from(*product);
        let rest = n.iter().rev().fold(0, step) as u64;
        primes.iter().any(|&prime| rest.is_multiple_of(prime))
    })
}

/// Whether 2^n = 2 mod n, in Montgomery's form with R = 2^280. R is over 8n, so every value stays
/// below 2n with no subtraction.
fn passes_fermat(n: &Limbs, modulus: &Integer) -> bool {
    // Each of Newton's steps doubles the correct bits of 1/n mod 2^64, from 3.
    let newton = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(n[0].wrapping_mul(x)));
    let minus_inverse = (0..5).fold(n[0], newton).wrapping_neg();
    let two = (Integer::from(2) << (LIMBS * LIMB_BITS)) % modulus;
    let mut power = limbs(&two.to_digits(Order::Lsf));
    for bit in (0..8 * PRIME_BYTES - 1).rev() {
        let doubling = n[bit / LIMB_BITS] >> (bit % LIMB_BITS) & 1;
        power = square(&power, doubling, n, minus_inverse);
    }
    let power = power.iter().rev().fold(Integer::new(), |sum, &limb| (sum << LIMB_BITS) + limb);
    power.is_congruent(&two, modulus)
}

/// x²·2^`doubling` / R mod n.
fn square(x: &Limbs, doubling: u64, n: &Limbs, minus_inverse: u64) -> Limbs {
    let product = |a: u64, b: u64| u128::from(a) * u128::from(b);
    let [a, b, c, d, e] = *x;
    let [sa, sb, sc, sd, se] = x.map(|limb| limb << doubling);
    let mut window = [
        product(sa, a),
        product(2 * sa, b),
        product(2 * sa, c) + product(sb, b),
        product(2 * sa, d) + product(2 * sb, c),
        product(2 * sa, e) + product(2 * sb, d) + product(sc, c),
    ];
    let upper = [
        product(2 * sb, e) + product(2 * sc, d),
        product(2 * sc, e) + product(sd, d),
        product(2 * sd, e),
        product(se, e),
        0,
    ];
    // Each step adds the multiple of n that clears the lowest limb, and drops that limb.
    for next in upper {
        let multiple = (window[0] as u64).wrapping_mul(minus_inverse) & LIMB_MASK;
        let sum = |i: usize| window[i] + product(multiple, n[i]);
        window = [sum(1) + (sum(0) >> LIMB_BITS), sum(2), sum(3), sum(4), next];
    }
    let mut carry = 0;
    window.map(|column| {
        let sum = column + carry;
        carry = sum >> LIMB_BITS;
        sum as u64 & LIMB_MASK
    })
}

#[cfg(test)]
mod tests {
    use rand::{RngCore, SeedableRng};

    use super::*;
    use crate::accumulator::prime::is_prime;

    /// Random numbers, and those at both ends of the range, where the limbs are all 0s or all 1s.
    #[test]
    fn it_rules_out_exactly_what_gmp_calls_composite() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut primes = 0;
        for index in 0..60_000u16 {
            let mut bytes = [if index < 5_000 { 0 } else { 0xff }; PRIME_BYTES];
            let random_bytes = if index < 10_000 { 3 } else { PRIME_BYTES };
            rng.fill_bytes(&mut bytes[..random_bytes]);
            bytes[0] |= 1;
            bytes[PRIME_BYTES - 1] |= 0x80;
            let expected = is_prime(&Integer::from_digits(&bytes, Order::Lsf));
            assert_eq!(is_surely_composite(&bytes), !expected, "{bytes:?}");
            primes += usize::from(expected);
        }
        assert!(primes > 500);
    }
}
