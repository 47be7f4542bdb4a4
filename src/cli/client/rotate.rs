//! `qaat rotate`.

use serde_json::json;

use super::{Api, Post, Reply, Target, views};
use crate::cli::exit::{Exit, Result};
use crate::cli::text::printable;
use crate::cli::{ask, note};

#[derive(clap::Args)]
pub struct Rotate {
    /// Close the old epoch without the members that it waits for. This can lose money
    #[arg(long, conflicts_with = "drop_history")]
    force_close: bool,
    /// Delete the transfers, receipts and idempotency keys from before the last rotation
    #[arg(long)]
    drop_history: bool,
    /// Do either without asking
    #[arg(long)]
    yes: bool,
    /// How long to wait for the new epoch's certificate
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(..=300))]
    wait: u64,
    #[command(flatten)]
    target: Target,
}

impl Rotate {
    pub fn run(self) -> Result {
        let api = self.target.api()?;
        let rotation = api.get("/v1/status")?.parse::<views::Status>()?.rotation;
        let reply = if self.force_close {
            self.force(&api, &rotation.waiting_for)?
        } else if self.drop_history {
            self.confirm("The transfers and receipts from before the last rotation will be gone. A payment or a list that is sent again under a key from that time will be paid again.")?;
            api.delete("/v1/history")?
        } else {
            api.post("/v1/rotate", Post { wait_seconds: self.wait, ..Post::default() })?.ok()?
        };
        reply.announce(self.target.json, |rotation: views::Rotation| {
            format!("The account is in {}.", rotation.describe())
        })?;
        if reply.status == 202 && !self.force_close {
            return Err(Exit::Pending.because(
                "the rotation is on disk, and is not certified yet; `qaat status` shows it",
            ));
        }
        Ok(())
    }

    fn force(&self, api: &Api, silent: &[String]) -> Result<Reply> {
        if !silent.is_empty() {
            let names = printable(&silent.join(", "));
            self.confirm(&format!("Every payment from {names} to the old epoch that this node has not read yet will be lost for good, to both sides."))?;
        }
        api.post(
            "/v1/rotate/close",
            Post { body: &json!({"accept_loss_from": silent}).to_string(), ..Post::default() },
        )?
        .ok()
    }

    fn confirm(&self, warning: &str) -> Result {
        note!("warning: {warning}");
        if self.yes || (ask::is_attended() && ask::confirm("This cannot be undone.")?) {
            Ok(())
        } else {
            Err(Exit::Input.because("nothing was done; --yes confirms"))
        }
    }
}
