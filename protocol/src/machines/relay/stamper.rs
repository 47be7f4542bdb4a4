//! Stamping this node's promises, and knowing a stamp for one that its disk has forgotten.

use qaat_crypto::bytes::Secret;

use super::context::Context;
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::stamp::{Promise, Stamp};
use crate::values::member::MemberId;
use crate::vocabulary::input::relay::Outbound;
use crate::vocabulary::store::tables::{
    OwnCouncilRecord, OwnIncarnation, OwnVoterRecord, Pending, StampKey,
};
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::{Message, QuorumMessage};

/// Invariant: nothing here changes after the start.
pub(super) struct Stamper {
    key: Secret<32>,
    /// The count of each kind of promise that the disk held at the start.
    counts_at_start: [u64; Promise::KINDS],
}

/// What a stamp states: no count of one incarnation reaches any of the next.
fn count_in(incarnation: u32, count: u64) -> u64 {
    u64::from(incarnation) << COUNT_BITS | count.min((1 << COUNT_BITS) - 1)
}

impl Stamper {
    /// `stored` is how many parcels of all accounts the disk has taken.
    pub(super) fn load(cx: &Context, stored: u64, disk: &dyn Disk) -> Result<Self, StoreError> {
        let life = disk.get::<OwnIncarnation>(&())?.unwrap_or_default();
        let cleared = life.clearance.map_or(0, |clearance| clearance.verdict.sequence_number);
        let proposed = cleared.max(cx.published() + u64::from(disk.has::<Pending>(&())?));
        let voted = disk.get::<OwnVoterRecord>(&())?.unwrap_or_default().promises;
        let stances = disk.get::<OwnCouncilRecord>(&())?.map_or(0, |record| record.serial);
        Ok(Self {
            key: disk.require::<StampKey>(&())?,
            counts_at_start: [proposed, voted, stored, stances]
                .map(|count| count_in(life.incarnation, count)),
        })
    }

    /// The stamp for `holder` of a count in the present incarnation.
    pub(super) fn stamp(
        &self,
        cx: &Context,
        holder: MemberId,
        promise: Promise,
        count: u64,
    ) -> Stamp {
        let count = count_in(cx.voter_status().incarnation, count);
        Stamp::mark(cx.member(), &self.key, holder, promise, count)
    }

    /// Another machine's message, with a stamp if it promises anything.
    pub(super) fn wrap(&self, cx: &Context, to: MemberId, outbound: Outbound) -> Message {
        match outbound {
            Outbound::Quorum(QuorumMessage::Submit(candidate), _) => {
                let submission = &candidate.submission;
                let count = count_in(submission.incarnation, submission.header().sequence_number);
                let stamp = Stamp::mark(cx.member(), &self.key, to, Promise::Proposal, count);
                Message::Quorum { message: QuorumMessage::Submit(candidate), stamp: Some(stamp) }
            }
            Outbound::Quorum(message, count) => {
                let stamp = (count > 0).then(|| self.stamp(cx, to, Promise::Vote, count));
                Message::Quorum { message, stamp }
            }
            Outbound::Stance(stance, serial) => {
                Message::Stance { stance, stamp: self.stamp(cx, to, Promise::Stance, serial) }
            }
        }
    }

    /// Whether a stamp counts more promises than the disk held at the start.
    pub(super) fn is_ahead_of_disk(&self, stamp: &Stamp) -> bool {
        stamp.count > self.counts_at_start[stamp.promise as usize]
    }

    /// Whether this disk's key made the stamp, for `holder`.
    pub(super) fn has_made(&self, cx: &Context, holder: MemberId, stamp: &Stamp) -> bool {
        stamp.is_marked(cx.member(), &self.key, holder)
    }
}
