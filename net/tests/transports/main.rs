//! The transports, through their public interface, on loopback.

mod changes;
mod crowd;
mod first_release;
#[cfg(feature = "libp2p-tests")]
mod libp2p;
mod memory;
mod quic;
mod shared;
mod suite;
mod support;
