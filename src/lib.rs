//! A private payment network for a few organisations, with no leader and no consensus.
//!
//! A [`Member`] is a [`Genesis`], its own [`Keys`] and a data directory. It
//! [founds](Member::found) the network once, and then runs a [`Node`] over any
//! [`Transport`](net::Transport). The node's [`Handle`] pays, and reads the balance, the history and
//! the events.
//!
//! ```
//! use qaat::net::MemoryHub;
//! use qaat::{Asset, Genesis, Keys, Member, Mode, Node, Order, Parameters};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let (directory, keys) = (tempfile::tempdir()?, [Keys::generate(), Keys::generate()]);
//!     let cards = vec![
//!         keys[0].card("acme", "acme.example:7000", "100", "100")?,
//!         keys[1].card("bolt", "bolt.example:7000", "100", "100")?,
//!     ];
//!     let genesis = Genesis::new(Asset::new("EUR", 2)?, Parameters::default(), cards)?;
//!     let members = [
//!         Member::new(genesis.clone(), keys[0].clone(), directory.path().join("acme"))?,
//!         Member::new(genesis.clone(), keys[1].clone(), directory.path().join("bolt"))?,
//!     ];
//!     Member::found_locally(&members)?;
//!
//!     let hub = MemoryHub::new(members.iter().map(Member::peer_id));
//!     let acme = Node::start(&members[0], Mode::Lazy, hub.join(members[0].peer_id())).await?;
//!     let bolt = Node::start(&members[1], Mode::Lazy, hub.join(members[1].peer_id())).await?;
//!     acme.handle().pay(Order::new("bolt", genesis.asset().parse("12.50")?), None).await?;
//!     assert_eq!(genesis.asset().format(acme.handle().balance().spendable), "87.50");
//!     acme.stop().await;
//!     bolt.stop().await;
//!     Ok(())
//! }
//! ```
//!
//! Each example is a whole program. Besides `qaat`, it needs `tempfile`, and `tokio` with the
//! features `macros` and `rt-multi-thread`. The tutorial is `docs/plugin.md` in the source.
//!
//! | To | See |
//! |---|---|
//! | Found a network among several hosts | [`Member::found`], with an example |
//! | Pay, once only | [`Handle::pay`], [`Handle::submit`], [`IdempotencyKey`] |
//! | Take in what was paid | [`Handle::follow`], [`Handle::ledger`], [`Handle::statement`] |
//! | Prove a payment or a balance | [`Handle::receipt`], [`Handle::attest`], [`Handle::audit`] |
//! | Watch the node | [`Handle::status`], [`Handle::events`] |
//! | Add a member | [`Member::newcomer`], with an example |
//! | Survive a lost disk | [`Handle::keep_backups`]; [`Backup`], with an example |
//!
//! | Feature | Adds |
//! |---|---|
//! | `cli` (default) | The `qaat` binary, with `web` and `quinn` |
//! | `web` | `web`: the HTTP API and the dashboard, for any actix-web application |
//! | `quinn` | `net::QuicTransport`, on a port of its own or on a host's endpoint |
//! | `libp2p` | `net::Libp2pTransport`, in a host's swarm |
//! | `conformance` | `net::conformance`, which checks a transport against the contract |

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod backup;
mod contents;
mod exports;
mod member;
mod node;

pub use backup::Backup;
pub use contents::BackupSummary;
pub use exports::*;
pub use member::{Member, NotAMember};
pub use node::Node;
#[doc(inline)]
pub use qaat_net as net;
#[cfg(feature = "web")]
#[doc(inline)]
pub use qaat_web as web;
