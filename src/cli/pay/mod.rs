//! `qaat pay`.

mod account;
mod progress;
mod run;

use std::collections::HashSet;
use std::path::PathBuf;

use account::Account;
use clap::builder::NonEmptyStringValueParser;
use qaat::Amount;
use qaat_payouts::{
    Batch, Evidence, Layout, List, MAX_FILE_BYTES, Match, Payout, Refusal, Settlement, named, rows,
};
use run::Run;

use super::client::{Target, print_table};
use super::exit::{Exit, Failure, Result, announce};
use super::text::{printable, printable_json};
use super::{files, note, plain, say};

/// Why there is no plan.
struct Unplanned(Failure);

impl From<Refusal> for Unplanned {
    fn from(refusal: Refusal) -> Self {
        Self(match refusal {
            Refusal::Doubts(_, text) => Exit::Refused.because(text),
            Refusal::Unfinished(text) => Exit::Refused.because(format!("nothing was paid: {text}")),
            Refusal::Settlement(text) => Exit::Input.because(text),
        })
    }
}

impl From<Unplanned> for Failure {
    fn from(unplanned: Unplanned) -> Self {
        unplanned.0
    }
}

#[derive(clap::Args)]
pub struct Pay {
    /// A CSV or .xlsx file with the columns `to`, `amount` and, optionally, `memo`
    file: PathBuf,
    /// Check every row and show the payments, but pay nothing
    #[arg(long)]
    dry_run: bool,
    /// A name for this run, such as 2026-05. A new name pays every row, and each name is paid once
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    key: Option<String>,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    settlement: Settlement,
    #[command(flatten)]
    target: Target,
}

impl Pay {
    pub fn run(self) -> Result {
        let account = Account::open(self.target.api()?)?;
        let list = files::read_bytes(&self.file, MAX_FILE_BYTES as u64).and_then(|bytes| {
            let list = self.layout.read(&bytes, &account.members, &account.asset);
            list.map_err(Exit::Input.about(self.file.display()))
        });
        let list = list.map_err(files::blame(&self.file, "a list of payments"))?;
        list.notes.iter().for_each(|text| note!("note: {}", printable(text)));
        if self.dry_run {
            self.show(&account, &list)?;
        }

        let (matches, batches) = match self.plan(&account, &list) {
            Err(doubt) if doubt.exit == Exit::Refused && account.is_read_only.get() => {
                note!(
                    "note: some rows resemble earlier payments, and a read-only token cannot ask whether this list made them"
                );
                return Ok(());
            }
            planned => planned?,
        };
        let sent: HashSet<_> = batches.iter().flat_map(|batch| &batch.payouts).collect();
        let skipped: Vec<_> =
            matches.iter().enumerate().filter(|(at, _)| !sent.contains(at)).collect();
        let due = batches.iter().flat_map(Batch::due);
        let summary = self.summarise(&account, &list, &matches, &due.copied().collect())?;
        if self.dry_run {
            note!("Would make {summary}");
            return Ok(());
        }
        let transfers = Run::new(&account, &list, self.key.is_some()).pay(&skipped, &batches)?;
        if self.target.json {
            note!("Made {summary}");
            let transfers: Vec<_> = transfers.iter().map(|json| json.get()).collect();
            announce(printable_json(&format!(r#"{{"transfers":[{}]}}"#, transfers.join(","))));
        } else {
            announce(format_args!("Made {summary}"));
        }
        Ok(())
    }

    fn plan(&self, account: &Account, list: &List) -> Result<(Vec<Match>, Vec<Batch>)> {
        let ask = &|key: &str| account.ask(key, self.dry_run).map_err(Unplanned);
        if let Some(name) = &self.key {
            return Ok((Vec::new(), named(list, name, ask)?));
        }
        let (matches, asset) = (account.search(list, None)?, &account.asset);
        let batches = Evidence { list, matches: &matches, asset, ask }.plan(&self.settlement)?;
        Ok((matches, batches))
    }

    /// What is paid and what is not, unless a receiver is leaving or the balance is short.
    fn summarise(
        &self,
        account: &Account,
        list: &List,
        matches: &[Match],
        due: &HashSet<usize>,
    ) -> Result<String> {
        let payouts = list.payouts.iter().enumerate().filter(|(at, _)| due.contains(at));
        let refused = payouts.filter(|(_, payout)| account.leaving.contains(&payout.to));
        let refused = rows::describe(refused.map(|(_, payout)| payout.row));
        if !refused.is_empty() {
            return Err(Exit::Refused.because(format_args!(
                "nothing was paid: these rows pay a member that is leaving the network: {refused}"
            )));
        }
        let (asset, balance) = (&account.asset, account.balance()?);
        let sum = Amount::checked_sum(due.iter().map(|&at| list.payouts[at].amount));
        let sum =
            sum.ok_or_else(|| Exit::Input.because("the amounts add up to more than can exist"))?;
        let sum_text = format!("{} {}", plain::amount(asset, sum), asset.code());
        if sum > balance {
            return Err(Exit::Refused.because(format_args!(
                "nothing was paid: the list needs {sum_text}, and the balance is {}",
                plain::amount(asset, balance)
            )));
        }
        let others = list.payouts.iter().enumerate().filter(|(at, _)| !due.contains(at));
        let rows = rows::describe(others.map(|(_, payout)| payout.row));
        let paid = matches.iter().enumerate().filter(|(at, _)| !due.contains(at));
        let times = paid.filter_map(|(_, found)| Some(&found.same()?.created_at));
        let when = times.max().map(|time| format!(", the last at {time}")).unwrap_or_default();
        let earlier = match list.payouts.len() - due.len() {
            0 => String::new(),
            count if self.dry_run && self.key.is_some() => format!(
                " An earlier run used the keys of {count} rows; a real run skips those if they are what it paid, and stops if not."
            ),
            count => format!(
                " An earlier run made {count} (rows {rows}){when}; to pay those again on purpose, give a new --key."
            ),
        };
        Ok(format!("{} payments, {sum_text} in all.{earlier}", due.len()))
    }

    fn show(&self, account: &Account, list: &List) -> Result {
        if self.target.json {
            return say!("{}", printable_json(&account.request(list.payouts.iter(), true)));
        }
        print_table(list.payouts.iter().map(|Payout { to, amount, memo, .. }| {
            [to.clone(), plain::amount(&account.asset, *amount), memo.as_str().to_owned()]
        }))
    }
}
