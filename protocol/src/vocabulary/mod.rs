//! What the machines store, send and say to each other. Nothing here knows of a machine.

pub mod effect;
pub mod idempotency;
pub mod input;
pub mod machine;
pub mod news;
pub mod request;
pub mod store;
pub mod wire;
