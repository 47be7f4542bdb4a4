//! A checked list of payments.

use qaat_protocol::amount::Amount;
use qaat_protocol::payment::Memo;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payout {
    /// Its row in the spreadsheet, or the line of the file that it starts on.
    pub row: usize,
    pub to: String,
    pub amount: Amount,
    pub memo: Memo,
    /// The row's other cells. They are not sent, but may be all that tells May from June.
    pub unsent: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct List {
    pub payouts: Vec<Payout>,
    /// The cells above the header.
    pub title: Vec<String>,
    /// The sheet, if it had to be named.
    pub sheet: Option<String>,
    /// Whether an earlier run may have paid these rows without their memos, as 0.1.0
    /// did with a column that is not called `memo`.
    pub memos_were_optional: bool,
    /// What the person should know about how the file was read.
    pub notes: Vec<String>,
}
