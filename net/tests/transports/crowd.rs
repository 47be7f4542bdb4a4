//! A voter with 200 accounts that only dial in.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::ops::Range;

use qaat_net::{
    Bytes, Event, Lane, MAX_FRAME_BYTES, MemoryHub, MemoryTransport, Peer, QuicTransport,
    SendError, Transport,
};

use crate::support::{at, config, dialling_in, events, free_address, id, next};

const VOTERS: Range<usize> = 0..4;
const ACCOUNTS: Range<usize> = 4..204;

/// The hub is made for the voters alone, and the accounts join later.
fn on_a_hub() -> Vec<MemoryTransport> {
    let hub = MemoryHub::new(VOTERS.map(id));
    let roster: Vec<Peer> =
        VOTERS.map(|voter| at(voter, "hub")).chain(ACCOUNTS.map(dialling_in)).collect();
    let mut members: Vec<_> = roster.iter().map(|member| hub.join(member.id)).collect();
    members.iter_mut().for_each(|member| member.set_peers(&roster));
    let connections: Vec<_> = members.iter_mut().map(|member| events(member).len()).collect();
    assert_eq!(connections, [[203; 4].as_slice(), &[4; 200]].concat());
    members
}

/// How many copies of `frame` are taken.
fn fill(from: &mut impl Transport, to: usize, lane: Lane, frame: &Bytes) -> usize {
    let to = id(to);
    (0..).find(|_| from.send(to, lane, frame.clone()) == Err(SendError::QueueFull)).unwrap()
}

#[test]
fn accounts_together_fill_only_their_pool() {
    let mut members = on_a_hub();
    let large = Bytes::from(vec![0; MAX_FRAME_BYTES]);
    for _ in 0..2 {
        let taken = ACCOUNTS.map(|account| fill(&mut members[account], 0, Lane::Bulk, &large));
        assert_eq!(taken.sum::<usize>(), 23);
        // There is still room for a voter, for a small frame, and in the other lane.
        assert_eq!(fill(&mut members[1], 0, Lane::Bulk, &large), 4);
        let small = large.slice(..30_000);
        let taken =
            [201, 202, 203].map(|account| fill(&mut members[account], 0, Lane::Bulk, &small));
        assert_eq!(taken, [35, 1, 1]);
        assert_eq!(fill(&mut members[203], 0, Lane::Urgent, &large), 4);
        events(&mut members[0]);
    }
}

#[test]
fn voters_get_half_of_the_turns_and_accounts_share_the_rest() {
    let mut members = on_a_hub();
    for member in &mut members[1..] {
        fill(member, 0, Lane::Urgent, &Bytes::new());
    }
    let voters: Vec<_> = VOTERS.map(id).collect();
    let (from_voters, from_accounts): (Vec<_>, Vec<_>) = (events(&mut members[0])[..400].iter())
        .map(
            |event| if let Event::Frame { from, .. } = event { *from } else { panic!("{event:?}") },
        )
        .partition(|from| voters.contains(from));
    assert_eq!(from_voters.len(), 200);
    assert_eq!(BTreeSet::from_iter(from_accounts).len(), 200);
}

fn dialling(accounts: Range<usize>, voter: SocketAddr) -> Vec<QuicTransport> {
    accounts.map(|account| QuicTransport::dial_only(config(account, &[voter])).unwrap()).collect()
}

/// Starts voter 0, and waits until each account has connected.
async fn admitting(accounts: Range<usize>, address: SocketAddr) -> QuicTransport {
    let mut voter = QuicTransport::bind(address, config(0, &[])).unwrap();
    voter.set_peers(&accounts.clone().map(dialling_in).collect::<Vec<_>>());
    let mut connected = BTreeSet::new();
    while connected.len() < accounts.len() {
        if let Event::Connected(account) = next(&mut voter).await {
            connected.insert(account);
        }
    }
    voter
}

#[tokio::test]
async fn all_get_in_when_they_call_at_once() {
    let address = free_address();
    let mut accounts = dialling(ACCOUNTS, address);
    let _voter = admitting(ACCOUNTS, address).await;
    for account in &mut accounts {
        while next(account).await != Event::Connected(id(0)) {}
    }
}

#[tokio::test]
async fn frames_beyond_the_pool_are_refused_going_out_and_wait_coming_in() {
    let (address, range) = (free_address(), 4..29);
    let mut accounts = dialling(range.clone(), address);
    let mut voter = admitting(range.clone(), address).await;
    let large = Bytes::from(vec![7; MAX_FRAME_BYTES]);
    for account in &mut accounts {
        assert_eq!(next(account).await, Event::Connected(id(0)));
    }
    let sent = range.clone().filter(|to| voter.send(id(*to), Lane::Bulk, large.clone()).is_ok());
    assert_eq!(sent.count(), 23);
    for account in &mut accounts {
        account.send(id(0), Lane::Bulk, large.clone()).unwrap();
    }
    for _ in range {
        assert!(matches!(next(&mut voter).await, Event::Frame { bytes, .. } if bytes == large));
    }
}
