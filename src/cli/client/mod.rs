//! The commands that are clients of the HTTP API.

mod account;
mod api;
mod attest;
mod audit;
mod backup;
mod history;
mod pages;
mod resolve;
mod roster;
mod rotate;
mod send;
mod statement;
mod table;
mod token;
pub mod views;

use std::path::PathBuf;

pub use account::{Balance, Network, Receipt, Status, Sweep};
pub use api::{Api, Post, Reply};
pub use attest::Attest;
pub use audit::Audit;
pub use backup::Backup;
pub use history::History;
pub use pages::Pages;
pub use resolve::Resolve;
pub use roster::Roster;
pub use rotate::Rotate;
pub use send::Send;
pub use statement::Statement;
pub use table::print_table;
pub use token::Token;

use super::exit::{Exit, Result};
use super::files;
use super::kind::Kind;

/// Which node to ask.
#[derive(clap::Args)]
#[command(next_help_heading = "The node")]
pub struct Target {
    /// The node's configuration, which has its address, token and network [env: QAAT_CONFIG]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The API's address [env: QAAT_URL, unless --config is given]
    #[arg(long, global = true)]
    url: Option<String>,
    /// The API's token. Other users of this machine can see a command line [env: QAAT_TOKEN, unless --config is given]
    #[arg(long, global = true)]
    token: Option<String>,
    /// A file that holds the token
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Refuse a node of any other network
    #[arg(long, global = true, value_name = "ID", env = "QAAT_NETWORK_ID")]
    network_id: Option<String>,
    /// PEM certificates to trust, in place of the public authorities
    #[arg(long, global = true, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Print the API's JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Target {
    fn config(&self) -> Option<PathBuf> {
        let variable = std::env::var_os("QAAT_CONFIG").filter(|value| !value.is_empty());
        self.config.clone().or(variable.map(PathBuf::from))
    }

    pub fn api(&self) -> Result<Api> {
        // Variables left over from another node must not make that one pay in place of the named one.
        let variable = |name| {
            std::env::var_os(name).filter(|value| !value.is_empty() && self.config.is_none())
        };
        let text = |name| variable(name).map(|value| value.to_string_lossy().into_owned());
        let config = self.config();
        let url = self.url.clone().or(text("QAAT_URL"));
        if config.is_none() && url.is_none() {
            return Err(Exit::Input
                .because("name a node with --config or QAAT_CONFIG, or with --url and a token"));
        }
        let mut address =
            config.as_deref().map(api::Address::from_config).transpose()?.unwrap_or_default();
        address.url = url.unwrap_or(address.url);
        address.network_id = self.network_id.clone().or(address.network_id);
        address.ca_file = self.ca_file.clone().or(address.ca_file);
        let read = |path| files::read_as(path, Kind::Token);
        let from_file = self.token_file.as_deref().map(read).transpose()?;
        let token = self.token.clone().or_else(|| text("QAAT_TOKEN"));
        address.token = from_file.or(token.map(Into::into)).unwrap_or(address.token);
        if address.token.is_empty() {
            return Err(
                Exit::Input.because("--url needs a token: use QAAT_TOKEN, --token-file or --token")
            );
        }
        Api::new(address)
    }
}
