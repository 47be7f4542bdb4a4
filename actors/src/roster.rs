//! Between the transport's names for members and the protocol's.

use std::collections::HashMap;

use qaat_net::{Lane, PeerId, Transport};
use qaat_protocol::effect::Transmit;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::Input;

const _: () = assert!(qaat_protocol::wire::MAX_FRAME_BYTES <= qaat_net::MAX_FRAME_BYTES);

/// The longest text about a peer that is kept from a transport.
const MAX_CAUSE_CHARS: usize = 300;

pub(crate) struct Roster {
    keys: Vec<PeerId>,
    peers: HashMap<PeerId, MemberId>,
}

impl Roster {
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

    /// Whether the transport took the frame. If not, the protocol sends it again later.
    pub(crate) fn send(
        &self,
        transport: &mut dyn Transport,
        Transmit { to, is_bulk, frame }: Transmit,
    ) -> bool {
        let lane = if is_bulk { Lane::Bulk } else { Lane::Urgent };
        self.keys
            .get(to.index())
            .is_some_and(|&peer| transport.send(peer, lane, frame.into()).is_ok())
    }
}
