//! Locking what the actors and the handle share.

use std::sync::{MutexGuard, PoisonError};

/// A poisoned lock still holds whole values here: nothing that is locked panics half-way.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
