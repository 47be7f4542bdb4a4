//! `qaat balance`, `status`, `sweep`, `receipt` and `network`.

use std::path::{Path, PathBuf};

use qaat::NetworkFile;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Post, Target, print_table, views};
use crate::cli::exit::Result;
use crate::cli::files::{self, Access};
use crate::cli::text::printable_json;
use crate::cli::{note, say};

#[derive(clap::Args)]
pub struct Balance {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Status {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Sweep {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Receipt {
    /// The transfer's id, from `qaat history`
    id: qaat::TransferId,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Network {
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

impl Balance {
    pub fn run(self) -> Result {
        self.target.api()?.get("/v1/balance")?.show(self.target.json, |money: views::Balance| {
            let row = |name: &str, amount: &str, remark: &str| {
                [name.to_owned(), format!("{amount} {}", money.asset), remark.to_owned()]
            };
            let outlook = match money.stranded {
                true => "stranded: this node cannot pay; `qaat status` says why",
                false => "can be spent now",
            };
            print_table([
                row("balance", &money.balance, outlook),
                row("reserved", &money.reserved, "for payments that are not committed yet"),
                row(
                    "unredeemed",
                    &money.unredeemed,
                    &format!("part of the balance; notes held: {}", money.notes_held),
                ),
            ])
        })
    }
}

impl Status {
    pub fn run(self) -> Result {
        self.target.api()?.get("/v1/status")?.show(self.target.json, |status: views::Status| {
            let ready = format!(
                "yes: {} members can vote, and a quorum is {}",
                status.reachable_voters, status.quorum
            );
            let (conditions, is_removed) = (status.describe_conditions(), status.is_removed());
            let facts = [
                ("member", status.name),
                ("network", status.network_id),
                ("can commit", status.not_ready.map_or(ready, |cause| format!("no: {cause}"))),
                (
                    "update",
                    format!(
                        "{}, with {} payments queued, in {} mode",
                        status.proof.stage, status.queued, status.mode
                    ),
                ),
                ("keys", status.rotation.describe()),
            ];
            let backup = status
                .recovery
                .filter(|_| !is_removed)
                .map(|recovery| ("backup", recovery.describe_backup()));
            let disk = status
                .free_disk_bytes
                .map(|it| ("disk", format!("{:.1} GB free", it as f64 / 1e9)));
            let webhooks = status.webhooks.iter().map(|webhook| ("webhook", webhook.describe()));
            print_table(
                facts
                    .into_iter()
                    .chain(backup)
                    .chain(disk)
                    .chain(webhooks)
                    .chain(conditions)
                    .map(|(name, value)| [name.to_owned(), value]),
            )?;
            say!("")?;
            let header = ["MEMBER", "SEQUENCE", "STATE", "ROUND TRIP", "LAG", "BACKLOG", "PROBLEM"]
                .map(str::to_owned);
            print_table(std::iter::once(header).chain(status.members.into_iter().map(member_row)))
        })
    }
}

fn member_row(member: views::Member) -> [String; 7] {
    let state = match (member.voter.unwrap_or(true), member.connected) {
        (true, true) if member.voting => "voting",
        (true, true) => "not voting",
        (true, false) => "away",
        (false, false) if member.linked != Some(false) => "account, away",
        (false, _) => "account",
    };
    let leaving = if member.leaving == Some(true) { ", leaving" } else { "" };
    [
        member.name,
        member.sequence_number.to_string(),
        format!("{state}{leaving}"),
        member.round_trip_ms.map_or_else(|| "-".to_owned(), |ms| format!("{ms} ms")),
        member.lag.to_string(),
        member.backlog.to_string(),
        [member.away_since.map(|time| format!("not heard since {time}")), member.problem]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("; "),
    ]
}

impl Sweep {
    pub fn run(self) -> Result {
        let reply = self.target.api()?.post("/v1/sweep", Post::default())?.ok()?;
        reply.announce(self.target.json, |money: views::Balance| {
            format!("Sweeping. Notes still held: {}.", money.notes_held)
        })
    }
}

impl Receipt {
    pub fn run(self) -> Result {
        let reply = self.target.api()?.get(&format!("/v1/transfers/{}/receipt", self.id))?;
        export(&reply.parse()?, self.out.as_deref(), Access::Secret)
    }
}

impl Network {
    pub fn run(self) -> Result {
        let reply = self.target.api()?.get("/v1/network")?;
        let fingerprint = reply.parse::<NetworkFile>()?.fingerprint();
        export(&reply.parse()?, self.out.as_deref(), Access::Public)?;
        note!("Fingerprint: {fingerprint}");
        Ok(())
    }
}

/// A file from the node. Its version comes first, so that an older release refuses it for that.
#[derive(Serialize, Deserialize)]
pub(super) struct Exported {
    version: u32,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

pub(super) fn export(file: &Exported, out: Option<&Path>, access: Access) -> Result {
    match out {
        Some(path) => files::create_json(path, access, file),
        None => say!("{}", printable_json(&serde_json::to_string_pretty(file)?)),
    }
}
