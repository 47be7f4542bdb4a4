//! A voter's part in another member's recovery: bids, reports and shares of a clearance.

use std::sync::Arc;
use std::time::Duration;

use qaat_protocol::anchor::Anchor;
use qaat_protocol::incarnation::{Bid, MAX_INCARNATION, MAX_RISE, Verdict};
use qaat_protocol::member::MemberId;
use qaat_protocol::store::queries;
use qaat_protocol::submission::Candidate;
use qaat_protocol::testimony::{Entry, Occasion, Petition, VoteReport};
use qaat_protocol::wire::QuorumMessage;

use crate::common::FOUR;
use crate::rig::sealed::{LIFE, bid, cleared, digest, entry, report, restored, rival, unproved};
use crate::rig::voter::{Voter, peer, said, submit};
use crate::rig::{MEMBERS, PAID, ROSTER, UNSEALED, certificate, share, sign};

fn voter() -> Voter {
    Voter::start(3, &FOUR.disks[3])
}

fn ask(bid: Bid) -> QuorumMessage {
    QuorumMessage::AskReport(Box::new(bid))
}

fn reported(messages: Vec<QuorumMessage>) -> Option<VoteReport> {
    messages.into_iter().find_map(|message| match message {
        QuorumMessage::Report(report) => Some(report),
        _ => None,
    })
}

fn occasion() -> Occasion {
    Occasion::Recovery(bid(2, 0).incarnation)
}

/// For incarnation 2, with a report of `last` from voter 0 and of no vote from voters 2 and 3.
pub fn petition(last: &[&Candidate], shown: &[&Candidate]) -> Petition {
    let reports = [(0, last), (2, &[]), (3, &[])];
    Petition {
        incarnation: bid(2, 0).incarnation,
        reports: reports.map(|(voter, votes)| report(voter, 0, occasion(), entry(2, votes))).into(),
        anchor: LIFE.updates[0].submission.previous(),
        submissions: shown.iter().map(|candidate| Arc::clone(&candidate.submission)).collect(),
    }
}

#[test]
fn a_report_leaves_only_once_the_refusal_of_lower_incarnations_is_synced() {
    let mut voter = voter();
    voter.ask(&LIFE.updates[0]);
    assert_eq!(reported(said(voter.work(vec![peer(1, ask(bid(2, 0)))]))), None);
    let given = reported(said(voter.sync())).unwrap();
    assert_eq!(given.entries, [entry(2, &[&LIFE.updates[0]])]);
    assert!(given.is_valid(&MEMBERS[1], &ROSTER.term, occasion()));
    assert!(!voter.restart().votes_for(&LIFE.updates[0]));
}

/// Two recoveries with one number could each be cleared, and split the votes.
#[test]
fn a_voter_answers_each_number_for_one_nonce() {
    let mut voter = voter();
    assert!(reported(voter.hear(1, ask(bid(2, 0)))).is_some());
    let mut voter = voter.restart();
    for other in [bid(2, 1), bid(1, 0)] {
        assert!(matches!(voter.hear(1, ask(other)).last(), Some(QuorumMessage::Outbid(2, _))));
    }
    assert!(reported(voter.hear(1, ask(bid(2, 0)))).is_some());
}

#[test]
fn a_bid_needs_the_recovery_key_the_identity_and_its_owner_s_connection() {
    let mut voter = voter();
    voter.show_parcel(1);
    let without = |signer: usize| {
        let mut bid = bid(2, 0);
        bid.signatures[signer] = None;
        bid
    };
    let mut renumbered = bid(2, 0);
    renumbered.incarnation.number = 3;
    for wrong in [without(0), without(1), renumbered, bid(MAX_INCARNATION + 1, 0)] {
        assert_eq!(reported(voter.hear(1, ask(wrong))), None);
    }
    // Member 0 signs a bid for the owner's account as it would one of its own.
    let incarnation = bid(2, 0).incarnation;
    let signature = MEMBERS[0].crypto.sign(&incarnation.hash(&MEMBERS[0]));
    assert_eq!(
        reported(voter.hear(0, ask(Bid { incarnation, signatures: [Some(signature); 3] }))),
        None
    );
    assert_eq!(voter.account_votes().floor, 0);
}

/// The next voters climb to every floor that is reported.
#[test]
fn bids_raise_a_floor_by_bounded_steps_and_ever_more_slowly() {
    let (mut voter, highest) = (voter(), bid(MAX_INCARNATION, 0));
    voter.settle(vec![peer(1, ask(bid(1, 0))), peer(1, ask(bid(2, 0)))]);
    assert_eq!(voter.account_votes().floor, 1);
    assert_eq!(reported(voter.hear(1, ask(highest.clone()))), None);
    assert_eq!(voter.account_votes().floor, 1 + MAX_RISE);
    for _ in 0..100 {
        voter.pass(Duration::from_secs(34));
        voter.hear(1, ask(highest.clone()));
    }
    assert!(
        voter.account_votes().floor < 16 * MAX_RISE,
        "{} after an hour",
        voter.account_votes().floor
    );
}

#[test]
fn a_petition_s_verdict_is_the_highest_vote_or_none_of_two() {
    let (update, other) = (&LIFE.updates[0], rival(&LIFE.updates[0]));
    let verdict = |last: &[&Candidate], shown: &[&Candidate]| {
        let petition = petition(last, shown);
        assert!(petition.is_valid(&MEMBERS[3], &ROSTER));
        let Verdict { sequence_number, digest } = petition.verdict(&MEMBERS[3]);
        (sequence_number, digest)
    };
    assert_eq!(verdict(&[], &[]).0, 0);
    assert_eq!(verdict(&[update], &[update]), (1, Some(digest(update))));
    assert_eq!(verdict(&[update], &[&cleared(&other, 1), update]), (1, Some(digest(&other))));
    assert_eq!(verdict(&[update], &[update, &other]), (1, None));
}

#[test]
fn a_petition_has_a_quorum_s_reports_of_one_term_to_one_nonce() {
    let with = |third: VoteReport| {
        let mut petition = petition(&[], &[]);
        petition.reports[2] = third;
        petition.is_valid(&MEMBERS[3], &ROSTER)
    };
    let nothing = || entry(2, &[]);
    let by = |share| VoteReport::sign(&MEMBERS[3], (0, &share), occasion(), vec![nothing()]);
    assert!(with(by(share(3))));
    let mut emptied = report(3, 0, occasion(), entry(2, &[&LIFE.updates[0]]));
    emptied.entries = vec![nothing()];
    for (case, wrong) in [
        report(2, 0, occasion(), nothing()),
        report(3, 1, occasion(), nothing()),
        report(3, 0, Occasion::Recovery(bid(2, 1).incarnation), nothing()),
        report(3, 0, Occasion::Handover, nothing()),
        by(share(2)),
        emptied,
        VoteReport::sign(&MEMBERS[3], (0, &share(3)), occasion(), vec![nothing(); 2]),
    ]
    .into_iter()
    .enumerate()
    {
        assert!(!with(wrong), "case {case}");
    }
}

#[test]
fn a_petition_shows_valid_exhibits_that_cover_its_reports() {
    let is_valid = |petition: Petition| petition.is_valid(&MEMBERS[3], &ROSTER);
    let (update, other) = (&LIFE.updates[0], rival(&LIFE.updates[0]));
    assert!(!is_valid(petition(&[update], &[])));
    assert!(!is_valid(petition(&[update], &[&other])));
    assert!(!is_valid(petition(&[update], &[update, &unproved(update)])));
    let mut unsigned = other.clone();
    Arc::make_mut(&mut unsigned.submission).signature = update.submission.signature;
    assert!(!is_valid(petition(&[update], &[update, &unsigned])));
    assert!(!is_valid(petition(&[update], &[update; 3])));

    let mut behind = petition(&[], &[]);
    behind.reports[0] = report(0, 0, occasion(), Entry { parcel: 1, ..entry(2, &[]) });
    assert!(!is_valid(behind.clone()));
    let anchored = |anchor| Petition { anchor, ..behind.clone() };
    let mut anchor = LIFE.parcels[0].anchor().clone();
    assert!(is_valid(anchored(anchor.clone())));
    anchor.certificate.header.sequence_number = 2;
    assert!(!is_valid(anchored(anchor)));
    let mut another_s = PAID.proposal.outline.clone();
    another_s.header.account = MemberId(0).account();
    assert!(!is_valid(anchored(Anchor { certificate: certificate(&another_s), key: None })));

    // Its reports could hold bare claims, which no petition shows.
    let keyless = anchored(Anchor { certificate: certificate(&PAID.proposal.outline), key: None });
    assert!(!keyless.is_valid(&MEMBERS[3], &queries::roster(&UNSEALED[3]).unwrap()));
}

#[test]
fn a_voter_signs_the_verdict_of_a_valid_petition_for_its_owner_only() {
    let (mut voter, update) = (voter(), &LIFE.updates[0]);
    let mut answer = |from, petition: Petition| match voter
        .hear(from, QuorumMessage::AskClearance(petition.into()))[..]
    {
        [QuorumMessage::ClearanceShare { share, .. }] => Some(share),
        _ => None,
    };
    assert_eq!(answer(1, petition(&[update], &[])), None);
    assert_eq!(answer(0, petition(&[], &[])), None);
    let verdict = Verdict { sequence_number: 1, digest: Some(digest(update)) };
    let expected = sign(3, verdict.message(&MEMBERS[3], MemberId(1), 2));
    assert_eq!(answer(1, petition(&[update], &[update])), Some(expected));
}

fn is_a_promise(message: &QuorumMessage) -> bool {
    matches!(
        message,
        QuorumMessage::Vote { .. }
            | QuorumMessage::Report(_)
            | QuorumMessage::ClearanceShare { .. }
    )
}

fn requests() -> [QuorumMessage; 3] {
    let submit = QuorumMessage::Submit(LIFE.updates[0].clone());
    [submit, ask(bid(2, 0)), QuorumMessage::AskClearance(petition(&[], &[]).into())]
}

/// The next term's voters would not know of it.
#[test]
fn nothing_that_was_being_signed_leaves_once_the_term_is_shut() {
    for request in requests() {
        assert!(voter().hear(1, request.clone()).iter().any(is_a_promise));
        let mut voter = voter();
        let signing = voter.step(peer(1, request));
        voter.enter(1);
        // It can vote again by the time that the job ends.
        let reports = [0, 2].map(|voter| report(voter, 0, Occasion::Handover, Entry::default()));
        voter.hear(0, QuorumMessage::Handover(reports.into()));
        assert!(voter.journal.machine().voter_status().is_voting);
        let mut effects = voter.carry_out(signing);
        effects.extend(voter.sync());
        assert!(!said(effects).iter().any(is_a_promise));
    }
}

/// It has forgotten what it promised in that term.
#[test]
fn a_restored_voter_neither_votes_nor_reports() {
    let mut voter = Voter::start(3, &restored(&FOUR.disks[3]));
    for request in requests() {
        assert!(!voter.hear(1, request).iter().any(is_a_promise));
    }
    assert!(!voter.enter(1).iter().any(|message| matches!(message, QuorumMessage::Handover(_))));
    assert!(!said(voter.settle(vec![submit(&LIFE.updates[0])])).iter().any(is_a_promise));
}
