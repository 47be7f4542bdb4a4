//! What clients and the operator ask of the account. Every answer waits for the disk.

use super::Prover;
use crate::values::amount::Amount;
use crate::values::payment::Payment;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover::Standing;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::Report;
use crate::vocabulary::request::{
    Accepted, Answer, Command, Denial, Idempotency, MAX_QUEUED, Order, RequestId,
};
use crate::vocabulary::store::records::{OutgoingPayment, UsedKey};
use crate::vocabulary::store::tables::{Outgoing, UsedKeys};
use crate::vocabulary::store::{self, StoreError, Tables};

impl Prover {
    pub(super) fn request(
        &mut self,
        id: RequestId,
        command: Command,
        step: &mut Step<'_>,
    ) -> Stepped {
        let is_old = matches!(self.standing, Standing::OldData(_));
        if is_old || step.is_congested {
            step.emit(Effect::Reply(
                id,
                Err(if is_old { Denial::OldData } else { Denial::Congested }),
            ));
            return Ok(());
        }
        let outcome = match command {
            Command::Pay(orders, idempotency) => {
                self.pay(orders, idempotency, step)?.map(Answer::Accepted)
            }
            Command::Sweep => {
                self.start_sweep();
                self.save(step);
                Ok(Answer::Done)
            }
            Command::Rotate => self.request_rotation(step).map_err(Denial::Rotation),
            Command::ForceClose => self.force_close(step).map_err(Denial::Rotation),
            Command::DropHistory => self.drop_history(step).map_err(Denial::Rotation),
        };
        step.promise(Effect::Reply(id, outcome));
        Ok(())
    }

    fn pay(
        &mut self,
        orders: Vec<Order>,
        idempotency: Option<Idempotency>,
        step: &mut Step<'_>,
    ) -> Result<Result<Accepted, Denial>, StoreError> {
        if let Some(Idempotency { key, alias, request }) = idempotency {
            // Old data can hold both spellings, for two requests, so the one given comes first.
            let epochs = self.account.oldest_epoch..=self.epoch();
            let in_each_epoch = |key| epochs.clone().map(move |epoch| (epoch, key));
            for place in [key].into_iter().chain(alias).flat_map(in_each_epoch) {
                let Some(used) = step.get::<UsedKeys>(&place)? else { continue };
                if used.request != request {
                    return Ok(Err(Denial::IdempotencyConflict));
                }
                let payments =
                    step.range::<Outgoing>(used.positions, store::Order::Ascending, orders.len())?;
                return Ok(Ok(Accepted { payments, replayed: true }));
            }
        }
        if Amount::checked_sum(orders.iter().map(|order| order.amount))
            .is_none_or(|total| total > self.spendable())
        {
            return Ok(Err(Denial::InsufficientFunds(self.spendable())));
        }
        if self.account.queue.count + orders.len() as u64 > MAX_QUEUED {
            return Ok(Err(Denial::QueueFull));
        }

        let positions =
            self.account.next_position..self.account.next_position + orders.len() as u64;
        let mut salts = zeroize::Zeroizing::new(vec![[0; 16]; orders.len()]);
        self.member.crypto.fill_random(salts.as_flattened_mut());
        let mut payments = Vec::with_capacity(orders.len());
        for ((position, Order { receiver, amount, memo }), &salt) in
            positions.clone().zip(orders).zip(salts.iter())
        {
            let record = OutgoingPayment {
                receiver,
                payment: Payment { amount, memo, salt: salt.into() },
                created_at: step.clock.wall,
            };
            step.batch.put::<Outgoing>(&position, &record);
            self.account.queue.add(amount);
            payments.push((position, record));
        }
        self.account.next_position = positions.end;
        if let Some(Idempotency { key, request, .. }) = idempotency {
            step.batch.put::<UsedKeys>(
                &(self.epoch(), key),
                &UsedKey { request, positions: positions.clone() },
            );
        }
        self.save(step);
        step.promise(Report::Queued(positions));
        Ok(Ok(Accepted { payments, replayed: false }))
    }
}
