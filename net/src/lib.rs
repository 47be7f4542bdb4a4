//! The [`Transport`] trait of qaat and its implementations. This crate moves bytes, and knows
//! nothing of payments.
//!
//! | Feature | Adds |
//! |---|---|
//! | none | The trait, and [`MemoryHub`] for several members in one process |
//! | `quinn` | `QuicTransport`, on a port of its own, on a host's endpoint, or dialling only |
//! | `libp2p` | `Libp2pTransport`, inside a host's swarm |
//! | `conformance` | `conformance::run`, which checks any transport against the contract |

#![warn(missing_docs)]

#[cfg(feature = "conformance")]
pub mod conformance;
#[cfg(feature = "libp2p")]
mod libp2p;
mod lock;
mod memory;
mod peer;
mod queues;
#[cfg(feature = "quinn")]
mod quic;
#[cfg(any(feature = "libp2p", feature = "quinn"))]
mod stream;
mod transport;

pub use bytes::Bytes;
#[cfg(feature = "libp2p")]
pub use libp2p::{Libp2pBehaviour, Libp2pTransport};
pub use memory::{MemoryHub, MemoryTransport};
pub use peer::{Peer, PeerId};
#[cfg(feature = "quinn")]
pub use quic::{ALPN, QuicAcceptor, QuicConfig, QuicTransport};
#[cfg(feature = "quinn")]
pub use quinn;
pub use transport::{Event, Lane, MAX_FRAME_BYTES, SendError, Transport};
