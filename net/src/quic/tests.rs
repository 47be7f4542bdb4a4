//! Callers that the public interface cannot make.

use std::future::poll_fn;
use std::time::Duration;

use quinn::{ClientConfig, Connecting, ConnectionError, TransportErrorCode};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::listener::SPARE_HANDSHAKES;
use super::*;

const ANY_PORT: SocketAddr =
    SocketAddr::V4(std::net::SocketAddrV4::new(std::net::Ipv4Addr::LOCALHOST, 0));
const PATIENCE: Duration = Duration::from_secs(30);
const SEEDS: [[u8; 32]; 2] = [[1; 32], [2; 32]];

fn id(member: usize) -> PeerId {
    Identity::from_seed(&SEEDS[member]).id
}

/// A member that looks for the other at `address`. An empty one sends no packet.
fn config(member: usize, address: impl ToString) -> QuicConfig {
    QuicConfig::new(&SEEDS[member], [(id(1 - member), address.to_string())])
}

/// Starts a bare handshake of member 1 with member 0.
fn call(from: &Endpoint, address: SocketAddr) -> Connecting {
    let tls = Identity::from_seed(&SEEDS[1]).client(id(0)).unwrap();
    from.connect_with(ClientConfig::new(tls), address, "qaat").unwrap()
}

async fn next(transport: &mut QuicTransport) -> Event {
    timeout(PATIENCE, poll_fn(|cx| transport.poll_event(cx))).await.unwrap().unwrap()
}

#[tokio::test]
async fn showing_a_members_key_without_its_secret_fails_both_ways() {
    let impostor = |address: String| {
        let mut config = config(1, address);
        config.identity = Identity::from_seed(&[3; 32]);
        config.identity.id = id(1);
        QuicTransport::bind(ANY_PORT, config).unwrap()
    };
    let answering = impostor(String::new());
    let mut member = QuicTransport::bind(ANY_PORT, config(0, answering.local_addr())).unwrap();
    let cause = "the peer could not prove that it holds its key".into();
    assert_eq!(next(&mut member).await, Event::Unreachable { peer: id(1), cause });

    let mut calling = impostor(member.local_addr().to_string());
    let event = next(&mut calling).await;
    assert!(matches!(event, Event::Unreachable { .. }), "{event:?}");
}

#[tokio::test]
async fn stalled_handshakes_bring_address_validation_and_a_member_still_connects() {
    let member = QuicTransport::bind(ANY_PORT, config(0, "")).unwrap();
    // Packets reach the member through this socket, and its answers go no further.
    let relay = UdpSocket::bind(ANY_PORT).await.unwrap();
    let callers = Endpoint::client(ANY_PORT).unwrap();
    let _stalled: Vec<_> = (0..32).map(|_| call(&callers, relay.local_addr().unwrap())).collect();
    let until_a_retry = async {
        let mut packet = [0; 1500];
        loop {
            let (length, from) = relay.recv_from(&mut packet).await.unwrap();
            if from != member.local_addr() {
                relay.send_to(&packet[..length], member.local_addr()).await.unwrap();
            } else if packet[0] & 0xb0 == 0xb0 {
                break;
            }
        }
    };
    timeout(PATIENCE, until_a_retry).await.unwrap();

    let mut other = QuicTransport::bind(ANY_PORT, config(1, member.local_addr())).unwrap();
    assert_eq!(next(&mut other).await, Event::Connected(id(0)));
}

#[tokio::test]
async fn past_the_limit_on_handshakes_a_caller_is_refused() {
    let tls = Identity::from_seed(&SEEDS[0]).server(Door::default()).unwrap();
    let listener = Listener::bind(ANY_PORT, Some(tls), Door::default()).unwrap();
    let caller = Endpoint::client(ANY_PORT).unwrap();
    let calling = call(&caller, listener.endpoint.local_addr().unwrap());
    let screening = async {
        while listener.screen(listener.endpoint.accept().await.unwrap(), SPARE_HANDSHAKES).is_none()
        {
        }
    };
    tokio::select! {
        () = screening => panic!("the caller was let in"),
        outcome = calling => assert!(matches!(
            outcome,
            Err(ConnectionError::ConnectionClosed(close))
                if close.error_code == TransportErrorCode::CONNECTION_REFUSED
        )),
    }
}
