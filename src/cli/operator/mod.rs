//! The commands that found a network and run its nodes.

mod devnet;
mod first_backup;
mod genesis;
mod init;
mod join;
pub mod local_network;
mod node;
mod recover;
mod server;
mod setup;
mod tls;
mod verify;
mod waiting;
mod wallets;

pub use devnet::Devnet;
pub use genesis::{Genesis, GroupArguments};
pub use init::Init;
pub use join::Join;
pub use node::Node;
pub use recover::Recover;
pub use setup::Setup;
pub use tls::tls_provider;
use tokio::signal::unix::{SignalKind, signal};
pub use verify::Verify;

/// Ends on SIGTERM or SIGINT. From this call on, neither kills the process.
fn termination() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
