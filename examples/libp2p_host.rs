//! Hosts with a libp2p swarm of their own, in which the node is one more behaviour:
//! `cargo run --example libp2p_host --features libp2p-tests`.

mod common;

use std::net::SocketAddrV4;

use common::Outcome;
use futures_util::StreamExt;
use libp2p_core::upgrade::Version;
use libp2p_core::{Multiaddr, Transport};
use libp2p_identity::Keypair;
use libp2p_swarm::{NetworkBehaviour, Swarm};
use qaat::net::{Libp2pBehaviour, Libp2pTransport};
use qaat::{Member, Mode, Node};

#[derive(NetworkBehaviour)]
#[behaviour(prelude = "libp2p_swarm::derive_prelude")]
struct Host {
    /// Stands for the host's own protocols.
    ping: libp2p_ping::Behaviour,
    payments: Libp2pBehaviour,
}

fn multiaddr(address: &str) -> Outcome<Multiaddr> {
    let address: SocketAddrV4 = address.parse()?;
    Ok(format!("/ip4/{}/tcp/{}", address.ip(), address.port()).parse()?)
}

async fn start(member: &Member) -> Outcome<Node> {
    // The swarm's identity is the member's. Members that join later are dialled on TCP too.
    let keypair = Keypair::ed25519_from_bytes(*member.keys().identity_seed())?;
    let roster = member.roster().map(|(peer, address)| Ok((peer, vec![multiaddr(address)?])));
    let (transport, payments) =
        Libp2pTransport::new(&keypair, roster.collect::<Outcome<Vec<_>>>()?)?;

    let tcp = libp2p_tcp::tokio::Transport::default()
        .upgrade(Version::V1)
        .authenticate(libp2p_noise::Config::new(&keypair)?)
        .multiplex(libp2p_yamux::Config::default());
    let (host, config) =
        (Host { ping: Default::default(), payments }, libp2p_swarm::Config::with_tokio_executor());
    let mut swarm = Swarm::new(tcp.boxed(), host, keypair.public().to_peer_id(), config);
    swarm.listen_on(multiaddr(member.card().address())?)?;
    actix::spawn(swarm.for_each(async |_event| {}));
    Ok(Node::start(member, Mode::Lazy, transport).await?)
}

fn main() -> Outcome {
    actix::System::new().block_on(async {
        let (members, _directory) = common::four_members()?;
        let nodes = futures_util::future::try_join_all(members.iter().map(start)).await?;
        common::pay(&nodes[0].handle(), &nodes[1].handle()).await
    })
}
