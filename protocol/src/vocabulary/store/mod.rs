//! What the machines need from a disk: ordered keys, and batches that are written whole or not at
//! all. [`tables`] says what is stored, and [`records`] in what form.

mod batch;
mod key;
mod memory;
pub(crate) mod nullifiers;
mod opening;
pub(crate) mod queries;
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

/// Records of one table, with their keys.
pub type Entries<T> = Vec<(<T as Table>::Key, <T as Table>::Value)>;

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

    /// The first `limit` records within `keys`.
    fn range<T: Table>(
        &self,
        keys: Range<T::Key>,
        order: Order,
        limit: usize,
    ) -> Result<Entries<T>, StoreError> {
        let rows = self.scan(&(T::key(&keys.start)..T::key(&keys.end)), order, limit)?;
        let entry =
            |(key, value): Row| Some((Key::read(&mut &key[1..])?, decode_record(&value).ok()?));
        rows.into_iter().map(entry).collect::<Option<_>>().ok_or_else(T::damaged)
    }
}

impl<D: Disk + ?Sized> Tables for D {}
