//! Finding a list's rows among the payments that the account has made. Memory follows the list's
//! length, and not the history's.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use qaat_protocol::amount::Amount;
use serde_json::value::RawValue;

use super::list::{List, Payout};
use super::memo;

/// An outgoing transfer.
pub struct Payment {
    pub id: String,
    pub to: String,
    pub amount: Amount,
    pub memo: String,
    pub created_at: String,
    pub is_pending: bool,
    pub is_cancelled: bool,
    pub json: Box<RawValue>,
}

/// What the history holds for one row.
#[derive(Clone)]
pub enum Match {
    None,
    /// A payment with its receiver, amount and memo, which no other row is matched with.
    Same(Rc<Payment>),
    /// The newest of `count` payments whose memos may be the row's, before or after damage.
    Alike {
        newest: Rc<Payment>,
        count: usize,
    },
}

impl Match {
    pub fn same(&self) -> Option<&Payment> {
        if let Self::Same(payment) = self { Some(payment) } else { None }
    }

    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }
}

/// Two memos are alike if one offers a trace that the other seeks.
#[derive(PartialEq, Eq, Hash)]
enum Trace {
    Outline(String),
    Damaged(String),
    Date(Vec<u16>),
}

/// The rows with one receiver and amount.
#[derive(Default)]
struct Group {
    /// The rows that have no payment yet, by their canonical memos.
    waiting: HashMap<String, VecDeque<usize>>,
    /// For each trace that a row offers, the payments that sought it.
    sought: HashMap<Trace, Option<(Rc<Payment>, usize)>>,
}

pub struct Search<'a> {
    list: &'a List,
    groups: HashMap<&'a str, HashMap<u64, Group>>,
    matches: Vec<Match>,
    unmatched: usize,
}

fn offers(list: &List, payout: &Payout) -> Vec<Trace> {
    let text = payout.memo.as_str();
    // An earlier run may have taken another column for the memos, or none.
    let others =
        payout.unsent.iter().map(String::as_str).chain(list.memos_were_optional.then_some(""));
    (std::iter::once(text).chain(others).map(memo::outline).map(Trace::Outline))
        .chain(memo::damaged_outlines(text).into_iter().map(Trace::Damaged))
        .chain(memo::date_parts(text).map(Trace::Date))
        .collect()
}

fn seeks(text: &str) -> HashSet<Trace> {
    let outline = memo::outline(text);
    (memo::damaged_outlines(text).into_iter().map(Trace::Outline))
        .chain([Trace::Outline(outline.clone()), Trace::Damaged(outline)])
        .chain(memo::date_parts(text).map(Trace::Date))
        .collect()
}

impl<'a> Search<'a> {
    pub fn new(list: &'a List) -> Self {
        let mut groups = HashMap::<_, HashMap<_, Group>>::new();
        for (at, payout) in list.payouts.iter().enumerate() {
            let group =
                groups.entry(&*payout.to).or_default().entry(payout.amount.units()).or_default();
            group.waiting.entry(memo::canonical(payout.memo.as_str())).or_default().push_back(at);
            group.sought.extend(offers(list, payout).into_iter().map(|trace| (trace, None)));
        }
        let unmatched = list.payouts.len();
        Self { list, groups, matches: vec![Match::None; unmatched], unmatched }
    }

    /// Whether older payments could change the result.
    pub fn wants_more(&self) -> bool {
        self.unmatched > 0
    }

    /// Takes the history's next payment, from the newest back.
    pub fn add(&mut self, payment: Payment) {
        let amounts = self.groups.get_mut(&*payment.to);
        let Some(group) = amounts.and_then(|amounts| amounts.get_mut(&payment.amount.units()))
        else {
            return;
        };
        let payment = Rc::new(payment);
        let rows = group.waiting.get_mut(&memo::canonical(&payment.memo));
        if let Some(at) = rows.and_then(VecDeque::pop_front) {
            self.matches[at] = Match::Same(payment);
            self.unmatched -= 1;
            return;
        }
        for trace in seeks(&payment.memo) {
            if let Some(sought) = group.sought.get_mut(&trace) {
                sought.get_or_insert_with(|| (Rc::clone(&payment), 0)).1 += 1;
            }
        }
    }

    /// One match for each row. A payment that is only alike counts against every row that it is
    /// like, since it could be any of them.
    pub fn finish(mut self) -> Vec<Match> {
        let rows = self.list.payouts.iter().zip(&mut self.matches);
        for (payout, found) in rows.filter(|(_, found)| found.is_none()) {
            let group = &self.groups[&*payout.to][&payout.amount.units()];
            let offers = offers(self.list, payout);
            if let Some((newest, count)) =
                offers.iter().find_map(|trace| group.sought[trace].clone())
            {
                *found = Match::Alike { newest, count };
            }
        }
        self.matches
    }
}
