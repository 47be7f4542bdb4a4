//! A backup as a stream of bytes, for a reader that may be slow.

use std::io::{self, Write};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::Stream;
use qaat_storage::Database;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::{BackupOptions, explain};
use crate::{Error, Handle, NotReady};

const QUEUED_CHUNKS: usize = 16;
/// A reader that takes nothing for this long is given up, since its snapshot holds up any purge.
const STALL: Duration = Duration::from_secs(30);
const ROOM_CHECKS: Duration = Duration::from_millis(2);

/// `Ok(None)` is the end of a whole backup. A channel that closes without it was cut short.
type Chunk = Result<Option<Bytes>, Error>;

/// The bytes of one backup. It is whole if the stream ends without an error.
pub struct BackupStream {
    first: Option<Bytes>,
    rest: Option<Receiver<Chunk>>,
}

impl Stream for BackupStream {
    type Item = Result<Bytes, Error>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(first) = self.first.take() {
            return Poll::Ready(Some(Ok(first)));
        }
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let cut_short = || Err(Error::Backup("the backup was cut short".to_owned()));
        let chunk = std::task::ready!(rest.poll_recv(task)).unwrap_or_else(cut_short);
        if !matches!(chunk, Ok(Some(_))) {
            self.rest = None;
        }
        Poll::Ready(chunk.transpose())
    }
}

struct Pipe<'a>(Sender<Chunk>, &'a Database);

impl Pipe<'_> {
    fn send(&self, mut chunk: Chunk) -> io::Result<()> {
        let began = Instant::now();
        loop {
            chunk = match self.0.try_send(chunk) {
                Ok(()) => return Ok(()),
                Err(TrySendError::Full(it)) if began.elapsed() < STALL && !self.1.must_let_go() => {
                    it
                }
                Err(_) => return Err(io::Error::other("nobody is reading it")),
            };
            std::thread::sleep(ROOM_CHECKS);
        }
    }
}

impl Write for Pipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.send(Ok(Some(Bytes::copy_from_slice(bytes)))).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Handle {
    /// Takes a backup for the caller to store, who then calls
    /// [`confirm_backup`](Self::confirm_backup). It ends with an error if it is not read for 30 s.
    pub async fn stream_backup(&self, options: BackupOptions) -> Result<BackupStream, Error> {
        let (job, (sender, mut chunks)) =
            (self.begin_backup(options).await?, channel(QUEUED_CHUNKS));
        tokio::task::spawn_blocking(move || {
            let mut pipe = Pipe(sender, &job.shared.database);
            let written = job.write(&mut pipe);
            _ = pipe.send(written.map(|()| None).map_err(explain));
        });
        let first = chunks.recv().await.ok_or(NotReady::Stopped)??;
        Ok(BackupStream { first, rest: Some(chunks) })
    }
}
