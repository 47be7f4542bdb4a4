//! A node's QUIC transport, which listens where the roster says that this member is.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use qaat::net::{
    Bytes, Event, Lane, Peer, PeerId, QuicConfig, QuicTransport, SendError, Transport,
};
use qaat::{Keys, Member, Roster};
use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior};
use tracing::{error, info};

use super::Settings;
use crate::cli::exit::{Exit, Result};

/// How often a new address that could not be bound is tried again.
const REBIND: Duration = Duration::from_secs(1);

pub struct Quic {
    transport: QuicTransport,
    /// For the next socket. It lists no peer.
    config: QuicConfig,
    runtime: tokio::runtime::Handle,
    /// Where it listens.
    listen: Option<SocketAddr>,
    failed_move: Option<FailedMove>,
    /// For the next socket.
    peers: Vec<Peer>,
    follows_roster: bool,
    connected: BTreeSet<PeerId>,
    /// The connections that ended with an earlier socket, and are not reported yet.
    lost: BTreeSet<PeerId>,
    reader: Option<Waker>,
    /// Each socket holds a receiver until it has closed.
    sockets: watch::Sender<()>,
}

/// A new address at which it does not listen yet.
struct FailedMove {
    address: String,
    cause: String,
    retries: Interval,
}

impl Settings {
    /// For dialling the members of `roster` at the addresses that a node would use.
    pub fn dialling(&self, keys: &Keys, roster: &Roster) -> QuicConfig {
        let pins = self.network.addresses.iter().filter_map(|(name, address)| {
            let member = roster.members.iter().find(|it| it.name.eq_ignore_ascii_case(name))?;
            Some((member.peer_id, address))
        });
        let config = QuicConfig::new::<String>(keys.identity_seed(), []);
        pins.fold(config, |config, (peer, address)| config.pin(peer, address))
    }

    /// Binds the member's QUIC port if it has an address, and starts dialling the voters.
    pub fn transport(&self, member: &Member) -> Result<Quic> {
        let own = member.peer_id();
        // Before the founding there is no data. If it is unusable, whatever opens it next says why.
        let stored = member.stored_roster().ok().flatten();
        let members: Vec<_> = match &stored {
            Some(roster) => (roster.members.iter())
                .map(|entry| (entry.name.as_str(), entry.peer_id, entry.address.as_deref()))
                .collect(),
            None => (member.genesis().cards().zip(member.roster()))
                .map(|(card, (id, address))| (card.name(), id, Some(address)))
                .collect(),
        };
        let mut address = match members.iter().find(|&&(_, id, _)| id == own) {
            Some(&(.., address)) => address,
            None => Some(member.card().address()).filter(|address| !address.is_empty()),
        };
        let mut config = QuicConfig::new::<String>(member.keys().identity_seed(), []);
        let mut follows_roster = self.network.listen.is_none();
        for (name, pinned) in &self.network.addresses {
            let is_named = |other: &str| other.eq_ignore_ascii_case(name);
            match members.iter().find(|(other, ..)| is_named(other)) {
                _ if is_named(member.card().name()) => {
                    (address, follows_roster) = (Some(pinned.as_str()), false)
                }
                Some(&(_, id, _)) => config = config.pin(id, pinned),
                // It may have been removed, which must not keep this node from starting.
                None if stored.as_ref().is_some_and(|roster| roster.number > 0) => {
                    crate::cli::log::warning(format_args!(
                        "network.addresses: no member is called {name:?}"
                    ));
                }
                None => {
                    return Err(Exit::Input
                        .because(format_args!("network.addresses: no member is called {name:?}")));
                }
            }
        }
        let listen = self.network.listen.map(Ok).or_else(|| address.map(listen_for)).transpose()?;
        let place = listen.map_or_else(|| "any port".to_owned(), |listen| listen.to_string());
        let sockets = watch::Sender::default();
        let mut transport = open(listen, &config, &sockets).map_err(
            Exit::Failed.about(format_args!("cannot listen for members on UDP {place}")),
        )?;
        if stored.is_none_or(|roster| roster.number == 0) {
            let founders = member.roster().map(|(id, at)| Peer::new(id, Some(at.to_owned())));
            transport.set_peers(&founders.collect::<Vec<_>>());
        }
        Ok(Quic {
            transport,
            config,
            runtime: tokio::runtime::Handle::current(),
            listen,
            failed_move: None,
            peers: Vec::new(),
            follows_roster,
            connected: BTreeSet::new(),
            lost: BTreeSet::new(),
            reader: None,
            sockets,
        })
    }
}

fn open(
    listen: Option<SocketAddr>,
    config: &QuicConfig,
    sockets: &watch::Sender<()>,
) -> io::Result<QuicTransport> {
    let transport = match listen {
        Some(listen) => QuicTransport::bind(listen, config.clone()),
        None => QuicTransport::dial_only(config.clone()),
    }?;
    let (closed, is_open) = (transport.closed(), sockets.subscribe());
    tokio::spawn(async move {
        closed.await;
        drop(is_open);
    });
    Ok(transport)
}

impl Quic {
    /// Where it listens, for the log.
    pub fn local_addr(&self) -> String {
        self.listen.map_or_else(|| "none".to_owned(), |_| self.transport.local_addr().to_string())
    }

    /// A future that ends soon after this is dropped, when the peers have been told.
    pub fn closed(&self) -> impl Future<Output = ()> + Send + use<> {
        let sockets = self.sockets.clone();
        async move { sockets.closed().await }
    }

    /// If the new address cannot be bound, the node goes on as it was, and keeps trying.
    fn move_to(&mut self, address: &str) {
        let runtime = self.runtime.clone();
        let _entered = runtime.enter();
        match listen_for(address).and_then(|listen| self.rebind(listen)) {
            Ok(()) => self.failed_move = None,
            Err(cause) => {
                let cause =
                    format!("the roster has moved this member to {address}: {}", cause.message);
                if self.failed_move.as_ref().is_none_or(|known| known.cause != cause) {
                    error!(cause, "cannot listen at this member's new address");
                    let mut retries = tokio::time::interval(REBIND);
                    retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
                    let address = address.to_owned();
                    self.failed_move = Some(FailedMove { address, cause, retries });
                    self.reader.take().into_iter().for_each(Waker::wake);
                }
            }
        }
    }

    fn rebind(&mut self, listen: SocketAddr) -> Result {
        if self.listen != Some(listen) {
            self.transport = open(Some(listen), &self.config, &self.sockets)?;
            self.transport.set_peers(&self.peers);
            info!(%listen, "listening at this member's new address");
            self.listen = Some(listen);
            self.lost.append(&mut self.connected);
            self.reader.take().into_iter().for_each(Waker::wake);
        }
        Ok(())
    }
}

impl Transport for Quic {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> std::result::Result<(), SendError> {
        self.transport.send(to, lane, frame)
    }

    fn poll_event(&mut self, task: &mut Context<'_>) -> Poll<Option<Event>> {
        while let Some(failed) = &mut self.failed_move
            && failed.retries.poll_tick(task).is_ready()
        {
            let address = failed.address.clone();
            self.move_to(&address);
        }
        if let Some(peer) = self.lost.pop_first() {
            return Poll::Ready(Some(Event::Disconnected(peer)));
        }
        let event = self.transport.poll_event(task);
        match &event {
            Poll::Ready(Some(Event::Connected(peer))) => _ = self.connected.insert(*peer),
            Poll::Ready(Some(Event::Disconnected(peer))) => _ = self.connected.remove(peer),
            Poll::Pending => self.reader = Some(task.waker().clone()),
            Poll::Ready(_) => {}
        }
        event
    }

    fn learns_peers(&self) -> bool {
        true
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        self.peers = peers.to_vec();
        self.transport.set_peers(peers);
        let own = peers.iter().find(|peer| self.follows_roster && peer.id == self.config.id());
        if let Some(address) = own.and_then(|own| own.address.as_deref()) {
            self.move_to(address);
        }
    }

    fn listen_failure(&self) -> Option<String> {
        self.failed_move.as_ref().map(|failed| failed.cause.clone())
    }
}

/// A loopback address as it is. Any other may be a NAT's, so its port on every interface. A name
/// may stand for either family, and `[::]` takes both.
fn listen_for(address: &str) -> Result<SocketAddr> {
    let (host, port) = address.rsplit_once(':').unwrap_or((address, ""));
    let ip = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) if ip.is_loopback() => ip,
        Ok(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        Err(_) if host == "localhost" => Ipv4Addr::LOCALHOST.into(),
        Err(_) if std::net::UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok() => {
            Ipv6Addr::UNSPECIFIED.into()
        }
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    Ok((ip, port.parse().map_err(Exit::Input.about(format_args!("the port of {address:?}")))?)
        .into())
}
