//! Why a read of the ledger is refused.

use crate::values::time::Timestamp;

/// Why the ledger cannot be read there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LedgerError {
    /// The cursor is from another account's ledger.
    #[error("the cursor is from another account's ledger")]
    ForeignCursor,
    /// Entries after the cursor, or all those of the period, were dropped.
    #[error("the history there has been dropped")]
    Dropped {
        /// Every later entry is kept.
        until: Timestamp,
    },
    /// The account was recovered, or its entries dated anew, between two pages of a statement.
    #[error("the cursor is from another statement, or from before a recovery; start again")]
    StaleStatement,
}
