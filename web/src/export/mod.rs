//! Statements and the history as files, made a page at a time.

mod camt;
mod csv;
mod currency;
pub mod ledger;

use std::pin::Pin;
use std::str::FromStr;
use std::task::{Context, Poll};
use std::time::Duration;

use actix_web::web::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use qaat_actors::{Error, Handle, MAX_PAGE, Notice, Query, Statement, StatementCursor};

use self::camt::Camt;
pub use self::csv::inert;
pub use self::currency::Currency;
use crate::Period;

const BUSY_PAUSE: Duration = Duration::from_millis(50);

type Chunks = BoxStream<'static, Result<Bytes, ExportError>>;

/// The form of a statement's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StatementFormat {
    /// One row for each entry, with signed amounts.
    Csv,
    /// ISO 20022 camt.053.001.02, which most accounting software reads.
    Camt053,
    /// ISO 20022 camt.053.001.08.
    Camt053V8,
}

impl FromStr for StatementFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "csv" => Ok(Self::Csv),
            "camt053" => Ok(Self::Camt053),
            "camt053v8" => Ok(Self::Camt053V8),
            _ => Err("a file's format is `csv`, `camt053` or `camt053v8`"),
        }
    }
}

/// Why a file cannot be made, or finished.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    /// The node refused.
    #[error(transparent)]
    Node(#[from] Error),
    /// Nothing is ever rounded.
    #[error(
        "an amount has more than the 5 decimals or 18 digits that camt.053 holds; use CSV or JSON"
    )]
    TooManyDigits,
    /// The currency that was asked for is no code.
    #[error("`currency` is three letters, such as EUR")]
    Currency,
}

/// A statement's file, as a stream of its bytes. After an error the file is not whole.
pub struct StatementFile {
    notices: Vec<Notice>,
    currency_notice: Option<String>,
    chunks: Chunks,
}

/// A busy node is no reason to cut a file short.
async fn patiently<T, F: Future<Output = Result<T, Error>>>(
    read: impl Fn() -> F,
) -> Result<T, Error> {
    loop {
        match read().await {
            Err(Error::QueueFull) => tokio::time::sleep(BUSY_PAUSE).await,
            outcome => return outcome,
        }
    }
}

/// `first`, and every page after it.
fn pages(
    node: &Handle,
    period: &Period,
    first: Statement,
) -> BoxStream<'static, Result<Statement, ExportError>> {
    let (node, times, next) = (node.clone(), period.times(), first.next_cursor);
    let rest = stream::try_unfold(next, move |cursor: Option<StatementCursor>| {
        let (node, times) = (node.clone(), times.clone());
        async move {
            let Some(cursor) = cursor else { return Ok(None) };
            let page = patiently(|| node.statement(times.clone(), Some(cursor), MAX_PAGE)).await?;
            let next = page.next_cursor;
            Ok(Some((page, next)))
        }
    });
    stream::iter([Ok(first)]).chain(rest).boxed()
}

fn framed(
    head: Bytes,
    body: impl Stream<Item = Result<Bytes, ExportError>> + Send + 'static,
) -> Chunks {
    let chunks = stream::iter([Ok(head)]).chain(body);
    // An empty chunk would end a chunked answer.
    chunks.filter(|chunk| std::future::ready(!chunk.as_ref().is_ok_and(Bytes::is_empty))).boxed()
}

impl StatementFile {
    /// Begins the statement of `period`.
    pub async fn open(
        node: &Handle,
        period: &Period,
        format: StatementFormat,
    ) -> Result<Self, ExportError> {
        Self::open_in(node, period, format, None).await
    }

    /// Begins the statement of `period`. As camt.053 it names `currency`, such as `EUR`, in place of
    /// the asset's code. No amount is converted.
    pub async fn open_in(
        node: &Handle,
        period: &Period,
        format: StatementFormat,
        currency: Option<&str>,
    ) -> Result<Self, ExportError> {
        let currency = Currency::new(node.asset(), currency)?;
        let first = node.statement(period.times(), None, MAX_PAGE).await?;
        let notices = first.notices.clone();
        if format == StatementFormat::Csv {
            let (pages, asset, period) =
                (pages(node, period, first), node.asset().clone(), period.clone());
            let rows = pages.map(move |page| Ok(csv::entries(&asset, &period, &page?.entries)));
            return Ok(Self {
                notices,
                currency_notice: None,
                chunks: framed(csv::ENTRY_HEADER.into(), rows),
            });
        }
        let currency_notice = currency.misfit.clone();
        let camt = Camt::new(node, period, currency, format == StatementFormat::Camt053V8);
        let head = camt.head(&first)?;
        if camt.may_not_fit() {
            let mut trial = pages(node, period, first.clone());
            while let Some(page) = trial.next().await {
                camt.entries(&page?.entries)?;
            }
        }
        let foot = camt.foot(&first);
        let entries = pages(node, period, first).map(move |page| camt.entries(&page?.entries));
        let chunks = framed(head, entries.chain(stream::iter([Ok(foot)])));
        Ok(Self { notices, currency_notice, chunks })
    }

    /// What its reader must know. A CSV file has no place for it.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// For camt.053, why an importer that goes by ISO 4217 may refuse it or round its amounts.
    pub fn currency_notice(&self) -> Option<&str> {
        self.currency_notice.as_deref()
    }
}

impl Stream for StatementFile {
    type Item = Result<Bytes, ExportError>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.chunks.poll_next_unpin(task)
    }
}

/// Every transfer that `query` finds, newest first, as CSV.
pub(crate) fn history(node: Handle, mut query: Query) -> Chunks {
    query.limit = MAX_PAGE;
    let rows = stream::try_unfold(Some(query), move |query: Option<Query>| {
        let node = node.clone();
        async move {
            let Some(mut query) = query else { return Ok(None) };
            let page = patiently(|| node.transfers(query.clone())).await?;
            query.cursor = page.next_cursor;
            Ok(Some((
                csv::transfers(node.asset(), &page.transfers),
                page.next_cursor.map(|_| query),
            )))
        }
    });
    framed(csv::TRANSFER_HEADER.into(), rows)
}
