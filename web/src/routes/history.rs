//! Reading transfers and their receipts.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header::ContentDisposition;
use qaat_actors::{MAX_PAGE, Query, TransferId};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::auth::Reader;
use crate::input;
use crate::limits::SEARCH_CHARS;
use crate::openapi::TransferIdPath;
use crate::problem::{Code, Problem};
use crate::reply::{self, Reply};
use crate::views::account::{Direction, Page, Transfer};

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
    /// Text to find, whatever its case and accents, in the memo, a member's name, the id or the amount.
    #[param(max_length = 200)]
    search: Option<String>,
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
        query.limit = (filter.limit.map_or(Some(100), |limit| limit.parse().ok()))
            .filter(|limit| (1..=MAX_PAGE).contains(limit))
            .ok_or_else(|| Problem::invalid(format!("`limit` is from 1 to {MAX_PAGE}")))?;
        query.cursor = input::opaque(filter.cursor.as_deref().filter(|c| !c.is_empty()), "cursor")?;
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
    responses((status = 200, description = "One page", body = Page)),
)]
pub async fn list(api: Reader, request: HttpRequest) -> Reply {
    let page = api.node.transfers(input::query::<Filter>(&request)?.try_into()?).await?;
    reply::ok(Page {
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
