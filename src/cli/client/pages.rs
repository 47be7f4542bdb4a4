//! Reading the history, a page at a time.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Api;
use crate::cli::exit::Result;

#[derive(Default, Deserialize, serde::Serialize)]
pub(super) struct Page {
    pub(super) transfers: Vec<Box<RawValue>>,
    pub(super) next_cursor: Option<String>,
}

/// Each page's transfers, newest first. There is at least one page.
pub struct Pages<'a> {
    api: &'a Api,
    filters: String,
    left: usize,
    /// Where the unread rest begins.
    pub(super) cursor: Option<String>,
}

impl<'a> Pages<'a> {
    /// `filters` is from [`query`].
    pub fn new(api: &'a Api, filters: String, limit: usize) -> Self {
        Self { api, filters, left: limit, cursor: None }
    }

    fn read(&self, limit: usize) -> Result<Page> {
        let cursor = query([("cursor", self.cursor.as_deref())]);
        self.api.get(&format!("/v1/transfers?limit={limit}{}{cursor}", self.filters))?.parse()
    }
}

impl Iterator for Pages<'_> {
    type Item = Result<Vec<Box<RawValue>>>;

    fn next(&mut self) -> Option<Self::Item> {
        let left = Some(std::mem::take(&mut self.left)).filter(|&left| left > 0)?;
        Some(self.read(left.min(qaat::MAX_PAGE)).map(|Page { transfers, next_cursor }| {
            if next_cursor.is_some() {
                self.left = left.saturating_sub(transfers.len());
            }
            self.cursor = next_cursor;
            transfers
        }))
    }
}

/// `&name=value` for each that has a value.
pub fn query<'a>(parameters: impl IntoIterator<Item = (&'a str, Option<&'a str>)>) -> String {
    let parameters = parameters.into_iter();
    parameters.filter_map(|(name, value)| Some(format!("&{name}={}", escape(value?)))).collect()
}

pub(super) fn escape(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02x}")).collect()
}
