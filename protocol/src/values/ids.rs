//! The names that clients hold for a transfer and for a place in a listing.

use std::fmt;
use std::str::FromStr;

use qaat_crypto::commitment::NoteCommitment;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};

use crate::values::payment::Payment;

/// A payment's place in this node's history. Both directions draw on one count, and each
/// incarnation begins its own part of it.
pub type Position = u64;

/// Marks an id that names a note, and not a position.
const BY_NOTE: u64 = 1 << 63;
/// An id that names a note ends in the payment's index in its note.
const INDEX_BITS: u32 = 12;

/// Names one transfer on one node, as 32 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransferId {
    place: u64,
    /// Part of the payment's salted hash, so that an id from another node finds nothing here.
    tag: u64,
}

/// Where to look for the transfer with an id.
pub(crate) enum Whereabouts {
    At(Position),
    InNote { note: u64, index: u64 },
}

/// A place in a listing. Its text is opaque.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) before: Position,
    /// A recovery gives incoming payments other positions.
    pub(crate) incarnation: u32,
}

/// The text is not one that a node gave out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is not in the form that the node gives out")]
pub struct InvalidId;

fn first_word(hash: Hash) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
}

/// What the ids of a sealed note's payments share.
pub(crate) fn note_id(network: &NetworkId, note: NoteCommitment) -> u64 {
    let hash = Hasher::new(Domain::NOTE_ID, network).part(note.0.as_bytes()).finish();
    first_word(hash) >> (INDEX_BITS + 1)
}

impl TransferId {
    /// The id of a payment made, or of one received in an update with no seal.
    pub(crate) fn new(network: &NetworkId, position: Position, payment: &Payment) -> Self {
        Self { place: position, tag: first_word(payment.leaf(network).hash) }
    }

    /// The id of a payment in a sealed note. It does not depend on the order of reading.
    pub(crate) fn in_note(network: &NetworkId, note: u64, index: u64, payment: &Payment) -> Self {
        Self::new(network, BY_NOTE | note << INDEX_BITS | index, payment)
    }

    pub(crate) fn whereabouts(self) -> Whereabouts {
        match self.place.checked_sub(BY_NOTE) {
            None => Whereabouts::At(self.place),
            Some(rest) => {
                Whereabouts::InNote { note: rest >> INDEX_BITS, index: rest % (1 << INDEX_BITS) }
            }
        }
    }

    /// The position of an outgoing transfer.
    #[doc(hidden)]
    pub fn position(self) -> Position {
        self.place
    }
}

fn parse_hex(text: &str, digits: usize) -> Result<u128, InvalidId> {
    let is_hex = text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    u128::from_str_radix(text, 16).ok().filter(|_| is_hex).ok_or(InvalidId)
}

impl fmt::Display for TransferId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}{:016x}", self.tag, self.place)
    }
}

impl FromStr for TransferId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        parse_hex(text, 32).map(|number| Self { tag: (number >> 64) as u64, place: number as u64 })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.incarnation > 0 {
            write!(f, "{:08x}", self.incarnation)?;
        }
        write!(f, "{:016x}", self.before)
    }
}

impl FromStr for Cursor {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let later = || parse_hex(text, 24).ok().filter(|number| number >> 64 > 0).ok_or(InvalidId);
        let number = parse_hex(text, 16).or_else(|_| later())?;
        Ok(Self { before: number as u64, incarnation: (number >> 64) as u32 })
    }
}
