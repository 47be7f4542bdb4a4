//! The bodies that order payments.

use std::fmt;

use qaat_actors::{Asset, MAX_BATCH, Memo, Order};
use serde::de::{IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{amount, body};
use crate::problem::{Code, Problem};

/// A payment to make.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"to": "node-1", "amount": "12.50", "memo": "Invoice 1042"})))]
pub struct NewTransfer<'a> {
    /// The receiver's name, in any case.
    #[serde(borrow)]
    #[schema(value_type = String)]
    to: &'a RawValue,
    #[serde(borrow)]
    #[schema(schema_with = amount::schema)]
    amount: &'a RawValue,
    /// Up to 140 bytes of UTF-8, which only the two parties see.
    #[serde(borrow)]
    #[schema(value_type = Option<String>, max_length = 140)]
    memo: Option<&'a RawValue>,
}

/// Payments to accept together or not at all.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"transfers": [
    {"to": "node-1", "amount": "1.00"},
    {"to": "node-2", "amount": "2.00", "memo": "Refund"},
]})))]
pub struct NewBatch<'a> {
    #[serde(borrow, deserialize_with = "bounded")]
    #[schema(value_type = Vec<NewTransfer>, min_items = 1, max_items = 10_000)]
    transfers: Vec<&'a RawValue>,
}

/// Keeps one item more than a batch may hold, however many follow.
fn bounded<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<&'de RawValue>, D::Error> {
    struct Items;

    impl<'de> Visitor<'de> for Items {
        type Value = Vec<&'de RawValue>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("`transfers` to be an array")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Self::Value, A::Error> {
            let mut items = Vec::new();
            while let Some(item) = array.next_element()? {
                items.push(item);
                if items.len() > MAX_BATCH {
                    return IgnoredAny.visit_seq(array).map(|_| items);
                }
            }
            Ok(items)
        }
    }

    json.deserialize_seq(Items)
}

pub fn single(asset: &Asset, json: &[u8]) -> Result<Order, Problem> {
    let transfer: NewTransfer = body::object(json)?;
    let to = text(transfer.to, "to")?;
    let amount = amount::parse(asset, transfer.amount)
        .map_err(|cause| Problem::new(Code::InvalidAmount, cause.to_string()))?;
    let order = Order::new(&to, amount);
    let Some(memo) = transfer.memo else { return Ok(order) };
    Memo::new(&text(memo, "memo")?)
        .map(|memo| order.with_memo(memo))
        .map_err(|cause| Problem::new(Code::MemoTooLong, cause.to_string()))
}

pub fn batch(asset: &Asset, json: &[u8]) -> Result<Vec<Order>, Problem> {
    let NewBatch { transfers } = body::object(json)?;
    if transfers.len() > MAX_BATCH {
        return Err(qaat_actors::Error::BatchTooLarge.into());
    }
    (transfers.iter().enumerate())
        .map(|(index, item)| single(asset, item.get().as_bytes()).map_err(|fault| fault.at(index)))
        .collect()
}

fn text(json: &RawValue, field: &str) -> Result<String, Problem> {
    serde_json::from_str(json.get())
        .map_err(|_| Problem::invalid(format!("`{field}` must be a string of valid Unicode")))
}
