//! Sets of row numbers, as people write them: `2,5-9`.

use std::ops::RangeInclusive;
use std::str::FromStr;

#[derive(Clone, Debug)]
pub enum Rows {
    All,
    Listed(Vec<RangeInclusive<usize>>),
}

impl Rows {
    /// Whether the row is named by its number.
    pub fn lists(&self, row: usize) -> bool {
        matches!(self, Self::Listed(ranges) if ranges.iter().any(|range| range.contains(&row)))
    }
}

impl FromStr for Rows {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        let range = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|r| !r.is_empty())
        };
        let ranges = text.split(',').map(range).collect::<Option<_>>();
        ranges.map(Self::Listed).ok_or("write `all`, or row numbers such as 2,5-9")
    }
}

/// Ascending numbers in the form that `Rows` reads.
pub fn describe(rows: impl IntoIterator<Item = usize>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    rows.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}
