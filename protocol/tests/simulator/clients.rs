//! Clients, which repeat a request under its idempotency key until it is answered.

use qaat_protocol::amount::Amount;
use qaat_protocol::member::MemberId;
use qaat_protocol::payment::Memo;
use qaat_protocol::prover::{
    Answer, Command, Denial, Idempotency, Input, Order, Outcome, RequestId,
};
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{Cancelled, Outgoing};

use crate::node::Node;
use crate::world::World;

/// The id of a request whose answer nobody waits for.
pub const UNHEEDED: RequestId = RequestId(u64::MAX);

struct Request {
    at: usize,
    orders: Vec<Order>,
    /// Where the last answer put its payments.
    positions: Vec<u64>,
    is_accepted: bool,
    is_refused: bool,
}

#[derive(Default)]
pub struct Clients(Vec<Request>);

impl Clients {
    pub fn answered(&mut self, node: &Node, id: RequestId, outcome: &Outcome) {
        let Some(request) = self.0.get_mut(id.0 as usize) else { return };
        match outcome {
            Ok(Answer::Accepted(accepted)) => {
                let is_stored = |(position, _): &(u64, _)| {
                    node.disk.get::<Outgoing>(position).unwrap().is_some()
                };
                assert!(
                    accepted.payments.len() == request.orders.len()
                        && accepted.payments.iter().all(is_stored),
                    "accepted before it was on disk"
                );
                request.positions =
                    accepted.payments.iter().map(|&(position, _)| position).collect();
                request.is_accepted = true;
            }
            Err(
                Denial::InsufficientFunds(_)
                | Denial::Departed(_)
                | Denial::NoAddress(_)
                | Denial::Removed
                | Denial::KeyInGap,
            ) => request.is_refused = true,
            Err(Denial::Congested | Denial::QueueFull | Denial::Recovering | Denial::OldData) => {}
            _ => panic!("a wrong answer to a payment"),
        }
    }

    /// After a lost disk, the clients send all their requests again.
    pub fn forget_answers(&mut self, at: usize) {
        self.0
            .iter_mut()
            .filter(|request| request.at == at)
            .for_each(|request| request.is_accepted = false);
    }

    fn unanswered(&self) -> impl Iterator<Item = (usize, &Request)> {
        self.0.iter().enumerate().filter(|(_, request)| !request.is_accepted && !request.is_refused)
    }

    pub fn is_waiting_at(&self, at: usize) -> bool {
        self.unanswered().any(|(_, request)| request.at == at)
    }
}

impl World {
    /// Each payment's memo names it.
    pub fn pay(&mut self, at: usize, payments: &[(u16, u64)]) {
        let id = self.clients.0.len();
        let order = |(i, &(to, units))| Order {
            receiver: MemberId(to),
            amount: Amount::from_units(units),
            memo: Memo::new(&format!("memo-{id}-{i}")).unwrap(),
        };
        self.clients.0.push(Request {
            at,
            orders: payments.iter().enumerate().map(order).collect(),
            positions: Vec::new(),
            is_accepted: false,
            is_refused: false,
        });
        self.post(id);
    }

    pub fn pay_without_key(&mut self, at: usize, (to, units): (u16, u64)) {
        let order = Order {
            receiver: MemberId(to),
            amount: Amount::from_units(units),
            memo: Memo::default(),
        };
        self.command(at, Command::Pay(vec![order], None));
    }

    pub fn balance(&self, at: usize) -> u64 {
        self.nodes[at].account().spendable.units()
    }

    pub fn command(&mut self, at: usize, command: Command) {
        self.perform(at, Input::Request(UNHEEDED, command).into());
    }

    fn post(&mut self, id: usize) {
        let Request { at, orders, .. } = &self.clients.0[id];
        let key = Idempotency::new(&self.genesis.network_id(), &id.to_string(), orders);
        self.perform(
            *at,
            Input::Request(RequestId(id as u64), Command::Pay(orders.clone(), Some(key))).into(),
        );
    }

    pub fn retry_requests(&mut self) {
        self.clients
            .unanswered()
            .map(|(id, _)| id)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|id| self.post(id));
    }

    /// The honest members that are not removed, each on its present machine.
    pub fn current(&self) -> impl Iterator<Item = usize> {
        let is_current = |node: &Node| {
            node.is_honest && !node.is_replaced && self.oracle.roster().is_member(node.id)
        };
        (0..self.nodes.len()).filter(move |&at| is_current(&self.nodes[at]))
    }

    /// Whether every honest member's requests are answered, and what was accepted has been credited.
    /// Panics if anything was paid twice, or to the wrong member.
    pub fn is_paid_exactly_once(&self) -> bool {
        let (mut is_done, current) = (true, self.current().collect::<Vec<_>>());
        for request in self.clients.0.iter().filter(|request| self.nodes[request.at].is_honest) {
            let (is_heeded, disk) = (current.contains(&request.at), &self.nodes[request.at].disk);
            is_done &= request.is_accepted || request.is_refused || !is_heeded;
            for (index, order) in request.orders.iter().enumerate() {
                let credits = self.oracle.credits.get(order.memo.as_str());
                let receivers: Vec<_> =
                    credits.into_iter().flatten().map(|&(receiver, _)| receiver).collect();
                assert!(
                    receivers.is_empty() || receivers == [order.receiver],
                    "a payment is made twice, or to another"
                );
                let is_due = request.is_accepted
                    && is_heeded
                    && current.iter().any(|&at| self.nodes[at].id == order.receiver);
                is_done &= !is_due
                    || !receivers.is_empty()
                    || disk.has::<Cancelled>(&request.positions[index]).unwrap();
            }
        }
        let is_idle = |node: &Node| {
            node.process.is_some()
                && node.account().queue.count == 0
                && node.account().recovery.is_none()
        };
        is_done && current.into_iter().all(|at| is_idle(&self.nodes[at]))
    }

    #[track_caller]
    pub fn settle(&mut self) {
        self.run_until("every accepted payment commits and arrives", |world| {
            world.is_paid_exactly_once()
        });
    }
}
