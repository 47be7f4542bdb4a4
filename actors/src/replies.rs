//! The callers that wait for a machine's answers.

use std::collections::HashMap;

use qaat_protocol::effect::Effect;
use qaat_protocol::prover::{Outcome, RequestId};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

/// A command, and who waits for its outcome. It needs a permit to enter a mailbox.
pub(crate) struct Request<C>(pub(crate) C, pub(crate) Client);

impl<C> actix::Message for Request<C> {
    type Result = ();
}

pub(crate) struct Client {
    pub(crate) reply: oneshot::Sender<Outcome>,
    /// Held until the reply, even if the client has gone.
    pub(crate) _permit: OwnedSemaphorePermit,
}

#[derive(Default)]
pub(crate) struct Clients {
    waiting: HashMap<RequestId, Client>,
    requests: u64,
}

impl Clients {
    pub(crate) fn add(&mut self, client: Client) -> RequestId {
        self.requests += 1;
        self.waiting.insert(RequestId(self.requests), client);
        RequestId(self.requests)
    }

    /// Carries out a reply, and hands back any other effect.
    pub(crate) fn answer(&mut self, effect: Effect) -> Option<Effect> {
        let Effect::Reply(id, outcome) = effect else { return Some(effect) };
        _ = self.waiting.remove(&id).map(|client| client.reply.send(outcome));
        None
    }
}
