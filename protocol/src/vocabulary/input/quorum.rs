//! What the Quorum is told.

use std::sync::Arc;

use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::Signature;

use super::Standing;
use crate::evidence::anchor::Anchor;
use crate::evidence::audit::Question;
use crate::evidence::header::Attempt;
use crate::evidence::proposal::Refusal;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::Candidate;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{Exhibit, VoteReport};
use crate::values::member::MemberId;
use crate::vocabulary::request::RequestId;
use crate::vocabulary::wire::QuorumMessage;

/// What the Quorum reacts to.
pub enum Input {
    /// Whether the node may sign.
    Standing(Standing),
    /// A roster was chosen.
    Roster(Arc<ChosenRoster>),
    /// A member, perhaps this one, says something that took this many bytes.
    Peer(MemberId, QuorumMessage, usize),
    /// A job has done the slow part of answering that member.
    Done(MemberId, Finding),
    /// A peer has become ready, or what it can do has changed.
    PeerReady {
        /// The peer.
        peer: MemberId,
        /// Whether it speaks wire version 2.
        is_upgraded: bool,
    },
    /// It is no longer.
    PeerGone(MemberId),
    /// Its incarnation is one that this voter refuses.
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

/// What a job found.
pub enum Finding {
    /// Nothing of use.
    Nothing,
    /// The peer sent something that no honest one would.
    Invalid,
    /// A proposal was checked.
    Checked {
        /// The term whose share was used.
        term: u32,
        /// The proposal.
        candidate: Candidate,
        /// The parcel before it, if the job made that.
        predecessor: Option<Box<WholeParcel>>,
        /// The shares, if it is valid.
        verdict: Result<Vec<Signature>, Refusal>,
    },
    /// A whole parcel.
    Parcel(Box<WholeParcel>),
    /// Valid anchors, and whether they answer this member's request.
    Anchors(Vec<Anchor>, bool),
    /// An answer that this term's share has signed.
    Signed(u32, QuorumMessage),
    /// Valid reports.
    Reports(Vec<VoteReport>),
    /// A valid exhibit of an account, other than a parcel.
    Exhibit(MemberId, Exhibit),
}

impl Input {
    /// Whether a full mailbox may drop it: its sender will send it again.
    pub fn is_expendable(&self) -> bool {
        matches!(self, Self::Peer(..) | Self::PeerOutdated(_))
    }
}
