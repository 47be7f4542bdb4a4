//! The requests that pay a list, and what the node knows of their keys.

use super::keys::{BATCH_ROWS, RunName};
use super::list::List;

/// What became of the request under an idempotency key.
pub enum KeyUse {
    /// There was none.
    Unused,
    /// All of its payments were accepted.
    Whole,
    /// A lost disk took its last payments. Only the very same request can have them made.
    Cut(Cut),
}

/// The two parts of a request that a lost disk cut in two.
pub struct Cut {
    /// The ids of the payments that were made, in order.
    pub made: Vec<String>,
    /// How many were not.
    pub missing: usize,
}

/// Asks the node about an idempotency key.
pub type AskKey<'a, E> = &'a dyn Fn(&str) -> Result<KeyUse, E>;

/// One request.
pub struct Batch {
    /// Indices into the list.
    pub payouts: Vec<usize>,
    pub key: String,
    /// What an earlier run did with the key.
    pub earlier: KeyUse,
}

impl Batch {
    pub(crate) fn new<E>(payouts: &[usize], key: String, ask: AskKey<'_, E>) -> Result<Self, E> {
        Ok(Self { payouts: payouts.to_vec(), earlier: ask(&key)?, key })
    }

    /// The rows that sending it would pay.
    pub fn due(&self) -> &[usize] {
        let accepted = match &self.earlier {
            KeyUse::Unused => 0,
            KeyUse::Whole => self.payouts.len(),
            KeyUse::Cut(cut) => self.payouts.len().saturating_sub(cut.missing),
        };
        &self.payouts[accepted..]
    }
}

/// Every row, under the keys of the run that `--key` names.
pub fn named<E>(list: &List, name: &str, ask: AskKey<'_, E>) -> Result<Vec<Batch>, E> {
    let (name, all) = (RunName::chosen(name), Vec::from_iter(0..list.payouts.len()));
    let batches = all.chunks(BATCH_ROWS).enumerate();
    batches.map(|(index, payouts)| Batch::new(payouts, name.key(index), ask)).collect()
}
