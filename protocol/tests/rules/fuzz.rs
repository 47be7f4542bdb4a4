//! Seeded fuzzing of everything that reads a peer's bytes or a file. Nothing may panic, and memory
//! must follow the input's size and never a length that it states. `FUZZ_ROUNDS` makes a longer run.

use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::accumulator::{GroupKind, MAX_BUCKET_BITS};
use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_protocol::amount::{Amount, Asset};
use qaat_protocol::capsule::Capsule;
use qaat_protocol::ceremony::{self, Ceremony};
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::genesis::Genesis;
use qaat_protocol::history::{Cursor, TransferId};
use qaat_protocol::invite::Invite;
use qaat_protocol::keys::{Card, Keys};
use qaat_protocol::member::MemberId;
use qaat_protocol::news::News;
use qaat_protocol::parcel::{CELL_BYTES, MAX_CELLS, MAX_UNSEALED_CELLS, Parcel};
use qaat_protocol::quorum;
use qaat_protocol::receipt::{NetworkFile, Receipt};
use qaat_protocol::relay::Input;
use qaat_protocol::roster::JoinRequest;
use qaat_protocol::store::tables::OwnAccount;
use qaat_protocol::store::{MemoryDisk, Tables};
use qaat_protocol::wire::{MAX_FRAME_BYTES, MAX_PARTS, Message, PART_BYTES};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::common::{CIRCUITS, FOUR, keys, setting};
use crate::frozen::{release_0_2, v1, v2};
use crate::rig::council::Chamber;
use crate::rig::voter::Voter;
use crate::rig::{Driven, MEMBERS, PAID, UNSEALED};
use crate::{fetching, joining, petitions, receipts, relay};

fn rounds(usual: u64) -> std::ops::Range<u64> {
    0..usual * setting("FUZZ_ROUNDS").unwrap_or(1)
}

fn mutate(bytes: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.gen_range(1..3) {
        // Lengths and tags are small bytes, and most are near the front.
        let reach = *[16, 400, bytes.len(), bytes.len()].choose(rng).unwrap();
        let start = rng.gen_range(0..=reach.min(bytes.len()));
        let at = if rng.r#gen() {
            start
        } else {
            (start..bytes.len()).find(|&at| bytes[at] < 4).unwrap_or(start)
        };
        let (end, byte) = (bytes.len().min(at + 1), rng.r#gen::<u8>());
        let huge = encode(&(u64::MAX >> rng.gen_range(0..48)));
        match rng.gen_range(0..6) {
            0 => bytes.truncate(at),
            1 => drop(bytes.splice(at..end, huge)),
            2 => drop(bytes.splice(at..at, [byte])),
            3 => drop(bytes.splice(at..end, [byte % 4])),
            _ => drop(bytes.splice(at..end, [byte])),
        }
    }
    bytes
}

/// Runs `read`, which may hold a little more than `allowance` for each byte of its input.
fn bounded(input: &[u8], allowance: usize, read: impl FnOnce()) {
    let peak = allocation_counter::measure(read).bytes_max;
    assert!(
        peak as usize <= allowance + 100 * input.len(),
        "{peak} bytes for an input of {}",
        input.len()
    );
}

/// `spartan` refuses some proofs by panicking, and printing a backtrace takes tens of megabytes.
fn silence_spartan() {
    let usual_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("/spartan-")) {
            usual_hook(panic);
        }
    }));
}

fn prepare_the_narrow_shapes() {
    for (&shape, form) in
        Shape::ALL[..3].iter().flat_map(|it| ProofForm::ALL.map(|form| (it, form)))
    {
        CIRCUITS.prepare_to_verify(shape, form);
    }
}

#[test]
fn frames_into_a_node_and_a_ceremony() {
    silence_spartan();
    let frames: Vec<_> = v1::one_of_each().iter().map(Message::encode).collect();
    let (mut gate, mut rng) = (relay::gate(0, &UNSEALED[0]), ChaCha8Rng::seed_from_u64(1));
    (1..4).for_each(|peer| drop(gate.hear(peer, &relay::hello(&[]))));
    let load = |member: Arc<qaat_protocol::participant::Participant>, disk: &MemoryDisk| {
        Ceremony::load(
            member.genesis.clone(),
            member.id,
            keys(member.id),
            Amount::ZERO,
            Arc::clone(&CIRCUITS),
            disk,
        )
        .unwrap()
    };
    let (mut founder, mut checked) = (Driven::new(0, &MemoryDisk::default(), load), 0);
    prepare_the_narrow_shapes();
    for _ in rounds(4000) {
        let frame = mutate(frames.choose(&mut rng).unwrap(), &mut rng);
        bounded(&frame, 1000, || drop(Message::decode(&MEMBERS[0].network, &frame)));
        gate.clock.uptime = gate.clock.uptime + Duration::from_secs(2);
        gate.journal.wake(&gate.disk, gate.clock);
        founder.step_and_sync(ceremony::Input::Frame(MemberId(1), frame.clone()));
        for effect in gate.step_and_sync(Input::Frame(MemberId(1), frame.clone())) {
            let Effect::Quorum(input) = effect else { continue };
            // A fresh voter each time, or its first vote would spare it the checks. Verifying in
            // these shapes takes a few megabytes whatever the proof says.
            let mut voter = Voter::start(0, &UNSEALED[0]);
            bounded(&frame, 8 << 20, || drop(voter.work(vec![input])));
            checked += 1;
        }
    }
    assert!(checked > 100, "{checked}");
}

/// The Quorum is in turn a voter, one that is inheriting, and an owner that is recovering.
#[test]
fn frames_of_version_2_into_every_machine() {
    silence_spartan();
    let messages = [v2::one_of_each(), release_0_2::one_of_each()].concat();
    let frames: Vec<_> = messages.iter().map(Message::encode).collect();
    let (mut gate, mut rng) = (fetching::ready_gate(&FOUR.disks[3]), ChaCha8Rng::seed_from_u64(5));
    let disks = [
        (3, FOUR.disks[3].clone()),
        (3, Voter::heir(&UNSEALED).disk),
        (1, petitions::recovering().disk),
    ];
    let (pulse, mut checked, mut deliberated) = (fetching::pulse(&gate, 0), 0, 0);
    prepare_the_narrow_shapes();
    for _ in rounds(3000) {
        let frame = mutate(frames.choose(&mut rng).unwrap(), &mut rng);
        bounded(&frame, 2000, || drop(Message::decode(&MEMBERS[0].network, &frame)));
        gate.tick();
        gate.hear(1, &pulse);
        for effect in gate.step_and_sync(Input::Frame(MemberId(1), frame.clone())) {
            match effect {
                Effect::Quorum(quorum::Input::Peer(from, message, _)) => {
                    let (member, disk) = disks.choose(&mut rng).unwrap();
                    let (mut voter, from) =
                        (Voter::start(*member, disk), from.0 - u16::from(*member == 1));
                    bounded(&frame, 8 << 20, || assert_no_fault(&voter.react(from, message)));
                    checked += 1;
                }
                Effect::Council(input) if input.is_expendable() => {
                    let mut chamber = Chamber::voter(3);
                    bounded(&frame, 1 << 20, || assert_no_fault(&chamber.take(input)));
                    deliberated += 1;
                }
                Effect::Run(job) => {
                    let Effect::Relay(input) = job.run(&gate.member) else { continue };
                    assert_no_fault(&gate.step_and_sync(input));
                }
                other => assert_no_fault(&[other]),
            }
        }
    }
    assert!(checked > 300 && deliberated > 20, "{checked} and {deliberated}");
}

/// A machine that reports one has stopped for good.
fn assert_no_fault(effects: &[Effect]) {
    assert!(!effects.iter().any(|effect| matches!(effect, Effect::News(News::Fault(_)))));
}

/// A length that fits in the rest of the frame looks plausible, but an element in memory is
/// hundreds of times the one byte that it seems to need.
#[test]
fn no_stated_length_is_believed() {
    let messages = [v1::one_of_each(), v2::one_of_each(), release_0_2::one_of_each()].concat();
    for frame in messages.iter().map(Message::encode) {
        for at in (1..frame.len()).filter(|&at| frame[at] < 4) {
            let rest = &frame[at + 1..];
            let frame = [&frame[..at], &encode(&rest.len()), rest].concat();
            let read = || drop(Message::decode(&MEMBERS[0].network, &frame));
            let peak = allocation_counter::measure(read).bytes_max as usize;
            assert!(peak <= 8000 + 4 * frame.len(), "{peak} bytes for a length at {at}");
        }
    }
}

#[test]
fn parcels() {
    let (key, mut rng) = (
        FOUR.disks[0].require::<OwnAccount>(&()).unwrap().secrets.decryption_key,
        ChaCha8Rng::seed_from_u64(2),
    );
    for _ in rounds(600) {
        let bytes = mutate(&PAID.parcel, &mut rng);
        bounded(&bytes, 200_000, || {
            let opened = Parcel::open(
                &MEMBERS[0],
                std::slice::from_ref(&key),
                MemberId(1).account(),
                1,
                &bytes,
            );
            assert!(
                opened.deliveries.iter().all(|delivery| delivery.note.note.amount.units() == 600)
                    && opened.deliveries.len() <= 1
            );
        });
    }
}

#[test]
fn files() {
    let (network, mut rng) = (receipts::network_file(), ChaCha8Rng::seed_from_u64(3));
    let files = [
        json!(receipts::receipt(0)),
        json!(*receipts::LATER_RECEIPT),
        json!(joining::invite(&joining::JOINED)),
        json!(*joining::REQUEST),
        json!(network),
        json!(FOUR.genesis),
        json!(FOUR.genesis.card(MemberId(0))),
        json!(keys(MemberId(0))),
    ];
    let odd = [
        json!(null),
        json!(-1),
        json!(u64::MAX),
        json!(65_535),
        json!(255),
        json!(1e300),
        json!(""),
        json!("é".repeat(32)),
        json!([]),
        json!({}),
    ];
    for _ in rounds(2400) {
        let mut file = files.choose(&mut rng).unwrap().clone();
        let bytes = if rng.r#gen() {
            mutate(file.to_string().as_bytes(), &mut rng)
        } else {
            let pointer = receipts::leaves(&file, "").choose(&mut rng).unwrap().clone();
            *file.pointer_mut(&pointer).unwrap() = odd.choose(&mut rng).unwrap().clone();
            file.to_string().into_bytes()
        };
        bounded(&bytes, 200_000, || {
            let proven = serde_json::from_slice::<Receipt>(&bytes)
                .ok()
                .and_then(|receipt| receipt.verify(&network).ok());
            assert!(proven.is_none_or(
                |payment| payment.amount.units() == 200 && payment.memo.as_str() == "second"
            ));
            _ = (
                serde_json::from_slice::<NetworkFile>(&bytes),
                serde_json::from_slice::<Genesis>(&bytes),
            );
            let invite = serde_json::from_slice::<Invite>(&bytes).ok();
            assert!(invite.is_none_or(|invite| *invite.roster() == *joining::JOINED));
            _ = serde_json::from_slice::<JoinRequest>(&bytes);
            _ = (serde_json::from_slice::<Card>(&bytes), serde_json::from_slice::<Keys>(&bytes));
        });
    }
}

#[test]
fn amounts_and_ids() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    for _ in rounds(20_000) {
        let seed = [
            "12.50",
            "18446744073709551615",
            "0.000000000000000001",
            "00000000000000000000000000000001",
        ]
        .choose(&mut rng)
        .unwrap();
        let text = String::from_utf8_lossy(&mutate(seed.as_bytes(), &mut rng)).into_owned();
        let asset = Asset::new("X", rng.gen_range(0..=18)).unwrap();
        let digits = |text: &str| text.replace('.', "").trim_matches('0').to_owned();
        assert!(
            asset
                .parse(&text)
                .ok()
                .is_none_or(|amount| digits(&asset.format(amount)) == digits(&text)),
            "{text}"
        );
        assert!(
            text.parse::<TransferId>().ok().is_none_or(|id| id.to_string() == text.to_lowercase())
        );
        assert!(
            text.parse::<Cursor>()
                .ok()
                .is_none_or(|cursor| cursor.to_string() == text.to_lowercase())
        );
    }
}

#[test]
fn the_largest_honest_messages_fit_their_frames() {
    let (mut parcel, widest): (Parcel, _) = (decode(&PAID.parcel).unwrap(), Shape::WIDEST.slots());
    parcel.contents.notes.resize(parcel.contents.notes.len() / 3 * widest, 0);
    parcel.contents.cells.resize(MAX_UNSEALED_CELLS * CELL_BYTES, 0);
    parcel.outline.notes.resize(widest, parcel.outline.notes[0]);
    parcel.signatures.resize(widest, parcel.signatures[0]);
    assert!(
        Message::Parcel { sequence_number: u64::MAX, parcel: encode(&parcel) }.encode().len()
            <= MAX_FRAME_BYTES
    );

    // A proof grows more slowly than its shape, so this is more than the widest proposal.
    let element_bytes = 848;
    assert_eq!(GroupKind::ALL.len(), 2, "a new group may have longer elements");
    let proposal = encode(&PAID.proposal).len() / 3 * widest
        + widest * (2 * element_bytes + 32 * usize::from(MAX_BUCKET_BITS));
    assert!(proposal <= MAX_FRAME_BYTES);

    // A sealed update travels in parts. The parcel stands for its contents and its signatures.
    parcel.contents.cells.resize(MAX_CELLS * CELL_BYTES, 0);
    let sealed = proposal + encode(&parcel).len() + Capsule::sealed_bytes(widest, MAX_CELLS) + 1024;
    assert!(sealed <= MAX_PARTS * PART_BYTES);
}
