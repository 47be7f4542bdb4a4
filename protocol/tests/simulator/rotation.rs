//! Rotations whose timing a random run seldom hits.

use qaat_protocol::history::{History, Query};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::{Command, Mode, RotationPhase};
use qaat_protocol::store::tables::{Archive, Bodies, OwnAccount, Pending};
use qaat_protocol::store::{MemoryDisk, Table, Tables};

use crate::common::{OPENING, forge, genesis};
use crate::world::World;

fn calm() -> World {
    World::new(1, genesis(4, 2), None)
}

fn await_phase(world: &mut World, phase: RotationPhase) {
    world.run_until("the rotation moves on", |world| world.nodes[0].account().rotation == phase);
    world.run_for(2000);
}

fn rotate(world: &mut World) {
    world.command(0, Command::Rotate);
    world.run_until("it rotates", |world| world.nodes[0].account().epoch == 1);
}

fn balance(world: &World) -> u64 {
    world.nodes[0].account().spendable.units()
}

/// Member 3 stores a proposal that pays member 0, and goes down before anyone sees it.
fn strand_a_payment(world: &mut World) {
    world.restore();
    world.run_for(500);
    world.pay(3, &[(0, 40)]);
    world.run_for(1);
    (0..3).for_each(|other| world.disconnect(3, other));
    world.run_until("its proposal is stored", |world| {
        world.nodes[3].disk.get::<Pending>(&()).unwrap().is_some()
    });
    world.crash(3);
    rotate(world);
    world.run_for(60_000);
    assert_eq!(world.nodes[0].account().waiting_for, [MemberId(3)]);
}

#[test]
fn a_payment_made_at_any_moment_of_a_rotation_arrives() {
    for lead_ms in 0..60 {
        let mut world = calm();
        world.restore();
        world.run_for(500);
        world.command(0, Command::Rotate);
        world.run_for(lead_ms);
        // The wide shape is not prepared yet, so this update is slow to build.
        world.pay(1, &[(0, 5), (0, 6), (0, 7)]);
        world.run_for(100);
        await_phase(&mut world, RotationPhase::Settled);
        world.settle();
        world.pay(0, &[(2, OPENING + 18)]);
        world.settle();
        assert_eq!(balance(&world), 0);
    }
}

#[test]
fn close_waits_for_an_offline_sender_and_payments_do_not() {
    let mut world = calm();
    strand_a_payment(&mut world);
    world.pay(1, &[(0, 2)]);
    world.run_until("a payment to the new epoch arrives", |world| balance(world) == OPENING + 2);
    world.restore();
    await_phase(&mut world, RotationPhase::Settled);
    world.pay(0, &[(2, OPENING + 42)]);
    world.settle();
    assert_eq!(balance(&world), 0);
}

#[test]
fn after_a_forced_close_a_note_for_that_epoch_is_not_credited() {
    let mut world = calm();
    strand_a_payment(&mut world);
    world.oracle.may_drop_notes = true;
    world.command(0, Command::ForceClose);
    await_phase(&mut world, RotationPhase::Settled);
    world.restore();
    world.run_until("the stranded payment commits", |world| {
        world.nodes[3].account().sequence_number == 1
    });
    world.run_for(5000);
    assert_eq!(balance(&world), OPENING);
    world.pay(3, &[(0, 1)]);
    world.run_until("its next one arrives", |world| balance(world) == OPENING + 1);
}

/// However long its backlog is, and whichever peer says nothing.
#[test]
fn a_member_that_comes_back_after_a_forced_close_pays_the_new_epoch() {
    for is_sealed in [true, false] {
        let mut world = calm();
        if !is_sealed {
            world.begin_unsealed();
        }
        world.restore();
        world.run_for(500);
        world.crash(3);
        for _ in 0..80 {
            world.pay(0, &[(1, 1)]);
            world.run_for(100);
        }
        rotate(&mut world);
        world.command(0, Command::ForceClose);
        await_phase(&mut world, RotationPhase::Settled);
        world.crash(0);
        world.start(3);
        world.pay(3, &[(0, 40)]);
        world.run_for(3000);
        world.connect_running();
        world.run_until("it pays", |world| world.nodes[3].account().sequence_number == 1);
        world.restore();
        world.settle();
        assert_eq!(balance(&world), OPENING - 40);
    }
}

#[test]
fn a_sender_that_understates_its_fence_loses_only_its_own_later_notes() {
    let mut world = calm();
    world.make_byzantine(3, false);
    (world.adversary.is_deaf, world.adversary.false_fence) = (true, Some(1));
    world.restore();
    world.run_for(500);
    // Member 2 hears nothing of the rotation, which keeps the old epoch open.
    world.disconnect(0, 2);
    rotate(&mut world);
    world.run_for(5000);
    for units in [1, 20] {
        world.pay(3, &[(0, units)]);
        world.run_for(5000);
    }
    assert_eq!((world.nodes[3].account().sequence_number, balance(&world)), (2, OPENING + 1));
    assert_eq!(world.oracle.counts["notes dropped"], 1);
    world.restore();
    await_phase(&mut world, RotationPhase::Settled);
    assert_eq!((balance(&world), world.nodes[0].account().held.count), (OPENING + 1, 0));
}

#[test]
fn a_sender_that_overstates_its_fence_holds_up_only_the_close() {
    let mut world = calm();
    world.make_byzantine(3, false);
    world.adversary.false_fence = Some(u64::MAX);
    world.restore();
    rotate(&mut world);
    world.pay(0, &[(1, 9)]);
    world.pay(2, &[(0, 4)]);
    world.settle();
    world.run_for(60_000);
    assert_eq!(world.nodes[0].account().waiting_for, [MemberId(3)]);
    world.command(0, Command::ForceClose);
    await_phase(&mut world, RotationPhase::Settled);
    assert_eq!(balance(&world), OPENING - 5);
}

#[test]
fn dust_in_the_old_epoch_does_not_hold_up_the_new_one_s_notes() {
    let mut world = calm();
    world.restore();
    for _ in 0..300 {
        world.pay(2, &[(0, 1)]);
        world.settle();
    }
    world.crash(3);
    rotate(&mut world);
    world.run_for(2000);
    world.pay(1, &[(0, 5000)]);
    world.run_until("the large note arrives", |world| balance(world) == OPENING + 5300);
    world.command(0, Command::ForceClose);
    world.pay(0, &[(2, OPENING + 5000)]);
    let is_spent = (0..10_000).any(|_| {
        world.run_for(1);
        balance(&world) == 300 && world.nodes[0].account().queue.count == 0
    });
    assert!(is_spent && world.nodes[0].account().held.count > 200);
}

#[test]
fn after_close_and_dropping_history_an_account_is_as_small_as_a_new_one() {
    let size = |disk: &MemoryDisk| {
        disk.rows()
            .filter(|(key, _)| ![Archive::PREFIX, Bodies::PREFIX].contains(&key[0]))
            .map(|(key, value)| key.len() + value.len())
            .sum::<usize>()
    };
    let mut world = calm();
    world.restore();
    (0..4).for_each(|payer| world.pay(payer, &[(1, 1)]));
    world.settle();
    world.run_for(2000);
    let (fresh, old_key) = (
        size(&world.nodes[0].disk),
        world.nodes[0].disk.require::<OwnAccount>(&()).unwrap().secrets.decryption_key,
    );
    for _ in 0..40 {
        world.pay(0, &[(1, 1); 20]);
        world.pay(1, &[(0, 2); 20]);
        world.settle();
    }
    assert!(size(&world.nodes[0].disk) > 10 * fresh);

    rotate(&mut world);
    await_phase(&mut world, RotationPhase::Settled);
    let disk = &world.nodes[0].disk;
    assert!(
        forge::stored_set(disk, 0).buckets.is_empty()
            && forge::stored_set(disk, 0).nodes.is_empty()
    );
    assert!(
        !disk.rows().any(|(_, value)| value.windows(32).any(|bytes| bytes == old_key.0.expose()))
    );
    world.command(0, Command::DropHistory);
    world.run_for(1000);
    assert!(size(&world.nodes[0].disk) <= fresh);
    world.pay(0, &[(2, OPENING + 799)]);
    world.settle();
    assert_eq!(balance(&world), 0);
}

/// A receipt needs every payment of its note, so no note may hold payments of two epochs.
#[test]
fn dropping_the_old_epoch_s_history_leaves_the_new_one_s_receipts() {
    let mut world = calm();
    world.nodes[0].mode = Mode::Cover { interval_ms: 1000 };
    world.restore();
    world.run_for(700);
    world.command(0, Command::Rotate);
    // Both wait for one beat: the first from before the Rotate commits, and the second from after.
    for epoch in [0, 1] {
        world.run_for(500);
        assert_eq!(world.nodes[0].account().epoch, epoch);
        world.pay(0, &[(1, 5)]);
    }
    world.run_for(1);
    assert_eq!(world.nodes[0].account().queue.count, 2);
    await_phase(&mut world, RotationPhase::Settled);
    world.command(0, Command::DropHistory);
    world.run_for(100);

    let (history, disk) = (
        History::new(world.genesis.clone(), MemberId(0), world.nodes[0].roster()),
        &world.nodes[0].disk,
    );
    let kept = history.page(disk, &Query::default()).unwrap().transfers;
    assert_eq!(kept.len(), 1);
    assert!(matches!(history.receipt(disk, kept[0].id), Ok(Ok(_))));
}
