//! One function for each promise. Each leaves the cluster connected, with nothing in flight.

use std::time::Duration;

use super::cluster::{Cluster, Outcome, Route};
use crate::{Lane, MAX_FRAME_BYTES, PeerId, SendError, Transport};

/// Time for duplicate connections to be settled, or for frames to cross loopback.
pub(super) const QUIET: Duration = Duration::from_millis(100);
/// A queue that takes more than one of these counts as unbounded.
const TOO_MANY_FRAMES: usize = 100_000;
const TOO_MANY_BYTES: usize = 64 * MAX_FRAME_BYTES;

pub(super) const fn urgent(from: usize, to: usize) -> Route {
    Route { from, to, lane: Lane::Urgent }
}

pub(super) const fn bulk(from: usize, to: usize) -> Route {
    Route { from, to, lane: Lane::Bulk }
}

fn pairs() -> impl Iterator<Item = (usize, usize)> {
    (0..3).flat_map(|from| [(from, (from + 1) % 3), (from, (from + 2) % 3)])
}

pub(super) fn expect(got: Option<SendError>, wanted: SendError) -> Outcome {
    (got == Some(wanted)).then_some(()).ok_or(format!("send gave {got:?} in place of {wanted:?}"))
}

/// Sends until the queue is full, and says whether it took anything.
fn fill<T: Transport>(cluster: &mut Cluster<T>, route: Route, length: usize) -> Outcome<bool> {
    let before = cluster.in_flight(route);
    while cluster.try_send(route, length)? {
        let frames = cluster.in_flight(route);
        if frames > TOO_MANY_FRAMES || frames * length > TOO_MANY_BYTES {
            return Err(format!(
                "{frames} unread frames of {length} bytes were taken for one peer"
            ));
        }
    }
    Ok(cluster.in_flight(route) > before)
}

pub(super) async fn all_connected<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    cluster.until("all were connected", |all| all.connections() == 6).await?;
    cluster.settle(QUIET).await?;
    cluster.until("all were connected", |all| all.connections() == 6).await
}

pub(super) async fn all_exchange<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    for (from, to) in pairs() {
        cluster.send(urgent(from, to), 8).await?;
        cluster.send(bulk(from, to), 8).await?;
    }
    cluster.until_delivered().await
}

/// Members find each other, and nothing is queued for one that is absent.
pub(super) async fn connects<T: Transport>(
    cluster: &mut Cluster<T>,
    start: &mut impl AsyncFnMut(usize) -> T,
) -> Outcome {
    cluster.transports[0] = Some(start(0).await);
    expect(cluster.send_raw(0, cluster.ids[1], 1), SendError::NotConnected)?;
    cluster.transports[1] = Some(start(1).await);
    cluster.transports[2] = Some(start(2).await);
    all_connected(cluster).await
}

/// A frame that cannot be carried gets the error that says why.
pub(super) fn refuses<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    let [own, peer, _] = cluster.ids;
    let stranger = PeerId::from_bytes(own.as_bytes().map(|byte| !byte));
    expect(cluster.send_raw(0, peer, MAX_FRAME_BYTES + 1), SendError::TooLarge)?;
    expect(cluster.send_raw(0, stranger, 1), SendError::UnknownPeer)?;
    expect(cluster.send_raw(0, own, 1), SendError::UnknownPeer)
}

/// Frames of every size arrive whole, once, in order and from their sender, and wake the reader.
pub(super) async fn delivers<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    for route in [urgent(0, 1), bulk(1, 0)] {
        for length in [0, 1, MAX_FRAME_BYTES, 2] {
            cluster.send(route, length).await?;
        }
    }
    cluster.until_delivered().await?;
    for length in (2..15).flat_map(|power| [1 << power, (1 << power) + 1]) {
        for (from, to) in pairs() {
            cluster.send(urgent(from, to), length).await?;
            cluster.send(bulk(from, to), length).await?;
        }
    }
    cluster.until_delivered().await?;
    cluster.await_wake_up(urgent(0, 1)).await
}

/// Empty frames fill a queue too.
pub(super) async fn bounds_frames<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    fill(cluster, bulk(0, 1), 0)?;
    cluster.until_delivered().await
}

/// A peer that stops reading fills its own queue and delays nobody else. When it reads again,
/// an urgent frame passes the backlog, and nothing has been lost.
pub(super) async fn survives_a_slow_peer<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    let clogged = bulk(0, 1);
    cluster.stalled = Some(1);
    while fill(cluster, clogged, MAX_FRAME_BYTES)? {
        cluster.settle(2 * QUIET).await?;
    }
    cluster.send(bulk(0, 2), MAX_FRAME_BYTES).await?;
    cluster.until("another peer was served", |all| all.in_flight(bulk(0, 2)) == 0).await?;

    if !cluster.try_send(urgent(0, 1), 8)? {
        return Err("a full bulk lane left no room for an urgent frame".into());
    }
    cluster.settle(QUIET).await?;
    cluster.stalled = None;
    cluster.until("the urgent frame arrived", |all| all.in_flight(urgent(0, 1)) == 0).await?;
    if cluster.in_flight(clogged) == 0 {
        return Err("an urgent frame waited behind all the bulk frames".into());
    }
    cluster.until_delivered().await
}

/// One member's frame does not wait for the end of another's flood, whichever key is lower.
pub(super) async fn takes_turns<T: Transport>(cluster: &mut Cluster<T>) -> Outcome {
    for (flood, single) in [(urgent(1, 0), urgent(2, 0)), (urgent(2, 0), urgent(1, 0))] {
        cluster.stalled = Some(0);
        while cluster.in_flight(flood) < 500 && cluster.try_send(flood, 8)? {}
        cluster.settle(QUIET).await?;
        cluster.send(single, 8).await?;
        cluster.settle(QUIET).await?;
        cluster.stalled = None;
        while cluster.in_flight(single) > 0 {
            if cluster.in_flight(flood) == 0 {
                return Err("a frame waited behind the whole of another peer's flood".into());
            }
            cluster.step().await?;
            // Reading slowly gives the single frame time to arrive on a busy machine.
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        cluster.until_delivered().await?;
    }
    Ok(())
}

/// Peers hear that a member has gone, carry on without it, and take it back when it returns.
pub(super) async fn reconnects<T: Transport>(
    cluster: &mut Cluster<T>,
    start: &mut impl AsyncFnMut(usize) -> T,
) -> Outcome {
    for member in 0..3 {
        let (left, right) = ((member + 1) % 3, (member + 2) % 3);
        cluster.stop(member);
        cluster.until("its peers saw a member go", |all| all.connections() == 2).await?;
        expect(cluster.send_raw(left, cluster.ids[member], 1), SendError::NotConnected)?;
        cluster.send(urgent(left, right), 8).await?;
        cluster.until_delivered().await?;

        cluster.transports[member] = Some(start(member).await);
        all_connected(cluster).await?;
        all_exchange(cluster).await?;
    }
    Ok(())
}
