//! The row at the foot of a list that adds it up.

use qaat_protocol::amount::{Amount, Asset};

use super::columns::is_among;
use super::row::Row;
use crate::list::Payout;

const LABELS: &str = "total|totals|grand total|total amount|total due|sum|summe|gesamt|gesamtsumme|\
    totale|totaal|suma|итого|всего";

/// Whether the row calls itself a total, in the receiver's cell or, if that is empty, in another.
pub fn is_labelled(row: &Row, to: usize) -> bool {
    match row.text(to) {
        "" => row.texts().any(|text| is_among(text, LABELS)),
        text => is_among(text, LABELS),
    }
}

pub fn sum(payouts: &[Payout]) -> Option<Amount> {
    Amount::checked_sum(payouts.iter().map(|payout| payout.amount))
}

pub fn check(stated: Amount, payouts: &[Payout], asset: &Asset) -> Result<(), String> {
    match sum(payouts) {
        Some(sum) if sum == stated => Ok(()),
        sum => Err(format!(
            "the total is {}, but the rows above add up to {}",
            asset.format(stated),
            sum.map_or("more than can exist".to_owned(), |sum| asset.format(sum))
        )),
    }
}
