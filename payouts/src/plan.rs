//! Deciding which rows are still to pay.
//!
//! The history says which rows resemble a payment, but next month's rent resembles this month's. A
//! row counts as paid only if a key that is in use shows that a run of this list paid it, or a run
//! of the list before rows were added. Any other resemblance is a doubt, for a person to settle.

use std::collections::HashSet;

use qaat_protocol::amount::Asset;

use super::batch::{AskKey, Batch, Cut, KeyUse};
use super::earlier::Match;
use super::keys::{BATCH_ROWS, ListName, RunName};
use super::list::{List, Payout};
use super::rows::{self, Rows};
use crate::plain;

const MAX_DOUBTS_SHOWN: usize = 20;

/// Why nothing of a list can be paid yet.
#[derive(Debug)]
pub enum Refusal {
    /// The rows with these indices may have been paid before, as the text explains.
    Doubts(Vec<usize>, String),
    /// The settlement contradicts itself or the history.
    Settlement(String),
    /// An earlier run of the list left rows unpaid, and this one cannot go on from it.
    Unfinished(String),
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

/// A list, and what the node knows of it.
pub struct Evidence<'a, E> {
    pub list: &'a List,
    pub matches: &'a [Match],
    pub asset: &'a Asset,
    pub ask: AskKey<'a, E>,
}

impl<E: From<Refusal>> Evidence<'_, E> {
    /// The batches that pay what is not paid, or the doubts that stand in the way.
    pub fn plan(&self, settlement: &Settlement) -> Result<Vec<Batch>, E> {
        let batches = self.decide(settlement)?;
        let planned: HashSet<_> = batches.iter().flat_map(Batch::due).collect();
        let unseen = self.without_payment().filter(|at| !planned.contains(at));
        match self.numbers(unseen) {
            rows if rows.is_empty() => Ok(batches),
            rows => Err(Refusal::Unfinished(format!(
                "this list was run before, but the history has no payment for rows {rows}. \
                 A recovery may have lost them, or they were dropped with old history. Ask their receivers, \
                 and pay what is owed from a file of its own"
            ))
            .into()),
        }
    }

    fn decide(&self, settlement: &Settlement) -> Result<Vec<Batch>, E> {
        let (payouts, all) = (&self.list.payouts, 0..self.list.payouts.len());
        let names = ListName::all(self.list, &Vec::from_iter(payouts));
        let (new, matched): (Vec<_>, Vec<_>) =
            all.clone().partition(|&at| self.matches[at].is_none());
        for unpaid in [&[][..], &new] {
            if let Some(batches) = self.resume(&names, unpaid, settlement)? {
                return Ok(batches);
            }
        }
        // A run of every row stopped in the batch that has the first row with no payment.
        let batch_end = new.first().map_or(all.end, |at| (at / BATCH_ROWS + 1) * BATCH_ROWS);
        let rows_left = all.end.saturating_sub(batch_end);
        if let Some((name, KeyUse::Cut(cut))) = self.reached(&names, rows_left)? {
            return self.finish(name, rows_left, &cut, settlement);
        }
        settlement.check(new.iter().map(|&at| payouts[at].row))?;
        if matched.is_empty() || self.is_an_earlier_run(&matched)? {
            return self.pay(&names[0], &new, settlement);
        }

        let mut word = vec![Some(false); payouts.len()];
        for &at in &matched {
            word[at] = settlement.is_paid(payouts[at].row)?;
        }
        let unpaid: Vec<_> = all.clone().filter(|&at| word[at] == Some(false)).collect();
        let doubts: Vec<_> = all.filter(|&at| word[at].is_none()).collect();
        // A run with this settlement may have paid the rows that it says nothing about.
        match self.resume(&names, &unpaid, settlement)? {
            Some(batches) => Ok(batches),
            None if doubts.is_empty() => self.pay(&names[0], &unpaid, settlement),
            None => Err(self.doubt(&doubts).into()),
        }
    }

    /// Goes on from a run that had sent all but the rows `unpaid`, if there was one.
    fn resume(
        &self,
        names: &[ListName],
        unpaid: &[usize],
        settlement: &Settlement,
    ) -> Result<Option<Vec<Batch>>, E> {
        let go_on = |(name, earlier)| match earlier {
            KeyUse::Cut(cut) => self.finish(name, unpaid.len(), &cut, settlement),
            _ => self.pay(name, unpaid, settlement),
        };
        self.reached(names, unpaid.len())?.map(go_on).transpose()
    }

    /// The name under which a run sent a batch with exactly this many rows left, and its fate.
    fn reached<'n>(
        &self,
        names: &'n [ListName],
        rows_left: usize,
    ) -> Result<Option<(&'n ListName, KeyUse)>, E> {
        for name in names {
            match (self.ask)(&name.key(rows_left))? {
                KeyUse::Unused => {}
                earlier => return Ok(Some((name, earlier))),
            }
        }
        Ok(None)
    }

    /// The batches that pay these rows, unless one of their keys belongs to a batch that was cut.
    fn pay(
        &self,
        name: &ListName,
        unpaid: &[usize],
        settlement: &Settlement,
    ) -> Result<Vec<Batch>, E> {
        let (batches, mut rows_left) = (self.batches(name, unpaid)?, unpaid.len());
        for batch in &batches {
            rows_left -= batch.payouts.len();
            if let KeyUse::Cut(cut) = &batch.earlier {
                return self.finish(name, rows_left, cut, settlement);
            }
        }
        Ok(batches)
    }

    /// Puts together again the batch that a lost disk cut in two, and those that were to follow it.
    /// The node takes it only if it is the very request that was cut.
    fn finish(
        &self,
        name: &ListName,
        rows_left: usize,
        cut: &Cut,
        settlement: &Settlement,
    ) -> Result<Vec<Batch>, E> {
        let (ids, all) = (HashSet::<_>::from_iter(&cut.made), 0..self.list.payouts.len());
        let is_made = |&at: &usize| self.matches[at].same().is_some_and(|it| ids.contains(&it.id));
        let made: Vec<_> = all.clone().filter(is_made).collect();
        let (owed, _) =
            self.sort_out(made.last().map_or(0, |last| last + 1)..all.end, settlement)?;
        if made.len() == cut.made.len() && owed.len() == cut.missing + rows_left {
            let (rest, later) = owed.split_at(cut.missing);
            let first = Batch::new(&[&made, rest].concat(), name.key(rows_left), self.ask)?;
            return Ok(std::iter::once(first).chain(self.batches(name, later)?).collect());
        }
        // The file may have been sorted since, so a row's place no longer says whether it was sent.
        let (unpaid, doubts) = self.sort_out(all.filter(|at| !is_made(at)), settlement)?;
        if !doubts.is_empty() {
            Err(self.doubt(&doubts).into())
        } else if unpaid.is_empty() {
            Ok(Vec::new())
        } else {
            Err(Refusal::Unfinished(format!(
                "a lost disk cut an earlier run of this list short, and these rows are not paid: {}. \
                 Run the file as it was then, or pay just those rows from a file of their own",
                self.numbers(unpaid.into_iter())
            ))
            .into())
        }
    }

    /// Of these rows, those that are owed, and those that a payment of another run may or may not be.
    fn sort_out(
        &self,
        rows: impl Iterator<Item = usize>,
        settlement: &Settlement,
    ) -> Result<(Vec<usize>, Vec<usize>), E> {
        let (mut owed, mut doubts) = (Vec::new(), Vec::new());
        for at in rows {
            match settlement.is_paid(self.list.payouts[at].row)? {
                word if self.matches[at].is_none() || word == Some(false) => owed.push(at),
                None => doubts.push(at),
                Some(_) => {}
            }
        }
        Ok((owed, doubts))
    }

    fn batches(&self, name: &ListName, unpaid: &[usize]) -> Result<Vec<Batch>, E> {
        let mut left = unpaid.len();
        let batch = |payouts: &[usize]| {
            left -= payouts.len();
            Batch::new(payouts, name.key(left), self.ask)
        };
        unpaid.chunks(BATCH_ROWS).map(batch).collect()
    }

    fn without_payment(&self) -> impl Iterator<Item = usize> {
        (0..self.matches.len()).filter(|&at| self.matches[at].is_none())
    }

    /// The numbers in the file of the rows with these indices.
    fn numbers(&self, rows: impl Iterator<Item = usize>) -> String {
        rows::describe(rows.map(|at| self.list.payouts[at].row))
    }

    fn is_whole(&self, key: &str) -> Result<bool, E> {
        Ok(matches!((self.ask)(key)?, KeyUse::Whole))
    }

    /// Whether the matched rows are just those of a list that has since grown, or just those that
    /// 0.1.0 paid of this one.
    fn is_an_earlier_run(&self, matched: &[usize]) -> Result<bool, E> {
        if matched.iter().any(|&at| self.matches[at].same().is_none()) {
            return Ok(false);
        }
        let (all, count) = (&self.list.payouts, matched.len());
        // A few old rows in a long list are more likely to recur than to have been added to.
        let may_have_grown = 2 * count >= all.len();
        let rows: Vec<_> = matched.iter().map(|&at| &all[at]).collect();
        if may_have_grown
            && let Some((_, KeyUse::Whole)) = self.reached(&ListName::all(self.list, &rows), 0)?
        {
            return Ok(true);
        }

        // 0.1.0's keys say nothing of the cells that it did not send.
        if self.list.sheet.is_some() || rows.iter().any(|payout| !payout.unsent.is_empty()) {
            return Ok(false);
        }
        let as_paid = |at: usize| -> (&Payout, &str) {
            (&all[at], self.matches[at].same().map_or(all[at].memo.as_str(), |paid| &paid.memo))
        };
        let last = (count - 1) / BATCH_ROWS;
        let finished = RunName::first_release(matched.iter().copied().map(as_paid));
        if may_have_grown && self.is_whole(&finished.key(last))? {
            return Ok(true);
        }
        let begun = RunName::first_release((0..all.len()).map(as_paid));
        Ok(count % BATCH_ROWS == 0
            && self.is_whole(&begun.key(last))?
            && matches!((self.ask)(&begun.key(last + 1))?, KeyUse::Unused))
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
        let rows = self.numbers(doubts.iter().copied());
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
