//! Webhooks in the Standard Webhooks form: each of the ledger's entries, signed, at least once and
//! in order.

mod address;
mod courier;
mod pause;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use qaat_actors::{Error, FollowFrom, Follower, Handle};
use tracing::{info, warn};
use ureq::tls::{PemItem, RootCerts};
use zeroize::Zeroizing;

use self::address::Address;
use self::courier::{Courier, Failure, Message};

const SHORTEST_KEY_BYTES: usize = 16;

/// A receiver of the ledger's entries.
///
/// ```
/// # mod qaat { pub use qaat_web as web; }
/// # async fn host(node: qaat_actors::Handle) -> Result<(), Box<dyn std::error::Error>> {
/// let secret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
/// let webhook = qaat::web::Webhook::new("https://books.acme.example/qaat", secret)?;
/// tokio::spawn(webhook.start(&node).await?);
/// # Ok(()) }
/// ```
pub struct Webhook {
    address: Address,
    /// Each signs every message.
    keys: Vec<Zeroizing<Vec<u8>>>,
    name: Option<String>,
    from: FollowFrom,
    roots: RootCerts,
}

/// Why a webhook cannot be used. It never repeats the address or the secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WebhookError {
    /// The address is malformed.
    #[error("the url is not an http:// or https:// address")]
    Url,
    /// The secret is malformed or short.
    #[error(
        "the secret is not `whsec_` and the Base64 of {SHORTEST_KEY_BYTES} or more bytes; make one with: echo whsec_$(openssl rand -base64 32)"
    )]
    Secret,
    /// There is nothing to trust.
    #[error("the file holds no PEM certificate")]
    NoCertificate,
}

fn key(secret: &str) -> Result<Zeroizing<Vec<u8>>, WebhookError> {
    let encoded = secret.trim().strip_prefix("whsec_").unwrap_or(secret.trim());
    let key = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok().map(Zeroizing::new);
    key.filter(|key| key.len() >= SHORTEST_KEY_BYTES).ok_or(WebhookError::Secret)
}

impl Webhook {
    /// One at `url`, whose messages are signed with `secret`. A user and password in the URL are
    /// percent-decoded, and sent as Basic authentication.
    pub fn new(url: &str, secret: &str) -> Result<Self, WebhookError> {
        let (address, keys) =
            (Address::parse(url.trim()).ok_or(WebhookError::Url)?, vec![key(secret)?]);
        Ok(Self {
            address,
            keys,
            name: None,
            from: FollowFrom::default(),
            roots: RootCerts::WebPki,
        })
    }

    /// The same, signing with this secret too, so that the receiver can change over at its own time.
    pub fn also_signing_with(mut self, secret: &str) -> Result<Self, WebhookError> {
        self.keys.push(key(secret)?);
        Ok(self)
    }

    /// The same under a name, which keeps its place in the ledger when its address changes.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    /// The same, beginning there if it is new.
    #[must_use]
    pub fn beginning(self, from: FollowFrom) -> Self {
        Self { from, ..self }
    }

    /// The same, trusting these PEM certificates in place of the public authorities.
    pub fn trusting(self, pem: &[u8]) -> Result<Self, WebhookError> {
        let certificate = |item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        };
        let certificates: Vec<_> = ureq::tls::parse_pem(pem).filter_map(certificate).collect();
        if certificates.is_empty() {
            return Err(WebhookError::NoCertificate);
        }
        Ok(Self { roots: RootCerts::new_with_certs(&certificates), ..self })
    }

    /// Whether amounts and memos would cross a network in the clear.
    pub fn is_exposed(&self) -> bool {
        self.address.is_exposed()
    }

    fn label(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.address.origin())
    }

    /// The stored cursor is found by this name, so its form never changes.
    fn follower_name(&self) -> Zeroizing<String> {
        format!("webhook {}", self.name.as_ref().unwrap_or(&self.address.as_stored)).into()
    }

    /// Takes its place in the ledger. The future that this returns delivers until the node stops.
    /// A host whose webhooks can be renamed or moved should use [`start_all`](Self::start_all).
    pub async fn start(
        self,
        node: &Handle,
    ) -> Result<impl Future<Output = ()> + Send + use<>, Error> {
        let follower = node.follow(&self.follower_name(), &self.label(), self.from).await?;
        self.deliver(node, follower)
    }

    /// Starts all of a node's webhooks, through [`Handle::follow_all`]. So one whose name or address
    /// has changed goes on from where it was, even if it is set to begin now.
    pub async fn start_all(
        webhooks: Vec<Self>,
        node: &Handle,
    ) -> Result<Vec<impl Future<Output = ()> + Send + use<>>, Error> {
        let names: Vec<_> =
            webhooks.iter().map(|it| (it.follower_name(), it.label(), it.from)).collect();
        let wanted: Vec<_> =
            names.iter().map(|(name, label, from)| (name.as_str(), &**label, *from)).collect();
        let followers = node.follow_all(&wanted).await?;
        webhooks
            .into_iter()
            .zip(followers)
            .map(|(it, follower)| it.deliver(node, follower))
            .collect()
    }

    fn deliver(
        self,
        node: &Handle,
        mut follower: Follower,
    ) -> Result<impl Future<Output = ()> + Send + use<>, Error> {
        let (webhook, asset) = (self.label(), node.asset().clone());
        let courier = Courier::start(self)?;
        Ok(async move {
            let mut failures = 0u32;
            while let Some(entry) = follower.peek().await {
                match courier.deliver(Message::new(&asset, entry)).await {
                    Ok(()) => {
                        if std::mem::take(&mut failures) > 0 {
                            info!(webhook, "delivering again");
                        }
                        follower.acknowledge().await;
                    }
                    Err(Failure { cause, retry_after }) => {
                        if failures == 0 {
                            warn!(webhook, cause, "cannot deliver, and will go on trying");
                        }
                        follower.report(cause);
                        let wait = pause::after(failures, retry_after, &mut rand::thread_rng());
                        failures = failures.saturating_add(1);
                        tokio::time::sleep(wait).await;
                    }
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

    #[test]
    fn what_cannot_work_is_refused_and_no_label_shows_a_secret() {
        for (url, secret, error) in [
            ("ftp://books.example", SECRET, WebhookError::Url),
            ("books.example/qaat", SECRET, WebhookError::Url),
            ("https://books.example", "whsec_c2hvcnQ=", WebhookError::Secret),
            ("https://books.example", "a password with enough letters", WebhookError::Secret),
        ] {
            assert_eq!(Webhook::new(url, secret).err(), Some(error), "{url} {secret}");
        }
        let webhook =
            Webhook::new("http://me:hunter2@books.example:81/t0ken?key=1", SECRET).unwrap();
        assert_eq!((&*webhook.label(), webhook.is_exposed()), ("http://books.example:81", true));
        assert!(!Webhook::new("http://[::1]:81/", SECRET).unwrap().is_exposed());
    }
}
