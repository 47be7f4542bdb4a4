//! Reading transfers and their receipts.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header::ContentDisposition;
use qaat_actors::{IdempotencyKey, Query, Timestamp, TransferId, TransferStatus};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::auth::Reader;
use crate::input::parameters::TransferIdPath;
use crate::limits::SEARCH_CHARS;
use crate::problem::{Code, Problem, excerpt};
use crate::reply::{self, Reply};
use crate::views::account::{Direction, Page, Transfer};
use crate::{export, input, period};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Only incoming or only outgoing transfers.
    #[param(value_type = Option<Direction>)]
    direction: Option<String>,
    /// The most transfers to return.
    #[param(value_type = Option<u32>, minimum = 1, maximum = 1000, default = 100)]
    limit: Option<String>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
    /// Text to find, whatever its case and accents, in the memo, a member's name, the id, the reference or the amount.
    #[param(max_length = 200)]
    search: Option<String>,
    /// The earliest `created_at`: an RFC 3339 time, or a day in UTC.
    since: Option<String>,
    /// The latest `created_at`: an RFC 3339 time, or a day in UTC, all of which is included.
    until: Option<String>,
    /// The other party's name.
    member: Option<String>,
    /// Statuses, with commas between. `pending` stands for `queued`, `proving` and `collecting`.
    status: Option<String>,
    /// One payment's reference.
    reference: Option<String>,
    /// The `Idempotency-Key` of the request that made them.
    idempotency_key: Option<String>,
    /// `csv` answers with all that pass the filters, as one file. It takes no `limit` or `cursor`.
    #[param(pattern = "^(json|csv)$")]
    format: Option<String>,
}

fn span(text: Option<&str>, name: &str) -> Result<Option<(Timestamp, Timestamp)>, Problem> {
    let fault = || {
        format!(
            "`{name}` is neither a day such as 2026-03-31 nor a time such as 2026-03-31T09:00:00Z"
        )
    };
    text.map(|text| period::span(text).ok_or_else(|| Problem::invalid(fault()))).transpose()
}

fn statuses(text: &str) -> Result<Vec<TransferStatus>, Problem> {
    let is_called = |status: &TransferStatus, word: &str| {
        status.name() == word || (word == "pending" && status.is_pending())
    };
    let all = TransferStatus::ALL.iter();
    if let Some(word) = text.split(',').find(|word| !all.clone().any(|it| is_called(it, word))) {
        let names: Vec<_> = all.map(|status| status.name()).collect();
        let detail =
            format!("`status` has {:?}, and takes pending, {}", excerpt(word), names.join(", "));
        return Err(Problem::invalid(detail));
    }
    Ok(all.filter(|it| text.split(',').any(|word| is_called(it, word))).copied().collect())
}

impl TryFrom<Filter> for Query {
    type Error = Problem;

    fn try_from(filter: Filter) -> Result<Self, Problem> {
        let mut query = Query::default();
        query.direction = match filter.direction.as_deref() {
            None => None,
            Some("in") => Some(qaat_actors::Direction::In),
            Some("out") => Some(qaat_actors::Direction::Out),
            Some(_) => return Err(Problem::invalid("`direction` is `in` or `out`")),
        };
        query.limit = input::limit(filter.limit.as_deref(), 100)?;
        query.cursor = input::cursor(filter.cursor.as_deref())?;
        query.since = span(filter.since.as_deref(), "since")?.map(|(first, _)| first);
        query.until = span(filter.until.as_deref(), "until")?.map(|(_, last)| last);
        query.member = filter.member;
        query.statuses = filter.status.as_deref().map_or(Ok(Vec::new()), statuses)?;
        query.reference = input::parameter(filter.reference.as_deref(), "reference")?;
        query.idempotency_key =
            (filter.idempotency_key.as_deref().map(IdempotencyKey::new).transpose())
                .map_err(|cause| Problem::invalid(format!("`idempotency_key`: {cause}")))?;
        query.search = filter.search.filter(|search| !search.is_empty());
        if query.search.as_ref().is_some_and(|search| search.chars().count() > SEARCH_CHARS) {
            return Err(Problem::invalid(format!("`search` is over {SEARCH_CHARS} characters")));
        }
        Ok(query)
    }
}

/// List transfers, newest first
#[utoipa::path(
    get, path = "/v1/transfers", tag = "Transfers", operation_id = "transfers", params(Filter),
    responses(
        (status = 200, description = "One page, or the file", content((Page = "application/json"), (String = "text/csv"))),
        (status = 429, description = "`queue_full`"),
    ),
)]
pub async fn list(api: Reader, request: HttpRequest) -> Reply {
    let filter = input::query::<Filter>(&request)?;
    if input::wants_file(filter.format.as_deref(), [&filter.limit, &filter.cursor])? {
        if filter.format.as_deref() != Some("csv") {
            return Err(Problem::invalid("`format` is `json` or `csv`"));
        }
        let rows = export::history(api.node.clone(), filter.try_into()?);
        return reply::file(&api, &format!("history-{}.csv", api.node.name()), rows);
    }
    let query = Query::try_from(filter)?;
    let missing = match query.idempotency_key.clone() {
        Some(key) => Some(api.node.missing_under(key).await?),
        None => None,
    };
    let page = api.node.transfers(query).await?;
    reply::ok(Page {
        missing,
        transfers: Transfer::list(api.node.asset(), &page.transfers),
        next_cursor: page.next_cursor.map(|cursor| cursor.to_string()),
    })
}

/// Get a transfer
#[utoipa::path(
    get, path = "/v1/transfers/{id}", tag = "Transfers", params(TransferIdPath),
    responses(
        (status = 200, description = "The transfer as it stands", body = Transfer),
        (status = 404, description = "`not_found`"),
    ),
)]
pub async fn transfer(api: Reader, request: HttpRequest) -> Reply {
    let transfer = api.node.transfer(id(&request)?).await?;
    reply::ok(Transfer::new(api.node.asset(), &transfer))
}

/// Get a transfer's receipt
///
/// A file that proves this one payment to anyone who has the network file: see `qaat verify`.
#[utoipa::path(
    get, path = "/v1/transfers/{id}/receipt", tag = "Transfers", params(TransferIdPath),
    responses(
        (status = 200, description = "The receipt", body = Object),
        (status = 404, description = "`not_found`"),
        (status = 409, description = "`no_receipt`: it is pending, or has no details; or `wrong_network`"),
    ),
)]
pub async fn receipt(api: Reader, request: HttpRequest) -> Reply {
    let id = id(&request)?;
    let receipt = api.node.receipt(id).await?;
    let file = ContentDisposition::attachment(format!("receipt-{id}.json"));
    Ok(reply::json(StatusCode::OK).insert_header(file).json(receipt))
}

fn id(request: &HttpRequest) -> Result<TransferId, Problem> {
    (request.match_info().query("id").parse())
        .map_err(|_| Problem::new(Code::NotFound, "a transfer's id is 32 hexadecimal digits"))
}
