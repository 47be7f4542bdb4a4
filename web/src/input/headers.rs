//! Request headers.

use actix_web::HttpRequest;
use qaat_actors::IdempotencyKey;

use crate::problem::Problem;

/// A header that may appear once.
pub fn single<'a>(request: &'a HttpRequest, name: &str) -> Result<Option<&'a str>, Problem> {
    let mut values = request.headers().get_all(name);
    let Some(value) = values.next() else { return Ok(None) };
    if values.next().is_some() {
        return Err(Problem::invalid(format!("the header `{name}` appears more than once")));
    }
    str::from_utf8(value.as_bytes())
        .map(Some)
        .map_err(|_| Problem::invalid(format!("the header `{name}` is not UTF-8")))
}

pub fn idempotency_key(request: &HttpRequest) -> Result<Option<IdempotencyKey>, Problem> {
    (single(request, "idempotency-key")?.map(IdempotencyKey::new).transpose())
        .map_err(|cause| Problem::invalid(format!("`Idempotency-Key` is not valid: {cause}")))
}
