//! The commands, run as a user runs them.

mod clients;
mod founding;
mod proxy;
mod running;
mod serving;
#[path = "../support/mod.rs"]
mod support;
