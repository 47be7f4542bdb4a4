//! Keeps one connection to one peer.
//!
//! Each side that has the other's address dials while it has no connection, so two may appear at
//! once, and one may appear while the other side still holds a dead one. The side with the lower
//! key, the *judge*, tells these cases apart by a *term*: a number that the other side draws at
//! random when it starts, and again whenever it loses a connection. That side opens each new
//! connection with its term, whichever of them dialled.
//!
//! - If the judge holds a connection from the same term, the new one is a duplicate: it closes it.
//! - Otherwise it takes the new one and says so, and the other side follows.
//!
//! So a connection is replaced only after one side has lost it, and then at once. Two machines
//! with one key take it from each other, each after its pause between dials.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::backoff::Backoff;
use super::{Attempt, Dial, Resize, SILENCE_TIMEOUT, Width, Wire};
use crate::PeerId;
use crate::queues::Port;

/// The peer's connections that may be greeting at once. A newer one pushes out the oldest.
pub(super) const MAX_CALLERS: usize = 4;
/// The least time between two of them, which bounds the work that a restless member causes.
const CALLER_INTERVAL: Duration = Duration::from_millis(25);
/// A connection that lasts this long resets the backoff. It is well above the longest pause, so
/// that two machines with one key never reset each other's.
const STABLE_AFTER: Duration = Duration::from_secs(5);
/// How long a closing connection waits for the peer to read what was queued.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);
/// The judge's word that it has taken a connection.
const TAKEN: u8 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Term(u64);

impl Term {
    fn draw() -> Self {
        Self(fastrand::u64(..))
    }
}

type Greeting = BoxFuture<'static, Result<(Wire, Term), String>>;

struct Connection {
    carrying: BoxFuture<'static, String>,
    resize: Option<Resize>,
    term: Term,
    since: Instant,
}

enum Step {
    Greeted(Wire, Term),
    DialFailed(String),
    Lost(String),
}

pub(super) struct Keeper {
    peer: PeerId,
    is_judge: bool,
    port: Port,
    dial: Dial,
    /// `None` if the peer only dials in.
    address: Option<String>,
    term: Term,
    connection: Option<Connection>,
    dialling: Option<Greeting>,
    callers: VecDeque<Greeting>,
    backoff: Backoff,
    next_dial: Instant,
    failure: Option<String>,
    reported: Option<String>,
}

impl Keeper {
    pub(super) fn new(own: PeerId, peer: PeerId, port: Port, dial: Dial) -> Self {
        Self {
            peer,
            is_judge: own < peer,
            port,
            dial,
            address: None,
            term: Term::draw(),
            connection: None,
            dialling: None,
            callers: VecDeque::new(),
            backoff: Backoff::new(),
            next_dial: Instant::now(),
            failure: None,
            reported: None,
        }
    }

    /// Runs until the sender of `address` is dropped.
    pub(super) async fn run(
        mut self,
        mut inbound: mpsc::Receiver<Attempt>,
        mut address: watch::Receiver<Option<String>>,
    ) {
        self.address = address.borrow_and_update().clone();
        let mut next_caller = Instant::now();
        loop {
            let idle =
                self.address.is_some() && self.connection.is_none() && self.dialling.is_none();
            let next_dial = self.next_dial;
            let caller = async {
                sleep_until(next_caller).await;
                inbound.recv().await
            };
            tokio::select! {
                changed = address.changed() => match changed {
                    Ok(()) => self.moved(address.borrow_and_update().clone()),
                    Err(_) => break,
                },
                () = sleep_until(next_dial), if idle => self.start_dial(),
                Some(attempt) = caller => {
                    next_caller = Instant::now() + CALLER_INTERVAL;
                    self.answer(attempt);
                }
                step = poll_fn(|cx| self.poll_step(cx)) => match step {
                    Step::Greeted(wire, term) => self.settle(wire, term),
                    Step::DialFailed(cause) => self.dial_failed(cause),
                    Step::Lost(cause) => self.lost(&cause),
                },
            }
        }
        drop(inbound);
        self.abandon_attempts();
        if let Some(connection) = self.connection.take() {
            tokio::select! {
                _ = connection.carrying => {}
                () = sleep(FLUSH_TIMEOUT) => {}
            }
        }
    }

    fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        if let Some(connection) = &mut self.connection
            && let Poll::Ready(cause) = connection.carrying.poll_unpin(cx)
        {
            return Poll::Ready(Step::Lost(cause));
        }
        if let Some(dialling) = &mut self.dialling
            && let Poll::Ready(outcome) = dialling.poll_unpin(cx)
        {
            self.dialling = None;
            return Poll::Ready(
                outcome.map_or_else(Step::DialFailed, |(w, t)| Step::Greeted(w, t)),
            );
        }
        for index in (0..self.callers.len()).rev() {
            let Poll::Ready(outcome) = self.callers[index].poll_unpin(cx) else { continue };
            self.callers.remove(index);
            match outcome {
                Ok((wire, term)) => return Poll::Ready(Step::Greeted(wire, term)),
                Err(cause) => tracing::debug!(peer = %self.peer, cause, "a caller went away"),
            }
        }
        Poll::Pending
    }

    fn moved(&mut self, address: Option<String>) {
        self.address = address;
        (self.backoff, self.next_dial, self.failure) = (Backoff::new(), Instant::now(), None);
        self.resize();
    }

    fn resize(&self) {
        if let Some(resize) = self.connection.as_ref().and_then(|held| held.resize.as_ref()) {
            resize(if self.address.is_some() { Width::Wide } else { Width::Narrow });
        }
    }

    fn start_dial(&mut self) {
        let Some(address) = &self.address else { return };
        // A failure is told only now, since a dial also fails when it loses to a duplicate.
        if let Some(cause) = self.failure.take()
            && self.reported.as_ref() != Some(&cause)
        {
            self.reported = Some(cause.clone());
            self.port.unreachable(cause);
        }
        let attempt = (self.dial)(self.peer, address);
        let own_term = self.own_term();
        self.dialling = Some(async move { in_time(greet(attempt.await?, own_term)).await }.boxed());
    }

    fn answer(&mut self, attempt: Attempt) {
        if self.callers.len() == MAX_CALLERS {
            self.callers.pop_front();
        }
        let own_term = self.own_term();
        self.callers
            .push_back(in_time(async move { greet(attempt.await?, own_term).await }).boxed());
    }

    fn own_term(&self) -> Option<Term> {
        (!self.is_judge).then_some(self.term)
    }

    fn settle(&mut self, mut wire: Wire, term: Term) {
        let is_judge = self.is_judge;
        if is_judge && self.connection.as_ref().is_some_and(|held| held.term == term) {
            return;
        }
        let (port, outbox, resize) = (self.port.clone(), self.port.connected(), wire.resize.take());
        let carrying = async move {
            if is_judge && let Err(error) = wire.urgent.write_u8(TAKEN).await {
                return wire.explain(&error);
            }
            wire.carry(port, outbox).await
        };
        self.connection =
            Some(Connection { carrying: carrying.boxed(), resize, term, since: Instant::now() });
        self.abandon_attempts();
        (self.failure, self.reported) = (None, None);
        self.resize();
    }

    fn abandon_attempts(&mut self) {
        self.dialling = None;
        self.callers.clear();
    }

    fn dial_failed(&mut self, cause: String) {
        self.failure = Some(cause);
        self.next_dial = Instant::now() + self.backoff.next_pause();
    }

    fn lost(&mut self, cause: &str) {
        tracing::debug!(peer = %self.peer, cause, "a connection ended");
        if self.connection.take().is_some_and(|lost| lost.since.elapsed() >= STABLE_AFTER) {
            self.backoff = Backoff::new();
        }
        self.term = Term::draw();
        self.next_dial = Instant::now() + self.backoff.next_pause();
        self.port.disconnected();
    }
}

/// The judge, which has no `own_term`, reads the term. The other side sends it and waits to hear
/// that the connection is taken.
async fn greet(mut wire: Wire, own_term: Option<Term>) -> Result<(Wire, Term), String> {
    let exchange = async {
        let Some(term) = own_term else { return wire.urgent.read_u64().await.map(Term) };
        wire.urgent.write_u64(term.0).await?;
        wire.urgent.flush().await?;
        match wire.urgent.read_u8().await? {
            TAKEN => Ok(term),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    };
    match exchange.await {
        Ok(term) => Ok((wire, term)),
        Err(error) => Err(wire.explain(&error)),
    }
}

async fn in_time<T>(greeting: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    let late = |_| Err("the peer connected but did not greet in time".into());
    timeout(SILENCE_TIMEOUT, greeting).await.unwrap_or_else(late)
}
