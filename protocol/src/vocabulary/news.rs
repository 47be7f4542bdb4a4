//! What the machines tell the operator. Nothing in the protocol depends on it.

use std::ops::Range;
use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::commitment::Origin;
use qaat_crypto::domain::Hash;

use crate::evidence::proposal::{Equivocation, Refusal};
use crate::evidence::succession::ChosenRoster;
use crate::values::amount::Amount;
use crate::values::ids::TransferId;
use crate::values::member::MemberId;
use crate::values::roster::Change;
use crate::values::time::{Timestamp, Uptime};
use crate::vocabulary::store::records::{
    BackupMark, BookingKey, Cancellation, Contact, NamedToken, Position, RecoveryStep, Tally,
};

/// One piece of news. News about money is given only once the change is on disk.
#[derive(Clone, Debug)]
pub enum News {
    /// The account changed.
    Account(AccountSummary),
    /// A parcel of this member's was read.
    Contact(MemberId, Contact),
    /// Payments were accepted.
    Queued(Range<Position>),
    /// An update began.
    Planned(UpdateSummary, Uptime),
    /// The update's accumulator witnesses are made.
    Witnessed(Uptime),
    /// The update is proved, on disk, and out for votes.
    Proposed {
        /// The size of the shows and the circuit's proof.
        proof_bytes: usize,
    },
    /// The update could not be built, and will be tried again. Nothing left the node.
    Abandoned(String),
    /// This member's vote for the update has come.
    VoteReceived(MemberId),
    /// This member's shares for the update turned out to be bad.
    BadShares(MemberId),
    /// The update is committed.
    Committed {
        /// When the first of its payments was accepted.
        oldest_payment: Option<Timestamp>,
    },
    /// When the committed update's payments were accepted, and how many at each of those times.
    Waited(Vec<(Timestamp, u64)>),
    /// This accepted payment will not be made.
    Cancelled(Position),
    /// A note with these payments was credited.
    Credited(Range<Position>),
    /// A note with these payments was redeemed.
    Redeemed(Range<Position>),
    /// This member voted for another's update.
    VoteCast,
    /// This node refused an invalid proposal.
    Refused(MemberId, Refusal),
    /// This node holds proof that a member equivocated.
    Equivocation(MemberId, Equivocation),
    /// The valid note with this origin named an epoch that is not open, so its money is lost.
    NoteDropped(Origin),
    /// The note with this origin was worth more than can exist, which takes a Byzantine quorum.
    NoteCounterfeit(Origin),
    /// A roster was chosen.
    Roster(Arc<ChosenRoster>),
    /// These changes of the roster are not chosen yet.
    Changes(Vec<PendingChange>),
    /// How this account's bid for an incarnation stands, if it has one.
    Petition(Option<PetitionSummary>),
    /// A machine met a damaged database, and has stopped.
    Fault(String),
}

/// The outline of one of this account's updates.
#[derive(Clone, Debug)]
pub struct UpdateSummary {
    /// Its number.
    pub sequence_number: u64,
    /// Its shape.
    pub shape: Shape,
    /// The outgoing positions that it pays.
    pub positions: Range<Position>,
    /// How many payments it makes.
    pub payments: usize,
    /// Its outgoing notes, without the padding.
    pub notes_out: usize,
    /// Its incoming notes, without the padding.
    pub notes_in: usize,
}

/// The account, for its operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccountSummary {
    /// The last committed update.
    pub sequence_number: u64,
    /// What can be spent now: the committed balance and the held notes, less the queue.
    pub spendable: Amount,
    /// Accepted payments that are not committed.
    pub queue: Tally,
    /// Credited notes that are not redeemed.
    pub held: Tally,
    /// Every outgoing payment before this is committed.
    pub first_unpaid: Position,
    /// The current epoch.
    pub epoch: u32,
    /// Where a rotation stands.
    pub rotation: RotationPhase,
    /// The members that hold up the Close.
    pub waiting_for: Vec<MemberId>,
    /// Whether there is history from before the last rotation that can be dropped.
    pub can_drop_history: bool,
    /// Whether it knows every account's present address, and so can plan an update.
    pub is_informed: bool,
    /// How far a recovery has come, if one is under way.
    pub recovery: Option<RecoverySummary>,
    /// Whether a backup taken now could restore the account.
    pub can_back_up: bool,
    /// How far the last backup reaches.
    pub last_backup: Option<Arc<BackupMark>>,
    /// Whether the last backup is revoked, or lacks a change that no archive has.
    pub is_backup_outdated: bool,
    /// Whether older backups are about to be revoked.
    pub is_revoking: bool,
    /// Whether the last committed update revoked older backups. Voters refuse those only once they
    /// hold that update, as a quorum does by the time it has voted for the next.
    pub has_just_revoked: bool,
    /// What waits for the operator or a client.
    pub loose_ends: Arc<LooseEnds>,
    /// The named tokens, oldest first.
    pub tokens: Arc<Vec<NamedToken>>,
    /// The ledger's last booking.
    pub last_booking: BookingKey,
}

/// How far the Prover's part of a recovery has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecoverySummary {
    /// The recovery's stage.
    pub stage: RecoveryStep,
    /// How many of the stage's parcels are done.
    pub done: u64,
    /// How many parcels the stage has, as far as is known.
    pub total: u64,
}

/// Payments that a recovery or a change of the roster has left unmade.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LooseEnds {
    /// The first few batches that were partly paid. Each is finished when its key comes again.
    pub batches: Vec<UnfinishedBatch>,
    /// The first few cancelled payments that the operator has not dismissed.
    pub cancelled: Vec<(TransferId, Cancellation)>,
}

/// A batch that was partly paid when the disk was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnfinishedBatch {
    /// Its first payment.
    pub first: TransferId,
    /// How many of its payments the node has.
    pub accepted: u64,
    /// How many payments the request had.
    pub count: u64,
}

/// How this account's bid for an incarnation stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PetitionSummary {
    /// It lacks these voters' answers, and needs this many of them.
    Waiting(Vec<MemberId>, usize),
    /// The account signs with a recovery key that this copy does not hold.
    Revoked,
    /// The account signed two updates with this number, and neither is known to be certified.
    Equivocated(u64),
}

/// A change that some voter approves, and that is not chosen yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PendingChange {
    /// The change's id.
    pub id: Hash,
    /// The change.
    pub change: Change,
    /// The voters that approve it.
    pub approved_by: Vec<MemberId>,
    /// If it is the waiting part of a change, the voters that would call it off.
    pub withdrawn_by: Vec<MemberId>,
    /// How far it has come.
    pub stage: ChangeStage,
    /// The members that the change waits for.
    pub waiting_for: Vec<MemberId>,
}

/// How far a change has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeStage {
    /// It lacks a quorum's approvals.
    Approving,
    /// The key is being shared among the next voters, which needs every one of them.
    Resharing,
    /// The present voters are choosing the next roster.
    Choosing,
}

impl ChangeStage {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Approving => "approving",
            Self::Resharing => "resharing",
            Self::Choosing => "choosing",
        }
    }
}

/// Where a key rotation stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RotationPhase {
    /// One epoch is open.
    Settled,
    /// The next update starts a new epoch.
    Requested,
    /// The new epoch is certified, and the old one is still open.
    Closing,
}

impl RotationPhase {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Settled => "settled",
            Self::Requested => "requested",
            Self::Closing => "closing",
        }
    }
}
