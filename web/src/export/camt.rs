//! ISO 20022 camt.053, the bank-to-customer statement.

use std::fmt::Display;

use actix_web::web::Bytes;
use qaat_actors::{Amount, Asset, Direction, Handle, LedgerEntry, Reference, Statement, Timestamp};
use sha3::{Digest, Sha3_256};

use super::{Currency, ExportError};
use crate::period::{self, Period};
use crate::views::ledger::Notice;

/// The schema's limits.
const DECIMALS: usize = 5;
const DIGITS: usize = 18;
const ID_CHARS: usize = 35;
const ACCOUNT_CHARS: usize = 34;
const NOTE_CHARS: usize = 500;

pub struct Camt {
    account: String,
    network: String,
    asset: Asset,
    currency: Currency,
    period: Period,
    is_v8: bool,
}

/// `<a><b>inner</b></a>` for the path `a/b`.
fn nest(path: &str, inner: impl Display) -> String {
    path.rsplit('/').fold(inner.to_string(), |inner, tag| format!("<{tag}>{inner}</{tag}>"))
}

fn optional(path: &str, inner: Option<impl Display>) -> String {
    inner.map(|inner| nest(path, inner)).unwrap_or_default()
}

/// The text as character data. XML 1.0 has no way to write most control characters.
fn escape(text: &str) -> String {
    text.chars().fold(String::new(), |mut safe, c| {
        match c {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '\t' | '\n' | '\r' => safe.push_str(&format!("&#{};", u32::from(c))),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => safe.push(char::REPLACEMENT_CHARACTER),
            c => safe.push(c),
        }
        safe
    })
}

fn digest(text: &str) -> String {
    hex::encode(&Sha3_256::digest(text)[..16])
}

/// The text if it fits, and otherwise a hash that both parties work out alike.
fn within(chars: usize, text: &str) -> String {
    if text.len() <= chars { text.to_owned() } else { digest(text) }
}

/// The decimal without those zeros at its end that the schema has no room for.
fn fitted(decimal: &str) -> Result<&str, ExportError> {
    let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
    let room = DIGITS.checked_sub(whole.len()).ok_or(ExportError::TooManyDigits)?;
    let (kept, rest) = fraction.split_at(fraction.len().min(room).min(DECIMALS));
    let text =
        decimal[..decimal.len() - rest.len()].trim_end_matches(|c| c == '.' && kept.is_empty());
    rest.bytes().all(|digit| digit == b'0').then_some(text).ok_or(ExportError::TooManyDigits)
}

impl Camt {
    pub fn new(node: &Handle, period: &Period, currency: Currency, is_v8: bool) -> Self {
        Self {
            account: node.name().to_owned(),
            network: node.network_id().to_string(),
            asset: node.asset().clone(),
            currency,
            period: period.clone(),
            is_v8,
        }
    }

    /// Whether an everyday amount of this asset can be one that the schema does not hold.
    pub fn may_not_fit(&self) -> bool {
        usize::from(self.asset.decimals()) > DECIMALS
    }

    fn amount(&self, amount: Amount) -> Result<String, ExportError> {
        Ok(format!(
            r#"<Amt Ccy="{}">{}</Amt>"#,
            self.currency.code,
            fitted(&self.asset.format(amount))?
        ))
    }

    fn balance(
        &self,
        code: &str,
        amount: Amount,
        day: impl Display,
    ) -> Result<String, ExportError> {
        let parts = [
            nest("Tp/CdOrPrtry/Cd", code),
            self.amount(amount)?,
            nest("CdtDbtInd", "CRDT"),
            nest("Dt/Dt", day),
        ];
        Ok(nest("Bal", parts.concat()))
    }

    /// It is the same for the same statement, and differs once the period holds anything else. The
    /// cursor of a longer statement names its last booking.
    fn id(&self, first: &Statement) -> String {
        let Self { account, network, period: period @ Period { from, to, zone_name, .. }, .. } =
            self;
        let balances = [first.opening_balance, first.closing_balance].map(Amount::units);
        let entry =
            |it: &LedgerEntry| format!(" {} {}", it.transfer.id, period.day_of(it.booked_at));
        let entries: String = first.entries.iter().map(entry).collect();
        let rest = first.next_cursor.map(|cursor| cursor.to_string()).unwrap_or_default();
        let currency = &self.currency.code;
        digest(&format!(
            "{network} {account} {from} {to} {zone_name} {currency} {balances:?}{entries} {rest}"
        ))
    }

    pub fn head(&self, first: &Statement) -> Result<Bytes, ExportError> {
        let Self { account, network, period: period @ Period { from, to, .. }, .. } = self;
        let (version, times) = (if self.is_v8 { "08" } else { "02" }, period.times());
        let created = nest("CreDtTm", period.local(period::timestamp(jiff::Timestamp::now())));
        let last = Timestamp::from_unix_ms(times.end.unix_ms().saturating_sub(1));
        let about = [
            nest("Id/Othr/Id", within(ACCOUNT_CHARS, account)),
            nest("Ccy", &self.currency.code),
            nest("Nm", format_args!("{} on qaat network {}", self.asset.code(), &network[..16])),
            nest("Ownr/Nm", account),
        ];
        let id = self.id(first);
        let lines = [
            r#"<?xml version="1.0" encoding="UTF-8"?>"#.to_owned(),
            format!(r#"<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.{version}">"#),
            "<BkToCstmrStmt>".to_owned(),
            nest("GrpHdr", nest("MsgId", digest(&format!("{id} {version} {created}"))) + &created),
            format!("<Stmt>{}{created}", nest("Id", id)),
            nest(
                "FrToDt",
                nest("FrDtTm", period.local(times.start)) + &nest("ToDtTm", period.local(last)),
            ),
            nest("Acct", about.concat()),
            self.balance("OPBD", first.opening_balance, from)?,
            self.balance("CLBD", first.closing_balance, to)?,
        ];
        Ok((lines.join("\n") + "\n").into())
    }

    pub fn foot(&self, first: &Statement) -> Bytes {
        let notices = first.notices.iter().map(|notice| Notice::new(notice, &self.period));
        let notices: Vec<_> = notices.chain(self.currency.notice()).collect();
        let mut text = Vec::from_iter(notices.iter().map(|it| &*it.detail)).join("; ");
        if text.chars().count() > NOTE_CHARS {
            // What is cut off must still show by its kind.
            let whole = format!("{}: {text}", Notice::kinds(&notices));
            text = whole.chars().take(NOTE_CHARS).collect();
        }
        let note = if text.is_empty() { text } else { nest("AddtlStmtInf", escape(&text)) + "\n" };
        (note + "</Stmt>\n</BkToCstmrStmt>\n</Document>\n").into()
    }

    pub fn entries(&self, entries: &[LedgerEntry]) -> Result<Bytes, ExportError> {
        Ok(entries.iter().map(|entry| self.entry(entry)).collect::<Result<String, _>>()?.into())
    }

    fn entry(
        &self,
        LedgerEntry { transfer, booked_at, .. }: &LedgerEntry,
    ) -> Result<String, ExportError> {
        let (side, family) = match transfer.direction {
            Direction::In => (nest("CdtDbtInd", "CRDT"), "RCDT"),
            Direction::Out => (nest("CdtDbtInd", "DBIT"), "ICDT"),
        };
        let (amount, day) = (self.amount(transfer.amount)?, self.period.day_of(*booked_at));
        let (reference, id) = (
            transfer.reference.as_ref().map(Reference::to_string),
            nest("AcctSvcrRef", transfer.id),
        );
        let end_to_end = within(ID_CHARS, reference.as_deref().unwrap_or("NOTPROVIDED"));
        let party = |role: &str, name: &str| {
            let named = nest(role, nest(if self.is_v8 { "Pty/Nm" } else { "Nm" }, name));
            named + &nest(&format!("{role}Acct/Id/Othr/Id"), within(ACCOUNT_CHARS, name))
        };
        let memo = Some(transfer.memo.as_str()).filter(|memo| !memo.is_empty());
        let details = [
            nest("Refs", format_args!("{id}{}", nest("EndToEndId", end_to_end))),
            if self.is_v8 { format!("{amount}{side}") } else { nest("AmtDtls/TxAmt", &amount) },
            nest("RltdPties", party("Dbtr", &transfer.from) + &party("Cdtr", &transfer.to)),
            optional("RmtInf/Ustrd", memo.map(escape)),
            // Importers show this in place of the memo.
            optional("AddtlTxInf", reference.as_deref().filter(|_| memo.is_none())),
        ];
        let family = nest("Fmly", nest("Cd", family) + &nest("SubFmlyCd", "OTHR"));
        let parts = [
            nest("NtryRef", transfer.id),
            amount,
            side,
            nest(if self.is_v8 { "Sts/Cd" } else { "Sts" }, "BOOK"),
            nest("BookgDt/Dt", day),
            nest("ValDt/Dt", day),
            id,
            nest("BkTxCd/Domn", nest("Cd", "PMNT") + &family),
            nest("NtryDtls/TxDtls", details.concat()),
            optional("AddtlNtryInf", reference.filter(|reference| reference.len() > ID_CHARS)),
        ];
        Ok(nest("Ntry", parts.concat()) + "\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_loses_only_zeros() {
        for (decimal, expected) in [
            ("12.50", Some("12.50")),
            ("100", Some("100")),
            ("0.00001000", Some("0.00001")),
            ("0.00000100", None),
            ("100000000000000000.00", Some("100000000000000000")),
            ("100000000000000000.10", None),
            ("1000000000000000000", None),
        ] {
            assert_eq!(fitted(decimal).ok(), expected, "{decimal}");
        }
    }

    #[test]
    fn a_memo_stays_text() {
        assert_eq!(
            escape("</Ustrd>&]]>\r\0\u{ffff}é"),
            "&lt;/Ustrd&gt;&amp;]]&gt;&#13;\u{fffd}\u{fffd}é"
        );
    }
}
