//! QUIC members that come, go and move, and those that only dial.

use std::net::SocketAddr;
use std::time::Duration;

use qaat_net::{Event, QuicConfig, QuicTransport, Transport, conformance};
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout_at};

use crate::support::{
    ANY_PORT, at, bind, cause, config, dialling_in, free_address, id, next, pass, seed, soon,
};

/// A member that accepts `caller` and dials nobody.
fn answering(member: usize, caller: usize) -> QuicTransport {
    let mut transport = QuicTransport::bind(ANY_PORT, config(member, &[])).unwrap();
    transport.set_peers(&[dialling_in(caller)]);
    transport
}

fn account(member: usize, voter: usize, address: SocketAddr) -> QuicTransport {
    QuicTransport::dial_only(QuicConfig::new(&seed(member), [(id(voter), address.to_string())]))
        .unwrap()
}

async fn meet(a: (usize, &mut QuicTransport), b: (usize, &mut QuicTransport)) {
    assert_eq!(next(a.1).await, Event::Connected(id(b.0)));
    assert_eq!(next(b.1).await, Event::Connected(id(a.0)));
    pass((a.0, &mut *a.1), (b.0, &mut *b.1)).await;
    pass(b, a).await;
}

#[tokio::test]
async fn conforms() {
    let addresses = [(); 3].map(|()| free_address());
    let members = [0, 1, 2].map(|member| at(member, addresses[member]));
    conformance::run_changes(members, async |member| bind(member, &addresses)).await.unwrap();
}

#[tokio::test]
async fn a_newcomer_is_refused_until_listed_and_leaves_no_task_when_removed() {
    let tasks = || Handle::current().metrics().num_alive_tasks();
    // Either key may be the lower.
    for (v, a) in [(0, 1), (1, 0)] {
        let mut voter = QuicTransport::bind(ANY_PORT, config(v, &[])).unwrap();
        let alone = tasks();
        let mut newcomer = account(a, v, voter.local_addr());
        assert!(cause(&mut newcomer).await.starts_with("our key was refused"));
        voter.set_peers(&[dialling_in(a)]);
        meet((v, &mut voter), (a, &mut newcomer)).await;

        voter.set_peers(&[]);
        assert_eq!(next(&mut voter).await, Event::Disconnected(id(a)));
        assert_eq!(next(&mut newcomer).await, Event::Disconnected(id(v)));
        assert!(cause(&mut newcomer).await.starts_with("our key was refused"));
        drop(newcomer);
        soon(async {
            while tasks() > alone {
                sleep(Duration::from_millis(10)).await;
            }
        })
        .await;
        let closed = voter.closed();
        drop(voter);
        soon(closed).await;
    }
}

#[tokio::test]
async fn one_that_only_dials_answers_not_even_a_peer() {
    let mut account = QuicTransport::dial_only(config(1, &[])).unwrap();
    account.set_peers(&[dialling_in(0)]);
    let mut voter = answering(0, 1);
    voter.set_peers(&[at(1, SocketAddr::new(ANY_PORT.ip(), account.local_addr().port()))]);
    assert!(cause(&mut voter).await.starts_with("timed out"));

    // An address that leads nowhere does not keep its peer from dialling in.
    account.set_peers(&[at(0, voter.local_addr())]);
    meet((0, &mut voter), (1, &mut account)).await;
}

#[tokio::test]
async fn the_rosters_address_and_the_constructors_are_both_dialled() {
    let other = answering(2, 0);
    for is_given_right in [false, true] {
        let mut peer = answering(1, 0);
        let (right, wrong) = (peer.local_addr(), other.local_addr());
        let (given, listed) = if is_given_right { (right, wrong) } else { (wrong, right) };
        let mut transport = account(0, 1, given);
        transport.set_peers(&[at(1, listed)]);
        meet((0, &mut transport), (1, &mut peer)).await;
    }
}

#[tokio::test]
async fn an_address_that_the_roster_has_left_is_not_dialled() {
    let (old, other) = (answering(1, 0), answering(2, 0));
    let mut transport = account(0, 1, old.local_addr());
    transport.set_peers(&[at(1, old.local_addr())]);
    transport.set_peers(&[at(1, other.local_addr())]);
    assert!(cause(&mut transport).await.starts_with("another key answered"));

    let mut moved = answering(1, 0);
    transport.set_peers(&[at(1, moved.local_addr())]);
    meet((0, &mut transport), (1, &mut moved)).await;
}

#[tokio::test]
async fn a_pinned_address_is_the_only_one_dialled() {
    let (peer, other) = (answering(1, 0), answering(2, 0));
    let config = config(0, &[]).pin(id(1), other.local_addr().to_string());
    let mut transport = QuicTransport::dial_only(config).unwrap();
    transport.set_peers(&[at(1, peer.local_addr())]);
    assert!(cause(&mut transport).await.starts_with("another key answered"));
}

/// Passes packets between one client and `server`. At each request it takes a new outer port, and
/// loses whatever comes to the old one.
async fn nat(
    inner: UdpSocket,
    server: SocketAddr,
    mut rebind: mpsc::Receiver<oneshot::Sender<()>>,
) {
    let mut outer = UdpSocket::bind(ANY_PORT).await.unwrap();
    let (mut client, mut up, mut down) = (None, [0; 2048], [0; 2048]);
    loop {
        tokio::select! {
            Ok((length, from)) = inner.recv_from(&mut up) => {
                client = Some(from);
                outer.send_to(&up[..length], server).await.unwrap();
            }
            Ok(length) = outer.recv(&mut down) => {
                inner.send_to(&down[..length], client.unwrap()).await.unwrap();
            }
            Some(done) = rebind.recv() => {
                outer = UdpSocket::bind(ANY_PORT).await.unwrap();
                done.send(()).unwrap();
            }
        }
    }
}

#[tokio::test]
async fn a_connection_outlives_its_port_on_a_nat() {
    let (mut voter, inner) = (answering(0, 1), UdpSocket::bind(ANY_PORT).await.unwrap());
    let mut account = account(1, 0, inner.local_addr().unwrap());
    let (rebind, requests) = mpsc::channel(1);
    tokio::spawn(nat(inner, voter.local_addr(), requests));
    meet((0, &mut voter), (1, &mut account)).await;

    let (done, rebound) = oneshot::channel();
    rebind.send(done).await.unwrap();
    rebound.await.unwrap();
    // The voter speaks first, so only the account's own packets can show it the new port.
    pass((0, &mut voter), (1, &mut account)).await;
    pass((1, &mut account), (0, &mut voter)).await;
}

#[tokio::test]
async fn of_two_machines_with_one_key_the_later_wins_and_they_slow_down() {
    for (v, a) in [(0, 1), (1, 0)] {
        let mut voter = answering(v, a);
        let mut old = account(a, v, voter.local_addr());
        meet((v, &mut voter), (a, &mut old)).await;
        let mut new = account(a, v, voter.local_addr());
        assert_eq!(next(&mut new).await, Event::Connected(id(v)));
        assert_eq!(next(&mut old).await, Event::Disconnected(id(v)));

        // The shortest pauses, 50, 100, 200 and 400 ms for each, allow eight; a busy machine fewer.
        let (end, mut connections) = (Instant::now() + Duration::from_secs(1), 0);
        while let Ok(event) = timeout_at(end, next(&mut voter)).await {
            connections += usize::from(event == Event::Connected(id(a)));
        }
        assert!(connections <= 8, "{connections}");
    }
}
