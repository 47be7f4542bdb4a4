//! Which notes an epoch that is closing still takes.

use qaat_protocol::member::MemberId;
use qaat_protocol::prover::{Command, Input, RequestId};
use qaat_protocol::roster::Tenure;
use qaat_protocol::store::records::{AccountVotes, Rotation};
use qaat_protocol::store::tables::{OwnAccount, Rosters, VotesByAccount};
use qaat_protocol::store::{MemoryDisk, Tables, queries};

use crate::common::FOUR;
use crate::rig::sealed::{LIFE, OWNER, chosen, resigned, with_accounts};
use crate::rig::{
    Driven, PAID, UNSEALED, certification, commit, deliver, propose, proposed, put, run_prover,
    update,
};

fn rotated() -> MemoryDisk {
    let mut disk = UNSEALED[0].clone();
    update(0, &mut disk, Command::Rotate);
    disk
}

/// Whether member 0, after these inputs, credits the old-epoch note in member 1's first update.
fn credits_after(mut disk: MemoryDisk, inputs: Vec<Input>) -> bool {
    run_prover(0, &mut disk, inputs);
    deliver(0, &mut disk, 1, 1, &PAID.parcel);
    disk.require::<OwnAccount>(&()).unwrap().held.count > 0
}

/// The Close may be planned already, and the note could then never be redeemed.
#[test]
fn once_a_close_is_forced_the_old_epoch_takes_no_note() {
    let disk = rotated();
    assert!(credits_after(disk.clone(), Vec::new()));
    assert!(!credits_after(disk, vec![Input::Request(RequestId(0), Command::ForceClose)]));
}

/// Member 0 has rotated, and member 1 is removed.
fn rotated_without_a_payer() -> MemoryDisk {
    let mut disk = rotated();
    let mut roster = queries::roster(&disk).unwrap().roster.clone();
    roster.seats[1].tenure = Tenure::Removed;
    put::<Rosters>(&mut disk, &0, &chosen(roster));
    disk
}

fn first_fence(from: u16) -> Input {
    Input::Fence { from: MemberId(from), epoch: 1, sequence_number: 0, roster: 0 }
}

#[test]
fn an_epoch_stays_open_for_a_removed_payer_s_update_that_voters_have_shown() {
    let drains_after = |mut news: Vec<Input>| {
        news.extend([2, 3].map(first_fence));
        proposed(Driven::prover(0, &rotated_without_a_payer()).start(news)).is_some()
    };
    let mut shown = *UNSEALED[1].require::<OwnAccount>(&()).unwrap().header();
    shown.sequence_number = 1;
    assert!(drains_after(Vec::new()));
    assert!(!drains_after(vec![Input::Address(shown)]));
}

/// It gave no fence, so only the Close itself shuts its notes out. They could never be redeemed.
#[test]
fn a_removed_payer_s_note_is_not_credited_while_the_close_is_in_flight() {
    let mut prover = Driven::prover(0, &rotated_without_a_payer());
    let drain = proposed(prover.start(vec![first_fence(2), first_fence(3)])).unwrap();
    assert!(credits_after(prover.disk.clone(), Vec::new()));
    let close = proposed(prover.run([Input::Certified(2, certification(&drain))])).unwrap();
    assert_eq!(close.submission.header().state.previous_root, None);
    assert!(!credits_after(prover.disk, Vec::new()));
}

/// Otherwise the Close would come sooner for an account that had no late note.
#[test]
fn an_update_that_was_planned_before_the_sealing_does_not_drain_the_old_epoch() {
    let mut disk = rotated();
    deliver(0, &mut disk, 1, 1, &PAID.parcel);
    let mut prover = Driven::prover(0, &disk);
    let turn = proposed(prover.start(vec![Input::Request(RequestId(0), Command::Sweep)])).unwrap();
    let early = proposed(prover.run([Input::Certified(2, certification(&turn))])).unwrap();
    assert_eq!(early.submission.proposal.incoming_epoch, 0);
    let fence = |(from, sequence_number)| Input::Fence {
        from: MemberId(from),
        epoch: 1,
        sequence_number,
        roster: 0,
    };
    prover.run([(1, 1), (2, 0), (3, 0)].map(fence));
    let next = proposed(prover.run([Input::Certified(3, certification(&early))])).unwrap();
    assert!(next.submission.header().state.previous_root.is_some());
}

/// A second one could open again an epoch that was sealed.
#[test]
fn a_member_s_first_fence_stands() {
    let disk = rotated();
    let fence =
        |sequence_number| Input::Fence { from: MemberId(1), epoch: 1, sequence_number, roster: 0 };
    assert!(credits_after(disk.clone(), vec![fence(1), fence(0)]));
    assert!(!credits_after(disk, vec![fence(0), fence(1)]));
}

/// That roster may have a newcomer, which holds the old address.
#[test]
fn a_fence_waits_for_the_roster_that_it_names() {
    let fence = Input::Fence { from: MemberId(1), epoch: 1, sequence_number: 0, roster: 1 };
    assert!(credits_after(rotated(), vec![fence]));
}

/// It has forgotten the first fences, and may have credited notes up to them.
#[test]
fn a_recovered_account_takes_no_fence_below_what_is_certified_and_takes_a_newcomer_s() {
    let mut disk = FOUR.disks[0].clone();
    let mut rotation = propose(0, &mut disk, Command::Rotate);
    rotation = resigned(&rotation, |it| it.incarnation = 1);
    commit(0, &mut disk, &rotation);
    let anchor = Some(LIFE.parcels[1].anchor().clone());
    put::<VotesByAccount>(&mut disk, &OWNER, &AccountVotes { anchor, ..AccountVotes::default() });

    let fence =
        |from| Input::Fence { from: MemberId(from), epoch: 1, sequence_number: 0, roster: 1 };
    run_prover(0, &mut disk, vec![Input::Roster(chosen(with_accounts(1))), fence(1), fence(4)]);
    let Rotation::Closing(closing) = disk.require::<OwnAccount>(&()).unwrap().rotation else {
        panic!("it has rotated");
    };
    assert_eq!(closing.fences, [(OWNER, 2), (MemberId(4), 0)].into());
}
