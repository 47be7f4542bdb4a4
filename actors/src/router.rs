//! Carries effects from the machines to each other, to the pools and to the board.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use actix::{Addr, Handler};
use qaat_protocol::cryptography::Preparation;
use qaat_protocol::effect::{Effect, Job};
use qaat_protocol::participant::Participant;
use qaat_protocol::report::Report;
use qaat_storage::Database;

use crate::accumulator::AccumulatorActor;
use crate::backup::Backups;
use crate::board::Board;
use crate::clocks::Clocks;
use crate::council::CouncilActor;
use crate::driver::{Deliver, MachineActor};
use crate::lock::lock;
use crate::pools::Pools;
use crate::prover::ProverActor;
use crate::quorum::QuorumActor;
use crate::relay::RelayActor;

/// What the actors and the handle share.
pub(crate) struct Router {
    pub(crate) member: Arc<Participant>,
    pub(crate) database: Database,
    pub(crate) board: Board,
    pub(crate) backups: Backups,
    pub(crate) pools: Pools,
    pub(crate) clocks: Clocks,
    pub(crate) prover: Addr<ProverActor>,
    pub(crate) accumulator: Addr<AccumulatorActor>,
    pub(crate) quorum: Addr<QuorumActor>,
    pub(crate) relay: Addr<RelayActor>,
    pub(crate) council: Addr<CouncilActor>,
}

/// The overflow policy of every mailbox. What a peer caused, and will cause again, is dropped when
/// the mailbox is full. The rest always goes in; the machines bound how much of it there can be.
fn post<A: MachineActor + Handler<Deliver<I>>, I: Send + 'static>(
    to: &Addr<A>,
    is_expendable: bool,
    input: I,
) {
    if is_expendable {
        _ = to.try_send(Deliver(input));
    } else {
        to.do_send(Deliver(input));
    }
}

impl Router {
    pub(crate) fn route(self: &Arc<Self>, effect: Effect) {
        match effect {
            Effect::Prover(input) => post(&self.prover, input.is_expendable(), input),
            Effect::Accumulator(input) => post(&self.accumulator, false, input),
            Effect::Quorum(input) => post(&self.quorum, input.is_expendable(), input),
            Effect::Relay(input) => post(&self.relay, false, input),
            Effect::Council(input) => post(&self.council, input.is_expendable(), input),
            Effect::Run(job) => {
                match job.needs.filter(|&needed| !self.member.crypto.is_prepared(needed)) {
                    Some(needed) => self.prepare(needed, Some(job)),
                    None => self.run(job),
                }
            }
            Effect::Prepare(needed) if !self.member.crypto.is_prepared(needed) => {
                self.prepare(needed, None)
            }
            Effect::Report(report) => self.board.report(report, self.clocks.read()),
            // The Relay and the Prover carry out their own transmits and replies.
            Effect::Prepare(_)
            | Effect::Transmit(_)
            | Effect::TransmitParts(_)
            | Effect::Reply(..) => {}
        }
    }

    fn run(self: &Arc<Self>, job: Job) {
        let router = Arc::clone(self);
        self.pools.compute.execute(move || {
            let result = catch_unwind(AssertUnwindSafe(|| job.run(&router.member)));
            router.route(
                result.unwrap_or_else(|_| Report::Fault("a job panicked".to_owned()).into()),
            );
        });
    }

    /// A job that needs an unprepared shape waits here, and takes no thread from the others.
    fn prepare(self: &Arc<Self>, needed: Preparation, job: Option<Job>) {
        let mut unprepared = lock(&self.pools.unprepared);
        let waiting = unprepared.entry(needed).or_insert_with(|| {
            // Weak, so that a node can stop without waiting for this.
            let (member, router) = (Arc::clone(&self.member), Arc::downgrade(self));
            self.pools.background.execute(move || {
                member.crypto.prepare(needed);
                if let Some(router) = router.upgrade() {
                    let waiting = lock(&router.pools.unprepared).remove(&needed);
                    waiting.into_iter().flatten().for_each(|job| router.run(job));
                }
            });
            Vec::new()
        });
        waiting.extend(job);
    }
}
