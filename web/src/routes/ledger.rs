//! The ledger, and statements.

use actix_web::HttpRequest;
use actix_web::http::header::{HeaderName, HeaderValue};
use qaat_actors::MAX_PAGE;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::auth::Reader;
use crate::export::Currency;
use crate::problem::Problem;
use crate::reply::{self, Reply};
use crate::views::ledger::{Entry, Ledger, Notice, Statement};
use crate::{Period, StatementFile, StatementFormat, input};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Place {
    /// The `cursor` of the last answer. Without one, the ledger is read from its start.
    cursor: Option<String>,
    /// The most entries to return.
    #[param(value_type = Option<u32>, minimum = 1, maximum = 1000, default = 100)]
    limit: Option<String>,
}

/// Read the ledger, oldest first
///
/// Every final transfer, with the balance after it. A cursor holds across restarts, rotations and
/// recoveries. After a recovery it misses nothing, and may repeat entries under the same `id`.
#[utoipa::path(
    get, path = "/v1/ledger", tag = "Books", params(Place),
    responses(
        (status = 200, description = "The next entries, or none", body = Ledger),
        (status = 410, description = "`history_dropped`: entries after the cursor are gone"),
    ),
)]
pub async fn ledger(api: Reader, request: HttpRequest) -> Reply {
    let Place { cursor, limit } = input::query(&request)?;
    let page = api
        .node
        .ledger(input::cursor(cursor.as_deref())?, input::limit(limit.as_deref(), 100)?)
        .await?;
    reply::ok(Ledger {
        entries: Entry::list(api.node.asset(), &page.entries),
        cursor: page.cursor.to_string(),
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Days {
    /// The first day.
    #[param(format = Date, example = "2026-03-01")]
    from: String,
    /// The last day.
    #[param(format = Date, example = "2026-03-31")]
    to: String,
    /// An IANA name or an offset such as `+02:00`.
    #[param(default = "UTC")]
    time_zone: Option<String>,
    /// Any but `json` answers with the whole statement as a file, and takes no `limit` or `cursor`.
    #[param(pattern = "^(json|csv|camt053|camt053v8)$")]
    format: Option<String>,
    /// The three letters that camt.053 gives as the currency, in place of the asset's code.
    #[param(pattern = "^[A-Za-z]{3}$")]
    currency: Option<String>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
    /// The most entries to return.
    #[param(value_type = Option<u32>, minimum = 1, maximum = 1000, default = 1000)]
    limit: Option<String>,
}

/// Get a statement
///
/// The entries that were booked on these days, with the balance before and after them.
#[utoipa::path(
    get, path = "/v1/statement", tag = "Books", params(Days),
    responses(
        (status = 200, description = "One page, or the file, whose header `Qaat-Notices` has its notices' kinds",
            content((Statement = "application/json"), (String = "text/csv"), (String = "application/xml"))),
        (status = 410, description = "`history_dropped`: all of the period's history is gone"),
        (status = 422, description = "`unfit_for_format`: camt.053 cannot hold one of the amounts"),
        (status = 429, description = "`queue_full`"),
    ),
)]
pub async fn statement(api: Reader, request: HttpRequest) -> Reply {
    let Days { from, to, time_zone, format, currency: chosen, cursor, limit } =
        input::query(&request)?;
    let period = Period::new(&from, &to, time_zone.as_deref())
        .map_err(|cause| Problem::invalid(cause.to_string()))?;
    let currency = Currency::new(api.node.asset(), chosen.as_deref())
        .map_err(|cause| Problem::invalid(cause.to_string()))?;
    let is_file = input::wants_file(format.as_deref(), [&limit, &cursor])?;
    let Some(format) = input::parameter(format.as_deref().filter(|_| is_file), "format")? else {
        let (cursor, limit) =
            (input::cursor(cursor.as_deref())?, input::limit(limit.as_deref(), MAX_PAGE)?);
        let page = api.node.statement(period.times(), cursor, limit).await?;
        return reply::ok(Statement::new(&api.node, &period, currency.notice(), &page));
    };
    if format == StatementFormat::Csv && chosen.is_some() {
        return Err(Problem::invalid("`currency` is for camt.053; CSV has the asset's own code"));
    }
    let file = StatementFile::open_in(&api.node, &period, format, chosen.as_deref()).await?;
    let notices = file.notices().iter().map(|notice| Notice::new(notice, &period));
    let unfit = file.currency_notice().and(currency.notice());
    let kinds = Notice::kinds(&Vec::from_iter(notices.chain(unfit)));
    let ending = if format == StatementFormat::Csv { "csv" } else { "xml" };
    let mut response =
        reply::file(&api, &format!("statement-{}-{from}-{to}.{ending}", api.node.name()), file)?;
    if let Some(kinds) = HeaderValue::try_from(kinds).ok().filter(|it| !it.is_empty()) {
        response.headers_mut().insert(HeaderName::from_static("qaat-notices"), kinds);
    }
    Ok(response)
}
