//! Messages and proofs of format 1, which every later version must accept.

use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::circuit::{OpeningStatement, Shape};
use qaat_crypto::encryption::DecryptionKey;
use qaat_protocol::ceremony::Roll;
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::encoding::decode;
use qaat_protocol::founding::Body;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::member::MemberId;
use qaat_protocol::parcel::Parcel;
use qaat_protocol::participant::Participant;
use qaat_protocol::receipt::{NetworkFile, Receipt};
use qaat_protocol::relay::{Promise, Stamp};
use qaat_protocol::store::Tables;
use qaat_protocol::store::opening::FirstTerm;
use qaat_protocol::store::records::Founding;
use qaat_protocol::store::tables::Transcript;
use qaat_protocol::submission::Submission;
use qaat_protocol::time::Uptime;
use qaat_protocol::wire::{Message, Vote};

use crate::common::{CIRCUITS, FOUR, keys};
use crate::rig::{MEMBERS, PAID, messages, shares};

fn read(name: &str) -> Vec<u8> {
    std::fs::read(super::folder("v1").join(name)).unwrap()
}

/// One message of each kind, as member 1 would send them to member 0.
pub fn one_of_each() -> Vec<Message> {
    let (stamp, network, sent_at) = (
        Stamp::sign(&MEMBERS[1], MemberId(0), Promise::Vote, 3),
        MEMBERS[0].network,
        Uptime::default(),
    );
    let narrow = crate::common::forge::Draft::new(&MEMBERS[1], &PAID.disks[1], 1).finish();
    let mut messages = vec![
        Message::Hello { network, heard_you: true, stamps: vec![stamp] },
        Message::Heartbeat { voting: true, sequence_number: 1, sent_at },
        Message::Echo { sent_at },
        Message::Proposal { proposal: Arc::clone(&PAID.proposal), stamp },
        Message::Proposal { proposal: Arc::new(narrow), stamp },
        Message::Vote {
            vote: Vote { sequence_number: 1, shares: shares(0, &messages(&PAID.proposal.outline)) },
            stamp,
        },
        Message::Parcel { sequence_number: 1, parcel: PAID.parcel.clone() },
        Message::Acknowledgement { cursor: 1, stamp },
        Message::AskFence { epoch: 1 },
        Message::Fence { epoch: 1, sequence_number: 2 },
        Message::Prepare(Shape::holding(2)),
        Message::Roll(Roll { network, held: vec![1, 3, 7, 15] }),
    ];
    messages.extend((0..4).map(|round| {
        Message::Contribution(FOUR.disks[0].require::<Transcript>(&(round, MemberId(1))).unwrap())
    }));
    messages
}

#[test]
fn frozen_messages_are_accepted() {
    let genesis: Genesis = serde_json::from_slice(&read("genesis.json")).unwrap();
    let (founding, key, frames): (Founding, DecryptionKey, Vec<Vec<u8>>) =
        decode(&read("frames.bin")).unwrap();
    let (me, network) = (MemberId(0), genesis.network_id());
    let term = FirstTerm::new(&founding, true);
    let roster = term.roster(&genesis);
    let member = Participant::new(
        genesis,
        me,
        Box::new(Keyring::new(network, &keys(me), term.group_key, Arc::clone(&CIRCUITS))),
    );
    assert_eq!(frames.iter().map(|frame| frame[1]).collect::<BTreeSet<_>>().len(), 12);

    let (mut shares, mut amounts, mut openings) = (Vec::new(), Vec::new(), Vec::new());
    for frame in frames {
        let message = Message::decode(&network, &frame).unwrap();
        assert_eq!(message.encode(), frame);
        match message {
            Message::Proposal { proposal, .. } => {
                let submission = Submission::unsealed(proposal);
                assert!(submission.check_claim(&member, &roster, MemberId(1)).is_ok());
                assert_eq!(submission.check(&member), Ok(()));
                let sign = |message| member.crypto.share(&term.share, &message);
                shares
                    .push(submission.messages(&network).into_iter().map(sign).collect::<Vec<_>>());
            }
            Message::Vote { vote, .. } => assert_eq!(vote.shares, shares[0]),
            Message::Parcel { parcel, .. } => {
                let delivery = Parcel::open(
                    &member,
                    std::slice::from_ref(&key),
                    MemberId(1).account(),
                    1,
                    &parcel,
                )
                .deliveries
                .remove(0);
                amounts.extend(
                    delivery.payments.unwrap().iter().map(|payment| payment.amount.units()),
                );
            }
            Message::Contribution(contribution) => {
                if let Body::Deal(deal) = &contribution.body {
                    let bounds = member.genesis.opening_bounds(contribution.author);
                    let statement = OpeningStatement {
                        account: contribution.author.account(),
                        commitment: deal.balance,
                        low: bounds.start().units(),
                        high: bounds.end().units(),
                    };
                    openings.push(statement.verify(&network, &CIRCUITS, &deal.bounds_proof));
                }
            }
            _ => {}
        }
    }
    assert_eq!((shares.len(), amounts), (2, vec![100, 200, 300]));
    assert_eq!(openings, [Ok(())]);
}

#[test]
fn a_frozen_receipt_verifies() {
    let network: NetworkFile = serde_json::from_slice(&read("network.json")).unwrap();
    let proven =
        serde_json::from_slice::<Receipt>(&read("receipt.json")).unwrap().verify(&network).unwrap();
    assert_eq!((proven.amount.units(), proven.memo.as_str()), (200, "second"));
}
