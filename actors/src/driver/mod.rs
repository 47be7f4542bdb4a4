//! What the actors have in common: feeding a machine, syncing its writes and waking it.

pub(crate) mod purge;

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, SpawnHandle, WrapFuture};
use qaat_protocol::effect::Effect;
use qaat_protocol::machine::{Journaled, Machine};
use qaat_protocol::relay;
use qaat_protocol::store::Batch;
use qaat_protocol::time::Uptime;
use tokio::sync::oneshot;

use crate::router::Router;
use crate::shared::Shared;

/// The wait before a failed write is tried again.
const RETRY: Duration = Duration::from_millis(500);

/// Stops an actor once its writes are synced. The sender inside is dropped when it has stopped.
pub(crate) struct Stop(pub(crate) std::sync::mpsc::Sender<()>);

impl actix::Message for Stop {
    type Result = ();
}

pub(crate) struct Driver<M> {
    pub(crate) journal: Journaled<M>,
    pub(crate) shared: Arc<Shared>,
    pub(crate) router: Arc<Router>,
    /// Whether a purge is running, or waiting to be tried again.
    pub(crate) is_purging: bool,
    alarm: Option<(Uptime, SpawnHandle)>,
    stopping: Option<Stop>,
}

impl<M: Machine> Driver<M> {
    pub(crate) fn new(machine: M, shared: &Arc<Shared>, router: &Arc<Router>) -> Self {
        Self {
            journal: Journaled::new(machine),
            shared: Arc::clone(shared),
            router: Arc::clone(router),
            is_purging: false,
            alarm: None,
            stopping: None,
        }
    }
}

pub(crate) trait MachineActor: Actor<Context = Context<Self>> {
    type Machine: Machine;
    const NAME: &'static str;

    fn driver(&mut self) -> &mut Driver<Self::Machine>;

    /// Carries out the effects of one step.
    fn perform(&mut self, effects: Vec<Effect>) {
        let router = &self.driver().router;
        effects.into_iter().for_each(|effect| router.route(effect));
    }

    fn feed(&mut self, input: <Self::Machine as Machine>::Input, ctx: &mut Context<Self>) {
        let Driver { journal, shared, stopping: None, .. } = self.driver() else { return };
        let effects = journal.handle(input, &shared.database, shared.clocks.read());
        self.follow_up(effects, ctx);
    }

    fn wake(&mut self, ctx: &mut Context<Self>) {
        let Driver { journal, shared, stopping: None, .. } = self.driver() else { return };
        let effects = journal.wake(&shared.database, shared.clocks.read());
        self.follow_up(effects, ctx);
    }

    fn stop_when_synced(&mut self, stop: Stop, ctx: &mut Context<Self>) {
        self.driver().stopping = Some(stop);
        self.follow_up(Vec::new(), ctx);
    }

    fn follow_up(&mut self, effects: Vec<Effect>, ctx: &mut Context<Self>) {
        self.perform(effects);
        if let Some(batch) = self.driver().journal.begin_sync() {
            self.sync(batch, ctx);
        }
        let Driver { journal, shared, alarm, stopping, .. } = self.driver();
        if stopping.is_some() && !journal.is_syncing() {
            return ctx.stop();
        }
        // An alarm that rings too early does no harm, so only an earlier deadline replaces it.
        if let Some(deadline) =
            journal.deadline().filter(|&deadline| alarm.is_none_or(|(set, _)| deadline < set))
        {
            let ring = ctx.run_later(deadline.since(shared.clocks.read().uptime), |actor, ctx| {
                actor.driver().alarm = None;
                actor.wake(ctx);
            });
            if let Some((_, replaced)) = alarm.replace((deadline, ring)) {
                ctx.cancel_future(replaced);
            }
        }
    }

    fn sync(&mut self, batch: Arc<Batch>, ctx: &mut Context<Self>) {
        let (done, written) = oneshot::channel();
        let (shared, writing) = (Arc::clone(&self.driver().shared), Arc::clone(&batch));
        self.driver()
            .shared
            .pools
            .writes
            .execute(move || _ = done.send(shared.database.write(&writing)));
        ctx.spawn(written.into_actor(self).map(|written, actor, ctx| {
            let failure = written.map_or_else(
                |_| Some("a write panicked".to_owned()),
                |written| written.err().map(|error| error.to_string()),
            );
            actor.written(batch, failure, ctx);
        }));
    }

    /// What waits for a batch stays held until that same batch is written, however long it takes.
    fn written(&mut self, batch: Arc<Batch>, failure: Option<String>, ctx: &mut Context<Self>) {
        let Driver { journal, shared, router, stopping, .. } = self.driver();
        let has_failed = failure.is_some();
        if let Some(is_healthy) = shared.board.set_write_failure(Self::NAME, failure) {
            router.route(relay::Input::DiskHealthy(is_healthy).into());
        }
        if has_failed && stopping.is_some() {
            ctx.stop();
        } else if has_failed {
            journal.sync_failed();
            ctx.run_later(RETRY, |actor, ctx| actor.sync(batch, ctx));
        } else {
            let effects = journal.synced(&shared.database, shared.clocks.read());
            if !batch.erased().is_empty() {
                purge::settle(self, ctx);
            }
            self.follow_up(effects, ctx);
        }
    }
}

/// An actor that is dropped without being stopped has panicked, or lost its system.
impl<M> Drop for Driver<M> {
    fn drop(&mut self) {
        match self.stopping.take() {
            Some(Stop(stopped)) => drop(stopped),
            None => self.shared.board.set_fault("an actor ended unexpectedly".to_owned()),
        }
    }
}

/// Gives an actor the two handlers that pass straight to its driver.
macro_rules! mailbox {
    ($actor:ty, $input:ty) => {
        impl actix::Handler<$crate::router::Deliver<$input>> for $actor {
            type Result = ();

            fn handle(&mut self, input: $crate::router::Deliver<$input>, ctx: &mut Self::Context) {
                self.feed(input.0, ctx);
            }
        }

        impl actix::Handler<$crate::driver::Stop> for $actor {
            type Result = ();

            fn handle(&mut self, stop: $crate::driver::Stop, ctx: &mut Self::Context) {
                self.stop_when_synced(stop, ctx);
            }
        }
    };
}
pub(crate) use mailbox;
