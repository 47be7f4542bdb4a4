//! `qaat resolve`.

use serde_json::json;

use super::{Api, Post, Target, views};
use crate::cli::exit::{Exit, Result};
use crate::cli::text::{printable, printable_json};
use crate::cli::{ask, note, say};

const DISMISSED: &str = "Dismissed. What was cancelled or unfinished is still not paid.";

#[derive(clap::Args)]
pub struct Resolve {
    /// Take the cancelled payments, unfinished batches and recovered voters off the status
    #[arg(long, conflicts_with = "accept_loss")]
    dismiss: bool,
    /// Go on without the updates that no member which answers still holds. This can lose money
    #[arg(long)]
    accept_loss: bool,
    /// Accept that loss without asking
    #[arg(long, requires = "accept_loss")]
    yes: bool,
    #[command(flatten)]
    target: Target,
}

impl Resolve {
    pub fn run(self) -> Result {
        let api = self.target.api()?;
        let status = api.get("/v1/status")?;
        let Some(recovery) = status.parse::<views::Status>()?.recovery else {
            return Err(Exit::Unreachable.because("the node runs a release that has no recovery"));
        };
        let (reply, done) = if self.dismiss {
            (api.post("/v1/recovery/dismiss", Post::default())?, DISMISSED)
        } else if self.accept_loss {
            let body = self.consent(&recovery.gaps)?;
            let post = Post { body: &body, ..Post::default() };
            (api.post("/v1/recovery/accept-loss", post)?, "The node reads on.")
        } else if self.target.json {
            let json = status.parse::<serde_json::Value>()?["recovery"].to_string();
            return say!("{}", printable_json(&json));
        } else {
            return list(&api, &recovery);
        };
        reply.ok()?.announce(self.target.json, |_: views::Recovery| done.to_owned())
    }

    fn consent(&self, gaps: &[views::Gap]) -> Result<String> {
        if gaps.is_empty() {
            return Err(
                Exit::Refused.because("no update is missing, so there is no loss to accept")
            );
        }
        gaps.iter().for_each(|gap| note!("warning: {}", printable(&gap.detail)));
        if !(self.yes || (ask::is_attended() && ask::confirm("This cannot be undone.")?)) {
            return Err(Exit::Input.because("nothing was done; --yes confirms"));
        }
        let members: Vec<_> = gaps.iter().map(|gap| &gap.member).collect();
        Ok(json!({"accept_loss_from": members}).to_string())
    }
}

fn list(api: &Api, recovery: &views::Recovery) -> Result {
    let describe = |id: &str| -> Result<String> {
        let views::Transfer { amount, to, memo, .. } =
            api.get(&format!("/v1/transfers/{id}"))?.parse()?;
        Ok(format!("transfer {id}, {amount} to {to}, {memo:?}"))
    };
    let mut lines: Vec<_> =
        recovery.gaps.iter().map(|gap| format!("Missing: {}.", gap.detail)).collect();
    for views::Cancelled { id, reason } in &recovery.cancelled {
        let reason = match reason.as_str() {
            "receiver_removed" => "its receiver was removed",
            "maybe_paid" => {
                "it had no key, and may have been sent again and paid; check the history"
            }
            "unfunded" => "the recovered account could not afford it",
            other => other,
        };
        lines.push(format!("Cancelled: {}: {reason}.", describe(id)?));
    }
    for views::UnfinishedBatch { first, accepted, count } in &recovery.unfinished_batches {
        lines.push(format!(
            "Unfinished: {accepted} of {count} payments are made of the batch that begins with {}. Send it again under its key.",
            describe(first)?
        ));
    }
    lines.extend(recovery.recovered_voters.iter().map(|voter| {
        format!("Recovered: the voter {voter}. Ask its operator whether they did it, before you dismiss this.")
    }));
    if lines.is_empty() {
        return say!("There is nothing to resolve. `qaat status` shows any other trouble.");
    }
    lines.iter().try_for_each(|line| say!("{}", printable(line)))
}
