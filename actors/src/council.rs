//! The Council actor: it chooses the next roster with the other voters, on a thread of its own.
//!
//! Its mailbox drops a peer's stance when it is full. The peer sends it again.

use actix::{Actor, Context, Handler};
use qaat_protocol::council::{Council, Input, RosterCommand};
use qaat_protocol::effect::Effect;

use crate::driver::{Driver, MachineActor, mailbox};
use crate::replies::{Clients, Request};

pub(crate) struct CouncilActor {
    driver: Driver<Council>,
    clients: Clients,
}

impl CouncilActor {
    pub(crate) fn new(driver: Driver<Council>) -> Self {
        Self { driver, clients: Clients::default() }
    }
}

impl Actor for CouncilActor {
    type Context = Context<Self>;
}

impl MachineActor for CouncilActor {
    type Machine = Council;
    const NAME: &str = "council";

    fn driver(&mut self) -> &mut Driver<Council> {
        &mut self.driver
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        let rest = effects.into_iter().filter_map(|effect| self.clients.answer(effect));
        rest.for_each(|effect| self.driver.router.route(effect));
    }
}

impl Handler<Request<RosterCommand>> for CouncilActor {
    type Result = ();

    fn handle(
        &mut self,
        Request(command, client): Request<RosterCommand>,
        ctx: &mut Context<Self>,
    ) {
        let id = self.clients.add(client);
        self.feed(Input::Request(id, command), ctx);
    }
}

mailbox!(CouncilActor, Input);
