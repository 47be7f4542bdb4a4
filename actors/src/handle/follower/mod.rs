//! Following the ledger from a cursor on the node's disk. A follower reads at its own pace, so a
//! slow one costs nobody anything.

mod places;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use qaat_protocol::store::Batch;
use qaat_protocol::store::tables::Followers;
use tracing::warn;

use crate::followers::FollowerState;
use crate::lock::lock;
use crate::{Error, FollowerStatus, Handle, LedgerCursor, LedgerEntry, LedgerError, Timestamp};

const ENTRIES_PER_READ: usize = 128;
/// While entries keep coming, the cursor is written this often. A stop repeats those since.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
const BUSY_PAUSE: Duration = Duration::from_secs(1);

/// Where a follower begins, the first time that its name is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FollowFrom {
    /// The ledger's first entry.
    #[default]
    Beginning,
    /// The next entry to be booked. In the 30 days after a recovery it is the first entry after the
    /// backup, since the follower may have been running on the disk that was lost.
    Now,
    /// The first entry that was booked at this time or later.
    Time(Timestamp),
}

/// Gives each of the ledger's entries at least once and in order, across restarts and recoveries.
/// It is in the node's status until it is dropped.
pub struct Follower {
    handle: Handle,
    state: Arc<Mutex<FollowerState>>,
    /// After the last entry that was acknowledged.
    cursor: LedgerCursor,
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
        let mut followers = self.start_followers(&[(name, label, from)], false).await?;
        Ok(followers.remove(0))
    }

    /// Starts all of a host's followers, each given as for [`follow`](Self::follow). A new one that
    /// is to begin [`Now`](FollowFrom::Now) may be an old one under another name. So it takes over
    /// from any that has gone missing in the last 30 days, and no renaming skips an entry.
    pub async fn follow_all(
        &self,
        followers: &[(&str, &str, FollowFrom)],
    ) -> Result<Vec<Follower>, Error> {
        self.start_followers(followers, true).await
    }

    async fn start_followers(
        &self,
        wanted: &[(&str, &str, FollowFrom)],
        are_all: bool,
    ) -> Result<Vec<Follower>, Error> {
        let running = &self.board().followers;
        let keys =
            wanted.iter().map(|&(name, _, from)| (places::key(&self.network_id(), name), from));
        let keys: Vec<_> = keys.collect();
        let starting = places::Starting {
            wanted: keys.clone(),
            running: are_all.then(|| running.each(|state| state.key)),
            now: self.shared().clocks.read().wall,
        };
        let taken = self.read(move |history, disk| starting.place(history, disk)).await?;
        let (cursors, batch) = taken.map_err(|places::Unreadable(at)| {
            Error::Unavailable(format!(
                "the place of {} in the ledger cannot be read, and to guess it could skip entries. Give it another name, to have every entry sent again",
                wanted[at].1
            ))
        })?;
        let start = |((&(_, label, _), (key, _)), cursor): ((&(_, &str, _), _), _)| {
            let status = FollowerStatus {
                label: label.to_owned(),
                behind_since: None,
                acknowledged_at: None,
                failures: 0,
                problem: None,
                missed_until: None,
            };
            Ok(Follower {
                handle: self.clone(),
                state: running
                    .add(FollowerState { key, saved: cursor, status })
                    .ok_or(Error::FollowerExists)?,
                cursor,
                unacknowledged: VecDeque::new(),
                saved_at: Instant::now(),
            })
        };
        let followers =
            wanted.iter().zip(keys).zip(cursors).map(start).collect::<Result<_, Error>>()?;
        self.write_places(batch).await?;
        Ok(followers)
    }

    async fn write_places(&self, batch: Batch) -> Result<(), Error> {
        if batch.is_empty() {
            return Ok(());
        }
        let shared = Arc::clone(self.shared());
        let written = tokio::task::spawn_blocking(move || shared.database.write(&batch)).await;
        written
            .map_err(|error| error.to_string())
            .and_then(|it| it.map_err(|error| error.to_string()))
            .map_err(Error::Unavailable)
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
                lock(&self.state).status.behind_since = Some(entry.booked_at);
                return self.unacknowledged.front();
            }
            match self.handle.ledger(Some(self.cursor), ENTRIES_PER_READ).await {
                Ok(page) if !page.entries.is_empty() => self.unacknowledged = page.entries.into(),
                Ok(page) => {
                    self.cursor = page.cursor;
                    self.set_status(|it| {
                        (it.behind_since, it.failures, it.problem) = (None, 0, None)
                    });
                    if self.save().await.is_ok() {
                        bookings.changed().await.ok()?;
                    } else {
                        tokio::time::sleep(BUSY_PAUSE).await;
                    }
                }
                Err(Error::Ledger(LedgerError::Dropped { until })) => {
                    self.skip_dropped(until).await
                }
                Err(Error::QueueFull) => tokio::time::sleep(BUSY_PAUSE).await,
                Err(cause) => {
                    self.report(format!("the ledger cannot be read: {cause}"));
                    tokio::time::sleep(BUSY_PAUSE).await;
                }
            }
        }
        None
    }

    /// Says that the entry from [`peek`](Self::peek) is dealt with.
    pub async fn acknowledge(&mut self) {
        let Some(entry) = self.unacknowledged.pop_front() else { return };
        self.cursor = entry.cursor;
        let now = self.handle.shared().clocks.read().wall;
        self.set_status(|it| (it.acknowledged_at, it.failures, it.problem) = (Some(now), 0, None));
        if self.saved_at.elapsed() >= SAVE_INTERVAL {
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

    async fn skip_dropped(&mut self, until: Timestamp) {
        let start = self.handle.read(|history, disk| history.ledger_at(disk, Timestamp::default()));
        let Ok(start) = start.await else { return tokio::time::sleep(BUSY_PAUSE).await };
        self.cursor = start;
        let status = &mut lock(&self.state).status;
        status.missed_until = Some(until);
        warn!(
            follower = status.label,
            "entries were dropped while it was not running, and are skipped"
        );
    }

    fn set_status(&self, change: impl FnOnce(&mut FollowerStatus)) {
        change(&mut lock(&self.state).status);
    }

    async fn save(&mut self) -> Result<(), Error> {
        let (key, saved) = {
            let state = lock(&self.state);
            (state.key, state.saved)
        };
        self.saved_at = Instant::now();
        if self.cursor != saved {
            let mut batch = Batch::default();
            batch.put::<Followers>(&key, &self.cursor.to_string());
            self.handle.write_places(batch).await?;
            lock(&self.state).saved = self.cursor;
        }
        Ok(())
    }
}
