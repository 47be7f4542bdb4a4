//! How the node and its network are doing.

use qaat_actors::{self as node, Asset};
use serde::Serialize;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::recovery::Recovery;
use super::{Time, names};

/// The node, and the network as it sees it.
#[derive(Serialize, ToSchema)]
pub struct Status<'a> {
    name: &'a str,
    network_id: String,
    /// The software's version.
    version: &'static str,
    asset: &'a str,
    decimals: u8,
    /// The privacy mode: `lazy`, `cover` or `immediate`.
    mode: &'static str,
    accumulator_group: &'static str,
    /// The number of this account's last certified update.
    sequence_number: u64,
    /// How many rosters came before the present one.
    roster: u32,
    /// How many times the signing key has been shared anew.
    term: u32,
    /// How many changes to the roster wait.
    pending_changes: usize,
    /// The votes that an update needs.
    quorum: usize,
    /// How many voters may be dishonest.
    tolerated_faults: usize,
    /// The voters that can vote now, which may include this one.
    reachable_voters: usize,
    /// Whether a payment can commit now.
    ready: bool,
    /// Why it cannot.
    #[schema(required)]
    not_ready: Option<String>,
    /// Payments that are accepted and not committed.
    queued: u64,
    proof: Proof<'a>,
    /// Up to 50 updates since the node started, newest first.
    recent: Vec<Update<'a>>,
    members: Vec<Member<'a>>,
    /// All that needs the operator, gravest first.
    conditions: Vec<Condition<'a>>,
    /// Those of the conditions that are worth waking someone for at once.
    alerts: Vec<Alert<'a>>,
    rotation: Rotation<'a>,
    recovery: Recovery<'a>,
    counters: Counters,
    /// One for each second of the last ten minutes in which a payment left or arrived.
    samples: Vec<Sample>,
    webhooks: Vec<Webhook<'a>>,
    /// The room that is left on the data's disk.
    free_disk_bytes: Option<u64>,
    started_at: Time,
    now: Time,
}

/// The update in flight, or `{"stage": "idle"}`.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Proof<'a> {
    InFlight(Update<'a>),
    Idle { stage: Idle },
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Idle {
    Idle,
}

/// One step of this account, which carries any number of payments. Each time is null until its
/// stage has ended.
#[derive(Serialize, ToSchema)]
pub struct Update<'a> {
    sequence_number: u64,
    /// `witness`, `proof`, `votes`, then `certified`.
    #[schema(pattern = "^(witness|proof|votes|certified)$")]
    stage: &'static str,
    /// Its number of slots each way.
    shape: usize,
    payments: usize,
    notes_out: usize,
    notes_in: usize,
    proof_bytes: Option<usize>,
    started_at: Time,
    witness_ms: Option<u64>,
    proof_ms: Option<u64>,
    votes_ms: Option<u64>,
    /// Who has voted for it so far.
    voters: Vec<&'a str>,
}

/// A member, as this node sees it.
#[derive(Serialize, ToSchema)]
struct Member<'a> {
    name: &'a str,
    is_self: bool,
    /// The roster makes it a voter.
    voter: bool,
    /// New payments to it are refused.
    leaving: bool,
    /// This node keeps a connection with it. Two accounts that do not vote have none.
    linked: bool,
    sequence_number: u64,
    epoch: u32,
    connected: bool,
    /// A voter that is connected, holds its share, and is neither halted nor out of disk.
    voting: bool,
    /// The newest wire version that it speaks, if it is connected to this node.
    wire_version: Option<u8>,
    /// The release of qaat that it ran when it was last heard, since this node started.
    version: Option<String>,
    /// If it is linked and not connected, when it last was, or else when this node started.
    away_since: Option<Time>,
    round_trip_ms: Option<u64>,
    /// Its updates that this node has yet to read.
    lag: u64,
    /// This node's parcels that it has not acknowledged.
    backlog: u64,
    /// Why it cannot connect, or what it last did wrong. This may hold text that the member wrote.
    problem: Option<&'a str>,
}

/// A state that needs the operator.
#[derive(Serialize, ToSchema)]
struct Condition<'a> {
    /// Its name in the metric `qaat_condition`, such as `no_quorum`. A later release may add more.
    kind: &'static str,
    /// `critical` or `warning`.
    severity: &'static str,
    title: &'static str,
    /// The member or the webhook that it is about.
    subject: Option<&'a str>,
    detail: &'a str,
    /// What to do.
    remedy: &'static str,
    /// For an equivocation, the two digests that the member signed for one sequence number.
    #[schema(value_type = Option<Object>)]
    evidence: Option<&'a node::Equivocation>,
}

/// A critical condition that is no part of an ordinary start or recovery.
#[derive(Serialize, ToSchema)]
struct Alert<'a> {
    /// `equivocation`, `storage`, `old_data`, `fault`, `lost_note`, `recovery`, `network` or `backup`.
    kind: &'static str,
    member: Option<&'a str>,
    detail: &'a str,
    /// What to do.
    remedy: &'static str,
    /// For an equivocation, the two digests that the member signed for one sequence number.
    #[schema(value_type = Option<Object>)]
    evidence: Option<&'a node::Equivocation>,
}

/// The state of this account's keys.
#[derive(Serialize, ToSchema)]
pub struct Rotation<'a> {
    epoch: u32,
    /// `settled`; `requested`; or `closing`, while the previous epoch is still open.
    phase: &'static str,
    /// The members that keep the previous epoch from closing.
    waiting_for: Vec<&'a str>,
    can_drop_history: bool,
}

/// A receiver of the ledger's entries.
#[derive(Serialize, ToSchema)]
struct Webhook<'a> {
    /// Its name in the configuration, or else its address without the path.
    name: &'a str,
    /// When the oldest entry that it has not taken was booked; null if it has all.
    behind_since: Option<Time>,
    /// When it last took one, since the node started.
    delivered_at: Option<Time>,
    /// How many tries of that oldest entry have failed.
    failures: u32,
    /// Why the last one did.
    problem: Option<&'a str>,
}

/// Totals since the node started.
#[derive(Serialize, ToSchema)]
struct Counters {
    payments_out: u64,
    payments_in: u64,
    notes_out: u64,
    notes_in: u64,
    updates: u64,
    votes: u64,
    refused_proposals: u64,
    bytes_sent: u64,
    bytes_received: u64,
    frames_sent: u64,
    frames_received: u64,
}

/// One second's payments.
#[derive(Serialize, ToSchema)]
struct Sample {
    at: Time,
    payments_out: u64,
    payments_in: u64,
    /// The longest time from accepted to committed.
    latency_ms: Option<u64>,
}

impl<'a> Status<'a> {
    pub fn new(asset: &'a Asset, status: &'a node::Status) -> Self {
        Self {
            name: &status.name,
            network_id: status.network_id.to_string(),
            version: env!("CARGO_PKG_VERSION"),
            asset: asset.code(),
            decimals: asset.decimals(),
            mode: status.mode.name(),
            accumulator_group: status.accumulator_group,
            sequence_number: status.sequence_number,
            roster: status.roster,
            term: status.term,
            pending_changes: status.pending_changes,
            quorum: status.quorum,
            tolerated_faults: status.tolerated_faults,
            reachable_voters: status.reachable_voters,
            ready: status.ready.is_ok(),
            not_ready: status.ready.as_ref().err().map(ToString::to_string),
            queued: status.queued,
            proof: match &status.in_flight {
                Some(update) if !matches!(update.stage, node::Stage::Idle) => {
                    Proof::InFlight(update.into())
                }
                _ => Proof::Idle { stage: Idle::Idle },
            },
            recent: status.recent.iter().map(Update::from).collect(),
            members: status.members.iter().map(Member::from).collect(),
            conditions: status.conditions.iter().map(Condition::from).collect(),
            alerts: status.alerts.iter().map(Alert::from).collect(),
            rotation: (&status.rotation).into(),
            recovery: (&status.recovery).into(),
            counters: (&status.counters).into(),
            samples: status.samples.iter().map(Sample::from).collect(),
            webhooks: status.followers.iter().map(Webhook::from).collect(),
            free_disk_bytes: status.free_disk_bytes,
            started_at: status.started_at.into(),
            now: Time(OffsetDateTime::now_utc()),
        }
    }
}

impl<'a> From<&'a node::Update> for Update<'a> {
    fn from(update: &'a node::Update) -> Self {
        Self {
            sequence_number: update.sequence_number,
            stage: update.stage.name(),
            shape: update.shape,
            payments: update.payments,
            notes_out: update.notes_out,
            notes_in: update.notes_in,
            proof_bytes: update.proof_bytes,
            started_at: update.started_at.into(),
            witness_ms: update.witness_ms,
            proof_ms: update.proof_ms,
            votes_ms: update.votes_ms,
            voters: names(&update.voters),
        }
    }
}

impl<'a> From<&'a node::MemberStatus> for Member<'a> {
    fn from(member: &'a node::MemberStatus) -> Self {
        Self {
            name: &member.name,
            is_self: member.is_self,
            voter: member.voter,
            leaving: member.leaving,
            linked: member.linked,
            sequence_number: member.sequence_number,
            epoch: member.epoch,
            connected: member.connected,
            voting: member.voting,
            wire_version: member.wire_version,
            version: member.version.clone(),
            away_since: member.away_since.map(Time::from),
            round_trip_ms: member.round_trip_ms,
            lag: member.lag,
            backlog: member.backlog,
            problem: member.problem.as_deref(),
        }
    }
}

impl<'a> From<&'a node::Condition> for Condition<'a> {
    fn from(node::Condition { kind, subject, detail, evidence, .. }: &'a node::Condition) -> Self {
        Self {
            kind: kind.name(),
            severity: kind.severity().name(),
            title: kind.title(),
            subject: subject.as_deref(),
            detail,
            remedy: kind.remedy(),
            evidence: evidence.as_ref(),
        }
    }
}

impl<'a> From<&'a node::Alert> for Alert<'a> {
    fn from(alert: &'a node::Alert) -> Self {
        Self {
            kind: alert.kind.name(),
            member: alert.member.as_deref(),
            detail: &alert.detail,
            remedy: alert.remedy,
            evidence: alert.evidence.as_ref(),
        }
    }
}

impl<'a> From<&'a node::Rotation> for Rotation<'a> {
    fn from(rotation: &'a node::Rotation) -> Self {
        Self {
            epoch: rotation.epoch,
            phase: rotation.phase.name(),
            waiting_for: names(&rotation.waiting_for),
            can_drop_history: rotation.can_drop_history,
        }
    }
}

impl From<&node::Counters> for Counters {
    fn from(counters: &node::Counters) -> Self {
        Self {
            payments_out: counters.payments_out,
            payments_in: counters.payments_in,
            notes_out: counters.notes_out,
            notes_in: counters.notes_in,
            updates: counters.updates,
            votes: counters.votes,
            refused_proposals: counters.refused_proposals,
            bytes_sent: counters.bytes_sent,
            bytes_received: counters.bytes_received,
            frames_sent: counters.frames_sent,
            frames_received: counters.frames_received,
        }
    }
}

impl From<&node::Sample> for Sample {
    fn from(sample: &node::Sample) -> Self {
        Self {
            at: sample.at.into(),
            payments_out: sample.payments_out,
            payments_in: sample.payments_in,
            latency_ms: sample.latency_ms,
        }
    }
}

impl<'a> From<&'a node::FollowerStatus> for Webhook<'a> {
    fn from(follower: &'a node::FollowerStatus) -> Self {
        Self {
            name: &follower.label,
            behind_since: follower.behind_since.map(Time::from),
            delivered_at: follower.acknowledged_at.map(Time::from),
            failures: follower.failures,
            problem: follower.problem.as_deref(),
        }
    }
}
