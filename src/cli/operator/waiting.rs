//! What a newcomer's node does until it is admitted.

use qaat::net::Transport;
use qaat::{AdmissionProgress, Member};
use tracing::info;

use super::join::explain;
use super::server::Listener;
use crate::cli::exit::Result;

/// Returns the transport to start the node on, or nothing if `stop` ends first.
pub async fn wait(
    member: &Member,
    transport: impl Transport,
    listener: &Listener,
    stop: impl Future<Output = ()>,
) -> Result<Option<Box<dyn Transport>>> {
    // A member that was admitted earlier reports no progress, and so never answers as a newcomer.
    let mut server = None;
    let show = |progress: &AdmissionProgress| {
        server.get_or_insert_with(|| {
            let server = listener.serve_meanwhile(qaat::web::awaiting_admission).ok()?;
            let handle = server.handle();
            actix::spawn(server);
            Some(handle)
        });
        match progress {
            AdmissionProgress::Waiting => info!(
                fingerprint = %member.peer_id(),
                "waiting to be admitted: the voters refuse this node until their operators approve its request"
            ),
            _ => info!("admitted; waiting for a quorum to certify the empty account"),
        }
    };
    let outcome = tokio::select! {
        admitted = member.await_admission(transport, show) => admitted.map(Some).map_err(explain),
        () = stop => Ok(None),
    };
    if let Some(server) = server.flatten() {
        server.stop(true).await;
    }
    Ok(outcome?.map(|transport| Box::new(transport) as _))
}
