//! What the Quorum is told.

use std::sync::Arc;

use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::Signature;

use crate::evidence::proposal::{Claim, Proposal, Refusal};
use crate::values::member::MemberId;
use crate::vocabulary::wire::Vote;

/// What the Quorum reacts to.
pub enum Input {
    /// A peer asks for a vote.
    Proposal(MemberId, Arc<Proposal>),
    /// A job has checked a peer's proposal, and made the shares if it is valid.
    Checked(MemberId, Claim, Result<Vec<Signature>, Refusal>),
    /// This account's proposal is on disk.
    Collect(Arc<Proposal>),
    /// A member, perhaps this one, votes for it.
    Vote(MemberId, Vote),
    /// A job has combined a quorum's shares, or found the voters at fault.
    Combined(Result<Vec<Signature>, Vec<VoterId>>),
    /// A peer has become able to vote.
    PeerReady(MemberId),
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Proposal(..) | Self::PeerReady(_))
    }
}
