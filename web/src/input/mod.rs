//! What a client sends, checked and turned into the node's types.

pub mod amount;
pub mod body;
pub mod headers;
pub mod orders;
pub mod parameters;
pub mod prefer;

use std::fmt::Display;
use std::str::FromStr;

use actix_web::error::QueryPayloadError;
use actix_web::{HttpRequest, web};
use qaat_actors::MAX_PAGE;
use serde::de::DeserializeOwned;

use crate::problem::{Problem, excerpt};

/// The query string. `T` keeps values as text, so that its own checks can name the parameter.
pub fn query<T: DeserializeOwned>(request: &HttpRequest) -> Result<T, Problem> {
    web::Query::from_query(request.query_string()).map(web::Query::into_inner).map_err(|error| {
        let cause = match error {
            QueryPayloadError::Deserialize(cause) => cause.to_string(),
            other => other.to_string(),
        };
        Problem::invalid(format!("the query is not valid: {}", excerpt(&cause)))
    })
}

/// A value that this node gave out and a client hands back in `place`, such as a cursor.
pub fn opaque<T: FromStr>(text: Option<&str>, place: &str) -> Result<Option<T>, Problem> {
    (text.map(str::parse).transpose())
        .map_err(|_| Problem::invalid(format!("`{place}` is not a value that this node gave out")))
}

/// The query's `cursor`. An empty one is none, so that a client's first call needs no special case.
pub fn cursor<T: FromStr>(text: Option<&str>) -> Result<Option<T>, Problem> {
    opaque(text.filter(|text| !text.is_empty()), "cursor")
}

/// The query's `limit`.
pub fn limit(text: Option<&str>, default: usize) -> Result<usize, Problem> {
    (text.map_or(Some(default), |limit| limit.parse().ok()))
        .filter(|limit| (1..=MAX_PAGE).contains(limit))
        .ok_or_else(|| Problem::invalid(format!("`limit` is from 1 to {MAX_PAGE}")))
}

/// A query parameter whose type says what is wrong with a value.
pub fn parameter<T: FromStr<Err: Display>>(
    text: Option<&str>,
    name: &str,
) -> Result<Option<T>, Problem> {
    (text.map(str::parse).transpose())
        .map_err(|cause| Problem::invalid(format!("`{name}`: {cause}")))
}

/// Whether the query's `format` asks for a file, which is whole and so takes none of the `paging`.
pub fn wants_file(format: Option<&str>, paging: [&Option<String>; 2]) -> Result<bool, Problem> {
    let is_file = format.is_some_and(|format| format != "json");
    if is_file && paging.iter().any(|parameter| parameter.is_some()) {
        return Err(Problem::invalid("a file has every entry, and takes no `limit` or `cursor`"));
    }
    Ok(is_file)
}
