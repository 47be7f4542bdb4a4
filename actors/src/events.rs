//! The stream of events. The log keeps one entry for a whole range of transfers, and each watcher
//! reads those from the disk at its own pace, so a slow one costs nobody anything.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use qaat_protocol::store::records::Position;
use tokio::sync::watch;

use crate::{Direction, InvalidId, Transfer, TransferStatus, Update};

const LOG_ENTRIES: usize = 16_384;

/// Something that happened on this node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A transfer was made, was received, or changed its status.
    Transfer(Transfer),
    /// An update changed its stage or got a vote.
    Update(Update),
    /// Events were missed, because the node restarted or the watcher fell too far behind. The
    /// history has everything: read it again.
    Gap,
}

/// A place in the stream, to resume from. Its text is opaque.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EventId {
    /// Differs at each start of the node.
    pub(crate) run: u64,
    /// The entry that comes next, and the first position in it that has not been given.
    pub(crate) entry: u64,
    pub(crate) position: Position,
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}-{:x}-{:x}", self.run, self.entry, self.position)
    }
}

impl FromStr for EventId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let mut parts = text.splitn(3, '-').map(|part| u64::from_str_radix(part, 16).ok());
        let mut next = || parts.next().flatten().ok_or(InvalidId);
        Ok(Self { run: next()?, entry: next()?, position: next()? })
    }
}

#[derive(Clone)]
pub(crate) enum Entry {
    Transfers(Direction, Range<Position>, TransferStatus),
    Update(Box<Update>),
}

#[derive(Default)]
struct Entries {
    /// The number of the oldest that is kept.
    first: u64,
    kept: VecDeque<Entry>,
    has_ended: bool,
}

impl Entries {
    fn end(&self) -> u64 {
        self.first + self.kept.len() as u64
    }
}

pub(crate) struct EventLog {
    run: u64,
    entries: watch::Sender<Entries>,
}

impl EventLog {
    pub(crate) fn new() -> Self {
        Self {
            run: u64::from_le_bytes(qaat_crypto::random::array()),
            entries: watch::Sender::default(),
        }
    }

    pub(crate) fn transfers(
        &self,
        direction: Direction,
        positions: Range<Position>,
        status: TransferStatus,
    ) {
        if !positions.is_empty() {
            self.push(Entry::Transfers(direction, positions, status));
        }
    }

    pub(crate) fn update(&self, update: &Update) {
        self.push(Entry::Update(Box::new(update.clone())));
    }

    pub(crate) fn end(&self) {
        self.entries.send_modify(|entries| entries.has_ended = true);
    }

    fn push(&self, entry: Entry) {
        self.entries.send_modify(|entries| {
            if entries.kept.len() == LOG_ENTRIES {
                entries.kept.pop_front();
                entries.first += 1;
            }
            entries.kept.push_back(entry);
        });
    }

    pub(crate) fn now(&self) -> EventId {
        EventId { run: self.run, entry: self.entries.borrow().end(), position: 0 }
    }

    /// Waits for the entry at `id`. The inner `None` is a gap, and the outer one the end.
    pub(crate) async fn entry(&self, id: EventId) -> Option<Option<Entry>> {
        let mut watcher = self.entries.subscribe();
        let entries = watcher
            .wait_for(|log| log.has_ended || id.run != self.run || log.end() != id.entry)
            .await
            .ok()?;
        let index = id.entry.checked_sub(entries.first).filter(|_| id.run == self.run);
        (!entries.has_ended).then(|| entries.kept.get(usize::try_from(index?).ok()?).cloned())
    }
}
