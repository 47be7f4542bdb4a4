//! Payout lists: reading one as people save it, and deciding which of its rows are still to pay.
//!
//! The node, and no file, remembers what is paid: in its history, and in the idempotency keys of the
//! batches. So `qaat pay` and the dashboard, which both decide here, know each other's runs.

mod batch;
mod earlier;
mod keys;
mod list;
mod memo;
pub mod plain;
mod plan;
mod read;
pub mod rows;
#[cfg(test)]
mod tests;
pub mod text;

pub use batch::{AskKey, Batch, Cut, KeyUse, named};
pub use earlier::{Match, Payment, Search};
pub use list::{List, Payout};
pub use plan::{Evidence, Refusal, Settlement};
pub use read::{Choices, DecimalMark, Layout};

/// The largest file that is read.
pub const MAX_FILE_BYTES: usize = 16 << 20;
