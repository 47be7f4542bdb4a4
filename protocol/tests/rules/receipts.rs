//! Receipts and the network file.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use qaat_protocol::history::Query;
use qaat_protocol::receipt::{NetworkFile, Receipt, ReceiptError};
use qaat_protocol::store::tables::{GroupKey, OwnAccount, Rosters};
use qaat_protocol::store::{MemoryDisk, Tables};
use serde_json::{Value, json};

use crate::common::{FOUR, genesis};
use crate::rig::sealed::{LIFE, chosen, resigned, with_accounts};
use crate::rig::{PAID, ROSTER, UNSEALED, commit, history, pay, propose, put, transfers, update};

pub fn network_file() -> NetworkFile {
    NetworkFile::new(&FOUR.genesis, FOUR.disks[0].require::<GroupKey>(&()).unwrap())
}

/// Of the payment with the memo "second".
pub fn receipt(member: u16) -> Receipt {
    let disk = &PAID.disks[usize::from(member)];
    let (history, mut query) = (history(member, disk), Query::default());
    query.search = Some("second".to_owned());
    history.receipt(disk, history.page(disk, &query).unwrap().transfers[0].id).unwrap().unwrap()
}

fn last_receipt(disk: &MemoryDisk) -> Receipt {
    history(1, disk).receipt(disk, transfers(1, disk)[0].id).unwrap().unwrap()
}

/// Member 1 has been recovered, and pays 200 to a member that joined later.
pub static LATER_RECEIPT: LazyLock<Receipt> = LazyLock::new(|| {
    let mut disk = FOUR.disks[1].clone();
    put::<Rosters>(&mut disk, &0, &chosen(with_accounts(1)));
    let candidate = propose(1, &mut disk, pay(&[(4, 200, "second")]));
    commit(1, &mut disk, &resigned(&candidate, |it| it.incarnation = 1));
    last_receipt(&disk)
});

/// The JSON pointer of every string and number.
pub fn leaves(value: &Value, path: &str) -> Vec<String> {
    match value {
        Value::Object(fields) => fields
            .iter()
            .flat_map(|(name, field)| leaves(field, &format!("{path}/{name}")))
            .collect(),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .flat_map(|(i, item)| leaves(item, &format!("{path}/{i}")))
            .collect(),
        Value::Null => Vec::new(),
        _ => vec![path.to_owned()],
    }
}

fn altered(file: &Value, pointer: &str) -> Value {
    let mut file = file.clone();
    let leaf = file.pointer_mut(pointer).unwrap();
    *leaf = match leaf.as_str() {
        Some(text) => json!(format!("{}{}", if text.starts_with('1') { 2 } else { 1 }, &text[1..])),
        None => json!(leaf.as_u64().unwrap() ^ 1),
    };
    file
}

#[test]
fn both_parties_prove_the_same_one_payment() {
    assert_eq!(receipt(0), receipt(1));
    let proven = receipt(0).verify(&network_file()).unwrap();
    assert_eq!(
        (&*proven.from, &*proven.to, proven.amount.units(), proven.memo.as_str()),
        ("m1", "m0", 200, "second")
    );
}

/// Whoever is shown receipts counts each reference once.
#[test]
fn a_reference_names_one_payment() {
    let references = |member, disk: &MemoryDisk| -> BTreeSet<_> {
        let history = history(member, disk);
        let transfers = history.page(disk, &Query::default()).unwrap().transfers.into_iter();
        let receipts = transfers.map(|transfer| history.receipt(disk, transfer.id).unwrap());
        receipts
            .map(|receipt| receipt.unwrap().verify(&network_file()).unwrap().reference)
            .collect()
    };
    // These differ only in the update, only in the slot, or only in the place in the note.
    let mut disk = UNSEALED[1].clone();
    for receivers in [&[0][..], &[0], &[0, 2], &[0, 0, 0]] {
        let payments: Vec<_> = receivers.iter().map(|&to| (to, 5, "alike")).collect();
        update(1, &mut disk, pay(&payments));
    }
    let all = references(1, &disk);
    assert_eq!((all.len(), all.first().unwrap().as_str()), (7, "m1/1/0/p"));

    let received = &references(0, &PAID.disks[0]) | &references(2, &PAID.disks[2]);
    assert_eq!(received, references(1, &PAID.disks[1]));
}

#[test]
fn only_a_receipt_that_the_first_format_cannot_express_has_the_second() {
    assert_eq!(json!(last_receipt(&LIFE.disks[1]))["version"], 1);
    assert_eq!(json!(*LATER_RECEIPT)["version"], 2);
    let proven = LATER_RECEIPT.verify(&network_file()).unwrap();
    assert_eq!((&*proven.from, &*proven.to, proven.amount.units()), ("m1", "m4", 200));
}

#[test]
fn no_field_of_a_receipt_or_network_file_can_be_changed() {
    [json!(receipt(0)), json!(*LATER_RECEIPT)].into_iter().for_each(change_each_field);
}

fn change_each_field(receipt: Value) {
    let network = json!(network_file());
    let verifies = |receipt: Value, network: Value| {
        let parsed = serde_json::from_value::<Receipt>(receipt)
            .ok()
            .zip(serde_json::from_value(network).ok());
        parsed.is_some_and(|(receipt, network)| receipt.verify(&network).is_ok())
    };
    assert!(verifies(receipt.clone(), network.clone()));
    for pointer in leaves(&receipt, "") {
        assert!(!verifies(altered(&receipt, &pointer), network.clone()), "{pointer}");
    }
    for pointer in leaves(&network, "") {
        assert!(!verifies(receipt.clone(), altered(&network, &pointer)), "{pointer}");
    }

    // Another member's true name and proof do not make it the receiver.
    let mut swapped = receipt.clone();
    swapped["to"] = receipt["from"].clone();
    assert_eq!(
        serde_json::from_value::<Receipt>(swapped).unwrap().verify(&network_file()),
        Err(ReceiptError::WrongName)
    );
}

#[test]
fn a_receipt_holds_no_other_memo_and_no_nullifier() {
    let key = PAID.disks[0].require::<OwnAccount>(&()).unwrap().secrets.nullifier_key;
    let nullifier = json!(key.nullifier(PAID.note(0).certificate.note));
    let text = json!(receipt(0)).to_string();
    assert!(
        ["first", "third", "other", nullifier.as_str().unwrap(), json!(key).as_str().unwrap()]
            .iter()
            .all(|secret| !text.contains(secret))
    );
}

#[test]
fn the_network_file_does_not_grow_with_the_roster() {
    let key = FOUR.disks[0].require::<GroupKey>(&()).unwrap();
    assert_eq!(
        json!(NetworkFile::new(&genesis(100, 2), key)).to_string().len(),
        json!(network_file()).to_string().len()
    );
}

#[test]
fn a_network_file_with_the_real_id_and_another_key_has_another_fingerprint() {
    let other_key = ROSTER.term.voters.values().next().unwrap().decode().unwrap();
    let (real, forged) = (network_file(), NetworkFile::new(&FOUR.genesis, other_key));
    assert_eq!(real.network_id(), forged.network_id());
    assert_ne!(real.fingerprint(), forged.fingerprint());
}
