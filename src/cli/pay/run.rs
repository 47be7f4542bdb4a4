//! Sending the batches. However it ends, the exit code tells what became of the money.

use qaat_payouts::{Batch, KeyUse, List, Match, rows};
use serde_json::value::RawValue;

use super::account::{Account, CONFLICT, Transfers};
use super::progress::Progress;
use crate::cli::exit::{Exit, Failure, Result};

pub struct Run<'a> {
    account: &'a Account,
    list: &'a List,
    is_named: bool,
    /// Each row's committed transfer.
    transfers: Vec<Option<Box<RawValue>>>,
    /// Whether this run may have moved money.
    has_paid: bool,
}

impl<'a> Run<'a> {
    pub fn new(account: &'a Account, list: &'a List, is_named: bool) -> Self {
        Self { account, list, is_named, transfers: vec![None; list.payouts.len()], has_paid: false }
    }

    /// Returns the transfers of this run and of earlier ones, in the order of the rows.
    pub fn pay(
        mut self,
        skipped: &[(usize, &Match)],
        batches: &[Batch],
    ) -> Result<Vec<Box<RawValue>>> {
        match self.send_all(skipped, batches) {
            Ok(()) => Ok(self.transfers.into_iter().flatten().collect()),
            Err(failure) if self.has_paid || failure.exit == Exit::Pending => {
                Err(Exit::Pending.because(format_args!(
                    "{}\n{} of {} are paid. Run the same command again to go on; it pays nobody twice.",
                    failure.message,
                    self.transfers.iter().flatten().count(),
                    self.transfers.len()
                )))
            }
            Err(failure) => Err(failure),
        }
    }

    fn send_all(&mut self, skipped: &[(usize, &Match)], batches: &[Batch]) -> Result {
        let progress = Progress::paying(batches.iter().map(|batch| batch.due().len()).sum());
        for &(at, found) in skipped {
            self.transfers[at] =
                found.same().map(|paid| self.account.await_commit(paid)).transpose()?;
        }
        // Batches of an earlier run are sent too: the node compares them, and waits for their commit.
        for (index, batch) in batches.iter().enumerate() {
            let follows_whole = index > 0 && batches[index - 1].due().is_empty();
            match (&batch.earlier, batch.due().first()) {
                (KeyUse::Cut(cut), Some(&next)) if self.is_named => {
                    self.check_resumable(next, cut.made.last().map(String::as_str))?
                }
                (KeyUse::Unused, Some(&next)) if self.is_named && follows_whole => {
                    let last = self.transfers[next - 1].clone();
                    let last = last.map(|json| self.account.payment(json)).transpose()?;
                    self.check_resumable(next, last.as_ref().map(|last| &*last.id))?
                }
                _ => {}
            }
            self.send(batch)?;
            progress.advance(batch.due().len());
        }
        Ok(())
    }

    fn send(&mut self, batch: &Batch) -> Result {
        let submit = |with_memos| {
            let payouts = batch.payouts.iter().map(|&at| &self.list.payouts[at]);
            self.account.submit(&batch.key, &self.account.request(payouts, with_memos))
        };
        let mut reply = submit(true)?;
        if reply.has_code(CONFLICT) && self.is_named && self.list.memos_were_optional {
            reply = submit(false)?;
        }
        if reply.has_code(CONFLICT) {
            return Err(self.conflict(batch));
        }
        self.has_paid |= reply.has_code("partly_paid");
        let reply = reply.accepted()?;
        self.has_paid |= !batch.due().is_empty();
        if reply.status == 202 {
            return Err(Exit::Pending
                .because("the next payments are accepted and will commit, but have not yet"));
        }
        let Transfers { transfers } = reply.parse()?;
        batch.payouts.iter().zip(transfers).for_each(|(&at, paid)| self.transfers[at] = Some(paid));
        Ok(())
    }

    fn conflict(&self, batch: &Batch) -> Failure {
        let rows = rows::describe(batch.payouts.iter().map(|&at| self.list.payouts[at].row));
        Exit::Refused.because(if self.is_named {
            format!("nothing was paid: in place of rows {rows}, an earlier run had this --key with other rows, or these rows in another order. A new --key pays every row. {WITHOUT_KEY}")
        } else if let KeyUse::Cut(_) = batch.earlier {
            let rest = rows::describe(batch.due().iter().map(|&at| self.list.payouts[at].row));
            format!("nothing was paid: a lost disk cut an earlier run of this list short, which had its rows in another order. Rows {rest} are not paid. Run the file as it was then")
        } else {
            format!("another run of this list has just had other rows in place of {rows}. Run it again, without --paid and --unpaid, to see what is left")
        })
    }

    /// Since a named run made its `last` transfer, the rows from `next` on may have been paid under
    /// other keys.
    fn check_resumable(&self, next: usize, last: Option<&str>) -> Result {
        let rest = List { payouts: self.list.payouts[next..].to_vec(), ..self.list.clone() };
        let matches = self.account.search(&rest, last)?;
        let doubts = rest.payouts.iter().zip(matches).filter(|(_, found)| !found.is_none());
        match rows::describe(doubts.map(|(payout, _)| payout.row)) {
            rows if rows.is_empty() => Ok(()),
            rows => Err(Exit::Refused.because(format_args!(
                "nothing was paid: since this run was interrupted, these rows may have been paid by another: {rows}. {WITHOUT_KEY}"
            ))),
        }
    }
}

const WITHOUT_KEY: &str =
    "Without --key, the command shows which rows may have been paid, and lets you settle them";
