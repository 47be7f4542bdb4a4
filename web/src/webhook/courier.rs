//! Signing an entry and posting it, on a thread of its own.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use qaat_actors::{Asset, Direction, Error, LedgerEntry};
use ring::hmac;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use ureq::Agent;
use ureq::http::header::{AUTHORIZATION, RETRY_AFTER};
use ureq::tls::TlsConfig;

use super::{Webhook, pause};
use crate::views::Time;
use crate::views::ledger::Entry;

const ANSWERING: Duration = Duration::from_secs(15);
/// An answer is read so that its connection can be used again.
const MAX_ANSWER_BYTES: u64 = 64 << 10;

#[derive(Serialize)]
struct Payload<'a> {
    r#type: &'static str,
    timestamp: Time,
    data: Entry<'a>,
}

pub(super) struct Message {
    id: String,
    body: Vec<u8>,
}

impl Message {
    /// Its id follows the transfer's, so it is the same on every try, and after a recovery.
    pub(super) fn new(asset: &Asset, entry: &LedgerEntry) -> Self {
        let is_in = entry.transfer.direction == Direction::In;
        let payload = Payload {
            r#type: if is_in { "transfer.received" } else { "transfer.sent" },
            timestamp: entry.booked_at.into(),
            data: Entry::new(asset, entry),
        };
        let body = serde_json::to_vec(&payload).expect("a view is plain data");
        Self { id: format!("msg_{}", entry.transfer.id), body }
    }

    fn signature(&self, key: &[u8], unix_seconds: u64) -> String {
        let signed = [format!("{}.{unix_seconds}.", self.id).as_bytes(), &self.body].concat();
        format!(
            "v1,{}",
            STANDARD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), &signed))
        )
    }
}

/// Why a try failed.
pub(super) struct Failure {
    pub(super) cause: String,
    /// The wait that the receiver asked for.
    pub(super) retry_after: Option<Duration>,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, retry_after: None }
    }
}

type Attempt = (Message, oneshot::Sender<Result<(), Failure>>);

/// It uses none of the runtime's threads, which a stopping node would wait for.
pub(super) struct Courier(mpsc::Sender<Attempt>);

impl Courier {
    pub(super) fn start(webhook: Webhook) -> Result<Self, Error> {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider);
        let agent = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(ANSWERING))
            .user_agent(concat!("qaat/", env!("CARGO_PKG_VERSION")))
            .tls_config(tls.root_certs(webhook.roots.clone()).build())
            .build()
            .new_agent();
        let (attempts, mut inbox) = mpsc::channel::<Attempt>(1);
        let thread = std::thread::Builder::new().name("qaat-webhook".to_owned()).spawn(move || {
            while let Some((message, done)) = inbox.blocking_recv() {
                _ = done.send(post(&webhook, &agent, &message));
            }
        });
        thread.map(|_| Self(attempts)).map_err(|error| Error::Unavailable(error.to_string()))
    }

    pub(super) async fn deliver(&self, message: Message) -> Result<(), Failure> {
        let (done, outcome) = oneshot::channel();
        _ = self.0.send((message, done)).await;
        outcome.await.unwrap_or_else(|_| Err("its thread has ended".to_owned().into()))
    }
}

fn post(webhook: &Webhook, agent: &Agent, message: &Message) -> Result<(), Failure> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let signatures: Vec<_> = webhook.keys.iter().map(|key| message.signature(key, now)).collect();
    let mut request = (agent.post(&webhook.address.target).content_type("application/json"))
        .header("webhook-id", &message.id)
        .header("webhook-timestamp", now)
        .header("webhook-signature", signatures.join(" "));
    if let Some(credentials) = &webhook.address.authorization {
        request = request.header(AUTHORIZATION, credentials.as_str());
    }
    let mut answer = request.send(&message.body[..]).map_err(|error| match error {
        ureq::Error::Timeout(_) => format!("it gave no answer within {} s", ANSWERING.as_secs()),
        error => error.to_string(),
    })?;
    _ = answer.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
    let retry_after = (answer.headers().get(RETRY_AFTER))
        .and_then(|header| pause::asked_for(header.to_str().ok()?, SystemTime::now()));
    let cause = match (answer.status().as_u16(), retry_after) {
        (200..300, _) => return Ok(()),
        (status @ 300..400, _) => format!("it answered {status}, and redirects are not followed"),
        (status, Some(wait)) => {
            format!("it answered {status}, and asked to wait {} s", wait.as_secs())
        }
        (status, None) => format!("it answered {status}"),
    };
    Err(Failure { cause, retry_after })
}
