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

fn voter_with(accounts: u16) -> Voter {
    let mut disk = FOUR.disks[3].clone();
    put::<Rosters>(&mut disk, &0, &chosen(with_accounts(accounts)));
    Voter::start(3, &disk)
}

/// Whether `member` gets a job, if all the inputs arrive before any job ends.
fn gets_a_job(voter: &mut Voter, member: u16, inputs: Vec<Input>) -> bool {
    let mut effects: VecDeque<_> = inputs.into_iter().flat_map(|input| voter.step(input)).collect();
    let mut has_had_one = false;
    while let Some(effect) = effects.pop_front() {
        match effect {
            Effect::Run(job) => effects.push_back(job.run(&voter.member)),
            Effect::Quorum(input) => {
                has_had_one |= matches!(&input, Input::Done(from, _) if from.0 == member);
                effects.extend(voter.step(input));
            }
            _ => {}
        }
    }
    has_had_one
}

#[test]
fn an_account_that_was_turned_away_from_the_shared_room_gets_in_when_it_sends_again() {
    let has_its_turn = |tries: usize| {
        let inputs = (4..14).chain([14].repeat(tries)).map(|from| errand(from, 5));
        gets_a_job(&mut voter(), 14, inputs.collect())
    };
    assert_eq!([1, 2].map(has_its_turn), [false, true]);
}

/// Accounts 14 to 19 are turned away once, and then withdraw each long message before its turn.
#[test]
fn an_account_that_withdraws_its_long_message_loses_its_place_in_the_line() {
    let mut voter = voter_with(17);
    let busy = || (4..8).map(|from| errand(from, 0));
    gets_a_job(&mut voter, 20, busy().chain((8..20).map(|from| errand(from, 5))).collect());
    let has_its_turn = (0..10).any(|_| {
        voter.pass(Duration::from_secs(1));
        let fill = (14..20).map(|from| errand(from, 5));
        let withdraw = (14..20).flat_map(|from| [errand(from, 0), errand(from, 0)]);
        let inputs = busy().chain(fill).chain([errand(20, 5), errand(20, 5)]).chain(withdraw);
        gets_a_job(&mut voter, 20, inputs.collect())
    });
    assert!(has_its_turn);
}

#[test]
fn short_messages_keep_no_long_one_out_of_the_shared_room() {
    let mut voter = voter_with(531);
    let short = |from| {
        let message = QuorumMessage::Anchors { anchors: Vec::new(), is_complete: false };
        Input::Peer(MemberId(from), message, 32 << 10)
    };
    let crowd = (4..534).flat_map(|from| [short(from), short(from)]);
    let inputs = crowd.chain((0..3).map(|_| errand(534, 1)));
    assert!(gets_a_job(&mut voter, 534, inputs.collect()));
}
