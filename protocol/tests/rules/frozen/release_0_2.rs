//! The messages and files that release 0.2 added, and an outward proposal, which no earlier fixture
//! holds.

use std::sync::Arc;

use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::VerifyingKey;
use qaat_protocol::amount::Amount;
use qaat_protocol::attestation::Challenge;
use qaat_protocol::audit::{Audit, Question, Response};
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::genesis::Genesis;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::receipt::NetworkFile;
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::GroupKey;
use qaat_protocol::wire::{Message, QuorumMessage};

use super::folder;
use crate::common::{CIRCUITS, FOUR, OPENING, keys};
use crate::rig::sealed::resigned;
use crate::rig::{MEMBERS, endorse, history, pay, propose, sign};

fn read(name: &str) -> Vec<u8> {
    std::fs::read(folder("release-0.2").join(name)).unwrap()
}

/// The fixture's network as its member 0 has it, and the messages.
fn frozen() -> (Participant, NetworkFile, Vec<QuorumMessage>) {
    let genesis: Genesis = serde_json::from_slice(&read("genesis.json")).unwrap();
    let (group_key, frames): (VerifyingKey, Vec<Vec<u8>>) = decode(&read("frames.bin")).unwrap();
    let (me, network) = (MemberId(0), genesis.network_id());
    let file = NetworkFile::new(&genesis, group_key);
    let keyring = Keyring::new(network, &keys(me), group_key, Arc::clone(&CIRCUITS));
    let messages = frames.iter().map(|frame| {
        let message = Message::decode(&network, frame).unwrap();
        assert_eq!(message.encode(), *frame);
        let Message::Quorum { message, .. } = message else { panic!("it is for the Quorum") };
        message
    });
    (Participant::new(genesis, me, Box::new(keyring)), file, messages.collect())
}

/// The messages of an audit, as member 1 would send them.
pub fn one_of_each() -> Vec<Message> {
    of_audit(&Question { occasion: Hash::from_bytes([7; 32]), accounts: vec![(MemberId(1), 0)] })
}

fn of_audit(question: &Question) -> Vec<Message> {
    let share = Response::Share(sign(1, question.message(&MEMBERS[1].network)));
    let answer = |response| QuorumMessage::Audit { term: 0, occasion: question.occasion, response };
    [QuorumMessage::AskAudit(question.clone()), answer(share), answer(Response::Later(vec![1]))]
        .map(|message| Message::Quorum { message, stamp: None })
        .into()
}

#[test]
fn a_frozen_outward_proposal_is_accepted() {
    let (member, _, messages) = frozen();
    let QuorumMessage::Submit(candidate) = &messages[0] else { panic!("it is a proposal") };
    assert_eq!(candidate.submission.form(), ProofForm::Outward);
    assert_eq!(candidate.check_body(&member.network), Ok(()));
    assert_eq!(candidate.submission.check(&member), Ok(()));
}

#[test]
fn a_frozen_audit_is_accepted_and_answers_its_frozen_question() {
    let (member, network, messages) = frozen();
    let file: serde_json::Value = serde_json::from_slice(&read("audit.json")).unwrap();
    let audit: Audit = serde_json::from_value(file.clone()).unwrap();
    assert_eq!(audit.verify(&network).unwrap().at_least.units(), OPENING);
    let QuorumMessage::AskAudit(question) = &messages[1] else { panic!("it is a question") };
    let signature = serde_json::from_value(file["signature"].clone()).unwrap();
    assert!(member.crypto.are_certified(&[(question.message(&member.network), signature)]));
}

#[test]
#[ignore = "writes fixtures; released ones are never written again"]
fn write_the_fixtures() {
    std::fs::create_dir(folder("release-0.2")).unwrap();
    let (mut disk, challenge) = (FOUR.disks[1].clone(), Challenge::new("frozen").unwrap());
    let group_key = disk.require::<GroupKey>(&()).unwrap();
    let network = NetworkFile::new(&FOUR.genesis, group_key);
    let proof = history(1, &disk).attest(&disk, Amount::from_units(OPENING), challenge.clone());
    let proofs = vec![proof.unwrap().unwrap()];
    let question = Question::new(&network, &challenge, &proofs).unwrap();
    let signature = endorse(&[question.message(&MEMBERS[1].network)])[0];
    let audit = Audit::new(challenge, proofs, signature);

    let payments = [(0, 1, ""), (2, 2, ""), (3, 3, "")].repeat(3);
    let outward = QuorumMessage::Submit(resigned(&propose(1, &mut disk, pay(&payments)), |_| ()));
    let outward = Message::Quorum { message: outward, stamp: None };
    let messages = std::iter::once(outward).chain(of_audit(&question));
    let frames: Vec<_> = messages.map(|message| message.encode()).collect();
    for (name, bytes) in [
        ("frames.bin", encode(&(group_key, frames))),
        ("genesis.json", serde_json::to_vec_pretty(&FOUR.genesis).unwrap()),
        ("audit.json", serde_json::to_vec_pretty(&audit).unwrap()),
    ] {
        std::fs::write(folder("release-0.2").join(name), bytes).unwrap();
    }
}
