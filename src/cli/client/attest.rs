//! `qaat attest`.

use std::path::PathBuf;

use qaat::{Attestation, Challenge, NetworkFile};
use serde_json::json;

use super::account::export;
use super::{Post, Target};
use crate::cli::exit::{Exit, Result};
use crate::cli::files::{self, Access};
use crate::cli::{note, plain};

#[derive(clap::Args)]
pub struct Attest {
    /// The amount to prove. The proof shows no more of the balance
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true)]
    at_least: String,
    /// The auditor's text, which shows that the proof was made for them
    #[arg(long, value_name = "TEXT", value_parser = Challenge::new)]
    challenge: Challenge,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

impl Attest {
    pub fn run(self) -> Result {
        if let Some(path) = &self.out
            && files::is_present(path)?
        {
            return Err(files::exists(path));
        }
        let api = self.target.api()?;
        let network: NetworkFile = api.get("/v1/network")?.parse()?;
        plain::confirm(network.asset(), &self.at_least)?;
        let body = &json!({"at_least": self.at_least, "challenge": self.challenge}).to_string();
        let reply = api.post("/v1/attestations", Post { body, ..Post::default() })?.ok()?;
        let funds = reply.parse::<Attestation>()?.verify(&network);
        let funds = funds.map_err(Exit::Failed.about("the node's proof is invalid"))?;
        export(&reply.parse()?, self.out.as_deref(), Access::Secret)?;
        note!(
            "It proves at least {} {} at sequence number {}, and at no later one. It leaves out unredeemed notes.",
            plain::amount(network.asset(), funds.at_least),
            network.asset().code(),
            funds.sequence_number
        );
        Ok(())
    }
}
