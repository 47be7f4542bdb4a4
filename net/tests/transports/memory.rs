use std::task::Poll;

use qaat_net::{Event, Lane, MemoryHub, SendError, Transport, conformance};

use crate::support::{at, events, id, ready};

#[tokio::test]
async fn conforms() {
    let members = [0, 1, 2].map(id);
    let hub = MemoryHub::new(members);
    conformance::run(members, async |index| hub.join(members[index])).await.unwrap();
}

#[test]
fn a_cut_member_is_away_until_restored() {
    let hub = MemoryHub::new([id(0), id(1)]);
    let (mut a, mut b) = (hub.join(id(0)), hub.join(id(1)));
    a.send(id(1), Lane::Bulk, "last".into()).unwrap();
    hub.cut(id(0));
    assert_eq!(a.send(id(1), Lane::Bulk, "lost".into()), Err(SendError::NotConnected));
    assert_eq!(b.send(id(0), Lane::Bulk, "lost".into()), Err(SendError::NotConnected));
    let last = Event::Frame { from: id(0), bytes: "last".into() };
    assert_eq!(events(&mut b), [Event::Connected(id(0)), last, Event::Disconnected(id(0))]);

    let mut a = hub.join(id(0));
    assert_eq!(events(&mut a), []);
    hub.restore(id(0));
    assert_eq!(events(&mut a), [Event::Connected(id(1))]);
    assert_eq!(events(&mut b), [Event::Connected(id(0))]);
}

#[test]
fn unread_reconnections_do_not_pile_up() {
    let hub = MemoryHub::new([id(0), id(1)]);
    let (_a, mut b) = (hub.join(id(0)), hub.join(id(1)));
    events(&mut b);
    for _ in 0..100 {
        hub.cut(id(0));
        hub.restore(id(0));
    }
    assert_eq!(events(&mut b), [Event::Disconnected(id(0)), Event::Connected(id(0))]);
}

#[test]
fn a_replaced_transport_is_stopped_and_harms_nothing() {
    let hub = MemoryHub::new([id(0), id(1)]);
    let (mut old, _b) = (hub.join(id(0)), hub.join(id(1)));
    let mut new = hub.join(id(0));
    assert_eq!(old.send(id(1), Lane::Bulk, "x".into()), Err(SendError::NotConnected));
    events(&mut old);
    assert_eq!(ready(&mut old), Poll::Ready(None));
    drop(old);
    assert_eq!(new.send(id(1), Lane::Bulk, "x".into()), Ok(()));
}

#[test]
fn a_stranger_reaches_nobody() {
    let hub = MemoryHub::new([id(0), id(1)]);
    let (mut member, mut stranger) = (hub.join(id(0)), hub.join(id(2)));
    assert_eq!(stranger.send(id(0), Lane::Bulk, "x".into()), Err(SendError::NotConnected));
    assert_eq!(events(&mut member), []);
}

#[tokio::test]
async fn conforms_to_changes_in_a_box() {
    let hub = MemoryHub::new([0, 1, 2].map(id));
    let start = async |member| Box::new(hub.join(id(member))) as Box<dyn Transport>;
    conformance::run_changes([0, 1, 2].map(|member| at(member, "hub")), start).await.unwrap();
}
