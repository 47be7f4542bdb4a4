//! A network inside one process.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;

use crate::lock::lock;
use crate::peer::others;
use crate::queues::{Port, Queues};
use crate::{Event, Lane, Peer, PeerId, SendError, Transport};

/// Connects members that live in one process. It needs no runtime. Clones share the network.
///
/// Two members connect when each lists the other, and one has an address for the other.
/// What the address says does not matter.
///
/// ```
/// use std::task::{Context, Poll, Waker};
/// # mod qaat { pub use qaat_net as net; }
/// use qaat::net::{Event, Lane, MemoryHub, PeerId, Transport};
///
/// let [a, b] = [[1; 32], [2; 32]].map(PeerId::from_bytes);
/// let hub = MemoryHub::new([a, b]);
/// let (mut sender, mut receiver) = (hub.join(a), hub.join(b));
/// sender.send(b, Lane::Urgent, "hello".into())?;
///
/// let mut next = || receiver.poll_event(&mut Context::from_waker(Waker::noop()));
/// assert_eq!(next(), Poll::Ready(Some(Event::Connected(a))));
/// assert_eq!(next(), Poll::Ready(Some(Event::Frame { from: a, bytes: "hello".into() })));
/// # Ok::<(), qaat_net::SendError>(())
/// ```
#[derive(Clone)]
pub struct MemoryHub(Arc<Mutex<Hub>>);

#[derive(Default)]
struct Hub {
    members: BTreeSet<PeerId>,
    joined: BTreeMap<PeerId, Seat>,
    cut: BTreeSet<PeerId>,
    joins: u64,
}

/// A member's present transport.
struct Seat {
    serial: u64,
    queues: Queues,
    peers: BTreeMap<PeerId, Link>,
}

/// One member's view of another.
struct Link {
    port: Port,
    has_address: bool,
    is_up: bool,
}

/// One member's end of a [`MemoryHub`].
pub struct MemoryTransport {
    hub: MemoryHub,
    id: PeerId,
    serial: u64,
    queues: Queues,
}

impl MemoryHub {
    /// Makes a network of these members. None has joined yet.
    pub fn new(members: impl IntoIterator<Item = PeerId>) -> Self {
        Self(Arc::new(Mutex::new(Hub { members: members.into_iter().collect(), ..Hub::default() })))
    }

    /// Gives a member a transport, and stops its earlier one if it has one. It starts with the
    /// hub's first members as its peers. Any other key connects to nobody until they list it with
    /// [`set_peers`](Transport::set_peers).
    pub fn join(&self, id: PeerId) -> MemoryTransport {
        let mut hub = lock(&self.0);
        hub.leave(id);
        hub.joins += 1;
        let (serial, queues) = (hub.joins, Queues::default());
        let link = |peer| Link { port: queues.admit(peer, false), has_address: true, is_up: false };
        let peers = hub.members.iter().filter(|peer| **peer != id);
        let peers = peers.map(|peer| (*peer, link(*peer))).collect();
        hub.joined.insert(id, Seat { serial, queues: queues.clone(), peers });
        hub.relink(id);
        MemoryTransport { hub: self.clone(), id, serial, queues }
    }

    /// Ends a member's connections, and allows it none until [`restore`](Self::restore).
    pub fn cut(&self, id: PeerId) {
        let mut hub = lock(&self.0);
        hub.cut.insert(id);
        hub.relink(id);
    }

    /// Connects a member again after [`cut`](Self::cut).
    pub fn restore(&self, id: PeerId) {
        let mut hub = lock(&self.0);
        hub.cut.remove(&id);
        hub.relink(id);
    }
}

impl Hub {
    fn link(&self, from: PeerId, to: PeerId) -> Option<&Link> {
        self.joined.get(&from)?.peers.get(&to)
    }

    /// Makes and ends the connections of `id`, and tells both ends of each that changes.
    fn relink(&mut self, id: PeerId) {
        let others: Vec<_> = self.joined.keys().copied().filter(|other| *other != id).collect();
        for other in others {
            let ends = self.link(id, other).zip(self.link(other, id));
            let is_up = ends
                .is_some_and(|(near, far)| near.is_up || near.has_address || far.has_address)
                && !self.cut.contains(&id)
                && !self.cut.contains(&other);
            for (from, to) in [(id, other), (other, id)] {
                let link = self.joined.get_mut(&from).and_then(|seat| seat.peers.get_mut(&to));
                link.into_iter().for_each(|link| link.set(is_up));
            }
        }
    }

    fn leave(&mut self, id: PeerId) {
        if let Some(mut seat) = self.joined.remove(&id) {
            seat.peers.values_mut().for_each(|link| link.set(false));
            seat.queues.close();
            self.relink(id);
        }
    }
}

impl Link {
    fn set(&mut self, is_up: bool) {
        match (std::mem::replace(&mut self.is_up, is_up), is_up) {
            (false, true) => drop(self.port.connected()),
            (true, false) => self.port.disconnected(),
            _ => {}
        }
    }
}

impl Transport for MemoryTransport {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        let hub = lock(&self.hub.0);
        self.queues.check(to, &frame)?;
        let receiver = hub.link(to, self.id).ok_or(SendError::NotConnected)?;
        receiver.port.try_deliver(lane, frame).then_some(()).ok_or(SendError::QueueFull)
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.queues.poll_event(cx)
    }

    fn learns_peers(&self) -> bool {
        true
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        let mut hub = lock(&self.hub.0);
        let seat = hub.joined.get_mut(&self.id).filter(|seat| seat.serial == self.serial);
        let Some(seat) = seat else { return };
        let mut before = std::mem::take(&mut seat.peers);
        for (peer, address) in others(self.id, peers) {
            let is_up = before.remove(&peer).is_some_and(|link| link.is_up);
            let port = self.queues.admit(peer, address.is_none());
            seat.peers.insert(peer, Link { port, has_address: address.is_some(), is_up });
        }
        before.into_keys().for_each(|peer| self.queues.remove(peer));
        hub.relink(self.id);
    }
}

impl Drop for MemoryTransport {
    fn drop(&mut self) {
        let mut hub = lock(&self.hub.0);
        if hub.joined.get(&self.id).is_some_and(|seat| seat.serial == self.serial) {
            hub.leave(self.id);
        }
    }
}
