//! What the Prover is told.

use qaat_crypto::accumulator::InsertError;
use qaat_crypto::threshold::Signature;

use super::accumulator::Insertions;
use crate::evidence::parcel::Opened;
use crate::values::member::MemberId;
use crate::vocabulary::request::{Command, RequestId};
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::PendingUpdate;

/// What the Prover reacts to.
pub enum Input {
    /// A client or the operator asks for something.
    Request(RequestId, Command),
    /// Whether the node may sign.
    Standing(Standing),
    /// The Accumulator's answer.
    Witnessed(Result<Insertions, InsertError>),
    /// A job has built and checked the proposal.
    Built(Result<Box<Built>, String>),
    /// The Quorum has a valid signature for every slot.
    Certified(Vec<Signature>),
    /// This sender's parcels up to here are stored and acknowledged.
    Stored(MemberId, u64),
    /// A job has opened this sender's next parcel.
    Opened(MemberId, Opened),

    /// A peer's fence for this account's rotation.
    Fence {
        /// The peer.
        from: MemberId,
        /// This account's new epoch.
        epoch: u32,
        /// Its last update that may pay the old one.
        sequence_number: u64,
    },
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Fence { .. })
    }
}

/// Whether this node may sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Not yet: it has not heard from q − 1 peers that its data is current.
    Listening,
    /// Yes.
    Active,
    /// Never again: this peer holds a promise that the disk has forgotten.
    OldData(MemberId),
}

/// An update that is ready to be written.
pub struct Built {
    pub(crate) update: PendingUpdate,
    pub(crate) changes: SetChanges,
}
