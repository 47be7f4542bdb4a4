//! A running node.

use qaat_actors::{Loaded, Runtime, run_blocking};
use qaat_net::Transport;

use crate::{Handle, Member, Mode, Options, StartError};

/// One member's running node.
///
/// It can be started on any tokio runtime that has timers, and does its work on threads of its own.
/// Started inside an actix system, those threads join that system.
///
/// It installs no logger, signal handler or global state, so several can live in one process.
/// Dropping it does what [`stop`](Self::stop) does, and blocks for as long.
pub struct Node(Runtime);

impl Node {
    /// Opens the member's data and starts it on `transport`. Data that is missing, foreign, newer or
    /// damaged is refused, and left as it is.
    pub async fn start(
        member: &Member,
        mode: Mode,
        transport: impl Transport,
    ) -> Result<Self, StartError> {
        Self::start_with(member, mode.into(), transport).await
    }

    /// Like [`start`](Self::start), with every option.
    pub async fn start_with(
        member: &Member,
        options: Options,
        transport: impl Transport,
    ) -> Result<Self, StartError> {
        let (Member { genesis, keys, card, data_dir }, learns) =
            (member.clone(), transport.learns_peers());
        let loading = run_blocking(move || {
            Loaded::load(genesis, card.name(), &keys, &data_dir, options, learns)
        });
        Ok(Self(loading.await?.start(Box::new(transport))))
    }

    /// A handle that pays from the account and reads it.
    pub fn handle(&self) -> Handle {
        self.0.handle().clone()
    }

    /// Finishes the writes under way, and closes the transport and the database. Accepted payments
    /// go on at the next start.
    pub async fn stop(self) {
        self.0.stop().await;
    }
}
