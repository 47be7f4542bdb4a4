//! Named tokens. A payment is checked against its token's limits, and counted, in the step that
//! accepts it, so no order of requests or restarts gets past one.

use std::ops::Range;
use std::sync::Arc;

use qaat_crypto::domain::Hash;

use super::Prover;
use crate::values::amount::Amount;
use crate::values::keys::check_name;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::request::{Answer, Denial, MAX_TOKENS, NamedTokenError, Order};
use crate::vocabulary::store::records::{Limits, NamedToken, OutgoingPayment, Position};
use crate::vocabulary::store::tables::{Spendings, Tokens};
use crate::vocabulary::store::{Disk, StoreError, Tables, dating, queries};

/// What the API calls the two tokens of the configuration.
const RESERVED_NAMES: [&str; 2] = ["full", "read"];

pub(super) fn load(disk: &dyn Disk) -> Result<Arc<Vec<NamedToken>>, StoreError> {
    let mut tokens: Vec<_> = disk.all::<Tokens>()?.into_iter().map(|(_, token)| token).collect();
    tokens.sort_by_key(|token| token.created_at);
    Ok(Arc::new(tokens))
}

/// Counts those of the payments that are not counted yet against their author's day.
pub(super) fn charge<'a>(
    author: u32,
    payments: impl Iterator<Item = (Position, &'a OutgoingPayment)>,
    step: &mut Step<'_>,
) -> Stepped {
    if author == 0 {
        return Ok(());
    }
    let mut spending = step.get::<Spendings>(&author)?.unwrap_or_default();
    for (position, row) in payments {
        if position >= spending.counted_to {
            spending.add(row.payment.amount, row.created_at, position + 1);
        }
    }
    step.batch.put::<Spendings>(&author, &spending);
    Ok(())
}

/// The same for payments that a recovery has redone.
pub(super) fn recount(author: u32, positions: Range<Position>, step: &mut Step<'_>) -> Stepped {
    if author == 0 {
        return Ok(());
    }
    let rows = queries::outgoing(step, positions, usize::MAX)?;
    charge(author, rows.iter().map(|(position, row)| (*position, row)), step)
}

/// What was spent under a clock that was ahead counts as today's, so that tomorrow is a new day.
pub(super) fn follow_clock(step: &mut Step<'_>) -> Stepped {
    let now = step.clock.wall;
    for (author, spending) in step.all::<Spendings>()? {
        if dating::is_ahead(spending.day_start(), now) {
            step.batch.put::<Spendings>(&author, &spending.moved_to(now));
        }
    }
    Ok(())
}

impl Prover {
    fn token_called(&self, name: &str) -> Option<usize> {
        (self.tokens.iter())
            .position(|token| token.revoked_at.is_none() && token.name.eq_ignore_ascii_case(name))
    }

    pub(super) fn add_token(
        &mut self,
        name: String,
        hash: Hash,
        limits: Limits,
        step: &mut Step<'_>,
    ) -> Result<Answer, NamedTokenError> {
        if check_name(&name).is_err()
            || RESERVED_NAMES.iter().any(|it| it.eq_ignore_ascii_case(&name))
        {
            return Err(NamedTokenError::InvalidName);
        }
        if limits.read_only && limits.max_payment.or(limits.max_daily).is_some() {
            return Err(NamedTokenError::ReadOnlyWithLimits);
        }
        if self.token_called(&name).is_some() {
            return Err(NamedTokenError::NameTaken);
        }
        if self.tokens.len() >= MAX_TOKENS {
            return Err(NamedTokenError::TooMany);
        }
        let mut number = 0;
        while [0, u32::MAX].contains(&number)
            || self.tokens.iter().any(|token| token.number == number)
        {
            number = u32::from_le_bytes(*self.member.fresh_secret().expose());
        }
        let created_at = step.clock.wall;
        let token = NamedToken { number, name, hash, limits, created_at, revoked_at: None };
        Arc::make_mut(&mut self.tokens).push(token.clone());
        Ok(self.save_token(token, step))
    }

    pub(super) fn revoke_token(
        &mut self,
        name: &str,
        step: &mut Step<'_>,
    ) -> Result<Answer, NamedTokenError> {
        let at = self.token_called(name).ok_or(NamedTokenError::Unknown)?;
        Arc::make_mut(&mut self.tokens)[at].revoked_at = Some(step.clock.wall);
        Ok(self.save_token(self.tokens[at].clone(), step))
    }

    fn save_token(&mut self, token: NamedToken, step: &mut Step<'_>) -> Answer {
        self.outdate_backups(step);
        step.batch.put::<Tokens>(&token.number, &token);
        self.save(step);
        Answer::Token(Box::new(token))
    }

    /// `orders` come after the first `done` of their request.
    pub(super) fn check_limits(
        &self,
        author: u32,
        orders: &[Order],
        done: usize,
        step: &Step<'_>,
    ) -> Result<Result<(), Denial>, StoreError> {
        if author == 0 {
            return Ok(Ok(()));
        }
        let token = self.tokens.iter().find(|it| it.number == author && it.revoked_at.is_none());
        let Some(limits) = token.map(|token| token.limits).filter(|limits| !limits.read_only)
        else {
            return Ok(Err(Denial::Token(NamedTokenError::CannotPay)));
        };
        if let Some(most) = limits.max_payment
            && let Some(at) = orders.iter().position(|order| order.amount > most)
        {
            return Ok(Err(Denial::OverPaymentLimit(done + at, most)));
        }
        let Some(most) = limits.max_daily else { return Ok(Ok(())) };
        let spent = step.get::<Spendings>(&author)?.unwrap_or_default().on(step.clock.wall);
        let left = most.checked_sub(spent).unwrap_or_default();
        let total = Amount::checked_sum(orders.iter().map(|order| order.amount));
        Ok(total.filter(|&total| total <= left).map(drop).ok_or(Denial::OverDailyLimit(left)))
    }
}
