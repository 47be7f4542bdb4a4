//! A receiver's URL, and the credentials in it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use ureq::http::Uri;
use url::{Host, Url};
use zeroize::Zeroizing;

pub(super) struct Address {
    /// Without its user and password.
    url: Url,
    /// The same URL, as the HTTP client takes it.
    pub(super) target: Uri,
    /// The `Authorization` header that its user and password make.
    pub(super) authorization: Option<Zeroizing<String>>,
    /// An unnamed webhook's cursor is found by this spelling, so its form never changes.
    pub(super) as_stored: Zeroizing<String>,
}

impl Address {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let is_web = |url: &Url| matches!(url.scheme(), "http" | "https");
        let mut url = Url::parse(text).ok().filter(is_web)?;
        let authorization = (!url.username().is_empty() || url.password().is_some()).then(|| {
            let parts = [url.username(), ":", url.password().unwrap_or_default()];
            let pair =
                Zeroizing::new(Vec::from_iter(parts.into_iter().flat_map(percent_decode_str)));
            Zeroizing::new(format!("Basic {}", *Zeroizing::new(STANDARD.encode(&pair))))
        });
        url.set_username("").and(url.set_password(None)).ok()?;
        url.set_fragment(None);
        let as_stored = text.parse::<Uri>().map_or_else(|_| text.to_owned(), |uri| uri.to_string());
        let target = url.as_str().parse().ok()?;
        Some(Self { url, target, authorization, as_stored: as_stored.into() })
    }

    /// Whether what is sent to it would cross a network in the clear.
    pub(super) fn is_exposed(&self) -> bool {
        let is_local = match self.url.host() {
            Some(Host::Ipv4(ip)) => ip.is_loopback(),
            Some(Host::Ipv6(ip)) => ip.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        !is_local && self.url.scheme() == "http"
    }

    /// The scheme, host and port. The path may be a secret.
    pub(super) fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_decoded_and_leave_the_url() {
        for (text, pair) in [
            (
                "http://me%40acme:p%40ss%2F%3A%25@books.example/in?a=%2F#top",
                Some("me@acme:p@ss/:%"),
            ),
            ("http://me:Kä se@books.example/in?a=%2F", Some("me:Kä se")),
            ("http://token@books.example/in?a=%2F", Some("token:")),
            ("HTTP://Books.Example:80/in?a=%2F", None),
        ] {
            let address = Address::parse(text).unwrap();
            let header = pair.map(|pair| format!("Basic {}", STANDARD.encode(pair)));
            assert_eq!(address.authorization.as_deref(), header.as_ref(), "{text}");
            assert_eq!(address.target, "http://books.example/in?a=%2F");
        }
    }

    #[test]
    fn a_cursor_is_stored_under_the_spelling_of_0_1_1() {
        for (text, stored) in [
            ("https://Books.Example:443", "https://Books.Example:443/"),
            ("http://me:p%40ss@[::1]:81/a/../b", "http://me:p%40ss@[::1]:81/a/../b"),
        ] {
            assert_eq!(*Address::parse(text).unwrap().as_stored, stored);
        }
    }
}
