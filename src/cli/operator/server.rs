//! The node's HTTP server.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::web::ServiceConfig;
use actix_web::{App, HttpServer};
use qaat::Handle;
use qaat::web::{Api, Token};
use tracing::{error, info};

use super::tls::{self, Certificate};
use crate::cli::config::{HttpSettings, Settings};
use crate::cli::exit::{Exit, Result};

const WORKERS: usize = 2;
/// With the database's files, all workers together stay under the usual limit of 1,024 open files.
const CONNECTIONS_PER_WORKER: usize = 320;

/// A bound port and checked settings. Whatever is wrong with them is found before the node starts.
pub struct Listener {
    socket: TcpListener,
    certificate: Option<Arc<Certificate>>,
    tokens: Tokens,
}

struct Tokens {
    full: Token,
    read: Option<Token>,
}

/// What a running server can be given anew.
pub struct Credentials {
    api: Api,
    certificate: Option<Arc<Certificate>>,
}

impl Listener {
    pub fn bind(http: &HttpSettings) -> Result<Self> {
        let certificate = tls::read(http)?.map(Certificate::new);
        if certificate.is_none() && !http.listen.ip().is_loopback() && !http.allow_plain_http {
            return Err(Exit::Input.because(format_args!(
                "http.listen is {}, which would send the token and every payment over the network in the clear. \
                 Set http.tls_cert_file and http.tls_key_file, or http.allow_plain_http = true",
                http.listen
            )));
        }
        Ok(Self {
            tokens: Tokens::read(http)?,
            socket: listen(http.listen).map_err(
                Exit::Failed.about(format_args!("cannot serve HTTP on {}", http.listen)),
            )?,
            certificate,
        })
    }

    /// Serves `routes` on the same port, until the node can.
    pub fn serve_meanwhile(&self, routes: fn(&mut ServiceConfig)) -> Result<Server> {
        let socket = self.socket.try_clone()?;
        let server = HttpServer::new(move || App::new().configure(routes))
            .workers(1)
            .max_connections(CONNECTIONS_PER_WORKER)
            .keep_alive(None)
            .disable_signals()
            .shutdown_timeout(1);
        let server = match &self.certificate {
            Some(certificate) => {
                server.listen_rustls_0_23(socket, Arc::clone(certificate).server_config()?)?
            }
            None => server.listen(socket)?,
        };
        Ok(server.run())
    }

    pub fn serve(self, node: Handle) -> Result<(Server, Credentials)> {
        let Self { socket, certificate, tokens } = self;
        let api = tokens.read.into_iter().fold(Api::new(node, tokens.full), Api::with_read_token);
        let credentials = Credentials { api: api.clone(), certificate: certificate.clone() };
        let server = HttpServer::new(move || App::new().service(api.scope("")))
            .workers(WORKERS)
            .max_connections(CONNECTIONS_PER_WORKER)
            .keep_alive(Duration::from_secs(30))
            // Or a caller that has hung up would keep its connection until its wait ends.
            .h1_allow_half_closed(false)
            .tcp_nodelay(true)
            .disable_signals()
            .shutdown_timeout(1);
        let server = match certificate {
            Some(certificate) => server.listen_rustls_0_23(socket, certificate.server_config()?)?,
            None => server.listen(socket)?,
        };
        Ok((server.run(), credentials))
    }
}

impl Tokens {
    fn read(http: &HttpSettings) -> Result<Self> {
        let read = http.read_token()?.map(|text| Token::new(&text)).transpose();
        Ok(Self {
            full: Token::new(&http.token()?).map_err(Exit::Input.about("http.token"))?,
            read: read.map_err(Exit::Input.about("http.read_token"))?,
        })
    }
}

impl Credentials {
    /// Reads the tokens and the certificate again. Each stays as it was if the new one is unusable,
    /// so a certificate that is half renewed cannot keep a leaked token alive.
    pub fn reload(&self, config: &Path) {
        let http = match Settings::load(config) {
            Ok(settings) => settings.http,
            Err(failure) => return error!(cause = failure.message, "reloaded nothing"),
        };
        match Tokens::read(&http) {
            Ok(Tokens { full, read }) => {
                self.api.set_tokens(full, read);
                info!("reloaded the tokens");
            }
            Err(failure) => error!(cause = failure.message, "kept the old tokens"),
        }
        match (&self.certificate, tls::read(&http)) {
            (None, Ok(None)) => {}
            (Some(certificate), Ok(Some(pair))) => {
                certificate.replace(pair);
                info!("reloaded the certificate");
            }
            (Some(_), Err(failure)) => error!(cause = failure.message, "kept the old certificate"),
            _ => error!("turning TLS on or off takes a restart"),
        }
    }
}

/// The standard library's backlog of 128 would drop part of a burst of new connections.
fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        tokio::net::TcpSocket::new_v4()
    } else {
        tokio::net::TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(1024)?.into_std()
}
