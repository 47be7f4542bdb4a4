//! Checks any [`Transport`] against the contract.
//!
//! ```
//! # mod qaat { pub use qaat_net as net; }
//! use qaat::net::{MemoryHub, PeerId, conformance};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), conformance::Violation> {
//! let members = [[1; 32], [2; 32], [3; 32]].map(PeerId::from_bytes);
//! let hub = MemoryHub::new(members);
//! conformance::run(members, async |index| hub.join(members[index])).await
//! # }
//! ```
//!
//! The suite sees a transport only through the trait. It cannot tell whether frames are encrypted
//! or strangers refused, so test those yourself.

mod changes;
mod checks;
mod cluster;

use self::cluster::Cluster;
use crate::{Peer, PeerId, Transport};

/// A promise of the contract that a transport has broken.
#[derive(Debug, thiserror::Error)]
#[error("the check {check:?} failed: {cause}")]
pub struct Violation {
    check: &'static str,
    cause: String,
}

impl Violation {
    /// The name of the check that failed.
    pub fn check(&self) -> &str {
        self.check
    }
}

fn named(check: &'static str) -> impl FnOnce(String) -> Violation {
    move |cause| Violation { check, cause }
}

/// Checks a network of three fixed members. It needs a tokio runtime with timers.
///
/// `start(index)` must give a new transport for `members[index]` that knows the other two and
/// connects to them by itself. It is called again for a member after its transport is dropped.
///
/// # Errors
///
/// The first promise that was broken.
pub async fn run<T: Transport>(
    members: [PeerId; 3],
    mut start: impl AsyncFnMut(usize) -> T,
) -> Result<(), Violation> {
    let cluster = &mut Cluster::new(members);
    checks::connects(cluster, &mut start).await.map_err(named("connects"))?;
    checks::refuses(cluster).map_err(named("refuses"))?;
    checks::delivers(cluster).await.map_err(named("delivers"))?;
    checks::bounds_frames(cluster).await.map_err(named("bounds frames"))?;
    checks::survives_a_slow_peer(cluster).await.map_err(named("survives a slow peer"))?;
    checks::takes_turns(cluster).await.map_err(named("takes turns"))?;
    checks::reconnects(cluster, &mut start).await.map_err(named("reconnects"))
}

/// Checks [`Transport::set_peers`], for a transport that [learns peers](Transport::learns_peers).
///
/// Each of `members` has the address at which the others can dial it. `start` is as for [`run`].
///
/// # Errors
///
/// The first promise that was broken.
pub async fn run_changes<T: Transport>(
    members: [Peer; 3],
    mut start: impl AsyncFnMut(usize) -> T,
) -> Result<(), Violation> {
    let cluster = &mut Cluster::new(members.each_ref().map(|member| member.id));
    checks::connects(cluster, &mut start).await.map_err(named("connects"))?;
    changes::keeps(cluster, &members).await.map_err(named("keeps connections"))?;
    changes::removes(cluster, &members).await.map_err(named("removes a peer"))?;
    changes::accepts(cluster, &members).await.map_err(named("accepts a newcomer"))?;
    changes::dials(cluster, &members).await.map_err(named("dials a newcomer"))
}
