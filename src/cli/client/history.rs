//! `qaat history`.

use std::io::{IsTerminal, stdout};

use super::pages::Page;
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
    /// Only those with this text in the memo, member, id or amount
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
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
        let mut rows =
            vec![["TIME", "", "MEMBER", "AMOUNT", "STATUS", "ID", "MEMO"].map(str::to_owned)];
        for transfer in &all.transfers {
            let Transfer { created_at, direction, from, to, amount, status, id, memo, .. } =
                serde_json::from_str(transfer.get())?;
            let other = if direction == "in" { from } else { to };
            rows.push([created_at, direction, other, amount, status, id, memo]);
        }
        print_table(rows)?;
        all.next_cursor.inspect(|_| note!("There are more; use --limit or --csv."));
        Ok(())
    }

    fn pages<'a>(&'a self, api: &'a Api, default_limit: u32) -> Pages<'a> {
        let limit = self.limit.unwrap_or(default_limit) as usize;
        Pages::new(api, self.direction.as_deref(), self.search.as_deref(), limit)
    }

    fn export(&self, api: &Api) -> Result {
        let (mut csv, is_terminal) = (csv::Writer::from_writer(stdout()), stdout().is_terminal());
        let mut header = Some([
            "id",
            "created_at",
            "direction",
            "from",
            "to",
            "amount",
            "status",
            "sequence_number",
            "memo",
        ]);
        self.pages(api, u32::MAX).try_for_each(|page| {
            let page = page?;
            header.take().map(|header| csv.write_record(header)).transpose()?;
            page.iter().try_for_each(|transfer| -> Result {
                let Transfer {
                    id,
                    created_at,
                    direction,
                    from,
                    to,
                    amount,
                    status,
                    sequence_number,
                    memo,
                } = serde_json::from_str(transfer.get())?;
                let number = sequence_number.map(|number| number.to_string()).unwrap_or_default();
                let row = [id, created_at, direction, from, to, amount, status, number, memo]
                    .map(|cell| inert(&cell));
                Ok(csv.write_record(
                    row.map(|cell| if is_terminal { printable(&cell) } else { cell }),
                )?)
            })
        })?;
        Ok(csv.flush()?)
    }
}

/// Puts an apostrophe before whatever a spreadsheet could take for a formula. That includes the
/// text after a semicolon, tab or line break, where one in another locale would start a cell.
fn inert(cell: &str) -> String {
    let starts_formula = |part: &str| {
        part.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '"')
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let guard =
        |part: &str| if starts_formula(part) { format!("'{part}") } else { part.to_owned() };
    let guarded: String = cell.split_inclusive([';', '\t', '\n', '\r']).map(guard).collect();
    if guarded.starts_with(['\t', '\n', '\r']) { format!("'{guarded}") } else { guarded }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_memo_never_starts_a_formula() {
        for (memo, expected) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("\t-2", "'\t'-2"),
            ("a;=cmd()", "a;'=cmd()"),
            ("2026-01; paid, a=b", "2026-01; paid, a=b"),
        ] {
            assert_eq!(super::inert(memo), expected);
        }
    }
}
