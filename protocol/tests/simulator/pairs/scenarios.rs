//! Member 0 is the subject, member 1 pays it or member 2, and member 3 watches.

use qaat_protocol::parcel::MAX_CELLS;
use qaat_protocol::prover::{Command, Mode, RotationPhase};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    ALL_MODES, COVER, Leak, QUIET_MODES, SUBJECT, Scenario, Secret, WATCHER, finish, watched,
};
use crate::common::OPENING;
use crate::world::{PARCELS, World};

const PAYER: usize = 1;
const WHO_IS_PAID: [Secret; 2] = [(0, 7), (2, 7)];
const HOW_MUCH: [Secret; 2] = [(0, 7), (0, 9000)];
const EITHER: [Secret; 4] = [(0, 7), (0, 9000), (0, 0), (2, 7)];

/// Each in an update of its own, and all read by the end.
fn pay_notes(world: &mut World, payer: usize, payment: Secret, count: u64) {
    for _ in 0..count {
        world.pay(payer, &[payment]);
        world.run_for(30);
    }
    world.run_for(300 + count * world.paid_reading_ms);
}

fn expect_closed(world: &World) {
    let account = world.nodes[SUBJECT].account();
    assert_eq!((account.epoch, account.rotation), (1, RotationPhase::Settled));
}

#[test]
fn being_paid() {
    Scenario::new(|world: &mut World, secret, moment| {
        world.pay(PAYER, &[secret]);
        world.run_for(moment);
        world.pay(SUBJECT, &[(2, 5)]);
    })
    .at([0, 60, 500].into_iter())
    .hides(QUIET_MODES, &EITHER)
    .hides(&[Mode::Immediate], &HOW_MUCH)
    .shows(Mode::Immediate, WHO_IS_PAID, Leak::ImmediateUpdate);
}

#[test]
fn paying_just_as_a_parcel_is_recorded() {
    Scenario::new(|world: &mut World, secret, moment| {
        world.pay(PAYER, &[secret]);
        world.run_for(moment);
        world.pay(SUBJECT, &[(2, 5)]);
    })
    .at(0..130)
    .shows(Mode::Lazy, WHO_IS_PAID, Leak::LateWrite);
}

#[test]
fn paying() {
    Scenario::new(|world: &mut World, secret, _| world.pay(SUBJECT, &[secret, (1, 5), (1, 5)]))
        .hides(ALL_MODES, &[(1, 7), (2, 7), (2, 0), (2, OPENING - 10)])
        .hides(QUIET_MODES, &WHO_IS_PAID)
        .shows(Mode::Immediate, WHO_IS_PAID, Leak::ImmediateUpdate);
}

#[test]
fn paying_more_receivers_than_there_are_slots() {
    Scenario::new(|world: &mut World, secret, _| {
        world.pay(SUBJECT, &[(3, 5), (1, 5), (2, 5), secret])
    })
    .hides(ALL_MODES, &[(1, 7), (2, 9000)])
    .hides(&[COVER], &WHO_IS_PAID)
    .shows(Mode::Lazy, WHO_IS_PAID, Leak::SplitQueue);
}

/// Its updates have one incoming slot, which holds a note or padding.
#[test]
fn paying_from_a_busy_queue() {
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, PAYER, secret, 2);
        // The first round has the shape prepared, and the second uses it.
        for _ in 0..2 {
            world.pay(SUBJECT, &[(2 - secret.0 / 2, secret.1 / 100), (1, 5)].repeat(6));
            world.run_for(1000);
        }
    })
    .hides(QUIET_MODES, &EITHER)
    .hides(&[Mode::Immediate], &HOW_MUCH);
}

/// The subject is never without a queue, so it would update whether or not it was paid.
#[test]
fn being_paid_while_the_queue_is_busy() {
    Scenario::new(|world: &mut World, secret, _| {
        world.paid_reading_ms = 0;
        for round in 0..200 {
            world.pay(SUBJECT, &[(1, 1); 9]);
            if round == 150 {
                world.pay(PAYER, &[secret]);
            }
            world.run_for(2);
        }
    })
    .hides(&[Mode::Lazy, Mode::Immediate], &WHO_IS_PAID);
}

/// The sweep of one note fits in the shape that the payments have anyway.
#[test]
fn a_busy_queue_that_is_short_of_funds() {
    let within_and_beyond = [(1, OPENING - 8), (1, OPENING - 7)];
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, WATCHER, (0, 100), 1);
        world.pay(SUBJECT, &[&[(2, 1); 8][..], &[secret]].concat());
    })
    .hides(&[Mode::Immediate, COVER], &within_and_beyond)
    .shows(Mode::Lazy, within_and_beyond, Leak::BusySweep);
}

/// A payment that needs a later note begins the sweep anew, so the next update is not proved ahead.
#[test]
fn paying_during_a_sweep_from_a_note_that_came_after_it_began() {
    let swept = OPENING + 8800;
    Scenario::new(|world: &mut World, secret, moment| {
        pay_notes(world, WATCHER, (0, 100), 88);
        world.paid_reading_ms = 0;
        world.command(SUBJECT, Command::Sweep);
        world.pay(PAYER, &[(0, 50)]);
        world.run_for(moment);
        world.pay(SUBJECT, &[secret]);
    })
    .at([80].into_iter())
    .hides(&[Mode::Lazy], &[(1, swept + 1), (2, swept + 50)])
    .shows(Mode::Lazy, [(1, swept), (1, swept + 1)], Leak::PauseInSweep);
}

/// After an update of several payments it waits for the next ones.
#[test]
fn paying_while_payments_are_gathered() {
    Scenario::new(|world: &mut World, (to, units): Secret, moment| {
        world.pay(SUBJECT, &[(to, units), (1, 5), (1, 5)]);
        world.run_for(moment);
        world.pay(SUBJECT, &[(to, units), (1, 5)]);
        world.run_for(3);
        world.pay(SUBJECT, &[(to, units)]);
    })
    .at((0..60).step_by(4))
    .hides(&[Mode::Lazy], &[(1, 7), (2, 7), (2, 9000)]);
}

/// The second update is full, so it is proved while the first collects votes.
#[test]
fn paying_from_a_queue_that_is_proved_ahead() {
    Scenario::new(|world: &mut World, (to, units): Secret, _| {
        pay_notes(world, PAYER, (to, units), 1);
        world.pay(SUBJECT, &[(1, 1)]);
        for _ in 0..2 {
            world.pay(SUBJECT, &[(2 - to / 2, units % 2), (1, 0)].repeat(MAX_CELLS / 4));
        }
    })
    .hides(&[Mode::Lazy], &[(0, 7), (2, 9000)]);
}

/// A sweep's updates are proved ahead, and news of a rotation drops the one that is.
#[test]
fn sweeping_while_a_payer_rotates() {
    Scenario::new(|world: &mut World, secret, moment| {
        pay_notes(world, WATCHER, (0, 100), 12);
        world.pay(PAYER, &[(1, 0)]);
        world.pay(PAYER, &[secret]);
        world.command(PAYER, Command::Rotate);
        world.run_for(moment);
        world.command(SUBJECT, Command::Sweep);
    })
    .at((0..60).step_by(15))
    .hides(&[Mode::Lazy], &HOW_MUCH);
}

#[test]
fn being_paid_during_a_sweep() {
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, WATCHER, (0, 100), 10);
        world.paid_reading_ms = 2;
        world.command(SUBJECT, Command::Sweep);
        for _ in 0..40 {
            world.pay(PAYER, &[secret]);
            world.run_for(20);
        }
    })
    .hides(&[Mode::Lazy], &EITHER)
    .hides(&[Mode::Immediate], &HOW_MUCH)
    .hides(&[COVER], &WHO_IS_PAID);
}

#[test]
fn being_paid_before_a_sweep() {
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, WATCHER, (0, 100), 2);
        pay_notes(world, PAYER, secret, 1);
        world.command(SUBJECT, Command::Sweep);
    })
    .hides(ALL_MODES, &HOW_MUCH)
    .hides(&[COVER], &WHO_IS_PAID)
    .shows(Mode::Lazy, WHO_IS_PAID, Leak::Sweep);
}

#[test]
fn paying_more_than_the_committed_balance() {
    let with_notes = |count| {
        Scenario::new(move |world: &mut World, secret, _| {
            pay_notes(world, WATCHER, (0, 100), count);
            world.pay(SUBJECT, &[secret]);
        })
    };
    let within_and_beyond = [(1, OPENING), (1, OPENING + 1)];
    with_notes(10)
        .hides(ALL_MODES, &[50, 150, 250, 1000].map(|shortfall| (1, OPENING + shortfall)))
        .hides(&[Mode::Immediate, COVER], &within_and_beyond)
        .shows(Mode::Lazy, within_and_beyond, Leak::Shortfall);
    // More notes than the widest shape holds.
    with_notes(50).hides(&[Mode::Lazy], &[(1, OPENING + 1), (2, OPENING + 5000)]);
}

#[test]
fn a_batch_that_the_first_notes_do_not_fund() {
    let secrets = [(1, OPENING + 50), (1, OPENING + 950)];
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, WATCHER, (0, 100), 10);
        world.pay(SUBJECT, &[secret, (2, 1)]);
    })
    .hides(&[Mode::Immediate, COVER], &secrets)
    .shows(Mode::Lazy, secrets, Leak::SplitQueue);
}

/// The payer is cut off from the subject while that rotates. Its notes and its fence come last.
fn late_notes(count: u64) -> Scenario<impl Fn(&mut World, Secret, u64)> {
    Scenario::new(move |world: &mut World, secret, moment| {
        world.disconnect(SUBJECT, PAYER);
        world.blocked = Some((SUBJECT, PARCELS));
        pay_notes(world, PAYER, secret, count);
        world.command(SUBJECT, Command::Rotate);
        world.run_for(1500 + moment);
        world.blocked = None;
        world.connect(SUBJECT, PAYER);
        world.run_for(10_000 + 1000 * count);
        expect_closed(world);
    })
}

#[test]
fn being_paid_in_the_old_epoch_just_before_it_is_sealed() {
    late_notes(1).at((0..2000).step_by(110)).hides(QUIET_MODES, &WHO_IS_PAID);
    late_notes(1).hides(ALL_MODES, &HOW_MUCH);
}

#[test]
fn leaving_many_notes_in_the_old_epoch() {
    late_notes(8)
        .hides(ALL_MODES, &HOW_MUCH)
        .shows(Mode::Lazy, WHO_IS_PAID, Leak::LongClose)
        .shows(COVER, WHO_IS_PAID, Leak::LongClose);
}

/// The subject holds one note in the end, in the old epoch or in the new.
#[test]
fn sweeping_while_two_epochs_are_open() {
    Scenario::new(|world: &mut World, (to, units): Secret, _| {
        world.disconnect(SUBJECT, 2);
        pay_notes(world, WATCHER, (0, 10_000), 1);
        pay_notes(world, PAYER, (to, units), 1);
        world.command(SUBJECT, Command::Rotate);
        world.run_for(2500);
        pay_notes(world, PAYER, (2 - to, units), 1);
        world.command(SUBJECT, Command::Sweep);
    })
    .hides(ALL_MODES, &HOW_MUCH)
    .hides(&[COVER], &WHO_IS_PAID)
    .shows(Mode::Lazy, WHO_IS_PAID, Leak::OldEpochUpdate);
}

#[test]
fn being_paid_by_the_update_that_rotates() {
    Scenario::new(|world: &mut World, secret, moment| {
        world.run_for(moment);
        // The first payment keeps the account busy, so the second shares the Rotate's update.
        world.pay(PAYER, &[(1, 0)]);
        world.pay(PAYER, &[secret]);
        world.command(PAYER, Command::Rotate);
    })
    .at((0..250).step_by(90))
    .hides(ALL_MODES, &HOW_MUCH)
    .shows(Mode::Lazy, WHO_IS_PAID, Leak::LateFence)
    .shows(COVER, WHO_IS_PAID, Leak::LateFence);
}

/// A capsule holds the payments, the notes that were redeemed and the balance.
#[test]
fn what_a_capsule_holds() {
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, WATCHER, (0, 100), 1);
        pay_notes(world, PAYER, secret, 1);
        world.pay(SUBJECT, &[(2 - secret.0 / 2, secret.1), (1, 5)]);
    })
    .hides(QUIET_MODES, &EITHER);
}

#[test]
fn fetching_what_came_while_away() {
    Scenario::new(|world: &mut World, secret, _| {
        world.paid_reading_ms = 0;
        world.crash(SUBJECT);
        for round in 0..80 {
            world.pay(PAYER, &[if round % 9 == 4 { secret } else { (2, 1) }]);
            world.run_for(30);
        }
        world.restore();
    })
    .hides(QUIET_MODES, &EITHER);
}

/// The subject pays and is paid, and then starts again from its first backup.
fn recovery(paid_reading_ms: u64) -> Scenario<impl Fn(&mut World, Secret, u64)> {
    Scenario::new(move |world: &mut World, secret, moment| {
        world.paid_reading_ms = paid_reading_ms;
        let backup = world.back_up(SUBJECT).unwrap();
        pay_notes(world, PAYER, (2, 1), 3);
        pay_notes(world, PAYER, secret, 5);
        pay_notes(world, SUBJECT, (2 - secret.0 / 2, secret.1), 2);
        world.run_for(2000);
        world.pay(SUBJECT, &[(2 - secret.0 / 2, secret.1)]);
        world.run_for(moment);
        world.recover_from(SUBJECT, &backup);
        world.restore();
        for _ in 0..40 {
            world.run_for(250);
            world.retry_requests();
        }
        assert!(!world.is_recovering(SUBJECT) && world.is_handed_over());
    })
    .at([0, 12, 500].into_iter())
}

#[test]
fn recovering() {
    recovery(0).hides(QUIET_MODES, &EITHER);
    recovery(100).hides(ALL_MODES, &HOW_MUCH).shows(Mode::Lazy, WHO_IS_PAID, Leak::LongRecovery);
}

/// The first note fits in the account only if that has paid away half of its balance.
#[test]
fn a_byzantine_quorum_s_oversized_notes() {
    Scenario::new(|world: &mut World, secret, _| {
        pay_notes(world, SUBJECT, secret, 1);
        world.run_for(1500);
        for (number, units) in (1..).zip([u64::MAX - OPENING / 2, u64::MAX / 2, u64::MAX]) {
            world.counterfeit(PAYER, number, SUBJECT, units);
            world.run_for(500);
        }
        world.command(SUBJECT, Command::Sweep);
        world.run_for(500);
        assert!(world.nodes[SUBJECT].account().spendable.units() > u64::MAX / 2);
        world.pay(SUBJECT, &[(2, 5)]);
        world.command(SUBJECT, Command::Rotate);
        world.run_for(3000);
        // The counterfeiter has stopped, and gives no fence.
        world.command(SUBJECT, Command::ForceClose);
        world.run_for(3000);
        expect_closed(world);
        assert_eq!(world.nodes[SUBJECT].account().held.count, 0);
    })
    .hides(ALL_MODES, &[1, OPENING / 2 - 1, OPENING / 2, OPENING - 5].map(|units| (2, units)));
}

/// One seed picks the modes, and who acts when. Another picks every receiver and amount.
#[test]
fn seeded_traffic() {
    for seed in 0..8 {
        let view = |secret_seed| {
            let [mut public, mut secret] = [seed, secret_seed].map(ChaCha8Rng::seed_from_u64);
            let size = [4, 4, 4, 7][seed as usize % 4];
            let modes: Vec<_> = (0..size).map(|_| QUIET_MODES[public.gen_range(0..2)]).collect();
            let involved: Vec<_> = (0..size).filter(|&at| at != WATCHER).collect();
            let mut world = watched(seed, &modes);
            // Slow reading would show as `Leak::LateWrite`.
            world.paid_reading_ms = 0;
            for _ in 0..15 {
                let at = involved[public.gen_range(0..involved.len())];
                // On a beat, not even sweeping or spending all that it has may show.
                let is_covered = modes[at] == COVER;
                let spendable = world.nodes[at].account().spendable.units();
                let most = if is_covered { spendable / 2 } else { 1000 };
                let mut payment = || {
                    let to = involved[secret.gen_range(0..involved.len())];
                    (to as u16, secret.gen_range(0..=most))
                };
                let payments: Vec<_> = (0..public.gen_range(1..=3)).map(|_| payment()).collect();
                world.pay(at, &payments);
                if is_covered && secret.r#gen() {
                    world.command(at, Command::Sweep);
                }
                world.run_for(public.gen_range(0..150));
            }
            finish(world)
        };
        if let Some(difference) = view(100).difference(&view(101)) {
            panic!("seed {seed}: {difference}");
        }
    }
}
