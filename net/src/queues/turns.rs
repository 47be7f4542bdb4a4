//! Whose event comes next.

use std::collections::{BTreeSet, VecDeque};

use crate::PeerId;

/// The peers that may have an event. Those with an address and those that only dial in stand in
/// two lines that are served alternately, so no number of the second takes over half of the turns.
#[derive(Default)]
pub(super) struct Turns {
    lines: [VecDeque<PeerId>; 2],
    waiting: BTreeSet<PeerId>,
}

impl Turns {
    /// Puts a peer at the end of its line, unless it is waiting already.
    pub(super) fn join(&mut self, id: PeerId, only_dials_in: bool) {
        if self.waiting.insert(id) {
            self.lines[usize::from(only_dials_in)].push_back(id);
        }
    }

    pub(super) fn leave(&mut self, id: PeerId) {
        if self.waiting.remove(&id) {
            self.lines.iter_mut().for_each(|line| line.retain(|other| *other != id));
        }
    }

    /// The first peer in the line that was not served last, or else in the other.
    pub(super) fn take(&mut self, served_dial_in: bool) -> Option<PeerId> {
        let (other, same) = (usize::from(!served_dial_in), usize::from(served_dial_in));
        let id = self.lines[other].pop_front().or_else(|| self.lines[same].pop_front())?;
        self.waiting.remove(&id);
        Some(id)
    }
}
