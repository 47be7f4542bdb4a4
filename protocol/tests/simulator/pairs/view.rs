//! All that a run shows to a member who is in none of its secret payments.

use qaat_protocol::encoding::encode;
use qaat_protocol::header::Header;
use qaat_protocol::member::MemberId;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::store::tables::{Bodies, Candidates, Reports};
use qaat_protocol::store::{Batch, Table};
use qaat_protocol::wire::{Message, QuorumMessage};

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

impl Sight {
    fn of(proposal: &Proposal) -> Self {
        let Header { sequence_number: number, state, .. } = proposal.outline.header;
        let (slots, incoming_epoch) = (proposal.incoming.len(), proposal.incoming_epoch);
        Self::Proposal {
            number,
            slots,
            incoming_epoch,
            epoch: state.epoch,
            is_closing: state.previous_root.is_some(),
        }
    }
}

/// Each key of a batch, less any random digest in it, and the size of its value.
pub fn sizes(batch: &Batch) -> Vec<(Vec<u8>, Option<usize>)> {
    let plain = |key: &[u8]| {
        if [Bodies::PREFIX, Candidates::PREFIX, Reports::PREFIX].contains(&key[0]) {
            key[..key.len() - 32].to_vec()
        } else {
            key.to_vec()
        }
    };
    let mut sizes: Vec<_> =
        batch.writes().map(|(key, value)| (plain(key), value.map(<[u8]>::len))).collect();
    sizes.sort();
    sizes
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
                Message::Proposal { proposal, .. } => sights.push(Sight::of(&proposal)),
                Message::Quorum { message: QuorumMessage::Submit(candidate), .. } => {
                    sights.push(Sight::of(&candidate.submission.proposal))
                }
                Message::Quorum { .. } => sights.push(Sight::Plain(frame[..3].to_vec())),
                // Their signatures follow random keys.
                Message::Bookmarks { bookmarks, .. } => sights
                    .extend(bookmarks.iter().map(|bookmark| Sight::Plain(encode(&bookmark.place)))),
                Message::Vote { .. }
                | Message::Parcel { .. }
                | Message::Parcels(_)
                | Message::Part(_)
                | Message::Stance { .. }
                | Message::Roster(_) => {}
                _ => sights.push(Sight::Plain(frame.clone())),
            }
        }
        for (_, batch) in batches.iter().filter(|(member, _)| *member == watcher) {
            sights.push(Sight::Write(sizes(batch)));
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
