//! The account's money: its transfers and its balance.

use qaat_actors::{self as node, Asset};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Decimal, Time};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    In,
    Out,
}

/// A payment from or to this account.
#[derive(Serialize, ToSchema)]
pub struct Transfer<'a> {
    #[schema(pattern = "^[0-9a-f]{32}$")]
    id: String,
    /// The same for the payer, the receiver and the receipt; null until it is final.
    #[schema(required, examples("acme/7/0/p10"))]
    reference: Option<String>,
    direction: Direction,
    from: &'a str,
    to: &'a str,
    amount: Decimal,
    memo: &'a str,
    /// Outgoing: `queued`, `proving`, `collecting`, then `committed` or `cancelled`. Incoming: `received`, `redeemed`.
    #[schema(pattern = "^(queued|proving|collecting|committed|cancelled|received|redeemed)$")]
    status: &'static str,
    /// The sender's update that carries it; null while it is queued.
    #[schema(required)]
    sequence_number: Option<u64>,
    created_at: Time,
    #[schema(required)]
    committed_at: Option<Time>,
    /// The payer's word on when it paid, the same for both parties. Null until it is final, and for
    /// a payment that was made under 0.1.0's rules.
    #[schema(required)]
    paid_at: Option<Time>,
    /// The name of the token that made it, or `full`. Null if it is incoming.
    #[schema(required)]
    token: Option<&'a str>,
    /// False if the sender damaged the details: the money is good, but has no memo and no receipt.
    has_details: bool,
}

pub fn token_name(transfer: &node::Transfer) -> Option<&str> {
    (transfer.direction == node::Direction::Out)
        .then(|| transfer.token.as_deref().unwrap_or("full"))
}

impl<'a> Transfer<'a> {
    pub fn new(asset: &Asset, transfer: &'a node::Transfer) -> Self {
        Self {
            id: transfer.id.to_string(),
            reference: transfer.reference.as_ref().map(ToString::to_string),
            direction: match transfer.direction {
                node::Direction::In => Direction::In,
                node::Direction::Out => Direction::Out,
            },
            from: &transfer.from,
            to: &transfer.to,
            amount: Decimal::new(asset, transfer.amount),
            memo: transfer.memo.as_str(),
            status: transfer.status.name(),
            sequence_number: transfer.sequence_number,
            created_at: transfer.created_at.into(),
            committed_at: transfer.committed_at.map(Time::from),
            paid_at: transfer.paid_at.map(Time::from),
            token: token_name(transfer),
            has_details: transfer.has_details,
        }
    }

    pub fn list(asset: &Asset, transfers: &'a [node::Transfer]) -> Vec<Self> {
        transfers.iter().map(|transfer| Self::new(asset, transfer)).collect()
    }
}

/// A batch's transfers, in the order of the request.
#[derive(Serialize, ToSchema)]
pub struct Batch<'a> {
    pub transfers: Vec<Transfer<'a>>,
}

/// Part of the history, newest first.
#[derive(Serialize, ToSchema)]
pub struct Page<'a> {
    pub transfers: Vec<Transfer<'a>>,
    /// Null on the last page. A filtered page can be short, or empty, and not be the last.
    #[schema(required)]
    pub next_cursor: Option<String>,
    /// Only with `idempotency_key`: how many of that request's payments a lost disk has cut off.
    /// Sending the request again makes them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub missing: Option<usize>,
}

/// The account's funds. `balance` can be spent now: it includes `unredeemed`, the worth of the
/// notes held, and excludes `reserved`, the sum of the pending payments.
#[derive(Serialize, ToSchema)]
pub struct Balance<'a> {
    balance: Decimal,
    reserved: Decimal,
    unredeemed: Decimal,
    /// The asset's code.
    asset: &'a str,
    decimals: u8,
    /// How many received notes are not redeemed yet.
    notes_held: u64,
    /// Present if this node can never spend any of it: its member was removed, or its data is an old copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    stranded: Option<bool>,
}

impl<'a> Balance<'a> {
    pub fn of(node: &'a node::Handle) -> Self {
        let (asset, balance) = (node.asset(), node.balance());
        Self {
            balance: Decimal::new(asset, balance.spendable),
            reserved: Decimal::new(asset, balance.reserved),
            unredeemed: Decimal::new(asset, balance.unredeemed),
            asset: asset.code(),
            decimals: asset.decimals(),
            notes_held: balance.notes_held,
            stranded: balance.is_stranded.then_some(true),
        }
    }
}
