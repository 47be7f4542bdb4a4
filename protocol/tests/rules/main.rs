//! The machines' rules with the real cryptography: each cheat is built, and is seen to be refused.
//! `docs/traps.md` lists them by the check that they test.

mod ceremony;
#[path = "../common/mod.rs"]
mod common;
mod frozen;
mod fuzz;
mod history;
mod layers;
mod parcels;
mod proposals;
mod receipts;
mod relay;
mod rig;
mod rotation;
mod voting;
