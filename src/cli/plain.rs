//! Showing and confirming amounts that people misread.

use qaat::{Amount, Asset};
pub use qaat_payouts::plain::amount;
use qaat_payouts::plain::is_ambiguous;

use super::exit::{Exit, Result};
use super::{ask, note};

/// An opening balance, or its bounds.
pub fn range(asset: &Asset, low: Amount, high: Amount) -> String {
    if low == high {
        amount(asset, low)
    } else {
        format!("{} to {}", amount(asset, low), amount(asset, high))
    }
}

/// Warns if what was typed can be read two ways, and at a terminal asks which is meant.
pub fn confirm(asset: &Asset, typed: &str) -> Result {
    let Some(read) = asset.parse(typed).ok().filter(|_| is_ambiguous(typed)) else { return Ok(()) };
    let (read, grouped) = (amount(asset, read), typed.replace('.', ""));
    note!("warning: {typed} is read as {read}, and not as {grouped}");
    if ask::confirm(&format!("Is {read} meant?"))? {
        Ok(())
    } else {
        Err(Exit::Input.because(format_args!("nothing was done; write {grouped} or {read}")))
    }
}
