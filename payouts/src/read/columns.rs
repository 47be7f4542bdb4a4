//! Which column holds what.

use qaat_protocol::amount::Asset;

use super::currency;
use super::row::{Row, excerpt};

/// What a column is for. A header's own word for it beats the usual ones.
struct Role {
    word: &'static str,
    /// In lower case, with one space between words, and the likeliest first.
    usual: &'static str,
}

const TO: Role = Role {
    word: "to",
    usual: "payee|payee name|pay to|send to|recipient|recipient name|receiver|receiver name|\
        beneficiary|beneficiary name|member|member name|name|vendor|supplier|counterparty|\
        destination|empfänger|bénéficiaire|destinataire|beneficiario|destinatario|получатель",
};
const AMOUNT: Role = Role {
    word: "amount",
    usual: "amount|amt|amount due|amount to pay|payment amount|transfer amount|payout amount|\
        net amount|total amount|payment|payout|sum|total|value|betrag|montant|importe|importo|\
        monto|сумма",
};
/// Notes, comments and remarks are left out: a payer often keeps those for itself.
const MEMO: Role = Role {
    word: "memo",
    usual: "payment reference|reference|ref|remittance information|remittance|message|purpose|\
        description|narrative|payment details|details|note|\
        verwendungszweck|référence|libellé|concepto|referencia|causale|назначение платежа",
};
/// A header with one of these words in it names a column of currencies.
const CURRENCY_WORDS: &str =
    "currency|currencycode|ccy|curr|cur|währung|devise|moneda|valuta|валюта";
const CURRENCY_NAMES: &str = "asset|asset code|asset symbol|coin|token";

/// The columns that the command line names.
#[derive(Default)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct Choices {
    /// The column of receivers [default: `to`, or a usual name such as Payee]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub to_column: Option<String>,
    /// The column of amounts [default: `amount`, or a usual name such as Sum]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub amount_column: Option<String>,
    /// The column of memos, or "" for none [default: `memo`, or a usual name such as Reference]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub memo_column: Option<String>,
    /// The one column that tells the currency, or "" for none [default: any that seems to]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub currency_column: Option<String>,
}

pub struct Columns {
    pub to: usize,
    pub amount: usize,
    pub memo: Option<usize>,
    pub currencies: Vec<usize>,
}

/// Whether the text, in any case and with any punctuation, is among the names that bars part.
pub fn is_among(text: &str, names: &str) -> bool {
    rank(&words(text).join(" "), names).is_some()
}

fn rank(name: &str, names: &str) -> Option<usize> {
    names.split('|').position(|usual| usual == name)
}

fn words(text: &str) -> Vec<String> {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

fn columns_where(header: &Row, is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
    header.texts().enumerate().filter(|(_, name)| is_wanted(name)).map(|(at, _)| at).collect()
}

pub fn called(header: &Row, name: &str) -> Vec<usize> {
    let name = name.trim().to_lowercase();
    columns_where(header, |cell| !cell.is_empty() && cell.to_lowercase() == name)
}

impl Role {
    fn candidates(
        &self,
        header: &Row,
        chosen: &Option<String>,
        is_usual: impl Fn(&str) -> bool,
    ) -> Vec<usize> {
        let named = called(header, chosen.as_deref().unwrap_or(self.word));
        if chosen.is_none() && named.is_empty() { columns_where(header, is_usual) } else { named }
    }

    fn only(&self, header: &Row, candidates: &[usize]) -> Result<Option<usize>, String> {
        let [first, second, ..] = candidates else { return Ok(candidates.first().copied()) };
        Err(format!(
            "two columns, {} and {}, could be `{word}`; name one with --{word}-column",
            excerpt(header.text(*first)),
            excerpt(header.text(*second)),
            word = self.word
        ))
    }
}

impl Choices {
    /// `None` if the row is not a header.
    pub fn find(&self, row: &Row, asset: &Asset) -> Option<Result<Columns, String>> {
        let is_amount = |name: &str| {
            let mut words = words(name);
            words.retain(|word| {
                word != "in"
                    && !currency::is_own(word, asset)
                    && !currency::is_known(&word.to_uppercase())
            });
            rank(&words.join(" "), AMOUNT.usual).is_some()
        };
        let to = TO.candidates(row, &self.to_column, |name| is_among(name, TO.usual));
        let amount = AMOUNT.candidates(row, &self.amount_column, is_amount);
        (!to.is_empty() && !amount.is_empty()).then(|| {
            TO.only(row, &to)?;
            AMOUNT.only(row, &amount)?;
            let (to, amount) = (to[0], amount[0]);
            currency::check_words(&row.text(amount).to_uppercase(), asset)
                .map_err(|cause| format!("the column {}: {cause}", excerpt(row.text(amount))))?;
            let memo = self.memo(row, [to, amount])?;
            Ok(Columns { to, amount, memo, currencies: self.currencies(row, amount)? })
        })
    }

    pub fn no_header(&self) -> String {
        format!(
            "no row is a header with the columns `{}` and `{}`; --to-column and --amount-column take other names",
            self.to_column.as_deref().unwrap_or(TO.word),
            self.amount_column.as_deref().unwrap_or(AMOUNT.word)
        )
    }

    fn memo(&self, header: &Row, taken: [usize; 2]) -> Result<Option<usize>, String> {
        let rank = |name: &str| rank(&words(name).join(" "), MEMO.usual);
        let free = header.texts().enumerate().filter(|(at, _)| !taken.contains(at));
        let likeliest = free.filter_map(|(_, name)| rank(name)).min();
        let is_likeliest = |name: &str| likeliest.is_some() && rank(name) == likeliest;
        let candidates = MEMO.candidates(header, &self.memo_column, is_likeliest);
        require(&self.memo_column, &candidates)?;
        MEMO.only(header, &candidates)
    }

    fn currencies(&self, header: &Row, amount: usize) -> Result<Vec<usize>, String> {
        let is_usual = |name: &str| {
            is_among(name, CURRENCY_NAMES)
                || words(name).iter().any(|word| rank(word, CURRENCY_WORDS).is_some())
        };
        let mut columns = match &self.currency_column {
            Some(name) => called(header, name),
            None => columns_where(header, is_usual),
        };
        columns.retain(|&at| at != amount);
        require(&self.currency_column, &columns).map(|()| columns)
    }
}

fn require(chosen: &Option<String>, found: &[usize]) -> Result<(), String> {
    match chosen {
        Some(name) if !name.is_empty() && found.is_empty() => {
            Err(format!("the header has no column called {}", excerpt(name)))
        }
        _ => Ok(()),
    }
}
