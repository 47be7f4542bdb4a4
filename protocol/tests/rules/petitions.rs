//! An owner's part in getting a new incarnation, and what stops an old one.

use std::sync::Arc;
use std::time::Duration;

use qaat_protocol::effect::Effect;
use qaat_protocol::incarnation::{Bid, Clearance, MAX_RISE};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover;
use qaat_protocol::quorum::Input;
use qaat_protocol::relay::{self, Standing};
use qaat_protocol::store::Tables;
use qaat_protocol::store::records::IncarnationRecord;
use qaat_protocol::store::tables::OwnIncarnation;
use qaat_protocol::submission::Candidate;
use qaat_protocol::testimony::{Exhibit, Occasion, Petition};
use qaat_protocol::wire::QuorumMessage;

use crate::common::FOUR;
use crate::rig::sealed::{LIFE, OWNER, bid, clearance, digest, entry, report, restored, unproved};
use crate::rig::voter::{Voter, peer, said};
use crate::rig::{MEMBERS, sign};

const OTHERS: [u16; 3] = [0, 2, 3];

pub fn recovering() -> Voter {
    Voter::start(1, &restored(&FOUR.disks[1]))
}

fn life(owner: &Voter) -> IncarnationRecord {
    owner.disk.get::<OwnIncarnation>(&()).unwrap().unwrap_or_default()
}

fn petition_in(messages: Vec<QuorumMessage>) -> Option<Arc<Petition>> {
    messages.into_iter().find_map(|message| match message {
        QuorumMessage::AskClearance(petition) => Some(petition),
        _ => None,
    })
}

/// The others report to the owner's bid. Only the last has voted.
fn gather(owner: &mut Voter, votes: &[&Candidate]) -> Option<Arc<Petition>> {
    let incarnation = life(owner).bid.unwrap().incarnation;
    let reports = OTHERS.map(|voter| {
        let entry = entry(incarnation.number, if voter == 3 { votes } else { &[] });
        peer(
            voter,
            QuorumMessage::Report(report(voter.into(), 0, Occasion::Recovery(incarnation), entry)),
        )
    });
    petition_in(said(owner.settle(reports.into())))
}

fn shares_of(petition: &Petition) -> Vec<Input> {
    let incarnation = petition.incarnation.number;
    let message = petition.verdict(&MEMBERS[1]).message(&MEMBERS[1], OWNER, incarnation);
    let share = |voter: u16| QuorumMessage::ClearanceShare {
        term: 0,
        incarnation,
        share: sign(voter.into(), message),
    };
    OTHERS.map(|voter| peer(voter, share(voter))).into()
}

fn halt(effects: Vec<Effect>) -> Option<Standing> {
    effects.into_iter().find_map(|effect| match effect {
        Effect::Relay(relay::Input::Halt(standing)) => Some(standing),
        _ => None,
    })
}

/// A running owner, some time after these voters have refused it because of `bid`.
fn outbid(voters: &[u16], floor: u32, bid: &Bid) -> Voter {
    let mut owner = Voter::start(1, &FOUR.disks[1]);
    voters.iter().for_each(|&voter| {
        _ = owner.hear(voter, QuorumMessage::Outbid(floor, Box::new(bid.clone())))
    });
    owner.pass(Duration::from_secs(10));
    owner.settle(vec![Input::Standing(Standing::Active)]);
    owner
}

/// Otherwise one voter could name an update that nobody can finish, and freeze the account.
#[test]
fn a_report_counts_only_with_its_proposal_whole_and_valid() {
    let (mut owner, update) = (recovering(), &LIFE.updates[0]);
    assert!(gather(&mut owner, &[update]).is_none());
    for wrong in [Candidate { body: None, ..update.clone() }, unproved(update)] {
        assert!(petition_in(said(owner.show(Exhibit::Vote(wrong)))).is_none());
    }
    let petition = petition_in(said(owner.show(Exhibit::Vote(update.clone())))).unwrap();
    assert_eq!(petition.verdict(&MEMBERS[1]).digest, Some(digest(update)));
}

/// With one of these in it, the petition would be refused for ever.
#[test]
fn an_owner_counts_no_forged_report() {
    let mut owner = recovering();
    let occasion = Occasion::Recovery(life(&owner).bid.unwrap().incarnation);
    let [first, second, mut forged] =
        OTHERS.map(|voter| report(voter.into(), 0, occasion, entry(1, &[])));
    forged.signature = first.signature;
    let reports = [first, second, forged].map(|it| peer(it.voter.0, QuorumMessage::Report(it)));
    assert!(petition_in(said(owner.settle(reports.into()))).is_none());
}

/// A second clearance of one incarnation could make it propose twice.
#[test]
fn the_update_that_a_clearance_names_is_proposed_only_once_that_is_synced() {
    let (mut owner, update) = (recovering(), &LIFE.updates[0]);
    owner.show(Exhibit::Vote(update.clone()));
    let petition = gather(&mut owner, &[update]).unwrap();
    let proposals = |effects| {
        let attempt = |message| match message {
            QuorumMessage::Submit(it) => Some((it.submission.incarnation, digest(&it))),
            _ => None,
        };
        said(effects).into_iter().filter_map(attempt).last()
    };
    assert_eq!(proposals(owner.work(shares_of(&petition))), None);
    assert_eq!(proposals(owner.sync()), Some((1, digest(update))));
    assert!(life(&owner).clearance.unwrap().is_valid(&MEMBERS[0], OWNER));
}

/// Until it was shut out, the machine that it replaces could give a fence.
#[test]
fn a_recovery_learns_the_addresses_again_after_its_clearance() {
    let informed = |effects: Vec<Effect>| {
        effects.into_iter().rev().find_map(|effect| match effect {
            Effect::Prover(prover::Input::Informed(is_informed)) => Some(is_informed),
            _ => None,
        })
    };
    let answer = |voter, is_complete| {
        peer(voter, QuorumMessage::Anchors { anchors: Vec::new(), is_complete })
    };
    let mut owner = recovering();
    owner.settle(
        OTHERS.map(|peer| Input::PeerReady { peer: MemberId(peer), is_upgraded: true }).into(),
    );
    assert_eq!(
        informed(owner.settle(vec![answer(0, true), answer(2, true), answer(3, false)])),
        None
    );
    assert_eq!(informed(owner.settle(vec![answer(3, true)])), Some(true));
    let petition = gather(&mut owner, &[]).unwrap();
    assert_eq!(informed(owner.settle(shares_of(&petition))), Some(false));
    assert_eq!(informed(owner.settle(OTHERS.map(|voter| answer(voter, true)).into())), Some(true));
}

#[test]
fn only_a_valid_clearance_of_a_higher_incarnation_stops_a_node() {
    let (mut owner, valid) = (Voter::start(1, &FOUR.disks[1]), clearance(1, 0, None));
    assert_eq!(halt(owner.show(Exhibit::Clearance(Clearance { incarnation: 2, ..valid }))), None);
    assert_eq!(
        halt(owner.show(Exhibit::Clearance(valid))),
        Some(Standing::Superseded(MemberId(0)))
    );
}

#[test]
fn a_node_stops_when_shown_an_update_of_its_own_that_it_has_forgotten() {
    assert!(matches!(
        halt(Voter::start(1, &LIFE.disks[1]).show_parcel(2)),
        Some(Standing::OldData(_))
    ));
    assert_eq!(halt(Voter::start(1, &LIFE.disks[2]).show_parcel(2)), None);
}

#[test]
fn a_running_owner_outbids_only_a_signed_bid_that_an_honest_voter_has_taken() {
    let number = |owner: Voter| life(&owner).bid.map(|bid| bid.incarnation.number);
    assert_eq!(number(outbid(&[0, 2], 5, &bid(5, 0))), Some(6));
    assert_eq!(number(outbid(&[0, 2], 900, &bid(900, 0))), Some(MAX_RISE));
    assert_eq!(number(outbid(&[0], 5, &bid(5, 0))), None);
    assert_eq!(number(outbid(&[0, 2], 6, &bid(5, 0))), None);
    assert_eq!(number(outbid(&[0, 2], 5, &Bid { signatures: [None; 3], ..bid(5, 0) })), None);
}

/// A revoked backup can send the owner's petition again, and have the clearance first.
#[test]
fn a_bidder_is_not_stopped_by_the_clearance_of_its_own_petition() {
    let mut owner = outbid(&[0, 2], 5, &bid(5, 0));
    assert!(gather(&mut owner, &[]).is_some());
    assert_eq!(halt(owner.show(Exhibit::Clearance(clearance(6, 0, None)))), None);
    assert!(halt(owner.show(Exhibit::Clearance(clearance(7, 0, None)))).is_some());
}
