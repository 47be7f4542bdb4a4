//! Members on endpoints that also serve a host's own protocol.

use std::net::SocketAddr;

use qaat_net::quinn::{ConnectionError, Endpoint};
use qaat_net::{ALPN, Event, QuicAcceptor, QuicTransport, conformance};
use tokio::task::JoinHandle;

use crate::support::{ANY_PORT, Host, at, bind, cause, config, free_address, id, next, pass, soon};

const ECHO: &[u8] = b"echo";

/// The host's accept loop. Its own protocol echoes one stream.
fn serve(endpoint: Endpoint, acceptor: QuicAcceptor) -> JoinHandle<()> {
    tokio::spawn(async move {
        while let Some(incoming) = endpoint.accept().await {
            let acceptor = acceptor.clone();
            tokio::spawn(async move {
                let connection = acceptor.offer(incoming.await.ok()?)?;
                let (mut send, mut receive) = connection.accept_bi().await.ok()?;
                send.write_all(&receive.read_to_end(64).await.ok()?).await.ok()?;
                send.finish().ok()?;
                Some(connection.closed().await)
            });
        }
    })
}

fn mount(host: &Host, member: usize, addresses: &[SocketAddr]) -> QuicTransport {
    let endpoint = Endpoint::server(host.server.clone(), addresses[member]).unwrap();
    let (transport, acceptor) =
        QuicTransport::share(&endpoint, host.server.clone(), config(member, addresses)).unwrap();
    serve(endpoint, acceptor);
    transport
}

async fn echo(client: &Endpoint, address: SocketAddr) -> Result<Vec<u8>, ConnectionError> {
    let connection = soon(client.connect(address, "acme").unwrap()).await?;
    let (mut send, mut receive) = connection.open_bi().await?;
    send.write_all(b"hello").await.unwrap();
    send.finish().unwrap();
    Ok(soon(receive.read_to_end(64)).await.unwrap())
}

#[tokio::test]
async fn conforms() {
    let host = Host::new(&[ECHO]);
    let endpoints = [(); 3].map(|()| Endpoint::server(host.server.clone(), ANY_PORT).unwrap());
    let addresses = endpoints.each_ref().map(|endpoint| endpoint.local_addr().unwrap());
    let mut loops = [None, None, None];
    let start = async |member: usize| {
        let (endpoint, config) = (endpoints[member].clone(), config(member, &addresses));
        let (transport, acceptor) =
            QuicTransport::share(&endpoint, host.server.clone(), config).unwrap();
        if let Some(earlier) = loops[member].replace(serve(endpoint, acceptor)) {
            earlier.abort();
        }
        transport
    };
    conformance::run([0, 1, 2].map(id), start).await.unwrap();
}

#[tokio::test]
async fn both_protocols_run_on_one_port() {
    let host = Host::new(&[ECHO]);
    let silent = std::net::UdpSocket::bind(ANY_PORT).unwrap();
    let addresses = [free_address(), free_address()];
    // Member 0 cannot reach member 1, so their connection must come through the accept loop.
    let mut a = mount(&host, 0, &[addresses[0], silent.local_addr().unwrap()]);
    let mut b = bind(1, &addresses);
    assert_eq!(next(&mut a).await, Event::Connected(id(1)));
    assert_eq!(next(&mut b).await, Event::Connected(id(0)));

    // The second client's first message spans several packets.
    let filler = [b'x'; 200];
    let many = [[filler.as_slice(); 12].as_slice(), &[ECHO]].concat();
    for client in [host.client(&[ECHO]), host.client(&many)] {
        assert_eq!(echo(&client, addresses[0]).await.unwrap(), b"hello");
        pass((0, &mut a), (1, &mut b)).await;
        pass((1, &mut b), (0, &mut a)).await;
    }

    drop(a);
    assert_eq!(next(&mut b).await, Event::Disconnected(id(0)));
    assert_eq!(echo(&host.client(&[ECHO]), addresses[0]).await.unwrap(), b"hello");
}

#[tokio::test]
async fn the_hosts_open_door_lets_no_stranger_in() {
    let host = Host::new(&[ECHO]);
    let addresses = [free_address(), free_address()];
    let _member = mount(&host, 0, &addresses[..1]);
    assert!(cause(&mut bind(1, &addresses)).await.starts_with("our key was refused"));
    assert!(echo(&host.client(&[ALPN]), addresses[0]).await.is_err());
}

#[tokio::test]
async fn conforms_to_changes() {
    let (host, addresses) = (Host::new(&[ECHO]), [(); 3].map(|()| free_address()));
    let members = [0, 1, 2].map(|member| at(member, addresses[member]));
    conformance::run_changes(members, async |member| mount(&host, member, &addresses))
        .await
        .unwrap();
}
