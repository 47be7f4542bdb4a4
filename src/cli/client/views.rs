//! The parts of the API's answers that the commands read.

use qaat::Asset;
use serde::Deserialize;

use crate::cli::exit::Result;

#[derive(Deserialize)]
pub struct Transfer {
    pub id: String,
    pub direction: String,
    pub from: String,
    pub to: String,
    pub amount: String,
    pub memo: String,
    pub status: String,
    pub sequence_number: Option<u64>,
    pub created_at: String,
    /// Version 0.1.0 says none of these three.
    pub reference: Option<String>,
    paid_at: Option<String>,
    token: Option<String>,
}

impl Transfer {
    pub fn long_cells(&self) -> [String; 3] {
        [&self.reference, &self.paid_at, &self.token].map(|cell| cell.clone().unwrap_or_default())
    }
}

#[derive(Deserialize)]
pub struct Balance {
    pub balance: String,
    pub reserved: String,
    pub unredeemed: String,
    pub asset: String,
    decimals: u8,
    pub notes_held: u64,
    #[serde(default)]
    pub stranded: bool,
}

impl Balance {
    pub fn asset(&self) -> Result<Asset> {
        Ok(Asset::new(&self.asset, self.decimals)?)
    }
}

#[derive(Deserialize)]
pub struct Status {
    pub name: String,
    pub network_id: String,
    pub mode: String,
    pub quorum: usize,
    pub reachable_voters: usize,
    pub not_ready: Option<String>,
    pub queued: u64,
    pub proof: Proof,
    pub members: Vec<Member>,
    /// Earlier releases have only alerts.
    conditions: Option<Vec<Condition>>,
    alerts: Vec<Alert>,
    pub rotation: Rotation,
    /// Version 0.1.0 has none.
    pub recovery: Option<Recovery>,
    pub counters: Counters,
    #[serde(default)]
    pub webhooks: Vec<Webhook>,
    pub free_disk_bytes: Option<u64>,
}

#[derive(Deserialize)]
pub struct Webhook {
    name: String,
    behind_since: Option<String>,
    problem: Option<String>,
}

impl Webhook {
    pub fn describe(&self) -> String {
        let state = self
            .behind_since
            .as_ref()
            .map_or("up to date".to_owned(), |it| format!("behind since {it}"));
        let problem = self.problem.as_ref().map(|it| format!("; {it}")).unwrap_or_default();
        format!("{}: {state}{problem}", self.name)
    }
}

impl Status {
    pub fn is_removed(&self) -> bool {
        self.conditions.iter().flatten().any(|condition| condition.kind == "removed")
    }

    /// What needs the operator, as labelled lines.
    pub fn describe_conditions(&self) -> Vec<(&'static str, String)> {
        let Some(conditions) = &self.conditions else {
            return self.alerts.iter().map(|alert| ("ALERT", alert.detail.clone())).collect();
        };
        let lines = |Condition { severity, title, subject, detail, remedy, .. }: &Condition| {
            let label = if severity == "warning" { "warning" } else { "ALERT" };
            let subject = subject.as_ref().map(|it| format!(" ({it})")).unwrap_or_default();
            [(label, format!("{title}{subject}: {detail}")), ("", remedy.clone())]
        };
        conditions.iter().flat_map(lines).collect()
    }

    pub fn member_names(self) -> Vec<String> {
        self.members.into_iter().map(|member| member.name).collect()
    }
}

#[derive(Deserialize)]
pub struct Proof {
    pub stage: String,
}

#[derive(Deserialize)]
pub struct Member {
    pub name: String,
    pub sequence_number: u64,
    /// Version 0.1.0 says none of these three: all its members vote.
    pub voter: Option<bool>,
    pub leaving: Option<bool>,
    pub linked: Option<bool>,
    pub connected: bool,
    pub away_since: Option<String>,
    pub voting: bool,
    pub round_trip_ms: Option<u64>,
    pub lag: u64,
    pub backlog: u64,
    pub problem: Option<String>,
}

#[derive(Deserialize)]
struct Condition {
    kind: String,
    severity: String,
    title: String,
    subject: Option<String>,
    detail: String,
    remedy: String,
}

#[derive(Deserialize)]
struct Alert {
    detail: String,
}

#[derive(Deserialize)]
pub struct Rotation {
    pub epoch: u32,
    pub phase: String,
    pub waiting_for: Vec<String>,
}

impl Rotation {
    pub fn describe(&self) -> String {
        let waiting = if self.waiting_for.is_empty() {
            String::new()
        } else {
            format!(", waiting for {}", self.waiting_for.join(", "))
        };
        format!("epoch {}, {}{waiting}", self.epoch, self.phase)
    }
}

#[derive(Deserialize)]
pub struct Counters {
    pub payments_in: u64,
    pub notes_in: u64,
    pub updates: u64,
    pub bytes_sent: u64,
}

#[derive(Deserialize)]
pub struct Recovery {
    last_backup_at: Option<String>,
    warning: Option<String>,
    pub gaps: Vec<Gap>,
    pub cancelled: Vec<Cancelled>,
    pub unfinished_batches: Vec<UnfinishedBatch>,
    #[serde(default)]
    pub recovered_voters: Vec<String>,
}

impl Recovery {
    pub fn describe_backup(&self) -> String {
        format!(
            "{}; {}",
            self.last_backup_at.as_deref().unwrap_or("none"),
            self.warning.as_deref().unwrap_or("it would restore everything")
        )
    }
}

#[derive(Deserialize)]
pub struct Gap {
    pub member: String,
    pub detail: String,
}

#[derive(Deserialize)]
pub struct Cancelled {
    pub id: String,
    pub reason: String,
}

#[derive(Deserialize)]
pub struct UnfinishedBatch {
    pub first: String,
    pub accepted: usize,
    pub count: usize,
}
