//! A newcomer's wait for a roster that holds it, and for the certificate of its header 0.
//!
//! | Input | What the Admission does |
//! |---|---|
//! | `Connected`, a peer's first `Hello`, a timer | Sends a hello and a pulse, which draw out any later roster. Once a roster holds it, asks for a share of the certificate |
//! | `Part` | Reads the whole message once every part has come |
//! | `Roster` | Writes down a later roster that a quorum has certified, and collects shares anew |
//! | `Opening` | Keeps a present voter's share. With a quorum's, opens the account and ends |

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::threshold::Signature;

use crate::evidence::header::Outline;
use crate::evidence::participant::Participant;
use crate::evidence::stamp::Stamp;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::release::Release;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::records::{Account, Applicant};
use crate::vocabulary::store::tables::{Application, Rosters};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};
use crate::vocabulary::wire::{Assembly, Message, Pulse, QuorumMessage};

/// How often it asks every peer again.
const ASKING_INTERVAL: Duration = Duration::from_millis(500);

/// The machine. Its steps check signatures, so it needs a thread of its own.
pub struct Admission {
    /// The member's id means nothing until a roster holds the newcomer.
    member: Participant,
    applicant: Applicant,
    roster: Arc<ChosenRoster>,
    peers: BTreeMap<MemberId, Assembly>,
    greeted: BTreeSet<MemberId>,
    shares: BTreeMap<MemberId, Signature>,
    is_finished: bool,
    next_asking: Uptime,
}

/// What an admission reacts to.
pub enum Input {
    /// The transport has a new connection to this member.
    Connected(MemberId),
    /// A frame from a member.
    Frame(MemberId, Vec<u8>),
}

/// How far an admission has come.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// No roster that it knows holds it. Voters refuse its connections until one does.
    Waiting,
    /// It lacks these voters' shares.
    Certifying(Vec<MemberId>),
    /// Its node can start, as this member.
    Admitted(MemberId),
    /// Its identity was admitted with another request, whose secrets this disk does not hold.
    OtherRequest,
}

impl Admission {
    /// The machine as the disk left it, unless this member is admitted already.
    pub fn load(member: Participant, disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
        let Some(applicant) = disk.get::<Application>(&())? else { return Ok(None) };
        Ok(Some(Self {
            member,
            applicant,
            roster: queries::roster(disk)?,
            peers: BTreeMap::new(),
            greeted: BTreeSet::new(),
            shares: BTreeMap::new(),
            is_finished: false,
            next_asking: Uptime::default(),
        }))
    }

    /// The latest roster that it knows. It needs connections to that roster's voters.
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        &self.roster
    }

    /// How far it has come, perhaps ahead of the disk.
    pub fn progress(&self) -> Progress {
        match (self.roster.holder_of(&self.applicant.request.identity_key), self.opening()) {
            (None, _) => Progress::Waiting,
            (Some(_), None) => Progress::OtherRequest,
            (Some(me), Some(_)) if self.is_finished => Progress::Admitted(me),
            (Some(_), Some(_)) => Progress::Certifying(
                self.roster.voters().filter(|voter| !self.shares.contains_key(voter)).collect(),
            ),
        }
    }

    /// Its header 0, once a roster has fixed that as it asked.
    fn opening(&self) -> Option<Outline> {
        let request = &self.applicant.request;
        let me = self.roster.holder_of(&request.identity_key)?;
        let admission = self.roster.seat(me)?.admission?;
        ((admission.balance, admission.encryption_key) == (request.balance, request.encryption_key))
            .then(|| Outline::opening(&self.member, me, admission))
    }

    fn ask(&self, to: MemberId, step: &mut Step<'_>) {
        let heard_you = self.greeted.contains(&to);
        let hello =
            Message::Hello { network: self.member.network, heard_you, stamps: vec![Stamp::WIRE_2] };
        step.emit(Effect::transmit(to, &hello));
        let pulse = Pulse {
            term: self.roster.term.number,
            roster: self.roster.number,
            release: Release::THIS,
            ..Pulse::default()
        };
        step.emit(Effect::transmit(to, &Message::Pulse(pulse)));
        if self.opening().is_some() && !self.shares.contains_key(&to) {
            step.emit(Effect::transmit(
                to,
                &Message::Quorum { message: QuorumMessage::AskOpening, stamp: None },
            ));
        }
    }

    fn receive(&mut self, from: MemberId, frame: &[u8], step: &mut Step<'_>) {
        match Message::decode(&self.member.network, frame) {
            Ok(Message::Part(part)) => {
                if let Some(whole) = self.peers.entry(from).or_default().add(part) {
                    self.receive(from, &whole, step);
                }
            }
            Ok(Message::Hello { .. }) => {
                self.peers.entry(from).or_default();
                if self.greeted.insert(from) {
                    self.ask(from, step);
                }
            }
            Ok(Message::Roster(chosen))
                if chosen.number > self.roster.number && chosen.is_certified(&self.member) =>
            {
                step.batch.put::<Rosters>(&chosen.term.number, &chosen);
                (self.roster, self.next_asking) = (chosen, step.now());
                self.shares.clear();
            }
            Ok(Message::Quorum { message: QuorumMessage::Opening(term, share), .. })
                if term == self.roster.term.number && self.roster.is_voter(from) =>
            {
                self.shares.insert(from, share);
                self.finish(step);
            }
            _ => {}
        }
    }

    fn finish(&mut self, step: &mut Step<'_>) {
        let Some(outline) = self.opening() else { return };
        let message = outline.first_message(&self.member.network);
        if let Some(signature) = self.member.certify(&self.roster.term, message, &mut self.shares) {
            self.member.id = outline.header.account.into();
            Account::open(
                &self.member,
                self.applicant.secrets.clone(),
                &[outline],
                signature,
                step.batch,
            );
            step.batch.delete::<Application>(&());
            self.is_finished = true;
        }
    }
}

impl Machine for Admission {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            _ if self.is_finished => {}
            Input::Connected(peer) => {
                self.peers.insert(peer, Assembly::default());
                self.greeted.remove(&peer);
                self.ask(peer, step);
            }
            Input::Frame(from, frame) => self.receive(from, &frame, step),
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if !self.is_finished && step.now() >= self.next_asking {
            self.next_asking = step.now() + ASKING_INTERVAL;
            self.peers.keys().for_each(|&peer| self.ask(peer, step));
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        (!self.is_finished).then_some(self.next_asking)
    }
}
