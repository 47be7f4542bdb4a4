//! Which rows a run pays, against a model of what a node remembers.

use std::collections::{HashMap, HashSet};

use qaat_protocol::amount::Asset;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde_json::value::RawValue;

use super::batch::{Cut, KeyUse};
use super::earlier::{Match, Payment, Search};
use super::keys::{BATCH_ROWS, ListName, RunName};
use super::list::{List, Payout};
use super::plan::{Evidence, Refusal, Settlement};
use super::read::Layout;
use super::rows;

fn asset() -> Asset {
    Asset::new("QAT", 2).unwrap()
}

fn list(text: &str) -> List {
    let members = ["node-1", "node-2", "node-3"].map(String::from);
    Layout::default().read(text.as_bytes(), &members, &asset()).unwrap()
}

fn file(rows: &str) -> String {
    format!("to;amount;memo\n{rows}")
}

fn numbered(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("node-1;1;Invoice {number}\n")).collect()
}

#[derive(Default)]
struct Node {
    history: Vec<Payout>,
    keys: HashSet<String>,
    /// The key of the last request, and where its payments begin in the history.
    last: (String, usize),
    /// For each request that a lost disk cut, where it begins, how much of it is made, and all of it.
    cuts: HashMap<String, (usize, usize, Vec<Payout>)>,
}

impl Node {
    fn after(text: &str) -> Self {
        let mut node = Self::default();
        node.pay(text).unwrap();
        node
    }

    fn search(&self, list: &List) -> Vec<Match> {
        let mut search = Search::new(list);
        for (at, Payout { to, amount, memo, .. }) in self.history.iter().cloned().enumerate().rev()
        {
            let (id, created_at, json) = (at.to_string(), "noon".into(), RawValue::NULL.to_owned());
            let memo = memo.as_str().into();
            search.add(Payment {
                id,
                to,
                amount,
                memo,
                created_at,
                is_pending: false,
                is_cancelled: false,
                json,
            });
        }
        search.finish()
    }

    /// Keeps only this many payments of the last request.
    fn lose_disk(&mut self, made: usize) {
        let (key, start) = self.last.clone();
        self.cuts.insert(key, (start, made, self.history[start..].to_vec()));
        self.history.truncate(start + made);
    }

    fn ask(&self, key: &str) -> KeyUse {
        match self.cuts.get(key) {
            Some(&(start, made, ref all)) => KeyUse::Cut(Cut {
                made: (start..start + made).map(|at| at.to_string()).collect(),
                missing: all.len() - made,
            }),
            None if self.keys.contains(key) => KeyUse::Whole,
            None => KeyUse::Unused,
        }
    }

    /// Makes at most this many requests, and returns the rows that they pay.
    fn run(
        &mut self,
        text: &str,
        [paid, unpaid]: [&str; 2],
        requests: usize,
    ) -> Result<String, String> {
        let list = list(text);
        let (matches, ask) = (&self.search(&list), &|key: &str| Ok(self.ask(key)));
        let settlement = Settlement { paid: paid.parse().ok(), unpaid: unpaid.parse().ok() };
        let batches = Evidence { list: &list, matches, asset: &asset(), ask }.plan(&settlement);
        let text = |(Refusal::Doubts(_, text)
                    | Refusal::Settlement(text)
                    | Refusal::Unfinished(text))| text;
        let (batches, before) = (batches.map_err(text)?, self.history.len());
        for batch in batches.into_iter().filter(|batch| !batch.due().is_empty()).take(requests) {
            if let Some((.., all)) = self.cuts.get(&batch.key) {
                let again = batch.payouts.iter().map(|&at| &list.payouts[at].memo);
                if !again.eq(all.iter().map(|payout| &payout.memo)) {
                    return Err("the node has another request under that key".to_owned());
                }
                self.cuts.remove(&batch.key);
            }
            self.last = (batch.key.clone(), self.history.len());
            self.history.extend(batch.due().iter().map(|&at| list.payouts[at].clone()));
            self.keys.insert(batch.key);
        }
        Ok(rows::describe(self.history[before..].iter().map(|payout| payout.row)))
    }

    fn pay(&mut self, text: &str) -> Result<String, String> {
        self.run(text, ["", ""], usize::MAX)
    }

    #[track_caller]
    fn pays(&mut self, text: &str, rows: &str) {
        assert_eq!(self.pay(text).as_deref(), Ok(rows));
    }

    #[track_caller]
    fn doubts(&mut self, text: &str, rows: &str) {
        let doubt = self.pay(text).expect_err(text);
        assert!(doubt.contains(&format!("paid before: {rows}\n")), "{doubt}");
    }

    /// As 0.1.0 leaves it, after this many requests.
    fn released(text: &str, requests: usize) -> Self {
        let mut history = list(text).payouts;
        let name =
            RunName::first_release(history.iter().map(|payout| (payout, payout.memo.as_str())));
        history.truncate(requests * BATCH_ROWS);
        let keys = (0..requests).map(|batch| name.key(batch)).collect();
        Self { history, keys, ..Self::default() }
    }
}

/// The first two are what 0.1.0's binary sends.
#[test]
fn the_keys_never_change() {
    let list = list("May\nto,amount,memo,Site\nnode-2,75,\"Café, 007\",Leeds\nnode-1,120.50,0042,");
    let released =
        RunName::first_release(list.payouts.iter().map(|payout| (payout, payout.memo.as_str())));
    assert_eq!(
        released.key(0),
        "pay-list-30a1a26c80a6eb0eeb33cd4416d7aca79d887fe7dce9e776dd3a9bf28e7d8593-0"
    );
    assert_eq!(
        RunName::chosen("2026-05").key(0),
        "pay-name-4ffdcaaef15e2c600fe5bdc11ff2c97b426971e4116527416f44df2322b86495-0"
    );
    let names = ListName::all(&list, &Vec::from_iter(&list.payouts));
    assert_eq!(
        names[0].key(0),
        "pay-v2-384802bc5257b1034fecb15bee530d4428bef8fad3b4ac18f09cc0066a19f717-0"
    );
}

#[test]
fn next_months_list_is_paid() {
    for (may, june) in [
        ("Rent May", "Rent June"),
        ("Аренда май", "Аренда июнь"),
        ("五月", "六月"),
        ("2026-05-01", "2026-06-01"),
        ("1234567890123456", "1234567890123457"),
    ] {
        let month = |memo| format!("To,Amount,Reference\nnode-1,500.00,{memo}");
        let mut node = Node::after(&month(may));
        node.pays(&month(june), "2");
        node.pays(&month(may), "");
        node.pays(&month(june), "");
    }
}

#[test]
fn a_list_that_differs_only_in_what_is_not_sent_is_doubted() {
    for month in ["to,amount,Period\nnode-1,5,MONTH", "to,amount,memo,Due\nnode-1,5,Rent,MONTH"] {
        Node::after(&month.replace("MONTH", "May")).doubts(&month.replace("MONTH", "June"), "2");
    }
    Node::after("May\nto,amount\nnode-1,5").doubts("June\nto,amount\nnode-1,5", "3");
}

#[test]
fn a_list_that_is_saved_or_sorted_anew_is_paid_already() {
    let before = file("node-1;100.00;0001042\nnode-2;20;Ann's  Cafe\u{301}");
    let after = "Payouts\nMemo,Payee,Sum\nAnn’s Café,NODE-2,20.0\n1042,node-1,100\n,Total,120";
    Node::after(&before).pays(after, "");
    Node::released(&before, 1).pays(after, "");
}

#[test]
fn a_memo_that_saving_has_damaged_is_doubted() {
    for (before, after) in [
        ("Café", "CafÃ©"),
        ("Café", "Caf?"),
        ("Café", "Caf\u{fffd}"),
        ("Dvořák", "Dvorak"),
        ("Dvořák", "Dvo?ák"),
        ("Аренда май", "?????? ???"),
        ("май", "РјР°Р№"),
        ("май", "ìàé"),
        ("1234567890123456789", "1.23457E+18"),
        ("1234567890123456789", "1234567890123450000"),
        ("120000000000", "1,2E+11"),
        ("12E3", "1.20E+04"),
        ("1.50", "1.5"),
        ("2026-05-17", "5/17/26"),
        ("2026-05", "01.05.2026"),
        ("May 2026", "May-26"),
        ("1-2", "02-Jan"),
        ("+4930123", "4930123"),
        ("-refund", "#NAME?"),
        ("true", "TRUE"),
    ] {
        let [before, after] = [before, after].map(|memo| file(&format!("node-1;1;{memo}")));
        Node::after(&before).doubts(&after, "2");
        Node::after(&after).doubts(&before, "2");
    }
}

#[test]
fn only_added_rows_are_paid() {
    let first = "node-1;1;a\nnode-2;2;b\n";
    for mut node in [Node::after(&file(first)), Node::released(&file(first), 1)] {
        node.pays(&file(&format!("node-3;3;c\n{first}")), "2");
        node.pays(&file(&format!("node-3;3;c\n{first}node-1;1;a")), "5");
        node.pays(&file(first), "");
        assert_eq!(node.history.len(), 4);
    }
}

#[test]
fn rows_that_recur_wait_for_a_persons_word() {
    let mut node = Node::after(&file("node-1;5;Rent May\nnode-2;7;Hosting\nnode-3;9;Power"));
    let june = file("node-1;5;Rent June\nnode-2;7;Hosting\nnode-3;9;Power");
    node.doubts(&june, "3-4");
    for (word, cause) in
        [(["3", ""], "paid before: 4\n"), (["2-4", ""], "resembles: 2"), (["3", "3-4"], "both")]
    {
        assert!(node.run(&june, word, 1).unwrap_err().contains(cause), "{cause}");
    }
    assert_eq!(node.run(&june, ["4", "all"], 1).unwrap(), "2-3");
    assert_eq!(node.run(&june, ["", "all"], 1).unwrap(), "");
    node.pays(&june, "");
    Node::after(&file("node-1;1;")).doubts(&file("node-1;1;\nnode-2;1;\nnode-3;1;"), "2");
}

#[test]
fn what_the_first_release_began_is_finished() {
    let long = file(&numbered(0..2500));
    Node::released(&long, 1).pays(&long, "1002-2501");
    Node::released(&long, 3).pays(&long, "");
    Node::released(&long, 1).doubts(&file(&numbered(0..2501)), "2-1001");
    Node::released(&file("node-1;1;Аренда май"), 1).pays(&file("node-1;1;Аренда июнь"), "2");

    // It dropped the references, so nothing tells which month it paid.
    let mut node = Node::released("to,amount\nnode-1,500", 1);
    let month = |name| format!("To,Amount,Reference\nnode-1,500,Rent {name}");
    node.doubts(&month("May"), "2");
    assert_eq!(node.run(&month("May"), ["all", ""], 1).unwrap(), "");
    assert_eq!(node.run(&month("June"), ["", "all"], 1).unwrap(), "2");
    node.pays(&month("June"), "");
}

#[test]
fn an_interrupted_run_never_takes_last_months_payments_for_its_own() {
    let mut node = Node::after(&file(&numbered(1200..1300)));
    let long = file(&numbered(0..2500));
    assert_eq!(node.run(&long, ["", "all"], 1).unwrap(), "2-1001");
    node.doubts(&long, "2-1001,1202-1301");
    assert_eq!(node.run(&long, ["", "all"], 9).unwrap(), "1002-2501");
}

/// The person settles each doubt truthfully, and every row is a debt of its own.
#[test]
fn however_a_list_is_interrupted_sorted_and_extended_each_row_is_paid_once() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for _ in 0..4 {
        let row = |number: usize| format!("node-{};1;{}\n", 1 + number % 3, number % 1700);
        let mut rows: Vec<_> = (0..rng.gen_range(1900..3100)).map(row).collect();
        let mut node = Node::released(&file(&rows.concat()), rng.gen_range(0..2));
        for requests in [1, 1, 1, usize::MAX] {
            if rng.r#gen() {
                rows.shuffle(&mut rng);
            }
            if rng.r#gen() {
                rows.push(row(rng.gen_range(0..9000)));
            }
            let text = file(&rows.concat());
            node.run(&text, ["", ""], requests)
                .or_else(|_| node.run(&text, ["all", ""], requests))
                .unwrap();
        }
        let line = |payout: &Payout| format!("{};1;{}\n", payout.to, payout.memo.as_str());
        let mut paid: Vec<_> = node.history.iter().map(line).collect();
        paid.sort();
        rows.sort();
        assert!(paid == rows);
    }
}

#[test]
fn a_list_is_finished_wherever_a_lost_disk_cut_it() {
    let identical = "node-1;1;Rent\n".repeat(2500);
    for rows in [numbered(0..2500), identical] {
        for (requests, rest) in [(1, "258-2501"), (2, "1258-2501"), (3, "2258-2501")] {
            let (mut node, text) = (Node::default(), file(&rows));
            node.run(&text, ["", ""], requests).unwrap();
            node.lose_disk(256);
            let paid = node.pay(&text).unwrap();
            assert_eq!((&*paid, node.history.len(), node.cuts.len()), (rest, 2500, 0));
            node.pays(&text, "");
        }
    }
}

#[test]
fn a_cut_run_of_added_rows_is_finished() {
    let (mut node, grown) = (Node::after(&file(&numbered(0..6))), file(&numbered(0..10)));
    node.pays(&grown, "8-11");
    node.lose_disk(1);
    node.pays(&grown, "9-11");
}

#[test]
fn last_month_s_payments_do_not_stand_for_the_rows_that_a_lost_disk_cut_off() {
    let month = |name: &str| file(&format!("node-2;1;Rent {name}\n{}", numbered(0..4)));
    let mut node = Node::after(&month("May"));
    node.run(&month("June"), ["", "all"], 1).unwrap();
    node.lose_disk(2);
    node.doubts(&month("June"), "4-6");
    assert_eq!(node.run(&month("June"), ["", "all"], 1).as_deref(), Ok("4-6"));
    assert_eq!(node.history.len(), 10);
}

#[test]
fn a_cut_list_that_cannot_be_finished_names_its_unpaid_rows_and_pays_none() {
    let text = file(&numbered(0..4));
    let mut node = Node::after(&text);
    node.lose_disk(1);
    let sorted = file(&[numbered(1..4), numbered(0..1)].concat());
    assert!(node.pay(&sorted).unwrap_err().contains("not paid: 2-4."));

    node.pays(&file(&numbered(2..3)), "2");
    node.doubts(&text, "4");
    assert!(node.run(&text, ["4", ""], 1).unwrap_err().contains("not paid: 3,5."));
    node.pays(&file(&[numbered(1..2), numbered(3..4)].concat()), "2-3");
    assert_eq!(node.run(&text, ["all", ""], 1).as_deref(), Ok(""));
    assert_eq!(node.history.len(), 4);
}

#[test]
fn no_row_counts_as_paid_without_a_payment_in_the_history() {
    let text = file(&numbered(0..4));
    let mut node = Node::after(&text);
    node.history.truncate(1);
    assert!(node.pay(&text).unwrap_err().contains("no payment for rows 3-5."));
}

#[test]
fn last_month_s_payments_do_not_stand_for_a_cut_list_that_is_sorted_anew() {
    let month = |name: &str, rows: &str| format!("{name}\n{}", file(rows));
    let mut node = Node::after(&month("May", &numbered(0..4)));
    node.run(&month("June", &numbered(0..4)), ["", "all"], 1).unwrap();
    node.lose_disk(1);
    assert_eq!(node.history.len(), 5);
    let sorted = month("June", &[numbered(1..4), numbered(0..1)].concat());
    node.pay(&sorted).expect_err("three of June's rows are not paid");
}
