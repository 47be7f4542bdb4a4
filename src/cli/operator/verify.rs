//! `qaat verify`.

use std::path::PathBuf;

use qaat::{Attestation, NetworkFile, Receipt};
use serde_json::json;

use crate::cli::exit::{Exit, Failure, Result};
use crate::cli::kind::Kind;
use crate::cli::text::{printable, printable_json};
use crate::cli::{files, say};

const MAX_BYTES: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Verify {
    /// The receipt, from `qaat receipt`, or the proof of funds, from `qaat attest`
    receipt: PathBuf,
    /// The network's public file, from `qaat network` on a member that you trust
    #[arg(long, value_name = "FILE")]
    network: PathBuf,
    /// For a proof of funds: refuse it unless it was made for this text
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
        let bytes = bytes.map_err(files::blame(&self.receipt, "a receipt or a proof of funds"))?;
        let is_attestation = match Kind::of(&bytes) {
            Some(Kind::ProofOfFunds) => true,
            Some(Kind::Receipt) | None => false,
            Some(found) => {
                let wrong =
                    files::wrong_kind(&self.receipt, found, "a receipt or a proof of funds");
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
        if self.challenge.as_ref().is_some_and(|given| given != challenge) {
            return Err(Exit::InvalidReceipt.because(format_args!(
                "the proof of funds was made for another challenge, {challenge:?}"
            )));
        }
        let (amount, asset, id) =
            (network.asset().format(funds.at_least), network.asset().code(), network.network_id());
        if self.json {
            let proven = json!({
                "member": member, "at_least": amount, "asset": asset, "sequence_number": number, "challenge": challenge,
                "network_id": id, "network_fingerprint": network.fingerprint(),
            });
            return say!("{}", printable_json(&format!("{proven:#}")));
        }
        say!(
            "Valid: {} held at least {amount} {asset} at its sequence number {number}",
            printable(member)
        )?;
        say!(
            "challenge    {}\nnetwork      {id}\nfingerprint  {}",
            printable(challenge),
            network.fingerprint()
        )?;
        say!(
            "It holds at that sequence number only, and leaves out unredeemed notes. The money may have been\n\
             spent since: ask another member which sequence number the account has now."
        )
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
