//! How a transport names and finds a member.

use std::collections::BTreeMap;
use std::fmt;

/// A member's Ed25519 identity key. It is displayed in hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId([u8; 32]);

impl PeerId {
    /// Names the member that has this public key.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The public key.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PeerId({self:.8})")
    }
}

/// A member, as [`Transport::set_peers`](crate::Transport::set_peers) lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Its identity key.
    pub id: PeerId,
    /// `HOST:PORT` if this node should dial it, and `None` if it only dials in.
    pub address: Option<String>,
}

impl Peer {
    /// A peer to dial at `address`, or with `None` one that only dials in.
    pub fn new(id: PeerId, address: Option<String>) -> Self {
        Self { id, address }
    }
}

/// The addresses of all but `own`. Of two entries for one key, the later counts.
pub(crate) fn others(own: PeerId, peers: &[Peer]) -> BTreeMap<PeerId, Option<&str>> {
    let others = peers.iter().filter(|peer| peer.id != own);
    others.map(|peer| (peer.id, peer.address.as_deref())).collect()
}
