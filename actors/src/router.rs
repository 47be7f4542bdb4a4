//! Carries effects from the machines to each other, to the pools and to the board.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use actix::Recipient;
use qaat_protocol::cryptography::Preparation;
use qaat_protocol::effect::{Effect, Job};
use qaat_protocol::news::News;
use qaat_protocol::{accumulator, council, prover, quorum, relay};

use crate::lock::lock;
use crate::shared::Shared;

/// An input for an actor's machine.
pub(crate) struct Deliver<I>(pub(crate) I);

impl<I> actix::Message for Deliver<I> {
    type Result = ();
}

/// Where each machine's inputs go. They are known by their inputs, and not by their actors.
pub(crate) struct Mailboxes {
    pub(crate) prover: Recipient<Deliver<prover::Input>>,
    pub(crate) accumulator: Recipient<Deliver<accumulator::Input>>,
    pub(crate) quorum: Recipient<Deliver<quorum::Input>>,
    pub(crate) relay: Recipient<Deliver<relay::Input>>,
    pub(crate) council: Recipient<Deliver<council::Input>>,
}

pub(crate) struct Router {
    shared: Arc<Shared>,
    mailboxes: Mailboxes,
}

/// The overflow policy of every mailbox. What a peer caused, and will cause again, is dropped when
/// the mailbox is full. The rest always goes in; the machines bound how much of it there can be.
fn post<I: Send + 'static>(to: &Recipient<Deliver<I>>, is_expendable: bool, input: I) {
    if is_expendable {
        _ = to.try_send(Deliver(input));
    } else {
        to.do_send(Deliver(input));
    }
}

impl Router {
    pub(crate) fn new(shared: Arc<Shared>, mailboxes: Mailboxes) -> Arc<Self> {
        Arc::new(Self { shared, mailboxes })
    }

    pub(crate) fn route(self: &Arc<Self>, effect: Effect) {
        let (to, Shared { member, board, clocks, .. }) = (&self.mailboxes, &*self.shared);
        match effect {
            Effect::Prover(input) => post(&to.prover, input.is_expendable(), input),
            Effect::Accumulator(input) => post(&to.accumulator, false, input),
            Effect::Quorum(input) => post(&to.quorum, input.is_expendable(), input),
            Effect::Relay(input) => post(&to.relay, false, input),
            Effect::Council(input) => post(&to.council, input.is_expendable(), input),
            Effect::Run(job) => {
                match job.needs.filter(|&needed| !member.crypto.is_prepared(needed)) {
                    Some(needed) => self.prepare(needed, Some(job)),
                    None => self.run(job),
                }
            }
            Effect::Prepare(needed) if !member.crypto.is_prepared(needed) => {
                self.prepare(needed, None)
            }
            Effect::News(news) => board.post(news, clocks.read()),
            // The Relay and the Prover carry out their own transmits and replies.
            Effect::Prepare(_)
            | Effect::Transmit(_)
            | Effect::TransmitParts(_)
            | Effect::Reply(..) => {}
        }
    }

    fn run(self: &Arc<Self>, job: Job) {
        let router = Arc::clone(self);
        self.shared.pools.compute.execute(move || {
            let result = catch_unwind(AssertUnwindSafe(|| job.run(&router.shared.member)));
            router
                .route(result.unwrap_or_else(|_| News::Fault("a job panicked".to_owned()).into()));
        });
    }

    /// A job that needs an unprepared shape waits here, and takes no thread from the others.
    fn prepare(self: &Arc<Self>, needed: Preparation, job: Option<Job>) {
        let mut unprepared = lock(&self.shared.pools.unprepared);
        let waiting = unprepared.entry(needed).or_insert_with(|| {
            // Weak, so that a node can stop without waiting for this.
            let (member, router) = (Arc::clone(&self.shared.member), Arc::downgrade(self));
            self.shared.pools.background.execute(move || {
                member.crypto.prepare(needed);
                if let Some(router) = router.upgrade() {
                    let waiting = lock(&router.shared.pools.unprepared).remove(&needed);
                    waiting.into_iter().flatten().for_each(|job| router.run(job));
                }
            });
            Vec::new()
        });
        waiting.extend(job);
    }
}
