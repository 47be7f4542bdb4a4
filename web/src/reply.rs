//! What a route answers when it succeeds.

use actix_web::http::StatusCode;
use actix_web::http::header::ContentDisposition;
use actix_web::web::Bytes;
use actix_web::{HttpResponse, HttpResponseBuilder};
use futures_util::{Stream, StreamExt};
use serde::Serialize;

use crate::Api;
use crate::export::ExportError;
use crate::head::typed;
use crate::problem::Problem;

/// What a route answers.
pub type Reply = Result<HttpResponse, Problem>;

/// The head of a JSON response.
pub fn json(status: StatusCode) -> HttpResponseBuilder {
    typed(status, "application/json")
}

/// 200, with `body` as JSON.
pub fn ok(body: impl Serialize) -> Reply {
    Ok(json(StatusCode::OK).json(body))
}

/// 200, with a CSV or XML file to save. If it cannot be finished, the connection is cut.
pub fn file(
    api: &Api,
    name: &str,
    chunks: impl Stream<Item = Result<Bytes, ExportError>> + 'static,
) -> Reply {
    let place = api.limits.open_stream()?;
    let content_type =
        if name.ends_with(".csv") { "text/csv; charset=utf-8" } else { "application/xml" };
    let mut response = typed(StatusCode::OK, content_type);
    let chunks = chunks.inspect(move |_| {
        let _held = &place;
    });
    Ok(response.insert_header(ContentDisposition::attachment(name)).streaming(chunks))
}
