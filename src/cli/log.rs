//! A node's log, which never makes the node wait.
//!
//! Standard error may be a pipe that nobody reads. So one thread writes to it, from a bounded
//! queue. A line that finds the queue full is dropped, and the log later says how many were.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, Write};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::exit::Result;
use super::note;

const QUEUED_LINES: usize = 1024;
/// Room for a panic's backtrace.
const LINE_BYTES: usize = 16 << 10;
/// How long the end of the process waits for a reader.
const LAST_WAIT: Duration = Duration::from_secs(2);

static LOG: OnceLock<Queue> = OnceLock::new();

/// Runs `node`, with its events and panics going to standard error through the queue.
pub fn around(level: LevelFilter, node: impl FnOnce() -> Result) -> Result {
    let queue = Queue::start(io::stderr())?;
    let queue = LOG.get_or_init(|| queue);
    // Other crates' details can hold requests, and so payments and tokens.
    let targets =
        Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("qaat", level);
    let format = tracing_subscriber::fmt::layer()
        .with_writer(move || queue)
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(format).with(targets).init();
    // A member can cause a panic, with a forged proof, and the usual hook would wait for the pipe.
    std::panic::set_hook(Box::new(move |panic| {
        let (thread, trace) = (thread::current(), Backtrace::capture());
        let mut text = format!("thread '{}' {panic}\n", thread.name().unwrap_or("<unnamed>"));
        if trace.status() == BacktraceStatus::Captured {
            text += &trace.to_string();
        }
        queue.push(text.as_bytes());
    }));

    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(node));
    queue.drain(LAST_WAIT);
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)).inspect_err(|failure| {
        // The caller prints the failure. If that blocks, the process must end all the same.
        let code = failure.exit as i32;
        _ = thread::Builder::new().spawn(move || {
            thread::sleep(LAST_WAIT);
            std::process::exit(code)
        });
    })
}

/// A warning from code that a node shares with the other commands.
pub fn warning(text: std::fmt::Arguments<'_>) {
    match LOG.get() {
        Some(queue) => queue.push(format!("warning: {text}\n").as_bytes()),
        None => note!("warning: {text}"),
    }
}

struct Queue {
    lines: SyncSender<Vec<u8>>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// Never held during a write.
    counts: Mutex<Counts>,
    drained: Condvar,
}

#[derive(Default)]
struct Counts {
    unwritten: usize,
    dropped: u64,
}

impl Queue {
    fn start(output: impl Write + Send + 'static) -> io::Result<Self> {
        let ((lines, queued), shared) = (sync_channel(QUEUED_LINES), Arc::<Shared>::default());
        let writer = Arc::clone(&shared);
        thread::Builder::new().name("log".into()).spawn(move || writer.copy(queued, output))?;
        Ok(Self { lines, shared })
    }

    fn push(&self, line: &[u8]) {
        let line = match line.get(..LINE_BYTES) {
            Some(start) => [start, b"...\n"].concat(),
            None => line.to_vec(),
        };
        let mut counts = self.shared.counts();
        match self.lines.try_send(line) {
            Ok(()) => counts.unwritten += 1,
            Err(_) => counts.dropped += 1,
        }
    }

    /// Waits until every line is written, or `patience` is over.
    fn drain(&self, patience: Duration) {
        let (counts, drained) = (self.shared.counts(), &self.shared.drained);
        drop(drained.wait_timeout_while(counts, patience, |counts| counts.unwritten > 0));
    }
}

impl Shared {
    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn copy(&self, lines: Receiver<Vec<u8>>, mut output: impl Write) {
        let mut lost = 0;
        for line in lines {
            lost += u64::from(output.write_all(&line).is_err());
            lost += std::mem::take(&mut self.counts().dropped);
            if lost > 0 {
                let notice = format!("warning: the log was blocked, and lost {lost} lines\n");
                lost = output.write_all(notice.as_bytes()).map_or(lost, |()| 0);
            }
            self.counts().unwritten -= 1;
            self.drained.notify_all();
        }
    }
}

/// The formatter writes each event with one call.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_to_an_unread_pipe_is_written_in_order_or_counted() {
        let (reader, writer) = io::pipe().unwrap();
        let (queue, total) = (Queue::start(writer).unwrap(), 5 * QUEUED_LINES);
        queue.push(&[b'x'; 2 * LINE_BYTES]);
        (0..total).for_each(|number| queue.push(format!("{number:01000}\n").as_bytes()));
        drop(queue);

        let text = io::read_to_string(reader).unwrap();
        let (long, rest) = text.split_once('\n').unwrap();
        assert_eq!(long.len(), LINE_BYTES + "...".len());
        let written: Vec<usize> = rest.lines().filter_map(|line| line.parse().ok()).collect();
        let count = |line: &str| line.split_once("lost ")?.1.strip_suffix(" lines")?.parse().ok();
        let lost: usize = rest.lines().filter_map::<usize, _>(count).sum();
        assert!(lost > 0 && written.is_sorted());
        assert_eq!(written.len() + lost, total);
    }

    /// The hook belongs to the whole process, so the test runs itself again as a child.
    #[test]
    fn panics_are_logged_and_do_not_wait_for_an_unread_pipe() {
        const IS_CHILD: &str = "PANIC_INTO_THE_LOG";
        if std::env::var_os(IS_CHILD).is_some() {
            let caught = |_| std::panic::catch_unwind(|| panic!("{:01000}", 7)).unwrap_err();
            let node = || {
                (0..2 * QUEUED_LINES).map(caught).for_each(drop);
                Ok(())
            };
            return around(LevelFilter::OFF, node).unwrap();
        }
        let (reader, writer) = io::pipe().unwrap();
        let child = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["panics_are_logged", "--nocapture"])
            .envs([(IS_CHILD, "1"), ("RUST_BACKTRACE", "0"), ("RUST_LIB_BACKTRACE", "0")])
            .stderr(writer)
            .output();
        assert!(child.unwrap().status.success());
        assert!(io::read_to_string(reader).unwrap().contains("panicked at src/cli/log.rs"));
    }
}
