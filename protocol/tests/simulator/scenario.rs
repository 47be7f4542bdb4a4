//! One seed's run: a storm of faults with safety checked throughout, and then calm with progress
//! demanded.

use std::collections::BTreeMap;
use std::hash::Hasher;

use qaat_protocol::prover::{Command, Mode, RotationPhase};
use qaat_protocol::roster::{Edit, Rules, Tenure};
use qaat_protocol::store::records::Rotation;
use qaat_protocol::store::tables::{
    Archive, Bodies, Buckets, Candidates, Inbox, Outbox, OwnAccount, SealedInbox, SealedOutbox,
};
use qaat_protocol::store::{MemoryDisk, Table, Tables};
use rand::seq::{IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};

use crate::common::{FOUR, OPENING, forge, genesis};
use crate::node::{Node, UNSEATED};
use crate::world::{Weather, World};

/// What a seed's storm has besides payments, crashes and a bad network.
struct Storm {
    loses_disks: bool,
    /// The numbers of voters that its changes aim at. There are none if it makes no change.
    sizes: &'static [usize],
    /// How many members may be Byzantine or without their data at once.
    faults: usize,
    /// The places of the accounts that joined before it. They get more than their share of it.
    wallets: Vec<usize>,
}

pub struct Outcome {
    pub trace: u64,
    pub counts: BTreeMap<&'static str, u64>,
}

pub fn rows<T: Table>(disk: &MemoryDisk) -> usize {
    disk.rows().filter(|(key, _)| key[0] == T::PREFIX).count()
}

pub fn run(seed: u64, is_real: bool) -> Outcome {
    let (mut world, storm) = build(seed, is_real);
    world.restore();
    (0..world.nodes.len()).for_each(|at| _ = world.back_up(at));
    for _ in 0..if is_real { 40 } else { 80 } {
        act(&mut world, &storm);
        let pause = world.rng.gen_range(0..200);
        world.run_for(pause);
    }
    // An account that does not vote is no fault, so it can always go back to its oldest backup.
    if let Some(&wallet) =
        storm.wallets.last().filter(|_| world.archive_limit > 0 && storm.sizes.is_empty())
    {
        let first = world.disks.backups[&wallet][0].clone();
        world.recover_from(wallet, &first);
    }
    heal(&mut world);
    Outcome { trace: world.trace.finish(), counts: world.oracle.counts }
}

fn build(seed: u64, is_real: bool) -> (World, Storm) {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(!seed);
    let (size, bits) = (
        [4, 4, 7, 4, 5, 4, 4, 7, 4, 5, 4, 10, 4][seed as usize % 13],
        *[0, 2, 16].choose(&mut rng).unwrap(),
    );
    let mut world = if is_real {
        World::new(seed, FOUR.genesis.clone(), Some(&FOUR))
    } else {
        World::new(seed, genesis(size, bits), None)
    };
    let sizes: &[usize] = match (rng.gen_range(0..5), world.genesis.size()) {
        (0..3, _) => &[],
        (_, 4) => &[4, 5],
        (_, 5) => &[4, 5, 7],
        (3, _) => &[4, 5, 7],
        _ => &[7, 10],
    };
    let fewest = sizes.first().copied().unwrap_or(usize::MAX).min(world.genesis.size());
    let mut storm =
        Storm { loses_disks: rng.r#gen(), sizes, faults: (fewest - 1) / 3, wallets: Vec::new() };
    let is_unsealed = rng.gen_ratio(1, 5);
    if is_unsealed {
        world.begin_unsealed();
    }
    if !storm.loses_disks && rng.gen_ratio(1, 3) {
        world.archive_limit = 0;
    }
    for node in &mut world.nodes {
        node.mode = match rng.gen_range(0..16) {
            0 if !is_real => Mode::Cover { interval_ms: 3000 },
            1..=4 => Mode::Immediate,
            _ => Mode::Lazy,
        };
    }
    if !is_unsealed && !is_real && rng.gen_ratio(1, 5) {
        storm.wallets = open_wallets(&mut world);
    }
    world.weather = Weather {
        loss: *[0.0, 0.02, 0.2].choose(&mut rng).unwrap(),
        duplication: *[0.0, 0.1].choose(&mut rng).unwrap(),
        jitter_ms: *[2, 20, 80].choose(&mut rng).unwrap(),
    };
    let (size, most) = (world.genesis.size(), storm.faults - usize::from(storm.loses_disks));
    let cheats = *[0, most, most, rng.gen_range(0..=most)].choose(&mut rng).unwrap();
    rand::seq::index::sample(&mut rng, size, cheats)
        .into_iter()
        .for_each(|at| world.make_byzantine(at, rng.r#gen()));
    world.adversary.malice = *[0.0, 0.05, 0.3].choose(&mut rng).unwrap();
    world.liar.boldness = *[0.0, 0.02, 0.1, 0.3].choose(&mut rng).unwrap();
    world.liar.fills_lists = rng.gen_ratio(1, 3);
    world.adversary.is_deaf = rng.gen_ratio(1, 5);
    world.adversary.false_fence = *[None, Some(0), Some(u64::MAX)].choose(&mut rng).unwrap();
    (world, storm)
}

/// Two accounts that do not vote. The older one has paid the other, and then turns Byzantine.
fn open_wallets(world: &mut World) -> Vec<usize> {
    world.restore();
    let wallets = world.admit_wallets(2);
    let cheat = world.nodes[wallets[0]].id;
    for (payer, receiver, units) in [(0, cheat, 1000), (wallets[0], world.nodes[wallets[1]].id, 10)]
    {
        world.pay(payer, &[(receiver.0, units)]);
        world.settle();
    }
    world.adversary.wallets.push(cheat);
    world.make_byzantine(wallets[0], false);
    wallets
}

/// Loses a disk, if that stays within the fault bound. Its old machine may then come back.
fn lose_disk(world: &mut World, at: usize, storm: &Storm) {
    world.forgive_lost_disks();
    let others = world.disks.lost.iter().filter(|&&other| other != at).count();
    if storm.loses_disks
        && world.nodes[at].is_honest
        && world.oracle.byzantine.len() - world.adversary.wallets.len() + others < storm.faults
    {
        let old = world.lose_disk(at);
        world.restore();
        if let Some(old) = old.filter(|_| world.rng.gen_ratio(1, 4)) {
            let pause = world.rng.gen_range(0..2000);
            world.run_for(pause);
            world.revive(old);
        }
    }
}

fn act(world: &mut World, storm: &Storm) {
    let (all, size) = (0..world.nodes.len(), world.oracle.roster().seats.len() as u16);
    let is_seated = |&at: &usize| !world.nodes[at].is_replaced && world.nodes[at].id != UNSEATED;
    let any = all.clone().filter(is_seated).choose(&mut world.rng).unwrap();
    let at =
        storm.wallets.choose(&mut world.rng).copied().filter(|_| world.rng.r#gen()).unwrap_or(any);
    let favourite =
        storm.wallets.last().map(|&at| world.nodes[at].id.0).filter(|_| world.rng.r#gen());
    let (is_up, is_honest) = (world.nodes[at].process.is_some(), world.nodes[at].is_honest);
    match world.rng.gen_range(0..116) {
        0..25 => {
            // Now and then nearly all that it has, so that it must redeem what it received.
            let most = if is_up && world.rng.gen_ratio(1, 3) {
                world.nodes[at].account().spendable.units()
            } else {
                100
            };
            let count = *[1, 1, 1, 1, 2, 2, 6, 9].choose(&mut world.rng).unwrap();
            let payments: Vec<_> = (0..count)
                .map(|_| {
                    (
                        favourite.unwrap_or(world.rng.gen_range(0..size)),
                        *[0, 1, most / count, most / count].choose(&mut world.rng).unwrap(),
                    )
                })
                .collect();
            world.pay(at, &payments);
            // Often a crash follows closely, while the payment is half-way.
            if world.rng.gen_ratio(1, 4) {
                let (pause, victim) = (
                    world.rng.gen_range(0..=20 + 4 * world.weather.jitter_ms),
                    world.rng.gen_range(all),
                );
                world.run_for(pause);
                let victim = if world.rng.r#gen() { at } else { victim };
                crash(world, victim);
                if victim == at && world.rng.gen_ratio(1, 3) {
                    lose_disk(world, at, storm);
                }
                world.restore();
            }
        }
        25..29 => world.command(at, Command::Rotate),
        29..31 => world.command(at, Command::Sweep),
        31..34
            if !storm.loses_disks
                && storm.wallets.is_empty()
                && !world.clients.is_waiting_at(at) =>
        {
            world.command(at, Command::DropHistory)
        }
        34..38 => crash(world, at),
        38..42 => {
            let side: Vec<bool> = all.clone().map(|_| world.rng.r#gen()).collect();
            all.clone().for_each(|a| {
                all.clone().filter(|&b| side[a] != side[b]).for_each(|b| world.disconnect(a, b))
            });
            all.clone().for_each(|a| {
                all.clone().filter(|&b| side[a] == side[b]).for_each(|b| world.connect(a, b))
            });
            world.oracle.count("partitions");
        }
        42..45 => world.nodes[at].is_disk_failing = true,
        45..47 => world.adversary.is_silent = world.rng.gen_ratio(1, 3),
        47..62 if !is_honest => world.forge(at),
        62..70 if !is_honest => {
            // This twin takes over its member's connections.
            let twins: Vec<_> =
                all.clone().filter(|&other| world.nodes[other].id == world.nodes[at].id).collect();
            twins
                .into_iter()
                .for_each(|twin| all.clone().for_each(|other| world.disconnect(twin, other)));
            all.for_each(|other| world.connect(at, other));
        }
        70..90 => {
            world.nodes.iter_mut().for_each(|node| node.is_disk_failing = false);
            world.restore();
        }
        100..104 if storm.loses_disks => _ = world.back_up(at),
        104 if storm.loses_disks && is_honest => world.command(at, Command::PrepareRevocation),
        105..107 => lose_disk(world, at, storm),
        107..110 if !storm.sizes.is_empty() => {
            let voters = *storm.sizes.choose(&mut world.rng).unwrap();
            world.want_change(voters);
        }
        110..112 => world.approve_wanted(0.8),
        112..114 => world.is_council_mute = false,
        100.. if !is_honest && is_up => world.abuse_incarnation(at),
        _ => world.retry_requests(),
    }
}

fn crash(world: &mut World, at: usize) {
    world.oracle.count("crashes");
    world.crash(at);
}

/// An old machine may have got the better of its successor. Its operator then recovers again.
fn recover(world: &mut World) {
    world.run_until("every recovery ends", |world| {
        for at in world.current().collect::<Vec<_>>() {
            if world.is_halted(at) {
                world.lose_disk(at);
            }
        }
        world.connect_running();
        world.current().all(|at| world.nodes[at].process.is_some() && !world.is_recovering(at))
    });
}

/// Every change that honest members alone can make is made, and every honest voter votes again. A
/// Byzantine one that holds up a term is demoted.
fn settle_roster(world: &mut World) {
    let mut patience = 40;
    world.run_until("every honest voter votes", |world| {
        let roster = std::sync::Arc::clone(world.oracle.roster());
        let cheats: Vec<_> =
            roster.voters().filter(|voter| world.oracle.byzantine.contains(voter)).collect();
        patience -= 1;
        if patience == 0 && !world.oracle.byzantine.is_empty() {
            world.withdraw_wanted();
        } else if patience < 0 && !cheats.is_empty() && !world.is_handed_over() {
            let demotion: Vec<_> = cheats
                .iter()
                .map(|cheat| Edit::Demote(roster.seats[cheat.index()].name.clone()))
                .collect();
            world
                .current()
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|at| world.approve(at, &demotion.clone().into()));
        }
        world.approve_wanted(1.0);
        recover(world);
        let is_held_up = patience < 0 && !world.oracle.byzantine.is_empty();
        let is_current = |at: usize| world.nodes[at].roster().number == roster.number;
        world.is_handed_over()
            && world.current().all(is_current)
            && (is_held_up || (!world.is_changing() && roster.rules() == Rules::Sealed))
    });
}

fn heal(world: &mut World) {
    world.weather = Weather { jitter_ms: 5, ..Weather::default() };
    world.adversary.is_silent = world.rng.r#gen();
    world.nodes.iter_mut().for_each(|node| node.is_disk_failing = false);
    (world.is_council_mute, world.is_healed) = (false, true);
    world.retire_old_machines();
    world.restore();
    recover(world);
    settle_roster(world);
    world.settle();

    // An operator forces a Close only past Byzantine members, so no honest payment may be lost.
    // A removal that a cheat has held up can still be chosen, so the honest members are listed anew.
    let honest = |world: &World| world.current().collect::<Vec<_>>();
    world.run_until("every transfer is back", |world| world.has_every_transfer_back());
    world.run_until("every rotation ends", |world| {
        for &at in &honest(world) {
            let waiting_for = world.nodes[at].account().waiting_for;
            if !waiting_for.is_empty()
                && waiting_for.iter().all(|member| {
                    world.oracle.byzantine.contains(member)
                        || !world.oracle.roster().is_member(*member)
                })
            {
                world.oracle.count("closes forced");
                world.command(at, Command::ForceClose);
            }
        }
        let is_settled = |account: qaat_protocol::prover::AccountSummary| {
            account.rotation == RotationPhase::Settled && !account.is_revoking
        };
        honest(world).iter().all(|&at| is_settled(world.nodes[at].account()))
    });
    world.run_for(500);
    // A sync that began in the storm can take longer than that.
    let is_settled_on_disk = |node: &Node| {
        let stored = node.disk.require::<OwnAccount>(&()).unwrap();
        matches!(stored.rotation, Rotation::Settled)
            && stored.header().state.epoch == node.account().epoch
    };
    world.run_until("every Close is on disk", |world| {
        honest(world).iter().all(|&at| is_settled_on_disk(&world.nodes[at]))
    });

    let has_its_wealth = |world: &World, at: usize| {
        world.nodes[at].account().spendable.units() == world.oracle.wealth(world.nodes[at].id)
    };
    world.run_until("every balance is what its owner is due", |world| {
        honest(world).iter().all(|&at| has_its_wealth(world, at))
    });
    honest(world).iter().for_each(|&at| world.check_books(at));

    for disk in honest(world).iter().map(|&at| &world.nodes[at].disk) {
        let owned = rows::<Archive>(disk) + rows::<Candidates>(disk);
        assert_eq!(rows::<Bodies>(disk), owned, "a body is lost, or is kept for nothing");
    }

    // All of it can be spent.
    let is_active = |world: &World, at: usize| {
        world.oracle.roster().seats[world.nodes[at].id.index()].tenure == Tenure::Active
    };
    let receiver = honest(world).iter().copied().find(|&at| is_active(world, at)).unwrap();
    for &at in &honest(world) {
        let (node, account) = (&world.nodes[at], world.nodes[at].account());
        assert_eq!(
            rows::<Buckets>(&node.disk),
            forge::stored_set(&node.disk, account.epoch).buckets.len(),
            "old nullifiers are kept"
        );
        (0..account.epoch).for_each(|_| world.oracle.count("rotations closed"));
        world.pay(at, &[(world.nodes[receiver].id.0, account.spendable.units())]);
    }
    world.settle();
    assert_eq!(
        world.oracle.supply(),
        world.genesis.size() as u64 * OPENING,
        "the supply has changed"
    );
    if world.oracle.byzantine.is_empty() {
        let is_stuck =
            |&at: &usize| at != receiver && world.nodes[at].account().spendable.units() > 0;
        assert!(!honest(world).iter().any(is_stuck), "money is stuck");
        let is_tidy = |disk: &MemoryDisk| {
            rows::<Outbox>(disk) + rows::<Inbox>(disk) + rows::<SealedInbox>(disk) == 0
                && rows::<SealedOutbox>(disk) <= 1
        };
        world.run_until("every parcel is deleted", |world| {
            honest(world).iter().all(|&at| is_tidy(&world.nodes[at].disk))
        });
    }
    world.oracle.counts.insert(
        "payments received",
        world.oracle.credits.values().map(|places| places.len() as u64).sum(),
    );
}
