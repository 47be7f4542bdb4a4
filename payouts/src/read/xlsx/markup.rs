//! What `calamine` leaves out or gets wrong, and a payment depends on: hidden rows, formats that
//! show a currency, formulas with no result, and text that looks like a number.

use std::collections::HashMap;
use std::rc::Rc;

use super::package::{Package, Step, Tag, damaged};
use super::styles;

const MAX_SHEETS: usize = 256;

pub struct Markup<'a> {
    package: &'a Package,
    /// Each sheet's part.
    paths: HashMap<String, String>,
    /// The text that each style shows beside a number.
    units: Vec<Rc<str>>,
    shared_strings: usize,
    /// Libraries that cannot compute save 0 for every formula, and ask a spreadsheet to compute.
    awaits_computing: bool,
}

/// Of one cell.
#[derive(Default)]
pub struct Traits {
    pub is_hidden: bool,
    pub is_uncomputed: bool,
    /// A formula's text, which `calamine` would turn into a number if it could.
    pub text_result: Option<String>,
    pub unit: Rc<str>,
}

/// A cell whose end tag is still to come.
#[derive(Default)]
struct OpenCell {
    kind: String,
    unit: Rc<str>,
    has_formula: bool,
    value: Option<String>,
    is_in_value: bool,
}

impl<'a> Markup<'a> {
    pub fn read(package: &'a Package) -> Result<Self, String> {
        let mut targets = HashMap::new();
        package.walk("xl/_rels/workbook.xml.rels", |step| {
            if let Step::Open(b"Relationship", tag) = step {
                targets.extend(tag.get("Id").zip(tag.get("Target")));
            }
            Ok(())
        })?;
        let (mut paths, mut awaits_computing) = (HashMap::new(), false);
        package.walk("xl/workbook.xml", |step| {
            match step {
                Step::Open(b"calcPr", tag) => awaits_computing = tag.is_set("fullCalcOnLoad"),
                Step::Open(b"sheet", tag) => {
                    let target = tag.get("id").and_then(|id| targets.remove(&id));
                    let target = target.ok_or_else(|| damaged("a sheet is missing"))?;
                    let path = target.trim_start_matches('/').trim_start_matches("xl/");
                    let twin =
                        paths.insert(tag.get("name").unwrap_or_default(), format!("xl/{path}"));
                    if twin.is_some() || paths.len() > MAX_SHEETS {
                        return Err(damaged("it has too many sheets, or two with one name"));
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        let (units, shared_strings) = (styles::units(package)?, count_shared_strings(package)?);
        Ok(Self { package, paths, units, shared_strings, awaits_computing })
    }

    /// In the order in which `calamine` gives the same cells.
    pub fn each_cell(
        &self,
        sheet: &str,
        mut take: impl FnMut(Traits) -> Result<(), String>,
    ) -> Result<(), String> {
        let path = self.paths.get(sheet).ok_or_else(|| damaged("a sheet is missing"))?;
        let (mut is_hidden, mut open) = (false, None::<OpenCell>);
        self.package.walk(path, |step| {
            match (step, &mut open) {
                (Step::Open(b"row", tag), None) => {
                    check_reference(&tag)?;
                    is_hidden = tag.is_set("hidden");
                }
                (Step::Open(b"c", tag), None) => open = Some(self.open(&tag)?),
                (Step::Open(b"f", _), Some(cell)) => cell.has_formula = true,
                (Step::Open(b"v", _), Some(cell)) => {
                    (cell.value, cell.is_in_value) = (Some(String::new()), true);
                }
                (Step::Text(text), Some(cell)) if cell.is_in_value => {
                    cell.value.get_or_insert_default().push_str(text);
                }
                (Step::Close(b"v"), Some(cell)) => cell.is_in_value = false,
                (Step::Close(b"c"), Some(_)) => {
                    take(self.close(open.take().unwrap_or_default(), is_hidden)?)?;
                }
                _ => {}
            }
            Ok(())
        })
    }

    fn open(&self, tag: &Tag<'_>) -> Result<OpenCell, String> {
        check_reference(tag)?;
        let style = tag.get("s").and_then(|style| style.parse().ok()).unwrap_or(0usize);
        let unit = self.units.get(style).cloned().unwrap_or_default();
        Ok(OpenCell { kind: tag.get("t").unwrap_or_default(), unit, ..OpenCell::default() })
    }

    fn close(&self, cell: OpenCell, is_hidden: bool) -> Result<Traits, String> {
        let is_shared = |index: &str| index.parse().is_ok_and(|at: usize| at < self.shared_strings);
        if cell.kind == "s" && !cell.value.as_deref().is_none_or(is_shared) {
            return Err(damaged("a cell's text is missing"));
        }
        let is_text = cell.kind == "str";
        let has_result = cell.value.as_ref().is_some_and(|value| is_text || !value.is_empty());
        Ok(Traits {
            is_hidden,
            is_uncomputed: cell.has_formula && (self.awaits_computing || !has_result),
            text_result: cell.value.filter(|_| is_text),
            unit: cell.unit,
        })
    }
}

/// `calamine` overflows on a place beyond XFD1048576's number of letters or digits.
fn check_reference(tag: &Tag<'_>) -> Result<(), String> {
    let place = tag.get("r").unwrap_or_default();
    let digits = place.bytes().filter(u8::is_ascii_digit).count();
    if digits > 7 || place.len() - digits > 3 {
        return Err(damaged("a cell is outside its sheet"));
    }
    Ok(())
}

/// `calamine` skips an entry that has no text element, after which every cell would get another's text.
fn count_shared_strings(package: &Package) -> Result<usize, String> {
    let (mut count, mut has_text, mut is_phonetic) = (0, false, false);
    package.walk("xl/sharedStrings.xml", |step| {
        match step {
            Step::Open(b"si", _) => has_text = false,
            Step::Open(b"rPh", _) => is_phonetic = true,
            Step::Close(b"rPh") => is_phonetic = false,
            Step::Open(b"t" | b"r", _) => has_text |= !is_phonetic,
            Step::Close(b"si") if has_text => count += 1,
            Step::Close(b"si") => return Err(damaged("a shared text is blank")),
            _ => {}
        }
        Ok(())
    })?;
    Ok(count)
}
