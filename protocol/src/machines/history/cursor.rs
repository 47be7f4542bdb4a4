//! A place in a ledger, as a client holds it.

use std::fmt;
use std::str::FromStr;

use qaat_crypto::domain::{Domain, Hasher};

use super::{History, InvalidId, LedgerError};
use crate::values::time::Timestamp;
use crate::vocabulary::store::records::{BookingKey, Books, Position};
use crate::vocabulary::store::{Disk, StoreError};

/// A place between two entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) key: BookingKey,
    /// The first position of that booking which comes after it.
    pub(super) from: Position,
}

impl Place {
    pub(super) fn after(key: BookingKey) -> Self {
        Self { key, from: Position::MAX }
    }

    /// The latest place in these books that no unread entry comes before. A recovery keeps the
    /// bookings of its backup and makes the rest anew, so a place among those goes back to the backup.
    pub(super) fn within(self, books: &Books, disk: &dyn Disk) -> Result<Self, StoreError> {
        let mut ends = books.earlier_ends.iter().chain([&books.end.key]);
        let place = match ends.find(|end| end.incarnation() == self.key.incarnation()) {
            Some(end) if self.key.number <= end.number => self,
            end => Self::after(end.copied().unwrap_or_default()),
        };
        Ok(Self { key: books.locate(place.key, disk)?, ..place })
    }
}

/// A place in one account's ledger. Its text is opaque, and holds across restarts, rotations and
/// recoveries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LedgerCursor {
    place: Place,
    /// A hash of the account. Another account's cursor would otherwise skip entries silently.
    owner: u32,
}

impl LedgerCursor {
    /// The first digit of its text.
    const VERSION: &str = "1";
    /// The length of its text: the version, three fields of 16 hex digits, the owner and the checksum.
    const DIGITS: usize = 65;
    const FNV_OFFSET: u32 = 0x811c_9dc5;
    const FNV_PRIME: u32 = 0x0100_0193;

    fn fields(self) -> [u64; 3] {
        [self.place.key.at.unix_ms(), self.place.key.number, self.place.from]
    }

    /// FNV-1a of the fields, which catches a mistyped cursor.
    fn checksum(self) -> u32 {
        let bytes = self.fields().into_iter().flat_map(u64::to_be_bytes);
        bytes.fold(Self::FNV_OFFSET, |hash, byte| {
            (hash ^ u32::from(byte)).wrapping_mul(Self::FNV_PRIME)
        })
    }

    /// Parses two cursors that are written end to end.
    pub(super) fn parse_pair(text: &str) -> Result<(Self, Self), InvalidId> {
        let (first, second) = text.split_at_checked(Self::DIGITS).ok_or(InvalidId)?;
        Ok((first.parse()?, second.parse()?))
    }
}

impl fmt::Display for LedgerCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::VERSION)?;
        self.fields().iter().try_for_each(|field| write!(f, "{field:016x}"))?;
        write!(f, "{:08x}{:08x}", self.owner, self.checksum())
    }
}

impl FromStr for LedgerCursor {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        if text.len() != Self::DIGITS || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(InvalidId);
        }
        let text = text.strip_prefix(Self::VERSION).ok_or(InvalidId)?;
        let field = |at: usize| u64::from_str_radix(&text[16 * at..][..16], 16).or(Err(InvalidId));
        let key = BookingKey { at: Timestamp::from_unix_ms(field(0)?), number: field(1)? };
        let cursor =
            Self { place: Place { key, from: field(2)? }, owner: (field(3)? >> 32) as u32 };
        (cursor.checksum() == field(3)? as u32).then_some(cursor).ok_or(InvalidId)
    }
}

/// Makes and reads the cursors of one account.
#[derive(Clone, Copy)]
pub(super) struct Cursors(u32);

impl Cursors {
    pub(super) fn of(history: &History) -> Self {
        let hasher = Hasher::new(Domain::LEDGER_CURSOR, &history.genesis.network_id());
        let hash = hasher.number(history.me.0).finish();
        Self(u32::from_be_bytes(std::array::from_fn(|i| hash.as_bytes()[i])))
    }

    pub(super) fn at(self, place: Place) -> LedgerCursor {
        LedgerCursor { place, owner: self.0 }
    }

    pub(super) fn place(self, cursor: LedgerCursor) -> Result<Place, LedgerError> {
        (cursor.owner == self.0).then_some(cursor.place).ok_or(LedgerError::ForeignCursor)
    }
}
