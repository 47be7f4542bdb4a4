//! Members in libp2p swarms on TCP, Noise and Yamux.

use std::net::SocketAddr;

use futures_util::StreamExt;
use libp2p_core::upgrade::Version;
use libp2p_core::{Multiaddr, Transport as _};
use libp2p_identity::Keypair;
use libp2p_swarm::{Config, Swarm};
use qaat_net::{Event, Libp2pTransport, PeerId, Transport, conformance};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::support::{at, cause, dialling_in, free_address, id, next, pass, seed};

fn multiaddr(address: SocketAddr) -> Multiaddr {
    format!("/ip4/{}/tcp/{}", address.ip(), address.port()).parse().unwrap()
}

fn keypair(member: usize) -> Keypair {
    Keypair::ed25519_from_bytes(seed(member)).unwrap()
}

/// Starts a host whose swarm runs in the task returned. Member `i` is at `addresses[i]`.
fn host_with(
    member: usize,
    addresses: &[SocketAddr],
    config: Config,
) -> (Libp2pTransport, JoinHandle<()>) {
    let keypair = keypair(member);
    let roster = addresses.iter().enumerate().map(|(peer, at)| (id(peer), vec![multiaddr(*at)]));
    let (transport, behaviour) = Libp2pTransport::new(&keypair, roster).unwrap();
    let tcp = libp2p_tcp::tokio::Transport::default()
        .upgrade(Version::V1)
        .authenticate(libp2p_noise::Config::new(&keypair).unwrap())
        .multiplex(libp2p_yamux::Config::default())
        .boxed();
    let mut swarm = Swarm::new(tcp, behaviour, keypair.public().to_peer_id(), config);
    swarm.listen_on(multiaddr(addresses[member])).unwrap();
    (transport, tokio::spawn(swarm.for_each(async |_| {})))
}

fn host(member: usize, addresses: &[SocketAddr]) -> (Libp2pTransport, JoinHandle<()>) {
    host_with(member, addresses, Config::with_tokio_executor())
}

#[tokio::test]
async fn conforms() {
    let addresses = [(); 3].map(|()| free_address());
    let mut swarms: [Option<JoinHandle<()>>; 3] = [None, None, None];
    let start = async |member: usize| {
        if let Some(swarm) = swarms[member].take() {
            swarm.abort();
            let _ = swarm.await;
        }
        let (transport, swarm) = host(member, &addresses);
        swarms[member] = Some(swarm);
        transport
    };
    conformance::run([0, 1, 2].map(id), start).await.unwrap();
}

#[tokio::test]
async fn a_frozen_peer_is_noticed_and_an_idle_one_is_kept() {
    let addresses = [free_address(), free_address()];
    let frugal = || {
        Config::with_tokio_executor()
            .with_idle_connection_timeout(std::time::Duration::ZERO)
            .with_substream_upgrade_protocol_override(Version::V1Lazy)
    };
    let [(mut a, _), (mut b, _)] = [0, 1].map(|member| host_with(member, &addresses, frugal()));
    assert_eq!(next(&mut a).await, Event::Connected(id(1)));
    assert_eq!(next(&mut b).await, Event::Connected(id(0)));

    let addresses = [free_address(), free_address()];
    let (freeze, frozen) = oneshot::channel::<()>();
    let process = std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let member = runtime.block_on(async { host(1, &addresses) });
        let _ = runtime.block_on(frozen);
        (member, runtime)
    });
    let (mut transport, _) = host(0, &addresses);
    assert_eq!(next(&mut transport).await, Event::Connected(id(1)));
    drop(freeze);
    // Its sockets stay open, and nothing runs behind them.
    let (_member, runtime) = process.join().unwrap();
    assert_eq!(next(&mut transport).await, Event::Disconnected(id(1)));
    runtime.shutdown_background();
    pass((0, &mut a), (1, &mut b)).await;
}

#[tokio::test]
async fn a_stranger_is_offered_no_stream() {
    let addresses = [free_address(), free_address()];
    let _member = host(0, &addresses[..1]);
    assert!(cause(&mut host(1, &addresses).0).await.starts_with("our key was refused"));
}

#[tokio::test]
async fn a_wrong_or_closed_address_is_named() {
    let [own, shared, closed] = [(); 3].map(|()| free_address());
    let _other = host(2, &[closed, closed, shared]);
    assert!(cause(&mut host(0, &[own, shared]).0).await.starts_with("another key answered"));
    let refused = cause(&mut host(0, &[free_address(), closed]).0).await;
    assert!(refused.contains("refused"), "{refused}");
}

#[tokio::test]
async fn a_key_that_is_not_on_the_curve_is_named() {
    let broken = PeerId::from_bytes([2; 32]);
    let error = Libp2pTransport::new(&keypair(0), [(broken, Vec::new())]).err().unwrap();
    assert_eq!(error.to_string(), format!("member {broken}'s key is not an Ed25519 key"));
}

#[tokio::test]
async fn conforms_to_changes() {
    let addresses = [(); 3].map(|()| free_address());
    let members = [0, 1, 2].map(|member| at(member, addresses[member]));
    conformance::run_changes(members, async |member| host(member, &addresses).0).await.unwrap();
}

#[tokio::test]
async fn a_newcomer_is_found_by_the_rosters_address_or_the_hosts_reading_of_it() {
    for is_located in [false, true] {
        let addresses = [free_address(), free_address()];
        let (mut a, mut b) = (host(0, &addresses[..1]).0, host(1, &addresses).0);
        b.set_peers(&[dialling_in(0)]);
        if is_located {
            a = a.locate_with(move |_, _| vec![multiaddr(addresses[1])]);
            a.set_peers(&[at(1, "known to the host")]);
        } else {
            a.set_peers(&[at(1, addresses[1])]);
        }
        assert_eq!(next(&mut a).await, Event::Connected(id(1)));
        assert_eq!(next(&mut b).await, Event::Connected(id(0)));
        pass((0, &mut a), (1, &mut b)).await;
    }
}
