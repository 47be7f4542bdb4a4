//! Where each follower begins. Where that is in doubt, it repeats entries and skips none.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_protocol::history::History;
use qaat_protocol::store::dating::SUCCESSION;
use qaat_protocol::store::records::AbsentFollower;
use qaat_protocol::store::tables::{AbsentFollowers, Followers};
use qaat_protocol::store::{Batch, Disk, StoreError, Tables};
use tracing::warn;

use crate::{FollowFrom, LedgerCursor, Timestamp};

/// What a follower's cursor is stored under.
pub(super) fn key(network: &NetworkId, name: &str) -> Hash {
    Hasher::new(Domain::FOLLOWER, network).part(name).finish()
}

/// The follower with this index has a stored cursor that cannot be read.
pub(super) struct Unreadable(pub(super) usize);

/// Followers that are about to start.
pub(super) struct Starting {
    pub(super) wanted: Vec<(Hash, FollowFrom)>,
    /// If every other stored follower is to count as absent, those that are running already.
    pub(super) running: Option<Vec<Hash>>,
    pub(super) now: Timestamp,
}

/// An absent follower that a new one may take over from.
struct Vacancy {
    key: Hash,
    absence: AbsentFollower,
    cursor: LedgerCursor,
}

impl Starting {
    /// Returns each follower's cursor, and what must be on the disk before it starts.
    pub(super) fn place(
        &self,
        history: &History,
        disk: &dyn Disk,
    ) -> Result<Result<(Vec<LedgerCursor>, Batch), Unreadable>, StoreError> {
        let (mut cursors, mut batch) = (Vec::new(), Batch::default());
        let vacancies = self.vacancies(history, disk, &mut batch)?;
        for (at, (key, from)) in self.wanted.iter().enumerate() {
            if let Some(text) = disk.get::<Followers>(key)? {
                let Ok(cursor) = text.parse() else { return Ok(Err(Unreadable(at))) };
                cursors.push(cursor);
                if disk.has::<AbsentFollowers>(key)? {
                    batch.delete::<AbsentFollowers>(key);
                }
                continue;
            }
            let cursor = match *from {
                FollowFrom::Beginning => history.ledger_at(disk, Timestamp::default())?,
                FollowFrom::Time(time) => history.ledger_at(disk, time)?,
                FollowFrom::Now => {
                    let absent = Vec::from_iter(vacancies.iter().map(|vacancy| vacancy.cursor));
                    for &Vacancy { key, absence, .. } in &vacancies {
                        let absence = AbsentFollower { is_succeeded: true, ..absence };
                        batch.put::<AbsentFollowers>(&key, &absence);
                    }
                    history.ledger_for_newcomer(disk, &absent, self.now)?
                }
            };
            // Stored at once, so that a later change of `from` cannot move it past unsent entries.
            batch.put::<Followers>(key, &cursor.to_string());
            cursors.push(cursor);
        }
        Ok(Ok((cursors, batch)))
    }

    /// The absent followers that a new one may take over from. `batch` notes new absences.
    fn vacancies(
        &self,
        history: &History,
        disk: &dyn Disk,
        batch: &mut Batch,
    ) -> Result<Vec<Vacancy>, StoreError> {
        let Some(running) = &self.running else { return Ok(Vec::new()) };
        let is_here =
            |key: &Hash| running.contains(key) || self.wanted.iter().any(|(it, _)| it == key);
        let (start, mut vacancies) = (history.ledger_at(disk, Timestamp::default())?, Vec::new());
        for (key, text) in disk.all::<Followers>()?.into_iter().filter(|(key, _)| !is_here(key)) {
            let (cursor, known) =
                (text.parse().unwrap_or(start), disk.get::<AbsentFollowers>(&key)?);
            let absence = known.unwrap_or(AbsentFollower { since: self.now, is_succeeded: false });
            if known.is_none() {
                batch.put::<AbsentFollowers>(&key, &absence);
                if !history.ledger(disk, Some(cursor), 1)?.is_ok_and(|it| it.entries.is_empty()) {
                    warn!(
                        "a webhook or other follower is gone that had entries still to take; its place is kept"
                    );
                }
            }
            if !absence.is_succeeded && self.now.since(absence.since) < SUCCESSION {
                vacancies.push(Vacancy { key, absence, cursor });
            }
        }
        Ok(vacancies)
    }
}
