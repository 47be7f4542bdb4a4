//! What the other members can see, with the real cryptography.

use std::collections::BTreeMap;
use std::sync::Arc;

use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_crypto::domain::NetworkId;
use qaat_protocol::member::MemberId;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::prover::{Command, Mode, RotationPhase};
use qaat_protocol::wire::{Message, QuorumMessage};

use crate::common::{FOUR, OPENING, genesis};
use crate::world::{Recording, World};

const WATCHER: MemberId = MemberId(3);

fn watch(mode: Mode, act: impl FnOnce(&mut World)) -> Recording {
    let mut world = World::new(1, FOUR.genesis.clone(), Some(&FOUR));
    world.nodes[..2].iter_mut().for_each(|node| node.mode = mode);
    world.recording = Some(Recording::default());
    world.restore();
    world.run_for(700);
    act(&mut world);
    world.run_for(3600 - world.now_ms);
    assert!(world.is_paid_exactly_once());
    world.recording.unwrap()
}

/// When each frame left, from whom to whom, and its kind and size.
fn traffic(recording: &Recording) -> Vec<(u64, MemberId, MemberId, u8, usize)> {
    recording
        .frames
        .iter()
        .map(|(time, from, transmit)| {
            (*time, *from, transmit.to, transmit.frame[1], transmit.frame.len())
        })
        .collect()
}

/// Each proposal that left, once for each peer.
fn proposals(recording: &Recording, network: NetworkId) -> impl Iterator<Item = Arc<Proposal>> {
    recording.frames.iter().filter_map(move |(.., transmit)| {
        match Message::decode(&network, &transmit.frame) {
            Ok(Message::Quorum { message: QuorumMessage::Submit(candidate), .. }) => {
                Some(Arc::clone(&candidate.submission.proposal))
            }
            _ => None,
        }
    })
}

/// Member 0 in `cover` mode, some beats into a rotation that member 3 keeps open.
fn kept_closing() -> World {
    let mut world = World::new(1, genesis(4, 2), None);
    world.nodes[0].mode = Mode::Cover { interval_ms: 1000 };
    world.make_byzantine(3, false);
    (world.adversary.is_deaf, world.adversary.false_fence) = (true, Some(u64::MAX));
    world.restore();
    world.command(0, Command::Rotate);
    world.run_for(5000);
    world.recording = Some(Recording::default());
    world
}

/// The epoch that each of member 0's recorded updates redeems, by sequence number.
fn incoming_epochs(world: &World) -> BTreeMap<u64, u32> {
    proposals(world.recording.as_ref().unwrap(), world.genesis.network_id())
        .filter(|proposal| proposal.outline.header.account == MemberId(0).account())
        .map(|proposal| (proposal.outline.header.sequence_number, proposal.incoming_epoch))
        .collect()
}

/// The watcher's writes: each key, and the size of its value.
fn writes(recording: &Recording) -> Vec<Vec<(Vec<u8>, Option<usize>)>> {
    let batches = recording.batches.iter().filter(|(member, _)| *member == WATCHER);
    batches.map(|(_, batch)| crate::pairs::view::sizes(batch)).collect()
}

#[test]
fn a_third_member_sees_and_stores_the_same_whoever_is_paid_however_much() {
    let runs = [(1, 734_567u64), (2, 3), (0, 0)]
        .map(|payment| watch(Mode::Lazy, |world| world.pay(0, &[payment])));
    for other in &runs[1..] {
        assert_eq!(
            traffic(&runs[0]),
            traffic(other),
            "all traffic is the same, the receiver's included"
        );
        assert_eq!(writes(&runs[0]), writes(other));
    }

    let frames = runs[0]
        .frames
        .iter()
        .filter(|(.., transmit)| transmit.to == WATCHER)
        .map(|(.., transmit)| &transmit.frame[..]);
    let stored = |member| {
        runs[0]
            .batches
            .iter()
            .filter(move |batch| batch.0 == member)
            .flat_map(|(_, batch)| batch.writes().filter_map(|(_, value)| value))
    };
    let holds =
        |bytes: &[u8], secret: &[u8]| bytes.windows(secret.len()).any(|window| window == secret);
    let seen: Vec<_> = frames.chain(stored(WATCHER)).collect();
    for secret in
        [&b"memo-0-0"[..], b"734567", &734_567u64.to_le_bytes(), &734_567u64.to_be_bytes()]
    {
        assert!(!seen.iter().any(|bytes| holds(bytes, secret)));
    }
    assert!(stored(MemberId(1)).any(|bytes| holds(bytes, b"memo-0-0")), "the search would find it");
}

#[test]
fn in_immediate_mode_the_receiver_gives_itself_away() {
    let [to_one, to_two] =
        [1, 2].map(|to| watch(Mode::Immediate, |world| world.pay(0, &[(to, 5)])));
    assert_ne!(traffic(&to_one), traffic(&to_two));
}

#[test]
fn a_batch_does_not_show_how_many_members_it_pays() {
    let [to_one, to_three] = [[1, 1, 1], [1, 2, 0]]
        .map(|receivers| watch(Mode::Lazy, |world| world.pay(0, &receivers.map(|to| (to, 5)))));
    assert_eq!(traffic(&to_one), traffic(&to_three));
}

#[test]
fn in_cover_mode_an_idle_node_and_a_busy_one_make_the_same_traffic() {
    let cover = Mode::Cover { interval_ms: 1000 };
    let idle = watch(cover, |_| ());
    let busy = watch(cover, |world| {
        world.pay(0, &[(1, 500), (2, 1), (0, 7)].repeat(30));
        world.run_for(1200);
        world.pay(1, &[(0, OPENING + 15_000)]);
    });
    assert_eq!(traffic(&idle), traffic(&busy));
    assert_eq!(writes(&idle), writes(&busy));
    let shapes = proposals(&idle, FOUR.genesis.network_id())
        .map(|proposal| proposal.shape(ProofForm::Lean).unwrap());
    assert_eq!(shapes.collect::<Vec<_>>(), [Shape::holding(3); 18]);
}

/// An update says which epoch it redeems. A member that keeps the old one open, and has put a note
/// in it, must not learn whether the account is short of funds, or how that note compares.
#[test]
fn in_cover_mode_the_epoch_of_an_update_says_nothing_of_the_account() {
    let epochs = |old_units: u64, paid_units: u64| {
        let mut world = kept_closing();
        world.pay(3, &[(0, old_units)]);
        world.run_for(400);
        world.pay(0, &[(2, paid_units)]);
        world.run_for(6000);
        assert_eq!(world.nodes[0].account().spendable.units(), OPENING + old_units - paid_units);
        incoming_epochs(&world)
    };
    let idle = epochs(0, 0);
    assert_eq!(idle, epochs(50, OPENING + 50));
    assert!(idle.len() >= 6);
}

/// Otherwise a Close that came at once would say that no note was left in the old epoch.
#[test]
fn an_old_epoch_update_follows_the_sealing_whatever_came_before() {
    let mut world = kept_closing();
    world.run_for(2700);
    let before = incoming_epochs(&world);
    assert!(before.values().any(|&epoch| epoch == 0));
    world.command(0, Command::ForceClose);
    world.run_for(5000);
    assert_eq!(world.nodes[0].account().rotation, RotationPhase::Settled);
    let after = incoming_epochs(&world).into_values().skip(before.len());
    assert_eq!(after.filter(|&epoch| epoch == 0).count(), 1);
}

#[test]
fn a_member_s_storage_does_not_grow_with_payments_between_others() {
    let mut world = World::new(1, genesis(4, 16), None);
    world.archive_limit = 0;
    world.restore();
    let [early, late] = [2, 100].map(|rounds| {
        for _ in 0..rounds {
            (0..3).for_each(|payer| world.pay(payer, &[((payer as u16 + 1) % 3, 1); 34]));
            world.run_for(500);
        }
        world.settle();
        world.run_for(1000);
        world.nodes[3].disk.rows().map(|(key, value)| key.len() + value.len()).sum::<usize>()
    });
    // Only the counters are longer.
    assert!(late <= early + 24, "{early} bytes, then {late}");
}
