//! Each machine's inputs.

pub mod accumulator;
pub mod council;
pub mod prover;
pub mod quorum;
pub mod relay;

use crate::values::member::MemberId;

/// Whether this node may sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It may not sign yet: it has not heard from a quorum that its data is current.
    Listening,
    /// It may sign.
    Active,
    /// It may never sign again: this peer holds a promise that the disk has forgotten.
    OldData(MemberId),
    /// It may never sign again: this peer showed that the account has been recovered elsewhere.
    Superseded(MemberId),
}

/// Where this member stands with the voters, as its disk has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VoterStatus {
    /// It has shut every term before this.
    pub term: u32,
    /// Whether it holds that term's share.
    pub has_share: bool,
    /// Whether it has also inherited every account.
    pub is_voting: bool,
    /// The incarnation of this copy of its data.
    pub incarnation: u32,
    /// Whether it was restored from a backup, and has no incarnation of its own yet.
    pub is_restored: bool,
}
