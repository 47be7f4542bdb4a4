//! All that a run shows to a member who is in none of its secret payments.

use qaat_protocol::member::MemberId;
use qaat_protocol::wire::Message;

use crate::world::{Recording, World};

/// One thing seen. Random bytes count only by their length.
#[derive(Debug, PartialEq, Eq)]
enum Sight {
    /// Of any kind, and between any two members.
    Frame { time_ms: u64, from: MemberId, to: MemberId, kind: u8, bytes: usize },
    /// What the frame before it says in the clear.
    Proposal { number: u64, slots: usize, incoming_epoch: u32, epoch: u32, is_closing: bool },
    /// The same, for a frame with no random bytes in it.
    Plain(Vec<u8>),
    /// One of the watcher's own batches: each key, and the size of its value.
    Write(Vec<(Vec<u8>, Option<usize>)>),
}

pub struct View(Vec<Sight>);

impl View {
    pub fn of(world: &World, watcher: MemberId) -> Self {
        let Recording { frames, batches } = world.recording.as_ref().unwrap();
        let mut sights = Vec::new();
        for &(time_ms, from, ref transmit) in frames {
            let (to, frame) = (transmit.to, &transmit.frame);
            sights.push(Sight::Frame { time_ms, from, to, kind: frame[1], bytes: frame.len() });
            match Message::decode(&world.genesis.network_id(), frame).unwrap() {
                Message::Proposal { proposal, .. } => sights.push(Sight::Proposal {
                    number: proposal.outline.header.sequence_number,
                    slots: proposal.incoming.len(),
                    incoming_epoch: proposal.incoming_epoch,
                    epoch: proposal.outline.header.state.epoch,
                    is_closing: proposal.outline.header.state.previous_root.is_some(),
                }),
                Message::Vote { .. } | Message::Parcel { .. } => {}
                _ => sights.push(Sight::Plain(frame.clone())),
            }
        }
        for (_, batch) in batches.iter().filter(|(member, _)| *member == watcher) {
            let sizes = batch.writes().map(|(key, value)| (key.to_vec(), value.map(<[u8]>::len)));
            sights.push(Sight::Write(sizes.collect()));
        }
        Self(sights)
    }

    /// Where the two first part, in words.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let (ours, theirs) = (&self.0, &other.0);
        let at = (0..ours.len().max(theirs.len())).find(|&at| ours.get(at) != theirs.get(at))?;
        let before = ours[..at].last();
        Some(format!("after {before:?}\n one sees {:?}\n or {:?}", ours.get(at), theirs.get(at)))
    }
}
