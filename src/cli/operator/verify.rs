//! `qaat verify`.

use std::path::PathBuf;

use qaat::{Attestation, Audit, Challenge, NetworkFile, ProvenFunds, Receipt};
use serde_json::json;

use crate::cli::exit::{Exit, Failure, Result};
use crate::cli::kind::Kind;
use crate::cli::text::{printable, printable_json};
use crate::cli::{files, say};

const MAX_BYTES: u64 = 4 << 20;
const WANTED: &str = "a receipt, a proof of funds or an audit";

#[derive(clap::Args)]
pub struct Verify {
    /// The receipt, proof of funds or audit, from `qaat receipt`, `qaat attest` or `qaat audit`
    receipt: PathBuf,
    /// The network's public file, from `qaat network` on a member that you trust
    #[arg(long, value_name = "FILE")]
    network: PathBuf,
    /// For a proof of funds or an audit: refuse it unless it was made for this text
    #[arg(long, value_name = "TEXT")]
    challenge: Option<String>,
    /// Print what it proves as JSON
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub fn run(self) -> Result {
        let network: NetworkFile = files::read_json(&self.network, Kind::Network)?;
        let bytes = files::read_bytes(&self.receipt, MAX_BYTES);
        let bytes = bytes.map_err(files::blame(&self.receipt, WANTED))?;
        let is_attestation = match Kind::of(&bytes) {
            Some(Kind::ProofOfFunds) => true,
            Some(Kind::Audit) => {
                return self.check_audit(&files::to_text(&self.receipt, &bytes)?, &network);
            }
            Some(Kind::Receipt) | None => false,
            Some(found) => {
                let wrong = files::wrong_kind(&self.receipt, found, WANTED);
                return Err(Failure { exit: Exit::InvalidReceipt, ..wrong });
            }
        };
        let text = files::to_text(&self.receipt, &bytes)?;
        if is_attestation || self.challenge.is_some() {
            self.check_funds(&text, &network)
        } else {
            self.check_receipt(&text, &network)
        }
    }

    fn check_funds(&self, text: &str, network: &NetworkFile) -> Result {
        let attestation: Attestation =
            files::parse_json(text, &self.receipt, Kind::ProofOfFunds, Exit::InvalidReceipt)?;
        let funds = attestation
            .verify(network)
            .map_err(Exit::InvalidReceipt.about("the proof of funds is invalid"))?;
        let (member, number, challenge) =
            (&funds.member, funds.sequence_number, funds.challenge.as_str());
        self.check_challenge("the proof of funds", &funds.challenge)?;
        let (amount, asset, id) =
            (network.asset().format(funds.at_least), network.asset().code(), network.network_id());
        if self.json {
            let proven = json!({
                "member": member, "at_least": amount, "asset": asset, "sequence_number": number, "challenge": challenge,
                "audited": false, "network_id": id, "network_fingerprint": network.fingerprint(),
            });
            return say!("{}", printable_json(&format!("{proven:#}")));
        }
        say!(
            "Valid: {} held at least {amount} {asset} at its sequence number {number}",
            printable(member)
        )?;
        say_origin(challenge, network)?;
        say!(
            "It holds at that sequence number only, and leaves out unredeemed notes. It does not show that\n\
             the money is still there, or that no other member's proof counts it too: the account may have\n\
             paid it on in an update that only the voters have seen. An audit shows both; see `qaat audit`."
        )
    }

    fn check_audit(&self, text: &str, network: &NetworkFile) -> Result {
        let audit: Audit =
            files::parse_json(text, &self.receipt, Kind::Audit, Exit::InvalidReceipt)?;
        let proven =
            audit.verify(network).map_err(Exit::InvalidReceipt.about("the audit is invalid"))?;
        self.check_challenge("the audit", &proven.challenge)?;
        let (asset, challenge) = (network.asset(), proven.challenge.as_str());
        let (total, code, id) = (asset.format(proven.at_least), asset.code(), network.network_id());
        if self.json {
            let account = |funds: &ProvenFunds| {
                json!({
                    "member": funds.member, "at_least": asset.format(funds.at_least),
                    "sequence_number": funds.sequence_number, "challenge": funds.challenge,
                })
            };
            let accounts: Vec<_> = proven.funds.iter().map(account).collect();
            let proven = json!({
                "accounts": accounts, "at_least": total, "asset": code, "audited": true, "challenge": challenge,
                "network_id": id, "network_fingerprint": network.fingerprint(),
            });
            return say!("{}", printable_json(&format!("{proven:#}")));
        }
        say!("Valid: these accounts held at least {total} {code} in all, at one moment")?;
        for ProvenFunds { member, at_least, sequence_number, .. } in &proven.funds {
            let (member, amount) = (printable(member), asset.format(*at_least));
            say!("  {member}: at least {amount} {code} at its sequence number {sequence_number}")?;
        }
        say_origin(challenge, network)?;
        say!(
            "A quorum had voted for no later update of theirs, so no money counts twice. That was after the\n\
             challenge was chosen: see that it is yours. It does not show whose money it is, or where it is now."
        )
    }

    fn check_challenge(&self, what: &str, found: &Challenge) -> Result {
        match (&self.challenge, found.as_str()) {
            (Some(given), found) if given != found => Err(Exit::InvalidReceipt
                .because(format_args!("{what} was made for another challenge, {found:?}"))),
            _ => Ok(()),
        }
    }

    fn check_receipt(&self, text: &str, network: &NetworkFile) -> Result {
        let receipt: Receipt =
            files::parse_json(text, &self.receipt, Kind::Receipt, Exit::InvalidReceipt)?;
        let payment = receipt
            .verify(network)
            .map_err(Exit::InvalidReceipt.about("the receipt is invalid"))?;
        let (amount, asset, id) =
            (network.asset().format(payment.amount), network.asset().code(), network.network_id());
        if self.json {
            let proven = json!({
                "from": payment.from, "to": payment.to, "amount": amount, "asset": asset, "memo": payment.memo.as_str(),
                "sequence_number": payment.sequence_number, "epoch": payment.epoch, "reference": payment.reference, "network_id": id,
                "network_fingerprint": network.fingerprint(),
            });
            return say!("{}", printable_json(&format!("{proven:#}")));
        }
        say!(
            "Valid: {} paid {} {amount} {asset}",
            printable(&payment.from),
            printable(&payment.to)
        )?;
        say!(
            "memo         {}\nreference    {}\nnetwork      {id}\nfingerprint  {}",
            printable(payment.memo.as_str()),
            printable(&payment.reference),
            network.fingerprint()
        )
    }
}

fn say_origin(challenge: &str, network: &NetworkFile) -> Result {
    say!(
        "challenge    {}\nnetwork      {}\nfingerprint  {}",
        printable(challenge),
        network.network_id(),
        network.fingerprint()
    )
}
