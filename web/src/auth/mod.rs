//! Who may do what. A route gets at the node by taking a [`Reader`], a [`Payer`] or a [`Writer`],
//! and these are decided from the request's head, before any of its body is read.

mod session;
mod token;

use std::future::{Ready, ready};
use std::ops::Deref;
use std::time::SystemTime;

use actix_web::dev::Payload;
use actix_web::http::header;
use actix_web::{FromRequest, HttpRequest, web};
use qaat_actors::{Handle, NamedToken};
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
    Pay,
    Full,
}

/// The tokens that a node accepts.
#[derive(Clone)]
pub struct Tokens {
    pub full: Token,
    pub read: Option<Token>,
}

/// The token that a request stands on.
pub struct Caller {
    pub access: Access,
    pub named: Option<NamedToken>,
    /// What its sessions are sealed with.
    pub key: Token,
}

impl Tokens {
    /// The first of the two that passes `test`, the weaker one first.
    fn find(&self, test: impl Fn(&Token) -> bool) -> Option<Caller> {
        let read = self.read.iter().map(|token| (token, Access::Read));
        let (key, access) = read.chain([(&self.full, Access::Full)]).find(|(it, _)| test(it))?;
        Some(Caller { access, named: None, key: key.clone() })
    }

    /// Its hash is on the disk, so that alone must not make a session.
    fn named(&self, token: NamedToken) -> Caller {
        Caller {
            access: if token.limits.read_only { Access::Read } else { Access::Pay },
            key: self.full.derive(token.hash.as_bytes()),
            named: Some(token),
        }
    }

    /// The token in the `Authorization` header.
    pub fn bearer(&self, node: &Handle, request: &HttpRequest) -> Result<Caller, Problem> {
        let text = (request.headers().get(header::AUTHORIZATION))
            .and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
            .map(|(_, token)| token.trim_ascii())
            .ok_or_else(|| unauthorized("send the header `Authorization: Bearer TOKEN`"))?;
        let presented = Token::presented(text);
        self.find(|token| token.matches(&presented))
            .or_else(|| node.find_token(text).map(|token| self.named(token)))
            .ok_or_else(|| unauthorized("the token is not this node's"))
    }
}

fn unauthorized(detail: &str) -> Problem {
    Problem::new(Code::Unauthorized, detail)
}

fn caller(api: &Api, request: &HttpRequest) -> Result<Caller, Problem> {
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
        Some(guard) if !has_token => session_caller(api, request, guard),
        _ => api.tokens().bearer(&api.node, request),
    }
}

fn session_caller(api: &Api, request: &HttpRequest, guard: &str) -> Result<Caller, Problem> {
    if headers::single(request, "sec-fetch-site")?.is_some_and(|site| site != "same-origin") {
        return Err(Problem::new(Code::Forbidden, "a session is for the dashboard's own requests"));
    }
    let (tokens, sessions, now) = (api.tokens(), Sessions::of(&api.node), SystemTime::now());
    // A page on another port can add cookies of the same name, so try each.
    let cookies = request.cookies().map(|cookies| cookies.clone()).unwrap_or_default();
    let owner = |cookie: &str| {
        let is_its = |key: &Token| sessions.is_live(key, cookie, guard, now);
        let named = || api.node.tokens().into_iter().map(|token| tokens.named(token));
        tokens.find(is_its).or_else(|| named().find(|caller| is_its(&caller.key)))
    };
    (cookies.iter().filter(|cookie| cookie.name() == sessions.cookie_name()))
        .find_map(|cookie| owner(cookie.value()))
        .ok_or_else(|| unauthorized("the session has ended; sign in again"))
}

/// The API, for a request that may read.
pub struct Reader {
    api: web::Data<Api>,
    pub caller: Caller,
}

/// The API, for a request that may pay.
pub struct Payer(Reader);

/// The API, for a request that may manage the node.
pub struct Writer(Reader);

impl Reader {
    pub fn admit(request: &HttpRequest) -> Result<Self, Problem> {
        let api = request.app_data::<web::Data<Api>>().expect("the scope holds its API").clone();
        Ok(Self { caller: caller(&api, request)?, api })
    }

    pub fn require(&self, least: Access) -> Result<(), Problem> {
        match self.caller.access {
            Access::Read if least != Access::Read => {
                Err(Problem::new(Code::Forbidden, "this token is read-only"))
            }
            Access::Pay if least == Access::Full => {
                Err(Problem::new(Code::Forbidden, "this takes the node's full token"))
            }
            _ => Ok(()),
        }
    }

    /// For a route that takes `least`, and no query.
    fn admit_to(least: Access, request: &HttpRequest) -> Result<Self, Problem> {
        let reader = Self::admit(request)?;
        reader.require(least)?;
        // A client that adds `?dry_run=1` must not find that it has paid.
        if !request.query_string().is_empty() {
            return Err(Problem::invalid("this route takes no query parameters"));
        }
        Ok(reader)
    }
}

impl Payer {
    /// The token whose limits hold, unless it is the full one.
    pub fn token(&self) -> Option<&NamedToken> {
        self.0.caller.named.as_ref()
    }
}

macro_rules! extractors {
    ($($name:ident: $admit:expr, $api:expr;)*) => {$(
        impl FromRequest for $name {
            type Error = Problem;
            type Future = Ready<Result<Self, Problem>>;

            fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
                ready($admit(request))
            }
        }

        impl Deref for $name {
            type Target = Api;

            fn deref(&self) -> &Api {
                let api: fn(&Self) -> &Api = $api;
                api(self)
            }
        }
    )*};
}

extractors! {
    Reader: Reader::admit, |reader| &reader.api;
    Payer: |request| Reader::admit_to(Access::Pay, request).map(Payer), |payer| &payer.0;
    Writer: |request| Reader::admit_to(Access::Full, request).map(Writer), |writer| &writer.0;
}
