//! Messages that are too long for one frame. What they hold is checked by its own hashes and
//! signatures, so the parts need none.

use serde::{Deserialize, Serialize};

use super::{MAX_PARTS, PART_BYTES};

/// One of the frames that a long message's encoding is cut into.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    /// A number that all the parts of one message share.
    pub serial: u64,
    /// This part's position, from 0.
    pub index: u8,
    /// How many parts the message has.
    pub count: u8,
    /// This part's share of the encoded message.
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
}

impl Part {
    /// The parts of an encoded message.
    pub fn cut(serial: u64, whole: &[u8]) -> impl Iterator<Item = Self> {
        let count = whole.len().div_ceil(PART_BYTES) as u8;
        (0..).zip(whole.chunks(PART_BYTES)).map(move |(index, bytes)| Self {
            serial,
            index,
            count,
            bytes: bytes.to_vec(),
        })
    }
}

/// The one long message that is arriving from a peer.
#[derive(Default)]
pub struct Assembly {
    serial: u64,
    parts: Vec<Option<Vec<u8>>>,
}

impl Assembly {
    /// The whole message, if this part was its last. A part of another message starts anew.
    pub fn add(&mut self, Part { serial, index, count, bytes }: Part) -> Option<Vec<u8>> {
        let count = Some(usize::from(count))
            .filter(|count| (2..=MAX_PARTS).contains(count) && bytes.len() <= PART_BYTES)?;
        if (serial, count) != (self.serial, self.parts.len()) {
            *self = Self { serial, parts: vec![None; count] };
        }
        *self.parts.get_mut(usize::from(index))? = Some(bytes);
        let is_whole = self.parts.iter().all(Option::is_some);
        let whole = is_whole.then(|| {
            std::mem::take(&mut self.parts).into_iter().flatten().collect::<Vec<_>>().concat()
        });
        whole.filter(|whole| whole.len() > PART_BYTES)
    }

    /// Whether it holds part of a message.
    pub fn is_begun(&self) -> bool {
        !self.parts.is_empty()
    }
}
