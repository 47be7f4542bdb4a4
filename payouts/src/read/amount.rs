//! Amounts as people write them, without guessing.

use qaat_protocol::amount::{Amount, Asset};

use super::currency;
use super::row::{Cell, Kind};

/// How many significant digits a spreadsheet keeps of a number.
pub const SPREADSHEET_DIGITS: usize = 15;

/// Which character separates the decimals. The other may separate thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum DecimalMark {
    Point,
    Comma,
}

/// A cell as a plain decimal, under each mark that can make sense of it.
pub struct Readings {
    point: Option<String>,
    comma: Option<String>,
}

impl Readings {
    pub fn new(cell: &str, asset: &Asset) -> Self {
        let number = currency::strip_own(cell, asset).trim();
        let number = number.strip_prefix(['\'', '+']).unwrap_or(number);
        Self { point: plain(number, '.', ','), comma: plain(number, ',', '.') }
    }

    pub fn of(cell: &Cell, asset: &Asset) -> Self {
        match cell.kind {
            Kind::Number { .. } => {
                Self { point: Some(cell.text.clone()), comma: Some(cell.text.clone()) }
            }
            _ => Self::new(&cell.text, asset),
        }
    }

    pub fn is_number(&self) -> bool {
        self.point.is_some() || self.comma.is_some()
    }

    /// The mark that this cell shows its writer to use, if only one fits it.
    pub fn evidence(&self) -> Option<DecimalMark> {
        match (&self.point, &self.comma) {
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// `mark` is the file's, if that is known.
    pub fn amount(&self, mark: Option<DecimalMark>, asset: &Asset) -> Result<Amount, String> {
        let plain = match (&self.point, &self.comma, mark) {
            (None, None, _) => {
                return Err(
                    "it is not a number; write all its digits, such as 1250.50, with no exponent"
                        .to_owned(),
                );
            }
            (Some(_), None, Some(DecimalMark::Comma))
            | (None, Some(_), Some(DecimalMark::Point)) => {
                return Err("it has another decimal mark than --decimal names".to_owned());
            }
            (Some(only), None, _) | (None, Some(only), _) => only,
            (Some(point), Some(comma), None) if point != comma => {
                return Err(format!(
                    "it is ambiguous: it could be {point} or {comma}. Write it with its decimals, or pass --decimal point or --decimal comma"
                ));
            }
            (_, Some(comma), Some(DecimalMark::Comma)) => comma,
            (Some(point), ..) => point,
        };
        asset.parse(plain).map_err(|error| error.to_string())
    }
}

/// Checks that a cell means an amount of the asset, and has lost none of its digits.
pub fn check_cell(cell: &Cell, asset: &Asset) -> Result<(), String> {
    let Kind::Number { value, unit } = &cell.kind else {
        return currency::check_words(&cell.text, asset);
    };
    currency::words(unit).try_for_each(|word| currency::check(word, asset))?;
    if unit.contains('%') {
        return Err("it is shown as a percentage".to_owned());
    }
    // Rounding is safe where it only drops the noise of binary fractions, below the smallest unit.
    let whole_digits = cell.text.split('.').next().map_or(0, str::len);
    let is_exact = cell.text.parse() == Ok(*value) && whole_digits <= SPREADSHEET_DIGITS;
    if is_exact || whole_digits + usize::from(asset.decimals()) <= SPREADSHEET_DIGITS {
        Ok(())
    } else {
        Err("it has more digits than a spreadsheet keeps of a number; enter it as text".to_owned())
    }
}

/// Thousands must come in threes, after a first group that does not start with 0.
fn plain(number: &str, mark: char, thousands: char) -> Option<String> {
    let (sign, number) = number.strip_prefix('-').map_or(("", number), |rest| ("-", rest));
    let (whole, fraction) =
        number.split_once(mark).map_or((number, None), |(whole, fraction)| (whole, Some(fraction)));
    let whole = if whole.is_empty() && fraction.is_some() { "0" } else { whole };
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let separator =
        whole.chars().find(|&c| c == thousands || c.is_whitespace() || matches!(c, '\'' | '’'));
    let groups: Vec<_> = whole.split(separator.unwrap_or(thousands)).collect();
    let is_grouped = groups.len() == 1
        || (groups[0].len() <= 3
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3));
    (is_grouped && groups.iter().copied().chain(fraction).all(is_digits)).then(|| {
        format!(
            "{sign}{}{}",
            groups.concat(),
            fraction.map(|digits| format!(".{digits}")).unwrap_or_default()
        )
    })
}
