//! Changes of the roster, and accounts that do not vote, in runs that a random one seldom makes.

use qaat_protocol::council::{Input, RosterCommand};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::{Command, RotationPhase};
use qaat_protocol::roster::{Edit, Rules};
use qaat_protocol::store::records::Cancellation;

use crate::clients::UNHEEDED;
use crate::common::{OPENING, genesis};
use crate::world::{BOOKMARKS, World};

fn running(archive_limit: u64) -> World {
    let mut world = World::new(1, genesis(4, 2), None);
    world.archive_limit = archive_limit;
    world.restore();
    world.run_for(500);
    world
}

/// Admits two accounts, and returns their places.
fn two_wallets(world: &mut World) -> [usize; 2] {
    let [(a, add_a), (b, add_b)] = [world.invite(), world.invite()];
    world.change(vec![add_a, add_b]);
    world.settle();
    [a, b]
}

fn id(world: &World, at: usize) -> u16 {
    world.nodes[at].id.0
}

fn balance(world: &World, at: usize) -> u64 {
    world.nodes[at].account().spendable.units()
}

#[test]
fn all_four_founders_are_replaced_with_one_dead_and_a_first_day_s_backup_still_recovers() {
    let mut world = running(1 << 30);
    let [early, _] = two_wallets(&mut world);
    world.pay(0, &[(id(&world, early), 70)]);
    world.settle();
    world.crash(3);
    world.nodes[3].is_replaced = true;
    for founder in [3, 2, 1, 0] {
        let (_, add) = world.invite();
        let promote = Edit::Promote(add.name().to_owned());
        world.change(vec![add, promote, Edit::Remove(format!("m{founder}"))]);
        world.run_until("the next voters vote", |world| world.is_handed_over());
    }
    assert!(world.oracle.roster().members().all(|member| member.0 >= 4));
    (0..3).for_each(|founder| world.crash(founder));
    world.lose_disk(early);
    world.connect_running();
    world.run_until("it recovers", |world| {
        world.connect_running();
        world.nodes[early].process.is_some() && !world.is_recovering(early)
    });
    let voter = world.oracle.roster().voters().next().unwrap();
    world.pay(early, &[(voter.0, 70)]);
    world.settle();
    assert_eq!(balance(&world, early), 0);
    assert!(world.has_every_transfer_back());
}

#[test]
fn two_accounts_that_are_never_online_together_pay_each_other_and_rotate() {
    let mut world = running(1 << 30);
    let [a, b] = two_wallets(&mut world);
    world.pay(0, &[(id(&world, a), 50)]);
    world.settle();
    let alone = |world: &mut World, up: usize, down: usize| {
        world.crash(down);
        world.start(up);
        world.connect_running();
        world.run_for(5000);
    };
    world.crash(a);
    alone(&mut world, a, b);
    world.pay(a, &[(id(&world, b), 20)]);
    world.command(a, Command::Rotate);
    world.run_for(5000);
    assert_eq!(world.nodes[a].account().waiting_for, [world.nodes[b].id]);
    alone(&mut world, b, a);
    assert_eq!(balance(&world, b), 20);
    alone(&mut world, a, b);
    assert_eq!(world.nodes[a].account().rotation, RotationPhase::Settled);
}

/// The payer's first update replaces the key that signs its bookmarks.
#[test]
fn a_newcomer_that_missed_where_to_start_reading_learns_it_under_the_payer_s_next_key() {
    let mut world = running(1 << 30);
    let (wallet, add) = world.invite();
    world.blocked = Some((wallet, BOOKMARKS));
    world.change(vec![add]);
    world.run_for(5000);
    world.pay(0, &[(id(&world, wallet), 50)]);
    world.run_for(5000);
    assert_eq!(balance(&world, wallet), 0);
    world.blocked = None;
    world.settle();
    assert_eq!(balance(&world, wallet), 50);
}

#[test]
fn a_voter_gets_a_parcel_that_it_has_dropped_from_its_owner() {
    let mut world = running(0);
    let [a, b] = two_wallets(&mut world);
    world.pay(0, &[(id(&world, a), 50)]);
    world.settle();
    world.crash(b);
    for _ in 0..40 {
        world.pay(a, &[(id(&world, b), 1)]);
        world.run_for(200);
    }
    world.restore();
    world.settle();
    assert_eq!(balance(&world, b), 40);
}

#[test]
fn a_payment_that_waits_while_its_receiver_is_removed_is_cancelled() {
    let mut world = running(1 << 30);
    let [a, b] = two_wallets(&mut world);
    world.pay(0, &[(id(&world, a), 50)]);
    world.settle();
    (0..4).for_each(|voter| world.disconnect(a, voter));
    world.run_for(10);
    world.pay(a, &[(id(&world, b), 20), (1, 5)]);
    world.run_for(100);
    world.crash(a);
    world.change(vec![Edit::Remove(
        world.oracle.roster().seats[usize::from(id(&world, b))].name.clone(),
    )]);
    world.run_for(1000);
    world.restore();
    world.settle();
    let cancelled = world.nodes[a].account().loose_ends.cancelled.clone();
    assert_eq!(
        cancelled.iter().map(|it| it.1).collect::<Vec<_>>(),
        [Cancellation::ReceiverRemoved]
    );
    assert_eq!(balance(&world, a), 45);
}

#[test]
fn a_member_that_is_away_holds_up_the_new_rules_until_it_is_demoted() {
    let mut world = World::new(1, genesis(4, 2), None);
    world.begin_unsealed();
    world.restore();
    world.pay(3, &[(0, 9)]);
    world.settle();
    world.crash(3);
    world.is_council_mute = false;
    world.pay(1, &[(3, 4)]);
    world.run_for(60_000);
    assert!(world.oracle.roster().rules() == Rules::Legacy && world.back_up(0).is_none());
    world.change(vec![Edit::Demote("m3".into())]);
    world.pay(1, &[(3, 2)]);
    world.run_for(5000);
    assert!(world.nodes[0].account().can_back_up);
    world.restore();
    world.settle();
    world.run_for(3000);
    assert!(world.nodes[3].account().can_back_up && !world.oracle.roster().is_voter(MemberId(3)));
    assert_eq!(balance(&world, 3), OPENING - 3);
}

/// A promotion that waits for a newcomer whose node is down, and that node's place.
fn stuck_promotion() -> (World, usize) {
    let mut world = running(1 << 30);
    let (newcomer, add) = world.invite();
    world.crash(newcomer);
    let change = vec![Edit::Promote(add.name().to_owned()), add].into();
    (0..4).for_each(|operator| world.approve(operator, &change));
    world.run_for(5000);
    assert_eq!(world.oracle.roster().sequels.len(), 1);
    (world, newcomer)
}

fn withdraw(world: &mut World, operator: usize) {
    let id = world.oracle.roster().sequels[0].id(&world.genesis.network_id());
    world.perform(operator, Input::Request(UNHEEDED, RosterCommand::Withdraw(id)).into());
    world.run_for(2000);
}

fn bring_back(world: &mut World, at: usize) {
    world.start(at);
    for _ in 0..10 {
        world.connect_running();
        world.run_for(1000);
    }
}

#[test]
fn a_quorum_of_operators_calls_off_a_stuck_promotion_for_good() {
    let (mut world, newcomer) = stuck_promotion();
    [0, 1].into_iter().for_each(|operator| withdraw(&mut world, operator));
    world.crash(0);
    bring_back(&mut world, 0);
    assert_eq!(world.oracle.roster().sequels.len(), 1, "two are too few");
    withdraw(&mut world, 2);
    world.run_until("it is called off", |world| world.oracle.roster().sequels.is_empty());
    bring_back(&mut world, newcomer);
    world.pay(0, &[(4, 7)]);
    world.settle();
    assert_eq!((world.oracle.roster().voters().count(), balance(&world, newcomer)), (4, 7));
}

#[test]
fn withdrawals_hold_up_a_promotion_only_while_too_few_voters_approve_it() {
    let (mut world, newcomer) = stuck_promotion();
    [0, 1].into_iter().for_each(|operator| withdraw(&mut world, operator));
    bring_back(&mut world, newcomer);
    assert_eq!(world.oracle.roster().voters().count(), 4);
    let part = world.oracle.roster().sequels[0].clone();
    world.approve(1, &part);
    world.run_until("it votes", |world| world.oracle.roster().voters().count() == 5);
}

#[test]
fn a_withdrawal_outlives_another_change() {
    let (mut world, newcomer) = stuck_promotion();
    [0, 1].into_iter().for_each(|operator| withdraw(&mut world, operator));
    let other = vec![Edit::Move("m0".to_owned(), "elsewhere:1".to_owned())].into();
    (0..4).for_each(|operator| world.approve(operator, &other));
    world.run_until("the other is made", |world| world.oracle.roster().decisions == 2);
    bring_back(&mut world, newcomer);
    assert_eq!(world.oracle.roster().voters().count(), 4);
    withdraw(&mut world, 2);
    world.run_until("it is called off", |world| world.oracle.roster().sequels.is_empty());
}
