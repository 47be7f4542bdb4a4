//! The Relay: everything that crosses the network. It greets peers, stamps and checks promises,
//! moves parcels, and is the gate that stays shut while this node must not sign.
//!
//! Each part owns its state, and all of them read one `Context`. This file routes inputs between the
//! parts, and `messages.rs` routes peers' messages, with a table of those.
//!
//! ```text
//!                  ┌─ Marks ─────▶ PeerMarks ─ who holds what ─┬──────────────┐ what a quorum holds
//!                  │                                           ▼              ▼
//!   peers ◀─▶ Links┼─ Parcels ──────────────────────────────▶ Fetcher ────▶ Streams ──▶ Prover
//!              ▲   ├─ Fetch ─────▶ Server ◀─ archive, outbox                  │ how far it has stored
//!              │   └─ Bookmarks ─▶ Bookmarker ◀───────────────────────────────┘
//!           Stamper ◀─ Quorum, Council  └─▶ Deliveries: deletes what every member has
//! ```
//!
//! | Input | What the Relay does |
//! |---|---|
//! | `Connected` | Forgets the last connection, and says hello |
//! | `Disconnected` | Forgets the connection and tells the Quorum, or notes why a dial failed |
//! | `Frame` | Reads it, if the peer is linked and within its budget |
//! | `Send` | Stamps and sends it, if the node is active and the peer is greeted and can read it |
//! | `Roster` | Seats the newcomers, offers the roster to peers, and resumes them |
//! | `Published` | Notes the number for its pulses. Under the rules of 0.1.0, pushes the parcel |
//! | `WantFence` | Gives the Prover the fence from a bookmark, or asks for one |
//! | `Introduced` | Tells the newcomer where to start reading, in the next bookmark |
//! | `Replay` | Starts or stops fetching this account's own parcels |
//! | `Prepare` | Tells the voters |
//! | `VoterStatus`, `DiskHealthy` | Sends each peer a pulse |
//! | `AccountVotes` | If the archive has changed, announces its marks, and reads or fetches on |
//! | `Verified` | Stores the parcels that the inbox needs, and gives the sealed ones to the Quorum |
//! | `Kept` | Ends the request, and makes the next |
//! | `Halt` | Writes down that the node must never sign again, and tells the machines and peers |
//! | `SkipGaps` | Reads on after each gap |
//! | `Stopping` | Saves stamps, and deletes delivered parcels |
//! | A tick | Refills budgets, follows the Prover's reading, sends pulses and bookmarks, retries requests, and does what `Stopping` does |

mod assemblies;
mod bookmarks;
mod budget;
mod context;
mod copying;
mod coverage;
mod deliveries;
mod fetching;
mod legacy;
mod link;
mod links;
mod marks;
mod messages;
mod schedule;
mod search;
mod serving;
mod stamper;
mod stream;
mod transcript;

use std::collections::BTreeSet;
use std::sync::Arc;

use bookmarks::Bookmarker;
use context::Context;
use copying::Copying;
pub use coverage::Coverage;
use deliveries::Deliveries;
pub use fetching::Gap;
use fetching::{Checked, Fetcher, Freed};
use legacy::Legacy;
pub use link::LinkSummary;
use link::{Transition, Wire};
use links::Links;
use marks::{Announcer, PeerMarks};
use schedule::{Schedule, Tick};
use serving::Server;
use stamper::Stamper;
use stream::Streams;

use crate::evidence::bookmark::Bookmark;
use crate::evidence::participant::Participant;
pub use crate::evidence::stamp::{Promise, Stamp};
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
pub use crate::vocabulary::input::Standing;
use crate::vocabulary::input::relay::Arrival;
pub use crate::vocabulary::input::relay::{Input, Outbound};
use crate::vocabulary::input::{VoterStatus, council, prover, quorum};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::records::{AccountVotes, BackupMark};
use crate::vocabulary::store::{Disk, StoreError};
use crate::vocabulary::wire::Message;

/// The machine that speaks to peers.
pub struct Relay {
    cx: Context,
    schedule: Schedule,
    stamper: Stamper,
    links: Links,
    streams: Streams,
    deliveries: Deliveries,
    marks: PeerMarks,
    announcer: Announcer,
    copying: Copying,
    fetcher: Fetcher,
    server: Server,
    bookmarker: Bookmarker,
    /// Present while the network keeps the rules of 0.1.0. It then moves parcels, in place of marks,
    /// fetching and bookmarks.
    legacy: Option<Legacy>,
}

impl Relay {
    /// The machine as the disk left it. `archive_limit` is the Quorum's.
    pub fn load(
        member: Arc<Participant>,
        archive_limit: u64,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let cx = Context::load(member, archive_limit, disk)?;
        let mut streams = Streams::default();
        streams.seat(&cx, disk)?;
        let mut relay = Self {
            schedule: Schedule::default(),
            stamper: Stamper::load(&cx, streams.count_stored(), disk)?,
            links: Links::default(),
            streams,
            deliveries: Deliveries::load(&cx, disk)?,
            marks: PeerMarks::default(),
            announcer: Announcer::default(),
            copying: Copying::begin(Uptime::default()),
            fetcher: Fetcher::default(),
            server: Server::default(),
            bookmarker: Bookmarker::default(),
            legacy: None,
            cx,
        };
        relay.follow_roster(disk)?;
        Ok(relay)
    }

    /// Whether this node may sign.
    pub fn standing(&self) -> Standing {
        self.cx.standing()
    }

    /// Where this member stands as a voter.
    pub fn voter_status(&self) -> VoterStatus {
        self.cx.voter_status()
    }

    /// The roster that it goes by.
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        self.cx.roster()
    }

    /// How things stand with one member.
    pub fn link(&self, peer: MemberId, now: Uptime) -> LinkSummary {
        let link = self.links.get(peer).filter(|_| self.cx.is_linked_to(peer));
        let mut summary = link.map(|link| link.summary(now)).unwrap_or_default();
        if self.cx.has_seat(peer) {
            summary.claimed = summary.claimed.max(self.streams[peer].confirmed());
            summary.incarnation = self.cx.votes(peer).incarnation();
            summary.backlog = self.deliveries.backlog(&self.cx, peer);
        }
        summary
    }

    /// The size of the archive.
    pub fn archived_bytes(&self) -> u64 {
        self.roster().accounts().map(|owner| self.cx.votes(owner).archived.bytes).sum()
    }

    /// The last of this account's updates that a quorum of voters is known to have on disk.
    pub fn archived_up_to(&self) -> u64 {
        self.streams[self.cx.me()].confirmed()
    }

    /// Whether the other voters' archives hold all that has happened since a backup.
    pub fn coverage(&self, mark: &BackupMark) -> Coverage {
        coverage::assess(&self.cx, &self.marks, mark)
    }

    /// The gaps that this member's reading has come to.
    pub fn gaps(&self) -> impl Iterator<Item = Gap> {
        self.roster().accounts().filter_map(|owner| self.fetcher.gap(&self.streams, owner))
    }
}

// The roster, and this node's standing.
impl Relay {
    /// Brings each part into line with the roster's seats and rules.
    fn follow_roster(&mut self, disk: &dyn Disk) -> Stepped {
        let cx = &self.cx;
        self.legacy = Legacy::under(cx, self.legacy.take());
        self.deliveries.seat(cx);
        self.fetcher.seat(cx);
        self.streams.seat(cx, disk)?;
        self.bookmarker.seat(cx, disk)?;
        self.links.seat(cx, disk)
    }

    fn adopt(&mut self, roster: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        // A peer that the roster removes is sent it too.
        let mut peers = BTreeSet::from_iter(self.links.peers(&self.cx));
        if roster.term.number != self.roster().term.number {
            self.copying = Copying::begin(step.now());
        }
        self.cx.adopt(roster, step)?;
        self.follow_roster(step)?;
        peers.extend(self.links.peers(&self.cx));
        for peer in peers {
            self.links.offer_roster(&self.cx, peer, step)?;
            self.send_pulse(peer, step);
            self.follow_link(peer, step)?;
        }
        self.activate_if_heard(step)
    }

    /// Lets the node sign once a quorum of voters has shown it no promise that it has forgotten.
    fn activate_if_heard(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.standing() == Standing::Listening && self.links.has_heard_a_quorum(&self.cx) {
            self.cx.activate();
            self.follow_standing(step)?;
        }
        Ok(())
    }

    fn halt(&mut self, standing: Standing, step: &mut Step<'_>) -> Stepped {
        if self.cx.halt(standing, step) {
            self.follow_standing(step)?;
        }
        Ok(())
    }

    fn follow_standing(&mut self, step: &mut Step<'_>) -> Stepped {
        self.publish_standing(step);
        self.update_peers(step)?;
        self.roster().accounts().for_each(|owner| self.streams.announce(&self.cx, owner, step));
        Ok(())
    }

    fn publish_standing(&self, step: &mut Step<'_>) {
        step.emit(prover::Input::Standing(self.standing()));
        step.emit(quorum::Input::Standing(self.standing()));
        step.emit(council::Input::Standing(self.standing()));
    }

    fn take_voter_status(&mut self, status: VoterStatus, step: &mut Step<'_>) -> Stepped {
        if self.cx.replace_voter_status(status).incarnation != status.incarnation {
            self.bookmarker.sign_all_anew();
        }
        self.update_peers(step)
    }
}

// Peers.
impl Relay {
    fn reset_link(&mut self, peer: MemberId, is_connected: bool, step: &mut Step<'_>) -> Stepped {
        if !self.links.reset(peer, is_connected) {
            return Ok(());
        }
        self.forget_conversation(peer);
        if is_connected {
            self.links.send_hello(&self.cx, peer, step);
        }
        self.follow_link(peer, step)
    }

    /// Drops what a peer announced or asked for before its link was reset.
    fn forget_conversation(&mut self, peer: MemberId) {
        self.marks.forget(peer);
        self.server.forget(peer);
    }

    fn send_pulse(&self, to: MemberId, step: &mut Step<'_>) {
        let link = self.links.get(to).filter(|link| link.is_greeted() && !self.cx.is_superseded());
        let pulse = self.cx.pulse(step.now());
        let message = match link.map(|link| link.wire()) {
            None => return,
            Some(Wire::V1) => legacy::heartbeat(pulse, self.legacy.as_ref()),
            Some(Wire::V2) => Message::Pulse(pulse),
        };
        step.emit(Effect::transmit(to, &message));
    }

    /// Tells every peer of a change in what this node can do.
    fn update_peers(&mut self, step: &mut Step<'_>) -> Stepped {
        for peer in self.links.peers(&self.cx) {
            self.send_pulse(peer, step);
            self.follow_link(peer, step)?;
        }
        Ok(())
    }

    /// Sends a peer that is ready, for the first time or again, whatever it may have missed.
    fn follow_link(&mut self, peer: MemberId, step: &mut Step<'_>) -> Stepped {
        match self.links.transition(&self.cx, peer) {
            None => {}
            Some(Transition::Gone) => step.emit(quorum::Input::PeerGone(peer)),
            Some(Transition::Ready(wire)) => {
                let is_upgraded = wire == Wire::V2;
                step.emit(quorum::Input::PeerReady { peer, is_upgraded });
                if is_upgraded {
                    step.emit(council::Input::PeerReady(peer));
                }
                if let Some(legacy) = &mut self.legacy {
                    let Self { cx, links, streams, deliveries, .. } = self;
                    return legacy.resume(cx, links, streams, deliveries, peer, step);
                }
                self.show_bookmarks(peer, step)?;
                marks::show(&self.cx, &mut self.links, peer, self.cx.roster().accounts(), step);
            }
        }
        Ok(())
    }

    fn send(&mut self, to: MemberId, outbound: Outbound, step: &mut Step<'_>) {
        let Some(link) = self.links.open(&self.cx, to) else { return };
        let message =
            match self.legacy.as_ref().and_then(|it| it.translate(&self.cx, to, &outbound)) {
                Some(message) => message,
                None if link.wire() == Wire::V1 => return,
                None => self.stamper.wrap(&self.cx, to, outbound),
            };
        self.links.transmit(to, &message, step);
    }
}

// Parcels and bookmarks.
impl Relay {
    fn take_account_votes(
        &mut self,
        owner: MemberId,
        votes: Arc<AccountVotes>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(before) = self.cx.replace_votes(owner, Arc::clone(&votes)) else { return Ok(()) };
        let key = |votes: &AccountVotes| Some(votes.anchor.as_ref()?.key?.key);
        if owner == self.cx.me() && key(&before) != key(&votes) {
            self.bookmarker.sign_all_anew();
        }
        if before.archived != votes.archived {
            self.announcer.note_change(owner);
            self.follow_marks(owner, step)?;
        }
        Ok(())
    }

    /// Lets the Prover read what a quorum holds of an account, and fetches more.
    fn follow_marks(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        self.streams.confirm(&self.cx, owner, self.marks.reached_by_quorum(&self.cx, owner), step);
        self.pursue(owner, step)
    }

    /// Takes what this member's own archive has of an account, and asks for what it lacks.
    fn pursue(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        let Self { cx, links, marks, streams, fetcher, legacy, .. } = self;
        if !cx.is_active() || legacy.is_some() || step.is_congested {
            return Ok(());
        }
        streams.store_from_archive(cx, owner, step)?;
        if let Some(first_held) = fetcher.pursue(cx, links, marks, streams, owner, step)
            && let Some(start) = streams.start_after_gap(cx, owner, first_held)
        {
            streams.start_at(cx, owner, start, step);
        }
        Ok(())
    }

    fn pursue_freed(&mut self, Freed(owners): Freed, step: &mut Step<'_>) -> Stepped {
        owners.into_iter().try_for_each(|owner| self.pursue(owner, step))
    }

    fn start_reading_at(&mut self, owner: MemberId, first: u64, step: &mut Step<'_>) -> Stepped {
        self.streams.start_at(&self.cx, owner, first, step);
        self.pursue(owner, step)
    }

    /// A stream moves only past parcels that have passed their check.
    fn take_verified(
        &mut self,
        owner: MemberId,
        arrivals: Vec<Arrival>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let first = match self.fetcher.take_checked(owner, &arrivals, step.now()) {
            Checked::Useful { first } => first,
            Checked::Useless(freed) => return self.pursue_freed(freed, step),
        };
        if first < self.cx.votes(owner).archived.newest() {
            self.copying.prolong(step.now());
        }
        self.streams.store_run(&self.cx, owner, first, &arrivals, step);
        let sealed = arrivals.into_iter().filter_map(Arrival::into_sealed).collect();
        step.emit(quorum::Input::Fetched(owner, sealed));
        Ok(())
    }

    /// Tells a recovering Prover how far to read each account, once that is known of all of them.
    fn report_horizon(&self, step: &mut Step<'_>) {
        let horizon = |owner| {
            let mark = self.marks.horizon(&self.cx, owner)?;
            Some((owner, if self.streams.is_reading(&self.cx, owner) { mark } else { 0 }))
        };
        let others = self.roster().accounts().filter(|&owner| owner != self.cx.me());
        if self.streams.is_replaying()
            && let Some(horizon) = others.map(horizon).collect()
        {
            step.emit(prover::Input::Horizon(horizon));
        }
    }

    fn want_fence(&mut self, reader: MemberId, epoch: u32, step: &mut Step<'_>) {
        if !self.cx.has_seat(reader) || self.bookmarker.offer_fence(reader, epoch, step) {
            return;
        }
        match &self.legacy {
            Some(legacy) if self.links.open(&self.cx, reader).is_some() => {
                legacy.ask_fence(reader, epoch, step)
            }
            _ => self.bookmarker.want_fence(reader),
        }
    }

    fn show_bookmarks(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        let bookmarks = self.bookmarker.all_for(&self.cx, &self.streams, to, step)?;
        self.promise_bookmarks(to, bookmarks, step);
        Ok(())
    }

    /// A bookmark lets its owner delete parcels, so it is stamped, and waits for the disk.
    fn promise_bookmarks(&mut self, to: MemberId, bookmarks: Vec<Bookmark>, step: &mut Step<'_>) {
        if bookmarks.is_empty() || self.links.ready(&self.cx, to).is_none() || step.is_congested {
            return;
        }
        let count = self.streams.count_stored();
        let stamp = Some(self.stamper.stamp(&self.cx, to, Promise::Acknowledgement, count));
        if let Some(sending) = self.links.sending(to, &Message::Bookmarks { bookmarks, stamp }) {
            step.promise(sending);
        }
    }
}

// Ticks.
impl Relay {
    fn tick(&mut self, tick: Tick, step: &mut Step<'_>) -> Stepped {
        self.links.expire_assemblies(step.now());
        for owner in self.roster().accounts() {
            let reading = self.streams.follow_reading(&self.cx, owner, step)?;
            if let Some((legacy, reading)) = self.legacy.as_ref().zip(reading) {
                legacy.follow_reading(&self.cx, &self.links, &self.streams, owner, reading, step);
            }
        }
        for peer in self.links.peers(&self.cx) {
            self.tick_link(peer, tick, step)?;
        }
        if self.cx.is_active() && self.legacy.is_none() {
            self.tick_bookmarks(tick, step)?;
            for owner in self.roster().accounts() {
                let freed = self.fetcher.expire(&self.links, owner, step.now());
                self.pursue_freed(freed, step)?;
                self.follow_marks(owner, step)?;
            }
            self.report_horizon(step);
            self.copying.tick(&self.cx, &self.marks, step);
        }
        self.tidy_disk(step);
        Ok(())
    }

    fn tick_link(&mut self, peer: MemberId, tick: Tick, step: &mut Step<'_>) -> Stepped {
        let Some(link) = self.links.get_mut(peer) else { return Ok(()) };
        link.tick(step.now());
        match tick {
            Tick::Plain => {}
            Tick::Heartbeat if link.awaits_hello() => self.links.send_hello(&self.cx, peer, step),
            Tick::Heartbeat => {
                self.send_pulse(peer, step);
                let owners = marks::repeated_at(&self.cx, self.schedule.heartbeats());
                marks::show(&self.cx, &mut self.links, peer, owners, step);
            }
        }
        self.follow_link(peer, step)?;
        if let Some(legacy) = &mut self.legacy {
            legacy.rewind_if_stuck(peer, step.now());
            legacy.push_parcels(&self.cx, &mut self.links, &self.deliveries, peer, step)?;
        }
        self.server.serve(&self.cx, &mut self.links, &self.deliveries, peer, step)
    }

    fn tick_bookmarks(&mut self, tick: Tick, step: &mut Step<'_>) -> Stepped {
        let heartbeats = self.schedule.heartbeats();
        if tick == Tick::Heartbeat {
            self.bookmarker.repeat_one(&self.cx, heartbeats);
        }
        for (to, bookmarks) in self.bookmarker.take_due(&self.cx, &self.streams, step)? {
            self.promise_bookmarks(to, bookmarks, step);
        }
        self.bookmarker.ask(
            &self.cx,
            &self.links,
            &self.streams,
            &self.deliveries,
            heartbeats,
            step,
        );
        Ok(())
    }

    /// Makes the writes that nothing waits for.
    fn tidy_disk(&mut self, step: &mut Step<'_>) {
        self.links.save_stamps(step);
        self.deliveries.delete_delivered(&self.cx, step);
    }
}

impl Machine for Relay {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Connected(peer) => self.reset_link(peer, true, step)?,
            Input::Disconnected(peer, None) => self.reset_link(peer, false, step)?,
            Input::Disconnected(peer, Some(cause)) => {
                if let Some(link) = self.links.get_mut(peer) {
                    link.note_failed_dial(cause);
                }
                self.follow_link(peer, step)?;
            }
            Input::Frame(from, frame) => {
                if self.links.admit(&self.cx, from, frame.len(), step.now()) {
                    self.read(from, &frame, step)?;
                }
            }
            Input::Send(to, outbound) => self.send(to, outbound, step),
            Input::Roster(roster) => self.adopt(roster, step)?,
            Input::Published(sequence_number) => {
                self.cx.set_published(sequence_number);
                if let Some(legacy) = &mut self.legacy {
                    for peer in self.links.peers(&self.cx) {
                        legacy.push_parcels(
                            &self.cx,
                            &mut self.links,
                            &self.deliveries,
                            peer,
                            step,
                        )?;
                    }
                }
            }
            Input::WantFence(reader, epoch) => self.want_fence(reader, epoch, step),
            Input::Introduced(newcomer, first_parcel) => {
                self.bookmarker.introduce(newcomer, first_parcel)
            }
            Input::Replay(last) => {
                self.streams.set_replay(last);
                self.pursue(self.cx.me(), step)?;
            }
            Input::Prepare(shape) => {
                let is_open = |&voter: &MemberId| self.links.open(&self.cx, voter).is_some();
                for voter in self.roster().voters().filter(is_open) {
                    step.emit(Effect::transmit(voter, &Message::Prepare(shape)));
                }
            }
            Input::VoterStatus(status) => self.take_voter_status(status, step)?,
            Input::AccountVotes(owner, votes) => self.take_account_votes(owner, votes, step)?,
            Input::Verified(owner, arrivals) => self.take_verified(owner, arrivals, step)?,
            Input::Kept(owner) => {
                let freed = self.fetcher.finish(owner);
                self.pursue_freed(freed, step)?;
            }
            Input::Halt(standing) => self.halt(standing, step)?,
            Input::SkipGaps => {
                for Gap { owner, missing } in self.gaps().collect::<Vec<_>>() {
                    self.start_reading_at(owner, missing.end, step)?;
                }
            }
            Input::DiskHealthy(is_healthy) => {
                self.cx.set_disk_health(is_healthy);
                self.links.peers(&self.cx).into_iter().for_each(|peer| self.send_pulse(peer, step));
            }
            Input::Stopping => self.tidy_disk(step),
        }
        self.announcer.announce(&self.cx, &mut self.links, step);
        Ok(())
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if !self.schedule.has_started() {
            self.publish_standing(step);
        }
        if let Some(tick) = self.schedule.fire(step.now()) {
            self.tick(tick, step)?;
        }
        self.announcer.announce(&self.cx, &mut self.links, step);
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        self.announcer.deadline().into_iter().chain([self.schedule.next_tick()]).min()
    }
}
