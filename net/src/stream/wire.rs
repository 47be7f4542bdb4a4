//! One authenticated connection, and the pumps between it and the queues.

use std::future::poll_fn;
use std::io;
use std::task::Poll;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::task::coop::consume_budget;
use tokio::time::timeout_at;

use super::frame;
use crate::Lane;
use crate::queues::{Frame, Outbox, Port};

/// A stream of bytes each way, with flow control of its own.
pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// How much a connection may buffer.
#[derive(Clone, Copy)]
pub(crate) enum Width {
    /// For a peer with an address.
    Wide,
    /// For a peer that only dials in.
    Narrow,
}

/// Sets a connection's width. It may keep the connection open.
pub(crate) type Resize = Box<dyn Fn(Width) + Send>;

/// A connection to a member. Dropping it closes it.
pub(crate) struct Wire {
    pub(crate) urgent: Box<dyn Duplex>,
    pub(crate) bulk: Box<dyn Duplex>,
    /// Says why the connection has died, even while nothing reads the lanes.
    pub(crate) ended: BoxFuture<'static, String>,
    /// Absent if the buffers are the host's.
    pub(crate) resize: Option<Resize>,
}

impl Wire {
    /// Moves frames both ways until the connection ends, and says why it did.
    pub(super) async fn carry(self, port: Port, outbox: Outbox) -> String {
        let (urgent_in, urgent_out) = tokio::io::split(self.urgent);
        let (bulk_in, bulk_out) = tokio::io::split(self.bulk);
        let reading = async {
            tokio::try_join!(
                read_lane(urgent_in, &port, Lane::Urgent),
                read_lane(bulk_in, &port, Lane::Bulk),
            )
        };
        let writing = async {
            tokio::try_join!(
                write_lane(urgent_out, &outbox, Lane::Urgent),
                write_lane(bulk_out, &outbox, Lane::Bulk),
            )?;
            // The peer hangs up once it has read both lanes to their end.
            std::future::pending::<io::Result<()>>().await
        };
        let outcome = tokio::select! {
            outcome = reading => outcome.map(drop),
            outcome = writing => outcome,
            cause = self.ended => return cause,
        };
        outcome.map_or_else(|error| error.to_string(), |()| "the peer has closed".into())
    }

    /// The best account of why a lane has failed.
    pub(super) fn explain(self, error: &io::Error) -> String {
        self.ended.now_or_never().unwrap_or_else(|| format!("the greeting failed: {error}"))
    }
}

async fn read_lane(stream: impl AsyncRead + Unpin, port: &Port, lane: Lane) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    while let Some(length) = frame::read_length(&mut stream).await? {
        let loan = port.reserve(lane, length).await;
        let due = loan.as_ref().map(|loan| loan.due);
        let bytes = by(due, frame::read_body(&mut stream, length)).await?;
        let mut held = Some(Frame { bytes, loan });
        poll_fn(|cx| {
            held = held.take().and_then(|frame| port.deliver(lane, frame, cx.waker()).err());
            if held.is_some() { Poll::Pending } else { Poll::Ready(()) }
        })
        .await;
        // A flood must not keep the other peers' tasks off this thread.
        consume_budget().await;
    }
    Ok(())
}

async fn write_lane(
    stream: impl AsyncWrite + Unpin,
    outbox: &Outbox,
    lane: Lane,
) -> io::Result<()> {
    let mut stream = BufWriter::new(stream);
    let next = || poll_fn(|cx| outbox.poll_next(lane, cx));
    let mut due = None;
    loop {
        let frame = match next().now_or_never() {
            Some(frame) => frame,
            None => {
                by(due, stream.flush()).await?;
                next().await
            }
        };
        let Some(frame) = frame else { return stream.shutdown().await };
        due = frame.loan.as_ref().map(|loan| loan.due);
        by(due, frame::write(&mut stream, &frame.bytes)).await?;
        consume_budget().await;
    }
}

/// Fails if a frame that has a loan is still crossing when that is due.
async fn by<T>(
    due: Option<Instant>,
    crossing: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let Some(due) = due else { return crossing.await };
    let late = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "a frame took too long to cross"));
    timeout_at(due.into(), crossing).await.unwrap_or_else(late)
}
