//! Byzantine members.
//!
//! Each runs as twins: two copies of the real node with one set of keys, which talk to different
//! peers and so equivocate with valid proofs. On top of that their frames are corrupted, and they
//! forge proposals that no honest Prover would build.

use std::sync::Arc;

use qaat_crypto::commitment::Address;
use qaat_crypto::roles::AccountId;
use qaat_protocol::amount::Amount;
use qaat_protocol::effect::Transmit;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::header::{Header, Outline};
use qaat_protocol::member::MemberId;
use qaat_protocol::note::Note;
use qaat_protocol::parcel::{Contents, Outgoing, Parcel};
use qaat_protocol::payment::{Memo, Payment};
use qaat_protocol::proposal::Proposal;
use qaat_protocol::relay::{self, Promise, Stamp};
use qaat_protocol::store::tables::{Credits, OwnAccount};
use qaat_protocol::store::{Order, Tables};
use qaat_protocol::wire::{Message, Vote};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::common::OPENING;
use crate::common::forge::{self, Draft};
use crate::model;
use crate::node::Node;
use crate::world::World;

#[derive(Default)]
pub struct Adversary {
    /// The chance that a frame is tampered with.
    pub malice: f64,
    pub is_silent: bool,
    /// It takes no parcels, so it goes on paying epochs that are closed.
    pub is_deaf: bool,
    /// What it claims as its last update to an old epoch, in place of the truth.
    pub false_fence: Option<u64>,
    /// Stamps that honest members gave any of them, to present out of place.
    stamps: Vec<Stamp>,
    frames: Vec<Vec<u8>>,
    parcels: Vec<Vec<u8>>,
}

impl World {
    pub fn make_byzantine(&mut self, at: usize, has_twin: bool) {
        let node = &mut self.nodes[at];
        node.is_honest = false;
        self.oracle.byzantine.insert(node.id);
        let twin = Node { disk: node.disk.clone(), process: None, ..*node };
        self.nodes.extend(has_twin.then_some(twin));
    }

    fn send(&mut self, at: usize, to: MemberId, message: &Message) {
        if !self.adversary.is_silent {
            self.transmit(at, Transmit { to, is_bulk: message.is_bulk(), frame: message.encode() });
        }
    }

    /// What node `at` gets of a frame. A Byzantine one votes for anything, and ignores its old data.
    pub fn overhear(&mut self, at: usize, from: MemberId, frame: Vec<u8>) -> Option<Vec<u8>> {
        let Node { is_honest: false, process: Some(process), .. } = &self.nodes[at] else {
            return Some(frame);
        };
        let member = Arc::clone(&process.member);
        match Message::decode(&member.network, &frame).ok()? {
            Message::Hello { network, heard_you, .. } => {
                return Some(Message::Hello { network, heard_you, stamps: Vec::new() }.encode());
            }
            Message::Parcel { .. } if self.adversary.is_deaf => return None,
            Message::Vote { stamp, .. } | Message::Acknowledgement { stamp, .. } => {
                self.adversary.stamps.push(stamp)
            }
            Message::AskFence { epoch } => {
                let sequence_number = self.adversary.false_fence.unwrap_or_default();
                return self.adversary.false_fence.map_or(Some(frame), |_| {
                    self.send(at, from, &Message::Fence { epoch, sequence_number });
                    None
                });
            }
            Message::Proposal { proposal, .. } if self.oracle.byzantine.contains(&from) => {
                let vote = Vote {
                    sequence_number: proposal.outline.header.sequence_number,
                    shares: proposal.shares(&member),
                };
                self.send(
                    at,
                    from,
                    &Message::Vote { vote, stamp: Stamp::sign(&member, from, Promise::Vote, 0) },
                );
                return None;
            }
            _ => {}
        }
        Some(frame)
    }

    /// Sends what a Byzantine node's machines wanted to, or something worse.
    pub fn corrupt(&mut self, at: usize, Transmit { to, frame, is_bulk }: Transmit) {
        let member = Arc::clone(&self.nodes[at].process.as_ref().unwrap().member);
        let mut message = Message::decode(&member.network, &frame).unwrap();
        let (adversary, rng) = (&mut self.adversary, &mut self.rng);
        let is_tampered = rng.gen_bool(adversary.malice);
        match &mut message {
            Message::Fence { sequence_number, .. } => {
                *sequence_number = adversary.false_fence.unwrap_or(*sequence_number)
            }
            Message::Hello { stamps, .. } if adversary.malice > 0.0 => {
                *stamps = adversary
                    .stamps
                    .iter()
                    .rev()
                    .take(20)
                    .copied()
                    .collect::<Vec<_>>()
                    .choose_multiple(rng, 3)
                    .copied()
                    .collect();
            }
            Message::Parcel { parcel, .. } if !is_tampered => {
                adversary.parcels.push(parcel.clone())
            }
            _ if !is_tampered => {}
            Message::Vote { vote, .. } => {
                *vote.shares.choose_mut(rng).unwrap() =
                    qaat_crypto::threshold::Signature::from_bytes([7; 48])
            }
            Message::Acknowledgement { cursor, .. } => {
                *cursor = *[0, *cursor + 1, u64::MAX].choose(rng).unwrap()
            }
            Message::Parcel { parcel, .. } => *parcel = spoil(parcel, &adversary.parcels, rng),
            Message::Proposal { proposal, .. } => {
                let mut changed = (**proposal).clone();
                *changed.outline.notes.choose_mut(rng).unwrap() = changed.previous.note;
                *proposal = Arc::new(forge::sign(&member, changed));
            }
            _ if adversary.is_silent => {}
            _ => {
                // A flood of something that it sent before, or of junk.
                let frame = adversary
                    .frames
                    .choose(rng)
                    .filter(|_| rng.gen_ratio(3, 4))
                    .cloned()
                    .unwrap_or_else(|| vec![1, rng.r#gen(), rng.r#gen()]);
                let copies = if rng.gen_ratio(1, 20) { 60 } else { 1 };
                self.oracle.count("frames replayed or flooded");
                return (0..copies).for_each(|_| {
                    self.transmit(at, Transmit { to, is_bulk: false, frame: frame.clone() })
                });
            }
        }
        if !is_bulk && !matches!(message, Message::Heartbeat { .. } | Message::Echo { .. }) {
            self.adversary.frames.push(frame);
        }
        self.send(at, to, &message);
    }

    /// Gives node `to` a note from nothing, which a whole quorum of cheats has certified as the
    /// update `sequence_number` of node `from`.
    pub fn counterfeit(&mut self, from: usize, sequence_number: u64, to: usize, units: u64) {
        let member = Arc::clone(&self.nodes[from].process.as_ref().unwrap().member);
        let [header, receiver] =
            [from, to].map(|at| *self.nodes[at].disk.require::<OwnAccount>(&()).unwrap().header());
        let (header, amount) = (Header { sequence_number, ..header }, Amount::from_units(units));
        let payments = vec![Payment { amount, memo: Memo::default(), salt: [0; 16].into() }];
        let note = Note::new(&member, receiver.address(), header.origin(0), &payments).unwrap();
        self.oracle.admit_counterfeit(&note);
        let outline = Outline { header, notes: vec![note.opening(&member.network).commit()] };
        let slot = Outgoing { note, key: receiver.state.encryption_key, payments };
        let parcel = encode(&Parcel {
            signatures: vec![model::signature(None, &outline.messages(&member.network)[0])],
            contents: Contents::seal(&member, &[slot], 1).unwrap(),
            outline,
        });
        let frame = Message::Parcel { sequence_number, parcel }.encode();
        self.perform(to, relay::Input::Frame(member.id, frame).into());
    }

    /// Sends each peer one of a few proposals that a dishonest prover built.
    pub fn forge(&mut self, at: usize) {
        let (node, size) = (&self.nodes[at], self.genesis.size() as u16);
        let Some(member) = node.process.as_ref().map(|process| Arc::clone(&process.member)) else {
            return;
        };
        let someone = Address { account: AccountId(self.rng.gen_range(0..size)), epoch: 0 };
        let credits = node.disk.range::<Credits>(0..u64::MAX, Order::Ascending, 50).unwrap();
        let note = credits.choose(&mut self.rng).map(|(_, credit)| &credit.note);
        let draft = |slots| Draft::new(&member, &node.disk, slots);
        let proposals: Vec<Proposal> = match (self.rng.gen_range(0..6), note) {
            // One header, and the payment in another slot each time.
            (0, _) => {
                let shared = draft(3);
                (0..3).map(|slot| shared.clone().pay(slot, someone, 50).finish()).collect()
            }
            (1, Some(note)) => vec![draft(1).redeem(0, note).finish()],
            (2, Some(note)) => {
                let mut twice = draft(2).redeem(0, note).redeem(1, note);
                twice.reuses_the_root = self.rng.r#gen();
                vec![twice.finish()]
            }
            (3, _) => {
                let mut unfounded = draft(1);
                unfounded.previous.header.sequence_number += 1;
                vec![unfounded.finish()]
            }
            (4, _) => {
                let mut rich = draft(1);
                rich.witness.new_balance.units +=
                    node.disk.require::<OwnAccount>(&()).unwrap().next_position + 1;
                vec![rich.finish()]
            }
            _ => vec![draft(1).pay(0, someone, 100 * OPENING).finish()],
        };
        self.oracle.count("proposals forged");
        for to in member.peers() {
            // Two in a row, so that the second arrives while the first is being checked.
            for proposal in proposals.choose_multiple(&mut self.rng, 2).cloned().collect::<Vec<_>>()
            {
                let stamp = Stamp::sign(&member, to, Promise::Proposal, 0);
                self.send(at, to, &Message::Proposal { proposal: Arc::new(proposal), stamp });
            }
        }
    }
}

fn spoil(bytes: &[u8], earlier: &[Vec<u8>], rng: &mut impl Rng) -> Vec<u8> {
    let mut parcel: Parcel = decode(bytes).unwrap();
    match rng.gen_range(0..6) {
        0 => return bytes[..rng.gen_range(0..bytes.len())].to_vec(),
        1 | 2 => return earlier.choose(rng).cloned().unwrap_or_default(),
        3 => parcel.contents.cells.iter_mut().step_by(150).for_each(|byte| *byte ^= 1),
        4 => *parcel.contents.notes.choose_mut(rng).unwrap() ^= 1,
        _ => parcel.outline.header.state.epoch += 1,
    }
    encode(&parcel)
}
