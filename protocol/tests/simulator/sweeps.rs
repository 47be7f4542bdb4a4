//! Which notes a sweep covers.

use qaat_protocol::prover::Command;
use qaat_protocol::store::tables::Sweeping;
use qaat_protocol::store::{Batch, Tables};

use crate::common::{OPENING, genesis};
use crate::scenario::rows;
use crate::world::{QUORUM, World};

fn pay_notes(world: &mut World, count: usize, units: u64) {
    for _ in 0..count {
        world.pay(1, &[(0, units)]);
        world.settle();
    }
}

/// Member 0 is asked to sweep 50 notes of 1, and gets 50 of 100 before its first update commits.
fn stalled_sweep() -> World {
    let mut world = World::new(1, genesis(4, 2), None);
    world.restore();
    pay_notes(&mut world, 50, 1);
    world.blocked = Some((0, QUORUM));
    world.command(0, Command::Sweep);
    pay_notes(&mut world, 50, 100);
    assert_eq!(world.nodes[0].account().sequence_number, 0);
    world
}

/// What member 0 holds once it is back and quiet: how many notes, and their worth.
fn held_in_the_end(mut world: World) -> (u64, u64) {
    world.blocked = None;
    world.restore();
    world.run_for(10_000);
    assert_eq!(rows::<Sweeping>(&world.nodes[0].disk), 0);
    let held = world.nodes[0].account().held;
    (held.count, held.units)
}

#[test]
fn a_sweep_covers_only_the_notes_held_when_it_was_asked_for() {
    assert_eq!(held_in_the_end(stalled_sweep()), (50, 5000));

    let mut restarted = stalled_sweep();
    restarted.crash(0);
    assert_eq!(held_in_the_end(restarted), (50, 5000));
}

#[test]
fn a_stored_sweep_with_no_limit_covers_what_is_held_at_the_start() {
    let (mut world, mut batch) = (stalled_sweep(), Batch::default());
    world.crash(0);
    assert!(world.nodes[0].disk.get::<Sweeping>(&()).unwrap().is_some());
    batch.delete::<Sweeping>(&());
    world.nodes[0].disk.write(&batch);
    assert_eq!(held_in_the_end(world), (0, 0));
}

#[test]
fn a_sweep_takes_in_later_notes_only_for_a_payment_that_needs_them() {
    for (beyond, held) in [(50, (50, 5000)), (51, (0, 0))] {
        let mut world = stalled_sweep();
        world.pay(0, &[(2, OPENING + beyond)]);
        world.blocked = None;
        world.settle();
        assert_eq!(held_in_the_end(world), held);
    }
}
