//! Deciding which rows are still to pay.
//!
//! The history says which rows resemble a payment, but next month's rent resembles this month's. A
//! row counts as paid only if a key that is in use shows that a run of this list paid it, or a run
//! of the list before rows were added. Any other resemblance is a doubt, for a person to settle.

use qaat_protocol::amount::Asset;

use super::earlier::Match;
use super::keys::{BATCH_ROWS, ListName, RunName};
use super::list::{List, Payout};
use super::rows::{self, Rows};
use crate::plain;

const MAX_DOUBTS_SHOWN: usize = 20;

/// Whether the node knows an idempotency key.
pub type IsUsed<'a, E> = &'a dyn Fn(&str) -> Result<bool, E>;

/// Why nothing of a list can be paid yet.
#[derive(Debug)]
pub enum Refusal {
    /// The rows with these indices may have been paid before, as the text explains.
    Doubts(Vec<usize>, String),
    /// The settlement contradicts itself or the history.
    Settlement(String),
}

/// A person's word on the rows in doubt.
#[derive(Default)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Rows in doubt"))]
pub struct Settlement {
    /// Skip these doubtful rows, which an earlier payment covers: `all`, or numbers such as 2,5-9
    #[cfg_attr(feature = "clap", arg(long, value_name = "ROWS", conflicts_with = "key"))]
    pub paid: Option<Rows>,
    /// Pay these doubtful rows, which only resemble an earlier payment. Numbers beat `all`
    #[cfg_attr(feature = "clap", arg(long, value_name = "ROWS", conflicts_with = "key"))]
    pub unpaid: Option<Rows>,
}

/// One request.
pub struct Batch {
    /// Indices into the list.
    pub payouts: Vec<usize>,
    pub key: String,
    /// Whether an earlier run used the key.
    pub was_accepted: bool,
}

impl Batch {
    fn new<E>(payouts: &[usize], key: String, is_used: IsUsed<'_, E>) -> Result<Self, E> {
        Ok(Self { payouts: payouts.to_vec(), was_accepted: is_used(&key)?, key })
    }
}

/// Every row, under the keys of the run that `--key` names.
pub fn named<E>(list: &List, name: &str, is_used: IsUsed<'_, E>) -> Result<Vec<Batch>, E> {
    let (name, all) = (RunName::chosen(name), Vec::from_iter(0..list.payouts.len()));
    let batches = all.chunks(BATCH_ROWS).enumerate();
    batches.map(|(index, payouts)| Batch::new(payouts, name.key(index), is_used)).collect()
}

/// A list, and what the node knows of it.
pub struct Evidence<'a, E> {
    pub list: &'a List,
    pub matches: &'a [Match],
    pub asset: &'a Asset,
    pub is_used: IsUsed<'a, E>,
}

impl<E: From<Refusal>> Evidence<'_, E> {
    /// The batches that pay what is not paid, or the doubts that stand in the way.
    pub fn plan(&self, settlement: &Settlement) -> Result<Vec<Batch>, E> {
        let (payouts, all) = (&self.list.payouts, 0..self.list.payouts.len());
        let names = ListName::all(self.list, &Vec::from_iter(payouts));
        if self.reached(&names, 0)?.is_some() {
            return Ok(Vec::new());
        }
        let (new, matched): (Vec<_>, Vec<_>) =
            all.clone().partition(|&at| self.matches[at].is_none());
        if let Some(name) = self.reached(&names, new.len())? {
            return self.batches(name, &new);
        }
        settlement.check(new.iter().map(|&at| payouts[at].row))?;
        if matched.is_empty() || self.is_an_earlier_run(&matched)? {
            return self.batches(&names[0], &new);
        }

        let mut word = vec![Some(false); payouts.len()];
        for &at in &matched {
            word[at] = settlement.is_paid(payouts[at].row)?;
        }
        let unpaid: Vec<_> = all.clone().filter(|&at| word[at] == Some(false)).collect();
        let doubts: Vec<_> = all.filter(|&at| word[at].is_none()).collect();
        // A run with this settlement may have paid the rows that it says nothing about.
        match self.reached(&names, unpaid.len())? {
            Some(name) => self.batches(name, &unpaid),
            None if doubts.is_empty() => self.batches(&names[0], &unpaid),
            None => Err(self.doubt(&doubts).into()),
        }
    }

    /// The batch of this list that a lost disk cut in two, if the history has just its first rows.
    /// Its key is in use, so sending it again can only finish it or be refused. `unfinished` has how
    /// many payments of each cut batch are accepted, and of how many.
    pub fn cut_batch(&self, unfinished: &[(usize, usize)]) -> Result<Option<Batch>, E> {
        let (payouts, all) = (&self.list.payouts, Vec::from_iter(0..self.list.payouts.len()));
        let is_cut = |batch: &Batch| {
            let made = batch.payouts.iter().filter(|&&at| !self.matches[at].is_none()).count();
            batch.was_accepted && unfinished.contains(&(made, batch.payouts.len()))
        };
        for name in ListName::all(self.list, &Vec::from_iter(payouts)) {
            if let Some(batch) = self.batches(&name, &all)?.into_iter().find(is_cut) {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }

    /// The name under which a run had exactly this many rows left.
    fn reached<'n>(
        &self,
        names: &'n [ListName],
        rows_left: usize,
    ) -> Result<Option<&'n ListName>, E> {
        for name in names {
            if (self.is_used)(&name.key(rows_left))? {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }

    fn batches(&self, name: &ListName, unpaid: &[usize]) -> Result<Vec<Batch>, E> {
        let mut left = unpaid.len();
        let batch = |payouts: &[usize]| {
            left -= payouts.len();
            Batch::new(payouts, name.key(left), self.is_used)
        };
        unpaid.chunks(BATCH_ROWS).map(batch).collect()
    }

    /// Whether the matched rows are just those of a list that has since grown, or just those that
    /// the first release paid of this one.
    fn is_an_earlier_run(&self, matched: &[usize]) -> Result<bool, E> {
        if matched.iter().any(|&at| self.matches[at].same().is_none()) {
            return Ok(false);
        }
        let (all, count) = (&self.list.payouts, matched.len());
        // A few old rows in a long list are more likely to recur than to have been added to.
        let may_have_grown = 2 * count >= all.len();
        let rows: Vec<_> = matched.iter().map(|&at| &all[at]).collect();
        if may_have_grown && self.reached(&ListName::all(self.list, &rows), 0)?.is_some() {
            return Ok(true);
        }

        // The first release's keys say nothing of the cells that it did not send.
        if self.list.sheet.is_some() || rows.iter().any(|payout| !payout.unsent.is_empty()) {
            return Ok(false);
        }
        let as_paid = |at: usize| -> (&Payout, &str) {
            (&all[at], self.matches[at].same().map_or(all[at].memo.as_str(), |paid| &paid.memo))
        };
        let last = (count - 1) / BATCH_ROWS;
        let finished = RunName::first_release(matched.iter().copied().map(as_paid));
        if may_have_grown && (self.is_used)(&finished.key(last))? {
            return Ok(true);
        }
        let begun = RunName::first_release((0..all.len()).map(as_paid));
        Ok(count % BATCH_ROWS == 0
            && (self.is_used)(&begun.key(last))?
            && !(self.is_used)(&begun.key(last + 1))?)
    }

    fn doubt(&self, doubts: &[usize]) -> Refusal {
        let line = |&at: &usize| {
            let Payout { row, to, amount, memo, .. } = &self.list.payouts[at];
            let likeness = match &self.matches[at] {
                Match::Same(payment) if payment.is_cancelled => {
                    format!("the same was accepted at {}, and cancelled", payment.created_at)
                }
                Match::Same(payment) => format!("the same was paid at {}", payment.created_at),
                Match::Alike { newest, count } => format!(
                    "similar payments: {count}, the last at {} with the memo {:?}",
                    newest.created_at, newest.memo
                ),
                Match::None => String::new(),
            };
            let amount = plain::amount(self.asset, *amount);
            format!("row {row}: {amount} to {to}, {:?}; {likeness}\n", memo.as_str())
        };
        let rows = rows::describe(doubts.iter().map(|&at| self.list.payouts[at].row));
        Refusal::Doubts(
            doubts.to_vec(),
            format!(
                "nothing was paid: these rows may have been paid before: {rows}\n{}\
             Compare them with `qaat history`. Then run this again with --paid ROWS for those to \
             skip, and --unpaid ROWS for those to pay. ROWS is `all`, or numbers such as {rows}",
                doubts.iter().take(MAX_DOUBTS_SHOWN).map(line).collect::<String>()
            ),
        )
    }
}

impl Settlement {
    /// A row that nothing resembles would be paid, so the word that it is paid must not pass unheard.
    fn check(&self, new: impl Iterator<Item = usize>) -> Result<(), Refusal> {
        let rows = rows::describe(
            new.filter(|&row| self.paid.as_ref().is_some_and(|paid| paid.lists(row))),
        );
        if rows.is_empty() {
            return Ok(());
        }
        Err(Refusal::Settlement(format!(
            "nothing was paid: --paid names rows that no payment resembles: {rows}. To leave them out, remove them from the file"
        )))
    }

    fn is_paid(&self, row: usize) -> Result<Option<bool>, Refusal> {
        let strength = |rows: &Option<Rows>| match rows {
            Some(rows) if rows.lists(row) => 2,
            Some(Rows::All) => 1,
            _ => 0,
        };
        match (strength(&self.paid), strength(&self.unpaid)) {
            (0, 0) => Ok(None),
            (paid, unpaid) if paid != unpaid => Ok(Some(paid > unpaid)),
            _ => Err(Refusal::Settlement(format!("--paid and --unpaid both name row {row}"))),
        }
    }
}
