//! What members send each other. A frame is one version byte and one [`Message`].
//!
//! The messages of version 1 keep that byte. The later ones go only to a peer whose hello ends in
//! [`Stamp::WIRE_2`].

mod parcels;
mod parts;
mod quorum;

use std::sync::Arc;

pub use parcels::{Fetch, Marks, Parcels, Shipment, Span};
pub use parts::{Assembly, Part};
use qaat_crypto::circuit::Shape;
use qaat_crypto::domain::NetworkId;
use qaat_crypto::threshold::Signature;
pub use quorum::QuorumMessage;
use serde::{Deserialize, Serialize};

use crate::evidence::bookmark::Bookmark;
use crate::evidence::founding::{Contribution, Roll};
use crate::evidence::proposal::Proposal;
use crate::evidence::stamp::Stamp;
use crate::evidence::succession::{ChosenRoster, Stance};
use crate::values::encoding::{decode, encode};
use crate::values::release::Release;
use crate::values::time::Uptime;

/// The newest version that this release speaks. It speaks every earlier one too.
pub const WIRE_VERSION: u8 = 2;
/// The longest frame.
pub const MAX_FRAME_BYTES: usize = 1 << 20;
/// The most that one part of a longer message holds.
pub const PART_BYTES: usize = MAX_FRAME_BYTES - 64;
/// The most parts of one message. They fit a transport's queue together.
pub const MAX_PARTS: usize = 4;
/// A frame that is longer than this must not hold up votes.
const URGENT_BYTES: usize = 256 << 10;

/// One message. The transport has authenticated its sender.
#[derive(Clone, Serialize, Deserialize)]
pub enum Message {
    /// Opens a connection. Until it arrives, nothing else from a running node counts.
    Hello {
        /// The sender's network.
        network: NetworkId,
        /// Whether the sender has had the receiver's hello, and so needs no answer.
        heard_you: bool,
        /// The highest stamps that the receiver ever gave the sender.
        stamps: Vec<Stamp>,
    },
    /// Sent every second, and when `voting` changes.
    Heartbeat {
        /// Whether the sender takes proposals and parcels.
        voting: bool,
        /// The sender's last certified update.
        sequence_number: u64,
        /// Comes back in the echo.
        sent_at: Uptime,
    },
    /// Answers a heartbeat.
    Echo {
        /// The `sent_at` of the heartbeat or pulse that it answers.
        sent_at: Uptime,
    },
    /// Asks for a vote.
    Proposal {
        /// The update.
        proposal: Arc<Proposal>,
        /// The sender's count of proposals.
        stamp: Stamp,
    },
    /// Gives a vote.
    Vote {
        /// The voter's shares.
        vote: Vote,
        /// The sender's count of votes.
        stamp: Stamp,
    },
    /// One of the sender's own parcels.
    Parcel {
        /// The sequence number of the parcel's update.
        sequence_number: u64,
        /// Stored unread, and decoded only after it is acknowledged.
        #[serde(with = "serde_bytes")]
        parcel: Vec<u8>,
    },
    /// The sender has the receiver's parcels up to `cursor` on disk, and asks for the rest.
    Acknowledgement {
        /// The last parcel that the sender has.
        cursor: u64,
        /// The sender's count of parcels.
        stamp: Stamp,
    },
    /// The sender has rotated to `epoch`, and lacks the receiver's fence.
    AskFence {
        /// The new epoch.
        epoch: u32,
    },
    /// After update `sequence_number`, the sender pays the receiver only in `epoch` or later.
    Fence {
        /// The receiver's new epoch.
        epoch: u32,
        /// The sender's highest proposal when it learned of that epoch.
        sequence_number: u64,
    },
    /// The sender will soon propose in a wide shape, which takes seconds to prepare.
    Prepare(Shape),
    /// The sender is in the ceremony, and says what it holds.
    Roll(Roll),
    /// One founder's signed part in the ceremony. Anyone may pass it on.
    Contribution(Contribution),

    /// Takes the place of a heartbeat in version 2, which this and all later variants belong to.
    Pulse(Pulse),
    /// Part of a message that is too long for a frame.
    Part(Part),
    /// A message between the two members' Quorums.
    Quorum {
        /// The message itself.
        message: QuorumMessage,
        /// The sender's count of proposals or of votes.
        stamp: Option<Stamp>,
    },
    /// What a voter's archive holds.
    Marks(Marks),
    /// Asks for parcels.
    Fetch(Fetch),
    /// Answers a request for parcels.
    Parcels(Parcels),
    /// The sender's own bookmarks, or others' that it passes on.
    Bookmarks {
        /// The bookmarks, each signed by its reader.
        bookmarks: Vec<Bookmark>,
        /// The sender's count of parcels.
        stamp: Option<Stamp>,
    },
    /// Asks for every bookmark in the sender's parcels.
    AskBookmarks,
    /// A later roster than the receiver's.
    Roster(Arc<ChosenRoster>),
    /// The sender's stance on the next roster, for the Council.
    Stance {
        /// The stance itself.
        stance: Arc<Stance>,
        /// The sender's count of stances, which orders them.
        stamp: Stamp,
    },
}

/// Sent every second, and when anything in it but the sequence number changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pulse {
    /// Whether the sender knows its data to be current, and can write.
    pub is_ready: bool,
    /// Whether the sender is ready, and can vote in `term`.
    pub is_voting: bool,
    /// The term of the sender's roster.
    pub term: u32,
    /// The number of the sender's roster.
    pub roster: u32,
    /// The sender's incarnation.
    pub incarnation: u32,
    /// The sender's last certified update.
    pub sequence_number: u64,
    /// Comes back in the echo.
    pub sent_at: Uptime,
    /// The release that the sender runs.
    pub release: Release,
}

/// A voter's shares for one update of the receiver's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    /// The update's sequence number.
    pub sequence_number: u64,
    /// One share for each slot.
    pub shares: Vec<Signature>,
}

/// Why a frame is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    /// The peer runs a release with other messages.
    #[error("it speaks wire version {0}, and this node speaks version {WIRE_VERSION}")]
    Version(u8),
    /// The frame is too long, or is no message.
    #[error("it sent a malformed message")]
    Malformed,
    /// The peer has another genesis.
    #[error("it has another genesis, with network id {0}")]
    Network(NetworkId),
}

impl Message {
    /// The frame, or the bytes to cut into parts if it is too long for one.
    pub fn encode(&self) -> Vec<u8> {
        encode(&(self.version(), self))
    }

    /// The wire version that it belongs to.
    pub fn version(&self) -> u8 {
        match self {
            Self::Hello { .. }
            | Self::Heartbeat { .. }
            | Self::Echo { .. }
            | Self::Proposal { .. }
            | Self::Vote { .. }
            | Self::Parcel { .. }
            | Self::Acknowledgement { .. }
            | Self::AskFence { .. }
            | Self::Fence { .. }
            | Self::Prepare(_)
            | Self::Roll(_)
            | Self::Contribution(_) => 1,
            Self::Pulse(_)
            | Self::Part(_)
            | Self::Quorum { .. }
            | Self::Marks(_)
            | Self::Fetch(_)
            | Self::Parcels(_)
            | Self::Bookmarks { .. }
            | Self::AskBookmarks
            | Self::Roster(_)
            | Self::Stance { .. } => 2,
        }
    }

    /// The earliest release that can read it. A peer whose pulse names an earlier one is not sent it.
    pub fn first_release(&self) -> Release {
        match self {
            Self::Quorum { message, .. } => message.first_release(),
            _ if self.version() == 1 => Release::default(),
            _ => Release::V0_1_1,
        }
    }

    /// Reads a frame, or the joined parts of a message, from a member of `network`.
    pub fn decode(network: &NetworkId, frame: &[u8]) -> Result<Self, FrameError> {
        let longest =
            if frame.first() == Some(&1) { MAX_FRAME_BYTES } else { MAX_PARTS * PART_BYTES };
        let message = match frame {
            [version @ 1..=WIRE_VERSION, rest @ ..] if frame.len() <= longest => {
                let message = decode::<Self>(rest).ok();
                message
                    .filter(|message| message.version() == *version)
                    .ok_or(FrameError::Malformed)?
            }
            [] | [1..=WIRE_VERSION, ..] => return Err(FrameError::Malformed),
            [version, ..] => return Err(FrameError::Version(*version)),
        };
        match message {
            Self::Hello { network: theirs, .. } | Self::Roll(Roll { network: theirs, .. })
                if theirs != *network =>
            {
                Err(FrameError::Network(theirs))
            }
            message => Ok(message),
        }
    }

    /// Whether its frame, of this length, belongs in the lane that holds up no vote.
    pub fn is_bulk(&self, bytes: usize) -> bool {
        matches!(self, Self::Parcel { .. } | Self::Parcels(_) | Self::Part(_))
            || bytes > URGENT_BYTES
    }
}
