//! From a file's text to a sheet, whatever its delimiter, title and stray spaces.

use csv::ReaderBuilder;
use qaat_protocol::amount::Asset;

use super::columns::Choices;
use super::row::{Cell, Kind, Row};
use super::sheet::{MAX_TITLE_ROWS, Sheet};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// What the `csv` crate does not tell about a row.
struct Outline {
    line: usize,
    /// The indices of the cells that were in quotes, in order.
    quoted: Vec<usize>,
}

pub fn sheet(text: &str, choices: &Choices, asset: &Asset) -> Result<Sheet, String> {
    let mut offset = 0;
    for (above, line) in text.split_inclusive('\n').take(MAX_TITLE_ROWS + 1).enumerate() {
        for delimiter in DELIMITERS {
            let Some(header) = rows(line, delimiter, above).unwrap_or_default().pop() else {
                continue;
            };
            let Some(columns) = choices.find(&header, asset) else { continue };
            return Ok(Sheet {
                title: title(&text[..offset], delimiter),
                header,
                columns: columns?,
                rows: rows(&text[offset + line.len()..], delimiter, above + 1)?,
                delimiter: Some(delimiter.into()),
            });
        }
        offset += line.len();
    }
    Err(choices.no_header())
}

/// Each line stands alone, since a title's quotes need not match. `sep=;` is Excel's, and no title.
fn title(text: &str, delimiter: u8) -> Vec<Row> {
    let row = |(above, line): (usize, &str)| match rows(line, delimiter, above) {
        Ok(mut rows) => rows.pop(),
        Err(_) => rows(&line.replace('"', ""), delimiter, above).ok()?.pop(),
    };
    let lines = text.lines().enumerate();
    lines
        .filter(|(_, line)| !line.trim_start_matches('"').starts_with("sep="))
        .filter_map(row)
        .collect()
}

/// The rows that are not empty.
fn rows(text: &str, delimiter: u8, lines_above: usize) -> Result<Vec<Row>, String> {
    let (tidied, outlines) = tidy(text, delimiter.into(), lines_above)?;
    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(tidied.as_bytes());
    let mut rows = Vec::new();
    for (record, Outline { line, quoted }) in reader.records().zip(outlines) {
        let record = record.map_err(|error| error.to_string())?;
        let cell = |(at, text)| {
            Cell::new(text, quoted.binary_search(&at).map_or(Kind::Bare, |_| Kind::Enclosed))
        };
        let row = Row {
            number: line,
            cells: record.iter().enumerate().map(cell).collect(),
            is_hidden: false,
            spanning: record.iter().filter(|text| text.contains('\n')).map(Into::into).collect(),
        };
        if !row.cells.iter().all(Cell::is_empty) {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Drops the spaces at the start of each cell, where they would hide an opening quote, and finds each
/// row but for its cells. The `csv` crate would let an unclosed quote swallow the rest of the file.
fn tidy(text: &str, delimiter: char, lines_above: usize) -> Result<(String, Vec<Outline>), String> {
    #[derive(Clone, Copy, PartialEq)]
    enum At {
        RowStart,
        CellStart,
        Bare,
        Quoted,
        ClosingQuote,
    }
    let (mut tidied, mut rows) = (String::with_capacity(text.len()), Vec::new());
    let (mut line, mut cell, mut at) = (lines_above + 1, 0, At::RowStart);
    for c in text.chars() {
        let is_leading_space = matches!(at, At::RowStart | At::CellStart)
            && (c.is_whitespace() || c == '\u{feff}')
            && c != delimiter
            && c != '\n';
        if is_leading_space {
            continue;
        }
        if at == At::RowStart && c != '\n' {
            rows.push(Outline { line, quoted: Vec::new() });
            cell = 0;
        }
        if let (At::RowStart | At::CellStart, '"', Some(row)) = (at, c, rows.last_mut()) {
            row.quoted.push(cell);
        }
        at = match (at, c) {
            (At::Quoted, '"') => At::ClosingQuote,
            (At::Quoted, _) | (At::RowStart | At::CellStart | At::ClosingQuote, '"') => At::Quoted,
            (_, '\n') => At::RowStart,
            _ if c == delimiter => At::CellStart,
            _ => At::Bare,
        };
        cell += usize::from(at == At::CellStart);
        line += usize::from(c == '\n');
        tidied.push(c);
    }
    match rows.last() {
        Some(Outline { line, .. }) if at == At::Quoted => Err(format!(
            "row {line}: a quote is opened and never closed; if it is a ditto mark, write the text out"
        )),
        _ => Ok((tidied, rows)),
    }
}
