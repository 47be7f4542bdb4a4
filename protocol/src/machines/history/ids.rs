//! The names that clients hold for a transfer and for a place in a listing.

use std::fmt;
use std::str::FromStr;

use qaat_crypto::domain::NetworkId;

use crate::values::payment::Payment;
use crate::vocabulary::store::records::Position;

/// Names one transfer on one node, as 32 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransferId {
    position: Position,
    /// Part of the payment's salted hash, so that an id from another node finds nothing here.
    tag: u64,
}

/// A place in a listing. Its text is opaque.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor(pub(super) Position);

/// The text is not one that a node gave out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is not in the form that the node gives out")]
pub struct InvalidId;

impl TransferId {
    pub(super) fn new(network: &NetworkId, position: Position, payment: &Payment) -> Self {
        let hash = payment.leaf(network).hash;
        Self { position, tag: u64::from_be_bytes(std::array::from_fn(|i| hash.as_bytes()[i])) }
    }

    #[doc(hidden)]
    pub fn position(self) -> Position {
        self.position
    }
}

fn parse_hex(text: &str, digits: usize) -> Result<u128, InvalidId> {
    let is_hex = text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    u128::from_str_radix(text, 16).ok().filter(|_| is_hex).ok_or(InvalidId)
}

impl fmt::Display for TransferId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}{:016x}", self.tag, self.position)
    }
}

impl FromStr for TransferId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        parse_hex(text, 32)
            .map(|number| Self { tag: (number >> 64) as u64, position: number as u64 })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for Cursor {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        parse_hex(text, 16).map(|number| Self(number as u64))
    }
}
