//! What the Quorum is told.

use std::sync::Arc;

use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::Signature;

use super::Standing;
use crate::evidence::anchor::Anchor;
use crate::evidence::audit::Question;
use crate::evidence::checked::{Checked, SignedCandidate};
use crate::evidence::header::Attempt;
use crate::evidence::proposal::Refusal;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::Candidate;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{CheckedExhibit, VoteReport};
use crate::values::member::MemberId;
use crate::vocabulary::request::RequestId;
use crate::vocabulary::wire::QuorumMessage;

/// What the Quorum reacts to.
pub enum Input {
    /// Whether the node may sign.
    Standing(Standing),
    /// A roster was chosen.
    Roster(Arc<ChosenRoster>),
    /// A member, perhaps this one, sent a message of this many bytes.
    Peer(MemberId, QuorumMessage, usize),
    /// A job has done the slow part of answering that member.
    Done(MemberId, JobResult),
    /// A peer has become ready, or what it can do has changed.
    PeerReady {
        /// The peer.
        peer: MemberId,
        /// Whether it speaks wire version 2.
        is_upgraded: bool,
    },
    /// A peer is no longer ready.
    PeerGone(MemberId),
    /// A peer's incarnation is one that this voter refuses.
    PeerOutdated(MemberId),
    /// This account's proposal is on disk. A sealed one is not signed yet.
    Collect(Candidate),
    /// A job has combined a quorum's shares of one term, or found the voters at fault.
    Combined(u32, Attempt, Result<Vec<Signature>, Vec<VoterId>>),
    /// This account's update is committed on disk.
    Committed(Box<Anchor>, Option<Box<WholeParcel>>),
    /// The Relay has fetched these parcels of one account.
    Fetched(MemberId, Vec<WholeParcel>),
    /// A client wants the voters' signature on an audit.
    Audit(RequestId, Question),
}

/// What a job made of one member's message.
pub enum JobResult {
    /// The message was of no use, which can happen to an honest sender.
    Nothing,
    /// The peer sent something that no honest one would.
    Invalid,
    /// A proposal was checked.
    Proposal {
        /// The parcel before it, if the job made that.
        predecessor: Option<Box<WholeParcel>>,
        /// The vote, or why there is none.
        verdict: Result<Box<PreparedVote>, Refusal>,
    },
    /// A proposal and its signatures made a whole parcel.
    Parcel(Box<WholeParcel>),
    /// A peer's anchors are valid.
    Anchors {
        /// The anchors that were news when they arrived.
        anchors: Vec<Checked<Anchor>>,
        /// Whether they answer this member's request for all of them.
        is_complete: bool,
    },
    /// An answer was signed with the share of this term.
    Signed(u32, QuorumMessage),
    /// Voters' reports are valid.
    Reports(Vec<Checked<VoteReport>>),
    /// An exhibit of this account is valid.
    Exhibit(MemberId, CheckedExhibit),
}

/// A vote that is signed, but not yet compared with the voter's latest promises or written down.
pub struct PreparedVote {
    /// The term whose share was used.
    pub(crate) term: u32,
    pub(crate) candidate: Checked<SignedCandidate>,
    /// One share for each slot.
    pub(crate) shares: Vec<Signature>,
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Peer(..) | Self::PeerOutdated(_))
    }
}
