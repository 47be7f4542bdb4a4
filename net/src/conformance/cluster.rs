//! Three transports under test. Every frame is numbered, and checked as it arrives.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout};

use crate::{Event, Lane, Peer, PeerId, SendError, Transport};

/// Far longer than anything takes, so that a busy machine fails no check.
const PATIENCE: Duration = Duration::from_secs(30);
const TICK: Duration = Duration::from_millis(2);

pub(super) type Outcome<T = ()> = Result<T, String>;

/// A lane from one member to another, by their indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) lane: Lane,
}

pub(super) struct Cluster<T> {
    pub(super) ids: [PeerId; 3],
    pub(super) transports: [Option<T>; 3],
    /// A member whose events nobody reads for now.
    pub(super) stalled: Option<usize>,
    /// (member, peer) for each connection that a member has reported.
    connections: BTreeSet<(usize, usize)>,
    /// How many times any member has reported `Connected`.
    pub(super) connections_made: usize,
    in_flight: BTreeMap<Route, VecDeque<Bytes>>,
    sent: u32,
}

impl<T: Transport> Cluster<T> {
    pub(super) fn new(ids: [PeerId; 3]) -> Self {
        Self {
            ids,
            transports: [None, None, None],
            stalled: None,
            connections: BTreeSet::new(),
            connections_made: 0,
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    pub(super) fn stop(&mut self, member: usize) {
        self.transports[member] = None;
        self.connections.retain(|(reporter, _)| *reporter != member);
    }

    pub(super) fn set_peers(&mut self, member: usize, peers: &[Peer]) {
        self.transports[member].iter_mut().for_each(|transport| transport.set_peers(peers));
    }

    pub(super) fn connections(&self) -> usize {
        self.connections.len()
    }

    pub(super) fn in_flight(&self, route: Route) -> usize {
        self.in_flight.get(&route).map_or(0, VecDeque::len)
    }

    /// Sends a frame that no check expects to arrive.
    pub(super) fn send_raw(&mut self, from: usize, to: PeerId, length: usize) -> Option<SendError> {
        self.transports[from].as_mut()?.send(to, Lane::Bulk, vec![0; length].into()).err()
    }

    /// Sends a numbered frame, and says whether there was room for it.
    pub(super) fn try_send(&mut self, route: Route, length: usize) -> Outcome<bool> {
        self.sent += 1;
        let mut frame = self.sent.to_le_bytes().repeat(length.div_ceil(4));
        frame.truncate(length);
        let frame = Bytes::from(frame);
        let transport = self.transports[route.from].as_mut().ok_or("the sender is stopped")?;
        match transport.send(self.ids[route.to], route.lane, frame.clone()) {
            Ok(()) => self.in_flight.entry(route).or_default().push_back(frame),
            Err(SendError::QueueFull) => return Ok(false),
            Err(error) => return Err(format!("a frame on {route:?} was refused: {error}")),
        }
        Ok(true)
    }

    pub(super) async fn send(&mut self, route: Route, length: usize) -> Outcome {
        let deadline = Instant::now() + PATIENCE;
        while !self.try_send(route, length)? {
            if Instant::now() > deadline {
                return Err(format!("the queue of {route:?} stayed full"));
            }
            self.step().await?;
        }
        Ok(())
    }

    /// Reads events until `done`.
    pub(super) async fn until(&mut self, what: &str, done: impl Fn(&Self) -> bool) -> Outcome {
        let deadline = Instant::now() + PATIENCE;
        while !done(self) {
            if Instant::now() > deadline {
                return Err(format!("waited in vain until {what}"));
            }
            self.step().await?;
        }
        Ok(())
    }

    pub(super) async fn until_delivered(&mut self) -> Outcome {
        self.until("every frame had arrived", |all| all.in_flight.values().all(VecDeque::is_empty))
            .await
    }

    /// Reads events for a while.
    pub(super) async fn settle(&mut self, time: Duration) -> Outcome {
        let end = Instant::now() + time;
        self.until("the time had passed", |_| Instant::now() >= end).await
    }

    /// Reads one event, if one comes soon.
    pub(super) async fn step(&mut self) -> Outcome {
        let next = poll_fn(|cx| {
            for (member, transport) in self.transports.iter_mut().enumerate() {
                if let Some(transport) = transport.as_mut().filter(|_| self.stalled != Some(member))
                    && let Poll::Ready(event) = transport.poll_event(cx)
                {
                    return Poll::Ready((member, event));
                }
            }
            Poll::Pending
        });
        match timeout(TICK, next).await {
            Ok((member, Some(event))) => self.record(member, event),
            Ok((member, None)) => Err(format!("member {member} stopped by itself")),
            Err(_) => Ok(()),
        }
    }

    /// Waits for a frame at `member` with no timer to poll it again: only its waker can.
    pub(super) async fn await_wake_up(&mut self, route: Route) -> Outcome {
        let mut receiver = self.transports[route.to].take().ok_or("the receiver is stopped")?;
        let event = tokio::select! {
            biased;
            // Before the receiver, so that this timer's own wake-up cannot deliver the frame.
            () = tokio::time::sleep(PATIENCE) => return Err("the waker was not woken".into()),
            event = poll_fn(|cx| receiver.poll_event(cx)) => event,
            error = self.send_and_idle(route) => return error,
        };
        self.transports[route.to] = Some(receiver);
        self.record(route.to, event.ok_or("the receiver stopped by itself")?)
    }

    async fn send_and_idle(&mut self, route: Route) -> Outcome {
        self.try_send(route, 8)?;
        let sender = self.transports[route.from].as_mut().ok_or("the sender is stopped")?;
        let event = poll_fn(|cx| sender.poll_event(cx)).await;
        Err(format!("the sender reported {event:?} on a quiet network"))
    }

    fn record(&mut self, member: usize, event: Event) -> Outcome {
        let index = |id| {
            let found = self.ids.iter().position(|known| *known == id);
            found.filter(|peer| *peer != member).ok_or(format!("an event names {id}, not a peer"))
        };
        match event {
            Event::Connected(peer) => {
                self.connections.insert((member, index(peer)?));
                self.connections_made += 1;
            }
            Event::Disconnected(peer) => {
                if !self.connections.remove(&(member, index(peer)?)) {
                    return Err("Disconnected came with no Connected before it".into());
                }
            }
            Event::Frame { from, bytes } => return self.arrive(index(from)?, member, &bytes),
            Event::Unreachable { peer, .. } => drop(index(peer)?),
        }
        Ok(())
    }

    fn arrive(&mut self, from: usize, to: usize, frame: &Bytes) -> Outcome {
        if !self.connections.contains(&(to, from)) {
            return Err("a frame came with no Connected before it".into());
        }
        for lane in [Lane::Urgent, Lane::Bulk] {
            let expected = self.in_flight.entry(Route { from, to, lane }).or_default();
            if expected.front() == Some(frame) {
                expected.pop_front();
                return Ok(());
            }
        }
        Err(format!("member {to} got a frame that member {from} had not sent next on either lane"))
    }
}
