//! Rows and their cells, whichever kind of file they came from.

use std::rc::Rc;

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

pub fn excerpt(cell: &str) -> String {
    format!("{:?}", cell.chars().take(70).collect::<String>())
}
