//! What a client sends, checked and turned into the node's types.

pub mod amount;
pub mod body;
pub mod headers;
pub mod orders;
pub mod prefer;

use std::str::FromStr;

use actix_web::error::QueryPayloadError;
use actix_web::{HttpRequest, web};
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
