//! The rest of a long message, kept while the transport's queue is too full for it.
//!
//! The parts of different sendings never add up. So a host's transport whose queue is shorter than
//! the message would otherwise never deliver it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use qaat_net::{Lane, SendError};
use qaat_protocol::effect::Transmit;
use qaat_protocol::member::MemberId;
use qaat_protocol::wire::Part;

use crate::peers::lane;

/// Each has up to three parts of 1 MiB.
const MOST_KEPT: usize = 8;
/// A peer that takes no part for so long loses the rest, and its place.
const PATIENCE: Duration = Duration::from_secs(10);

/// Hands one frame to the transport.
pub(crate) trait Sink: FnMut(MemberId, Lane, Bytes) -> Result<(), SendError> {}
impl<F: FnMut(MemberId, Lane, Bytes) -> Result<(), SendError>> Sink for F {}

struct Remainder {
    parts: VecDeque<Bytes>,
    moved_at: Instant,
}

#[derive(Default)]
pub(crate) struct Remainders {
    kept: BTreeMap<MemberId, Remainder>,
    /// Whether the long message that is being given has lost a part. Its parts come in a row.
    is_broken: bool,
}

impl Remainders {
    /// Sends the frame, keeps it or drops it. The protocol sends again what does not arrive.
    pub(crate) fn send(&mut self, transmit: Transmit, now: Instant, mut sink: impl Sink) {
        let Transmit { to, is_bulk, frame } = transmit;
        let (lane, frame) = (lane(is_bulk), Bytes::from(frame));
        match (Part::index_in(&frame), self.kept.get_mut(&to)) {
            (None, _) => _ = sink(to, lane, frame),
            // The peer joins one message at a time, so a second would undo the first.
            (Some(0), kept) => self.is_broken = kept.is_some() || sink(to, lane, frame).is_err(),
            _ if self.is_broken => {}
            (_, Some(kept)) => kept.parts.push_back(frame),
            (_, None) => match sink(to, lane, frame.clone()) {
                Err(SendError::QueueFull) if self.kept.len() < MOST_KEPT => {
                    self.kept.insert(to, Remainder { parts: [frame].into(), moved_at: now });
                }
                sent => self.is_broken = sent.is_err(),
            },
        }
    }

    pub(crate) fn retry(&mut self, now: Instant, mut sink: impl Sink) {
        self.kept.retain(|&to, Remainder { parts, moved_at }| {
            while let Some(part) = parts.front() {
                match sink(to, Lane::Bulk, part.clone()) {
                    Ok(()) => (_, *moved_at) = (parts.pop_front(), now),
                    Err(SendError::QueueFull) => return now < *moved_at + PATIENCE,
                    Err(_) => break,
                }
            }
            false
        });
    }
}

#[cfg(test)]
mod tests {
    use qaat_crypto::domain::NetworkId;
    use qaat_protocol::wire::{Assembly, Message, PART_BYTES};

    use super::*;

    /// A queue of one frame for each peer.
    type Queues = BTreeMap<MemberId, Bytes>;

    fn sink(queues: &mut Queues) -> impl Sink {
        |to, _, frame| match queues.contains_key(&to) {
            true => Err(SendError::QueueFull),
            false => {
                queues.insert(to, frame);
                Ok(())
            }
        }
    }

    fn send(remainders: &mut Remainders, queues: &mut Queues, to: u16, serial: u8, now: Instant) {
        for part in Part::cut(serial.into(), &vec![serial; 2 * PART_BYTES + 1]) {
            remainders.send(Transmit::new(MemberId(to), &Message::Part(part)), now, sink(queues));
        }
    }

    #[test]
    fn a_long_message_passes_through_a_queue_of_one_frame_though_another_follows_it() {
        let (mut remainders, mut queues, now) =
            (Remainders::default(), Queues::new(), Instant::now());
        let (mut assembly, mut wholes) = (Assembly::default(), Vec::new());
        send(&mut remainders, &mut queues, 0, 1, now);
        while let Some(frame) = queues.remove(&MemberId(0)) {
            let Ok(Message::Part(part)) = Message::decode(&NetworkId::UNBORN, &frame) else {
                panic!("it is a part")
            };
            wholes.extend(assembly.add(part).map(|whole| (whole[0], whole.len())));
            if wholes.is_empty() {
                send(&mut remainders, &mut queues, 0, 2, now);
            }
            remainders.retry(now, sink(&mut queues));
        }
        assert_eq!(wholes, [(1, 2 * PART_BYTES + 1)]);
    }

    #[test]
    fn few_are_kept_and_not_for_long() {
        let (mut remainders, mut queues, now) =
            (Remainders::default(), Queues::new(), Instant::now());
        (0..20).for_each(|to| send(&mut remainders, &mut queues, to % 10, to as u8, now));
        let parts: Vec<_> = remainders.kept.values().map(|kept| kept.parts.len()).collect();
        assert_eq!(parts, [2; MOST_KEPT]);
        remainders.retry(now + PATIENCE / 2, sink(&mut queues));
        assert_eq!(remainders.kept.len(), MOST_KEPT);
        remainders.retry(now + PATIENCE, sink(&mut queues));
        assert!(remainders.kept.is_empty());
    }
}
