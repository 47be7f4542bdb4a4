//! Calling a node, and turning what can go wrong into an exit code and a cause.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::http::{Method, Request, Uri, request};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Timeout};
use zeroize::Zeroizing;

use crate::cli::config::Settings;
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::kind::Kind;
use crate::cli::operator::tls_provider;
use crate::cli::text::{printable, printable_json};
use crate::cli::{files, note, say};

const CONNECTING: Duration = Duration::from_secs(3);
/// How long an answer may take, beyond any wait that the request asks for.
const ANSWERING: Duration = Duration::from_secs(20);
const DOWNLOADING: Duration = Duration::from_secs(3600);
const MAX_ANSWER_BYTES: u64 = 32 << 20;
const FILE_TYPES: [&str; 3] = ["application/octet-stream", "text/csv", "application/xml"];

#[derive(Default)]
pub(super) struct Address {
    pub(super) url: String,
    pub(super) token: Zeroizing<String>,
    pub(super) network_id: Option<String>,
    pub(super) ca_file: Option<PathBuf>,
}

impl Address {
    pub(super) fn from_config(path: &Path) -> Result<Self> {
        let settings = Settings::load(path)?;
        let network_id = settings
            .has_genesis()
            .then(|| settings.genesis())
            .transpose()?
            .map(|genesis| genesis.network_id().to_string());
        Ok(Self {
            url: settings.http.url(),
            token: settings.http.token()?,
            network_id,
            ca_file: settings.http.tls_cert_file,
        })
    }
}

pub struct Api {
    agent: Agent,
    address: Address,
}

/// A request that changes something.
#[derive(Clone, Copy, Default)]
pub struct Post<'a> {
    pub body: &'a str,
    pub key: Option<&'a str>,
    pub wait_seconds: u64,
}

/// An answer from a node, whatever its status.
pub struct Reply {
    pub status: u16,
    pub body: String,
}

#[derive(Deserialize)]
struct Problem {
    code: String,
    detail: String,
}

impl Api {
    pub(super) fn new(mut address: Address) -> Result<Self> {
        address.url = address.url.trim().trim_end_matches('/').to_owned();
        let uri = address
            .url
            .parse::<Uri>()
            .ok()
            .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        let uri = uri.ok_or_else(|| {
            Exit::Input
                .because(format_args!("{:?} is not an http:// or https:// address", address.url))
        })?;
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let is_local =
            host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        if !is_local && uri.scheme_str() == Some("http") {
            note!("warning: the token goes to {host} in the clear");
        }
        let roots = address.ca_file.as_deref().map_or(Ok(RootCerts::WebPki), read_roots)?;
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls_provider())
            .root_certs(roots)
            .build();
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_connect(Some(CONNECTING))
            .tls_config(tls)
            .proxy(ureq::Proxy::try_from_env().filter(|_| !is_local));
        Ok(Self { agent: config.build().new_agent(), address })
    }

    pub fn from_config(path: &Path) -> Result<Self> {
        Self::new(Address::from_config(path)?)
    }

    pub fn from_url(url: &str, token: &str) -> Result<Self> {
        Self::new(Address {
            url: url.to_owned(),
            token: token.to_owned().into(),
            ..Address::default()
        })
    }

    /// The same node, over connections of its own.
    pub fn another(&self) -> Self {
        let Address { url, token, network_id, ca_file } = &self.address;
        let address = Address {
            url: url.clone(),
            token: token.clone(),
            network_id: network_id.clone(),
            ca_file: ca_file.clone(),
        };
        Self { agent: self.agent.config().new_agent(), address }
    }

    /// Asks with the token, so that another program on the same port does not pass for the node.
    pub fn is_ready(&self) -> bool {
        self.get("/v1/status")
            .and_then(|reply| reply.parse::<Value>())
            .is_ok_and(|status| status["ready"] == true)
    }

    pub fn get(&self, path: &str) -> Result<Reply> {
        self.call(self.request(Method::GET, path), Post::default())?.ok()
    }

    pub fn delete(&self, path: &str) -> Result<Reply> {
        self.call(self.request(Method::DELETE, path), Post::default())?.ok()
    }

    /// Returns a refusal as a reply, so that the caller can look at its code first.
    pub fn post(&self, path: &str, post: Post<'_>) -> Result<Reply> {
        let request = self.request(Method::POST, path).header("Content-Type", "application/json");
        let request = request.header("Prefer", format!("wait={}", post.wait_seconds));
        self.call(
            post.key
                .into_iter()
                .fold(request, |request, key| request.header("Idempotency-Key", key)),
            post,
        )
    }

    /// Posts a request that changes nothing, and copies its answer, of any length, to `output`.
    pub fn download(&self, path: &str, body: &str, output: &mut impl Write) -> Result {
        let request = self.request(Method::POST, path).header("Content-Type", "application/json");
        self.copy(request, body, output)
    }

    /// Copies a file of any length to `output`.
    pub fn get_file(&self, path: &str, output: &mut impl Write) -> Result {
        self.copy(self.request(Method::GET, path), "", output)
    }

    fn copy(&self, request: request::Builder, body: &str, output: &mut impl Write) -> Result {
        let request =
            request.body(body).map_err(Exit::Input.about("the token cannot go in a request"))?;
        let request = self.agent.configure_request(request).timeout_recv_response(Some(ANSWERING));
        let request = request.timeout_recv_body(Some(DOWNLOADING));
        let request = request.allow_non_standard_methods(true).build();
        let response = self.agent.run(request).map_err(|error| self.no_answer(&error, true))?;
        let (status, mut body) = (response.status().as_u16(), response.into_body());
        if status != 200 || !body.mime_type().is_some_and(|it| FILE_TYPES.contains(&it)) {
            Reply { status, body: body.read_to_string().unwrap_or_default() }.ok()?;
            return Err(Exit::Unreachable.because("the answer is not a qaat node's"));
        }
        let mut input = BufReader::with_capacity(64 << 10, body.into_reader());
        loop {
            let bytes =
                input.fill_buf().map_err(Exit::Unreachable.about("the answer was cut off"))?;
            let count = bytes.len();
            if count == 0 {
                return Ok(());
            }
            output.write_all(bytes).map_err(Exit::Failed.about("cannot write the file"))?;
            input.consume(count);
        }
    }

    fn request(&self, method: Method, path: &str) -> request::Builder {
        let Address { url, token, network_id, .. } = &self.address;
        let request = Request::builder()
            .method(method)
            .uri(format!("{url}{path}"))
            .header("Authorization", format!("Bearer {}", token.trim()));
        network_id.iter().fold(request, |request, id| request.header("Qaat-Network", id))
    }

    fn call(&self, request: request::Builder, post: Post<'_>) -> Result<Reply> {
        let request = request
            .body(post.body)
            .map_err(Exit::Input.about("the token, the key or the id cannot go in a request"))?;
        let (is_read, patience) =
            (request.method() == Method::GET, ANSWERING + Duration::from_secs(post.wait_seconds));
        let request = self
            .agent
            .configure_request(request)
            .timeout_recv_response(Some(patience))
            .timeout_recv_body(Some(patience));
        let request =
            request.timeout_send_body(Some(patience)).allow_non_standard_methods(true).build();
        let answered = self.agent.run(request).and_then(|mut response| {
            let body =
                response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_string()?;
            Ok(Reply { status: response.status().as_u16(), body })
        });
        let reply = answered.map_err(|error| self.no_answer(&error, is_read))?;
        if reply.status >= 300 && reply.problem().is_none() {
            let exit = if is_read { Exit::Unreachable } else { Exit::Pending };
            return Err(exit.because(format_args!(
                "{} answered {}, and not as a qaat node does",
                self.address.url, reply.status
            )));
        }
        Ok(reply)
    }

    fn no_answer(&self, error: &ureq::Error, is_read: bool) -> Failure {
        let never_left = match error {
            ureq::Error::Io(error) => error.kind() == ErrorKind::ConnectionRefused,
            error => {
                matches!(error, ureq::Error::HostNotFound | ureq::Error::Timeout(Timeout::Connect))
            }
        };
        let exit = if is_read || never_left { Exit::Unreachable } else { Exit::Pending };
        exit.because(format_args!("no answer from {}: {error}", self.address.url))
    }
}

fn read_roots(path: &Path) -> Result<RootCerts> {
    let certificate = |item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    };
    let certificates: Vec<_> = ureq::tls::parse_pem(files::read_as(path, Kind::Pem)?.as_bytes())
        .filter_map(certificate)
        .collect();
    if certificates.is_empty() {
        return Err(
            Exit::Input.because(format_args!("{} holds no PEM certificate", path.display()))
        );
    }
    Ok(RootCerts::new_with_certs(&certificates))
}

impl Reply {
    fn problem(&self) -> Option<Problem> {
        (self.status >= 300).then(|| serde_json::from_str(&self.body).ok()).flatten()
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.problem().is_some_and(|problem| problem.code == code)
    }

    /// The reply, unless it is a refusal.
    pub fn ok(self) -> Result<Self> {
        let Some(Problem { code, detail }) = self.problem() else { return Ok(self) };
        let exit = match self.status {
            _ if code == "wrong_network" => Exit::Denied,
            400 | 413 => Exit::Input,
            401 | 403 => Exit::Denied,
            429 | 500.. => Exit::Unreachable,
            _ => Exit::Refused,
        };
        Err(exit.because(format_args!("{detail} ({code})")))
    }

    /// The same, for a request that changes something: after a failure of the node's own, the
    /// change may be on its disk.
    pub fn accepted(self) -> Result<Self> {
        let is_unknown = self.status >= 500;
        self.ok().map_err(
            |failure| {
                if is_unknown { Exit::Pending.because(failure.message) } else { failure }
            },
        )
    }

    /// Prints what a request has changed, as JSON or as `describe` has it.
    pub fn announce<T: DeserializeOwned>(
        &self,
        as_json: bool,
        describe: impl FnOnce(T) -> String,
    ) -> Result {
        let view = self.parse().map_err(|failure| Exit::Pending.because(failure.message))?;
        announce(if as_json { printable_json(&self.body) } else { printable(&describe(view)) });
        Ok(())
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.body)
            .map_err(Exit::Unreachable.about("the answer is not a qaat node's"))
    }

    /// Prints the JSON if that is asked for, and otherwise what `describe` makes of it.
    pub fn show<T: DeserializeOwned>(
        &self,
        as_json: bool,
        describe: impl FnOnce(T) -> Result,
    ) -> Result {
        let view = self.parse()?;
        if as_json { say!("{}", printable_json(&self.body)) } else { describe(view) }
    }
}
