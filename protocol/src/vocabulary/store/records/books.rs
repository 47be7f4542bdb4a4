//! What the Prover stores so that the history can be read as a ledger.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::evidence::incarnation::COUNT_BITS;
use crate::values::amount::Amount;
use crate::values::ids::Position;
use crate::values::time::Timestamp;
use crate::vocabulary::store::Key;

/// A booking's place. Neither part falls along the ledger, so one table finds a cursor and a date
/// alike. Only the number is sure to last: a clock that was ahead has its bookings dated anew.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BookingKey {
    /// When it was booked.
    pub at: Timestamp,
    /// Each incarnation begins its own part of this count, as it does with positions.
    pub number: u64,
}

impl BookingKey {
    /// The place before every booking of this moment.
    pub(crate) fn first_at(at: Timestamp) -> Self {
        Self { at, number: 0 }
    }

    /// The lowest key above this one.
    pub(crate) fn after(self) -> Self {
        Self { number: self.number.saturating_add(1), ..self }
    }

    pub(crate) fn incarnation(self) -> u64 {
        self.number >> COUNT_BITS
    }
}

impl Key for BookingKey {
    fn write(&self, bytes: &mut Vec<u8>) {
        (self.at.unix_ms(), self.number).write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let (at, number) = Key::read(bytes)?;
        Some(Self { at: Timestamp::from_unix_ms(at), number })
    }
}

/// Neighbouring payments of one update or one note. With none, it corrects the balance after a
/// recovery that lost part of the history.
#[derive(Clone, Serialize, Deserialize)]
pub struct Booking {
    /// Whether the payments were received.
    pub is_incoming: bool,
    /// The positions of the payments.
    pub positions: Range<Position>,
    /// The balance after the last payment.
    pub balance: Amount,
    /// The account's next position at that time, unless it was booked after the fact.
    pub next_position: Option<Position>,
}

/// A place between two bookings.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Edge {
    /// The booking before it.
    pub key: BookingKey,
    /// The balance there.
    pub balance: Amount,
}

/// The ledger as a whole.
#[derive(Clone, Serialize, Deserialize)]
pub struct Books {
    /// The earliest time at which the account is known to have existed, once its node has run.
    pub opened_at: Option<Timestamp>,
    /// Where the ledger begins.
    pub start: Edge,
    /// Whether history before the start was dropped.
    pub is_cut: bool,
    /// Where the ledger ends.
    pub end: Edge,
    /// The last booking that it has of each incarnation before that of its end.
    pub earlier_ends: Vec<BookingKey>,
    /// Every update that paid a position before this is booked.
    pub paid_to: Position,
    /// While a history from 0.1.0 is being booked, its next note.
    pub backlog: Option<Position>,
    /// The time of the last booking that was not made by a recovery.
    pub settled_at: Timestamp,
    /// The times in which a recovery lost transfers.
    pub gaps: Vec<Range<Timestamp>>,
}

/// All that a listing says of one booking's outgoing payments besides their own rows, so that it
/// takes one seek.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PaidRun {
    /// The number of the update that paid them.
    pub sequence_number: u64,
    /// When it was committed.
    pub committed_at: Timestamp,
    /// When it was planned, if it is sealed.
    pub paid_at: Option<Timestamp>,
    /// The place of each payment, in order.
    pub placements: Vec<Placement>,
}

/// Where an outgoing payment is in its note, which is what its reference says.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Placement {
    /// How far its position is before that of the record.
    pub before: u64,
    /// The note's slot in its update.
    pub slot: u16,
    /// Which of the note's payments it is.
    pub index: u16,
    /// How many payments the note has, or 0 if 0.1.0 dropped some of them.
    pub count: u16,
    /// The number of the named token that made it, or 0.
    pub author: u32,
}
