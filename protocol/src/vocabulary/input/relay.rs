//! What the Relay is told.

use std::sync::Arc;

use qaat_crypto::circuit::Shape;

use super::{Standing, VoterStatus};
use crate::evidence::sealed::WholeParcel;
use crate::evidence::succession::{ChosenRoster, Stance};
use crate::values::member::MemberId;
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::wire::QuorumMessage;

/// What the Relay reacts to.
pub enum Input {
    /// The transport has a new connection to this peer.
    Connected(MemberId),
    /// The connection to this peer has ended or, with a cause, an attempt to dial it has failed.
    Disconnected(MemberId, Option<String>),
    /// A frame from a peer.
    Frame(MemberId, Vec<u8>),
    /// Another machine has something for a peer. Whatever it promises is on disk.
    Send(MemberId, Outbound),
    /// A roster was chosen.
    Roster(Arc<ChosenRoster>),

    /// The parcel of this update is in an outbox.
    Published(u64),
    /// The Prover lacks this member's fence for this epoch.
    WantFence(MemberId, u32),
    /// This account's first parcel that can pay this newcomer.
    Introduced(MemberId, u64),
    /// The Prover redoes its own updates up to this one, or with `None` has recovered.
    Replay(Option<u64>),
    /// The Prover will soon propose in a wide shape.
    Prepare(Shape),

    /// The Quorum's status has changed.
    VoterStatus(VoterStatus),
    /// What the Quorum now has on disk of an account.
    AccountVotes(MemberId, Arc<AccountVotes>),
    /// The Quorum has dealt with the parcels that were fetched of this account.
    Kept(MemberId),
    /// The Quorum has found that this node must never sign again.
    Halt(Standing),
    /// A job has checked what was fetched of this account: these are the valid ones, in order.
    Verified(MemberId, Vec<Arrival>),

    /// The operator gives up the parcels that nobody has.
    SkipGaps,
    /// Whether every machine's writes are succeeding.
    DiskHealthy(bool),
    /// The node is about to stop.
    Stopping,
}

/// A parcel that has been checked.
pub enum Arrival {
    /// A sealed parcel, which proves itself.
    Sealed(Box<WholeParcel>),
    /// A parcel of 0.1.0, which has no seal and comes from its owner.
    Unsealed(Vec<u8>),
}

impl Arrival {
    pub(crate) fn into_sealed(self) -> Option<WholeParcel> {
        match self {
            Self::Sealed(parcel) => Some(*parcel),
            Self::Unsealed(_) => None,
        }
    }
}

/// What other machines send.
pub enum Outbound {
    /// A message of the Quorum's, with its count of votes and reports on disk.
    Quorum(QuorumMessage, u64),
    /// The Council's stance, with its serial number.
    Stance(Arc<Stance>, u64),
}
