//! Request bodies: read within the limits, and taken as JSON whatever their `Content-Type`.

use actix_web::http::header::CONTENT_LENGTH;
use actix_web::{HttpRequest, web};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::error::Category;

use crate::limits::{BODY_TIME, BodyRoom, Limits};
use crate::problem::{Code, Problem, excerpt};

/// A whole body, and the room that it takes. Keep the room until the request is answered.
pub async fn read(
    request: &HttpRequest,
    mut payload: web::Payload,
    limits: &Limits,
    max_bytes: usize,
) -> Result<(Vec<u8>, BodyRoom), Problem> {
    let too_large = || Problem::new(Code::TooLarge, format!("the body is over {max_bytes} bytes"));
    let stated = request.headers().get(CONTENT_LENGTH).and_then(|v| v.to_str().ok()?.parse().ok());
    if stated.is_some_and(|bytes: usize| bytes > max_bytes) {
        return Err(too_large());
    }
    let collect = async {
        let (mut body, mut room) = (Vec::new(), BodyRoom::default());
        while let Some(chunk) = payload.next().await {
            let chunk = chunk.map_err(|e| Problem::invalid(format!("the body is cut off: {e}")))?;
            let bytes = body.len() + chunk.len();
            if bytes > max_bytes {
                return Err(too_large());
            }
            limits.make_room(&mut room, bytes)?;
            body.extend_from_slice(&chunk);
        }
        Ok((body, room))
    };
    tokio::time::timeout(BODY_TIME, collect).await.unwrap_or_else(|_| {
        let detail = format!("the body did not arrive within {} s", BODY_TIME.as_secs());
        Err(Problem::new(Code::RequestTimeout, detail))
    })
}

/// A JSON object. serde alone would also fill a struct from an array, by position.
pub fn object<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, Problem> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(Problem::invalid("expected a JSON object"));
    }
    serde_json::from_slice(json).map_err(|error| {
        let message = error.to_string();
        Problem::invalid(match error.classify() {
            // The position would count from the start of a batch's item, and mislead.
            Category::Data => excerpt(message.rsplit_once(" at line ").map_or(&message, |m| m.0)),
            _ => format!("the body is not valid JSON: {message}"),
        })
    })
}

/// The same, where the body may be left out.
pub fn optional_object<'a, T: Default + Deserialize<'a>>(json: &'a [u8]) -> Result<T, Problem> {
    match json.trim_ascii() {
        b"" | b"null" => Ok(T::default()),
        json => object(json),
    }
}
