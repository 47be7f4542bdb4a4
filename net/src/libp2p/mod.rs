//! The adapter for a host's libp2p swarm.

mod addresses;
mod behaviour;
mod handler;
mod streams;

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use libp2p_core::Multiaddr;
use libp2p_identity::{Keypair, PeerId as SwarmId, PublicKey, ed25519};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use self::addresses::Addresses;
pub use self::behaviour::Libp2pBehaviour;
use self::behaviour::Request;
use crate::lock::lock;
use crate::stream::{Dial, Door, Mesh, Wire, current_runtime};
use crate::{Event, Lane, Peer, PeerId, SendError, Transport};

const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
/// Dials that wait for the swarm to be polled. Any more wait for a place.
const MAX_REQUESTS: usize = 64;

/// A [`Transport`] on the connections of a host's libp2p swarm, whose identity must be the
/// member's Ed25519 identity key. The swarm authenticates and encrypts.
///
/// ```no_run
/// use libp2p_core::{Multiaddr, muxing::StreamMuxerBox, transport::Boxed};
/// use libp2p_swarm::Swarm;
/// # mod qaat { pub use qaat_net as net; }
/// use qaat::net::{Libp2pTransport, PeerId};
///
/// # fn host(
/// #     keypair: libp2p_identity::Keypair,
/// #     roster: Vec<(PeerId, Vec<Multiaddr>)>,
/// #     tcp: Boxed<(libp2p_identity::PeerId, StreamMuxerBox)>,
/// #     config: libp2p_swarm::Config,
/// # ) -> std::io::Result<()> {
/// let (transport, behaviour) = Libp2pTransport::new(&keypair, roster)?;
/// let swarm = Swarm::new(tcp, behaviour, keypair.public().to_peer_id(), config);
/// // Listen, keep polling the swarm, and give the transport to a node.
/// # Ok(()) }
/// ```
pub struct Libp2pTransport {
    mesh: Mesh,
    addresses: Arc<Mutex<Addresses>>,
}

impl Libp2pTransport {
    /// Takes the swarm's keypair, and each member's key and addresses. An entry for this member
    /// is ignored. A list may be empty if another behaviour of the swarm knows the addresses.
    ///
    /// These are the peers until [`Transport::set_peers`] is called. The addresses are still
    /// dialled after that, beside those that [`locate_with`](Self::locate_with) describes.
    ///
    /// Put the behaviour in the swarm, alone or as a field of the host's own.
    ///
    /// # Errors
    ///
    /// If a key is not an Ed25519 key, or the caller is not inside a tokio runtime.
    pub fn new(
        keypair: &Keypair,
        members: impl IntoIterator<Item = (PeerId, Vec<Multiaddr>)>,
    ) -> io::Result<(Self, Libp2pBehaviour)> {
        let runtime = current_runtime()?;
        let own = keypair.public().try_into_ed25519().map_err(|_| not_ed25519("the swarm's"))?;
        let own = PeerId::from_bytes(own.to_bytes());
        let given: BTreeMap<_, _> = members.into_iter().collect();
        given.keys().try_for_each(|id| swarm_id(*id).map(drop))?;
        // An empty address has a peer dialled, and adds nothing to what the host gave.
        let peers: Vec<_> = given.keys().map(|id| Peer::new(*id, Some(String::new()))).collect();

        let addresses = Arc::new(Mutex::new(Addresses::new(given)));
        let (book, door) = (addresses.clone(), Door::default());
        let (swarm, requests) = mpsc::channel(MAX_REQUESTS);
        let dial: Dial = Arc::new(move |peer, listed| {
            dial(swarm.clone(), peer, lock(&book).to_dial(peer, listed)).boxed()
        });
        let mut mesh = Mesh::start(runtime, own, door.clone(), dial, |hung_up| hung_up);
        mesh.set_peers(&peers);
        Ok((Self { mesh, addresses }, Libp2pBehaviour::new(requests, door)))
    }

    /// Sets how a peer's `HOST:PORT` in [`Transport::set_peers`] becomes addresses of the swarm. By
    /// default it is that TCP port, on `/ip4`, `/ip6` or `/dns`. `locate` must not block.
    #[must_use]
    pub fn locate_with(
        self,
        locate: impl Fn(PeerId, &str) -> Vec<Multiaddr> + Send + 'static,
    ) -> Self {
        lock(&self.addresses).locate = Box::new(locate);
        self
    }

    /// A future to take before giving the transport away. It ends within a second of the
    /// transport's being dropped, when its streams have been closed.
    pub fn closed(&self) -> impl Future<Output = ()> + Send + use<> {
        self.mesh.closed()
    }
}

impl Transport for Libp2pTransport {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        self.mesh.queues.send(to, lane, frame)
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.mesh.queues.poll_event(cx)
    }

    fn learns_peers(&self) -> bool {
        true
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        self.mesh.set_peers(peers);
    }
}

fn swarm_id(id: PeerId) -> io::Result<SwarmId> {
    let key = ed25519::PublicKey::try_from_bytes(id.as_bytes());
    Ok(PublicKey::from(key.map_err(|_| not_ed25519(&format!("member {id}'s")))?).to_peer_id())
}

fn not_ed25519(whose: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("{whose} key is not an Ed25519 key"))
}

async fn dial(
    swarm: mpsc::Sender<Request>,
    peer: PeerId,
    addresses: Vec<Multiaddr>,
) -> Result<Wire, String> {
    let peer = swarm_id(peer).map_err(|error| error.to_string())?;
    let (reply, answer) = oneshot::channel();
    let asking = async {
        // If the behaviour is gone, `reply` is dropped and the answer says so.
        let _ = swarm.send((peer, addresses, reply)).await;
        let opener = answer.await.map_err(|_| "the swarm has stopped")??;
        opener.open_wire().await
    };
    let late = |_| Err("timed out: nothing answered, or the host does not poll its swarm".into());
    timeout(DIAL_TIMEOUT, asking).await.unwrap_or_else(late)
}
