//! A payment: what a client posts, and what only its two parties see.

use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::{Domain, Hasher, NetworkId};
use qaat_crypto::sum_tree::{Node, Sibling, SumTree};
use serde::{Deserialize, Serialize};

use crate::values::amount::Amount;

/// A message from the payer to the receiver: up to 140 bytes of UTF-8.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Memo(String);

/// A memo is longer than [`Memo::MAX_BYTES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the memo has {0} bytes of UTF-8, and the limit is {max}", max = Memo::MAX_BYTES)]
pub struct MemoTooLong(usize);

impl Memo {
    /// The longest memo.
    pub const MAX_BYTES: usize = 140;

    /// The text as a memo, if it fits.
    pub fn new(text: &str) -> Result<Self, MemoTooLong> {
        text.to_owned().try_into()
    }

    /// The text. It comes from the payer, so treat it as text wherever it goes.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Memo {
    type Error = MemoTooLong;

    fn try_from(text: String) -> Result<Self, MemoTooLong> {
        if text.len() > Self::MAX_BYTES { Err(MemoTooLong(text.len())) } else { Ok(Self(text)) }
    }
}

/// One leaf of a note's tree.
#[derive(Clone, Serialize, Deserialize)]
pub struct Payment {
    /// The amount that is paid.
    pub amount: Amount,
    /// The payer's message.
    pub memo: Memo,
    /// Hides the rest from whoever sees the leaf in another payment's receipt.
    pub salt: Secret<16>,
}

impl Payment {
    pub(crate) fn leaf(&self, network: &NetworkId) -> Node {
        let sum = self.amount.units();
        let hasher =
            Hasher::new(Domain::PAYMENT_LEAF, network).number(sum).part(self.memo.as_str());
        Node { hash: hasher.part(self.salt.expose()).finish(), sum }
    }
}

pub(crate) fn tree(network: &NetworkId) -> SumTree {
    SumTree::new(Domain::PAYMENT_NODE, network)
}

/// The root over a note's payments and the path of one of them, unless their sum overflows.
pub(crate) fn root_and_path(
    network: &NetworkId,
    payments: &[Payment],
    index: usize,
) -> Option<(Node, Vec<Sibling>)> {
    tree(network)
        .root_and_path(payments.iter().map(|payment| payment.leaf(network)).collect(), index)
}
