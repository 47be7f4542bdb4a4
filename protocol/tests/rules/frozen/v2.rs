//! Messages and files of format 2.

use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::encryption::DecryptionKey;
use qaat_protocol::capsule::{Capsule, CapsuleKey};
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::header::Outline;
use qaat_protocol::invite::Invite;
use qaat_protocol::member::MemberId;
use qaat_protocol::parcel::Parcel;
use qaat_protocol::participant::Participant;
use qaat_protocol::receipt::Receipt;
use qaat_protocol::relay::{Promise, Stamp};
use qaat_protocol::roster::{Change, JoinRequest, Roster};
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{OwnAccount, OwnRecoverySecrets};
use qaat_protocol::submission::Candidate;
use qaat_protocol::succession::{Dealing, Lock, Offer, Renewal, Stage, Stance, Support};
use qaat_protocol::testimony::{Exhibit, Occasion};
use qaat_protocol::wire::{
    Fetch, Marks, Message, Parcels, Part, Pulse, QuorumMessage, Shipment, Span, Vote,
};

use super::folder;
use crate::bids::petition;
use crate::common::{CIRCUITS, FOUR, keys};
use crate::fetching::{bookmark, place};
use crate::joining::{JOINED, REQUEST, adding, invite, refusal};
use crate::receipts::LATER_RECEIPT;
use crate::rig::council::{Chamber, RENEWAL, approving, first_speaker, scope, sign_as_owner};
use crate::rig::sealed::{LIFE, OWNER, bare, bid, clearance, cleared, endorsement, entry, report};
use crate::rig::{MEMBERS, PAID, ROSTER, certification, shares, sign};

fn read(name: &str) -> Vec<u8> {
    std::fs::read(folder("v2").join(name)).unwrap()
}

fn stance() -> Stance {
    let (change, network) = (Change::default(), &MEMBERS[1].network);
    let (scope, hash) = (scope(&ROSTER, &change), JOINED.hash(network));
    let key = DecryptionKey([9; 32].into()).encryption_key();
    let renewing = Support {
        offer: Some(sign_as_owner(1, &scope, Offer(key))),
        dealing: Some(Dealing {
            resharing: RENEWAL.resharings[&OWNER].clone(),
            parts: vec![(key, vec![7; 112]); 4],
        }),
        acknowledgement: Some(RENEWAL.acknowledgements[&OWNER].clone()),
        ..approving(1, &change)
    };
    let votes = endorsement(Stage::Prevote, 1, &JOINED);
    let mut own_vote = votes;
    own_vote.signature = sign(1, Stage::Prevote.message(network, 1, hash));
    Stance {
        roster: 0,
        renewal: Some(sign_as_owner(1, &scope, Renewal)),
        supports: vec![renewing, approving(1, &adding(&REQUEST))],
        wish: 1,
        motion: Some((1, Arc::new(RENEWAL.clone()))),
        prevote: Some((hash, own_vote)),
        lock: Some(Lock { roster: Arc::new(JOINED.roster.clone()), votes }),
        precommit: Some(sign(1, Stage::Precommit.message(network, 1, hash))),
    }
}

fn quorum_messages() -> Vec<QuorumMessage> {
    let (first, second, member) = (&LIFE.updates[0], cleared(&LIFE.updates[1], 1), &MEMBERS[1]);
    let (petition, anchor) = (petition(&[first], &[first]), LIFE.parcels[0].anchor());
    let opening = Outline::opening(member, MemberId(4), JOINED.seats[4].admission.unwrap());
    let vote = Vote {
        sequence_number: 2,
        shares: shares(1, &second.submission.messages(&member.network)),
    };
    let mut messages = vec![
        QuorumMessage::Submit(first.clone()),
        QuorumMessage::Submit(second),
        QuorumMessage::Vote { term: 0, incarnation: 1, vote },
        QuorumMessage::Certified(1, certification(first)),
        QuorumMessage::Lacks(1),
        QuorumMessage::AskAnchors,
        QuorumMessage::Anchors { anchors: vec![anchor.clone()], is_complete: true },
        QuorumMessage::AskOpening,
        QuorumMessage::Opening(0, sign(1, opening.first_message(&member.network))),
        QuorumMessage::AskReport(Box::new(bid(2, 0))),
        QuorumMessage::Report(petition.reports[0].clone()),
        QuorumMessage::Outbid(2, Box::new(bid(2, 0))),
        QuorumMessage::ClearanceShare {
            term: 0,
            incarnation: 2,
            share: sign(1, petition.verdict(member).message(member, OWNER, 2)),
        },
        QuorumMessage::AskClearance(Arc::new(petition)),
        QuorumMessage::AskHandover(0),
        QuorumMessage::Handover(vec![report(1, 0, Occasion::Handover, entry(2, &[first]))]),
        QuorumMessage::AskExhibit(OWNER, entry(1, &[first])),
        QuorumMessage::Exhibit(OWNER, None),
    ];
    let exhibits = [
        Exhibit::Parcel(Box::new((*LIFE.parcels[0]).clone())),
        Exhibit::Vote(first.clone()),
        Exhibit::Claim(bare(&PAID.proposal).submission.signed_vote(&member.network).claim),
        Exhibit::Clearance(clearance(1, 0, None)),
        Exhibit::Anchor(Box::new(anchor.clone())),
        Exhibit::Bid(2, Box::new(bid(2, 0))),
    ];
    messages.extend(exhibits.map(|exhibit| QuorumMessage::Exhibit(OWNER, Some(exhibit))));
    messages
}

/// One message of each kind, as member 1 would send them.
pub fn one_of_each() -> Vec<Message> {
    let stamp = Stamp::mark(&MEMBERS[1], &[7; 32].into(), MemberId(3), Promise::Stance, 3);
    let signature = MEMBERS[1].crypto.sign(&Parcel::hash(&MEMBERS[1], &PAID.parcel));
    let parcels = vec![
        Shipment::Sealed(Box::new((*LIFE.parcels[0]).clone())),
        Shipment::Unsealed(PAID.parcel.clone(), signature),
    ];
    let mut messages = vec![
        Message::Pulse(Pulse {
            is_ready: true,
            is_voting: true,
            sequence_number: 2,
            ..Pulse::default()
        }),
        Message::Part(Part { serial: 1, index: 1, count: 2, bytes: vec![7; 9] }),
        Message::Marks(Marks {
            term: 0,
            spans: vec![(OWNER, Span { oldest: 1, recent: 2, newest: 5 })],
        }),
        Message::Fetch(Fetch { owner: OWNER, from: 1, count: 16 }),
        Message::Parcels(Parcels { owner: OWNER, from: 1, parcels, next: None }),
        Message::Bookmarks { bookmarks: vec![bookmark(place(1))], stamp: Some(stamp) },
        Message::AskBookmarks,
        Message::Roster(Arc::clone(&JOINED)),
        Message::Stance { stance: Arc::new(stance()), stamp },
    ];
    messages.extend(
        quorum_messages().into_iter().map(|message| Message::Quorum { message, stamp: None }),
    );
    messages
}

#[test]
fn frozen_messages_are_accepted() {
    let invite: Invite = serde_json::from_slice(&read("invite.json")).unwrap();
    let (key, link, frames): (DecryptionKey, CapsuleKey, Vec<Vec<u8>>) =
        decode(&read("frames.bin")).unwrap();
    let (me, genesis) = (MemberId(0), invite.genesis());
    let network = genesis.network_id();
    let keyring = Keyring::new(network, &keys(me), invite.group_key(), Arc::clone(&CIRCUITS));
    let member = &Participant::new(genesis.clone(), me, Box::new(keyring));
    let roster =
        &Roster::first(genesis, invite.roster().term.voters.values().copied().collect(), false);
    let kind = |frame: &Vec<u8>| (frame[1], (frame[1] == 14).then(|| frame[2]));
    assert_eq!(frames.iter().map(kind).collect::<BTreeSet<_>>().len(), 9 + 17);

    let is_valid = |candidate: &Candidate| {
        candidate.submission.check_claim(member, roster, OWNER).is_ok()
            && candidate.check_body(&network).is_ok()
            && candidate.submission.check(member).is_ok()
    };
    let (mut recovery_key, mut verdicts) = (None, Vec::new());
    for frame in frames {
        let message = Message::decode(&network, &frame).unwrap();
        assert_eq!(message.encode(), frame);
        verdicts.push(match message {
            Message::Parcels(Parcels { mut parcels, .. }) => {
                let Shipment::Sealed(parcel) = parcels.remove(0) else { panic!("it is sealed") };
                let parcel = parcel.check(member).unwrap();
                let paid = parcel
                    .open(member, std::slice::from_ref(&key))
                    .deliveries
                    .remove(0)
                    .payments
                    .unwrap();
                let capsule = Capsule::open(&network, &link, &parcel.body.capsule).unwrap();
                recovery_key = Some(parcel.recovery_key);
                paid.iter().map(|payment| payment.amount.units()).eq([100, 200])
                    && capsule.payments.len() == 2
            }
            Message::Bookmarks { bookmarks, .. } => {
                bookmarks[0].is_signed(member, &recovery_key.unwrap())
            }
            Message::Roster(chosen) => chosen.is_certified(member),
            Message::Stance { stance, .. } => {
                let (motion, lock) =
                    (&stance.motion.as_ref().unwrap().1, stance.lock.as_ref().unwrap());
                motion.outcome(member, roster, |owner| first_speaker(roster, owner)).is_some()
                    && lock.votes.is_quorum(member, Stage::Prevote, lock.roster.hash(&network))
            }
            Message::Quorum { message, .. } => match message {
                QuorumMessage::Submit(candidate) => is_valid(&candidate),
                QuorumMessage::Anchors { anchors, .. } => anchors[0].is_valid(member),
                QuorumMessage::AskReport(bid) => bid.is_signed(member, &recovery_key.unwrap()),
                QuorumMessage::AskClearance(petition) => petition.is_valid(member, roster),
                QuorumMessage::Handover(reports) => {
                    reports[0].is_valid(member, &roster.term, Occasion::Handover)
                }
                _ => continue,
            },
            _ => continue,
        });
    }
    assert_eq!(verdicts, [true; 10]);
}

#[test]
fn a_frozen_receipt_invite_and_request_are_accepted() {
    let invite: Invite = serde_json::from_slice(&read("invite.json")).unwrap();
    let receipt: Receipt = serde_json::from_slice(&read("receipt.json")).unwrap();
    let proven = receipt.verify(&invite.network_file()).unwrap();
    assert_eq!((&*proven.to, proven.amount.units()), ("m4", 200));

    // A request names only the network's id, which the genesis fixes.
    let request: JoinRequest = serde_json::from_slice(&read("request.json")).unwrap();
    assert_eq!(refusal(&mut Chamber::voter(3), adding(&request), false), None);
}

#[test]
#[ignore = "writes fixtures; released ones are never written again"]
fn write_the_fixtures() {
    std::fs::create_dir(folder("v2")).unwrap();
    let frames: Vec<_> = one_of_each().iter().map(Message::encode).collect();
    let key = FOUR.disks[0].require::<OwnAccount>(&()).unwrap().secrets.decryption_key;
    let link = FOUR.disks[1].require::<OwnRecoverySecrets>(&()).unwrap().chain.link;
    for (name, bytes) in [
        ("frames.bin", encode(&(key, link, frames))),
        ("invite.json", serde_json::to_vec_pretty(&invite(&JOINED)).unwrap()),
        ("request.json", serde_json::to_vec_pretty(&*REQUEST).unwrap()),
        ("receipt.json", serde_json::to_vec_pretty(&*LATER_RECEIPT).unwrap()),
    ] {
        std::fs::write(folder("v2").join(name), bytes).unwrap();
    }
}
