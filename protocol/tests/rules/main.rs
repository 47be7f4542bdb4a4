//! The machines' rules with the real cryptography: each cheat is built, and is seen to be refused.
//! `tests/mutants/mutants.toml` names the check that each one tests.

mod agreement;
mod ahead;
mod audits;
mod bids;
mod capsules;
mod ceremony;
#[path = "../common/mod.rs"]
mod common;
mod errands;
mod fetching;
mod frozen;
mod fuzz;
mod handover;
mod history;
mod joining;
mod layers;
mod links;
mod migration;
mod parcels;
mod petitions;
mod proposals;
mod receipts;
mod recovery;
mod relay;
mod resharing;
mod rig;
mod rosters;
mod rotation;
mod submissions;
mod voting;
