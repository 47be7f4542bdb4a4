//! CSV that a spreadsheet can add up, and in which it runs nothing.

use actix_web::web::Bytes;
use qaat_actors::{Amount, Asset, Direction, LedgerEntry, Timestamp, Transfer};

use crate::Period;
use crate::views::Time;
use crate::views::account::token_name;

pub const ENTRY_HEADER: &str =
    "date,booked_at,balance_after,reference,direction,member,amount,asset,memo,paid_at,token,id\n";
pub const TRANSFER_HEADER: &str =
    "created_at,status,reference,direction,member,amount,asset,memo,paid_at,token,id\n";

pub fn entries(asset: &Asset, period: &Period, entries: &[LedgerEntry]) -> Bytes {
    write(entries.iter().map(|LedgerEntry { transfer, booked_at, balance_after, .. }| {
        let own =
            [period.day_of(*booked_at).to_string(), time(*booked_at), asset.format(*balance_after)];
        own.into_iter().chain(cells(asset, transfer))
    }))
}

pub fn transfers(asset: &Asset, transfers: &[Transfer]) -> Bytes {
    write(transfers.iter().map(|transfer| {
        let own = [time(transfer.created_at), transfer.status.name().to_owned()];
        own.into_iter().chain(cells(asset, transfer))
    }))
}

fn time(time: Timestamp) -> String {
    Time::from(time).to_string()
}

/// Of these only the memo is free text. A name starts with a letter or a digit.
fn cells(asset: &Asset, transfer: &Transfer) -> [String; 9] {
    let is_out = transfer.direction == Direction::Out;
    let sign = if is_out && transfer.amount > Amount::ZERO { "-" } else { "" };
    [
        transfer.reference.as_ref().map(ToString::to_string).unwrap_or_default(),
        if is_out { "out" } else { "in" }.to_owned(),
        transfer.other_party().to_owned(),
        format!("{sign}{}", asset.format(transfer.amount)),
        asset.code().to_owned(),
        inert(transfer.memo.as_str()),
        transfer.paid_at.map(time).unwrap_or_default(),
        token_name(transfer).unwrap_or_default().to_owned(),
        transfer.id.to_string(),
    ]
}

fn write(rows: impl Iterator<Item = impl Iterator<Item = String>>) -> Bytes {
    const SURE: &str = "rows of one length go into memory";
    let mut csv = csv::Writer::from_writer(Vec::new());
    rows.for_each(|row| csv.write_record(row).expect(SURE));
    csv.into_inner().expect(SURE).into()
}

/// Puts an apostrophe before whatever a spreadsheet could take for a formula. That includes the
/// text after a semicolon, tab or line break, where one in another locale would start a cell.
pub fn inert(cell: &str) -> String {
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
