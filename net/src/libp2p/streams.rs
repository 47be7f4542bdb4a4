//! The three libp2p streams that make one connection of ours.

use std::io;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use libp2p_core::upgrade::{InboundUpgrade, OutboundUpgrade, UpgradeInfo};
use libp2p_swarm::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::coop::consume_budget;
use tokio::time::{sleep, timeout};
use tokio_util::compat::{Compat, FuturesAsyncReadCompatExt};

use crate::stream::{KEEP_ALIVE_INTERVAL, SILENCE_TIMEOUT, Wire};

pub(super) type Pipe = Compat<Stream>;

/// What a stream is for. A dialler opens them one after another, in the order of [`Role::ALL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Carries keep-alives. A lane cannot, since it is not read while its queue is full.
    Pulse,
    Urgent,
    Bulk,
}

impl Role {
    pub(super) const ALL: [Self; 3] = [Self::Pulse, Self::Urgent, Self::Bulk];
}

impl AsRef<str> for Role {
    fn as_ref(&self) -> &str {
        match self {
            Self::Pulse => "/qaat/1/pulse",
            Self::Urgent => "/qaat/1/urgent",
            Self::Bulk => "/qaat/1/bulk",
        }
    }
}

/// Negotiates a stream for one of these roles. The listener confirms it with a byte, so that the
/// streams arrive in order even in a swarm that negotiates lazily.
pub struct Upgrade(pub(super) Vec<Role>);

impl UpgradeInfo for Upgrade {
    type Info = Role;
    type InfoIter = Vec<Role>;

    fn protocol_info(&self) -> Vec<Role> {
        self.0.clone()
    }
}

impl InboundUpgrade<Stream> for Upgrade {
    type Output = (Role, Pipe);
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Output>>;

    fn upgrade_inbound(self, stream: Stream, role: Role) -> Self::Future {
        let mut pipe = stream.compat();
        async move { beat(&mut pipe).await.map(|()| (role, pipe)) }.boxed()
    }
}

impl OutboundUpgrade<Stream> for Upgrade {
    type Output = Pipe;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Pipe>>;

    fn upgrade_outbound(self, stream: Stream, _: Role) -> Self::Future {
        let mut pipe = stream.compat();
        async move { pipe.read_u8().await.map(|_| pipe) }.boxed()
    }
}

pub(super) fn into_wire([pulse, urgent, bulk]: [Pipe; 3]) -> Wire {
    Wire {
        urgent: Box::new(urgent),
        bulk: Box::new(bulk),
        ended: watch(pulse).boxed(),
        resize: None,
    }
}

async fn beat(stream: &mut (impl AsyncWriteExt + Unpin)) -> io::Result<()> {
    stream.write_u8(0).await?;
    stream.flush().await
}

/// Exchanges keep-alives until the peer's stop.
async fn watch(pulse: Pipe) -> String {
    let (mut theirs, mut ours) = tokio::io::split(pulse);
    let beating = async {
        while beat(&mut ours).await.is_ok() {
            sleep(KEEP_ALIVE_INTERVAL).await;
        }
    };
    let listening = async {
        while let Ok(1..) = timeout(SILENCE_TIMEOUT, theirs.read(&mut [0; 64])).await? {
            consume_budget().await;
        }
        Ok::<_, tokio::time::error::Elapsed>(())
    };
    tokio::select! {
        () = beating => {}
        outcome = listening => if outcome.is_err() {
            return "timed out".into();
        }
    }
    "the peer closed the connection".into()
}
