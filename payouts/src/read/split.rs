//! Amounts that a bare comma may have split: `acme,12,50` is 12 with the memo "50", or 12,50.

use qaat_protocol::amount::Asset;

use super::amount::{DecimalMark, Readings};
use super::row::{Kind, Row};
use super::sheet::Sheet;

/// The length of a group of thousands.
const SHORT: usize = 3;

/// An amount and the next cell, where only a bare comma parts two numbers.
struct Pair<'a> {
    joined: String,
    next: &'a str,
    /// Whether a decimal mark that the file may use makes one amount of the two.
    is_one_amount: bool,
}

impl<'a> Pair<'a> {
    fn of(sheet: &Sheet, row: &'a Row, asset: &Asset, marks: &[DecimalMark]) -> Option<Self> {
        let [amount, next] = row.cells.get(sheet.columns.amount..)?.first_chunk()?;
        let is_bare = amount.kind == Kind::Bare && next.kind == Kind::Bare;
        let (amount, next) = (&amount.text, next.text.as_str());
        if sheet.delimiter != Some(',')
            || !is_bare
            || !next.starts_with(|c: char| c.is_ascii_digit())
        {
            return None;
        }
        let joined = format!("{amount},{next}");
        let readings = Readings::new(&joined, asset);
        let is_one_amount = marks.iter().any(|&mark| readings.amount(Some(mark), asset).is_ok());
        Some(Self { joined, next, is_one_amount })
    }

    /// Whether it shows that the next column holds numbers of its own, of up to `length` digits.
    fn is_evidence(&self, length: usize) -> bool {
        !self.is_one_amount
            && self.next.len() <= length
            && self.next.bytes().all(|byte| byte.is_ascii_digit())
    }
}

/// For each row, its amount joined to the next cell, if the two may be one and no other row tells.
/// `named` is the mark from the command line.
pub fn suspects(sheet: &Sheet, asset: &Asset, named: Option<DecimalMark>) -> Vec<Option<String>> {
    // Once no comma is a decimal mark, a number of any length shows a column of numbers.
    let (marks, length) = match named {
        Some(DecimalMark::Point) => (&[DecimalMark::Point][..], usize::MAX),
        _ => (&[DecimalMark::Point, DecimalMark::Comma][..], SHORT),
    };
    let pairs: Vec<_> = sheet.rows.iter().map(|row| Pair::of(sheet, row, asset, marks)).collect();
    let has_number_column = pairs.iter().flatten().any(|pair| pair.is_evidence(length));
    let is_suspect =
        |pair: &Pair<'_>| pair.is_one_amount && !(has_number_column && pair.next.len() <= SHORT);
    pairs.into_iter().map(|pair| Some(pair.filter(is_suspect)?.joined)).collect()
}
