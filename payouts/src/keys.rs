//! Idempotency keys. Nodes remember them, so every formula here is frozen: a change would make
//! paid lists look new. A new formula needs a new prefix, and the old ones must still be asked for.

use sha3::{Digest, Sha3_256};

use super::list::{List, Payout};
use super::memo;

pub const BATCH_ROWS: usize = 1000;

/// Names a list by all that it says, however it is saved or sorted.
#[derive(Clone)]
pub struct ListName(String);

impl ListName {
    /// The names of some of a list's rows: first with its title, and then without, since a title
    /// can be added later.
    pub fn all(list: &List, payouts: &[&Payout]) -> Vec<Self> {
        let title = memo::outline(&list.title.concat());
        let mut rows: Vec<_> = payouts.iter().map(|payout| line(payout)).collect();
        rows.sort_unstable();
        let name = |title: &str| {
            let heading = [title, list.sheet.as_deref().unwrap_or_default()].map(field).concat();
            let hash = rows.iter().fold(Sha3_256::new_with_prefix(heading), Digest::chain_update);
            Self(format!("{:x}", hash.finalize()))
        };
        let untitled = (!title.is_empty()).then(|| name(""));
        std::iter::once(name(&title)).chain(untitled).collect()
    }

    /// The key of the batch after which this many rows are still to pay. So a key that is in use
    /// says how far a run came, whichever rows it left out.
    pub fn key(&self, rows_left: usize) -> String {
        format!("pay-v2-{}-{rows_left}", self.0)
    }
}

fn field(text: &str) -> String {
    format!("{}:{text}", text.len())
}

fn line(payout: &Payout) -> String {
    let mut unsent: Vec<_> =
        payout.unsent.iter().map(|cell| field(&memo::canonical(cell))).collect();
    unsent.sort_unstable();
    let memo = field(&memo::canonical(payout.memo.as_str()));
    format!("{} {} {memo}{}\n", payout.to, payout.amount.units(), unsent.concat())
}

/// Names a run whose batches are counted from its first row.
pub struct RunName(String);

impl RunName {
    /// A run that `--key` names.
    pub fn chosen(name: &str) -> Self {
        Self(format!("name-{:x}", Sha3_256::digest(name)))
    }

    /// 0.1.0's run of these rows with these memos, of which only A-Z and 0-9 counted.
    pub fn first_release<'a>(rows: impl Iterator<Item = (&'a Payout, &'a str)>) -> Self {
        let ascii =
            |memo: &str| memo.chars().filter(char::is_ascii_alphanumeric).collect::<String>();
        let mut rows: Vec<_> =
            rows.map(|(payout, memo)| (&payout.to, payout.amount.units(), ascii(memo))).collect();
        rows.sort_unstable();
        let line =
            |(to, units, memo): (_, _, String)| format!("{to} {units} {} {memo}", memo.len());
        let hash = rows.into_iter().map(line).fold(Sha3_256::new(), Digest::chain_update);
        Self(format!("list-{:x}", hash.finalize()))
    }

    pub fn key(&self, batch: usize) -> String {
        format!("pay-{}-{batch}", self.0)
    }
}
