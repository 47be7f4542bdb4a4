//! Which addresses to dial, when the host and the roster disagree.

use std::collections::BTreeMap;

use crate::{Peer, PeerId};

#[derive(Clone, Default)]
pub(super) struct Addresses {
    /// Dialled in place of any other.
    pub(super) pinned: BTreeMap<PeerId, String>,
    /// From the constructor, until a roster names the same. One that differs from the roster's may
    /// be out of date, or the only way from this host to the peer, so both are dialled.
    pub(super) given: BTreeMap<PeerId, String>,
}

impl Addresses {
    pub(super) fn learn(&mut self, roster: &[Peer]) {
        for peer in roster {
            if self.given.get(&peer.id) == peer.address.as_ref() {
                self.given.remove(&peer.id);
            }
        }
    }

    pub(super) fn to_dial(&self, peer: PeerId, listed: &str) -> Vec<String> {
        if let Some(pinned) = self.pinned.get(&peer) {
            return vec![pinned.clone()];
        }
        let given = self.given.get(&peer).filter(|given| *given != listed);
        std::iter::once(listed.to_owned()).chain(given.cloned()).collect()
    }
}
