//! `qaat audit`.

use std::path::PathBuf;

use qaat::{Attestation, AuditError, Challenge, MAX_AUDITED, NetworkFile};
use serde_json::json;

use super::account::export;
use super::{Post, Target};
use crate::cli::exit::{Exit, Result};
use crate::cli::files::{self, Access};
use crate::cli::kind::Kind;
use crate::cli::{note, plain};

#[derive(clap::Args)]
pub struct Audit {
    /// The proofs of funds, from `qaat attest`, each of another member
    #[arg(required = true, value_name = "PROOF")]
    proofs: Vec<PathBuf>,
    /// The auditor's text, which shows that the voters answered after it was chosen
    #[arg(long, value_name = "TEXT", value_parser = Challenge::new)]
    challenge: Challenge,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

impl Audit {
    pub fn run(self) -> Result {
        if self.proofs.len() > MAX_AUDITED {
            return Err(Exit::Input.because(AuditError::Count));
        }
        if let Some(path) = &self.out
            && files::is_present(path)?
        {
            return Err(files::exists(path));
        }
        let proofs = self.proofs.iter().map(|path| files::read_json(path, Kind::ProofOfFunds));
        let proofs: Vec<Attestation> = proofs.collect::<Result<_>>()?;
        let api = self.target.api()?;
        let network: NetworkFile = api.get("/v1/network")?.parse()?;
        for (proof, path) in proofs.iter().zip(&self.proofs) {
            proof.verify(&network).map_err(Exit::InvalidReceipt.about(path.display()))?;
        }
        let body = &json!({"proofs": proofs, "challenge": self.challenge}).to_string();
        let reply = api.post("/v1/audits", Post { body, ..Post::default() })?.ok()?;
        let proven = reply.parse::<qaat::Audit>()?.verify(&network);
        let proven = proven.map_err(Exit::Failed.about("the node's audit is invalid"))?;
        export(&reply.parse()?, self.out.as_deref(), Access::Secret)?;
        note!(
            "A quorum has voted for no later update. It proves at least {} {} in all.",
            plain::amount(network.asset(), proven.at_least),
            network.asset().code()
        );
        Ok(())
    }
}
