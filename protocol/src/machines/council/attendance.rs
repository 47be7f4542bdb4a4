//! Which members have been seen ready since this node started.

use std::collections::BTreeSet;

use super::context::Context;
use crate::values::member::MemberId;

/// The Relay reports only a peer that speaks wire version 2. So each member here has finished the
/// founding ceremony, and runs 0.1.1 or later.
///
/// Invariant: it holds this member, and never loses one.
pub(super) struct Attendance {
    seen: BTreeSet<MemberId>,
}

impl Attendance {
    pub(super) fn new(cx: &Context) -> Self {
        Self { seen: BTreeSet::from([cx.me()]) }
    }

    /// Notes a peer, and says whether it is new and no member is missing now.
    pub(super) fn is_completed_by(&mut self, cx: &Context, peer: MemberId) -> bool {
        self.seen.insert(peer) && self.is_complete(cx)
    }

    pub(super) fn is_complete(&self, cx: &Context) -> bool {
        cx.roster().members().all(|member| self.seen.contains(&member))
    }
}
