//! Signing in to the dashboard, and out.

use std::time::SystemTime;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse};
use serde::Serialize;
use utoipa::ToSchema;

use crate::auth::{Access, Caller, Reader, Session, Sessions};
use crate::reply::{self, Reply};

/// What a client may do.
#[derive(Serialize, ToSchema)]
struct Grant {
    access: Access,
    /// The token's name, if it is a named one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    name: Option<String>,
    /// On signing in: the value to send as `Qaat-Session` beside the cookie.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    guard: Option<String>,
}

impl Grant {
    fn new(caller: Caller, guard: Option<String>) -> Self {
        Self { access: caller.access, name: caller.named.map(|token| token.name), guard }
    }
}

/// Learn what this token or session may do
#[utoipa::path(
    get, path = "/v1/session", tag = "Session", operation_id = "session",
    responses((status = 200, description = "The access", body = Grant)),
)]
pub async fn current(api: Reader) -> Reply {
    reply::ok(Grant::new(api.caller, None))
}

/// Trade a token for a browser session of twelve hours
#[utoipa::path(
    post, path = "/v1/session", tag = "Session",
    responses((status = 200, description = "The cookie is set", body = Grant)),
)]
pub async fn sign_in(api: Reader, request: HttpRequest) -> Reply {
    // Only the token itself begins a session, or one session could renew itself for ever.
    let caller = api.tokens().bearer(&api.node, &request)?;
    let Session { mut cookie, guard } =
        Sessions::of(&api.node).begin(&caller.key, SystemTime::now());
    cookie.set_secure(request.connection_info().scheme() == "https");
    Ok(reply::json(StatusCode::OK).cookie(cookie).json(Grant::new(caller, Some(guard))))
}

/// Remove the session's cookie
#[utoipa::path(
    delete, path = "/v1/session", tag = "Session",
    responses((status = 204, description = "The cookie is removed")),
)]
pub async fn sign_out(api: Reader) -> Reply {
    Ok(HttpResponse::NoContent().cookie(Sessions::of(&api.node).end()).finish())
}
