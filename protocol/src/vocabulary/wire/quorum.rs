//! What members' Quorums say to each other.

use std::sync::Arc;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Signature;
use serde::{Deserialize, Serialize};

use super::Vote;
use crate::evidence::anchor::Anchor;
use crate::evidence::audit::{Question, Response};
use crate::evidence::incarnation::Bid;
use crate::evidence::sealed::Certification;
use crate::evidence::submission::Candidate;
use crate::evidence::testimony::{Entry, Exhibit, MAX_REPORTS, Petition, VoteReport};
use crate::values::encoding::at_most;
use crate::values::member::MemberId;
use crate::values::release::Release;

/// A message from one member's Quorum to another's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum QuorumMessage {
    /// Asks for a vote.
    Submit(Candidate),
    /// Gives a vote. Shares combine only within one term and one incarnation.
    Vote {
        /// The voter's term.
        term: u32,
        /// The submission's incarnation.
        incarnation: u32,
        /// The shares.
        vote: Vote,
    },
    /// The sender has committed this update. A voter that holds it now has its parcel.
    Certified(u64, Certification),
    /// The voter cannot vote without this parcel of the receiver's.
    Lacks(u64),

    /// Asks a voter for its newest certificate of every account.
    AskAnchors,
    /// Shows the newest certificates of some accounts.
    Anchors {
        /// At most one for each account.
        anchors: Vec<Anchor>,
        /// Whether they are the whole answer to `AskAnchors`.
        is_complete: bool,
    },
    /// A newcomer asks for a share of the certificate of its header 0.
    AskOpening,
    /// Gives a share of this term for a newcomer's header 0.
    Opening(u32, Signature),

    /// Asks for a report to a new incarnation.
    AskReport(Box<Bid>),
    /// Gives a report to a new incarnation.
    Report(VoteReport),
    /// The voter takes no new incarnation up to this number, because of this bid.
    Outbid(u32, Box<Bid>),
    /// Asks for a share of a clearance.
    AskClearance(Arc<Petition>),
    /// Gives a share of a clearance.
    ClearanceShare {
        /// The voter's term.
        term: u32,
        /// The incarnation that it clears.
        incarnation: u32,
        /// The share.
        share: Signature,
    },

    /// Asks for the reports that shut this term.
    AskHandover(u32),
    /// Gives the reports of a handover that the sender holds.
    Handover(#[serde(deserialize_with = "at_most::<_, _, MAX_REPORTS>")] Vec<VoteReport>),
    /// Asks for one thing that the receiver holds of an account, and that the entry does not cover.
    AskExhibit(MemberId, Entry),
    /// Gives an exhibit of an account, or says that there is none to give.
    Exhibit(MemberId, Option<Exhibit>),

    /// Asks whether a voter has voted for later updates than an audit's.
    AskAudit(Question),
    /// Answers an audit's question.
    Audit {
        /// The voter's term.
        term: u32,
        /// The question's occasion.
        occasion: Hash,
        /// A share, or the voter's highest numbers.
        response: Response,
    },
}

impl QuorumMessage {
    pub(super) fn first_release(&self) -> Release {
        match self {
            Self::Submit(_)
            | Self::Vote { .. }
            | Self::Certified(..)
            | Self::Lacks(_)
            | Self::AskAnchors
            | Self::Anchors { .. }
            | Self::AskOpening
            | Self::Opening(..)
            | Self::AskReport(_)
            | Self::Report(_)
            | Self::Outbid(..)
            | Self::AskClearance(_)
            | Self::ClearanceShare { .. }
            | Self::AskHandover(_)
            | Self::Handover(_)
            | Self::AskExhibit(..)
            | Self::Exhibit(..) => Release::V0_1_1,
            Self::AskAudit(_) | Self::Audit { .. } => Release::V0_2_0,
        }
    }

    /// Whether it can show `member` that a later incarnation has replaced it. A node heeds that
    /// even while it may not sign.
    pub fn may_supersede(&self, member: MemberId) -> bool {
        matches!(self, Self::Exhibit(owner, Some(Exhibit::Clearance(_))) if *owner == member)
    }
}
