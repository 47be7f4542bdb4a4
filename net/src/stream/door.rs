//! Who may connect now.

use std::collections::BTreeMap;

use tokio::sync::{mpsc, watch};

use super::Attempt;
use crate::PeerId;

/// Takes the connections that peers have dialled to their keepers. Clones share the list of peers,
/// which the mesh keeps up to date.
#[derive(Clone, Debug, Default)]
pub(crate) struct Door(watch::Sender<BTreeMap<PeerId, mpsc::Sender<Attempt>>>);

impl Door {
    pub(super) fn open_to(&self, peer: PeerId, keeper: mpsc::Sender<Attempt>) {
        self.0.send_modify(|keepers| drop(keepers.insert(peer, keeper)));
    }

    pub(super) fn close_to(&self, peer: PeerId) {
        self.0.send_modify(|keepers| drop(keepers.remove(&peer)));
    }

    pub(crate) fn knows(&self, peer: PeerId) -> bool {
        self.0.borrow().contains_key(&peer)
    }

    #[cfg(feature = "quinn")]
    pub(crate) fn peers(&self) -> usize {
        self.0.borrow().len()
    }

    /// Ends when a peer is next added or removed.
    #[cfg(feature = "libp2p")]
    pub(crate) fn changed(&self) -> futures_util::future::BoxFuture<'static, ()> {
        let mut keepers = self.0.subscribe();
        Box::pin(async move { _ = keepers.changed().await })
    }

    /// Drops the attempt if `peer` is a stranger or has too many waiting.
    pub(crate) fn admit(&self, peer: PeerId, attempt: Attempt) {
        let keeper = self.0.borrow().get(&peer).cloned();
        if keeper.is_none_or(|keeper| keeper.try_send(attempt).is_err()) {
            tracing::debug!(%peer, "a connection was turned away");
        }
    }
}
