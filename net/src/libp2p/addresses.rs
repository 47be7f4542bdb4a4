//! From a roster's `HOST:PORT` to a swarm's addresses.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use libp2p_core::Multiaddr;
use libp2p_core::multiaddr::Protocol;

use crate::PeerId;

type Locate = Box<dyn Fn(PeerId, &str) -> Vec<Multiaddr> + Send>;

pub(super) struct Addresses {
    /// The host's own, from the constructor.
    given: BTreeMap<PeerId, Vec<Multiaddr>>,
    pub(super) locate: Locate,
}

impl Addresses {
    pub(super) fn new(given: BTreeMap<PeerId, Vec<Multiaddr>>) -> Self {
        Self { given, locate: Box::new(|_, address| tcp(address).into_iter().collect()) }
    }

    /// The swarm drops duplicates.
    pub(super) fn to_dial(&self, peer: PeerId, listed: &str) -> Vec<Multiaddr> {
        let mut addresses = self.given.get(&peer).cloned().unwrap_or_default();
        if !listed.is_empty() {
            addresses.extend((self.locate)(peer, listed));
        }
        addresses
    }
}

fn tcp(address: &str) -> Option<Multiaddr> {
    if let Ok(address) = address.parse::<SocketAddr>() {
        return Some(Multiaddr::from(address.ip()).with(Protocol::Tcp(address.port())));
    }
    let (host, port) = address.rsplit_once(':')?;
    Some(Multiaddr::from(Protocol::Dns(host.into())).with(Protocol::Tcp(port.parse().ok()?)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_kind_of_host_has_its_protocol() {
        let tcp = |address| super::tcp(address).map(|found| found.to_string());
        assert_eq!(tcp("127.0.0.1:7000").unwrap(), "/ip4/127.0.0.1/tcp/7000");
        assert_eq!(tcp("[::1]:7000").unwrap(), "/ip6/::1/tcp/7000");
        assert_eq!(tcp("acme.example:7000").unwrap(), "/dns/acme.example/tcp/7000");
        assert_eq!([tcp("acme.example"), tcp("acme.example:70000")], [None, None]);
    }
}
