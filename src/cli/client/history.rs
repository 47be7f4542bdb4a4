//! `qaat history`.

use std::io::{IsTerminal, stdout};

use qaat::web::inert;

use super::pages::{Page, query};
use super::views::Transfer;
use super::{Api, Pages, Target, print_table};
use crate::cli::exit::Result;
use crate::cli::text::{printable, printable_json};
use crate::cli::{note, say};

#[derive(clap::Args)]
pub struct History {
    /// Only one direction
    #[arg(long, value_parser = ["in", "out"])]
    direction: Option<String>,
    /// Only those with this text in the memo, member, id, reference or amount
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only those made or received from this day in UTC, or this RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Only those up to this day or time, which is included
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// Only those to or from this member
    #[arg(long, value_name = "NAME")]
    member: Option<String>,
    /// Only those with one of these statuses, such as pending,cancelled
    #[arg(long)]
    status: Option<String>,
    /// Only the payment with this reference
    #[arg(long)]
    reference: Option<String>,
    /// Only those of the request with this idempotency key
    #[arg(long)]
    key: Option<String>,
    /// Add each transfer's reference, its payer's time and its token
    #[arg(long, conflicts_with = "json")]
    long: bool,
    /// The most to list [default: 100, and all with --csv]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Export as CSV, with memos that a spreadsheet will not run as formulas
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    target: Target,
}

impl History {
    pub fn run(self) -> Result {
        let api = self.target.api()?;
        if self.csv {
            return self.export(&api);
        }
        let (mut all, mut pages) = (Page::default(), self.pages(&api, 100));
        for page in &mut pages {
            all.transfers.extend(page?);
        }
        all.next_cursor = pages.cursor;
        if self.target.json {
            return say!("{}", printable_json(&serde_json::to_string(&all)?));
        }
        let header = [
            "TIME",
            "",
            "MEMBER",
            "AMOUNT",
            "STATUS",
            "ID",
            "REFERENCE",
            "PAID AT",
            "TOKEN",
            "MEMO",
        ];
        let mut rows = vec![header.map(str::to_owned)];
        for transfer in &all.transfers {
            let transfer: Transfer = serde_json::from_str(transfer.get())?;
            let [reference, paid_at, token] = transfer.long_cells();
            let Transfer { created_at, direction, from, to, amount, status, id, memo, .. } =
                transfer;
            let other = if direction == "in" { from } else { to };
            rows.push([
                created_at, direction, other, amount, status, id, reference, paid_at, token, memo,
            ]);
        }
        if self.long {
            print_table(rows)?;
        } else {
            print_table(
                rows.into_iter().map(|[a, b, c, d, e, f, .., memo]| [a, b, c, d, e, f, memo]),
            )?;
        }
        all.next_cursor.inspect(|_| note!("There are more; use --limit or --csv."));
        Ok(())
    }

    fn pages<'a>(&'a self, api: &'a Api, default_limit: u32) -> Pages<'a> {
        let limit = self.limit.unwrap_or(default_limit) as usize;
        let filters = [
            ("direction", &self.direction),
            ("search", &self.search),
            ("since", &self.since),
            ("until", &self.until),
            ("member", &self.member),
            ("status", &self.status),
            ("reference", &self.reference),
            ("idempotency_key", &self.key),
        ];
        Pages::new(api, query(filters.map(|(name, value)| (name, value.as_deref()))), limit)
    }

    fn export(&self, api: &Api) -> Result {
        let (mut csv, is_terminal) = (csv::Writer::from_writer(stdout()), stdout().is_terminal());
        let names = "id,created_at,direction,from,to,amount,status,sequence_number,memo,reference,paid_at,token";
        // Without --long, the columns are those that programs were written against.
        let width = if self.long { 12 } else { 9 };
        let mut header = Some(names.split(',').take(width));
        self.pages(api, u32::MAX).try_for_each(|page| {
            let page = page?;
            header.take().map(|header| csv.write_record(header)).transpose()?;
            page.iter().try_for_each(|transfer| -> Result {
                let transfer: Transfer = serde_json::from_str(transfer.get())?;
                let number = transfer.sequence_number.map(|it| it.to_string()).unwrap_or_default();
                let long = transfer.long_cells();
                let Transfer { id, created_at, direction, from, to, amount, status, memo, .. } =
                    transfer;
                let row = [id, created_at, direction, from, to, amount, status, number, memo];
                let row = row.into_iter().chain(long).take(width).map(|cell| inert(&cell));
                Ok(csv.write_record(
                    row.map(|cell| if is_terminal { printable(&cell) } else { cell }),
                )?)
            })
        })?;
        Ok(csv.flush()?)
    }
}
