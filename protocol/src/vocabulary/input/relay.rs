//! What the Relay is told.

use std::sync::Arc;

use crate::evidence::proposal::Proposal;
use crate::values::member::MemberId;
use crate::vocabulary::wire::{Message, Vote};

/// What the Relay reacts to.
pub enum Input {
    /// The transport has a new connection to this peer.
    Connected(MemberId),
    /// It has none, and perhaps knows why.
    Disconnected(MemberId, Option<String>),
    /// A frame from a peer.
    Frame(MemberId, Vec<u8>),
    /// Another machine has something for a peer. Whatever it promises is on disk.
    Send(MemberId, Outbound),
    /// The parcel of this update is in the outbox.
    Published(u64),

    /// Whether every machine's writes are succeeding.
    DiskHealthy(bool),
    /// The node is about to stop.
    Stopping,
}

/// What other machines send.
pub enum Outbound {
    /// This account's proposal.
    Proposal(Arc<Proposal>),
    /// A vote, and the count of votes on disk.
    Vote {
        /// The vote.
        vote: Vote,
        /// For its stamp.
        count: u64,
    },
    /// A message that carries no stamp.
    Plain(Message),
}
