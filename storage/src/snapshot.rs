//! The records as they were at one moment.

use std::ops::Range;

use qaat_protocol::store::backup::TABLES;
use qaat_protocol::store::{Disk, Order, Row, StoreError, Value};
use rocksdb::{DB, IteratorMode, ReadOptions};

pub(crate) struct Snapshot<'a>(rocksdb::Snapshot<'a>);

fn unreadable(error: rocksdb::Error) -> StoreError {
    StoreError::Unreadable(error.into_string())
}

/// How RocksDB is asked for the rows within `keys`.
pub(crate) fn bounds(keys: Range<Vec<u8>>, order: Order) -> (IteratorMode<'static>, ReadOptions) {
    let mut bounds = ReadOptions::default();
    bounds.set_iterate_range(keys);
    match order {
        Order::Ascending => (IteratorMode::Start, bounds),
        Order::Descending => (IteratorMode::End, bounds),
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn of(engine: &'a DB) -> Self {
        Self(engine.snapshot())
    }

    /// The records that a backup holds, one at a time.
    pub(crate) fn backup_rows(&self) -> impl Iterator<Item = Result<Row, StoreError>> {
        TABLES.iter().flat_map(|&table| self.rows(vec![table]..vec![table + 1], Order::Ascending))
    }

    fn rows(
        &self,
        keys: Range<Vec<u8>>,
        order: Order,
    ) -> impl Iterator<Item = Result<Row, StoreError>> {
        let (start, mut options) = bounds(keys, order);
        // The node's own reads keep the cache.
        options.fill_cache(false);
        self.0.iterator_opt(start, options).map(|row| {
            row.map(|(key, value)| (key.into_vec(), value.into_vec().into())).map_err(unreadable)
        })
    }
}

impl Disk for Snapshot<'_> {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        Ok(self.0.get(key).map_err(unreadable)?.map(Value::new))
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        self.rows(keys.clone(), order).take(if keys.is_empty() { 0 } else { limit }).collect()
    }
}
