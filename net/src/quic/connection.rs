//! Turns a QUIC connection into a [`Wire`]: the dialler opens one stream for each lane.

use std::io;

use futures_util::FutureExt;
use quinn::{Connection, ConnectionError, RecvStream, SendStream, TransportErrorCode};
use rustls::AlertDescription;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::windows::{LANES, Settings, resizer};
use crate::stream::Wire;

/// A stream exists for its acceptor only once it carries a byte.
const OPENING: u8 = 0;

/// Opens or accepts the lanes, according to which side dialled.
pub(super) async fn into_wire(connection: Connection, settings: Settings) -> Result<Wire, String> {
    // On a shared endpoint, an accepted connection starts with the host's limits.
    connection.set_max_concurrent_bi_streams(LANES);
    let lanes =
        async { io::Result::Ok((lane(&connection, 1).await?, lane(&connection, 0).await?)) };
    match lanes.await {
        Ok((urgent, bulk)) => Ok(Wire {
            urgent: Box::new(urgent),
            bulk: Box::new(bulk),
            resize: Some(resizer(connection.clone(), settings)),
            ended: ended(connection).boxed(),
        }),
        Err(error) => Err(connection.close_reason().map_or_else(|| error.to_string(), explain)),
    }
}

async fn lane(
    connection: &Connection,
    priority: i32,
) -> io::Result<tokio::io::Join<RecvStream, SendStream>> {
    let dialled = connection.side().is_client();
    let (mut send, mut receive) =
        if dialled { connection.open_bi().await? } else { connection.accept_bi().await? };
    send.set_priority(priority)?;
    if dialled {
        send.write_u8(OPENING).await?;
    } else if receive.read_u8().await? != OPENING {
        return Err(io::ErrorKind::InvalidData.into());
    }
    Ok(tokio::io::join(receive, send))
}

/// Waits for the connection to end. A host's limits may let a peer open more streams, and fill
/// them while nobody reads, so any further stream ends it too.
async fn ended(connection: Connection) -> String {
    let error = tokio::select! {
        stream = connection.accept_bi() => stream.err(),
        stream = connection.accept_uni() => stream.err(),
    };
    error.map_or_else(|| "the peer opened a stream that is not a lane".into(), explain)
}

/// Puts an error into words for an operator. It quotes none of the peer's own text.
pub(super) fn explain(error: ConnectionError) -> String {
    let alert = |alert: AlertDescription| TransportErrorCode::crypto(alert.into());
    match error {
        ConnectionError::TransportError(ours) => {
            if ours.code == alert(AlertDescription::AccessDenied) {
                "another key answered: the address belongs to someone else".into()
            } else if ours.code == alert(AlertDescription::DecryptError) {
                "the peer could not prove that it holds its key".into()
            } else {
                format!("the peer broke the protocol: {}", ours.code)
            }
        }
        ConnectionError::ConnectionClosed(theirs) => match theirs.error_code {
            code if code == alert(AlertDescription::AccessDenied) => {
                "our key was refused: the peer does not list it as a member's, yet or any more"
                    .into()
            }
            code if code == alert(AlertDescription::NoApplicationProtocol) => {
                "ALPN mismatch: another program or an incompatible version answered".into()
            }
            TransportErrorCode::CONNECTION_REFUSED => {
                "the peer is stopping, or takes no more connections".into()
            }
            code => format!("the peer refused the connection: {code}"),
        },
        ConnectionError::ApplicationClosed(_) => "the peer closed the connection".into(),
        other => other.to_string(),
    }
}
