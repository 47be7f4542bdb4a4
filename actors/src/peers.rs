//! Between the transport's names for members and the protocol's.

use std::collections::HashMap;

use bytes::Bytes;
use qaat_net::{Lane, Peer, PeerId, SendError, Transport};
use qaat_protocol::effect::Transmit;
use qaat_protocol::keys::Keys;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::Input;
use qaat_protocol::roster::Roster;

const _: () = assert!(qaat_protocol::wire::MAX_FRAME_BYTES <= qaat_net::MAX_FRAME_BYTES);

/// The longest text about a peer that is kept from a transport.
const MAX_CAUSE_CHARS: usize = 300;

/// The number that the roster gives the holder of `keys`.
pub(crate) fn seat_of(roster: &Roster, keys: &Keys) -> Option<MemberId> {
    let key = keys.identity_key();
    roster.accounts().find(|member| *roster.seats[member.index()].identity_key.as_bytes() == key)
}

/// Whom `me` keeps connections with. Only voters, present and last, are dialled, and a newcomer with
/// no seat dials them too. Its own entry tells a transport where it should listen.
pub(crate) fn links(roster: &Roster, me: MemberId) -> Vec<Peer> {
    let is_listed = |&member: &MemberId| match roster.seat(me) {
        Some(_) => member == me || roster.links(me, member),
        None => roster.is_keeper(member),
    };
    let peer = |member: MemberId| {
        let seat = &roster.seats[member.index()];
        let address = seat.address.clone().filter(|_| member == me || roster.is_keeper(member));
        Peer::new(PeerId::from_bytes(*seat.identity_key.as_bytes()), address)
    };
    roster.members().filter(is_listed).map(peer).collect()
}

pub(crate) struct Peers {
    keys: Vec<PeerId>,
    peers: HashMap<PeerId, MemberId>,
}

impl Peers {
    pub(crate) fn of(roster: &Roster, me: MemberId) -> Self {
        Self::new(roster.seats.iter().map(|seat| *seat.identity_key.as_bytes()), me)
    }

    pub(crate) fn new(identities: impl Iterator<Item = [u8; 32]>, me: MemberId) -> Self {
        let keys: Vec<_> = identities.map(PeerId::from_bytes).collect();
        let peers = keys
            .iter()
            .copied()
            .zip((0..).map(MemberId))
            .filter(|&(_, member)| member != me)
            .collect();
        Self { keys, peers }
    }

    /// A host's transport may know others too. Only this member's peers count.
    pub(crate) fn input(&self, event: qaat_net::Event) -> Option<Input> {
        let member = |peer| self.peers.get(&peer).copied();
        Some(match event {
            qaat_net::Event::Connected(peer) => Input::Connected(member(peer)?),
            qaat_net::Event::Disconnected(peer) => Input::Disconnected(member(peer)?, None),
            qaat_net::Event::Unreachable { peer, cause } => {
                let printable = cause.chars().filter(|c| !c.is_control()).take(MAX_CAUSE_CHARS);
                Input::Disconnected(member(peer)?, Some(printable.collect()))
            }
            qaat_net::Event::Frame { from, bytes } => Input::Frame(member(from)?, bytes.into()),
            _ => return None,
        })
    }

    /// The one way to a peer. The protocol sends again what the transport does not take.
    pub(crate) fn send(
        &self,
        transport: &mut dyn Transport,
        Frame { to, lane, bytes }: Frame,
    ) -> Result<(), SendError> {
        transport.send(*self.keys.get(to.index()).ok_or(SendError::UnknownPeer)?, lane, bytes)
    }
}

/// A machine's [`Transmit`] in the transport's terms. Clones share the bytes.
#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) to: MemberId,
    lane: Lane,
    pub(crate) bytes: Bytes,
}

impl From<Transmit> for Frame {
    fn from(Transmit { to, is_bulk, frame }: Transmit) -> Self {
        Self { to, lane: if is_bulk { Lane::Bulk } else { Lane::Urgent }, bytes: frame.into() }
    }
}
