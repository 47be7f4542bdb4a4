//! The Quorum actor: it votes for the others' updates, and collects votes for this account's.
//!
//! Its mailbox drops a peer's proposal when it is full. The proposer sends it again.

use actix::{Actor, Context, Handler};
use qaat_protocol::audit::Question;
use qaat_protocol::effect::Effect;
use qaat_protocol::quorum::{Input, Quorum};

use crate::driver::{Driver, MachineActor, mailbox};
use crate::replies::{Clients, Request};

pub(crate) struct QuorumActor {
    driver: Driver<Quorum>,
    clients: Clients,
}

impl QuorumActor {
    pub(crate) fn new(driver: Driver<Quorum>) -> Self {
        Self { driver, clients: Clients::default() }
    }
}

impl Actor for QuorumActor {
    type Context = Context<Self>;
}

impl MachineActor for QuorumActor {
    type Machine = Quorum;
    const NAME: &str = "quorum";

    fn driver(&mut self) -> &mut Driver<Quorum> {
        &mut self.driver
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        let rest = effects.into_iter().filter_map(|effect| self.clients.answer(effect));
        rest.for_each(|effect| self.driver.router.route(effect));
    }
}

impl Handler<Request<Question>> for QuorumActor {
    type Result = ();

    fn handle(&mut self, Request(question, client): Request<Question>, ctx: &mut Context<Self>) {
        let id = self.clients.add(client);
        self.feed(Input::Audit(id, question), ctx);
    }
}

mailbox!(QuorumActor, Input);
