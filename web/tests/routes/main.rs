//! The routes, on real nodes in one process.

mod access;
mod books;
mod client;
mod conditions;
mod events;
#[allow(dead_code)]
#[path = "../../../actors/tests/nodes/network.rs"]
mod network;
mod operations;
mod payments;
mod payouts;
mod roster;
mod tokens;
