//! The HTTP API and dashboard of a qaat node, as a service for any actix-web application.
//!
//! ```
//! use actix_web::{App, HttpServer};
//! # mod qaat { pub use {qaat_actors::Handle, qaat_web as web}; }
//! use qaat::web::{Api, Token};
//!
//! async fn serve(node: qaat::Handle, token: Token) -> std::io::Result<()> {
//!     let api = Api::new(node, token);
//!     HttpServer::new(move || App::new().service(api.scope("/payments")))
//!         .h1_allow_half_closed(false)
//!         .bind("127.0.0.1:8080")?
//!         .run()
//!         .await
//! }
//! ```
#![warn(missing_docs)]

mod auth;
mod dashboard;
mod export;
mod head;
mod input;
mod limits;
mod links;
mod period;
mod problem;
mod reply;
mod routes;
mod views;
mod wait;
mod waiting;
mod webhook;

use std::sync::{Arc, PoisonError, RwLock};

use actix_web::dev::HttpServiceFactory;
use actix_web::web;
use qaat_actors::Handle;

use crate::auth::Tokens;
pub use crate::auth::{Token, TokenError};
use crate::limits::Limits;
#[doc(hidden)]
pub use export::ledger::{LEDGER_HEADER, ledger_rows, rfc3339};
pub use export::{ExportError, StatementFile, StatementFormat, inert};
pub use period::{Period, PeriodError};
pub use waiting::awaiting_admission;
pub use webhook::{Webhook, WebhookError};

/// One node's API and dashboard.
///
/// Make it once, outside the server's factory: its clones share the tokens, and the limits on
/// event streams, large bodies and waiting requests.
///
/// Give the server `h1_allow_half_closed(false)`. Otherwise actix-web keeps the connection of a
/// caller that has hung up until its payment commits or its wait ends.
#[derive(Clone)]
pub struct Api {
    node: Handle,
    tokens: Arc<RwLock<Tokens>>,
    limits: Arc<Limits>,
}

impl Api {
    /// Serves the node behind `handle` to those who present `token`, or one of its
    /// [named tokens](Handle::add_token).
    pub fn new(handle: Handle, token: Token) -> Self {
        let tokens = Arc::new(RwLock::new(Tokens { full: token, read: None }));
        Self { node: handle, tokens, limits: Arc::default() }
    }

    /// Also accepts `token`, which can read everything and change nothing.
    ///
    /// A token that is given for both roles is read-only.
    #[must_use]
    pub fn with_read_token(self, token: Token) -> Self {
        let tokens = Tokens { read: Some(token), ..self.tokens() };
        Self { tokens: Arc::new(RwLock::new(tokens)), ..self }
    }

    /// Replaces both tokens, here and in every clone, while they serve. The sessions and event
    /// streams of a token that is no longer accepted end.
    pub fn set_tokens(&self, token: Token, read_token: Option<Token>) {
        *self.tokens.write().unwrap_or_else(PoisonError::into_inner) =
            Tokens { full: token, read: read_token };
    }

    fn tokens(&self) -> Tokens {
        self.tokens.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Every route, under `prefix`, for [`App::service`](actix_web::App::service).
    ///
    /// The service answers all paths below the prefix. With the prefix `""` that is every path, so
    /// register it last.
    pub fn scope(&self, prefix: &str) -> impl HttpServiceFactory + use<> {
        web::scope(prefix.trim_end_matches('/'))
            .app_data(web::Data::new(self.clone()))
            .configure(routes::register)
            .configure(dashboard::register)
            .default_service(web::to(routes::unknown))
    }
}
