//! The table of routes.

mod account;
mod audits;
mod events;
mod history;
mod ledger;
mod metrics;
pub mod monitoring;
mod openapi;
mod payments;
mod payouts;
mod recovery;
mod roster;
mod rotation;
mod session;
mod tokens;

use actix_web::http::Method;
use actix_web::http::header::{ALLOW, HeaderValue};
use actix_web::{HttpRequest, HttpResponse, Resource, ResponseError, Route, web};

use crate::auth::Reader;
use crate::problem::{Code, Problem, excerpt};
use crate::reply::Reply;

/// Paths are tried in order, so the busiest come first.
pub fn register(scope: &mut web::ServiceConfig) {
    let get = |route| (Method::GET, route);
    let post = |route| (Method::POST, route);
    let delete = |route| (Method::DELETE, route);
    scope.service(vec![
        path("/v1/transfers", [post(web::to(payments::pay)), get(web::to(history::list))]),
        path("/v1/transfers/batch", [post(web::to(payments::pay_batch))]),
        path("/v1/balance", [get(web::to(account::balance))]),
        path("/v1/status", [get(web::to(monitoring::status))]),
        path("/v1/transfers/{id}", [get(web::to(history::transfer))]),
        path("/v1/transfers/{id}/receipt", [get(web::to(history::receipt))]),
        path("/v1/ledger", [get(web::to(ledger::ledger))]),
        path("/v1/statement", [get(web::to(ledger::statement))]),
        path("/v1/payouts/preview", [post(web::to(payouts::preview))]),
        path("/v1/attestations", [post(web::to(account::attest))]),
        path("/v1/audits", [post(web::to(audits::audit))]),
        path("/v1/tokens", [get(web::to(tokens::list)), post(web::to(tokens::add))]),
        path("/v1/tokens/{name}", [delete(web::to(tokens::revoke))]),
        path("/v1/events", [get(web::to(events::events))]),
        path("/v1/network", [get(web::to(account::network))]),
        path("/v1/sweep", [post(web::to(account::sweep))]),
        path("/v1/rotate", [post(web::to(rotation::rotate))]),
        path("/v1/rotate/close", [post(web::to(rotation::close))]),
        path("/v1/backups", [post(web::to(recovery::take_backup))]),
        path("/v1/backups/confirm", [post(web::to(recovery::confirm_backup))]),
        path("/v1/recovery/accept-loss", [post(web::to(recovery::accept_loss))]),
        path("/v1/recovery/dismiss", [post(web::to(recovery::dismiss))]),
        path("/v1/history", [delete(web::to(rotation::drop_history))]),
        path("/v1/roster", [get(web::to(roster::roster))]),
        path("/v1/roster/invite", [get(web::to(roster::invite))]),
        path("/v1/roster/review", [post(web::to(roster::review))]),
        path("/v1/roster/changes", [post(web::to(roster::change))]),
        path("/v1/roster/changes/{id}", [get(web::to(roster::find))]),
        path(
            "/v1/roster/changes/{id}/approval",
            [post(web::to(roster::approve)), delete(web::to(roster::withdraw))],
        ),
        path(
            "/v1/session",
            [
                get(web::to(session::current)),
                post(web::to(session::sign_in)),
                delete(web::to(session::sign_out)),
            ],
        ),
        path("/metrics", [get(web::to(metrics::metrics))]),
        path("/healthz", [get(web::to(monitoring::healthz))]),
        path("/readyz", [get(web::to(monitoring::readyz))]),
        path("/openapi.json", [get(web::to(openapi::serve))]),
    ]);
}

/// A path that answers the given methods, HEAD as it does GET, and any other with a problem.
pub fn path<const N: usize>(pattern: &'static str, routes: [(Method, Route); N]) -> Resource {
    let allowed = routes.each_ref().map(|(method, _)| match *method {
        Method::GET => "GET, HEAD",
        _ => method.as_str(),
    });
    let allowed = allowed.join(", ");
    let refuse = move |request| std::future::ready(wrong_method(&request, pattern, &allowed));
    let resource = web::resource(pattern).default_service(web::to(refuse));
    routes.into_iter().fold(resource, |resource, (method, route)| {
        resource.route(route.guard(actix_web::guard::fn_guard(move |request| {
            let asked = &request.head().method;
            *asked == method || (asked == Method::HEAD && method == Method::GET)
        })))
    })
}

fn wrong_method(request: &HttpRequest, pattern: &str, allowed: &str) -> Reply {
    require_token(request, pattern)?;
    let detail = format!("{pattern} takes {allowed}, not {}", excerpt(request.method().as_str()));
    let mut response = Problem::new(Code::MethodNotAllowed, detail).error_response();
    if let Ok(allowed) = HeaderValue::from_str(allowed) {
        response.headers_mut().insert(ALLOW, allowed);
    }
    Ok(response)
}

pub async fn unknown(request: HttpRequest) -> Result<HttpResponse, Problem> {
    require_token(&request, request.match_info().unprocessed())?;
    Err(Problem::new(Code::NotFound, format!("there is no route {}", excerpt(request.path()))))
}

/// Under `/v1` and at `/metrics`, even a mistaken request needs the token.
fn require_token(request: &HttpRequest, path: &str) -> Result<(), Problem> {
    if matches!(path.split('/').nth(1), Some("v1" | "metrics")) {
        Reader::admit(request)?;
    }
    Ok(())
}
