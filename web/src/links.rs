//! Links from a response to another route, which must hold where a proxy has taken a prefix off
//! the path.
//!
//! A link is a whole path wherever that is known, since some clients join it to the host as text.
//! Behind a proxy that does not state its prefix it is relative, which holds under any.

use actix_web::HttpRequest;
use actix_web::http::Version;

const PREFIX_HEADER: &str = "x-forwarded-prefix";
const PROXY_HEADERS: [&str; 7] = [
    "forwarded",
    "via",
    "x-forwarded-for",
    "x-forwarded-host",
    PREFIX_HEADER,
    "x-forwarded-proto",
    "x-real-ip",
];

/// The link to `name`, in the folder that holds the route of `request`. No name gives the folder.
pub fn beside(request: &HttpRequest, name: &str) -> String {
    let Some(prefix) = prefix(request) else { return format!("./{name}") };
    let folder = request.path().rsplit_once('/').map_or("", |(folder, _)| folder);
    format!("{prefix}{folder}/{name}")
}

/// What the client's path has before the one that arrived, if that is known.
fn prefix(request: &HttpRequest) -> Option<&str> {
    let headers = request.headers();
    let mut stated = headers.get_all(PREFIX_HEADER);
    if let (Some(only), None) = (stated.next(), stated.next()) {
        return only.to_str().ok().map(|path| path.trim_end_matches('/')).filter(|p| is_path(p));
    }
    // By default nginx adds no header, and speaks HTTP/1.0.
    let is_proxied = request.version() == Version::HTTP_10
        || PROXY_HEADERS.iter().any(|&name| headers.contains_key(name));
    (!is_proxied).then_some("")
}

/// Anyone can send the header, so it must not be able to name another host.
fn is_path(prefix: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~%".contains(&byte);
    let mut segments = prefix.split('/');
    segments.next() == Some("")
        && segments.all(|segment| !segment.is_empty() && segment.bytes().all(is_plain))
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    #[test]
    fn a_link_is_a_whole_path_only_where_that_is_known() {
        let request = || TestRequest::with_uri("/host/v1/transfers");
        let with = |name, value| request().insert_header((name, value));
        for (request, link) in [
            (request(), "/host/v1/x"),
            (with(PREFIX_HEADER, "/our/pay"), "/our/pay/host/v1/x"),
            (with(PREFIX_HEADER, "/pay/"), "/pay/host/v1/x"),
            (with(PREFIX_HEADER, "/"), "/host/v1/x"),
            (with("x-forwarded-proto", "https"), "./x"),
            (request().version(Version::HTTP_10), "./x"),
            (with(PREFIX_HEADER, "/a").append_header((PREFIX_HEADER, "/b")), "./x"),
            (with(PREFIX_HEADER, "/a,/b"), "./x"),
            (with(PREFIX_HEADER, "//elsewhere.example"), "./x"),
            (with(PREFIX_HEADER, "/\\elsewhere.example"), "./x"),
            (with(PREFIX_HEADER, "https://elsewhere.example"), "./x"),
        ] {
            assert_eq!(beside(&request.to_http_request(), "x"), link);
        }
    }
}
