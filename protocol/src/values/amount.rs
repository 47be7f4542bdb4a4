//! Money: whole numbers of an asset's smallest unit, and their decimal text.

use serde::{Deserialize, Serialize};

/// A number of the asset's smallest unit: 1250 is "12.50" in an asset with two decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Amount(u64);

impl Amount {
    /// No money.
    pub const ZERO: Self = Self(0);

    /// The amount of `units` smallest units.
    pub const fn from_units(units: u64) -> Self {
        Self(units)
    }

    /// The number of smallest units.
    pub const fn units(self) -> u64 {
        self.0
    }

    /// The sum, unless it is 2^64 units or more.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The difference, unless it is negative.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    /// The sum of all, unless it is 2^64 units or more.
    pub fn checked_sum(amounts: impl IntoIterator<Item = Self>) -> Option<Self> {
        amounts.into_iter().try_fold(Self::ZERO, Self::checked_add)
    }
}

/// What a network's amounts count.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedAsset")]
pub struct Asset {
    code: String,
    decimals: u8,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UncheckedAsset {
    code: String,
    decimals: u8,
}

#[doc(hidden)]
impl TryFrom<UncheckedAsset> for Asset {
    type Error = AssetError;

    fn try_from(asset: UncheckedAsset) -> Result<Self, AssetError> {
        Self::new(&asset.code, asset.decimals)
    }
}

/// Why an asset cannot be defined.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AssetError {
    /// The code is empty, too long, or not letters and digits.
    #[error("an asset's code is 1 to 12 ASCII letters or digits")]
    Code,
    /// One whole unit would not fit in an amount.
    #[error("an asset has at most 18 decimals")]
    Decimals,
}

/// Why a text is not an amount. It never repeats the text, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AmountError {
    /// The text is not digits with at most one decimal point.
    #[error("the amount is not a number; write digits with a decimal point, such as 12.50")]
    NotANumber,
    /// The text is a number below zero.
    #[error("the amount is negative")]
    Negative,
    /// The number is not a whole number of smallest units.
    #[error("the amount has too many decimals; the asset has {0}")]
    TooManyDecimals(u8),
    /// The number is 2^64 smallest units or more.
    #[error("the amount is too large")]
    TooLarge,
}

impl Asset {
    /// An asset called `code`, whose smallest unit is 10^-`decimals`.
    pub fn new(code: &str, decimals: u8) -> Result<Self, AssetError> {
        if !(1..=12).contains(&code.len()) || !code.bytes().all(|b| b.is_ascii_alphanumeric()) {
            return Err(AssetError::Code);
        }
        if decimals > 18 {
            return Err(AssetError::Decimals);
        }
        Ok(Self { code: code.to_owned(), decimals })
    }

    /// The short name, such as `EUR`.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// How many digits follow the decimal point.
    pub fn decimals(&self) -> u8 {
        self.decimals
    }

    /// Reads `12`, `12.5` or `12.50` exactly. Zeros past the last decimal change nothing, and are
    /// allowed. Signs, spaces, exponents and separators are not.
    pub fn parse(&self, text: &str) -> Result<Amount, AmountError> {
        let magnitude = text.strip_prefix('-').unwrap_or(text);
        let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, "0"));
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !is_digits(whole) || !is_digits(fraction) {
            return Err(AmountError::NotANumber);
        }
        if magnitude.len() < text.len() {
            return Err(AmountError::Negative);
        }
        let fraction = fraction.trim_end_matches('0');
        let missing = usize::from(self.decimals)
            .checked_sub(fraction.len())
            .ok_or(AmountError::TooManyDecimals(self.decimals))?;
        (whole.bytes().chain(fraction.bytes()))
            .chain(std::iter::repeat_n(b'0', missing))
            .try_fold(0u64, |units, digit| {
                units.checked_mul(10)?.checked_add(u64::from(digit - b'0'))
            })
            .map(Amount)
            .ok_or(AmountError::TooLarge)
    }

    /// Writes an amount with every decimal of the asset: `12.50`.
    pub fn format(&self, amount: Amount) -> String {
        let one = 10u64.pow(self.decimals.into());
        match usize::from(self.decimals) {
            0 => amount.0.to_string(),
            width => format!("{}.{:0width$}", amount.0 / one, amount.0 % one),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn reads_amounts_exactly() {
        let asset = Asset::new("EUR", 2).unwrap();
        for (text, expected) in [
            ("0", Ok(0)),
            ("12.5", Ok(1250)),
            ("012.500", Ok(1250)),
            ("184467440737095516.15", Ok(u64::MAX)),
            ("184467440737095516.16", Err(AmountError::TooLarge)),
            ("0.001", Err(AmountError::TooManyDecimals(2))),
            ("-1", Err(AmountError::Negative)),
        ] {
            assert_eq!(asset.parse(text).map(Amount::units), expected, "{text}");
        }
        for text in ["", ".", "1.", ".5", "+1", " 1", "1e2", "1,5", "1.2.3", "--1", "NaN", "٣"] {
            assert_eq!(asset.parse(text), Err(AmountError::NotANumber), "{text}");
        }
    }

    #[test]
    fn reads_what_it_writes() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..2000 {
            let asset = Asset::new("X", rng.gen_range(0..=18)).unwrap();
            let amount = Amount(rng.r#gen::<u64>() >> rng.gen_range(0..64));
            assert_eq!(asset.parse(&asset.format(amount)), Ok(amount));
        }
    }
}
