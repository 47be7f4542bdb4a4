//! Routes each message from a peer to the parts that it concerns.
//!
//! | Message | Read from | What the Relay does |
//! |---|---|---|
//! | `Roll` | any linked peer | Sends what the peer lacks of the founding transcript |
//! | `Hello` | any linked peer | Halts on a stamp that the disk has forgotten. Otherwise answers, and counts the peer towards a quorum |
//! | `Pulse`, `Heartbeat` | a greeted peer | Echoes it, offers a later roster, and resumes a peer that has become ready |
//! | `Echo` | a greeted peer | Notes the round trip |
//! | `Part` | a greeted peer | Reads the whole message once every part has come |
//! | `Roster` | a greeted peer | Gives a later one to the Council |
//! | `Quorum` | a greeted peer, while active | Keeps the stamp, and gives the rest to the Quorum. One that may supersede this node is passed on in any standing |
//! | `Stance` | likewise | Keeps the stamp, and gives the rest to the Council |
//! | `Prepare` | likewise | Has a verifier prepared |
//! | `Marks` | likewise | Lets the Prover read what a quorum holds, and fetches what is new |
//! | `Fetch` | likewise | Answers within the peer's budget, or asks the owner on its behalf |
//! | `Parcels` | likewise | Has a job check those that it asked for, and passes on those that it asked for others |
//! | `Bookmarks` | likewise | Follows those in this account's parcels, and as a voter keeps the rest |
//! | `AskBookmarks` | likewise | Sends all that the peer may have missed |
//! | The rest of version 1 | likewise, under the rules of 0.1.0 | See [`legacy`] |

use super::bookmarks::{BOOKMARKS_PER_SEAT, Taken};
use super::budget::Budget;
use super::link::Greeting;
use super::{Relay, legacy, transcript};
use crate::evidence::bookmark::{Bookmark, Place};
use crate::evidence::cryptography::Preparation;
use crate::evidence::stamp::{Promise, Stamp};
use crate::values::member::MemberId;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::{Standing, council, quorum};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::wire::{Message, Parcels, Pulse, QuorumMessage};

impl Relay {
    /// Reads a frame that has been admitted, or the joined parts of a long message.
    pub(super) fn read(&mut self, from: MemberId, bytes: &[u8], step: &mut Step<'_>) -> Stepped {
        let cx = &self.cx;
        let Some(link) = self.links.get_mut(from) else { return Ok(()) };
        match Message::decode(&cx.member().network, bytes) {
            Err(error) => link.note_problem(error.to_string()),
            Ok(Message::Roll(roll)) => {
                link.note_problem("it has not finished the founding ceremony".to_owned());
                if link.budget().spend_on_transcript(step.now()) {
                    transcript::serve(cx.member(), from, &roll, step)?;
                }
            }
            Ok(Message::Hello { heard_you, stamps, .. }) => {
                self.take_hello(from, heard_you, &stamps, step)?
            }

            Ok(_) if !link.is_greeted() => {}
            Ok(Message::Heartbeat { voting, sequence_number, sent_at }) => {
                self.take_pulse(from, legacy::pulse(voting, sequence_number, sent_at), step)?
            }
            Ok(Message::Pulse(pulse)) => self.take_pulse(from, pulse, step)?,
            Ok(Message::Echo { sent_at }) => link.take_echo(step.now().since(sent_at)),
            Ok(Message::Part(part)) => {
                if let Some(whole) = self.links.assemble(cx, from, part, step.now()) {
                    self.read(from, &whole, step)?;
                }
            }
            Ok(Message::Roster(chosen)) if chosen.number > cx.roster().number => {
                step.emit(council::Input::Roster(from, chosen))
            }
            Ok(Message::Quorum { message, .. }) if message.may_supersede(cx.me()) => {
                step.emit(quorum::Input::Peer(from, message, bytes.len()))
            }

            Ok(_) if !cx.is_active() => {}
            Ok(Message::Prepare(shape)) => step.emit(Effect::Prepare(Preparation::Verifying(
                shape,
                cx.roster().rules().proof_form(),
            ))),
            Ok(Message::Quorum { message, stamp }) => {
                stamp.into_iter().for_each(|stamp| link.keep_stamp(stamp));
                step.emit(quorum::Input::Peer(from, message, bytes.len()));
            }
            Ok(Message::Stance { stance, stamp }) => {
                link.keep_stamp(stamp);
                step.emit(council::Input::Stance(from, stamp.count, stance));
            }
            Ok(Message::Bookmarks { bookmarks, stamp }) => {
                stamp.into_iter().for_each(|stamp| link.keep_stamp(stamp));
                if self.legacy.is_none() {
                    self.take_bookmarks(from, bookmarks, step)?;
                }
            }
            Ok(Message::AskBookmarks) => {
                if link.budget().spend_on_request() && self.legacy.is_none() {
                    self.show_bookmarks(from, step)?;
                }
            }
            Ok(Message::Marks(marks)) => {
                for owner in self.marks.take(cx, from, marks) {
                    self.follow_marks(owner, step)?;
                }
            }
            Ok(Message::Fetch(fetch)) => {
                self.server.take_request(cx, from, fetch);
                self.server.serve(cx, &mut self.links, &self.deliveries, from, step)?;
            }
            Ok(Message::Parcels(answer)) => self.take_parcels(from, answer, step)?,
            Ok(Message::Roster(_) | Message::Contribution(_)) => {}
            Ok(
                message @ (Message::Proposal { .. }
                | Message::Vote { .. }
                | Message::Parcel { .. }
                | Message::Acknowledgement { .. }
                | Message::AskFence { .. }
                | Message::Fence { .. }),
            ) => {
                let Self { links, streams, deliveries, .. } = self;
                if let Some(legacy) = self.legacy.as_mut()
                    && let Some(message) = legacy.admit(cx, links, from, message)
                {
                    legacy.handle(
                        cx,
                        links,
                        streams,
                        deliveries,
                        (from, message, bytes.len()),
                        step,
                    )?;
                }
            }
        }
        Ok(())
    }

    fn take_hello(
        &mut self,
        from: MemberId,
        heard_you: bool,
        stamps: &[Stamp],
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(link) = self.links.get_mut(from) else { return Ok(()) };
        let greeting = link.take_hello(&self.cx, heard_you, stamps);
        if greeting == Greeting::Repeated {
            return Ok(());
        }
        self.forget_conversation(from);
        if greeting == Greeting::First
            && stamps.iter().take(Promise::KINDS).any(|stamp| self.is_forgotten(from, stamp))
        {
            self.halt(Standing::OldData(from), step)?;
        }
        if !heard_you {
            self.links.send_hello(&self.cx, from, step);
        }
        self.follow_link(from, step)?;
        self.send_pulse(from, step);
        self.activate_if_heard(step)
    }

    /// Whether a stamp shows a promise of this node's that its disk does not hold.
    fn is_forgotten(&self, holder: MemberId, stamp: &Stamp) -> bool {
        self.stamper.is_ahead_of_disk(stamp)
            && (self.stamper.has_made(&self.cx, holder, stamp)
                || self
                    .legacy
                    .as_ref()
                    .is_some_and(|legacy| legacy.has_signed(&self.cx, holder, stamp)))
    }

    fn take_pulse(&mut self, from: MemberId, pulse: Pulse, step: &mut Step<'_>) -> Stepped {
        let Some(link) = self.links.get_mut(from) else { return Ok(()) };
        link.take_pulse(&self.cx, pulse);
        step.emit(Effect::transmit(from, &Message::Echo { sent_at: pulse.sent_at }));
        if !link.is_current(&self.cx, from) && link.budget().spend_on_request() {
            step.emit(quorum::Input::PeerOutdated(from));
        }
        self.links.offer_roster(&self.cx, from, step)?;
        self.follow_link(from, step)
    }

    fn take_parcels(&mut self, from: MemberId, answer: Parcels, step: &mut Step<'_>) -> Stepped {
        if !self.cx.has_seat(answer.owner) {
            return Ok(());
        }
        if from == answer.owner {
            self.server.pass_on(&self.cx, &mut self.links, &answer, step);
        }
        let freed = self.fetcher.take_answer(&self.cx, from, answer, step);
        self.pursue_freed(freed, step)
    }

    fn take_bookmarks(
        &mut self,
        from: MemberId,
        bookmarks: Vec<Bookmark>,
        step: &mut Step<'_>,
    ) -> Stepped {
        for bookmark in bookmarks.into_iter().take(BOOKMARKS_PER_SEAT * self.cx.seats()) {
            match self.bookmarker.take(&self.cx, &self.links, from, bookmark, step)? {
                Taken::Advanced(Place { reader, stored, first_parcel, .. }) => {
                    self.deliveries.acknowledge(reader, stored);
                    if let Some(first) =
                        self.streams.take_named_start(&self.cx, reader, first_parcel)
                    {
                        self.start_reading_at(reader, first, step)?;
                    }
                }
                Taken::Forged => {
                    if !self.streams[bookmark.place.reader].has_start() {
                        self.ask_for_keys(from, step);
                    }
                    // Each costs a signature check, so a peer can have only a few fail.
                    if !self.links.budget(from).is_some_and(Budget::spend_on_forgery) {
                        break;
                    }
                }
                Taken::Other => {}
            }
        }
        Ok(())
    }

    /// A newcomer learns an account's new key from its parcels, and where those start only from a
    /// bookmark under that key. The anchors break the circle.
    fn ask_for_keys(&mut self, from: MemberId, step: &mut Step<'_>) {
        if self.links.budget(from).is_some_and(|budget| budget.spend_on_anchors(step.now()))
            && let Some(voter) = self.links.voter_in_turn(&self.cx, self.schedule.heartbeats())
        {
            let message = Message::Quorum { message: QuorumMessage::AskAnchors, stamp: None };
            step.emit(Effect::transmit(voter, &message));
        }
    }
}
