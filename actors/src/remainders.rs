//! The rest of a long message, kept while the transport's queue is too full for it.
//!
//! The parts of different sendings never add up. So a host's transport whose queue is shorter than
//! the message would otherwise never deliver it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use qaat_net::SendError;
use qaat_protocol::effect::Transmit;
use qaat_protocol::member::MemberId;

use crate::peers::Frame;

/// The most long messages that are kept at once. Each has up to three parts of 1 MiB.
const MOST_KEPT: usize = 8;
/// A peer that takes no part for so long loses the rest, and its place.
const PATIENCE: Duration = Duration::from_secs(10);

/// Hands one frame to the transport.
pub(crate) trait Sink: FnMut(Frame) -> Result<(), SendError> {}
impl<F: FnMut(Frame) -> Result<(), SendError>> Sink for F {}

struct Remainder {
    parts: VecDeque<Frame>,
    moved_at: Instant,
}

impl Remainder {
    /// Sends the parts that the transport takes, and says whether the rest is worth keeping.
    fn advance(&mut self, now: Instant, mut sink: impl Sink) -> bool {
        while let Some(part) = self.parts.front() {
            match sink(part.clone()) {
                Ok(()) => (_, self.moved_at) = (self.parts.pop_front(), now),
                Err(SendError::QueueFull) => return now < self.moved_at + PATIENCE,
                Err(_) => break,
            }
        }
        false
    }
}

#[derive(Default)]
pub(crate) struct Remainders {
    kept: BTreeMap<MemberId, Remainder>,
}

impl Remainders {
    /// Begins to send a long message, or drops it. The protocol sends again what does not arrive.
    pub(crate) fn send(&mut self, parts: Vec<Transmit>, now: Instant, mut sink: impl Sink) {
        let mut parts = parts.into_iter().map(Frame::from);
        let Some(first @ Frame { to, .. }) = parts.next() else { return };
        // The peer joins one message at a time, so a second would undo the first.
        if self.kept.contains_key(&to) || sink(first).is_err() {
            return;
        }
        let mut rest = Remainder { parts: parts.collect(), moved_at: now };
        if rest.advance(now, sink) && self.kept.len() < MOST_KEPT {
            self.kept.insert(to, rest);
        }
    }

    pub(crate) fn retry(&mut self, now: Instant, mut sink: impl Sink) {
        self.kept.retain(|_, rest| rest.advance(now, &mut sink));
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use qaat_crypto::domain::NetworkId;
    use qaat_protocol::wire::{Assembly, Message, PART_BYTES, Part};

    use super::*;

    /// A queue of one frame for each peer.
    type Queues = BTreeMap<MemberId, Bytes>;

    fn sink(queues: &mut Queues) -> impl Sink {
        |Frame { to, bytes, .. }| match queues.contains_key(&to) {
            true => Err(SendError::QueueFull),
            false => {
                queues.insert(to, bytes);
                Ok(())
            }
        }
    }

    fn send(remainders: &mut Remainders, queues: &mut Queues, to: u16, serial: u8, now: Instant) {
        let whole = vec![serial; 2 * PART_BYTES + 1];
        let frame = |part| Transmit::new(MemberId(to), &Message::Part(part));
        remainders.send(Part::cut(serial.into(), &whole).map(frame).collect(), now, sink(queues));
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
