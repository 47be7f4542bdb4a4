//! What a node shows of itself.

use std::sync::Arc;

use crate::{
    Alert, Amount, Condition, FollowerStatus, Mode, NetworkId, NotReady, Recovery, RotationPhase,
    Timestamp,
};

/// The account's money. Only this node knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Balance {
    /// What can be spent now, unless it `is_stranded`. It includes `unredeemed` and excludes `reserved`.
    pub spendable: Amount,
    /// Set aside for payments that are accepted and not committed.
    pub reserved: Amount,
    /// The sum of the notes that are received and not redeemed.
    pub unredeemed: Amount,
    /// How many notes are received and not redeemed.
    pub notes_held: u64,
    /// Whether this node can never spend any of it: its member was removed, or its data is an old copy.
    pub is_stranded: bool,
}

/// How far an update has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stage {
    /// There is no update in flight.
    Idle,
    /// The accumulator's witnesses are being made.
    Witness,
    /// The proof is being made and checked.
    Proof,
    /// The members are voting.
    Votes,
    /// It is committed.
    Certified,
}

impl Stage {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Witness => "witness",
            Self::Proof => "proof",
            Self::Votes => "votes",
            Self::Certified => "certified",
        }
    }
}

/// One update of this account, in flight or recent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// Its number.
    pub sequence_number: u64,
    /// How far it has come.
    pub stage: Stage,
    /// Its slots in each direction.
    pub shape: usize,
    /// The payments that it carries.
    pub payments: usize,
    /// The notes that they are netted into.
    pub notes_out: usize,
    /// The notes that it redeems.
    pub notes_in: usize,
    /// The size of its proof, once there is one.
    pub proof_bytes: Option<usize>,
    /// When it began.
    pub started_at: Timestamp,
    /// How long the witnesses took.
    pub witness_ms: Option<u64>,
    /// How long it took to prove, check and store the proposal.
    pub proof_ms: Option<u64>,
    /// How long it took to collect the votes and commit.
    pub votes_ms: Option<u64>,
    /// Who has voted so far, this member included.
    pub voters: Vec<Arc<str>>,
}

/// One member, as this node sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its name.
    pub name: Arc<str>,
    /// Whether it is this node.
    pub is_self: bool,
    /// Whether the roster makes it a voter.
    pub voter: bool,
    /// Whether new payments to it are refused.
    pub leaving: bool,
    /// Whether this node keeps a connection with it. Two accounts that do not vote have none.
    pub linked: bool,
    /// Its last update that this node has seen certified.
    pub sequence_number: u64,
    /// How many times it has rotated its keys.
    pub epoch: u32,
    /// Whether it was heard lately.
    pub connected: bool,
    /// Whether it is also able to vote.
    pub voting: bool,
    /// The newest wire version that it speaks, if it is connected to this node.
    pub wire_version: Option<u8>,
    /// The release of qaat that it ran when it was last heard, since this node started.
    pub version: Option<String>,
    /// If it is linked and not connected, when it last was, or else when this node started.
    pub away_since: Option<Timestamp>,
    /// The time from a heartbeat to its echo.
    pub round_trip_ms: Option<u64>,
    /// Its updates that this node has yet to read, by its own count.
    pub lag: u64,
    /// This node's parcels that it has not acknowledged.
    pub backlog: u64,
    /// Why it cannot connect, or what it last did wrong. It may hold the peer's own text.
    pub problem: Option<String>,
}

/// Where this account's key rotation stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rotation {
    /// The current epoch.
    pub epoch: u32,
    /// The step that it is at.
    pub phase: RotationPhase,
    /// The members that hold up the Close.
    pub waiting_for: Vec<Arc<str>>,
    /// Whether there is history from before the last rotation that can be dropped.
    pub can_drop_history: bool,
}

/// Totals since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Payments committed.
    pub payments_out: u64,
    /// Payments received.
    pub payments_in: u64,
    /// Notes committed, without padding.
    pub notes_out: u64,
    /// Notes received.
    pub notes_in: u64,
    /// This account's updates.
    pub updates: u64,
    /// Votes for the others' updates.
    pub votes: u64,
    /// Invalid proposals from others.
    pub refused_proposals: u64,
    /// Bytes given to the transport.
    pub bytes_sent: u64,
    /// Bytes taken from the transport.
    pub bytes_received: u64,
    /// Frames given to the transport.
    pub frames_sent: u64,
    /// Frames taken from the transport.
    pub frames_received: u64,
}

/// One second in which payments moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sample {
    /// The start of the second.
    pub at: Timestamp,
    /// Payments committed in it.
    pub payments_out: u64,
    /// Payments received in it.
    pub payments_in: u64,
    /// The longest time from accepting one of those committed to its commit.
    pub latency_ms: Option<u64>,
}

/// How long something has taken, since the node started.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Histogram {
    /// Rising bounds in milliseconds, each with how many took at most that long.
    pub buckets: Vec<(u64, u64)>,
    /// How many there were in all.
    pub count: u64,
    /// The sum of their times.
    pub sum_ms: u64,
}

/// Everything that the dashboard shows, apart from money.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// This member.
    pub name: Arc<str>,
    /// Its network.
    pub network_id: NetworkId,
    /// Its last committed update.
    pub sequence_number: u64,
    /// When it redeems notes.
    pub mode: Mode,
    /// The name of the accumulators' group.
    pub accumulator_group: &'static str,
    /// How many rosters came before the present one.
    pub roster: u32,
    /// How many times the signing key has been shared anew.
    pub term: u32,
    /// How many changes to the roster wait.
    pub pending_changes: usize,
    /// q: the votes that an update needs.
    pub quorum: usize,
    /// t: how many voters may be Byzantine.
    pub tolerated_faults: usize,
    /// The voters that can vote now, which may include this one.
    pub reachable_voters: usize,
    /// Whether a payment would commit now.
    pub ready: Result<(), NotReady>,
    /// Payments accepted and not committed.
    pub queued: u64,
    /// The update being made.
    pub in_flight: Option<Update>,
    /// The last 50 updates since the start, newest first.
    pub recent: Vec<Update>,
    /// Every member that is not removed, in roster order.
    pub members: Vec<MemberStatus>,
    /// All that needs the operator, gravest first.
    pub conditions: Vec<Condition>,
    /// Those of the conditions that are worth waking someone for at once.
    pub alerts: Vec<Alert>,
    /// The key rotation.
    pub rotation: Rotation,
    /// Whether the last backup would restore the account, and what a recovery has left to do.
    pub recovery: Recovery,
    /// Totals since the start.
    pub counters: Counters,
    /// The last ten minutes, oldest first.
    pub samples: Vec<Sample>,
    /// Each payment's time from being accepted to its commit.
    pub commit_latency: Histogram,
    /// Those that follow the ledger, such as webhooks.
    pub followers: Vec<FollowerStatus>,
    /// The room that is left on the data's disk, if the system tells.
    pub free_disk_bytes: Option<u64>,
    /// When the node started.
    pub started_at: Timestamp,
}
