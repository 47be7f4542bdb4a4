//! The ledger and its statements.

use qaat_actors::{self as node, Asset};
use serde::Serialize;
use utoipa::ToSchema;

use super::account::Transfer;
use super::{Decimal, Time};
use crate::Period;

/// A final transfer, in its place in the ledger.
#[derive(Serialize, ToSchema)]
pub struct Entry<'a> {
    #[serde(flatten)]
    transfer: Transfer<'a>,
    /// When this node booked it; never before an earlier entry's.
    booked_at: Time,
    balance_after: Decimal,
}

impl<'a> Entry<'a> {
    pub fn new(asset: &Asset, entry: &'a node::LedgerEntry) -> Self {
        Self {
            transfer: Transfer::new(asset, &entry.transfer),
            booked_at: entry.booked_at.into(),
            balance_after: Decimal::new(asset, entry.balance_after),
        }
    }

    pub fn list(asset: &Asset, entries: &'a [node::LedgerEntry]) -> Vec<Self> {
        entries.iter().map(|entry| Self::new(asset, entry)).collect()
    }
}

/// Part of the ledger, oldest first.
#[derive(Serialize, ToSchema)]
pub struct Ledger<'a> {
    pub entries: Vec<Entry<'a>>,
    /// Never null: keep it, and ask again.
    pub cursor: String,
}

/// One page of a statement. Every page has the balances of the whole period.
#[derive(Serialize, ToSchema)]
pub struct Statement<'a> {
    account: &'a str,
    asset: &'a str,
    #[schema(format = Date)]
    from: String,
    #[schema(format = Date)]
    to: String,
    time_zone: &'a str,
    opening_balance: Decimal,
    closing_balance: Decimal,
    notices: Vec<Notice>,
    /// What this statement as camt.053 would add: that ISO 4217 lacks its currency, or its decimals.
    #[schema(required)]
    currency_notice: Option<Notice>,
    entries: Vec<Entry<'a>>,
    /// Null on the last page.
    #[schema(required)]
    next_cursor: Option<String>,
}

impl<'a> Statement<'a> {
    pub fn new(
        node: &'a node::Handle,
        period: &'a Period,
        currency_notice: Option<Notice>,
        page: &'a node::Statement,
    ) -> Self {
        let asset = node.asset();
        Self {
            account: node.name(),
            asset: asset.code(),
            from: period.from.to_string(),
            to: period.to.to_string(),
            time_zone: &period.zone_name,
            opening_balance: Decimal::new(asset, page.opening_balance),
            closing_balance: Decimal::new(asset, page.closing_balance),
            notices: page.notices.iter().map(|notice| Notice::new(notice, period)).collect(),
            currency_notice,
            entries: Entry::list(asset, &page.entries),
            next_cursor: page.next_cursor.map(|cursor| cursor.to_string()),
        }
    }
}

/// Why a statement is not the whole story of its period.
#[derive(Serialize, ToSchema)]
pub struct Notice {
    /// `before_opening`, `history_dropped`, `history_lost`, `rebooked`, `redated`, `clock_behind`,
    /// `period_open` or `unfit_currency`.
    pub kind: &'static str,
    pub detail: String,
}

impl Notice {
    /// Each kind once, with commas between.
    pub fn kinds(notices: &[Self]) -> String {
        let mut kinds: Vec<_> = notices.iter().map(|notice| notice.kind).collect();
        kinds.sort_unstable();
        kinds.dedup();
        kinds.join(", ")
    }

    pub fn new(notice: &node::Notice, period: &Period) -> Self {
        let time = |time| period.local(time);
        let (kind, detail) = match *notice {
            node::Notice::BeforeOpening(at) => (
                "before_opening",
                format!(
                    "the period begins before the account opened: its books start at {}",
                    time(at)
                ),
            ),
            node::Notice::HistoryDropped(at) => (
                "history_dropped",
                format!(
                    "the history up to {} was dropped: the entries and the opening balance start there",
                    time(at)
                ),
            ),
            node::Notice::HistoryLost(from, to) => (
                "history_lost",
                format!(
                    "a recovery lost transfers between {} and {}: the entries may not add up to the balances",
                    time(from),
                    time(to)
                ),
            ),
            node::Notice::Rebooked(from, to) => (
                "rebooked",
                format!(
                    "a recovery booked the entries between {} and {} again: some may be on other days than in an earlier statement",
                    time(from),
                    time(to)
                ),
            ),
            node::Notice::Redated(from, to) => (
                "redated",
                format!(
                    "the node's clock was wrong, and entries between {} and {} were dated anew: some may be on other days than in an earlier statement",
                    time(from),
                    time(to)
                ),
            ),
            node::Notice::ClockBehind(latest) => (
                "clock_behind",
                format!(
                    "the node's clock is before the ledger's latest time, {}: new entries get that time, and are missing from earlier days",
                    time(latest)
                ),
            ),
            _ => ("period_open", "the period has not ended: more may be booked in it".to_owned()),
        };
        Self { kind, detail }
    }
}
