//! Byzantine members.
//!
//! Each runs as twins: two copies of the real node with one set of keys, which talk to different
//! peers and so equivocate with valid proofs. On top of that their frames are corrupted, and they
//! forge proposals that no honest Prover would build.

use std::sync::Arc;

use qaat_crypto::commitment::Address;
use qaat_crypto::roles::AccountId;
use qaat_protocol::amount::Amount;
use qaat_protocol::anchor::Seal;
use qaat_protocol::effect::Transmit;
use qaat_protocol::header::{Attempt, Header, Outline};
use qaat_protocol::input::quorum;
use qaat_protocol::member::MemberId;
use qaat_protocol::note::Note;
use qaat_protocol::parcel::{Contents, Outgoing};
use qaat_protocol::payment::{Memo, Payment};
use qaat_protocol::proposal::Proposal;
use qaat_protocol::relay::{Promise, Stamp};
use qaat_protocol::roster::Rules;
use qaat_protocol::sealed::{Body, Certification, SealedParcel};
use qaat_protocol::store::tables::{Credits, OwnAccount, OwnRecoverySecrets, Shares};
use qaat_protocol::store::{Order, Tables};
use qaat_protocol::submission::{Candidate, Submission};
use qaat_protocol::testimony::Exhibit;
use qaat_protocol::wire::{MAX_FRAME_BYTES, Message, Part, QuorumMessage, Vote};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::common::OPENING;
use crate::common::forge::{self, Draft};
use crate::node::Node;
use crate::shamir;
use crate::world::{Event, World};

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
    pub stamps: Vec<Stamp>,
    pub frames: Vec<Vec<u8>>,
    pub parcels: Vec<Vec<u8>>,
    /// Those that never vote, and so count as no fault.
    pub wallets: Vec<MemberId>,
}

/// A message in one frame, or in parts under this serial number.
pub fn frames(to: MemberId, serial: u64, message: &Message) -> Vec<Transmit> {
    let whole = Transmit::new(to, message);
    if whole.frame.len() <= MAX_FRAME_BYTES {
        return vec![whole];
    }
    Part::cut(serial, &whole.frame).map(|part| Transmit::new(to, &Message::Part(part))).collect()
}

impl World {
    pub fn make_byzantine(&mut self, at: usize, has_twin: bool) {
        let node = &mut self.nodes[at];
        node.is_honest = false;
        self.oracle.byzantine.insert(node.id);
        let machine = self.next_machine();
        self.nodes.extend(has_twin.then(|| self.nodes[at].copy(machine)));
    }

    pub fn send(&mut self, at: usize, to: MemberId, message: &Message) {
        if !self.adversary.is_silent {
            frames(to, self.now_ms, message).into_iter().for_each(|it| self.transmit(at, it));
        }
    }

    pub fn send_later(&mut self, after_ms: u64, at: usize, to: MemberId, message: Message) {
        self.schedule(after_ms, at, Event::Say(to, Box::new(message)));
    }

    /// What node `at` gets of a frame. A Byzantine one votes for anything of its own side's, and
    /// ignores whatever would stop it.
    pub fn overhear(&mut self, at: usize, from: MemberId, frame: Vec<u8>) -> Option<Vec<u8>> {
        let Node { is_honest: false, process: Some(process), id, .. } = &self.nodes[at] else {
            return Some(frame);
        };
        let (me, network) = (*id, process.member.network);
        let is_restored = self.nodes[at].voter_status().is_restored;
        let message = Message::decode(&network, &frame).ok()?;
        self.show_liar(at, &message, &frame, false);
        match message {
            Message::Hello { network, heard_you, .. } => {
                return Some(
                    Message::Hello { network, heard_you, stamps: vec![Stamp::WIRE_2] }.encode(),
                );
            }
            Message::Parcel { .. } | Message::Parcels(_) | Message::Marks(_)
                if self.adversary.is_deaf =>
            {
                return None;
            }
            Message::Vote { stamp, .. }
            | Message::Acknowledgement { stamp, .. }
            | Message::Bookmarks { stamp: Some(stamp), .. } => self.adversary.stamps.push(stamp),
            Message::AskFence { epoch } => {
                let Some(sequence_number) = self.adversary.false_fence else { return Some(frame) };
                self.send(at, from, &Message::Fence { epoch, sequence_number });
                return None;
            }
            Message::AskBookmarks => self.give_false_fence(at, from),
            Message::Proposal { proposal, .. } if self.oracle.byzantine.contains(&from) => {
                return self.vote_blindly(at, &Submission::unsealed(proposal));
            }
            Message::Quorum { message, stamp } => match message {
                QuorumMessage::Submit(candidate) if self.oracle.byzantine.contains(&from) => {
                    return self.vote_blindly(at, &candidate.submission);
                }
                QuorumMessage::Submit(candidate) if self.adversary.is_deaf => {
                    return self.vote_blindly(at, &candidate.submission);
                }
                QuorumMessage::Anchors { mut anchors, is_complete } if !is_restored => {
                    anchors.retain(|anchor| anchor.owner() != me && !self.adversary.is_deaf);
                    let message = QuorumMessage::Anchors { anchors, is_complete };
                    return Some(Message::Quorum { message, stamp }.encode());
                }
                QuorumMessage::Exhibit(owner, Some(Exhibit::Clearance(_)))
                    if owner == me && !is_restored =>
                {
                    return None;
                }
                _ => self.adversary.stamps.extend(stamp),
            },
            _ => {}
        }
        Some(frame)
    }

    fn vote_blindly(&mut self, at: usize, submission: &Submission) -> Option<Vec<u8>> {
        let (node, to) = (&self.nodes[at], submission.owner());
        let (member, (term, share)) = (node.member(), node.disk.all::<Shares>().unwrap().pop()?);
        let shares = submission
            .messages(&member.network)
            .iter()
            .map(|message| member.crypto.share(&share, message))
            .collect();
        let vote = Vote { sequence_number: submission.header().sequence_number, shares };
        let message = match node.roster().rules() {
            Rules::Sealed => Message::Quorum {
                message: QuorumMessage::Vote { term, incarnation: submission.incarnation, vote },
                stamp: None,
            },
            Rules::Legacy => {
                Message::Vote { vote, stamp: Stamp::sign(&member, to, Promise::Vote, 0) }
            }
        };
        self.send(at, to, &message);
        None
    }

    /// Sends a proposal, by the rules that its network is under.
    pub fn submit(&mut self, at: usize, to: MemberId, candidate: Candidate) {
        let message = match candidate.body {
            Some(_) => Message::Quorum { message: QuorumMessage::Submit(candidate), stamp: None },
            None => Message::Proposal {
                proposal: Arc::clone(&candidate.submission.proposal),
                stamp: Stamp::sign(&self.nodes[at].member(), to, Promise::Proposal, 0),
            },
        };
        self.send(at, to, &message);
    }

    /// Sends each peer one of a few proposals that a dishonest prover built.
    pub fn forge(&mut self, at: usize) {
        let (node, size) = (&self.nodes[at], self.oracle.roster().seats.len() as u16);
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
        let candidates: Vec<_> = proposals
            .into_iter()
            .map(|it| forge::candidate(&member, &self.nodes[at].disk, it))
            .collect();
        for to in self.nodes[at].roster().voters().filter(|&to| to != member.id) {
            // Two in a row, so that the second arrives while the first is being checked.
            for candidate in
                candidates.choose_multiple(&mut self.rng, 2).cloned().collect::<Vec<_>>()
            {
                self.submit(at, to, candidate);
            }
        }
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
        // It will hear of an update that it never made.
        self.oracle.doubled.insert(member.id);
        let outline = Outline { header, notes: vec![note.opening(&member.network).commit()] };
        let slot = Outgoing {
            note,
            key: receiver.state.encryption_key,
            payments,
            cell_key: [0; 32].into(),
        };
        let contents = Contents::seal(&member, &[slot], 1, Some(Default::default())).unwrap();
        let body = Arc::new(Body { contents, ..forge::junk_body(&member, 1) });
        let recovery_key =
            self.nodes[from].disk.require::<OwnRecoverySecrets>(&()).unwrap().keys(&member)[0];
        let digest = Seal { body: body.hash(&member.network), recovery_key }
            .key_proof(&member.network, &outline)
            .digest(&member.network);
        let message = outline.messages(&member.network, Attempt { digest, incarnation: 0 })[0];
        let certification = Certification {
            incarnation: 0,
            signatures: vec![shamir::sign(shamir::SECRET, &message)],
        };
        let parcel =
            SealedParcel { outline, recovery_key, certification, body }.check(&member).unwrap();
        for voter in (0..self.genesis.size()).filter(|&voter| voter != from) {
            self.perform(voter, quorum::Input::Fetched(member.id, vec![parcel.clone()]).into());
        }
    }
}
