//! The dashboard's files, embedded in the binary. They hold no data, so they need no token.

use std::future::ready;

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};

use crate::{head, routes};

/// The page may load its own files and call its own origin. It cannot be framed, and Trusted Types
/// with no policy make the browser refuse any string that a script would turn into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const PAGE: &str = include_str!("../dashboard/index.html");
const WAITING_PAGE: &str = include_str!("../dashboard/waiting.html");

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        [$((concat!("/dashboard/", $name), include_str!(concat!("../dashboard/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = &embed![
    "icon.svg",
    "theme.css",
    "panels.css",
    "main.js",
    "api.js",
    "live.js",
    "dom.js",
    "format.js",
    "network.js",
    "roster.js",
    "updates.js",
    "charts.js",
    "account.js",
    "recovery.js",
    "amount.js",
    "pay.js",
    "history.js",
    "pages.js",
    "payouts.js",
    "statement.js",
    "waiting.js",
];

pub fn register(scope: &mut web::ServiceConfig) {
    scope.service(routes::path("", [(Method::GET, web::to(add_slash))]));
    serve(scope, "/", PAGE, StatusCode::OK);
    FILES.iter().for_each(|&(path, content)| serve(scope, path, content, StatusCode::OK));
}

/// The page of a newcomer that waits, which fails as its API does.
pub fn register_waiting(routes: &mut web::ServiceConfig) {
    serve(routes, "/", WAITING_PAGE, StatusCode::SERVICE_UNAVAILABLE);
    FILES.iter().for_each(|&(path, content)| serve(routes, path, content, StatusCode::OK));
}

fn serve(
    scope: &mut web::ServiceConfig,
    path: &'static str,
    content: &'static str,
    status: StatusCode,
) {
    let answer = web::to(move || ready(file(path, content, status)));
    scope.service(routes::path(path, [(Method::GET, answer)]));
}

fn file(path: &str, content: &'static str, status: StatusCode) -> HttpResponse {
    let content_type = match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    head::typed(status, content_type)
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        .insert_header((header::CROSS_ORIGIN_OPENER_POLICY, "same-origin"))
        .body(content)
}

/// The page's links are relative, so its address must end in a slash. The redirect is relative too,
/// and so holds behind a proxy.
async fn add_slash(request: HttpRequest) -> HttpResponse {
    let folder = request.path().rsplit('/').next().unwrap_or_default();
    HttpResponse::TemporaryRedirect()
        .insert_header((header::LOCATION, format!("./{folder}/")))
        .finish()
}
