//! `qaat send`.

use serde_json::json;

use super::{Post, Reply, Target, views};
use crate::cli::exit::{Exit, Failure, Result};
use crate::cli::{files, note, plain};

#[derive(clap::Args)]
pub struct Send {
    /// The receiver's name, in any case
    to: String,
    /// How much, with a decimal point: 12.50
    #[arg(allow_negative_numbers = true)]
    amount: String,
    /// A message that only the receiver sees, of up to 140 bytes
    #[arg(long, default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    memo: String,
    /// Sending again with the same key never pays twice [default: a fresh one]
    #[arg(long, value_parser = header_text)]
    key: Option<String>,
    /// How long to wait for the commit
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(..=300))]
    wait: u64,
    #[command(flatten)]
    target: Target,
}

fn header_text(key: &str) -> std::result::Result<String, &'static str> {
    let is_printable = key.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    is_printable.then(|| key.to_owned()).ok_or("a key must be printable ASCII")
}

impl Send {
    pub fn run(self) -> Result {
        // A read first, so that a wrong address fails as that, and not as a payment in doubt.
        let api = self.target.api()?;
        let asset = api.get("/v1/balance")?.parse::<views::Balance>()?.asset()?;
        plain::confirm(&asset, &self.amount)?;
        let key = self.key.unwrap_or_else(|| {
            let key = files::random_text().to_string();
            note!("If this is interrupted, repeat it with --key {key}");
            key
        });
        let unsettled = |cause: &str| {
            Exit::Pending.because(format_args!(
                "{cause}\nRepeat the command with --key {key}; it will not pay twice."
            ))
        };
        let body = json!({"to": self.to, "amount": self.amount, "memo": self.memo}).to_string();
        let post = Post { body: &body, key: Some(&key), wait_seconds: self.wait };
        let in_doubt = |failure: Failure| match failure.exit {
            Exit::Pending | Exit::Unreachable => unsettled(&failure.message),
            _ => failure,
        };
        let reply = api.post("/v1/transfers", post).and_then(Reply::ok).map_err(in_doubt)?;
        let verb = match reply.status {
            200 => "Already paid",
            201 => "Paid",
            _ => "Accepted",
        };
        let describe = |views::Transfer { amount, to, id, .. }| {
            let amount = asset.parse(&amount).map_or(amount, |paid| plain::amount(&asset, paid));
            format!("{verb} {amount} {} to {to}; transfer {id}", asset.code())
        };
        reply.announce(self.target.json, describe).map_err(in_doubt)?;
        if reply.status == 202 {
            Err(unsettled("the payment is accepted and will commit, but has not yet"))
        } else {
            Ok(())
        }
    }
}
