//! The Prover actor: it owns the account, and answers clients.
//!
//! A client's request needs a permit to enter its mailbox, and is refused if there is none.

use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler};
use qaat_protocol::effect::Effect;
use qaat_protocol::news::News;
use qaat_protocol::prover::{Command, Input, Prover};
use tracing::warn;

use crate::driver::{Driver, MachineActor, mailbox, purge};
use crate::replies::{Clients, Request};

/// An idle Prover is woken this often, since no input tells it that the clock was set.
const CLOCK_WATCH: Duration = Duration::from_secs(5);

pub(crate) struct ProverActor {
    driver: Driver<Prover>,
    clients: Clients,
    /// Whether the data directory may still hold the copy that a recovery began from.
    may_hold_copy: bool,
}

impl ProverActor {
    pub(crate) fn new(driver: Driver<Prover>) -> Self {
        Self { driver, clients: Clients::default(), may_hold_copy: true }
    }

    fn drop_copy(&mut self) {
        self.may_hold_copy = false;
        if let Err(cause) = self.driver.shared.database.drop_replaced() {
            warn!(%cause, "the copy that the recovery began from could not be deleted");
        }
    }
}

impl Actor for ProverActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        if self.driver.journal.machine().summary().recovery.is_none() {
            self.drop_copy();
        }
        purge::settle(self, ctx);
        ctx.run_interval(CLOCK_WATCH, |actor, ctx| actor.wake(ctx));
    }
}

impl MachineActor for ProverActor {
    type Machine = Prover;
    const NAME: &str = crate::board::PROVER;

    fn driver(&mut self) -> &mut Driver<Prover> {
        &mut self.driver
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        let is_whole = |effect: &Effect| matches!(effect, Effect::News(News::Account(account)) if account.recovery.is_none());
        if self.may_hold_copy && effects.iter().any(is_whole) {
            self.drop_copy();
        }
        let rest = effects.into_iter().filter_map(|effect| self.clients.answer(effect));
        rest.for_each(|effect| self.driver.router.route(effect));
    }
}

impl Handler<Request<Command>> for ProverActor {
    type Result = ();

    fn handle(&mut self, Request(command, client): Request<Command>, ctx: &mut Context<Self>) {
        let id = self.clients.add(client);
        self.feed(Input::Request(id, command), ctx);
    }
}

mailbox!(ProverActor, Input);
