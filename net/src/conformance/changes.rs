//! The promises of [`Transport::set_peers`]. Member 2 comes and goes, and the others stay.

use super::checks::{QUIET, all_connected, all_exchange, bulk, expect, urgent};
use super::cluster::{Cluster, Outcome};
use crate::{Peer, SendError, Transport};

fn without_address(peer: &Peer) -> Peer {
    Peer::new(peer.id, None)
}

/// The same list, and then one with another address, disturb no connection.
pub(super) async fn keeps<T: Transport>(cluster: &mut Cluster<T>, peers: &[Peer; 3]) -> Outcome {
    if !cluster.transports.iter().flatten().all(Transport::learns_peers) {
        return Err("learns_peers is false".into());
    }
    let before = cluster.connections_made;
    let [first, second, third] = peers.clone();
    let moved = [first, Peer::new(second.id, third.address.clone()), third];
    for list in [peers, &moved, peers] {
        (0..3).for_each(|member| cluster.set_peers(member, list));
        cluster.settle(QUIET).await?;
        all_exchange(cluster).await?;
    }
    expect(cluster.send_raw(0, peers[0].id, 1), SendError::UnknownPeer)?;
    (cluster.connections_made == before).then_some(()).ok_or("a connection was replaced".into())
}

/// A peer that is left out gets its last frames, is disconnected, and stays out.
pub(super) async fn removes<T: Transport>(cluster: &mut Cluster<T>, peers: &[Peer; 3]) -> Outcome {
    for (member, last) in [(0, urgent(0, 2)), (1, bulk(1, 2))] {
        cluster.send(last, 5000).await?;
        cluster.set_peers(member, &peers[..2]);
        expect(cluster.send_raw(member, peers[2].id, 1), SendError::UnknownPeer)?;
    }
    cluster.until_delivered().await?;
    cluster.until("both ends saw a peer removed", |all| all.connections() == 2).await?;
    let before = cluster.connections_made;
    cluster.settle(3 * QUIET).await?;
    cluster.send(urgent(0, 1), 8).await?;
    cluster.until_delivered().await?;
    (cluster.connections_made == before).then_some(()).ok_or("a removed peer came back".into())
}

/// A newcomer that was refused gets in once it is listed, though nobody dials it.
pub(super) async fn accepts<T: Transport>(cluster: &mut Cluster<T>, peers: &[Peer; 3]) -> Outcome {
    let list = [peers[0].clone(), peers[1].clone(), without_address(&peers[2])];
    (0..2).for_each(|member| cluster.set_peers(member, &list));
    all_connected(cluster).await?;
    all_exchange(cluster).await
}

/// A newcomer that dials nobody is dialled.
pub(super) async fn dials<T: Transport>(cluster: &mut Cluster<T>, peers: &[Peer; 3]) -> Outcome {
    cluster.set_peers(2, &peers.each_ref().map(without_address));
    removes(cluster, peers).await?;
    (0..2).for_each(|member| cluster.set_peers(member, peers));
    all_connected(cluster).await?;
    all_exchange(cluster).await
}
