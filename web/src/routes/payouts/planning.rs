//! Deciding a list's rows against the node's own history. It blocks.

use qaat_actors::{
    Amount, Direction, Handle, IdempotencyKey, MAX_PAGE, NamedToken, Query, Status, Transfer,
    TransferId, TransferStatus,
};
use qaat_payouts::{
    Batch, Cut, Evidence, KeyUse, Layout, List, Match, Payment, Payout, Refusal, Search,
    Settlement, named, rows,
};
use serde_json::value::RawValue;
use tokio::runtime;

use super::{PlannedBatch, Preview, Row, RowState};
use crate::problem::{Code, Problem};
use crate::views::{Decimal, Time};

/// Bounds the answer. `qaat pay` takes longer lists.
const MAX_ROWS: usize = 100_000;

pub struct Planner {
    node: Handle,
    status: Status,
    token: Option<NamedToken>,
    runtime: runtime::Handle,
}

/// Why there is no plan.
enum Halt {
    Refused(Refusal),
    Obstacle(String),
    Failed(Problem),
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<qaat_actors::Error> for Halt {
    fn from(error: qaat_actors::Error) -> Self {
        Self::Failed(error.into())
    }
}

fn key(text: &str) -> IdempotencyKey {
    IdempotencyKey::new(text).expect("a list's keys are short")
}

fn payment(transfer: Transfer) -> Payment {
    Payment {
        id: transfer.id.to_string(),
        to: transfer.to.to_string(),
        amount: transfer.amount,
        memo: transfer.memo.as_str().to_owned(),
        created_at: Time::from(transfer.created_at).to_string(),
        is_pending: transfer.status.is_pending(),
        is_cancelled: transfer.status == TransferStatus::Cancelled,
        json: RawValue::NULL.to_owned(),
    }
}

fn numbers<'a>(payouts: impl Iterator<Item = &'a Payout>) -> Option<String> {
    Some(rows::describe(payouts.map(|payout| payout.row))).filter(|rows| !rows.is_empty())
}

impl Planner {
    pub fn new(node: Handle, token: Option<NamedToken>) -> Self {
        Self { status: node.status(), node, token, runtime: runtime::Handle::current() }
    }

    pub fn read(&self, layout: &Layout, file: &[u8]) -> Result<List, Problem> {
        let members: Vec<_> = self.status.members.iter().map(|it| it.name.to_string()).collect();
        let list = layout.read(file, &members, self.node.asset());
        let list = list.map_err(|cause| Problem::new(Code::InvalidList, cause))?;
        if list.payouts.len() > MAX_ROWS {
            let detail = format!("the list has over {MAX_ROWS} rows; pay it with `qaat pay`");
            return Err(Problem::new(Code::TooLarge, detail));
        }
        Ok(list)
    }

    pub fn preview(
        &self,
        list: &List,
        settlement: &Settlement,
        name: Option<&str>,
    ) -> Result<Preview, Problem> {
        let (mut matches, mut states) = (Vec::new(), vec![RowState::Due; list.payouts.len()]);
        let planned = match name {
            Some(name) => self.plan_named(list, name),
            None => self.search(list, None).and_then(|found| {
                matches = found;
                let (asset, ask) = (self.node.asset(), &|key: &str| self.ask(key));
                Evidence { list, matches: &matches, asset, ask }.plan(settlement)
            }),
        };
        let checked = planned.and_then(|mut batches| {
            batches.retain(|batch| !batch.due().is_empty());
            states.fill(RowState::Paid);
            for (state, found) in states.iter_mut().zip(&matches) {
                if found.same().is_some_and(|paid| paid.is_cancelled) {
                    *state = RowState::Cancelled;
                }
            }
            batches.iter().flat_map(Batch::due).for_each(|&at| states[at] = RowState::Due);
            self.check(list, &states).map(|()| batches)
        });
        let (batches, obstacle) = match checked {
            Ok(batches) => (batches, None),
            Err(Halt::Obstacle(obstacle)) => (Vec::new(), Some(obstacle)),
            Err(Halt::Refused(Refusal::Doubts(doubts, _))) => {
                doubts.iter().for_each(|&at| states[at] = RowState::Doubt);
                let rows = numbers(doubts.iter().map(|&at| &list.payouts[at])).unwrap_or_default();
                (Vec::new(), Some(format!("these rows may have been paid before: {rows}")))
            }
            Err(Halt::Refused(Refusal::Unfinished(cause))) => (Vec::new(), Some(cause)),
            Err(Halt::Refused(Refusal::Settlement(cause))) => return Err(Problem::invalid(cause)),
            Err(Halt::Failed(problem)) => return Err(problem),
        };

        let row = |(at, Payout { row, to, amount, memo, .. }): (usize, &Payout)| Row {
            row: *row,
            to: to.clone(),
            amount: Decimal::new(self.node.asset(), *amount),
            memo: memo.as_str().to_owned(),
            state: states[at],
            earlier_at: matches.get(at).and_then(|found| match found {
                Match::Same(it) | Match::Alike { newest: it, .. } => Some(it.created_at.clone()),
                Match::None => None,
            }),
        };
        let batch = |batch: Batch| PlannedBatch { idempotency_key: batch.key, rows: batch.payouts };
        Ok(Preview {
            rows: list.payouts.iter().enumerate().map(row).collect(),
            notes: list.notes.clone(),
            due_total: Decimal::new(self.node.asset(), total(list, &states)?),
            obstacle,
            batches: batches.into_iter().map(batch).collect(),
        })
    }

    fn ask(&self, text: &str) -> Result<KeyUse, Halt> {
        if !self.runtime.block_on(self.node.is_key_used(key(text)))? {
            return Ok(KeyUse::Unused);
        }
        Ok(match self.runtime.block_on(self.node.missing_under(key(text)))? {
            0 => KeyUse::Whole,
            missing => {
                let made = self.made_under(text)?.iter().map(|it| it.id.to_string()).collect();
                KeyUse::Cut(Cut { made, missing })
            }
        })
    }

    /// The payments of the request with this key, in order.
    fn made_under(&self, text: &str) -> Result<Vec<Transfer>, Halt> {
        let mut query = Query::default();
        (query.idempotency_key, query.limit) = (Some(key(text)), MAX_PAGE);
        let newest_first = self.runtime.block_on(self.node.transfers(query))?.transfers;
        Ok(newest_first.into_iter().rev().collect())
    }

    /// Looks for the rows among the payments after the transfer `since`, or else among all.
    fn search(&self, list: &List, since: Option<TransferId>) -> Result<Vec<Match>, Halt> {
        let (mut search, mut query) = (Search::new(list), Query::default());
        (query.direction, query.limit) = (Some(Direction::Out), MAX_PAGE);
        loop {
            let page = self.runtime.block_on(self.node.transfers(query.clone()))?;
            let is_last = page.transfers.iter().any(|transfer| Some(transfer.id) == since);
            let newer =
                page.transfers.into_iter().take_while(|transfer| Some(transfer.id) != since);
            newer.for_each(|transfer| search.add(payment(transfer)));
            query.cursor = page.next_cursor;
            if is_last || query.cursor.is_none() || !search.wants_more() {
                return Ok(search.finish());
            }
        }
    }

    /// A batch whose key is in use counts as paid only if it paid just these rows. After the last of
    /// those, another run may have paid the rest.
    fn plan_named(&self, list: &List, name: &str) -> Result<Vec<Batch>, Halt> {
        let (batches, mut last) = (named(list, name, &|key: &str| self.ask(key))?, None);
        for batch in batches.iter().filter(|batch| !matches!(batch.earlier, KeyUse::Unused)) {
            let made = self.made_under(&batch.key)?;
            let paid = made.iter().filter(|it| it.status != TransferStatus::Cancelled);
            let accepted = &batch.payouts[..batch.payouts.len() - batch.due().len()];
            let rows = accepted.iter().map(|&at| &list.payouts[at]);
            if !paid
                .map(|it| (&*it.to, it.amount, &it.memo))
                .eq(rows.map(|it| (&*it.to, it.amount, &it.memo)))
            {
                let cause = "an earlier run had this name, and did not pay just these rows. A new name pays every row";
                return Err(Halt::Obstacle(cause.to_owned()));
            }
            last = made.last().map(|transfer| transfer.id);
        }
        let due = batches.iter().filter(|_| last.is_some()).flat_map(Batch::due);
        let payouts: Vec<_> = due.map(|&at| list.payouts[at].clone()).collect();
        if !payouts.is_empty() {
            let rest = List { payouts, ..list.clone() };
            let found = rest.payouts.iter().zip(self.search(&rest, last)?);
            if let Some(rows) = numbers(found.filter(|(_, it)| !it.is_none()).map(|(row, _)| row)) {
                return Err(Halt::Obstacle(format!(
                    "since this run was interrupted, these rows may have been paid by another: {rows}"
                )));
            }
        }
        Ok(batches)
    }

    /// What would stop the list half-way.
    fn check(&self, list: &List, states: &[RowState]) -> Result<(), Halt> {
        let having = |state| {
            list.payouts.iter().zip(states).filter(move |(_, it)| **it == state).map(|(row, _)| row)
        };
        let (asset, sum) = (self.node.asset(), total(list, states).map_err(Halt::Failed)?);
        let limits = self.token.as_ref().map(|token| token.limits).unwrap_or_default();
        let spent = self.token.as_ref().map(|it| self.runtime.block_on(self.node.spent_today(it)));
        let spent = spent.transpose()?.unwrap_or_default();
        let short_of = |what: &str, most: Amount| {
            let (needed, most_text) = (asset.format(sum), asset.format(most));
            (sum > most).then(|| {
                format!("the list needs {needed} {}, and {what} {most_text}", asset.code())
            })
        };
        let is_leaving =
            |row: &&Payout| self.status.members.iter().any(|it| it.leaving && *it.name == row.to);
        let is_too_large = |row: &&Payout| limits.max_payment.is_some_and(|most| row.amount > most);
        let obstacles = [
            numbers(having(RowState::Cancelled)).map(|rows| {
                format!("an earlier run's payments of these rows were cancelled, and are not made: {rows}. Take them out of the list")
            }),
            numbers(having(RowState::Due).filter(is_leaving))
                .map(|rows| format!("these rows pay a member that is leaving the network: {rows}")),
            numbers(having(RowState::Due).filter(is_too_large))
                .map(|rows| format!("these rows are over this token's limit for one payment: {rows}")),
            (limits.max_daily.map(|most| most.checked_sub(spent).unwrap_or_default()))
                .and_then(|left| short_of("this token's limit for today leaves", left)),
            short_of("the balance is", self.node.balance().spendable),
        ];
        obstacles.into_iter().flatten().next().map_or(Ok(()), |it| Err(Halt::Obstacle(it)))
    }
}

/// The sum of the rows that are due.
fn total(list: &List, states: &[RowState]) -> Result<Amount, Problem> {
    let due = list.payouts.iter().zip(states).filter(|(_, state)| **state == RowState::Due);
    Amount::checked_sum(due.map(|(payout, _)| payout.amount))
        .ok_or_else(|| Problem::new(Code::InvalidList, "the amounts add up to more than can exist"))
}
