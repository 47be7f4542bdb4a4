//! Recoveries whose outcome a random run does not judge.

use qaat_protocol::amount::Amount;
use qaat_protocol::history::{History, Query, TransferStatus};
use qaat_protocol::idempotency::IdempotencyKey;
use qaat_protocol::member::MemberId;
use qaat_protocol::payment::Memo;
use qaat_protocol::prover::{Command, Order, RotationPhase};
use qaat_protocol::relay::{self, Coverage};
use qaat_protocol::store::Tables;
use qaat_protocol::store::records::Cancellation;
use qaat_protocol::store::tables::Pending;

use crate::common::{OPENING, genesis};
use crate::disks::Backup;
use crate::world::World;

/// A calm network, and member 0's first backup.
pub fn running(archive_limit: u64) -> (World, Backup) {
    let mut world = World::new(1, genesis(4, 2), None);
    world.archive_limit = archive_limit;
    world.restore();
    world.run_for(500);
    let backup = world.back_up(0).unwrap();
    (world, backup)
}

pub fn recover(world: &mut World, backup: &Backup) -> usize {
    let old = world.recover_from(0, backup);
    world.restore();
    world.run_until("it recovers and votes again", |world| {
        !world.is_recovering(0) && world.is_handed_over()
    });
    old
}

pub fn balance(world: &World) -> u64 {
    world.nodes[0].account().spendable.units()
}

fn isolate(world: &mut World) {
    (1..world.nodes.len()).for_each(|other| world.disconnect(0, other));
    world.run_for(10);
}

pub fn trade(world: &mut World, rounds: u64) {
    for round in 0..rounds {
        world.pay(0, &[(1, 10), (2, 1), (0, 3)]);
        world.settle();
        world.pay(1 + round as usize % 3, &[(0, 4), (0, 2)]);
        world.settle();
    }
}

fn coverage(world: &World) -> Coverage {
    let relay = world.nodes[0].process.as_ref().unwrap().relay.machine();
    relay.coverage(&world.nodes[0].account().last_backup.unwrap())
}

#[test]
fn the_history_comes_back_in_its_order_and_an_old_cursor_misses_nothing() {
    let (mut world, backup) = running(1 << 30);
    trade(&mut world, 4);
    world.command(0, Command::Rotate);
    trade(&mut world, 4);
    world.run_for(3000);
    let ids = |world: &World| {
        world
            .history(0)
            .into_iter()
            .map(|transfer| (transfer.id, transfer.status))
            .collect::<Vec<_>>()
    };
    let (history, mut query) = (
        History::new(world.genesis.clone(), MemberId(0), world.nodes[0].roster()),
        Query::default(),
    );
    query.limit = 3;
    query.cursor = history.page(&world.nodes[0].disk, &query).unwrap().next_cursor;
    let (before, wealth) = (ids(&world), balance(&world));
    recover(&mut world, &backup);
    let after = ids(&world);
    assert!(before.iter().map(|it| it.0).eq(after.iter().map(|it| it.0)));
    assert_eq!(balance(&world), wealth);
    assert_eq!(history.page(&world.nodes[0].disk, &query).unwrap().transfers[0].id, after[0].0);
}

#[test]
fn each_member_in_turn_recovers_from_its_first_day_s_backup() {
    let (mut world, _) = running(1 << 30);
    let backups: Vec<_> = (0..4).map(|at| world.back_up(at).unwrap()).collect();
    for (at, backup) in backups.iter().enumerate().chain(backups.iter().enumerate()) {
        trade(&mut world, 3);
        world.recover_from(at, backup);
        world.restore();
        world.run_until("it votes again", |world| {
            !world.is_recovering(at) && world.is_handed_over()
        });
        world.settle();
        assert!(world.has_every_transfer_back());
    }
    assert_eq!((balance(&world), world.oracle.roster().term.number), (OPENING - 8 * 3 * 5, 8));
}

#[test]
fn a_batch_that_was_partly_paid_is_finished_and_not_repeated() {
    let mut world = World::new(1, genesis(4, 2), None);
    world.restore();
    world.run_for(500);
    let backup = world.back_up(0).unwrap();
    // Four receivers take two updates.
    world.pay(0, &[(1, 1), (2, 2), (3, 4), (0, 8), (1, 16)]);
    while world.nodes[0].account().sequence_number == 0 {
        world.run_for(1);
    }
    world.recover_from(0, &backup);
    world.restore();
    world.run_for(10_000);
    let listed = world.nodes[0].account().loose_ends.batches.clone();
    assert_eq!(
        listed.iter().map(|batch| (batch.accepted, batch.count)).collect::<Vec<_>>(),
        [(3, 5)]
    );
    world.settle();
    assert!(world.nodes[0].account().loose_ends.batches.is_empty());
    assert_eq!(balance(&world), OPENING - 23);
}

/// Member 0 has recovered twice, and the second backup held a payment that the first did not.
fn overtaken() -> World {
    let (mut world, early) = running(1 << 30);
    isolate(&mut world);
    world.pay(0, &[(1, 1)]);
    world.pay_without_key(0, (2, 20));
    world.run_for(100);
    let late = world.back_up(0).unwrap();

    // The first recovery never had them, and the client sent the one with a key again.
    recover(&mut world, &early);
    world.settle();
    recover(&mut world, &late);
    world.settle();
    world
}

#[test]
fn the_backup_s_queue_is_paid_once_and_waits_for_the_operator_only_if_it_may_have_been() {
    // With no recovery between, both are still owed.
    let mut alone = World::new(1, genesis(4, 2), None);
    alone.restore();
    alone.run_for(500);
    isolate(&mut alone);
    alone.pay_without_key(0, (2, 20));
    alone.run_for(100);
    let backup = alone.back_up(0).unwrap();
    recover(&mut alone, &backup);
    alone.settle();
    assert_eq!(
        (balance(&alone), alone.nodes[2].account().spendable.units()),
        (OPENING - 20, OPENING + 20)
    );

    let mut world = overtaken();
    let cancelled = world.nodes[0].account().loose_ends.cancelled.clone();
    assert_eq!(cancelled.iter().map(|it| it.1).collect::<Vec<_>>(), [Cancellation::MaybePaid]);
    let statuses: Vec<_> =
        world.history(0).iter().map(|it| (it.amount.units(), it.status)).collect();
    assert_eq!(statuses, [(1, TransferStatus::Committed), (20, TransferStatus::Cancelled)]);
    assert_eq!(balance(&world), OPENING - 1);
    world.command(0, Command::Dismiss);
    world.run_for(100);
    assert!(world.nodes[0].account().loose_ends.cancelled.is_empty());
}

#[test]
fn a_cancelled_payment_is_no_longer_listed_once_its_history_is_dropped() {
    let mut world = overtaken();
    world.command(0, Command::Rotate);
    world.run_for(8000);
    assert_eq!(world.nodes[0].account().loose_ends.cancelled.len(), 1);
    world.command(0, Command::DropHistory);
    world.run_for(100);
    assert!(world.nodes[0].account().loose_ends.cancelled.is_empty());
}

#[test]
fn with_no_archive_only_a_restart_is_left_and_nothing_is_paid_twice() {
    let (mut world, _) = running(0);
    isolate(&mut world);
    world.pay_without_key(0, (1, 1000));
    world.run_for(100);
    let backup = world.back_up(0).unwrap();
    world.restore();
    trade(&mut world, 3);
    world.command(0, Command::Sweep);
    world.run_for(2000);
    world.pay(1, &[(0, 77)]);
    world.settle();
    world.run_for(2000);
    assert!(matches!(coverage(&world), Coverage::Lost(_)));

    let committed = balance(&world) - 77;
    (world.oracle.may_drop_notes, world.clients) = (true, Default::default());
    world.recover_from(0, &backup);
    world.restore();
    world.run_for(60_000);
    assert!(world.is_recovering(0), "it gives nothing up unasked");
    world.run_until("it recovers", |world| {
        world.perform(0, relay::Input::SkipGaps.into());
        !world.is_recovering(0)
    });
    assert_eq!((balance(&world), world.nodes[0].account().epoch), (committed, 1));
    world.run_for(3000);
    world.oracle.credits.clear();
    world.pay(2, &[(0, 5)]);
    world.settle();
    world.pay(0, &[(3, committed + 5)]);
    world.settle();
    assert_eq!(balance(&world), 0);
}

#[test]
fn a_node_warns_while_its_backup_would_still_restore_everything() {
    let (mut world, _) = running(4 * 40_000);
    let mut seen = Vec::new();
    for _ in 0..40 {
        world.pay(1, &[(2, 1); 4]);
        world.settle();
        world.run_for(300);
        seen.push(coverage(&world));
        let archives = world
            .nodes
            .iter()
            .map(|node| node.process.as_ref().unwrap().relay.machine().archived_bytes());
        assert!(archives.max().unwrap() <= 40_000);
    }
    seen.dedup();
    assert_eq!(
        seen,
        [Coverage::Covered, Coverage::Ageing(MemberId(1)), Coverage::Lost(MemberId(1))]
    );
}

#[test]
fn a_revoked_backup_recovers_nothing_and_stops_nobody() {
    let (mut world, revoked) = running(1 << 30);
    trade(&mut world, 1);
    world.command(0, Command::PrepareRevocation);
    world.run_until("it has rotated", |world| {
        world.nodes[0].account().epoch == 1
            && world.nodes[0].account().rotation == RotationPhase::Settled
    });
    let owner = world.recover_from(0, &revoked);
    world.restore();
    world.run_for(60_000);
    assert!(world.is_recovering(0));
    assert!(world.oracle.changes[&world.nodes[0].machine].contains("Revoked"));

    world.crash(0);
    (world.nodes[0].disk, world.nodes[0].machine) =
        (world.nodes[owner].disk.clone(), world.nodes[owner].machine);
    world.restore();
    trade(&mut world, 1);
    assert_eq!(world.nodes[0].voter_status().incarnation, 0);
    world.lose_disk(0);
    world.restore();
    world.settle();
    assert_eq!(balance(&world), OPENING - 10);
}

#[test]
fn an_old_machine_stops_for_good_and_one_that_was_only_outbid_moves_above() {
    let (mut world, backup) = running(1 << 30);
    trade(&mut world, 1);
    // The bid reaches the voters, and its machine dies before any clearance.
    let owner = world.recover_from(0, &backup);
    world.restore();
    while world.nodes[1]
        .disk
        .require::<qaat_protocol::store::tables::VotesByAccount>(&MemberId(0))
        .unwrap()
        .floor
        == 0
    {
        world.run_for(1);
    }
    world.crash(0);
    (world.nodes[0].disk, world.nodes[0].machine) =
        (world.nodes[owner].disk.clone(), world.nodes[owner].machine);
    world.restore();
    trade(&mut world, 1);
    let voter_status = world.nodes[0].voter_status();
    assert_eq!((voter_status.incarnation, voter_status.term, voter_status.is_voting), (2, 0, true));

    let old = recover(&mut world, &backup);
    world.crash(0);
    world.revive(old);
    world.connect_running();
    world.run_for(3000);
    assert!(world.is_halted(old));
    world.crash(old);
    world.start(old);
    assert!(world.is_halted(old));
}

#[test]
fn a_proposal_that_replaces_a_lost_one_repeats_its_nullifiers() {
    let (mut world, _) = running(1 << 30);
    world.pay(1, &[(0, 5)]);
    world.settle();
    world.pay(0, &[(1, 1); 3]);
    while !world.nodes[0].disk.has::<Pending>(&()).unwrap() {
        world.run_for(1);
    }
    isolate(&mut world);
    let nullifiers = |world: &World| {
        let pending = world.nodes[0].disk.get::<Pending>(&()).unwrap()?;
        Some((
            pending.proposal.outline.clone(),
            pending.proposal.incoming.iter().map(|slot| slot.nullifier).collect::<Vec<_>>(),
        ))
    };
    let (lost, backup) = (nullifiers(&world).unwrap(), world.back_up(0).unwrap());
    world.recover_from(0, &backup);
    world.restore();
    while nullifiers(&world).is_none() {
        world.run_for(1);
    }
    let again = nullifiers(&world).unwrap();
    assert!(again.0 != lost.0 && again.0.header.sequence_number == 1);
    assert_eq!((again.1.len(), &again.1), (3, &lost.1));
}

/// Member 0 accepts an invoice while it is cut off, and takes a backup.
fn accept_offline(world: &mut World, key: &str, units: u64) -> Backup {
    isolate(world);
    let (amount, memo) = (Amount::from_units(units), Memo::new("invoice 1").unwrap());
    let orders = vec![Order { receiver: MemberId(1), amount, memo }];
    let key = IdempotencyKey::new(key).unwrap().for_orders(&world.genesis.network_id(), &orders);
    world.command(0, Command::Pay(orders, Some(key)));
    world.run_for(100);
    world.back_up(0).unwrap()
}

#[test]
fn one_key_pays_once_in_whatever_order_backups_are_restored() {
    let cases = [("invoice-1", 100), ("\"invoice-1\"", 100), ("invoice-1", 7)];
    for ((second_key, second_units), is_reversed) in
        cases.into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let (mut world, early) = running(1 << 30);
        let mut lives = vec![(accept_offline(&mut world, "invoice-1", 100), 100)];
        recover(&mut world, &early);
        lives.push((accept_offline(&mut world, second_key, second_units), second_units));
        if is_reversed {
            lives.reverse();
        }
        for (backup, _) in &lives {
            recover(&mut world, backup);
            world.run_seconds(5);
            assert_eq!(balance(&world), OPENING - lives[0].1, "{second_key} {is_reversed}");
        }
        // Another spelling, or another request, is left for the operator to judge.
        let cancelled = world.nodes[0].account().loose_ends.cancelled.len();
        assert_eq!(cancelled, usize::from((second_key, second_units) != cases[0]));
    }
}

#[test]
fn the_fresh_update_is_built_on_the_last_redone_one_however_slow_the_disk_is() {
    let (mut world, backup) = running(1 << 30);
    world.pay(0, &[(1, 5)]);
    world.settle();
    world.sync_ms = 1500;
    recover(&mut world, &backup);
    assert_eq!((balance(&world), world.nodes[0].account().sequence_number), (OPENING - 5, 2));
}
