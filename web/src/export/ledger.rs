//! A ledger that no running node serves, such as a backup's, in the words of the API.

use actix_web::web::Bytes;
use qaat_actors::{Asset, LedgerEntry, Timestamp};

use super::csv;
use crate::Period;
use crate::views::Time;

/// The first line of a statement as CSV.
pub const LEDGER_HEADER: &str = csv::ENTRY_HEADER;

/// The lines of these entries in such a statement, with their days in UTC.
pub fn ledger_rows(asset: &Asset, entries: &[LedgerEntry]) -> Bytes {
    let always = Period::new("1970-01-01", "9999-01-01", None).expect("these are days, in order");
    csv::entries(asset, &always, entries)
}

/// A time as the API writes it.
pub fn rfc3339(time: Timestamp) -> String {
    Time::from(time).to_string()
}
