//! The JSON that the API answers with. These types are the API's contract and the source of its
//! OpenAPI schemas; the node's own types are free to change behind them.

pub mod account;
pub mod ledger;
pub mod recovery;
pub mod roster;
pub mod status;

use std::fmt;
use std::sync::Arc;

use qaat_actors::{Amount, Asset, Timestamp};
use serde::{Serialize, Serializer};
use time::OffsetDateTime;
use utoipa::ToSchema;

/// A decimal number in the asset's unit, with all of the asset's decimals.
#[derive(Serialize, ToSchema)]
#[schema(as = Amount, pattern = r"^[0-9]+(\.[0-9]+)?$", examples("12.50"))]
pub struct Decimal(String);

impl Decimal {
    pub fn new(asset: &Asset, amount: Amount) -> Self {
        Self(asset.format(amount))
    }
}

/// RFC 3339, in UTC, with milliseconds.
#[derive(ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(OffsetDateTime);

impl Time {
    fn from_unix_ms(ms: u64) -> Self {
        let time = OffsetDateTime::from_unix_timestamp_nanos(i128::from(ms) * 1_000_000);
        Self(time.unwrap_or(OffsetDateTime::UNIX_EPOCH))
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        Self::from_unix_ms(time.unix_ms())
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (date, (hour, minute, second, ms)) = (self.0.date(), self.0.to_hms_milli());
        write!(f, "{date}T{hour:02}:{minute:02}:{second:02}.{ms:03}Z")
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

fn names(members: &[Arc<str>]) -> Vec<&str> {
    members.iter().map(Arc::as_ref).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_always_have_milliseconds() {
        let times = [0, 951_786_123_040].map(Time::from_unix_ms);
        assert_eq!(
            serde_json::json!(times),
            serde_json::json!(["1970-01-01T00:00:00.000Z", "2000-02-29T01:02:03.040Z"])
        );
    }
}
