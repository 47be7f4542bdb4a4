//! A transport over any kind of authenticated connection that has several byte streams.

mod backoff;
mod door;
mod frame;
mod keeper;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};

pub(crate) use self::door::Door;
use self::keeper::{Keeper, MAX_CALLERS};
pub(crate) use self::wire::{Resize, Width, Wire};
use crate::peer::others;
use crate::queues::{Port, Queues};
use crate::{Peer, PeerId};

/// The longest that a connection stays silent, however little there is to say.
pub(crate) const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);
/// A peer that is silent for this long is dead.
pub(crate) const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);

/// A connection in the making. It fails with a cause in words for an operator.
pub(crate) type Attempt = BoxFuture<'static, Result<Wire, String>>;

/// Starts a connection to a peer that is listed with this address. The attempt must end by itself.
pub(crate) type Dial = Arc<dyn Fn(PeerId, &str) -> Attempt + Send + Sync>;

/// A task for each peer, and the queues that they serve. Dropping it closes the connections.
pub(crate) struct Mesh {
    pub(crate) queues: Queues,
    own: PeerId,
    runtime: Handle,
    door: Door,
    dial: Dial,
    /// Tells each keeper its peer's address. Dropping one stops that keeper.
    addresses: BTreeMap<PeerId, watch::Sender<Option<String>>>,
    /// Each keeper holds a clone until it has finished.
    in_use: watch::Receiver<()>,
    running: watch::Sender<()>,
}

/// The tokio runtime of the caller.
pub(crate) fn current_runtime() -> io::Result<Handle> {
    Handle::try_current().map_err(io::Error::other)
}

impl Mesh {
    /// Starts with no peers. `supervise` gets a future that ends when the mesh has been dropped
    /// and every connection has closed; the mesh counts as closed when the future that it returns
    /// has ended too.
    pub(crate) fn start<F: Future<Output = ()> + Send + 'static>(
        runtime: Handle,
        own: PeerId,
        door: Door,
        dial: Dial,
        supervise: impl FnOnce(BoxFuture<'static, ()>) -> F,
    ) -> Self {
        let queues = Queues::default();
        let ((users, in_use), running) = (watch::channel(()), watch::Sender::new(()));
        let supervising = supervise(Box::pin(async move { users.closed().await }));
        let stop = Stop { queues: queues.clone(), _running: running.subscribe() };
        runtime.spawn(async move {
            supervising.await;
            drop(stop);
        });
        Self { queues, own, runtime, door, dial, addresses: BTreeMap::new(), in_use, running }
    }

    pub(crate) fn set_peers(&mut self, peers: &[Peer]) {
        let mut before = std::mem::take(&mut self.addresses);
        for (peer, address) in others(self.own, peers) {
            let port = self.queues.admit(peer, address.is_none());
            let address = address.map(str::to_owned);
            let keeper = match before.remove(&peer) {
                Some(keeper) if *keeper.borrow() == address => keeper,
                Some(keeper) => {
                    keeper.send_replace(address);
                    keeper
                }
                None => self.spawn_keeper(peer, port, address),
            };
            self.addresses.insert(peer, keeper);
        }
        for peer in before.keys() {
            self.door.close_to(*peer);
            self.queues.remove(*peer);
        }
    }

    fn spawn_keeper(
        &self,
        peer: PeerId,
        port: Port,
        address: Option<String>,
    ) -> watch::Sender<Option<String>> {
        let (sender, address) = watch::channel(address);
        let (callers, inbound) = mpsc::channel(MAX_CALLERS);
        let keeper = Keeper::new(self.own, peer, port, self.dial.clone());
        let in_use = self.in_use.clone();
        self.door.open_to(peer, callers);
        self.runtime.spawn(async move {
            keeper.run(inbound, address).await;
            drop(in_use);
        });
        sender
    }

    /// Ends once the mesh has been dropped and its tasks have finished.
    pub(crate) fn closed(&self) -> impl Future<Output = ()> + Send + use<> {
        let running = self.running.clone();
        async move { running.closed().await }
    }
}

impl Drop for Mesh {
    fn drop(&mut self) {
        self.queues.close();
    }
}

/// Tells the user that the tasks are gone, also when their runtime has dropped them.
struct Stop {
    queues: Queues,
    _running: watch::Receiver<()>,
}

impl Drop for Stop {
    fn drop(&mut self) {
        self.queues.close();
    }
}
