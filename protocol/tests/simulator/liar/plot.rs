//! A search for sequences of lies that a peer's Quorum acts on.

use std::collections::BTreeMap;

use qaat_protocol::encoding::encode;
use qaat_protocol::wire::{Message, QuorumMessage};
use rand::Rng;
use rand::seq::{IteratorRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::PLOTS;
use super::fields::{invent, survey};
use super::rehearsal::Rehearsal;
use crate::common::forge::{self, Draft};
use crate::world::World;

const TRIES: usize = 2500;
/// After this many lies have moved a copy, the search goes on with a fresh one.
const LONGEST_SEQUENCE: usize = 6;
const KEPT_OF_A_SHAPE: usize = 6;

/// The lies that have moved a copy, by their number of fields, so that a rare kind is not drowned.
#[derive(Default)]
struct Repertoire(BTreeMap<usize, Vec<QuorumMessage>>);

impl Repertoire {
    fn add(&mut self, lie: &QuorumMessage) {
        let bytes = encode(lie);
        let alike = self.0.entry(survey::<QuorumMessage>(&bytes).len()).or_default();
        if alike.iter().all(|known| encode(known) != bytes) {
            alike.insert(0, lie.clone());
            alike.truncate(KEPT_OF_A_SHAPE);
        }
    }

    fn pick(&self, rng: &mut ChaCha8Rng) -> Option<QuorumMessage> {
        self.0.values().choose(rng)?.choose(rng).cloned()
    }
}

impl World {
    /// Now and then, node `at` plots against a peer, and sends it the last sequence that it found.
    pub(super) fn plot(&mut self, at: usize) {
        let is_due = self.liar.plots < PLOTS && self.real.is_none() && self.rng.gen_ratio(1, 2);
        let Some(victim) = is_due.then(|| self.pick_victim()).flatten() else { return };
        self.liar.plots += 1;

        let (liar, rng, cheat) = (&mut self.liar, &mut self.rng, &self.nodes[at]);
        let member = cheat.member();
        let next =
            forge::candidate(&member, &cheat.disk, Draft::new(&member, &cheat.disk, 1).finish());
        liar.learn(
            cheat,
            &Message::Quorum { message: QuorumMessage::Submit(next), stamp: None },
            true,
        );

        let fresh_copy = || (Rehearsal::of(&self.nodes[victim], self.archive_limit), Vec::new());
        let ((mut rehearsal, mut sequence), mut repertoire) = (fresh_copy(), Repertoire::default());
        for _ in 0..TRIES {
            let known = rng.gen_ratio(1, 3).then(|| repertoire.pick(rng)).flatten();
            let lie =
                known.map(|known| liar.garbled(known, 1, rng)).or_else(|| invent(liar.muse(rng)));
            let Some(mut lie) = lie else { continue };
            if sequence.len() == LONGEST_SEQUENCE {
                (rehearsal, sequence) = fresh_copy();
            }
            cheat.sign_for_quorum(&mut lie);
            if rehearsal.is_moved_by(cheat.id, lie.clone()) {
                repertoire.add(&lie);
                sequence.push(lie);
            }
        }
        let (to, pause) = (self.nodes[victim].id, 8 + self.weather.jitter_ms);
        for (turn, message) in (0..).zip(sequence) {
            self.oracle.count("lies that moved a copy of their victim");
            self.send_later(turn * pause, at, to, Message::Quorum { message, stamp: None });
        }
    }

    /// One that is in a handover or a recovery, or seldom any other.
    fn pick_victim(&mut self) -> Option<usize> {
        let is_any = self.rng.gen_ratio(1, 100);
        let is_exposed = |&other: &usize| {
            let (node, voter_status) = (&self.nodes[other], self.nodes[other].voter_status());
            let is_in_change =
                voter_status.has_share != voter_status.is_voting || voter_status.is_restored;
            node.process.is_some() && (is_in_change || is_any)
        };
        self.current().filter(is_exposed).collect::<Vec<_>>().choose(&mut self.rng).copied()
    }
}
