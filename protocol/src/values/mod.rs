//! Amounts, times, ids, keys and the genesis. Nothing here knows of an account's state.

pub mod amount;
pub mod encoding;
pub mod genesis;
pub mod ids;
pub mod keys;
pub mod member;
pub mod payment;
pub mod reference;
pub mod release;
pub mod roster;
pub mod time;
