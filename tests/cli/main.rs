//! The commands, run as a user runs them.

mod amounts;
mod audits;
mod backups;
mod clients;
mod founding;
mod inspect;
mod lists;
mod proxy;
mod running;
mod serving;
#[path = "../support/mod.rs"]
mod support;
mod terminal;
