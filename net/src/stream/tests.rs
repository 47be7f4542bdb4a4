//! A judge, and a peer that the test plays byte by byte.

use std::future::{pending, poll_fn, ready};

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::timeout;

use super::*;
use crate::{Event, Lane};

const JUDGE: PeerId = PeerId::from_bytes([1; 32]);
const PEER: PeerId = PeerId::from_bytes([2; 32]);

fn judge() -> (Mesh, Door) {
    judge_lending_for(Duration::from_secs(30))
}

/// The peer only dials in.
fn judge_lending_for(loan_time: Duration) -> (Mesh, Door) {
    let (dial, door): (Dial, _) = (Arc::new(|_, _| pending().boxed()), Door::default());
    let mut mesh = Mesh::start(Handle::current(), JUDGE, door.clone(), dial, |hung_up| hung_up);
    mesh.queues.set_loan_time(loan_time);
    mesh.set_peers(&[Peer::new(PEER, None)]);
    (mesh, door)
}

/// Connects, and gives the peer's ends of the urgent and bulk lanes if the judge takes them.
async fn call(door: &Door, term: u64) -> Option<[DuplexStream; 2]> {
    let ((urgent, mut far_urgent), (bulk, far_bulk)) = (duplex(64), duplex(64));
    let wire = Wire {
        urgent: Box::new(urgent),
        bulk: Box::new(bulk),
        ended: pending().boxed(),
        resize: None,
    };
    door.admit(PEER, ready(Ok(wire)).boxed());
    far_urgent.write_u64(term).await.ok()?;
    assert_eq!(far_urgent.read_u8().await.ok()?, 1);
    Some([far_urgent, far_bulk])
}

async fn next(mesh: &Mesh) -> Event {
    let event = poll_fn(|cx| mesh.queues.poll_event(cx));
    timeout(Duration::from_secs(30), event).await.unwrap().unwrap()
}

#[tokio::test]
async fn a_duplicate_is_closed_and_a_new_term_replaces() {
    let (mesh, door) = judge();
    let [mut first, _bulk] = call(&door, 7).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));

    assert!(call(&door, 7).await.is_none());
    frame::write(&mut first, b"still here").await.unwrap();
    assert_eq!(next(&mesh).await, Event::Frame { from: PEER, bytes: "still here".into() });

    let _second = call(&door, 8).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
    assert!(first.read_u8().await.is_err());
}

#[tokio::test]
async fn callers_that_never_greet_keep_nobody_out() {
    let (mesh, door) = judge();
    for _ in 0..3 * MAX_CALLERS {
        let (polled, was_polled) = tokio::sync::oneshot::channel();
        door.admit(
            PEER,
            async move {
                polled.send(()).unwrap();
                pending().await
            }
            .boxed(),
        );
        was_polled.await.unwrap();
    }
    let _lanes = call(&door, 7).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
}

#[tokio::test]
async fn an_oversized_frame_ends_the_connection() {
    let (mesh, door) = judge();
    let [_urgent, mut bulk] = call(&door, 7).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
    bulk.write_u32(u32::MAX).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Disconnected(PEER));
}

#[tokio::test]
async fn a_peer_that_stops_in_the_middle_of_a_frame_loses_its_loan() {
    let (mesh, door) = judge_lending_for(Duration::from_millis(20));
    let [_urgent, mut bulk] = call(&door, 7).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
    bulk.write_u32(1 << 20).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Disconnected(PEER));

    // The first of these stalls in the flush, and the second in the write.
    for length in [100, 1 << 20] {
        let _unread = call(&door, 8).await.unwrap();
        assert_eq!(next(&mesh).await, Event::Connected(PEER));
        mesh.queues.send(PEER, Lane::Bulk, vec![0; length].into()).unwrap();
        assert_eq!(next(&mesh).await, Event::Disconnected(PEER));
    }
}

#[tokio::test]
async fn the_old_connection_of_a_peer_that_is_added_again_counts_for_nothing() {
    let (mut mesh, door) = judge();
    let [mut old, old_bulk] = call(&door, 7).await.unwrap();
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
    mesh.set_peers(&[]);
    mesh.set_peers(&[Peer::new(PEER, None)]);
    let [mut new, _bulk] = call(&door, 7).await.unwrap();
    // It may have been closed already.
    _ = frame::write(&mut old, b"old").await;
    drop((old, old_bulk));
    frame::write(&mut new, b"new").await.unwrap();
    assert_eq!(next(&mesh).await, Event::Disconnected(PEER));
    assert_eq!(next(&mesh).await, Event::Connected(PEER));
    assert_eq!(next(&mesh).await, Event::Frame { from: PEER, bytes: "new".into() });
}
