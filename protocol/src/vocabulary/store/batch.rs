//! Changes that reach the disk together.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Disk, Order, Row, StoreError, Table, Value};
use crate::values::encoding::encode;

/// Erasures, and then writes. Applying a batch twice is the same as applying it once.
#[derive(Clone, Default)]
pub struct Batch {
    erased: Vec<Range<Vec<u8>>>,
    pub(super) writes: BTreeMap<Vec<u8>, Option<Value>>,
}

impl Batch {
    /// Stores a record.
    pub fn put<T: Table>(&mut self, key: &T::Key, value: &T::Value) {
        self.writes.insert(T::key(key), Some(encode(value).into()));
    }

    /// Removes a record.
    pub fn delete<T: Table>(&mut self, key: &T::Key) {
        self.writes.insert(T::key(key), None);
    }

    /// Removes a range of records that the writer will never read again.
    pub fn erase<T: Table>(&mut self, keys: Range<T::Key>) {
        let keys = T::key(&keys.start)..T::key(&keys.end);
        self.writes.retain(|key, _| !keys.contains(key));
        self.erased.push(keys);
    }

    /// Removes a record that holds a secret, from the database's files too.
    pub fn shred<T: Table>(&mut self, key: &T::Key) {
        let key = T::key(key);
        self.erased.push(key.clone()..[&key[..], &[0]].concat());
        self.writes.insert(key, None);
    }

    /// Has the value that this batch replaces removed from the database's files too.
    pub fn overwrite<T: Table>(&mut self, key: &T::Key, value: &T::Value) {
        self.shred::<T>(key);
        self.put::<T>(key, value);
    }

    /// Removes a whole table that the writer will never read again.
    pub fn erase_table<T: Table>(&mut self) {
        self.writes.retain(|key, _| key[0] != T::PREFIX);
        self.erased.push(vec![T::PREFIX]..vec![T::PREFIX + 1]);
    }

    /// Stores a row that came from a backup.
    pub fn put_row(&mut self, (key, value): Row) {
        self.writes.insert(key, Some(value));
    }

    /// Adds the writes of a batch that erases nothing.
    pub(crate) fn append(&mut self, later: Self) {
        self.writes.extend(later.writes);
    }

    /// Whether it changes nothing.
    pub fn is_empty(&self) -> bool {
        self.erased.is_empty() && self.writes.is_empty()
    }

    /// The ranges to remove first.
    pub fn erased(&self) -> &[Range<Vec<u8>>] {
        &self.erased
    }

    /// The keys to set, or with `None` to remove.
    pub fn writes(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        self.writes.iter().map(|(key, value)| (&key[..], value.as_ref().map(|value| &value[..])))
    }

    /// `disk` as it will be once this batch is written, apart from the erasures.
    pub(crate) fn over<'a>(&'a self, disk: &'a dyn Disk) -> impl Disk + 'a {
        Overlay { batch: self, disk }
    }
}

struct Overlay<'a> {
    batch: &'a Batch,
    disk: &'a dyn Disk,
}

impl Disk for Overlay<'_> {
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError> {
        self.batch.writes.get(key).map_or_else(|| self.disk.read(key), |value| Ok(value.clone()))
    }

    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let changes = || self.batch.writes.range(keys.clone());
        let deletions = changes().filter(|(_, value)| value.is_none()).count();
        let mut rows = self.disk.scan(keys, order, limit.saturating_add(deletions))?;
        rows.retain(|(key, _)| !self.batch.writes.contains_key(key));
        rows.extend(first(
            changes().filter_map(|(key, value)| Some((key, value.as_ref()?))),
            order,
            limit,
        ));
        match order {
            Order::Ascending => rows.sort_by(|a, b| a.0.cmp(&b.0)),
            Order::Descending => rows.sort_by(|a, b| b.0.cmp(&a.0)),
        }
        rows.truncate(limit);
        Ok(rows)
    }
}

pub(super) fn first<'a>(
    rows: impl DoubleEndedIterator<Item = (&'a Vec<u8>, &'a Value)>,
    order: Order,
    limit: usize,
) -> Vec<Row> {
    let rows = rows.map(|(key, value)| (key.clone(), value.clone()));
    match order {
        Order::Ascending => rows.take(limit).collect(),
        Order::Descending => rows.rev().take(limit).collect(),
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::values::member::MemberId;
    use crate::vocabulary::store::tables::Cursors;

    #[test]
    fn reading_through_a_batch_is_reading_after_it() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut disk = crate::vocabulary::store::MemoryDisk::default();
        for _ in 0..500 {
            let mut batch = Batch::default();
            for _ in 0..rng.gen_range(0..12) {
                let key = MemberId(rng.gen_range(0..20));
                if rng.r#gen() {
                    batch.put::<Cursors>(&key, &rng.r#gen())
                } else {
                    batch.delete::<Cursors>(&key)
                }
            }
            let mut after = disk.clone();
            after.write(&batch);
            let [start, end] = [(); 2].map(|()| Cursors::key(&MemberId(rng.gen_range(0..21))));
            assert!(batch.over(&disk).read(&start) == after.read(&start));
            let (keys, limit) = (start..end, rng.gen_range(0..8));
            for order in [Order::Ascending, Order::Descending] {
                assert!(
                    batch.over(&disk).scan(&keys, order, limit) == after.scan(&keys, order, limit)
                );
            }
            disk = after;
        }
    }
}
