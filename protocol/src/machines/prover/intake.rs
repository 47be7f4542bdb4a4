//! Accepting payments into the queue: all of a request or none, and each idempotency key once.

use super::correspondents::Correspondents;
use super::keys::KeyedRequest;
use super::tokens::{self, Tokens};
use super::wallet::Wallet;
use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::payment::Payment;
use crate::values::roster::{Roster, Tenure};
use crate::vocabulary::machine::Step;
use crate::vocabulary::request::{Accepted, Denial, Idempotency, MAX_QUEUED, Order};
use crate::vocabulary::store::records::{NO_TOKEN, OutgoingPayment, RequestRun};
use crate::vocabulary::store::tables::{Outgoing, Requests};
use crate::vocabulary::store::{self, StoreError, Tables};

/// The wallet, and what a request to pay is checked against.
pub struct Intake<'a> {
    pub member: &'a Participant,
    pub roster: &'a Roster,
    pub tokens: &'a Tokens,
    pub peers: &'a Correspondents,
    pub wallet: &'a mut Wallet,
}

impl Intake<'_> {
    /// Queues the orders that no earlier request with the same key has made. A request that is denied
    /// or replayed changes nothing.
    pub fn pay(
        &mut self,
        author: u32,
        mut orders: Vec<Order>,
        idempotency: Option<Idempotency>,
        step: &mut Step<'_>,
    ) -> Result<Result<Accepted, Denial>, StoreError> {
        let (mut keyed, mut payments) = (None, Vec::with_capacity(orders.len()));
        if let Some(Idempotency { key, alias, request }) = idempotency {
            // Old data can hold both spellings, for two requests, so the one given comes first.
            let mut known = KeyedRequest::find(key, self.wallet.account(), step)?;
            if let Some(alias) = alias.filter(|_| known.is_none()) {
                known = KeyedRequest::find(alias, self.wallet.account(), step)?;
            }
            let known = keyed.insert(known.unwrap_or(KeyedRequest::new(
                (self.wallet.epoch(), key),
                request,
                orders.len(),
            )));
            if known.request != request {
                return Ok(Err(Denial::IdempotencyConflict));
            }
            for run in known.runs() {
                payments.extend(step.range::<Outgoing>(
                    run,
                    store::Order::Ascending,
                    orders.len(),
                )?);
            }
            if payments.len() < known.positions.len() {
                return Ok(Err(Denial::KeyInGap));
            }
            if payments.len() >= orders.len() {
                return Ok(Ok(Accepted { payments, replayed: true }));
            }
        }
        // A batch that was partly paid when the disk was lost is finished, and not repeated.
        let done = payments.len();
        let orders = orders.split_off(done);
        let is_allowed = self.tokens.check_limits(author, &orders, done, step)?;
        if let Err(denial) = is_allowed.and_then(|()| self.check_orders(&orders, done)) {
            return Ok(Err(denial));
        }

        let mut salts = zeroize::Zeroizing::new(vec![[0; 16]; orders.len()]);
        self.member.crypto.fill_random(salts.as_flattened_mut());
        let first = self.wallet.account().next_position;
        for (Order { receiver, amount, memo }, &salt) in orders.into_iter().zip(salts.iter()) {
            let payment = Payment { amount, memo, salt: salt.into() };
            let record = OutgoingPayment { receiver, payment, created_at: step.clock.wall };
            payments.push((self.wallet.enqueue(&record, step), record));
        }
        let positions = first..self.wallet.account().next_position;
        let part = keyed.filter(|_| !positions.is_empty()).map(|mut keyed| {
            keyed.positions.extend(positions.clone());
            keyed.write(step.batch);
            keyed.part(done)
        });
        if !positions.is_empty() && (part.is_some() || author != NO_TOKEN) {
            step.batch.put::<Requests>(&(positions.end - 1), &RequestRun { first, part, author });
        }
        tokens::charge(author, payments[done..].iter().map(|(at, row)| (*at, row)), step)?;
        if done > 0 {
            self.wallet.list_loose_ends(step)?;
        }

        Ok(Ok(Accepted { payments, replayed: false }))
    }

    /// Checks the receivers and the funds of `orders`, which come after the first `done` of their
    /// request.
    fn check_orders(&self, orders: &[Order], done: usize) -> Result<(), Denial> {
        for (index, order) in (done..).zip(orders) {
            if self.roster.seat(order.receiver).is_none_or(|seat| seat.tenure != Tenure::Active) {
                return Err(Denial::Departed(index));
            }
            if self.peers.address_of(order.receiver, self.wallet.header(), self.roster).is_none() {
                return Err(Denial::NoAddress(index));
            }
        }
        if Amount::checked_sum(orders.iter().map(|order| order.amount))
            .is_none_or(|total| total > self.wallet.spendable())
        {
            return Err(Denial::InsufficientFunds(self.wallet.spendable()));
        }
        if self.wallet.account().queue.count + orders.len() as u64 > MAX_QUEUED {
            return Err(Denial::QueueFull);
        }
        Ok(())
    }
}
