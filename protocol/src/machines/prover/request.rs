//! What clients and the operator ask of the account. Every answer waits for the disk.

use super::Prover;
use super::keys::KeyedRequest;
use crate::values::amount::Amount;
use crate::values::payment::Payment;
use crate::values::roster::Tenure;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::Standing;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::request::{
    Accepted, Answer, Command, Denial, Idempotency, MAX_QUEUED, Order, RequestId,
};
use crate::vocabulary::store::records::{OutgoingPayment, Position, RequestRun};
use crate::vocabulary::store::tables::{Outgoing, Requests};
use crate::vocabulary::store::{self, StoreError, Tables};

impl Prover {
    pub(super) fn request(
        &mut self,
        id: RequestId,
        command: Command,
        step: &mut Step<'_>,
    ) -> Stepped {
        let denial = match self.standing {
            Standing::OldData(_) | Standing::Superseded(_) => Some(Denial::OldData),
            _ if step.is_congested => Some(Denial::Congested),
            _ if self.recovering.is_some() => Some(Denial::Recovering),
            _ => (!self.roster.is_member(self.member.id)).then_some(Denial::Removed),
        };
        if let Some(denial) = denial {
            step.emit(Effect::Reply(id, Err(denial)));
            return Ok(());
        }
        let outcome = match command {
            Command::Pay(orders, idempotency) => {
                self.pay(0, orders, idempotency, step)?.map(Answer::Accepted)
            }
            Command::PayAs(author, orders, idempotency) => {
                self.pay(author, orders, idempotency, step)?.map(Answer::Accepted)
            }
            Command::AddToken(name, hash, limits) => {
                self.add_token(name, hash, limits, step).map_err(Denial::Token)
            }
            Command::RevokeToken(name) => self.revoke_token(&name, step).map_err(Denial::Token),
            Command::Sweep => {
                self.start_sweep();
                self.save(step);
                Ok(Answer::Done)
            }
            Command::Rotate => self.request_rotation(step).map_err(Denial::Rotation),
            Command::ForceClose => self.force_close(step).map_err(Denial::Rotation),
            Command::DropHistory => {
                self.cut_books(step)?;
                let outcome = self.drop_history(step).map_err(Denial::Rotation);
                if outcome.is_ok() {
                    self.dismiss(self.account.epoch_start, step)?;
                }
                outcome
            }
            Command::NoteBackup(mark) => {
                self.note_backup(mark, step);
                Ok(Answer::Done)
            }
            Command::PrepareRevocation => self.prepare_revocation(step),
            Command::Revoke(key) => self.revoke(key, step),
            Command::Dismiss => {
                self.dismiss(self.account.first_unpaid, step).map(|()| Ok(Answer::Done))?
            }
        };
        step.promise(Effect::Reply(id, outcome));
        Ok(())
    }

    fn pay(
        &mut self,
        author: u32,
        mut orders: Vec<Order>,
        idempotency: Option<Idempotency>,
        step: &mut Step<'_>,
    ) -> Result<Result<Accepted, Denial>, StoreError> {
        let (mut keyed, mut payments) = (None, Vec::with_capacity(orders.len()));
        if let Some(Idempotency { key, alias, request }) = idempotency {
            // Old data can hold both spellings, for two requests, so the one given comes first.
            let mut known = self.keyed_request(key, step)?;
            if let Some(alias) = alias.filter(|_| known.is_none()) {
                known = self.keyed_request(alias, step)?;
            }
            let known = keyed.insert(known.unwrap_or(KeyedRequest::new(
                (self.epoch(), key),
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
        let is_allowed = self.check_limits(author, &orders, done, step)?;
        if let Err(denial) = is_allowed.and_then(|()| self.check_orders(&orders, done)) {
            return Ok(Err(denial));
        }

        let mut salts = zeroize::Zeroizing::new(vec![[0; 16]; orders.len()]);
        self.member.crypto.fill_random(salts.as_flattened_mut());
        let first = self.account.next_position;
        for (Order { receiver, amount, memo }, &salt) in orders.into_iter().zip(salts.iter()) {
            let payment = Payment { amount, memo, salt: salt.into() };
            let record = OutgoingPayment { receiver, payment, created_at: step.clock.wall };
            payments.push((self.enqueue(&record, step), record));
        }
        let positions = first..self.account.next_position;
        let part = keyed.filter(|_| !positions.is_empty()).map(|mut keyed| {
            keyed.positions.extend(positions.clone());
            keyed.write(step.batch);
            keyed.part(done)
        });
        if !positions.is_empty() && (part.is_some() || author > 0) {
            step.batch.put::<Requests>(&(positions.end - 1), &RequestRun { first, part, author });
        }
        super::tokens::charge(author, payments[done..].iter().map(|(at, row)| (*at, row)), step)?;
        if done > 0 {
            self.list_loose_ends(step)?;
        }
        self.save(step);
        step.promise(News::Queued(positions));
        Ok(Ok(Accepted { payments, replayed: false }))
    }

    /// `orders` come after the first `done` of their request.
    fn check_orders(&self, orders: &[Order], done: usize) -> Result<(), Denial> {
        for (index, order) in (done..).zip(orders) {
            if self.roster.seat(order.receiver).is_none_or(|seat| seat.tenure != Tenure::Active) {
                return Err(Denial::Departed(index));
            }
            if self.address_of(order.receiver).is_none() {
                return Err(Denial::NoAddress(index));
            }
        }
        if Amount::checked_sum(orders.iter().map(|order| order.amount))
            .is_none_or(|total| total > self.spendable())
        {
            return Err(Denial::InsufficientFunds(self.spendable()));
        }
        if self.account.queue.count + orders.len() as u64 > MAX_QUEUED {
            return Err(Denial::QueueFull);
        }
        Ok(())
    }

    pub(super) fn enqueue(&mut self, record: &OutgoingPayment, step: &mut Step<'_>) -> Position {
        let position = self.account.next_position;
        step.batch.put::<Outgoing>(&position, record);
        self.account.queue.add(record.payment.amount);
        self.account.next_position += 1;
        position
    }
}
