//! Named tokens. A payment is checked against its token's limits, and counted, in the step that
//! accepts it, so no order of requests or restarts gets past one.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use qaat_crypto::domain::Hash;

use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::keys::check_name;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::request::{Denial, MAX_TOKENS, NamedTokenError, Order};
use crate::vocabulary::store::records::{Limits, NO_TOKEN, NamedToken, OutgoingPayment, Position};
use crate::vocabulary::store::tables::{self, DaysAhead, Spendings};
use crate::vocabulary::store::{self, Disk, StoreError, Tables, dating, queries};

/// What the API calls the two tokens of the configuration.
const RESERVED_NAMES: [&str; 2] = ["full", "read"];

/// Every token that was ever made, oldest first. Each method stores what it changes.
///
/// Invariants: no two tokens share a number, no two working tokens share a name, and there are at
/// most [`MAX_TOKENS`].
pub struct Tokens {
    all: Arc<Vec<NamedToken>>,
}

/// Counts those of the payments that are not counted yet against their author's day.
pub fn charge<'a>(
    author: u32,
    payments: impl Iterator<Item = (Position, &'a OutgoingPayment)>,
    step: &mut Step<'_>,
) -> Stepped {
    if author == NO_TOKEN {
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

/// Counts the payments that a recovery has redone against their author's day.
pub fn recount(author: u32, positions: Range<Position>, step: &mut Step<'_>) -> Stepped {
    if author == NO_TOKEN {
        return Ok(());
    }
    let rows = queries::outgoing(step, positions, usize::MAX)?;
    charge(author, rows.iter().map(|(position, row)| (*position, row)), step)
}

/// What was spent under a clock that was ahead counts as today's, so that tomorrow is a new day.
pub fn follow_clock(step: &mut Step<'_>) -> Stepped {
    let now = step.clock.wall;
    for (author, spending) in step.all::<Spendings>()? {
        if dating::is_ahead(spending.day_start(), now) {
            step.batch.put::<DaysAhead>(&(author, spending.day_start().unix_ms()), &spending);
            step.batch.put::<Spendings>(&author, &spending.moved_to(now));
        }
    }
    let authors = step.all::<DaysAhead>()?.into_iter().map(|((author, _), _)| author);
    authors.collect::<BTreeSet<_>>().into_iter().try_for_each(|author| resume_day(author, step))
}

/// The clock may have been behind instead, so a day that comes again keeps what was spent on it.
pub fn resume_day(author: u32, step: &mut Step<'_>) -> Stepped {
    let now = step.clock.wall;
    let begun = (author, 0)..(author, now.unix_ms().saturating_add(1));
    for (key, earlier) in step.range::<DaysAhead>(begun, store::Order::Ascending, usize::MAX)? {
        step.batch.delete::<DaysAhead>(&key);
        let spending = step.get::<Spendings>(&author)?.unwrap_or_default();
        step.batch.put::<Spendings>(&author, &spending.at_least(earlier.on(now), now));
    }
    Ok(())
}

impl Tokens {
    pub fn load(disk: &dyn Disk) -> Result<Self, StoreError> {
        let mut all: Vec<_> =
            disk.all::<tables::Tokens>()?.into_iter().map(|(_, token)| token).collect();
        all.sort_by_key(|token| token.created_at);
        Ok(Self { all: Arc::new(all) })
    }

    pub fn all(&self) -> Arc<Vec<NamedToken>> {
        Arc::clone(&self.all)
    }

    /// The index of the working token with this name.
    fn token_called(&self, name: &str) -> Option<usize> {
        (self.all.iter())
            .position(|token| token.revoked_at.is_none() && token.name.eq_ignore_ascii_case(name))
    }

    pub fn add(
        &mut self,
        name: String,
        hash: Hash,
        limits: Limits,
        member: &Participant,
        step: &mut Step<'_>,
    ) -> Result<NamedToken, NamedTokenError> {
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
        if self.all.len() >= MAX_TOKENS {
            return Err(NamedTokenError::TooMany);
        }
        // A scan of the table stops before `u32::MAX`, so no token has that number.
        let mut number = NO_TOKEN;
        while [NO_TOKEN, u32::MAX].contains(&number)
            || self.all.iter().any(|token| token.number == number)
        {
            number = u32::from_le_bytes(*member.fresh_secret().expose());
        }
        let created_at = step.clock.wall;
        let token = NamedToken { number, name, hash, limits, created_at, revoked_at: None };
        Arc::make_mut(&mut self.all).push(token.clone());
        step.batch.put::<tables::Tokens>(&number, &token);
        Ok(token)
    }

    pub fn revoke(
        &mut self,
        name: &str,
        step: &mut Step<'_>,
    ) -> Result<NamedToken, NamedTokenError> {
        let at = self.token_called(name).ok_or(NamedTokenError::Unknown)?;
        Arc::make_mut(&mut self.all)[at].revoked_at = Some(step.clock.wall);
        step.batch.put::<tables::Tokens>(&self.all[at].number, &self.all[at]);
        Ok(self.all[at].clone())
    }

    /// Checks `orders`, which come after the first `done` of their request, against their author's
    /// limits.
    pub fn check_limits(
        &self,
        author: u32,
        orders: &[Order],
        done: usize,
        step: &Step<'_>,
    ) -> Result<Result<(), Denial>, StoreError> {
        if author == NO_TOKEN {
            return Ok(Ok(()));
        }
        let token = self.all.iter().find(|it| it.number == author && it.revoked_at.is_none());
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
