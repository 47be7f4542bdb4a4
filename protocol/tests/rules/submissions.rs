//! What a voter checks in a sealed update, beyond its proposal.

use std::sync::Arc;

use qaat_protocol::capsule::Capsule;
use qaat_protocol::effect::Effect;
use qaat_protocol::incarnation::Clearance;
use qaat_protocol::member::MemberId;
use qaat_protocol::news::News;
use qaat_protocol::parcel::{CELL_BYTES, MAX_CELLS};
use qaat_protocol::proposal::Refusal;
use qaat_protocol::sealed::Body;
use qaat_protocol::store::tables::Candidates;
use qaat_protocol::store::{Tables, archive, queries};
use qaat_protocol::submission::{Candidate, Submission};
use qaat_protocol::testimony::Exhibit;
use qaat_protocol::wire::QuorumMessage;

use crate::common::FOUR;
use crate::rig::sealed::{
    LIFE, OWNER, bid, clearance, cleared, digest, resigned, rival, unsealed, with_body,
};
use crate::rig::voter::{Voter, peer, submit, votes};
use crate::rig::{MEMBERS, UNSEALED, ballot, certification, combine, endorse, shares};

fn voter() -> Voter {
    Voter::start(3, &FOUR.disks[3])
}

/// Why a voter that holds the parcel before it refuses.
fn refusal(candidate: &Candidate) -> Option<Refusal> {
    let mut voter = voter();
    if candidate.submission.predecessor.is_some() {
        voter.show_parcel(1);
    }
    let effects = voter.settle(vec![submit(candidate)]);
    let refusal = effects.iter().find_map(|effect| match effect {
        Effect::News(News::Refused(_, refusal)) => Some(*refusal),
        _ => None,
    });
    assert_eq!(votes(effects).is_empty(), refusal.is_some());
    refusal
}

/// Changes a submission after it was signed.
fn altered(candidate: &Candidate, change: impl FnOnce(&mut Submission)) -> Candidate {
    let mut altered = candidate.clone();
    change(Arc::make_mut(&mut altered.submission));
    altered
}

/// Otherwise an old share would help to certify one update while its voter moves on to another.
#[test]
fn shares_of_two_incarnations_do_not_combine() {
    let [old, new] = [0, 1].map(|incarnation| {
        resigned(&LIFE.updates[0], |it| it.incarnation = incarnation)
            .submission
            .messages(&MEMBERS[0].network)
    });
    let with = |third: &[_]| {
        [ballot(0, shares(0, &new)), ballot(1, shares(1, &new)), ballot(2, shares(2, third))]
    };
    assert!(combine(&new, &with(&new)).is_some());
    assert_eq!(combine(&new, &with(&old)), None);
}

#[test]
fn a_claim_covers_the_incarnation_the_body_and_the_recovery_key() {
    let update = &LIFE.updates[0];
    let (other, later) = (rival(update), cleared(update, 1));
    let signature = update.submission.signature;
    assert_eq!(refusal(&later), None);
    assert_eq!(refusal(&altered(&later, |it| it.signature = signature)), Some(Refusal::NotSigned));
    assert_eq!(refusal(&altered(&other, |it| it.signature = signature)), Some(Refusal::NotSigned));
    let key = queries::roster(&FOUR.disks[0]).unwrap().seats[0].identity_key;
    let rekeyed = altered(update, |it| it.seal.as_mut().unwrap().recovery_key = key);
    assert_eq!(refusal(&rekeyed), Some(Refusal::NotSigned));
}

/// A revoked backup holds the identity.
#[test]
fn after_a_sealed_update_only_its_recovery_key_signs() {
    let (update, network) = (&LIFE.updates[1], &MEMBERS[1].network);
    assert_eq!(refusal(update), None);
    let signature =
        MEMBERS[1].crypto.sign(&update.submission.signed_vote(network).hash(network, OWNER));
    assert_eq!(refusal(&altered(update, |it| it.signature = signature)), Some(Refusal::NotSigned));
    assert_eq!(refusal(&resigned(update, |it| it.predecessor = None)), Some(Refusal::NotSigned));

    let identity = queries::roster(&FOUR.disks[0]).unwrap().seats[1].identity_key;
    let made_up = resigned(update, |it| it.predecessor.as_mut().unwrap().key.key = identity);
    assert_eq!(refusal(&made_up), Some(Refusal::UncertifiedPredecessor));
}

#[test]
fn only_what_the_first_release_could_propose_goes_without_a_seal() {
    let (bare, roster) = (unsealed(&LIFE.updates[0]), queries::roster(&UNSEALED[3]).unwrap());
    assert_eq!(refusal(&bare), Some(Refusal::Unsealed));
    let refusal = |change: fn(&mut Submission)| {
        resigned(&bare, change).submission.check_claim(&MEMBERS[3], &roster, OWNER).err()
    };
    assert_eq!(refusal(|_| ()), None);
    let changes: [fn(&mut Submission); 3] = [
        |it| it.incarnation = 1,
        |it| it.predecessor = LIFE.updates[1].submission.predecessor.clone(),
        |it| Arc::make_mut(&mut it.proposal).outline.header.state.epoch = 1,
    ];
    assert_eq!(changes.map(refusal), [Some(Refusal::Unsealed); 3]);
}

/// Voters of 0.1.0 could neither check it nor report it.
#[test]
fn no_sealed_update_gets_a_vote_under_the_first_release_s_rules() {
    let mut voter = Voter::start(3, &UNSEALED[3]);
    assert!(!voter.votes_for(&LIFE.updates[0]));
    assert!(voter.votes_for(&unsealed(&LIFE.updates[0])));
}

#[test]
fn a_body_is_the_sealed_one_and_of_the_exact_length() {
    let update = &LIFE.updates[0];
    for body in [None, rival(update).body] {
        assert_eq!(refusal(&Candidate { body, ..update.clone() }), Some(Refusal::WrongBody));
    }
    fn pool(body: &mut Body, cells: usize) {
        body.contents.cells.resize(cells * CELL_BYTES, 0);
        body.capsule.resize(Capsule::sealed_bytes(2, cells), 0);
    }
    assert_eq!(refusal(&with_body(update, |body| pool(body, 4))), None);
    let changes: [fn(&mut Body); 5] = [
        |body| body.capsule.push(0),
        |body| body.contents.notes.clear(),
        |body| body.contents.cells.push(0),
        |body| pool(body, 3),
        |body| pool(body, 2 * MAX_CELLS),
    ];
    assert_eq!(
        changes.map(|change| refusal(&with_body(update, change))),
        [Some(Refusal::WrongBody); 5]
    );
}

#[test]
fn a_new_incarnation_proposes_only_what_its_own_clearance_allows() {
    let update = &LIFE.updates[1];
    let under = |clearance| {
        refusal(&resigned(update, |it| (it.incarnation, it.clearance) = (2, clearance)))
    };
    let (own, other) = (Some(digest(update)), Some(digest(&rival(update))));
    assert_eq!([clearance(2, 1, None), clearance(2, 2, own)].map(|it| under(Some(it))), [None; 2]);

    let valid = clearance(2, 2, own);
    let another_s = endorse(&[valid.verdict.message(&MEMBERS[0], MemberId(0), 2)])[0];
    let with = |signature| Some(Clearance { signature, ..valid });
    for (case, wrong) in [
        None,
        Some(clearance(1, 2, own)),
        Some(clearance(2, 2, other)),
        Some(clearance(2, 2, None)),
        Some(clearance(2, 3, own)),
        with(another_s),
        with(clearance(1, 2, own).signature),
        with(clearance(2, 2, other).signature),
        with(clearance(2, 3, own).signature),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(under(wrong), Some(Refusal::NotCleared), "case {case}");
    }
}

#[test]
fn a_higher_incarnation_replaces_a_vote_and_shuts_the_lower() {
    let mut voter = voter();
    assert!(voter.votes_for(&LIFE.updates[0]));
    assert!(voter.votes_for(&cleared(&rival(&LIFE.updates[0]), 1)));
    voter.show_parcel(1);
    assert!(!voter.restart().votes_for(&LIFE.updates[1]));
    assert_eq!(voter.journal.machine().evidence().count(), 0);
}

#[test]
fn a_floor_that_rises_during_the_check_stops_the_vote() {
    let (mut voter, exhibit) = (voter(), Exhibit::Clearance(clearance(1, 0, None)));
    let check = voter.step(submit(&LIFE.updates[0]));
    voter.settle(vec![peer(0, QuorumMessage::Exhibit(OWNER, Some(exhibit)))]);
    voter.carry_out(check);
    assert!(votes(voter.sync()).is_empty());
}

#[test]
fn a_number_whose_parcel_is_held_gets_no_vote() {
    let mut voter = voter();
    voter.show_parcel(2);
    assert!(!voter.votes_for(&rival(&LIFE.updates[1])));
}

/// Otherwise a payment that has committed could be on its owner's disk alone.
#[test]
fn a_proposal_gets_a_vote_only_with_the_parcel_before_it_on_the_disk() {
    let [first, second] = [&LIFE.updates[0], &LIFE.updates[1]];
    let mut away = voter();
    assert!(matches!(
        away.hear(1, QuorumMessage::Submit(second.clone()))[..],
        [QuorumMessage::Lacks(1)]
    ));
    let parcel = Exhibit::Parcel(Box::new((*LIFE.parcels[0]).clone()));
    assert_eq!(
        votes(away.settle(vec![peer(1, QuorumMessage::Exhibit(OWNER, Some(parcel)))])).len(),
        1
    );

    let mut voter = voter();
    assert!(voter.votes_for(first));
    let short = resigned(second, |it| it.predecessor.as_mut().unwrap().signatures.truncate(1));
    let forged = resigned(second, |it| it.predecessor.as_mut().unwrap().signatures.swap(0, 1));
    assert!(!voter.votes_for(&short) && !voter.votes_for(&forged));
    assert!(voter.disk.has::<Candidates>(&(OWNER, digest(first))).unwrap());
    assert!(voter.votes_for(second));
    assert_eq!(archive::parcel(&voter.disk, OWNER, 1).unwrap().as_ref(), Some(&LIFE.parcels[0]));
    assert_eq!(voter.disk.all::<Candidates>().unwrap().len(), 1);
}

#[test]
fn only_valid_signatures_make_a_parcel_of_a_vote() {
    let (mut voter, update) = (voter(), &LIFE.updates[0]);
    voter.ask(update);
    voter.hear(1, QuorumMessage::Certified(1, certification(&rival(update))));
    assert_eq!(voter.account_votes().archived.newest(), 0);
    voter.hear(1, QuorumMessage::Certified(1, certification(update)));
    assert_eq!(voter.account_votes().archived.newest(), 1);
}

/// The signatures fit the seal, whatever body came with it.
#[test]
fn a_voter_that_lags_archives_no_body_unchecked() {
    let update = &LIFE.updates[0];
    for (body, archived) in [(rival(update).body, 0), (update.body.clone(), 1)] {
        let mut voter = voter();
        voter.settle(vec![
            peer(1, QuorumMessage::Anchors { anchors: Vec::new(), is_complete: false }),
            submit(&Candidate { body, ..update.clone() }),
            peer(1, QuorumMessage::Certified(1, certification(update))),
        ]);
        assert_eq!(voter.account_votes().archived.newest(), archived);
    }
}

#[test]
fn an_anchor_is_taken_only_if_certified_and_never_loses_its_key() {
    let (mut voter, anchor) = (voter(), LIFE.parcels[0].anchor());
    let mut show = |anchor| {
        voter.hear(0, QuorumMessage::Anchors { anchors: vec![anchor], is_complete: false });
        voter.account_votes().anchor
    };
    let [mut forged, mut rekeyed] = [anchor.clone(), anchor.clone()];
    forged.certificate.incarnation = 9;
    rekeyed.key.as_mut().unwrap().key =
        queries::roster(&FOUR.disks[0]).unwrap().seats[0].identity_key;
    assert_eq!([show(forged), show(rekeyed)], [None, None]);
    assert_eq!(show(anchor.clone()).as_ref(), Some(anchor));

    let mut keyless = LIFE.parcels[1].anchor().clone();
    keyless.key = None;
    assert_eq!(show(keyless).as_ref(), Some(anchor));
    voter.hear(1, QuorumMessage::AskReport(Box::new(bid(1, 0))));
    assert_eq!(voter.account_votes().floor, 1, "the key that it kept still signs");
}
