//! The Relay machine under 0.1.0's rules: greetings, stamps, and the order and bounds
//! of parcels.

use std::sync::Arc;

use qaat_crypto::domain::NetworkId;
use qaat_protocol::ceremony::Roll;
use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::{Input, Outbound, Promise, Relay, Stamp, Standing};
use qaat_protocol::store::records::Contact;
use qaat_protocol::store::tables::Contacts;
use qaat_protocol::store::{Batch, MemoryDisk, Tables};
use qaat_protocol::time::Uptime;
use qaat_protocol::wire::{Message, QuorumMessage, Vote};

use crate::rig::{Driven, MEMBERS, PAID, UNSEALED};

pub type Gate = Driven<Relay>;

pub fn gate(member: usize, disk: &MemoryDisk) -> Gate {
    Driven::new(member, disk, |member, disk| Relay::load(member, 1 << 30, disk).unwrap())
}

pub fn hello(stamps: &[Stamp]) -> Message {
    Message::Hello { network: MEMBERS[0].network, heard_you: false, stamps: stamps.to_vec() }
}

/// Member 3's, once the others have greeted it.
pub fn open_gate() -> Gate {
    let mut gate = gate(3, &UNSEALED[3]);
    gate.journal.wake(&gate.disk, gate.clock);
    (0..3).for_each(|peer| drop(gate.hear(peer, &hello(&[]))));
    gate
}

impl Gate {
    pub fn hear(&mut self, from: u16, message: &Message) -> Vec<Effect> {
        self.step_and_sync(Input::Frame(MemberId(from), message.encode()))
    }

    /// Writes what the Prover would, after reading member 1's parcels.
    fn record_reading(&mut self, change: impl FnOnce(&mut Contact)) {
        let (mut contact, mut batch) =
            (self.disk.require::<Contacts>(&MemberId(1)).unwrap(), Batch::default());
        change(&mut contact);
        batch.put::<Contacts>(&MemberId(1), &contact);
        self.disk.write(&batch);
    }

    pub fn tick(&mut self) -> Vec<Effect> {
        self.clock.uptime = self.journal.deadline().unwrap();
        self.journal.wake(&self.disk, self.clock)
    }

    pub fn standing(&self) -> Standing {
        self.journal.machine().standing()
    }
}

pub fn sent(effects: &[Effect]) -> Vec<Message> {
    let frames = effects.iter().flat_map(|effect| match effect {
        Effect::Transmit(transmit) => std::slice::from_ref(transmit),
        Effect::TransmitParts(parts) => parts,
        _ => &[],
    });
    frames.filter_map(|it| Message::decode(&MEMBERS[0].network, &it.frame).ok()).collect()
}

fn cursors(effects: &[Effect]) -> Vec<u64> {
    sent(effects)
        .into_iter()
        .filter_map(|message| {
            if let Message::Acknowledgement { cursor, .. } = message { Some(cursor) } else { None }
        })
        .collect()
}

fn stamp(signer: usize, holder: u16, promise: Promise, count: u64) -> Stamp {
    Stamp::sign(&MEMBERS[signer], MemberId(holder), promise, count)
}

fn proposal(stamp: Stamp) -> Message {
    Message::Proposal { proposal: Arc::clone(&PAID.proposal), stamp }
}

fn parcel(sequence_number: u64) -> Message {
    Message::Parcel { sequence_number, parcel: vec![0; 9] }
}

#[test]
fn nothing_passes_either_way_until_enough_peers_have_been_heard() {
    let (mut gate, asked) = (gate(3, &UNSEALED[3]), proposal(stamp(1, 3, Promise::Proposal, 1)));
    let vote = || {
        Input::Send(
            MemberId(1),
            Outbound::Quorum(
                QuorumMessage::Vote {
                    term: 0,
                    incarnation: 0,
                    vote: Vote { sequence_number: 1, shares: Vec::new() },
                },
                1,
            ),
        )
    };
    gate.hear(1, &hello(&[]));
    assert_eq!(
        (gate.hear(1, &asked).len(), gate.hear(1, &parcel(1)).len(), gate.step(vote()).len()),
        (0, 0, 0)
    );
    gate.hear(2, &hello(&[]));
    assert_eq!((gate.hear(1, &asked).len(), gate.step(vote()).len()), (1, 1));
    assert!(gate.hear(0, &parcel(1)).is_empty(), "member 0 has not said hello");
}

#[test]
fn each_kind_of_forgotten_promise_halts_the_node_for_good() {
    for promise in [Promise::Proposal, Promise::Vote, Promise::Acknowledgement] {
        let mut gate = gate(3, &UNSEALED[3]);
        gate.hear(0, &hello(&[stamp(3, 0, promise, 0)]));
        gate.hear(1, &hello(&[]));
        assert_eq!(gate.standing(), Standing::Active);
        gate.hear(2, &hello(&[stamp(3, 2, promise, 1)]));
        assert!(gate.hear(1, &parcel(1)).is_empty());
        assert_eq!(self::gate(3, &gate.disk).standing(), Standing::OldData(MemberId(2)));
    }
}

#[test]
fn no_peer_halts_a_node_with_a_stamp_that_is_forged_another_s_or_of_this_run() {
    let mut gate = gate(3, &UNSEALED[3]);
    gate.hear(0, &hello(&[stamp(0, 0, Promise::Vote, 9)]));
    gate.hear(1, &hello(&[stamp(3, 0, Promise::Vote, 9)]));
    gate.hear(1, &hello(&[stamp(3, 1, Promise::Vote, 9)]));
    assert_eq!(gate.standing(), Standing::Active);
}

#[test]
fn a_message_needs_its_sender_s_stamp_and_the_highest_is_handed_back() {
    let mut gate = open_gate();
    assert!(gate.hear(1, &proposal(stamp(2, 3, Promise::Proposal, 9))).is_empty());
    let [high, low] = [5, 4].map(|count| stamp(1, 3, Promise::Proposal, count));
    [high, low].into_iter().for_each(|stamp| drop(gate.hear(1, &proposal(stamp))));
    gate.step_and_sync(Input::Stopping);
    let greeting = sent(&self::gate(3, &gate.disk).step(Input::Connected(MemberId(1))));
    assert!(
        matches!(&greeting[..], [Message::Hello { stamps, .. }] if stamps[..] == [high, Stamp::WIRE_2])
    );
}

#[test]
fn another_network_or_version_is_named_and_not_greeted() {
    let foreign = Message::Hello {
        network: NetworkId::from_bytes([1; 32]),
        heard_you: false,
        stamps: Vec::new(),
    };
    for (frame, cause) in [
        (foreign.encode(), "another genesis"),
        (vec![3, 0], "wire version 3"),
        (vec![1, 99], "malformed"),
    ] {
        let mut gate = gate(3, &UNSEALED[3]);
        assert!(gate.step(Input::Frame(MemberId(0), frame)).is_empty());
        let link = gate.journal.machine().link(MemberId(0), Uptime::default());
        assert!(!link.connected && link.problem.unwrap().contains(cause));
    }
}

#[test]
fn a_parcel_is_stored_then_acknowledged_then_read_and_only_in_order() {
    let mut gate = open_gate();
    assert!(gate.hear(1, &parcel(2)).is_empty());
    assert!(gate.step(Input::Frame(MemberId(1), parcel(1).encode())).is_empty());
    let effects = gate.sync();
    assert!(
        matches!(effects[..], [Effect::Transmit(_), Effect::Prover(_)]) && cursors(&effects) == [1]
    );
    assert_eq!(gate.hear(1, &parcel(1)).len(), 1, "a repeat is acknowledged, and not read again");
}

#[test]
fn unread_parcels_slow_their_sender_and_then_are_dropped() {
    let mut gate = open_gate();
    let acknowledged: Vec<_> =
        (1..=100).flat_map(|number| cursors(&gate.hear(1, &parcel(number)))).collect();
    assert_eq!(acknowledged.last(), Some(&48));
    gate.record_reading(|contact| contact.read = 60);
    assert_eq!(cursors(&gate.tick()), [64]);
}

/// An answer that came from the Prover, or as soon as it had read, would let a peer time it, and so
/// tell whether it is busy recording payments.
#[test]
fn a_peer_sees_the_prover_s_progress_only_on_a_tick() {
    let mut gate = open_gate();
    (1..=49).for_each(|number| drop(gate.hear(1, &parcel(number))));
    gate.record_reading(|contact| (contact.read, contact.epoch, contact.fence) = (49, 1, 7));
    let probes = |gate: &mut Gate| {
        [parcel(1), Message::AskFence { epoch: 1 }].map(|probe| gate.hear(1, &probe).len())
    };
    assert_eq!(probes(&mut gate), [0, 0]);
    assert!(matches!(
        sent(&gate.tick())[..],
        [
            Message::Fence { epoch: 1, sequence_number: 7 },
            Message::Acknowledgement { cursor: 49, .. }
        ]
    ));
    assert_eq!(probes(&mut gate), [1, 1]);
}

#[test]
fn an_acknowledgement_of_what_was_never_sent_is_ignored() {
    let mut gate = gate(1, &PAID.disks[1]);
    [0, 2].into_iter().for_each(|peer| drop(gate.hear(peer, &hello(&[]))));
    let backlog = |gate: &Gate| gate.journal.machine().link(MemberId(0), Uptime::default()).backlog;
    for (cursor, expected) in [(2, 1), (1, 0), (0, 0)] {
        gate.hear(
            0,
            &Message::Acknowledgement { cursor, stamp: stamp(0, 1, Promise::Acknowledgement, 1) },
        );
        assert_eq!(backlog(&gate), expected);
    }
}

#[test]
fn a_flood_uses_up_only_its_sender_s_budget() {
    let (mut gate, beat) = (
        open_gate(),
        Message::Heartbeat { voting: false, sequence_number: 0, sent_at: Uptime::default() },
    );
    assert_eq!((0..2000).map(|_| gate.hear(0, &beat).len()).sum::<usize>(), 499);
    assert_eq!(gate.hear(1, &beat).len(), 1);
}

#[test]
fn a_peer_gets_the_founding_transcript_once_in_five_seconds() {
    let (mut gate, roll) = (open_gate(), Roll { network: MEMBERS[0].network, held: Vec::new() });
    let served = (0..21).map(|_| {
        let contributions = sent(&gate.hear(1, &Message::Roll(roll.clone()))).len();
        gate.tick();
        contributions
    });
    assert_eq!(
        served.enumerate().filter(|&(_, count)| count > 0).collect::<Vec<_>>(),
        [(0, 16), (20, 16)]
    );
}
