//! Rows of cells under a header, whichever kind of file they came from.

use std::rc::Rc;

use qaat_protocol::amount::Asset;

use super::columns::{Choices, Columns};

/// How far down the header may be.
pub const MAX_TITLE_ROWS: usize = 100;

pub struct Sheet {
    pub title: Vec<Row>,
    pub header: Row,
    pub columns: Columns,
    pub rows: Vec<Row>,
    /// What parts the cells, in a text file.
    pub delimiter: Option<char>,
}

#[derive(Default)]
pub struct Row {
    /// Its row in the spreadsheet, or the line of the file that it starts on.
    pub number: usize,
    pub cells: Vec<Cell>,
    pub is_hidden: bool,
    /// The cells of a text file that span several lines, untrimmed.
    pub spanning: Vec<String>,
}

#[derive(Clone, Default)]
pub struct Cell {
    pub text: String,
    pub kind: Kind,
}

#[derive(Clone, Default, PartialEq)]
pub enum Kind {
    /// Text that only a delimiter parts from its neighbours.
    #[default]
    Bare,
    /// Text in quotes, or in a workbook.
    Enclosed,
    /// A workbook's number, and the text that its format shows beside it.
    Number { value: f64, unit: Rc<str> },
    /// A workbook's cell whose value cannot be trusted, and why.
    Unusable(&'static str),
}

impl Cell {
    pub fn new(text: &str, kind: Kind) -> Self {
        let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
        Self { text: text.trim_matches(is_padding).to_owned(), kind }
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty() && !matches!(self.kind, Kind::Unusable(_))
    }
}

impl Row {
    pub fn cell(&self, column: usize) -> &Cell {
        const EMPTY: &Cell = &Cell { text: String::new(), kind: Kind::Bare };
        self.cells.get(column).unwrap_or(EMPTY)
    }

    pub fn text(&self, column: usize) -> &str {
        &self.cell(column).text
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.text.as_str())
    }
}

impl Sheet {
    /// Takes the first row that names a receiver and an amount for the header.
    pub fn find(mut title: Vec<Row>, choices: &Choices, asset: &Asset) -> Result<Self, String> {
        let find = |(at, row)| Some((at, choices.find(row, asset)?));
        let found = title.iter().take(MAX_TITLE_ROWS + 1).enumerate().find_map(find);
        let (at, columns) = found.ok_or_else(|| choices.no_header())?;
        let rows = title.split_off(at + 1);
        let header = title.remove(at);
        Ok(Self { title, header, columns: columns?, rows, delimiter: None })
    }
}

pub fn excerpt(cell: &str) -> String {
    format!("{:?}", cell.chars().take(70).collect::<String>())
}
