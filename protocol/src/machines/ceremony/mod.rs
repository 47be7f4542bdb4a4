//! Founding a network with no dealer: key generation, and the certificates of sequence number 0.
//!
//! The state is the set of signed contributions, each on disk before it is sent, so a restart
//! resumes. Founders tell each other what they hold, and send what the other lacks.
//!
//! | Input | What the Ceremony does |
//! |---|---|
//! | `Connected`, a timer | Sends its roll: the list of the contributions that it holds |
//! | `Roll` | Sends the contributions that the founder lacks |
//! | `Contribution` | Keeps one that its author signed. A second to the same round is proof of cheating |
//! | `Hello` | Counts the founder as finished, since its node is running |
//!
//! After each input it goes through as many rounds as the contributions allow.

mod deal;
mod local;
mod outcome;
mod rounds;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use deal::CheckedDeal;
pub use local::found_locally;
pub use outcome::{Abort, Offence, Progress};
use qaat_crypto::circuit::Circuits;

pub use crate::evidence::founding::{Body, Contribution, Deal, Roll, Round, SignedShare};
use crate::values::amount::Amount;
use crate::values::genesis::Genesis;
use crate::values::keys::Keys;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Machine, Step, Stepped};
pub use crate::vocabulary::store::records::Secrets;
use crate::vocabulary::store::tables::{CeremonySecrets, Transcript};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};
use crate::vocabulary::wire::{FrameError, Message};

/// How often it sends every founder its roll.
const ROLL_CALL: Duration = Duration::from_millis(500);
/// In the transcript, a founder's second contribution to a round is kept after the real rounds.
const CONFLICT: u8 = Round::ALL.len() as u8;

/// The machine. Its steps do slow cryptography, so it needs a thread of its own.
pub struct Ceremony {
    genesis: Genesis,
    me: MemberId,
    keys: Keys,
    opening_balance: Amount,
    circuits: Arc<Circuits>,
    secrets: Option<Secrets>,
    transcript: BTreeMap<(u8, MemberId), Contribution>,
    checked: BTreeMap<MemberId, CheckedDeal>,
    rolls: BTreeMap<MemberId, Roll>,
    mismatches: BTreeMap<MemberId, FrameError>,
    abort: Option<Abort>,
    is_finished: bool,
    next_roll_call: Uptime,
}

/// What a ceremony reacts to.
pub enum Input {
    /// The transport has a new connection to this founder.
    Connected(MemberId),
    /// A frame from a founder.
    Frame(MemberId, Vec<u8>),
}

impl Ceremony {
    /// The ceremony as the disk left it. `opening_balance` counts only if it has not started.
    pub fn load(
        genesis: Genesis,
        me: MemberId,
        keys: Keys,
        opening_balance: Amount,
        circuits: Arc<Circuits>,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            secrets: disk.get::<CeremonySecrets>(&())?,
            transcript: queries::transcript(disk)?.into_iter().collect(),
            is_finished: queries::is_founded(disk)?,
            genesis,
            me,
            keys,
            opening_balance,
            circuits,
            checked: BTreeMap::new(),
            rolls: BTreeMap::new(),
            mismatches: BTreeMap::new(),
            abort: None,
            next_roll_call: Uptime::default(),
        })
    }

    /// How far it has come, perhaps ahead of the disk.
    pub fn progress(&self) -> Progress {
        if self.is_finished {
            let complete = Roll::complete(&self.genesis);
            return Progress::Finished(
                self.peers().filter(|peer| self.rolls.get(peer) != Some(&complete)).collect(),
            );
        }
        if let Some(abort) = self.abort.clone().filter(|_| self.is_aborted()) {
            return Progress::Aborted(abort);
        }
        if self.secrets.is_none() {
            return Progress::Gathering(
                self.peers().filter(|peer| !self.rolls.contains_key(peer)).collect(),
            );
        }
        let round = Round::ALL
            .into_iter()
            .find(|&round| !self.is_complete(round))
            .unwrap_or(Round::Certify);
        Progress::Running(
            round,
            self.genesis
                .members()
                .filter(|&author| self.contribution(round, author).is_none())
                .collect(),
        )
    }

    /// Why a founder's messages are not understood, or what it is known to have done wrong.
    pub fn problem(&self, founder: MemberId) -> Option<String> {
        match &self.abort {
            Some(Abort::Cheat(cheat, offence)) if *cheat == founder => Some(offence.to_string()),
            _ => self.mismatches.get(&founder).map(FrameError::to_string),
        }
    }

    /// Once this founder has signed the first headers, others may finish. It then sees the ceremony
    /// through, whatever it hears, or its account would be stranded.
    fn is_aborted(&self) -> bool {
        self.abort.is_some() && self.contribution(Round::Certify, self.me).is_none()
    }

    fn peers(&self) -> impl Iterator<Item = MemberId> + use<> {
        let me = self.me;
        self.genesis.members().filter(move |&founder| founder != me)
    }

    fn contribution(&self, round: Round, author: MemberId) -> Option<&Contribution> {
        self.transcript.get(&(round as u8, author))
    }

    fn is_complete(&self, round: Round) -> bool {
        self.genesis.members().all(|author| self.contribution(round, author).is_some())
    }

    fn receive(&mut self, from: MemberId, frame: &[u8], step: &mut Step<'_>) {
        match Message::decode(&self.genesis.network_id(), frame) {
            Err(error) => _ = self.mismatches.insert(from, error),
            Ok(Message::Roll(roll)) => {
                self.mismatches.remove(&from);
                self.send_lacking(from, &roll, step);
                self.rolls.insert(from, roll);
            }
            // Its node is running, so it holds everything.
            Ok(Message::Hello { .. }) => _ = self.rolls.insert(from, Roll::complete(&self.genesis)),
            Ok(Message::Contribution(contribution)) if contribution.is_authentic(&self.genesis) => {
                self.admit(contribution, step)
            }
            Ok(_) => {}
        }
    }

    /// Keeps an authentic contribution, or a second one to the same round as proof of equivocation.
    fn admit(&mut self, contribution: Contribution, step: &mut Step<'_>) {
        let (network, author, round) =
            (self.genesis.network_id(), contribution.author, contribution.body.round());
        let held = self.contribution(round, author).map(|held| held.body.hash(&network));
        if self.is_finished || held == Some(contribution.body.hash(&network)) {
            return;
        }
        if author == self.me {
            self.abort.get_or_insert(Abort::AlreadyTookPart);
        } else {
            self.keep(
                (if held.is_some() { CONFLICT } else { round as u8 }, author),
                contribution,
                step,
            );
        }
    }

    fn keep(&mut self, key: (u8, MemberId), contribution: Contribution, step: &mut Step<'_>) {
        self.transcript.entry(key).or_insert_with(|| {
            step.batch.put::<Transcript>(&key, &contribution);
            contribution
        });
    }

    fn contribute(&mut self, body: Body, step: &mut Step<'_>) {
        let contribution =
            Contribution::sign(&self.genesis.network_id(), self.me, &self.keys.identity(), body);
        self.peers().for_each(|peer| send(peer, &contribution, step));
        self.keep((contribution.body.round() as u8, self.me), contribution, step);
    }

    /// While it runs, a founder sends only its own contributions. Once it has ended it sends
    /// anyone's, and a cheat's even to those that hold something else in their place.
    fn send_lacking(&self, to: MemberId, roll: &Roll, step: &mut Step<'_>) {
        let has_ended = self.is_finished || self.abort.is_some();
        for contribution in self.transcript.values() {
            let author = contribution.author;
            let is_evidence = matches!(self.abort, Some(Abort::Cheat(cheat, _)) if cheat == author);
            if is_evidence
                || ((has_ended || author == self.me)
                    && !roll.holds(contribution.body.round(), author))
            {
                send(to, contribution, step);
            }
        }
    }

    fn call_roll(&self, to: MemberId, step: &mut Step<'_>) {
        let bits = |author| {
            Round::ALL
                .iter()
                .map(|&round| u8::from(self.contribution(round, author).is_some()) << round as u8)
                .sum()
        };
        let roll = Roll {
            network: self.genesis.network_id(),
            held: self.genesis.members().map(bits).collect(),
        };
        step.promise(Effect::transmit(to, &Message::Roll(roll)));
    }
}

impl Machine for Ceremony {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Connected(peer) => self.call_roll(peer, step),
            Input::Frame(from, frame) => self.receive(from, &frame, step),
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        let was_finished = self.is_finished;
        if !self.is_finished
            && !self.is_aborted()
            && let Err(abort) = self.advance(step)
        {
            self.abort.get_or_insert(abort);
        }
        if step.now() >= self.next_roll_call || self.is_finished != was_finished {
            self.next_roll_call = step.now() + ROLL_CALL;
            self.peers().for_each(|peer| self.call_roll(peer, step));
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        Some(self.next_roll_call)
    }
}

fn send(to: MemberId, contribution: &Contribution, step: &mut Step<'_>) {
    step.promise(Effect::transmit(to, &Message::Contribution(contribution.clone())));
}
