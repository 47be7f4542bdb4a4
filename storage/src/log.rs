//! Reading RocksDB's write-ahead log, to tell a torn last write from damage to a synced one.
//!
//! RocksDB either refuses both, or drops everything after the first fault. But each write is synced
//! before the next begins, so the start of a record proves that all before it were synced.
//!
//! A log is blocks of 32 KiB. A record is one or more fragments, and none crosses a block:
//!
//! ```text
//! fragment = masked CRC-32C of the rest (4)  length (2)  kind (1)  payload
//! record   = sequence number of its first write (8)  count (4)  writes
//! ```

use std::io::{self, Read};

const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
/// RocksDB masks a checksum by rotating it by this many bits, and adding [`MASK_DELTA`].
const MASK_ROTATION: u32 = 15;
const MASK_DELTA: u32 = 0xa282_ead8;
/// The kinds of fragment: a whole record, its first part, and (after a middle one) its last.
const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const LAST: u8 = 4;

/// What one log proves.
#[derive(Default)]
pub(crate) struct Survey {
    /// The writes up to this sequence number were synced.
    pub(crate) synced: u64,
    /// Whether a record follows a fault, which is then no torn tail.
    pub(crate) has_gap: bool,
    has_fault: bool,
}

pub(crate) fn survey(mut log: impl Read) -> io::Result<Survey> {
    let (mut survey, mut block) = (Survey::default(), Vec::with_capacity(BLOCK_BYTES));
    while log.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut block)? > 0 {
        survey.read_block(&block);
        block.clear();
    }
    Ok(survey)
}

impl Survey {
    fn read_block(&mut self, block: &[u8]) {
        let (mut at, mut is_at_boundary) = (0, true);
        while let Some(fragment) = block.get(at..).and_then(Fragment::read) {
            let (end, is_intact) = (at + HEADER_BYTES + fragment.length, fragment.is_intact());
            if is_intact && fragment.kind <= FIRST {
                self.has_gap |= self.has_fault;
                self.synced = self.synced.max(fragment.writes_before());
            }
            self.has_fault |= !is_intact;
            // A payload can hold a peer's bytes, which may imitate a record. So it is searched only
            // if its header is lost too.
            let has_header = is_at_boundary && fragment.has_known_kind() && end <= BLOCK_BYTES;
            at = if is_intact || has_header { end } else { at + 1 };
            is_at_boundary = is_intact;
        }
    }
}

struct Fragment<'a> {
    checksum: u32,
    length: usize,
    kind: u8,
    /// The kind and the payload, unless the block ends first.
    body: Option<&'a [u8]>,
}

impl<'a> Fragment<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let &[c0, c1, c2, c3, l0, l1, kind] = bytes.first_chunk::<HEADER_BYTES>()?;
        let length = u16::from_le_bytes([l0, l1]).into();
        let body = bytes.get(HEADER_BYTES - 1..HEADER_BYTES + length);
        Some(Self { checksum: u32::from_le_bytes([c0, c1, c2, c3]), length, kind, body })
    }

    fn has_known_kind(&self) -> bool {
        (WHOLE..=LAST).contains(&self.kind)
    }

    fn is_intact(&self) -> bool {
        let masked =
            |body| crc32c::crc32c(body).rotate_right(MASK_ROTATION).wrapping_add(MASK_DELTA);
        self.has_known_kind() && self.body.map(masked) == Some(self.checksum)
    }

    /// For the start of a record. It is 0 if a block ends inside the sequence number.
    fn writes_before(&self) -> u64 {
        let number = self.body.and_then(|body| body[1..].first_chunk());
        number.map_or(0, |&bytes| u64::from_le_bytes(bytes).saturating_sub(1))
    }
}
