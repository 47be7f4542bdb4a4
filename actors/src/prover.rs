//! The Prover actor: it owns the account, and answers clients.
//!
//! A client's request needs a permit to enter its mailbox, and is refused if there is none.

use std::collections::HashMap;

use actix::{Actor, Context, Handler};
use qaat_protocol::effect::Effect;
use qaat_protocol::prover::{Command, Input, Outcome, Prover, RequestId};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::driver::{Driver, MachineActor, mailbox};

pub(crate) struct ProverActor {
    driver: Driver<Prover>,
    clients: HashMap<RequestId, Client>,
    requests: u64,
}

/// A command, and who waits for its outcome.
pub(crate) struct Request(pub(crate) Command, pub(crate) Client);

pub(crate) struct Client {
    pub(crate) reply: oneshot::Sender<Outcome>,
    /// Held until the reply, even if the client has gone.
    pub(crate) _permit: OwnedSemaphorePermit,
}

impl actix::Message for Request {
    type Result = ();
}

impl ProverActor {
    pub(crate) fn new(driver: Driver<Prover>) -> Self {
        Self { driver, clients: HashMap::new(), requests: 0 }
    }
}

impl Actor for ProverActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        crate::purge::settle(self, ctx);
    }
}

impl MachineActor for ProverActor {
    type Machine = Prover;
    const NAME: &str = "prover";

    fn driver(&mut self) -> &mut Driver<Prover> {
        &mut self.driver
    }

    fn perform(&mut self, effects: Vec<Effect>) {
        for effect in effects {
            match effect {
                Effect::Reply(id, outcome) => {
                    _ = self.clients.remove(&id).map(|client| client.reply.send(outcome))
                }
                effect => self.driver.router.route(effect),
            }
        }
    }
}

impl Handler<Request> for ProverActor {
    type Result = ();

    fn handle(&mut self, Request(command, client): Request, ctx: &mut Context<Self>) {
        self.requests += 1;
        let id = RequestId(self.requests);
        self.clients.insert(id, client);
        self.feed(Input::Request(id, command), ctx);
    }
}

mailbox!(ProverActor, Input);
