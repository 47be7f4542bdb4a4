//! Amounts in JSON, read from their digits and never through a float.

use qaat_actors::{Amount, AmountError, Asset};
use serde_json::value::RawValue;
use utoipa::openapi::{ObjectBuilder, OneOfBuilder, Ref, Type};

use crate::problem::{Code, Problem};

/// The name of an amount's schema in the OpenAPI document.
pub const AMOUNT_INPUT: &str = "AmountInput";
/// An amount has at most this many digits on either side of its point.
const MAX_DIGITS: i64 = 20;

/// A decimal string, or a JSON number in any of its forms.
pub fn parse(asset: &Asset, json: &RawValue) -> Result<Amount, AmountError> {
    let json = json.get();
    if !json.starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
        let text: String = serde_json::from_str(json).map_err(|_| AmountError::NotANumber)?;
        return asset.parse(&text);
    }
    match json.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => scientific(asset, mantissa, exponent),
        None => asset.parse(json),
    }
}

/// Moves the point of `mantissa` by `exponent` places. JSON's grammar has checked both.
fn scientific(asset: &Asset, mantissa: &str, exponent: &str) -> Result<Amount, AmountError> {
    if mantissa.starts_with('-') {
        return Err(AmountError::Negative);
    }
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let digits = digits.trim_start_matches('0');
    if digits.is_empty() {
        return Ok(Amount::ZERO);
    }
    let overflowed = if exponent.starts_with('-') { i64::MIN } else { i64::MAX };
    let whole_digits = (digits.len() as i64 - fraction.len() as i64)
        .saturating_add(exponent.parse().unwrap_or(overflowed));
    if whole_digits > MAX_DIGITS {
        return Err(AmountError::TooLarge);
    }
    if whole_digits < -MAX_DIGITS {
        return Err(AmountError::TooManyDecimals(asset.decimals()));
    }
    let zeros = "0".repeat(MAX_DIGITS as usize + 1);
    let padded = [&zeros, digits, &zeros].concat();
    let (whole, fraction) = padded.split_at((MAX_DIGITS + 1 + whole_digits) as usize);
    asset.parse(&format!("{whole}.{fraction}"))
}

/// The same for a field of this name, which a refusal names.
pub fn field(asset: &Asset, json: &RawValue, name: &str) -> Result<Amount, Problem> {
    parse(asset, json)
        .map_err(|cause| Problem::new(Code::InvalidAmount, format!("`{name}`: {cause}")))
}

pub fn schema() -> Ref {
    Ref::from_schema_name(AMOUNT_INPUT)
}

pub fn optional_schema() -> OneOfBuilder {
    OneOfBuilder::new().item(schema()).item(ObjectBuilder::new().schema_type(Type::Null))
}

#[cfg(test)]
mod tests {
    use AmountError::*;

    use super::*;

    fn units(decimals: u8, json: &str) -> Result<u64, AmountError> {
        let asset = Asset::new("X", decimals).unwrap();
        parse(&asset, serde_json::from_str(json).unwrap()).map(Amount::units)
    }

    #[test]
    fn reads_strings_and_numbers_exactly() {
        for (json, expected) in [
            (r#""12.50""#, Ok(1250)),
            (r#""\u0031""#, Ok(100)),
            ("0.29", Ok(29)),
            ("90071992547409.93", Ok((1 << 53) + 1)),
            ("1.25E+1", Ok(1250)),
            ("0.0001e2", Ok(1)),
            ("18446744073709551615e-2", Ok(u64::MAX)),
            ("0e99999999999999999999", Ok(0)),
            ("18446744073709551616e-2", Err(TooLarge)),
            ("1e99999999999999999999", Err(TooLarge)),
            ("0.1000000000000000000001", Err(TooManyDecimals(2))),
            ("1e-3", Err(TooManyDecimals(2))),
            ("0.01e-99999999999999999999", Err(TooManyDecimals(2))),
            ("-1e2", Err(Negative)),
            (r#""1e2""#, Err(NotANumber)),
            ("true", Err(NotANumber)),
            ("null", Err(NotANumber)),
            ("[1]", Err(NotANumber)),
        ] {
            assert_eq!(units(2, json), expected, "{json}");
        }
    }

    #[test]
    fn an_exponent_agrees_with_integer_arithmetic() {
        for decimals in [0, 2, 18] {
            for exponent in -45..=45i32 {
                let expected = u32::try_from(exponent + i32::from(decimals) - 1)
                    .map_err(|_| TooManyDecimals(decimals))
                    .and_then(|power| {
                        10u64.checked_pow(power).and_then(|n| n.checked_mul(17)).ok_or(TooLarge)
                    });
                assert_eq!(units(decimals, &format!("1.70e{exponent}")), expected, "{exponent}");
            }
        }
    }
}
