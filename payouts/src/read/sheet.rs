//! A header, with the title above it and the rows under it.

use qaat_protocol::amount::Asset;

use super::columns::{Choices, Columns};
use super::row::Row;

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
