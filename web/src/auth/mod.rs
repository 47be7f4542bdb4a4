//! Who may do what. A route gets at the node by taking a [`Reader`] or a [`Writer`], and these are
//! decided from the request's head, before any of its body is read.

mod session;
mod token;

use std::future::{Ready, ready};
use std::ops::Deref;
use std::time::SystemTime;

use actix_web::dev::Payload;
use actix_web::http::header;
use actix_web::{FromRequest, HttpRequest, web};
use serde::Serialize;

pub use self::session::{GUARD_HEADER, Session, Sessions};
pub use self::token::{Token, TokenError};
use crate::Api;
use crate::input::headers;
use crate::problem::{Code, Problem};

/// What a token allows.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Read,
    Full,
}

/// The tokens that a node accepts.
#[derive(Clone)]
pub struct Tokens {
    pub full: Token,
    pub read: Option<Token>,
}

impl Tokens {
    /// The first token that passes `test`, the weaker one first.
    fn find(&self, test: impl Fn(&Token) -> bool) -> Option<(&Token, Access)> {
        let read = self.read.iter().map(|token| (token, Access::Read));
        read.chain([(&self.full, Access::Full)]).find(|(token, _)| test(token))
    }

    /// The token in the `Authorization` header.
    pub fn bearer(&self, request: &HttpRequest) -> Result<(&Token, Access), Problem> {
        let presented = (request.headers().get(header::AUTHORIZATION))
            .and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
            .map(|(_, token)| Token::presented(token.trim_ascii()))
            .ok_or_else(|| unauthorized("send the header `Authorization: Bearer TOKEN`"))?;
        self.find(|token| token.matches(&presented))
            .ok_or_else(|| unauthorized("the token is not this node's"))
    }
}

fn unauthorized(detail: &str) -> Problem {
    Problem::new(Code::Unauthorized, detail)
}

fn access(api: &Api, request: &HttpRequest) -> Result<Access, Problem> {
    let has_token = request.headers().contains_key(header::AUTHORIZATION);
    // Another network's node also has another token, and the network is the cause to report.
    if has_token
        && let Some(network) = headers::single(request, "qaat-network")?
        && !network.eq_ignore_ascii_case(&api.node.network_id().to_string())
    {
        let detail = "this node belongs to another network than the one in `Qaat-Network`";
        return Err(Problem::new(Code::WrongNetwork, detail));
    }
    match headers::single(request, GUARD_HEADER)? {
        Some(guard) if !has_token => session_access(api, request, guard),
        _ => api.tokens().bearer(request).map(|(_, access)| access),
    }
}

fn session_access(api: &Api, request: &HttpRequest, guard: &str) -> Result<Access, Problem> {
    if headers::single(request, "sec-fetch-site")?.is_some_and(|site| site != "same-origin") {
        return Err(Problem::new(Code::Forbidden, "a session is for the dashboard's own requests"));
    }
    let (tokens, sessions, now) = (api.tokens(), Sessions::of(&api.node), SystemTime::now());
    // A page on another port can add cookies of the same name, so try each.
    let cookies = request.cookies().map(|cookies| cookies.clone()).unwrap_or_default();
    (cookies.iter().filter(|cookie| cookie.name() == sessions.cookie_name()))
        .find_map(|cookie| tokens.find(|token| sessions.is_live(token, cookie.value(), guard, now)))
        .map(|(_, access)| access)
        .ok_or_else(|| unauthorized("the session has ended; sign in again"))
}

/// The API, for a request that may read.
pub struct Reader {
    api: web::Data<Api>,
    pub access: Access,
}

/// The API, for a request that may change something.
pub struct Writer(Reader);

impl Reader {
    pub fn admit(request: &HttpRequest) -> Result<Self, Problem> {
        let api = request.app_data::<web::Data<Api>>().expect("the scope holds its API").clone();
        Ok(Self { access: access(&api, request)?, api })
    }
}

impl Writer {
    fn admit(request: &HttpRequest) -> Result<Self, Problem> {
        let reader = Reader::admit(request)?;
        if reader.access != Access::Full {
            return Err(Problem::new(Code::Forbidden, "this token is read-only"));
        }
        // A client that adds `?dry_run=1` must not find that it has paid.
        if !request.query_string().is_empty() {
            return Err(Problem::invalid("this route takes no query parameters"));
        }
        Ok(Self(reader))
    }
}

impl FromRequest for Reader {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::admit(request))
    }
}

impl FromRequest for Writer {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::admit(request))
    }
}

impl Deref for Reader {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

impl Deref for Writer {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.0
    }
}
