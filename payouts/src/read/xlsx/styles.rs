//! The text that number formats show beside a number, such as a currency.

use std::collections::HashMap;
use std::rc::Rc;

use super::package::{Package, Step, damaged};
use crate::read::currency;

/// Excel allows no more.
const MAX_STYLES: usize = 65_536;
const MAX_CODE_BYTES: usize = 1024;
/// The built-in formats that are percentages. Those with a currency are spelt out in the file.
const PERCENTAGES: [&str; 2] = ["9", "10"];

/// For each style of cell.
pub fn units(package: &Package) -> Result<Vec<Rc<str>>, String> {
    let mut formats = HashMap::from(PERCENTAGES.map(|id| (id.to_owned(), Rc::from("%"))));
    let (mut units, mut is_in_cell_styles) = (Vec::new(), false);
    package.walk("xl/styles.xml", |step| {
        match step {
            Step::Open(b"numFmt", tag) => {
                let code = tag.get("formatCode").unwrap_or_default();
                if code.len() > MAX_CODE_BYTES {
                    return Err(damaged("a number format is too long"));
                }
                formats.insert(tag.get("numFmtId").unwrap_or_default(), unit(&code).into());
            }
            Step::Open(b"cellXfs", _) => is_in_cell_styles = true,
            Step::Close(b"cellXfs") => is_in_cell_styles = false,
            Step::Open(b"xf", tag) if is_in_cell_styles => {
                let unit = tag.get("numFmtId").and_then(|id| formats.get(&id).cloned());
                units.push(unit.unwrap_or_default());
            }
            _ => {}
        }
        if units.len().max(formats.len()) > MAX_STYLES {
            return Err(damaged("it has too many styles"));
        }
        Ok(())
    })?;
    Ok(units)
}

/// The literal text in a format's first section, which is the one for positive numbers.
fn unit(code: &str) -> String {
    let (mut code, mut unit) = (code.chars(), String::new());
    while let Some(c) = code.next() {
        match c {
            ';' => break,
            '"' => unit.extend(code.by_ref().take_while(|&c| c != '"')),
            '\\' => unit.extend(code.next()),
            // Padding as wide as the next character, or made of it.
            '_' | '*' => _ = code.next(),
            // A colour, a condition, or a currency and a locale: `[$€-407]`.
            '[' => {
                let inside: String = code.by_ref().take_while(|&c| c != ']').collect();
                unit.extend(inside.strip_prefix('$').and_then(|rest| rest.split('-').next()));
            }
            _ if c == '%' || currency::is_sign(c) || !c.is_ascii() => unit.push(c),
            _ => unit.push(' '),
        }
    }
    unit
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_what_a_format_shows_counts() {
        for (code, unit) in [
            ("General", ""),
            ("[$-409][Red]#,##0.00_€", ""),
            (r#"_-* #,##0.00\ "€"_-;\-* #,##0.00\ "Dr""#, "€"),
            (r"#,##0.00\ [$Ft-40E]", "Ft"),
            (r"0.00\ \U\S\D", "USD"),
            ("$0.00", "$"),
        ] {
            assert_eq!(super::unit(code).trim(), unit, "{code}");
        }
    }
}
