//! From an `.xlsx` workbook to rows. `calamine` reads the values, one cell at a time, so that a cell
//! in the far corner of a sheet costs no more than another.

mod markup;
mod package;
mod styles;
#[cfg(test)]
mod tests;

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use calamine::{DataRef, Reader, SheetType, Xlsx};
use markup::{Markup, Traits};
use package::{Package, damaged};

use super::amount::SPREADSHEET_DIGITS;
use super::row::{Cell, Kind, Row, excerpt};

/// A sheet's cells, with the empty ones to the left of another.
const MAX_CELLS: usize = 2_000_000;
/// A sheet's text. Cells can share theirs, so the file's size does not bound it.
const MAX_TEXT_BYTES: usize = 32 << 20;
/// The day after 9999-12-31, as spreadsheets count.
const END_OF_DATES: f64 = 2_958_466.0;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// The rows that are not empty, of the named sheet or else of the only one that has any.
pub fn rows(bytes: &[u8], sheet: Option<&str>) -> Result<Vec<Row>, String> {
    // `Markup` refuses what is known to make `calamine` panic. This is for what is not known.
    catch_unwind(AssertUnwindSafe(|| read(bytes, sheet)))
        .unwrap_or_else(|_| Err(damaged("it cannot be read")))
}

fn read(bytes: &[u8], chosen: Option<&str>) -> Result<Vec<Row>, String> {
    let package = Package::unpack(bytes)?;
    let markup = Markup::read(&package)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
    let all = || names.iter().map(|name| excerpt(name)).collect::<Vec<_>>().join(", ");
    if let Some(chosen) = chosen {
        let name = names.iter().find(|name| name.to_lowercase() == chosen.to_lowercase());
        let name =
            name.ok_or_else(|| format!("it has no sheet {}, only {}", excerpt(chosen), all()))?;
        return sheet(&mut workbook, &markup, name);
    }
    let mut only = Vec::new();
    for name in &names {
        let rows = sheet(&mut workbook, &markup, name)?;
        if only.is_empty() {
            only = rows;
        } else if !rows.is_empty() {
            return Err(format!("it has the sheets {}; name the one to pay with --sheet", all()));
        }
    }
    Ok(only)
}

fn sheet(workbook: &mut Workbook<'_>, markup: &Markup<'_>, name: &str) -> Result<Vec<Row>, String> {
    let mut values = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut rows, mut cells, mut text_bytes) = (Vec::<Row>::new(), 0, 0);
    markup.each_cell(name, |traits| {
        let value = values.next_cell().map_err(damaged)?;
        let value = value.ok_or_else(|| damaged("a cell is outside its sheet"))?;
        let (cell, (row, column)) = (cell(value.get_value(), &traits), value.get_position());
        if cell.is_empty() {
            return Ok(());
        }
        let (number, column) = (row as usize + 1, column as usize);
        if rows.last().is_none_or(|last| last.number < number) {
            rows.push(Row { number, is_hidden: traits.is_hidden, ..Row::default() });
        }
        let row = rows.last_mut().filter(|row| row.number == number && row.cells.len() <= column);
        let row = row.ok_or_else(|| damaged("its cells are out of order"))?;
        cells += column + 1 - row.cells.len();
        text_bytes += cell.text.len();
        if cells > MAX_CELLS || text_bytes > MAX_TEXT_BYTES {
            return Err(format!("the sheet {} is too large; split it", excerpt(name)));
        }
        row.cells.resize_with(column, Cell::default);
        row.cells.push(cell);
        Ok(())
    })?;
    Ok(rows)
}

fn cell(value: &DataRef<'_>, traits: &Traits) -> Cell {
    // Excel writes a carriage return this way.
    let text = |text: &str| Cell::new(&text.replace("_x000D_", ""), Kind::Enclosed);
    let unusable = |cause| Cell::new("", Kind::Unusable(cause));
    if traits.is_uncomputed {
        return unusable(
            "is a formula with no saved result; open the file in a spreadsheet and save it",
        );
    }
    if let Some(result) = &traits.text_result {
        return text(result);
    }
    match value {
        DataRef::Empty => Cell::default(),
        DataRef::SharedString(shared) => text(shared),
        DataRef::String(own) | DataRef::DateTimeIso(own) | DataRef::DurationIso(own) => text(own),
        DataRef::Bool(is_true) => text(if *is_true { "TRUE" } else { "FALSE" }),
        DataRef::Int(value) => number(*value as f64, &traits.unit),
        DataRef::Float(value) => number(*value, &traits.unit),
        DataRef::DateTime(time) => {
            let is_date = time.is_datetime() && (1.0..END_OF_DATES).contains(&time.as_f64());
            match is_date.then(|| time.as_datetime()).flatten() {
                Some(date) => text(date.to_string().trim_end_matches(" 00:00:00")),
                None => unusable("is a time; enter it as text or as a plain number"),
            }
        }
        DataRef::Error(_) => unusable("holds an error, such as #N/A or #REF!"),
    }
}

/// With the digits that a spreadsheet shows: 0.1 + 0.2 is stored as 0.30000000000000004.
fn number(value: f64, unit: &Rc<str>) -> Cell {
    let rounded = format!("{value:.*e}", SPREADSHEET_DIGITS - 1).parse().unwrap_or(value);
    Cell::new(&rounded.to_string(), Kind::Number { value, unit: Rc::clone(unit) })
}
