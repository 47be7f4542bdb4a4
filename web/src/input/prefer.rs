//! The `Prefer` header. As RFC 7240 asks, what cannot be used is ignored, and a preference that is
//! repeated counts only the first time.

use std::time::Duration;

use actix_web::HttpRequest;

use crate::limits::{DEFAULT_WAIT, LONGEST_WAIT};

/// How long the client will wait for an outcome.
pub fn patience(request: &HttpRequest) -> Duration {
    let lines = request.headers().get_all("prefer");
    let lines: Vec<_> = lines.map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    let first = |wanted: &str| {
        let mut all = lines.iter().flat_map(|line| preferences(line));
        all.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    };
    match first("wait").and_then(seconds) {
        Some(wait) => wait.min(LONGEST_WAIT),
        None if first("respond-async").is_some() => Duration::ZERO,
        None => DEFAULT_WAIT,
    }
}

/// Each name and value, without the parameters that follow a `;`.
fn preferences(line: &str) -> impl Iterator<Item = (&str, &str)> {
    split_outside_quotes(line, ',').map(|preference| {
        let head = split_outside_quotes(preference, ';').next().unwrap_or_default();
        let (name, value) = head.split_once('=').unwrap_or((head, ""));
        (name.trim(), value.trim())
    })
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    text.split(move |c| {
        let was_escaped = std::mem::take(&mut is_escaped);
        match c {
            _ if was_escaped => {}
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            _ => {}
        }
        c == separator && !is_quoted
    })
}

fn seconds(value: &str) -> Option<Duration> {
    let digits = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value);
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| digits.parse().map_or(Duration::MAX, Duration::from_secs))
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    #[test]
    fn reads_the_first_wait_and_ignores_what_it_cannot_use() {
        for (lines, seconds) in [
            ("wait=0", 0),
            ("respond-async, Wait = \"7\"; x", 7),
            ("respond-async", 0),
            ("return=minimal", 30),
            ("wait=99999999999999999999999", 300),
            ("wait=-1", 30),
            ("wait=+1", 30),
            ("wait=1.5", 30),
            ("wait", 30),
            ("wait=soon, respond-async", 0),
            ("wait=5, wait=9", 5),
            ("wait=soon, wait=9", 30),
            ("handling=lenient\nwait=5\nwait=9", 5),
            ("other; wait=1; respond-async", 30),
            (r#"note="a\", wait=1, é", wait=2"#, 2),
            (",,;=\"", 30),
        ] {
            let add = |request: TestRequest, line: &str| {
                request.append_header(("Prefer", line.as_bytes()))
            };
            let request = lines.lines().fold(TestRequest::default(), add).to_http_request();
            assert_eq!(patience(&request), Duration::from_secs(seconds), "{lines}");
        }
    }
}
