//! What the machines tell the operator. Nothing in the protocol depends on a report.

use std::ops::Range;

use qaat_crypto::circuit::Shape;

use crate::evidence::proposal::{Equivocation, Refusal};
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::values::time::{Timestamp, Uptime};
use crate::vocabulary::store::records::{Contact, Position, Tally};

/// One piece of news. Those about money are made only once it is on disk.
#[derive(Clone, Debug)]
pub enum Report {
    /// The account changed.
    Account(AccountSummary),
    /// A parcel of this member's was read.
    Contact(MemberId, Contact),
    /// Payments were accepted.
    Queued(Range<Position>),
    /// An update began.
    Planned(UpdateSummary, Uptime),
    /// Its accumulator witnesses are made.
    Witnessed(Uptime),
    /// It is proved, on disk, and out for votes.
    Proposed {
        /// The size of the shows and the circuit's proof.
        proof_bytes: usize,
    },
    /// It could not be built, and will be tried again. Nothing left the node.
    Abandoned(String),
    /// A member voted for it.
    VoteReceived(MemberId),
    /// That member's shares turned out to be bad.
    BadShares(MemberId),
    /// It is committed.
    Committed {
        /// When the first of its payments was accepted.
        oldest_payment: Option<Timestamp>,
    },
    /// A note with these payments was credited.
    Credited(Range<Position>),
    /// A note with these payments was redeemed.
    Redeemed(Range<Position>),
    /// This member voted for another's update.
    VoteCast,
    /// It refused an invalid proposal.
    Refused(MemberId, Refusal),
    /// It holds proof that a member equivocated.
    Equivocation(MemberId, Equivocation),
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
    /// How many payments those are.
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
