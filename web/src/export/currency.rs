//! The currency that a camt.053 statement names. Importers go by ISO 4217: they refuse a code that
//! it lacks, and round amounts to the decimals that it gives.

use qaat_actors::Asset;

use super::ExportError;
use crate::views::ledger::Notice;

/// ISO 4217's code for no currency.
const NONE: &str = "XXX";

pub struct Currency {
    /// Three capitals.
    pub code: String,
    /// Why an importer may refuse the file, or change its amounts.
    pub misfit: Option<String>,
}

fn capitals(code: &str) -> Option<String> {
    let is_code = code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
    is_code.then(|| code.to_ascii_uppercase())
}

impl Currency {
    /// The one that was `chosen`, or else the asset's own code if the schema can hold that.
    pub fn new(asset: &Asset, chosen: Option<&str>) -> Result<Self, ExportError> {
        let chosen = chosen.map(|code| capitals(code).ok_or(ExportError::Currency)).transpose()?;
        let named = chosen.or_else(|| capitals(asset.code()));
        let (code, decimals) = (named.as_deref().unwrap_or(NONE), asset.decimals());
        let listed =
            iso_currency::Currency::from_code(code).filter(|it| it.is_superseded().is_none());
        let cause = match listed.map(|listed| listed.exponent().unwrap_or(0)) {
            None => {
                Some("ISO 4217 does not list that, so an importer may refuse the file".to_owned())
            }
            Some(most) if most < u16::from(decimals) => Some(format!(
                "ISO 4217 gives that {most} decimals and {} has {decimals}, so an importer may round the amounts",
                asset.code()
            )),
            Some(_) => {
                named.is_none().then(|| "in ISO 4217 that stands for no currency".to_owned())
            }
        };
        let misfit = cause.map(|cause| {
            format!(
                "as camt.053, its currency is {code}: {cause}. The option `currency` names another"
            )
        });
        Ok(Self { code: code.to_owned(), misfit })
    }

    pub fn notice(&self) -> Option<Notice> {
        self.misfit.clone().map(|detail| Notice { kind: "unfit_currency", detail })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_or_decimals_that_iso_4217_lacks_get_a_notice() {
        for (asset, decimals, chosen, code, cause) in [
            ("EUR", 2, None, "EUR", None),
            ("eur", 0, None, "EUR", None),
            ("Points", 2, Some("chf"), "CHF", None),
            ("Points", 3, Some("BHD"), "BHD", None),
            ("Points", 0, Some("XXX"), "XXX", None),
            ("Points", 0, None, "XXX", Some("no currency")),
            ("Points", 2, None, "XXX", Some("may round")),
            ("JPY", 2, None, "JPY", Some("may round")),
            ("Points", 3, Some("EUR"), "EUR", Some("may round")),
            ("QAT", 2, None, "QAT", Some("may refuse")),
            ("HRK", 2, None, "HRK", Some("may refuse")),
        ] {
            let currency = Currency::new(&Asset::new(asset, decimals).unwrap(), chosen).unwrap();
            assert_eq!((&*currency.code, currency.misfit.is_some()), (code, cause.is_some()));
            assert!(currency.misfit.zip(cause).is_none_or(|(text, cause)| text.contains(cause)));
        }
        for chosen in ["", "EURO", "€", "E<R"] {
            let currency = Currency::new(&Asset::new("EUR", 2).unwrap(), Some(chosen));
            assert_eq!(currency.err(), Some(ExportError::Currency));
        }
    }
}
