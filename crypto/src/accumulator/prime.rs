//! Hashing to primes.

use rug::Integer;
use rug::integer::{IsPrime, Order};
use sha3::Sha3_512;

use super::sieve;
use crate::bytes::byte_string;
use crate::domain::{Domain, Hasher, NetworkId};

/// 264 bits hold about 2^256 primes, so collisions cost 2^128.
pub const PRIME_BYTES: usize = 33;

/// Up to this count GMP runs Baillie–PSW and no round with a random base, so every member agrees.
const BAILLIE_PSW_ONLY: u32 = 24;

pub(super) fn is_prime(number: &Integer) -> bool {
    number.is_probably_prime(BAILLIE_PSW_ONLY) != IsPrime::No
}

byte_string!(
    /// An accumulator's element, little-endian. Members derive it; none takes it from a peer.
    Prime,
    PRIME_BYTES
);

impl Prime {
    /// The first prime among SHA3-512(value, counter), cut to 264 bits with both end bits set.
    pub fn from_hash(network: &NetworkId, value: &[u8]) -> Self {
        Self::first(&Hasher::wide(Domain::PRIME, network).part(value))
    }

    pub(super) fn first(hasher: &Hasher<Sha3_512>) -> Self {
        (0u64..)
            .map(|counter| {
                let hash = hasher.clone().number(counter).finish();
                let mut bytes: [u8; PRIME_BYTES] = std::array::from_fn(|i| hash[i]);
                bytes[0] |= 1;
                bytes[PRIME_BYTES - 1] |= 0x80;
                Self::from_bytes(bytes)
            })
            .filter(|candidate| !sieve::is_surely_composite(candidate.as_bytes()))
            .find(|candidate| is_prime(&candidate.integer()))
            .expect("about one candidate in 92 is prime")
    }

    pub(super) fn integer(&self) -> Integer {
        Integer::from_digits(self.as_bytes(), Order::Lsf)
    }
}
