//! A node's data directory: RocksDB under the typed tables of `qaat_protocol::store`.
//!
//! | Entry | Holds |
//! |---|---|
//! | `format.json` | The format's version, the network and the member |
//! | `db/` | RocksDB. Every write is one batch, synced |
//! | `watermark` | How many writes were synced, to notice a write-ahead log that has lost some |
//! | `restored-from` | The checksum of the backup that the database came from, if it did |
//! | `replaced/` | During a recovery, the old copy that it began from |
//!
//! A directory that is refused is left exactly as it was.

#![warn(missing_docs)]

pub mod backup;
mod database;
mod digest;
mod directory;
mod engine;
mod error;
mod label;
mod log;
mod purge;
mod replacement;
mod snapshot;
mod watermark;

#[cfg(test)]
mod tests;

pub use database::Database;
pub use error::StorageError;
pub use label::Owner;
