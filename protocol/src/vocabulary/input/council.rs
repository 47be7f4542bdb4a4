//! What the Council is told.

use std::sync::Arc;

use super::{Standing, VoterStatus};
use crate::evidence::succession::{ChosenRoster, Stance};
use crate::values::member::MemberId;
use crate::vocabulary::request::{RequestId, RosterCommand};

/// What the Council reacts to.
pub enum Input {
    /// The operator asks for something.
    Request(RequestId, RosterCommand),
    /// Whether the node may sign.
    Standing(Standing),
    /// The Quorum's status has changed.
    VoterStatus(VoterStatus),
    /// A peer that speaks wire version 2 has become ready, or has learned of a roster.
    PeerReady(MemberId),
    /// A peer's stance, and its serial number.
    Stance(MemberId, u64, Arc<Stance>),
    /// A peer says that this roster was chosen.
    Roster(MemberId, Arc<ChosenRoster>),
    /// This voter has copied what it can of the archive from before this term.
    ArchiveCopied(u32),
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Stance(..) | Self::Roster(..))
    }
}
