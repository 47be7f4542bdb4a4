//! What the Prover stores when a recovery or a wrong clock has upset the ledger's dates.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::BookingKey;
use crate::values::time::Timestamp;

/// What has happened to the ledger's dates. A ledger with no such record has kept its first ones.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Dating {
    /// How often bookings have been moved to other keys. A reader that sees it change reads again.
    pub revision: u64,
    /// The times whose statements may differ from ones that were taken earlier.
    pub upsets: Vec<Upset>,
    /// The last change of dates, while it can still be undone.
    pub trial: Option<DatingTrial>,
    /// The last recovery.
    pub recovered: Option<Recovered>,
}

/// Times that entries may have been moved into or out of. Both ends are included.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Upset {
    /// What moved the entries.
    pub cause: UpsetCause,
    /// The first time and the last.
    pub times: Range<Timestamp>,
}

/// What can move an entry to another time.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum UpsetCause {
    /// A recovery booked it again.
    Recovery,
    /// The node's clock was set back past it.
    Clock,
}

/// What it takes to give bookings their dates back, should the clock that was set back be the wrong one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct DatingTrial {
    /// What the clock showed when it was found set back.
    pub began_at: Timestamp,
    /// The latest time that the ledger had before.
    pub latest: Timestamp,
    /// The last booking that kept its date.
    pub kept: BookingKey,
    /// The number of the last booking that was made before the clock was set back.
    pub last: u64,
    /// The account's opening time before the clock was set back.
    pub opened_at: Option<Timestamp>,
    /// Where the ledger began before the clock was set back.
    pub start: BookingKey,
}

/// A recovery that has ended.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Recovered {
    /// When it ended.
    pub at: Timestamp,
    /// The last booking of its backup.
    pub backup_end: BookingKey,
}

/// A follower that was missing when its host last started all of its followers.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct AbsentFollower {
    /// When it was first missing.
    pub since: Timestamp,
    /// Whether a new follower has taken over from its place.
    pub is_succeeded: bool,
}
