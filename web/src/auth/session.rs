//! A browser's sign-in.
//!
//! A session has two halves, and a request needs both. One is an HttpOnly cookie, out of reach of
//! scripts. The other is a random guard that the page keeps in its origin's storage and sends as a
//! header. A browser attaches a cookie to requests that other pages make, and hands it to every
//! port of the host; it does neither with the guard.
//!
//! The cookie is `expiry.tag`, where the tag is a MAC under the token on the node, the expiry and
//! the guard. So the node stores nothing, a session outlives a restart, and changing a token ends
//! the sessions that it began.

use std::time::{Duration, SystemTime};

use actix_web::cookie::{Cookie, SameSite};
use qaat_actors::Handle;
use rand::Rng;
use rand::rngs::OsRng;
use sha3::{Digest, Sha3_256};
use subtle::ConstantTimeEq;

use super::Token;

pub const GUARD_HEADER: &str = "qaat-session";

const LIFETIME: Duration = Duration::from_secs(12 * 3600);
const CLOCK_SLACK: Duration = Duration::from_secs(300);

/// The sessions of one node.
pub struct Sessions {
    /// Differs from node to node, since nodes on one host share a browser's cookies.
    cookie_name: String,
}

/// Both halves of a session.
pub struct Session {
    pub cookie: Cookie<'static>,
    pub guard: String,
}

impl Sessions {
    pub fn of(node: &Handle) -> Self {
        let hash = Sha3_256::digest(format!("{}{}", node.network_id(), node.name()));
        Self { cookie_name: format!("qaat_{}", hex::encode(&hash[..8])) }
    }

    pub fn cookie_name(&self) -> &str {
        &self.cookie_name
    }

    pub fn begin(&self, token: &Token, now: SystemTime) -> Session {
        let guard = hex::encode(OsRng.r#gen::<[u8; 32]>());
        let value = self.seal(token, unix_seconds(now + LIFETIME), &guard);
        Session { cookie: self.cookie(value, LIFETIME), guard }
    }

    /// The cookie that makes a browser forget its session.
    pub fn end(&self) -> Cookie<'static> {
        self.cookie(String::new(), Duration::ZERO)
    }

    /// Whether these are the halves of a session that `token` began and that has not expired.
    pub fn is_live(&self, token: &Token, cookie: &str, guard: &str, now: SystemTime) -> bool {
        let expiry = cookie.split_once('.').and_then(|(expiry, _)| expiry.parse().ok());
        expiry.is_some_and(|expiry| {
            let genuine = self.seal(token, expiry, guard).as_bytes().ct_eq(cookie.as_bytes());
            // One that began under a clock that was ahead would otherwise last as much longer.
            let latest = unix_seconds(now + LIFETIME + CLOCK_SLACK);
            genuine.into() && unix_seconds(now) < expiry && expiry <= latest
        })
    }

    fn seal(&self, token: &Token, expiry: u64, guard: &str) -> String {
        let tag = token.tag(format!("{}.{expiry}.{guard}", self.cookie_name).as_bytes());
        format!("{expiry}.{}", hex::encode(tag))
    }

    /// With no `Path`, a browser limits the cookie to the folder of the route that set it:
    /// `PREFIX/v1`, also where a proxy adds a prefix that the node knows nothing of.
    fn cookie(&self, value: String, lifetime: Duration) -> Cookie<'static> {
        Cookie::build(self.cookie_name.clone(), value)
            .http_only(true)
            .same_site(SameSite::Strict)
            .max_age(time::Duration::ZERO + lifetime)
            .finish()
    }
}

fn unix_seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_is_tied_to_its_token_node_guard_and_expiry() {
        let [node, other_node] = ["a", "b"].map(|name| Sessions { cookie_name: name.into() });
        let [token, other_token] = [b"a", b"b"].map(|text| Token::presented(text));
        let now = SystemTime::UNIX_EPOCH;
        let Session { cookie, guard } = node.begin(&token, now);
        let cookie = cookie.value();

        assert!(node.is_live(&token, cookie, &guard, now + LIFETIME / 2));
        assert!(!node.is_live(&token, cookie, &guard, now + LIFETIME));
        assert!(!node.is_live(&token, &format!("9{cookie}"), &guard, now));
        assert!(!node.is_live(&token, cookie, &node.begin(&token, now).guard, now));
        assert!(!node.is_live(&other_token, cookie, &guard, now));
        assert!(!other_node.is_live(&token, cookie, &guard, now));
        let ahead = node.begin(&token, now + LIFETIME);
        assert!(!node.is_live(&token, ahead.cookie.value(), &ahead.guard, now));
    }
}
