//! A payment as one of its two parties sees it.

use std::sync::Arc;

use super::TransferId;
use crate::values::amount::Amount;
use crate::values::ids::Position;
use crate::values::payment::Memo;
use crate::values::reference::Reference;
use crate::values::time::Timestamp;

/// Which way the money went. A payment to oneself is listed once in each direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// To this account.
    In,
    /// From this account.
    Out,
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransferStatus {
    /// Outgoing: on disk, with its funds reserved.
    Queued,
    /// Outgoing: in the update that is being proved.
    Proving,
    /// Outgoing: in the update that is collecting votes.
    Collecting,
    /// Outgoing, and final.
    Committed,
    /// Incoming, final, and counted in the balance.
    Received,
    /// Incoming, and now part of the committed balance. A note of 0 is so from the start.
    Redeemed,
    /// Outgoing, and final: it was accepted and will not be made. Its funds are free again.
    Cancelled,
}

impl TransferStatus {
    /// Every status.
    pub const ALL: &[Self] = &[
        Self::Queued,
        Self::Proving,
        Self::Collecting,
        Self::Committed,
        Self::Received,
        Self::Redeemed,
        Self::Cancelled,
    ];

    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Proving => "proving",
            Self::Collecting => "collecting",
            Self::Committed => "committed",
            Self::Received => "received",
            Self::Redeemed => "redeemed",
            Self::Cancelled => "cancelled",
        }
    }

    /// Whether it is outgoing and may still commit. One that is no longer pending can be cancelled.
    pub fn is_pending(self) -> bool {
        matches!(self, Self::Queued | Self::Proving | Self::Collecting)
    }
}

/// One payment, made or received.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer {
    /// Its name on this node.
    pub id: TransferId,
    #[doc(hidden)]
    pub position: Position,
    /// Its name for the payer, the receiver and its receipt alike, once it is final.
    pub reference: Option<Reference>,
    /// Which way the money went.
    pub direction: Direction,
    /// The payer.
    pub from: Arc<str>,
    /// The receiver.
    pub to: Arc<str>,
    /// The amount paid.
    pub amount: Amount,
    /// The payer's message.
    pub memo: Memo,
    /// How far it has come.
    pub status: TransferStatus,
    /// The payer's update that carries it; `None` while it is queued.
    pub sequence_number: Option<u64>,
    /// When this node accepted or received it.
    pub created_at: Timestamp,
    /// When this node knew it to be final.
    pub committed_at: Option<Timestamp>,
    /// When the payer says that it paid, which both parties show. A payment that is not final has
    /// none, nor has one that was made under the rules of 0.1.0.
    pub paid_at: Option<Timestamp>,
    /// The named token that made it.
    pub token: Option<Arc<str>>,
    /// False for a valid note whose payer withheld its payments. It has no memo and no receipt.
    pub has_details: bool,
}

impl Transfer {
    /// The receiver of a payment made, or the payer of one received.
    pub fn other_party(&self) -> &str {
        if self.direction == Direction::In { &self.from } else { &self.to }
    }
}
