//! A liar with no list of lies. It takes any message, changes any field, signs the result again with
//! its own keys, and tells each peer something else.
//!
//! | It lies | By |
//! |---|---|
//! | On a whim | Changing a message that it was about to send, or sending a made-up one besides |
//! | By habit | Changing a few fields in the same way, in every message of a kind, for a while |
//! | In a plot | Trying many lies on a copy of a peer that is in mid-change, and sending those that move it |

mod fields;
mod plot;
mod rehearsal;
mod signing;
mod twist;

use std::any::type_name;
use std::collections::{BTreeMap, BTreeSet};

use fields::{Label, Memory, Muse, invent};
use qaat_protocol::encoding::encode;
use qaat_protocol::member::MemberId;
use qaat_protocol::proposal::Claim;
use qaat_protocol::wire::{Message, QuorumMessage};
use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use serde::Serialize;
use serde::de::DeserializeOwned;
use twist::Twist;

use crate::node::Node;
use crate::world::{QUORUM, World};

/// A kind of message counts as rare until it has been seen this often under one roster. It is then
/// always learned from, and lied about half of the time.
const RARE: u32 = 6;
/// A habit lasts for about this many messages of its kind.
const HABIT_LENGTH: u32 = 30;
/// How many plots a run has.
const PLOTS: u32 = 3;

/// The first bytes of a message's frame.
type Kind = (u8, Option<u8>);

#[derive(Default)]
pub struct Liar {
    /// The chance of a lie in a common message. With 0 there is no liar.
    pub boldness: f64,
    /// Whether it fills lists, each of which it does once.
    pub fills_lists: bool,
    filled: BTreeSet<(Kind, Label)>,
    /// What the Byzantine members have said, and what they have heard.
    memories: [Memory; 2],
    /// How often each kind has been seen, under the roster with this number.
    seen: BTreeMap<(u32, Kind), u32>,
    habits: BTreeMap<Kind, Vec<(Twist, Label)>>,

    plots: u32,
}

fn kind_of(frame: &[u8]) -> Kind {
    (frame[1], frame.starts_with(&QUORUM).then(|| frame[2]))
}

impl Liar {
    fn muse<'a>(&'a self, rng: &'a mut ChaCha8Rng) -> Muse<'a> {
        Muse { memories: self.memories.each_ref(), rng }
    }

    fn learn(&mut self, cheat: &Node, message: &Message, is_own: bool) {
        let memory = &mut self.memories[usize::from(!is_own)];
        memory.learn::<Message>(&encode(message));
        if let Message::Quorum { message: QuorumMessage::Submit(candidate), .. } = message {
            memory.learn::<Claim>(&encode(
                &candidate.submission.signed_vote(&cheat.member().network).claim,
            ));
        }
        // Its own name is the one that it can sign for.
        self.memories[0].forget::<MemberId>();
        self.memories[0].learn::<MemberId>(&encode(&cheat.id));
    }

    fn twisted<T: Serialize + DeserializeOwned>(
        &self,
        value: &T,
        twist: Twist,
        rng: &mut ChaCha8Rng,
    ) -> Option<T> {
        twist.apply(value, *twist.targets(value).choose(rng)?, false, self.muse(rng))
    }

    /// `value` after up to `most` quick twists.
    fn garbled<T: Serialize + DeserializeOwned>(
        &self,
        mut value: T,
        most: usize,
        rng: &mut ChaCha8Rng,
    ) -> T {
        for _ in 0..rng.gen_range(0..=most) {
            value = self.twisted(&value, *Twist::QUICK.choose(rng).unwrap(), rng).unwrap_or(value);
        }
        value
    }

    fn lie_about(
        &mut self,
        kind: Kind,
        message: &Message,
        rng: &mut ChaCha8Rng,
    ) -> Option<Message> {
        if self.fills_lists
            && let Some(&label) = Twist::Fill.targets(message).choose(rng)
            && self.filled.insert((kind, label))
        {
            return Twist::Fill.apply(message, label, false, self.muse(rng));
        }
        let twisted = self.twisted(message, *Twist::QUICK.choose(rng)?, rng)?;
        Some(self.garbled(twisted, 1, rng))
    }

    /// It takes up, changes and drops habits as it goes.
    fn by_habit(&mut self, kind: Kind, message: &Message, rng: &mut ChaCha8Rng) -> Option<Message> {
        if rng.gen_ratio(1, HABIT_LENGTH) {
            let twist = *[Twist::Raise, *Twist::QUICK.choose(rng)?].choose(rng)?;
            // Under another name, a message is only dropped.
            let mut labels = twist.targets(message);
            labels.retain(|&(_, kind)| kind != type_name::<MemberId>() && rng.gen_ratio(1, 3));
            labels.shuffle(rng);
            labels.truncate(*[0, 3, 3].choose(rng)?);
            self.habits.insert(kind, labels.into_iter().map(|label| (twist, label)).collect());
        }
        let habits = self.habits.get(&kind).filter(|habits| !habits.is_empty())?;
        habits.iter().try_fold(message.clone(), |lie, &(twist, label)| {
            twist.apply(&lie, label, true, self.muse(rng))
        })
    }
}

impl World {
    /// The liar learns from a frame that node `at` sends or gets. Says whether it is of a rare kind.
    pub fn show_liar(&mut self, at: usize, message: &Message, frame: &[u8], is_own: bool) -> bool {
        if self.liar.boldness == 0.0 {
            return false;
        }
        let seen = self.liar.seen.entry((self.oracle.roster().number, kind_of(frame))).or_default();
        *seen += 1;
        let is_rare = *seen <= RARE;
        if is_rare || self.rng.gen_ratio(RARE, *seen) {
            self.liar.learn(&self.nodes[at], message, is_own);
        }
        is_rare
    }

    /// Lets the liar deal with a message that node `at` wants to send. Says whether it has sent
    /// something in its place.
    pub fn improvise(&mut self, at: usize, to: MemberId, message: &Message, frame: &[u8]) -> bool {
        let is_rare = self.show_liar(at, message, frame, true);
        if self.liar.boldness == 0.0 || self.adversary.is_silent {
            return false;
        }
        if is_rare && frame.starts_with(&QUORUM) {
            self.plot(at);
        }
        let (liar, rng) = (&mut self.liar, &mut self.rng);
        let chance = if is_rare { liar.boldness.max(0.5) } else { liar.boldness };
        let (lie, is_instead) = match liar.by_habit(kind_of(frame), message, rng) {
            Some(lie) => (Some(lie), true),
            None if !rng.gen_bool(chance) => (None, false),
            None if rng.gen_ratio(1, 4) => (invent(liar.muse(rng)), false),
            None => (liar.lie_about(kind_of(frame), message, rng), rng.r#gen()),
        };
        let Some(mut lie) = lie else { return false };
        if rng.gen_ratio(9, 10) {
            self.nodes[at].sign_again(&mut lie);
        }
        self.oracle.count("lies improvised");
        self.send(at, to, &lie);
        is_instead
    }
}
