//! The bounds on what peers can make a Quorum do and hold.

use std::collections::VecDeque;
use std::time::Duration;

use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::quorum::Input;
use qaat_protocol::roster::Tenure;
use qaat_protocol::store::tables::Rosters;
use qaat_protocol::testimony::{Entry, Exhibit};
use qaat_protocol::wire::QuorumMessage;

use crate::common::FOUR;
use crate::rig::put;
use crate::rig::sealed::{LIFE, LONG, OWNER, chosen, with_accounts};
use crate::rig::voter::{Voter, jobs, peer, said, votes};

/// Members 4 to 15 do not vote, and the last of them is removed.
fn voter() -> Voter {
    let (mut disk, mut roster) = (FOUR.disks[3].clone(), with_accounts(12));
    roster.seats[15].tenure = Tenure::Removed;
    put::<Rosters>(&mut disk, &0, &chosen(roster));
    Voter::start(3, &disk)
}

/// A message that takes one job, and is said to be this many megabytes long.
fn errand(from: u16, megabytes: usize) -> Input {
    let message = QuorumMessage::Anchors { anchors: Vec::new(), is_complete: false };
    Input::Peer(MemberId(from), message, megabytes << 20)
}

/// How many jobs the inputs start at once, and how many in all.
fn count_jobs(inputs: impl Iterator<Item = Input>) -> (usize, usize) {
    let mut voter = voter();
    let mut effects: VecDeque<_> = inputs.flat_map(|input| voter.step(input)).collect();
    let (at_once, mut in_all) =
        (effects.iter().filter(|it| matches!(it, Effect::Run(_))).count(), 0);
    while let Some(effect) = effects.pop_front() {
        match effect {
            Effect::Run(job) => {
                in_all += 1;
                effects.push_back(job.run(&voter.member));
            }
            Effect::Quorum(input) => effects.extend(voter.step(input)),
            _ => {}
        }
    }
    (at_once, in_all)
}

#[test]
fn one_member_has_one_job_and_few_messages_waiting() {
    assert_eq!(count_jobs((0..50).map(|_| errand(0, 0))), (1, 3));
    assert_eq!(count_jobs((0..3).map(|_| errand(0, 5))), (1, 2));
}

#[test]
fn accounts_that_do_not_vote_share_their_jobs_and_their_room_and_starve_no_voter() {
    assert_eq!(count_jobs((4..15).chain([0]).map(|from| errand(from, 0))), (5, 12));
    assert_eq!(count_jobs((4..15).chain([0]).map(|from| errand(from, 5))), (5, 11));
}

#[test]
fn a_removed_member_and_a_stranger_are_not_heard() {
    assert_eq!(count_jobs([15, 16].into_iter().map(|from| errand(from, 0))), (0, 0));
}

#[test]
fn a_member_that_shows_a_forgery_is_ignored_for_a_second() {
    let (mut voter, mut parcel) = (voter(), (*LIFE.parcels[0]).clone());
    parcel.certification.incarnation = 1;
    voter.show(Exhibit::Parcel(Box::new(parcel)));
    assert_eq!(jobs(voter.step(errand(0, 0))), 0);
    voter.pass(Duration::from_secs(1));
    assert_eq!(jobs(voter.step(errand(0, 0))), 1);
}

#[test]
fn exhibits_go_only_to_voters_and_their_owner_and_at_a_bounded_rate() {
    let mut voter = voter();
    voter.show(Exhibit::Parcel(Box::new((*LONG.1).clone())));
    let mut answers = |from| {
        let asks = (0..20).map(|_| peer(from, QuorumMessage::AskExhibit(OWNER, Entry::default())));
        said(voter.settle(asks.collect())).len()
    };
    assert_eq!(answers(4), 0);
    assert_eq!(answers(2), (16 << 20) / LONG.1.body.bytes() + 1);
}

/// Nothing has checked it, and it takes room that others need.
#[test]
fn a_proposal_that_waits_for_its_predecessor_makes_way_after_a_while() {
    let mut voter = voter();
    voter.hear(1, QuorumMessage::Submit(LIFE.updates[1].clone()));
    voter.pass(Duration::from_secs(2));
    voter.settle(vec![errand(4, 1)]);
    assert!(votes(voter.show_parcel(1)).is_empty());
}

#[test]
fn an_account_that_was_turned_away_from_the_shared_room_gets_in_when_it_sends_again() {
    let has_its_turn = |tries: usize| {
        let (mut voter, late) = (voter(), MemberId(14));
        let inputs = (4..14).chain([14].repeat(tries)).map(|from| errand(from, 5));
        let mut effects: VecDeque<_> = inputs.flat_map(|input| voter.step(input)).collect();
        while let Some(effect) = effects.pop_front() {
            match effect {
                Effect::Run(job) => effects.push_back(job.run(&voter.member)),
                Effect::Quorum(Input::Done(from, _)) if from == late => return true,
                Effect::Quorum(input) => effects.extend(voter.step(input)),
                _ => {}
            }
        }
        false
    };
    assert_eq!([1, 2].map(has_its_turn), [false, true]);
}
