//! What the Prover is told.

use std::sync::Arc;

use qaat_crypto::accumulator::InsertError;

use super::Standing;
use super::accumulator::Insertions;
use crate::evidence::capsule::{Capsule, CapsuleError};
use crate::evidence::header::Header;
use crate::evidence::parcel::Opened;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::payment::Payment;
use crate::vocabulary::request::{Command, RequestId};
use crate::vocabulary::store::records::{PendingRest, PendingUpdate};

/// What the Prover reacts to.
pub enum Input {
    /// A client or the operator asks for something.
    Request(RequestId, Command),
    /// Whether the node may sign.
    Standing(Standing),
    /// A roster was chosen.
    Roster(Arc<ChosenRoster>),
    /// Whether a quorum of voters that are connected now has shown every account's newest header.
    Informed(bool),
    /// A certified header names a new epoch, or is a removed member's newest.
    Address(Header),
    /// The Accumulator has made the witnesses that it was asked for.
    Witnessed(Result<Insertions, InsertError>),
    /// A job has built and checked the proposal.
    Built(Result<Box<Built>, String>),
    /// The Quorum has a valid signature for every slot of this update.
    Certified(u64, Certification),
    /// This sender's parcels up to here are stored, and may be read.
    Stored(MemberId, u64),
    /// A job has opened this parcel of this sender's.
    Opened(MemberId, u64, Opened),
    /// A peer's fence for this account's rotation.
    Fence {
        /// The peer that gives the fence.
        from: MemberId,
        /// This account's new epoch.
        epoch: u32,
        /// The peer's last update that may pay the old epoch.
        sequence_number: u64,
        /// The number of the latest roster that the peer knows.
        roster: u32,
    },

    /// A restored account has this incarnation, and its last update is certified.
    Cleared {
        /// The incarnation that the voters have cleared.
        incarnation: u32,
        /// The number of the account's last certified update.
        last: u64,
        /// Whether another incarnation was cleared since the backup.
        had_other_incarnation: bool,
    },
    /// A job has opened one of this account's own parcels, unless the backup's keys cannot.
    Unpacked(Result<Box<Unpacked>, CapsuleError>),
    /// How far each account's parcels go, as at least one honest voter has reported.
    Horizon(Vec<(MemberId, u64)>),
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Fence { .. } | Self::Horizon(_))
    }
}

/// An update that is ready to be written.
pub struct Built {
    pub(crate) update: PendingUpdate,
    pub(crate) rest: PendingRest,
}

/// One of this account's own updates, in the clear.
pub struct Unpacked {
    pub(crate) parcel: WholeParcel,
    pub(crate) capsule: Capsule,
    /// Each slot's payments.
    pub(crate) payments: Vec<Vec<Payment>>,
}
