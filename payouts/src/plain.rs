//! Amounts that people misread. In much of the world, `5.000` is five thousand.

use qaat_protocol::amount::{Amount, Asset};

/// Whether the point could be taken for a separator of thousands.
pub fn is_ambiguous(text: &str) -> bool {
    text.split_once('.').is_some_and(|(whole, fraction)| {
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3
    })
}

/// With all the asset's decimals, unless those are three and could be misread: `5`, `5.25`, `5.1250`.
pub fn amount(asset: &Asset, amount: Amount) -> String {
    match asset.format(amount) {
        text if !is_ambiguous(&text) => text,
        text if text.ends_with('0') => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        text => text + "0",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_plain_amount_can_be_read_two_ways() {
        for (decimals, typed, expected) in [
            (2, "5.000", "5.00"),
            (0, "5.000", "5"),
            (3, "5.000", "5"),
            (3, "50.000", "50"),
            (3, "5.250", "5.25"),
            (3, "5.125", "5.1250"),
            (3, "0.125", "0.125"),
            (3, "5000", "5000.000"),
        ] {
            let asset = Asset::new("X", decimals).unwrap();
            let read = asset.parse(typed).unwrap();
            assert_eq!(amount(&asset, read), expected);
            assert_eq!(asset.parse(expected), Ok(read));
        }
    }
}
