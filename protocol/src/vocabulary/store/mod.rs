//! What the machines need from a disk: ordered keys, and batches that are written whole or not at
//! all. [`tables`] says what is stored, and [`records`] in what form.

pub mod archive;
pub mod backup;
mod batch;
pub mod dating;
mod key;
pub mod ledger;
mod memory;
pub mod migration;
pub(crate) mod nullifiers;
pub mod opening;
pub mod queries;
pub mod records;
pub mod tables;

use std::ops::Range;

pub use batch::Batch;
pub use key::Key;
pub use memory::MemoryDisk;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::values::encoding::decode_record;

/// A stored value. Any may hold a secret, so all are wiped.
pub type Value = Zeroizing<Vec<u8>>;
/// A key and its value.
pub type Row = (Vec<u8>, Value);

/// Why a read failed. A machine that meets one stops.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// The disk or the database refused.
    #[error("cannot read the database: {0}")]
    Unreadable(String),
    /// A record of this table is missing or does not decode.
    #[error("the database's table {0} is damaged")]
    Damaged(&'static str),
    /// The records came from a backup, and do not lead to the account's certified state.
    #[error("this backup cannot recover the account: {0}")]
    Unrecoverable(&'static str),
}

/// The direction of a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// From the lowest key.
    Ascending,
    /// From the highest key.
    Descending,
}

/// One kind of record.
pub trait Table {
    /// The first byte of its keys. Part of the stored format.
    const PREFIX: u8;
    /// For error messages.
    const NAME: &'static str;
    /// What finds a record.
    type Key: Key;
    /// The record.
    type Value: Serialize + DeserializeOwned;

    /// The stored form of a key.
    fn key(key: &Self::Key) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(40);
        bytes.push(Self::PREFIX);
        key.write(&mut bytes);
        bytes
    }

    /// The error for a record that should be here and readable.
    fn damaged() -> StoreError {
        StoreError::Damaged(Self::NAME)
    }
}

/// A record and its key.
pub type Entry<T> = (<T as Table>::Key, <T as Table>::Value);
/// Records of one table, with their keys.
pub type Entries<T> = Vec<Entry<T>>;

/// Ordered keys and their values.
pub trait Disk {
    /// The value at `key`.
    fn read(&self, key: &[u8]) -> Result<Option<Value>, StoreError>;
    /// The first `limit` rows within `keys`.
    fn scan(
        &self,
        keys: &Range<Vec<u8>>,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Row>, StoreError>;
}

/// Typed reads, for any [`Disk`].
pub trait Tables: Disk {
    /// A record, if there is one.
    fn get<T: Table>(&self, key: &T::Key) -> Result<Option<T::Value>, StoreError> {
        self.read(&T::key(key))?
            .map(|bytes| decode_record(&bytes).map_err(|_| T::damaged()))
            .transpose()
    }

    /// A record that must be there.
    fn require<T: Table>(&self, key: &T::Key) -> Result<T::Value, StoreError> {
        self.get::<T>(key)?.ok_or_else(T::damaged)
    }

    /// Whether there is such a record.
    fn has<T: Table>(&self, key: &T::Key) -> Result<bool, StoreError> {
        Ok(self.read(&T::key(key))?.is_some())
    }

    /// The first record within `keys`.
    fn first<T: Table>(
        &self,
        keys: Range<T::Key>,
        order: Order,
    ) -> Result<Option<Entry<T>>, StoreError> {
        Ok(self.range::<T>(keys, order, 1)?.pop())
    }

    /// Every record of a small table.
    fn all<T: Table>(&self) -> Result<Entries<T>, StoreError> {
        entries::<T>(self.scan(
            &(vec![T::PREFIX]..vec![T::PREFIX + 1]),
            Order::Ascending,
            usize::MAX,
        )?)
    }

    /// The first `limit` records within `keys`.
    fn range<T: Table>(
        &self,
        keys: Range<T::Key>,
        order: Order,
        limit: usize,
    ) -> Result<Entries<T>, StoreError> {
        entries::<T>(self.scan(&(T::key(&keys.start)..T::key(&keys.end)), order, limit)?)
    }
}

fn entries<T: Table>(rows: Vec<Row>) -> Result<Entries<T>, StoreError> {
    let entry = |(key, value): Row| Some((Key::read(&mut &key[1..])?, decode_record(&value).ok()?));
    rows.into_iter().map(entry).collect::<Option<_>>().ok_or_else(T::damaged)
}

impl<D: Disk + ?Sized> Tables for D {}
