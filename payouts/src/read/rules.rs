//! From a sheet to payments. Every row is checked, and every fault is named with its row.

use std::collections::{BTreeMap, BTreeSet};

use qaat_protocol::amount::{Amount, Asset};
use qaat_protocol::payment::Memo;

use super::amount::{self, DecimalMark, Readings};
use super::columns::{Choices, Columns, called};
use super::row::{Kind, Row, excerpt};
use super::sheet::Sheet;
use super::{currency, split, total};
use crate::list::{List, Payout};

const MAX_FAULTS_SHOWN: usize = 20;

/// What a list is checked against.
pub struct Rules<'a> {
    pub members: &'a [String],
    pub asset: &'a Asset,
    pub mark: Option<DecimalMark>,
    pub choices: &'a Choices,
}

/// A sheet, and what holds for all its rows.
struct Reader<'a> {
    rules: &'a Rules<'a>,
    sheet: &'a Sheet,
    mark: Option<DecimalMark>,
    currencies: BTreeSet<usize>,
    /// How many columns the header spans.
    width: usize,
}

impl Rules<'_> {
    pub fn check(&self, sheet: Sheet) -> Result<List, String> {
        let readings = |row: &Row| Readings::of(row.cell(sheet.columns.amount), self.asset);
        let mut evidence = sheet.rows.iter().filter_map(|row| readings(row).evidence());
        let shown = evidence.next().filter(|&first| evidence.all(|other| other == first));
        let reader = Reader {
            rules: self,
            sheet: &sheet,
            mark: self.mark.or(shown),
            currencies: self.currency_columns(&sheet),
            width: sheet.header.cells.iter().rposition(|name| !name.is_empty()).unwrap_or(0) + 1,
        };
        let is_called = |name| !called(&sheet.header, name).is_empty();
        let was_read_without_memos = is_called("to") && is_called("amount") && !is_called("memo");
        let title = sheet.title.iter().flat_map(Row::texts).filter(|text| !text.is_empty());
        Ok(List {
            payouts: reader.payouts()?,
            title: title.map(Into::into).collect(),
            sheet: None,
            memos_were_optional: was_read_without_memos || self.choices.memo_column.is_some(),
            notes: reader.notes(),
        })
    }

    /// Those that the header names, and any other that holds nothing but currencies.
    fn currency_columns(&self, sheet: &Sheet) -> BTreeSet<usize> {
        let Columns { to, amount, memo, ref currencies } = sheet.columns;
        let mut holds_currencies = BTreeMap::new();
        if self.choices.currency_column.is_none() {
            let cells = sheet.rows.iter().flat_map(|row| row.texts().enumerate());
            for (at, text) in cells.filter(|(_, text)| !text.is_empty()) {
                let so_far = holds_currencies.entry(at).or_insert(true);
                *so_far =
                    *so_far && (currency::is_own(text, self.asset) || currency::is_known(text));
            }
        }
        holds_currencies
            .retain(|&at, holds| *holds && at != to && at != amount && Some(at) != memo);
        holds_currencies.into_keys().chain(currencies.iter().copied()).collect()
    }

    /// No two members' names differ only in case.
    fn member(&self, name: &str) -> Option<&String> {
        self.members.iter().find(|member| member.eq_ignore_ascii_case(name))
    }
}

impl Reader<'_> {
    fn payouts(&self) -> Result<Vec<Payout>, String> {
        let (sheet, mut payouts, mut faults) = (self.sheet, Vec::new(), Vec::new());
        for row in &sheet.title {
            faults.extend(self.check_title(row).err().map(|fault| (row.number, fault)));
        }
        let splits = split::suspects(sheet, self.rules.asset, self.rules.mark);
        for (at, (row, split)) in sheet.rows.iter().zip(splits).enumerate() {
            let is_last = at + 1 == sheet.rows.len();
            let above = (is_last && faults.is_empty()).then_some(&payouts[..]);
            match self.row(row, split, is_last, above) {
                Ok(payout) => payouts.extend(payout),
                Err(fault) => faults.push((row.number, fault)),
            }
        }
        let shown = faults.iter().take(MAX_FAULTS_SHOWN);
        match faults.len() {
            0 if payouts.is_empty() => Err("there are no payments under the header".to_owned()),
            0 => Ok(payouts),
            count => Err(format!(
                "nothing was paid; rows that need mending: {count}\n{}",
                shown
                    .map(|(row, fault)| format!("row {row}: {fault}"))
                    .collect::<Vec<_>>()
                    .join("\n")
            )),
        }
    }

    /// Sorting a sheet can move its header down among the payments.
    fn check_title(&self, row: &Row) -> Result<(), String> {
        let (Rules { asset, choices, .. }, columns) = (self.rules, &self.sheet.columns);
        if self.rules.member(row.text(columns.to)).is_some()
            && Readings::of(row.cell(columns.amount), asset).is_number()
        {
            return Err("it looks like a payment, but is above the header".to_owned());
        }
        if choices.currency_column.is_some() {
            return Ok(());
        }
        row.texts().try_for_each(|text| currency::check_words(text, asset)).map_err(|cause| {
            format!(
                "the title says that {cause}. If the amounts are not, pass --currency-column \"\""
            )
        })
    }

    /// A payment, or nothing for the total. `above` is there for the last row of a faultless list.
    fn row(
        &self,
        row: &Row,
        split: Option<String>,
        is_last: bool,
        above: Option<&[Payout]>,
    ) -> Result<Option<Payout>, String> {
        self.check_shape(row)?;
        let (asset, columns) = (self.rules.asset, &self.sheet.columns);
        let (name, is_labelled) = (row.text(columns.to), total::is_labelled(row, columns.to));
        let to = self.rules.member(name);
        if to.is_none() && !is_labelled {
            return Err(format!("no member is called {}", excerpt(name)));
        }
        for &at in &self.currencies {
            currency::check(row.text(at), asset).map_err(|cause| {
                let column = excerpt(self.sheet.header.text(at));
                format!("{cause}. If {column} is not the amount's currency, pass --currency-column")
            })?;
        }
        let amount = self.amount(row)?;
        let Some(to) = to else {
            if !is_last {
                return Err("it is a total, and more rows follow; only the last may be one".into());
            }
            return above.map_or(Ok(()), |above| total::check(amount, above, asset)).map(|()| None);
        };
        if is_labelled && above.is_some_and(|above| total::sum(above) == Some(amount)) {
            return Err(format!(
                "it could be the total, or a payment to the member {to}; remove it, or move it up"
            ));
        }
        let memo = Memo::new(columns.memo.map_or("", |at| row.text(at)));
        let memo = memo.map_err(|error| error.to_string())?;
        if let Some(joined) = split {
            return Err(format!(
                "{} is ambiguous: it could be one amount or two cells. Put the amount in quotes, or write it with a decimal point",
                excerpt(&joined)
            ));
        }
        let unsent =
            row.texts().enumerate().filter(|&(at, text)| !self.is_read(at) && !text.is_empty());
        let unsent = unsent.map(|(_, text)| text.to_owned()).collect();
        Ok(Some(Payout { row: row.number, to: to.clone(), amount, memo, unsent }))
    }

    fn check_shape(&self, row: &Row) -> Result<(), String> {
        if row.is_hidden {
            return Err("it is hidden or filtered out; show it to pay it, or delete it".to_owned());
        }
        if row.spanning.iter().any(|cell| self.swallows_a_row(cell)) {
            return Err("a quoted cell runs on over what looks like another row; check its quotes, and write out any ditto marks".to_owned());
        }
        if let Some(delimiter) = self.sheet.delimiter
            && row.cells.iter().skip(self.width).any(|cell| !cell.is_empty())
        {
            return Err(format!(
                "it has more cells than the header; put an amount or memo that holds {delimiter:?} in quotes"
            ));
        }
        row.cells.iter().enumerate().try_for_each(|(at, cell)| match cell.kind {
            Kind::Unusable(cause) if self.is_read(at) => {
                Err(format!("its cell under {} {cause}", excerpt(self.sheet.header.text(at))))
            }
            _ => Ok(()),
        })
    }

    /// A stray quote opens in one row and closes in another, so the cell's first line is the end of
    /// a row, and each later line starts one.
    fn swallows_a_row(&self, cell: &str) -> bool {
        let Some(delimiter) = self.sheet.delimiter else { return false };
        let is_number = |text: &str| Readings::new(text, self.rules.asset).is_number();
        cell.lines().enumerate().any(|(line, text)| {
            let cells: Vec<_> = text.split(delimiter).map(str::trim).collect();
            let has_member = cells.iter().any(|cell| self.rules.member(cell).is_some());
            let has_amount =
                cells.get(self.sheet.columns.amount).is_some_and(|cell| is_number(cell));
            match line {
                0 => has_member && cells.iter().any(|cell| is_number(cell)),
                _ => (has_member && cells.len() > 1) || (has_amount && cells.len() >= self.width),
            }
        })
    }

    fn amount(&self, row: &Row) -> Result<Amount, String> {
        let (cell, asset) = (row.cell(self.sheet.columns.amount), self.rules.asset);
        amount::check_cell(cell, asset)
            .and_then(|()| Readings::of(cell, asset).amount(self.mark, asset))
            .map_err(|cause| format!("the amount {}: {cause}", excerpt(&cell.text)))
    }

    fn is_read(&self, at: usize) -> bool {
        let Columns { to, amount, memo, .. } = self.sheet.columns;
        at == to || at == amount || Some(at) == memo || self.currencies.contains(&at)
    }

    fn notes(&self) -> Vec<String> {
        let (header, columns) = (&self.sheet.header, &self.sheet.columns);
        let roles =
            [(Some(columns.to), "to"), (Some(columns.amount), "amount"), (columns.memo, "memo")];
        let renamed = roles.into_iter().filter_map(|(at, role)| {
            let name = Some(header.text(at?)).filter(|name| !name.eq_ignore_ascii_case(role))?;
            Some(format!("{} as `{role}`", excerpt(name)))
        });
        let ignored =
            header.texts().enumerate().filter(|&(at, name)| !self.is_read(at) && !name.is_empty());
        let notes: [(_, Vec<_>); 2] = [
            ("reading", renamed.collect()),
            ("ignoring the columns", ignored.map(|(_, name)| excerpt(name)).collect()),
        ];
        let notes = notes.into_iter().filter(|(_, names)| !names.is_empty());
        notes.map(|(verb, names)| format!("{verb} {}", names.join(", "))).collect()
    }
}
