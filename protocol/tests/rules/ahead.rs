//! Proving the next update while the last one collects votes.

use qaat_crypto::circuit::ProofForm;
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::parcel::{MAX_CELLS, Opened};
use qaat_protocol::prover::{Command, Input, Prover, RequestId};
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{OwnAccount, Pending};
use qaat_protocol::submission::Candidate;

use crate::common::FOUR;
use crate::rig::{Driven, MEMBERS, certification, pay, proposed};

fn request(command: Command) -> Input {
    Input::Request(RequestId(0), command)
}

/// Member 1 has its first update in flight, and this many more payments queued.
fn with_backlog(more: usize) -> (Driven<Prover>, Candidate) {
    let mut prover = Driven::prover(1, &FOUR.disks[1]);
    let first = proposed(prover.start(vec![request(pay(&[(0, 1, "")]))])).unwrap();
    assert!(proposed(prover.run([request(pay(&vec![(0, 1, ""); more]))])).is_none());
    assert_eq!(prover.disk.require::<Pending>(&()).unwrap().proposal, first.submission.proposal);
    (prover, first)
}

/// What it proposes in the very step in which it commits, with no job run.
fn next_at_once(prover: &mut Driven<Prover>, last: &Candidate) -> Option<Candidate> {
    proposed(prover.step_and_sync(Input::Certified(1, certification(last))))
}

#[test]
fn a_full_update_is_ready_when_the_last_commits_and_is_not_written_before() {
    let (mut prover, first) = with_backlog(MAX_CELLS);
    let next = next_at_once(&mut prover, &first).unwrap();
    assert_eq!(next.submission.header().sequence_number, 2);
    assert_eq!(next.submission.form(), ProofForm::Outward);
    assert_eq!(next.submission.check(&MEMBERS[3]), Ok(()));
    assert_eq!(prover.disk.require::<Pending>(&()).unwrap().proposal, next.submission.proposal);
}

#[test]
fn an_update_that_could_take_more_payments_waits_for_them() {
    let (mut prover, first) = with_backlog(MAX_CELLS - 1);
    assert!(next_at_once(&mut prover, &first).is_none());
}

#[test]
fn a_further_payment_leaves_the_update_ahead_whoever_makes_it() {
    let Command::Pay(orders, _) = pay(&[(0, 1, "")]) else { unreachable!() };
    for payment in [Command::Pay(orders.clone(), None), Command::PayAs(1, orders, None)] {
        let (mut prover, first) = with_backlog(MAX_CELLS);
        prover.run([request(payment)]);
        assert!(next_at_once(&mut prover, &first).is_some());
    }
}

/// Its fence would not cover the update, and the receiver would never redeem that note.
#[test]
fn news_of_a_rotation_drops_the_update_ahead() {
    let mut header = *FOUR.disks[0].require::<OwnAccount>(&()).unwrap().header();
    (header.sequence_number, header.state.epoch) = (1, 1);
    let opened = Opened { header: Some(header), deliveries: Vec::new() };
    for news in [Input::Opened(MemberId(0), 1, opened), Input::Address(header)] {
        let (mut prover, first) = with_backlog(MAX_CELLS);
        prover.run([news]);
        assert!(next_at_once(&mut prover, &first).is_none());
    }
}

/// Gives it a payment, and returns the proved update without handing that to it.
fn withheld_update(prover: &mut Driven<Prover>) -> Input {
    let mut effects = prover.step_and_sync(request(pay(&[(0, 1, "")])));
    loop {
        match effects.remove(0) {
            Effect::Prover(built @ Input::Built(_)) => return built,
            Effect::Prover(input) => effects.extend(prover.step_and_sync(input)),
            Effect::Accumulator(input) => effects.extend(
                Driven::new(1, &prover.disk, |member, _| Accumulator::new(member)).step(input),
            ),
            Effect::Run(job) => effects.push(job.run(&prover.member)),
            _ => {}
        }
    }
}

#[test]
fn an_update_that_was_built_on_another_header_is_never_proposed() {
    let [mut prover, mut twin] = [(); 2].map(|()| Driven::prover(1, &FOUR.disks[1]));
    twin.start(Vec::new());
    let stale = withheld_update(&mut twin);
    let first = proposed(prover.start(vec![request(pay(&[(0, 2, "")]))])).unwrap();
    next_at_once(&mut prover, &first);
    withheld_update(&mut prover);
    assert!(proposed(prover.step_and_sync(stale)).is_none());
    assert!(!prover.disk.has::<Pending>(&()).unwrap());
}
