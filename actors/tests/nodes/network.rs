//! Real nodes in one process, on the memory transport.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use qaat_actors::{Amount, Asset, Handle, Loaded, Mode, NetworkId, Order, Runtime, Transfer};
use qaat_net::{
    Bytes, Event, Lane, MemoryHub, MemoryTransport, Peer, PeerId, SendError, Transport,
};
use qaat_protocol::genesis::{Genesis, Parameters};
use qaat_protocol::keys::Keys;
use qaat_protocol::member::MemberId;
use qaat_protocol::wire::{Message, QuorumMessage};
use tempfile::TempDir;

pub const OPENING: u64 = 1000;

pub struct Network {
    pub hub: MemoryHub,
    pub genesis: Genesis,
    keys: Vec<Keys>,
    nodes: Vec<Option<Runtime>>,
    /// For each member, whether its next proposal cuts it off.
    tripwires: [Arc<AtomicBool>; 4],
    directory: TempDir,
}

impl Network {
    /// Four members, `m0` to `m3`, all running.
    pub async fn start(mode: Mode) -> Self {
        let keys: Vec<_> = (0..4).map(|_| Keys::generate()).collect();
        let opening = OPENING.to_string();
        let card = |(i, keys): (usize, &Keys)| {
            keys.card(&format!("m{i}"), &format!("m{i}:1"), &opening, &opening).unwrap()
        };
        let mut parameters = Parameters::default();
        parameters.bucket_bits = 2;
        let genesis = Genesis::new(
            Asset::new("X", 0).unwrap(),
            parameters,
            keys.iter().enumerate().map(card).collect(),
        )
        .unwrap();
        let hub =
            MemoryHub::new(genesis.cards().map(|card| PeerId::from_bytes(card.identity_key())));
        let mut network = Self {
            hub,
            genesis,
            keys,
            nodes: (0..4).map(|_| None).collect(),
            tripwires: Default::default(),
            directory: TempDir::new().unwrap(),
        };

        let founders: Vec<_> =
            network.keys.iter().map(|keys| (keys.clone(), Amount::from_units(OPENING))).collect();
        let directories: Vec<_> = (0..4).map(|i| network.data_dir(i)).collect();
        let directories: Vec<_> = directories.iter().map(PathBuf::as_path).collect();
        qaat_actors::found_locally(&network.genesis, &founders, &directories).unwrap();
        (0..4).for_each(|i| network.run(i, mode));
        until("every node is ready", || (0..4).all(|i| network.node(i).ready().is_ok())).await;
        network
    }

    pub fn data_dir(&self, i: usize) -> PathBuf {
        self.directory.path().join(i.to_string())
    }

    pub fn peer(&self, i: usize) -> PeerId {
        PeerId::from_bytes(self.genesis.card(MemberId(i as u16)).identity_key())
    }

    pub fn run(&mut self, i: usize, mode: Mode) {
        let transport = Tripwire {
            inner: self.hub.join(self.peer(i)),
            hub: self.hub.clone(),
            id: self.peer(i),
            network: self.genesis.network_id(),
            is_set: Arc::clone(&self.tripwires[i]),
        };
        self.run_on(i, mode, transport);
    }

    pub fn run_on(&mut self, i: usize, mode: Mode, transport: impl Transport) {
        let loaded = Loaded::load(
            self.genesis.clone(),
            self.genesis.card(MemberId(i as u16)).name(),
            &self.keys[i],
            &self.data_dir(i),
            mode.into(),
            true,
        );
        self.nodes[i] = Some(loaded.unwrap().start(Box::new(transport)));
    }

    /// Cuts a member off when its next proposal is stored, and before a peer has it. A cut that came
    /// earlier would race with the proposal, since a node begins no update without a quorum.
    pub fn cut_at_next_proposal(&self, i: usize) {
        self.tripwires[i].store(true, Ordering::SeqCst);
    }

    pub async fn stop(&mut self, i: usize) {
        self.nodes[i].take().unwrap().stop().await;
    }

    pub fn node(&self, i: usize) -> &Handle {
        self.nodes[i].as_ref().unwrap().handle()
    }

    pub async fn pay(&self, from: usize, to: usize, units: u64) -> Transfer {
        let paying = self.node(from).pay(order(to, units), None);
        tokio::time::timeout(Duration::from_secs(60), paying).await.expect("a commit").unwrap()
    }

    pub async fn expect_balance(&self, i: usize, units: u64) {
        until("the balance is right", || self.node(i).balance().spendable.units() == units).await;
    }
}

/// A member's transport, which can be set to cut it off in place of sending a proposal.
struct Tripwire {
    inner: MemoryTransport,
    hub: MemoryHub,
    id: PeerId,
    network: NetworkId,
    is_set: Arc<AtomicBool>,
}

impl Transport for Tripwire {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        if self.is_set.load(Ordering::SeqCst)
            && let Ok(Message::Quorum { message: QuorumMessage::Submit(_), .. }) =
                Message::decode(&self.network, &frame)
        {
            self.is_set.store(false, Ordering::SeqCst);
            self.hub.cut(self.id);
        }
        self.inner.send(to, lane, frame)
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.inner.poll_event(cx)
    }

    fn learns_peers(&self) -> bool {
        self.inner.learns_peers()
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        self.inner.set_peers(peers);
    }
}

pub fn order(to: usize, units: u64) -> Order {
    Order::new(&format!("m{to}"), Amount::from_units(units))
}

pub async fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if is_so() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("gave up waiting until {what}");
}
