//! From a file to a list of payments, or to the reasons why it cannot be one.

mod amount;
mod columns;
mod currency;
mod delimited;
mod row;
mod rules;
mod sheet;
mod split;
#[cfg(test)]
mod tests;
mod total;
mod xlsx;

pub use amount::DecimalMark;
pub use columns::Choices;
use qaat_protocol::amount::Asset;
use rules::Rules;

use super::list::List;
use crate::text;

/// How `.xls` files, and `.xlsx` files with a password, begin.
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
const ZIP_FILE: &[u8] = b"PK\x03\x04";

/// What a file leaves open.
#[derive(Default)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "The file"))]
pub struct Layout {
    /// The decimal mark, for amounts such as 1,250 that the file leaves ambiguous
    #[cfg_attr(feature = "clap", arg(long, value_name = "MARK"))]
    pub decimal: Option<DecimalMark>,
    #[cfg_attr(feature = "clap", command(flatten))]
    pub columns: Choices,
    /// The sheet to pay, in a workbook that has several
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub sheet: Option<String>,
}

impl Layout {
    pub fn read(&self, bytes: &[u8], members: &[String], asset: &Asset) -> Result<List, String> {
        let rules = Rules { members, asset, mark: self.decimal, choices: &self.columns };
        if bytes.starts_with(COMPOUND_FILE) {
            return Err(
                "it is an .xls file or has a password; save it as a plain .xlsx or CSV".into()
            );
        }
        if bytes.starts_with(ZIP_FILE) {
            let rows = xlsx::rows(bytes, self.sheet.as_deref())?;
            let list = rules.check(sheet::Sheet::find(rows, &self.columns, asset)?)?;
            return Ok(List { sheet: self.sheet.as_deref().map(str::to_lowercase), ..list });
        }
        if self.sheet.is_some() {
            return Err("--sheet is for an .xlsx file, and this is not one".into());
        }
        let file = text::decode(bytes)?;
        let mut list = rules.check(delimited::sheet(&file.text, &self.columns, asset)?)?;
        if file.is_assumed {
            list.notes.push(
                "the file is not Unicode, and was read as Windows-1252; --dry-run shows the memos"
                    .into(),
            );
        }
        Ok(list)
    }
}
