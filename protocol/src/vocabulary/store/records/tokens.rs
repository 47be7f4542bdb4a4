//! Named tokens, and what each has spent.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use serde::{Deserialize, Serialize};

use crate::values::amount::Amount;
use crate::values::ids::Position;
use crate::values::time::Timestamp;

const DAY_MS: u64 = 86_400_000;

/// The author of a payment that no named token made.
pub(crate) const NO_TOKEN: u32 = 0;

/// What a named token may pay. The default is any amount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Limits {
    /// Whether the token may only read.
    pub read_only: bool,
    /// The most in one payment.
    pub max_payment: Option<Amount>,
    /// The most in one day, from midnight UTC.
    pub max_daily: Option<Amount>,
}

/// A token that the operator has made. The node keeps only a hash of its text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NamedToken {
    /// The number that its payments carry as their author. It is random, so that a recovery which
    /// loses the token never gives them to another.
    #[doc(hidden)]
    pub number: u32,
    /// Its name.
    pub name: String,
    #[doc(hidden)]
    pub hash: Hash,
    /// What it may pay.
    pub limits: Limits,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it stopped working.
    pub revoked_at: Option<Timestamp>,
}

impl NamedToken {
    /// The stored form of a token's text.
    #[doc(hidden)]
    pub fn hash(network: &NetworkId, text: &[u8]) -> Hash {
        Hasher::new(Domain::TOKEN, network).part(text).finish()
    }
}

/// The payments that were accepted from one token on its latest day.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spending {
    day: u64,
    units: u64,
    /// Its payments before this position are counted.
    pub(crate) counted_to: Position,
}

impl Spending {
    /// What was spent on the day of `time`. A clock that goes back does not begin a new day.
    pub fn on(&self, time: Timestamp) -> Amount {
        Amount::from_units(if time.unix_ms() / DAY_MS > self.day { 0 } else { self.units })
    }

    /// When the day that it counts began.
    pub(crate) fn day_start(&self) -> Timestamp {
        Timestamp::from_unix_ms(self.day.saturating_mul(DAY_MS))
    }

    /// Counts what was spent against the day of `time` instead.
    pub(crate) fn moved_to(self, time: Timestamp) -> Self {
        Self { day: time.unix_ms() / DAY_MS, ..self }
    }

    /// The spending of the day of `time`, raised to `amount` if it is less.
    pub(crate) fn at_least(self, amount: Amount, time: Timestamp) -> Self {
        Self { units: self.on(time).max(amount).units(), ..self.moved_to(time) }
    }

    pub(crate) fn add(&mut self, amount: Amount, time: Timestamp, end: Position) {
        *self = Self {
            day: self.day.max(time.unix_ms() / DAY_MS),
            units: self.on(time).units().saturating_add(amount.units()),
            counted_to: end,
        };
    }
}
