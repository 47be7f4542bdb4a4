//! Sizes and lengths of time, as people write them.

use std::time::Duration;

/// Whole numbers, each with a unit that `scale` knows, added up. A point or a comma is refused,
/// since either may stand for thousands.
fn quantity(text: &str, scale: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let (text, mut sum) = (text.to_lowercase(), None::<u64>);
    let mut rest = text.trim();
    while !rest.is_empty() {
        let (number, after) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let (unit, after) =
            after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let is_alone = sum.is_none() && after.is_empty();
        let scale = scale(unit.trim()).filter(|_| is_alone || !unit.trim().is_empty())?;
        sum = Some(number.parse::<u64>().ok()?.checked_mul(scale)?.checked_add(sum.unwrap_or(0))?);
        rest = after;
    }
    sum
}

pub fn size(text: &str) -> Result<u64, String> {
    let scale = |unit: &str| match unit {
        "" | "b" | "byte" | "bytes" => Some(1),
        _ => (1..).zip(["k", "m", "g", "t"]).find_map(|(power, letter)| {
            match unit.strip_prefix(letter)? {
                "b" => Some(1000u64.pow(power)),
                "" | "i" | "ib" => Some(1024u64.pow(power)),
                _ => None,
            }
        }),
    };
    quantity(text, scale).ok_or_else(|| {
        format!(
            "{text:?} is not a size; write a whole number and a unit, as in \"4 GiB\" or \"500 MB\""
        )
    })
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let scale = |unit: &str| match unit {
        "" | "s" | "sec" | "secs" | "second" | "seconds" => Some(1),
        "m" | "min" | "mins" | "minute" | "minutes" => Some(60),
        "h" | "hr" | "hrs" | "hour" | "hours" => Some(3600),
        "d" | "day" | "days" => Some(86_400),
        "w" | "week" | "weeks" => Some(604_800),
        _ => None,
    };
    quantity(text, scale).filter(|&seconds| seconds > 0).map(Duration::from_secs).ok_or_else(|| {
        format!("{text:?} is not a length of time; write a whole number above 0 and a unit, as in \"6 h\" or \"1 day\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantity_is_read_exactly_or_refused() {
        for (text, bytes) in [
            ("0", 0),
            ("4 GiB", 4 << 30),
            ("4\u{a0}gib", 4 << 30),
            ("500MB", 500_000_000),
            ("2k", 2048),
        ] {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
        for (text, seconds) in [("90", 90), ("1h30m", 5400), (" 1 Day ", 86_400), ("2 min", 120)] {
            assert_eq!(duration(text), Ok(Duration::from_secs(seconds)), "{text}");
        }
        for text in
            ["", "GiB", "-1", "1.000 MB", "1,5 GB", "4 096 MiB", "4 Gbit", "99999999999 TiB"]
        {
            assert!(size(text).is_err(), "{text}");
        }
        for text in ["0", "1h30", "1.5h", "1 month", "500ms", "daily"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
