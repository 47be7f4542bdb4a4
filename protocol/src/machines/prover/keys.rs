//! Idempotency keys, and the payments that each has made.

use std::ops::Range;

use qaat_crypto::domain::Hash;

use crate::evidence::capsule::RequestPart;

use crate::vocabulary::store::records::{Account, Position, SplitRequest, UsedKey};
use crate::vocabulary::store::tables::{SplitRequests, UsedKeys};
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables};

/// A request with a key.
pub struct KeyedRequest {
    /// The epoch in which the key was first used, and its hash.
    pub place: (u32, Hash),
    pub request: Hash,
    pub count: usize,
    /// Its payments so far, in order. After a recovery they can be fewer than `count`.
    pub positions: Vec<Position>,
    was_split: bool,
}

impl KeyedRequest {
    pub fn new(place: (u32, Hash), request: Hash, count: usize) -> Self {
        Self { place, request, count, positions: Vec::new(), was_split: false }
    }

    /// The place of its payment with this index.
    pub fn part(&self, index: usize) -> RequestPart {
        let (epoch, key) = self.place;
        RequestPart {
            key,
            request: self.request,
            epoch,
            index: index as u16,
            count: self.count as u16,
        }
    }

    /// Its payments, as runs of neighbouring positions.
    pub fn runs(&self) -> Vec<Range<Position>> {
        let runs = self.positions.chunk_by(|a, b| a + 1 == *b);
        runs.map(|run| run[0]..run[0] + run.len() as u64).collect()
    }

    pub fn write(&self, batch: &mut Batch) {
        let runs = self.runs();
        let positions = runs.first().cloned().unwrap_or_default();
        batch.put::<UsedKeys>(&self.place, &UsedKey { request: self.request, positions });
        if runs.len() > 1 || self.positions.len() < self.count {
            batch.put::<SplitRequests>(
                &self.place,
                &SplitRequest { count: self.count as u16, runs },
            );
        } else if self.was_split {
            batch.delete::<SplitRequests>(&self.place);
        }
    }

    /// The request that first used the key with this hash.
    pub fn find(key: Hash, account: &Account, disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
        for place in (account.oldest_epoch..=account.header().state.epoch).map(|epoch| (epoch, key))
        {
            let Some(UsedKey { request, positions }) = disk.get::<UsedKeys>(&place)? else {
                continue;
            };
            let split = disk.get::<SplitRequests>(&place)?;
            let was_split = split.is_some();
            let count = split
                .as_ref()
                .map_or((positions.end - positions.start) as usize, |split| split.count.into());
            let positions =
                split.map_or(vec![positions], |split| split.runs).into_iter().flatten().collect();
            return Ok(Some(Self { place, request, count, positions, was_split }));
        }
        Ok(None)
    }
}
