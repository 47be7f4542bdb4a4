//! Following the ledger from a cursor on the node's disk. A follower reads at its own pace, so a
//! slow one costs nobody anything.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use qaat_crypto::domain::{Domain, Hash, Hasher};
use qaat_protocol::store::tables::Followers;
use qaat_protocol::store::{Batch, Table, Tables};
use tracing::warn;

use crate::lock::lock;
use crate::{Error, Handle, LedgerCursor, LedgerEntry, LedgerError, Timestamp};

const ENTRIES_PER_READ: usize = 128;
/// While entries keep coming, the cursor is written this often. A stop repeats those since.
const SAVING: Duration = Duration::from_secs(1);
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// Where a follower begins, the first time that its name is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FollowFrom {
    /// The ledger's first entry.
    #[default]
    Beginning,
    /// The next entry to be booked.
    Now,
}

/// How a follower is doing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FollowerStatus {
    /// What its host calls it.
    pub label: String,
    /// When the oldest entry that it has not acknowledged was booked, if there is one.
    pub behind_since: Option<Timestamp>,
    /// When it last acknowledged an entry, since the node started.
    pub acknowledged_at: Option<Timestamp>,
    /// How many times it has failed with that oldest entry.
    pub failures: u32,
    /// Why it last did.
    pub problem: Option<String>,
}

struct Shared {
    key: Hash,
    saved: Option<LedgerCursor>,
    status: FollowerStatus,
}

/// The followers that are running.
#[derive(Default)]
pub(crate) struct Roll(Mutex<Vec<Weak<Mutex<Shared>>>>);

impl Roll {
    fn each<T>(&self, read: impl Fn(&Shared) -> T) -> Vec<T> {
        lock(&self.0).iter().filter_map(Weak::upgrade).map(|it| read(&lock(&it))).collect()
    }

    pub(crate) fn statuses(&self) -> Vec<FollowerStatus> {
        self.each(|shared| shared.status.clone())
    }

    fn add(&self, shared: Shared) -> Option<Arc<Mutex<Shared>>> {
        let mut roll = lock(&self.0);
        roll.retain(|other| other.strong_count() > 0);
        let is_taken = roll.iter().filter_map(Weak::upgrade).any(|it| lock(&it).key == shared.key);
        let shared = (!is_taken).then(|| Arc::new(Mutex::new(shared)))?;
        roll.push(Arc::downgrade(&shared));
        Some(shared)
    }
}

/// Gives each of the ledger's entries at least once and in order, across restarts and recoveries.
/// It is in the node's status until it is dropped.
pub struct Follower {
    handle: Handle,
    shared: Arc<Mutex<Shared>>,
    /// After the last entry that was acknowledged.
    cursor: Option<LedgerCursor>,
    unacknowledged: VecDeque<LedgerEntry>,
    saved_at: Instant,
}

impl Handle {
    /// Goes on from where the last follower of this `name` had come to. The status shows `label`.
    pub async fn follow(
        &self,
        name: &str,
        label: &str,
        from: FollowFrom,
    ) -> Result<Follower, Error> {
        let key = Hasher::new(Domain::FOLLOWER, &self.network_id()).part(name).finish();
        let read = self.read(move |history, disk| {
            // To begin anew could skip entries.
            let parse = |text: String| text.parse().map_err(|_| Followers::damaged());
            Ok((disk.get::<Followers>(&key)?.map(parse).transpose()?, history.ledger_end(disk)?))
        });
        let (saved, end) = read.await?;
        let status = FollowerStatus {
            label: label.to_owned(),
            behind_since: None,
            acknowledged_at: None,
            failures: 0,
            problem: None,
        };
        let shared = self.board().followers.add(Shared { key, saved, status });
        let mut follower = Follower {
            handle: self.clone(),
            shared: shared.ok_or(Error::FollowerExists)?,
            cursor: saved.or((from == FollowFrom::Now).then_some(end)),
            unacknowledged: VecDeque::new(),
            saved_at: Instant::now(),
        };
        follower.save().await?;
        Ok(follower)
    }

    pub(crate) async fn check_followers_past_drop(&self) -> Result<(), Error> {
        let followers = self.board().followers.each(|it| (it.status.label.clone(), it.saved));
        let (mut labels, cursors): (Vec<_>, Vec<_>) = followers.into_iter().unzip();
        if cursors.is_empty() || !self.status().rotation.can_drop_history {
            return Ok(());
        }
        let behind =
            self.read(move |history, disk| history.first_behind_drop(disk, &cursors)).await?;
        behind.map_or(Ok(()), |at| Err(Error::FollowerBehind(labels.swap_remove(at))))
    }
}

impl Follower {
    /// Waits for the oldest entry that is not acknowledged. `None` says that the node has stopped.
    pub async fn peek(&mut self) -> Option<&LedgerEntry> {
        let mut bookings = self.handle.board().bookings.subscribe();
        while !*bookings.borrow_and_update() {
            if let Some(entry) = self.unacknowledged.front() {
                lock(&self.shared).status.behind_since = Some(entry.booked_at);
                return self.unacknowledged.front();
            }
            match self.handle.ledger(self.cursor, ENTRIES_PER_READ).await {
                Ok(page) if !page.entries.is_empty() => self.unacknowledged = page.entries.into(),
                Ok(page) => {
                    (self.cursor, lock(&self.shared).status.behind_since) =
                        (Some(page.cursor), None);
                    if self.save().await.is_ok() {
                        bookings.changed().await.ok()?;
                    } else {
                        tokio::time::sleep(BUSY_PAUSE).await;
                    }
                }
                Err(Error::Ledger(LedgerError::Dropped { .. })) => {
                    let follower = lock(&self.shared).status.label.clone();
                    warn!(
                        follower,
                        "entries were dropped while it was not running, and are skipped"
                    );
                    self.cursor = None;
                }
                Err(_) => tokio::time::sleep(BUSY_PAUSE).await,
            }
        }
        None
    }

    /// Says that the entry from [`peek`](Self::peek) is dealt with.
    pub async fn acknowledge(&mut self) {
        let Some(entry) = self.unacknowledged.pop_front() else { return };
        self.cursor = Some(entry.cursor);
        let now = self.handle.router().clocks.read().wall;
        self.set_status(|it| (it.acknowledged_at, it.failures, it.problem) = (Some(now), 0, None));
        if self.saved_at.elapsed() >= SAVING {
            // A cursor that is not written only repeats entries.
            _ = self.save().await;
        }
    }

    /// Says in the status that the entry could not be dealt with, and why.
    pub fn report(&self, problem: String) {
        self.set_status(|it| {
            (it.failures, it.problem) = (it.failures.saturating_add(1), Some(problem))
        });
    }

    fn set_status(&self, change: impl FnOnce(&mut FollowerStatus)) {
        change(&mut lock(&self.shared).status);
    }

    async fn save(&mut self) -> Result<(), Error> {
        let (key, saved) = {
            let shared = lock(&self.shared);
            (shared.key, shared.saved)
        };
        self.saved_at = Instant::now();
        let Some(cursor) = self.cursor.filter(|&cursor| Some(cursor) != saved) else {
            return Ok(());
        };
        let (router, mut batch) = (Arc::clone(self.handle.router()), Batch::default());
        batch.put::<Followers>(&key, &cursor.to_string());
        let written = tokio::task::spawn_blocking(move || router.database.write(&batch)).await;
        written
            .map_err(|error| error.to_string())
            .and_then(|it| it.map_err(|error| error.to_string()))
            .map_err(Error::Unavailable)?;
        lock(&self.shared).saved = Some(cursor);
        Ok(())
    }
}
