//! The whole system: real processes, QUIC, HTTP and disks.

mod backups;
mod conditions;
mod crashes;
mod data;
mod hostile;
mod names;
mod partition;
mod payments;
mod privacy;
mod purge;
mod recovery;
mod roster;
mod sandbox;
mod soak;
#[path = "../support/mod.rs"]
mod support;
mod upgrade;
