//! A disk in memory, on which a ceremony can run before anything is stored.

use std::collections::BTreeMap;
use std::ops::Range;

use super::batch::first;
use super::{Batch, Disk, Order, Row, StoreError, Value};

/// Rows in memory.
#[derive(Clone, Default)]
pub struct MemoryDisk(BTreeMap<Vec<u8>, Value>);

impl MemoryDisk {
    /// Applies a batch.
    pub fn write(&mut self, batch: &Batch) {
        for keys in batch.erased() {
            self.0.retain(|key, _| !keys.contains(key));
        }
        for (key, value) in &batch.writes {
            match value {
                Some(value) => self.0.insert(key.clone(), value.clone()),
                None => self.0.remove(key),
            };
        }
    }

    /// Every key and its value, in order.
    pub fn rows(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.iter().map(|(key, value)| (&key[..], &value[..]))
    }
}

impl From<MemoryDisk> for Batch {
    fn from(disk: MemoryDisk) -> Self {
        let mut batch = Self::default();
        batch.writes.extend(disk.0.into_iter().map(|(key, value)| (key, Some(value))));
        batch
    }
}

impl Disk for MemoryDisk {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        Ok(self.0.get(key).cloned())
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        Ok(if keys.is_empty() {
            Vec::new()
        } else {
            first(self.0.range(keys.clone()), order, limit)
        })
    }
}
