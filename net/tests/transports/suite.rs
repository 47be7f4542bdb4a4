//! The conformance suite catches transports that break the contract.

use std::collections::VecDeque;
use std::task::{Context, Poll};

use qaat_net::{
    Bytes, Event, Lane, MemoryHub, MemoryTransport, Peer, PeerId, SendError, Transport, conformance,
};

use crate::support::{at, id};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Duplicates,
    Truncates,
    HidesAFullQueue,
    HasOneLane,
    TakesAnySize,
    ServesTheLowestKeyFirst,
    ReconnectsAtEachList,
    RemovesNobody,
}

struct Faulty {
    inner: MemoryTransport,
    fault: Fault,
    held: VecDeque<Event>,
}

impl Transport for Faulty {
    fn send(&mut self, to: PeerId, lane: Lane, frame: Bytes) -> Result<(), SendError> {
        let lane = if self.fault == Fault::HasOneLane { Lane::Bulk } else { lane };
        let cut = self.fault == Fault::Truncates && frame.len() == qaat_net::MAX_FRAME_BYTES;
        match (self.fault, self.inner.send(to, lane, frame.slice(usize::from(cut)..))) {
            (Fault::Duplicates, Ok(())) => self.inner.send(to, lane, frame).or(Ok(())),
            (Fault::HidesAFullQueue, Err(SendError::QueueFull)) => Ok(()),
            (Fault::TakesAnySize, Err(SendError::TooLarge)) => Ok(()),
            (_, outcome) => outcome,
        }
    }

    fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        if self.fault != Fault::ServesTheLowestKeyFirst {
            return self.inner.poll_event(cx);
        }
        while let Poll::Ready(Some(event)) = self.inner.poll_event(cx) {
            self.held.push_back(event);
        }
        self.held.make_contiguous().sort_by_key(|event| match event {
            Event::Frame { from, .. } => Some(*from),
            _ => None,
        });
        self.held.pop_front().map_or(Poll::Pending, |event| Poll::Ready(Some(event)))
    }

    fn learns_peers(&self) -> bool {
        true
    }

    fn set_peers(&mut self, peers: &[Peer]) {
        if self.fault == Fault::ReconnectsAtEachList {
            self.inner.set_peers(&[]);
        }
        if self.fault != Fault::RemovesNobody {
            self.inner.set_peers(peers);
        }
    }
}

#[tokio::test]
async fn each_planted_fault_fails_its_check() {
    let cases = [
        (Fault::TakesAnySize, "refuses"),
        (Fault::Duplicates, "delivers"),
        (Fault::Truncates, "delivers"),
        (Fault::HidesAFullQueue, "bounds frames"),
        (Fault::HasOneLane, "survives a slow peer"),
        (Fault::ServesTheLowestKeyFirst, "takes turns"),
    ];
    let members = [0, 1, 2].map(id);
    for (fault, check) in cases {
        let hub = MemoryHub::new(members);
        let start = async |index: usize| Faulty {
            inner: hub.join(members[index]),
            fault,
            held: VecDeque::new(),
        };
        let violation = conformance::run(members, start).await.unwrap_err();
        assert_eq!(violation.check(), check, "{fault:?}: {violation}");
    }
}

#[tokio::test]
async fn each_planted_fault_in_changing_peers_fails_its_check() {
    let cases = [
        (Fault::ReconnectsAtEachList, "keeps connections"),
        (Fault::RemovesNobody, "removes a peer"),
    ];
    for (fault, check) in cases {
        let hub = MemoryHub::new([0, 1, 2].map(id));
        let start =
            async |member| Faulty { inner: hub.join(id(member)), fault, held: VecDeque::new() };
        let members = [0, 1, 2].map(|member| at(member, "hub"));
        let violation = conformance::run_changes(members, start).await.unwrap_err();
        assert_eq!(violation.check(), check, "{fault:?}: {violation}");
    }
}
