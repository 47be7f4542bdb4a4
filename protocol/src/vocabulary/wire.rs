//! What members send each other. A frame is one version byte and one [`Message`].

use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::domain::NetworkId;
use qaat_crypto::threshold::Signature;
use serde::{Deserialize, Serialize};

use crate::evidence::founding::{Contribution, Roll};
use crate::evidence::proposal::Proposal;
use crate::evidence::stamp::Stamp;
use crate::values::encoding::{decode, encode};
use crate::values::time::Uptime;

/// The first byte of every frame.
pub const WIRE_VERSION: u8 = 1;
/// The longest frame. A parcel of the widest shape with a full pool of cells fits.
pub const MAX_FRAME_BYTES: usize = 1 << 20;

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
        /// Its last certified update.
        sequence_number: u64,
        /// Comes back in the echo.
        sent_at: Uptime,
    },
    /// Answers a heartbeat.
    Echo {
        /// The heartbeat's.
        sent_at: Uptime,
    },
    /// Asks for a vote.
    Proposal {
        /// The update.
        proposal: Arc<Proposal>,
        /// The sender's count of proposals.
        stamp: Stamp,
    },
    /// Gives one.
    Vote {
        /// The shares.
        vote: Vote,
        /// The sender's count of votes.
        stamp: Stamp,
    },
    /// One of the sender's own parcels.
    Parcel {
        /// Its update.
        sequence_number: u64,
        /// Stored unread, and decoded only after it is acknowledged.
        #[serde(with = "serde_bytes")]
        parcel: Vec<u8>,
    },
    /// The sender has the receiver's parcels up to `cursor` on disk, and asks for the rest.
    Acknowledgement {
        /// The last one that it has.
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
        /// The sender's highest proposal when it learned of that.
        sequence_number: u64,
    },
    /// The sender will soon propose in a wide shape, which takes seconds to prepare.
    Prepare(Shape),
    /// The sender is in the ceremony, and says what it holds.
    Roll(Roll),
    /// One founder's signed part in the ceremony. Anyone may pass it on.
    Contribution(Contribution),
}

/// A voter's shares for one update of the receiver's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    /// The update.
    pub sequence_number: u64,
    /// One for each slot.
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
    /// The frame.
    pub fn encode(&self) -> Vec<u8> {
        encode(&(WIRE_VERSION, self))
    }

    /// Reads a frame from a member of `network`.
    pub fn decode(network: &NetworkId, frame: &[u8]) -> Result<Self, FrameError> {
        let message = match frame {
            [WIRE_VERSION, rest @ ..] if frame.len() <= MAX_FRAME_BYTES => {
                decode(rest).map_err(|_| FrameError::Malformed)?
            }
            [] | [WIRE_VERSION, ..] => return Err(FrameError::Malformed),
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

    /// Whether it can be large, and so must not hold up votes.
    pub fn is_bulk(&self) -> bool {
        matches!(self, Self::Parcel { .. })
    }
}
