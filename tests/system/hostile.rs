//! A member that floods, and a stranger, both played by the test on the real transport.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use qaat::net::{Event, Lane, PeerId, QuicConfig, QuicTransport, Transport};
use qaat::{Genesis, Keys};
use qaat_crypto::circuit::Shape;
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::relay::{Promise, Stamp};
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{Candidates, GroupKey, StampKey};
use qaat_protocol::submission::Candidate;
use qaat_protocol::wire::{Fetch, Marks, Message, Parcels, Pulse, QuorumMessage, Shipment, Span};
use qaat_storage::Database;

use crate::support::{Devnet, Node, OPENING, until};

fn read<T: serde::de::DeserializeOwned>(node: &Node, file: &str) -> T {
    serde_json::from_slice(&std::fs::read(node.home().join(file)).unwrap()).unwrap()
}

fn roster(genesis: &Genesis) -> Vec<(PeerId, &str)> {
    genesis.cards().map(|card| (PeerId::from_bytes(card.identity_key()), card.address())).collect()
}

/// What member 3 sends each of the others, over and over: its stored proposal, the same signed in
/// another way, requests for all that there is, false marks, junk parcels and junk.
fn ammunition(
    node: &Node,
    genesis: &Genesis,
    keys: &Keys,
) -> impl Fn(MemberId, u64) -> Vec<Message> + use<> {
    let database =
        Database::open(&node.data_dir, &qaat_actors::owner(genesis, MemberId(3))).unwrap();
    let keyring = Keyring::new(
        genesis.network_id(),
        keys,
        database.require::<GroupKey>(&()).unwrap(),
        Arc::default(),
    );
    let member = Participant::new(genesis.clone(), MemberId(3), Box::new(keyring));
    let stamp_key = database.require::<StampKey>(&()).unwrap();
    let ((owner, digest), _) = database.all::<Candidates>().unwrap().pop().unwrap();
    let valid =
        qaat_protocol::store::archive::candidate(&database, owner, digest).unwrap().unwrap();
    let mut twin = (*valid.submission).clone();
    let proposal = Arc::make_mut(&mut twin.proposal);
    proposal.outline.notes[0] = proposal.previous.note;
    // An account's identity key signs its first update.
    twin.signature =
        member.crypto.sign(&twin.signed_vote(&member.network).hash(&member.network, member.id));
    let twin = Candidate { submission: Arc::new(twin), ..valid.clone() };
    move |to, round| {
        let stamp = Stamp::mark(&member, &stamp_key, to, Promise::Proposal, 1);
        let quorum = |message| Message::Quorum { message, stamp: Some(stamp) };
        let (me, junk) = (member.id, vec![round as u8; 200_000]);
        let everything = Span { oldest: 1, recent: 1, newest: u64::MAX };
        let shipment = Shipment::Unsealed(junk.clone(), twin.submission.signature);
        vec![
            Message::Hello {
                network: member.network,
                heard_you: round % 50 != 0,
                stamps: vec![stamp; 3],
            },
            Message::Pulse(Pulse {
                is_ready: true,
                is_voting: true,
                sequence_number: u64::MAX,
                ..Pulse::default()
            }),
            quorum(QuorumMessage::Submit(valid.clone())),
            quorum(QuorumMessage::Submit(twin.clone())),
            quorum(QuorumMessage::AskAnchors),
            Message::Marks(Marks {
                term: 0,
                spans: member.genesis.members().map(|owner| (owner, everything)).collect(),
            }),
            Message::Fetch(Fetch { owner: to, from: 1, count: u8::MAX }),
            Message::Parcels(Parcels { owner: me, from: 1, parcels: vec![shipment], next: None }),
            Message::AskBookmarks,
            Message::Proposal { proposal: Arc::clone(&valid.submission.proposal), stamp },
            Message::Acknowledgement { cursor: u64::MAX, stamp },
            Message::Prepare(Shape::holding(5)),
            Message::AskFence { epoch: 0 },
            Message::Parcel { sequence_number: round % 100, parcel: junk },
        ]
    }
}

#[test]
fn a_flooding_member_neither_starves_the_others_nor_fills_their_memory() {
    // Member 3 stores a proposal that only one peer sees.
    let mut net = Devnet::start();
    net.propose_without(&[1, 2], 3, 0, 0);
    net.nodes[3].stop();
    net.nodes[1..3].iter_mut().for_each(Node::start);

    let (genesis, keys): (Genesis, Keys) =
        (read(&net.nodes[3], "genesis.json"), read(&net.nodes[3], "keys.json"));
    let messages = ammunition(&net.nodes[3], &genesis, &keys);
    let (is_over, sent) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicU64::new(0)));
    let (stop, bytes) = (Arc::clone(&is_over), Arc::clone(&sent));
    let flood = async move {
        let roster = roster(&genesis);
        let mut transport = QuicTransport::bind(
            roster[3].1.parse().unwrap(),
            QuicConfig::new(keys.identity_seed(), roster.clone()),
        )
        .unwrap();
        for round in (0..200_000).take_while(|_| !stop.load(Ordering::Relaxed)) {
            for (to, &(peer, _)) in (0..3).map(MemberId).zip(&roster) {
                for (is_bulk, frame) in messages(to, round)
                    .iter()
                    .map(|m| (m, m.encode()))
                    .map(|(m, frame)| (m.is_bulk(frame.len()), frame))
                    .chain([(false, vec![1, round as u8, 0xff])])
                {
                    let (length, lane) =
                        (frame.len() as u64, if is_bulk { Lane::Bulk } else { Lane::Urgent });
                    bytes.fetch_add(
                        transport.send(peer, lane, frame.into()).map_or(0, |()| length),
                        Ordering::Relaxed,
                    );
                }
            }
            while tokio::time::timeout(
                Duration::from_millis(1),
                poll_fn(|task| transport.poll_event(task)),
            )
            .await
            .is_ok()
            {}
        }
    };
    let flooder = std::thread::spawn(|| actix::System::new().block_on(flood));

    let mut rounds = 0;
    while rounds < 2 || sent.load(Ordering::Relaxed) < 400 << 20 {
        assert!(!flooder.is_finished());
        (0..3).for_each(|payer| drop(net.api(payer).pay((payer + 1) % 3, 5)));
        rounds += 1;
    }
    let memory: Vec<_> = net.nodes[..3]
        .iter()
        .map(|node| node.process.as_ref().unwrap().resident_kilobytes())
        .collect();
    is_over.store(true, Ordering::Relaxed);
    flooder.join().unwrap();
    assert!(memory.iter().all(|&kilobytes| kilobytes < 300_000), "{memory:?}");
    until("the payments arrive", || (0..3).all(|i| net.api(i).balance() == OPENING));
    let alert = &net.api(0).status()["alerts"][0];
    assert!(alert["kind"] == "equivocation" && alert["member"] == "node-3", "{alert}");
}

#[test]
fn a_stranger_gets_no_further_than_the_handshake() {
    let mut net = Devnet::found(2, &[]);
    net.nodes[0].start();
    let genesis: Genesis = read(&net.nodes[0], "genesis.json");
    actix::System::new().block_on(async {
        let config =
            QuicConfig::new(Keys::generate().identity_seed(), roster(&genesis)[..1].to_vec());
        let mut transport =
            QuicTransport::bind(net.ports.address(20).parse().unwrap(), config).unwrap();
        let event = poll_fn(|task| transport.poll_event(task)).await;
        assert!(
            matches!(&event, Some(Event::Unreachable { cause, .. }) if cause.contains("refused")),
            "{event:?}"
        );
    });
    assert_eq!(net.api(0).status()["counters"]["frames_received"], 0);
}
