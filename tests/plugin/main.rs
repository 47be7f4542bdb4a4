//! The library as a host program meets it.

#[path = "../../examples/common/mod.rs"]
mod common;
mod library;
mod names;
mod process;
mod tutorial;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Held by each test that runs nodes, since some count the threads of the whole process.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
