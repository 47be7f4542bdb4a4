//! The Relay: everything that crosses the network. It greets peers, stamps and checks promises,
//! moves parcels, and is the gate that stays shut while this node must not sign.

mod assemblies;
mod bookmarks;
mod coverage;
mod fetching;
mod greeting;
mod legacy;
mod link;
mod marks;
mod serving;
mod stream;
mod transcript;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use assemblies::Assemblies;
pub use coverage::Coverage;
pub use fetching::Gap;
use link::Link;
pub use link::LinkSummary;
use qaat_crypto::bytes::Secret;
use stream::Stream;

use crate::evidence::cryptography::Preparation;
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::participant::Participant;
pub use crate::evidence::stamp::{Promise, Stamp};
use crate::evidence::submission::{Candidate, Submission};
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::{Effect, Transmit};
pub use crate::vocabulary::input::Standing;
pub use crate::vocabulary::input::relay::{Input, Outbound};
use crate::vocabulary::input::{VoterStatus, council, quorum};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::tables::{
    OldData, Outbox, OwnAccount, OwnCouncilRecord, OwnLife, OwnVoterRecord, Pending, SealedOutbox,
    StampKey, Stamps, Superseded,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};
use crate::vocabulary::wire::{MAX_FRAME_BYTES, Message, Part, Pulse, QuorumMessage};

/// How often budgets are refilled, stamps saved, and resends and the Prover's reading looked at.
const TICK: Duration = Duration::from_millis(250);
const HEARTBEAT: Duration = Duration::from_secs(1);
const DELETIONS_PER_TICK: u64 = 4096;

/// The machine.
pub struct Relay {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    archive_limit: u64,
    standing: Standing,
    voter_status: VoterStatus,
    stamp_key: Secret<32>,
    /// The count of each kind of promise that the disk held at the start.
    counts_at_start: [u64; Promise::KINDS],
    /// One for each peer that it has been linked to.
    links: BTreeMap<MemberId, Link>,
    /// Peers that connected before a roster linked this member to them.
    early: BTreeSet<MemberId>,
    assemblies: Assemblies,
    /// One for each seat.
    streams: Vec<Stream>,
    /// This account's last committed update.
    published: u64,
    /// Parcels up to here have been deleted.
    deleted: u64,
    /// In a recovery, the last of its own parcels that the Prover needs.
    replay: Option<u64>,
    /// The accounts whose parcels wait for a free source.
    unfetched: VecDeque<MemberId>,
    /// The accounts whose marks have changed, and when those may next be announced.
    unannounced: BTreeSet<MemberId>,
    next_marks: Uptime,
    /// When it last added older parcels to its archive, until it has told the Council that it is done.
    copying_since: Option<Uptime>,
    /// When it next asks for bookmarks that it lacks.
    asking: Option<Backoff>,
    /// Counts whatever takes turns: long messages, sources, and what a heartbeat repeats.
    turn: u64,
    heartbeats: usize,
    is_disk_healthy: bool,
    next_tick: Uptime,
    next_heartbeat: Uptime,
}

/// What a stamp states: no count of one incarnation reaches any of the next.
fn count_in(incarnation: u32, count: u64) -> u64 {
    u64::from(incarnation) << COUNT_BITS | count.min((1 << COUNT_BITS) - 1)
}

impl Relay {
    /// The machine as the disk left it. `archive_limit` is the Quorum's.
    pub fn load(
        member: Arc<Participant>,
        archive_limit: u64,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        let published = disk.require::<OwnAccount>(&())?.header().sequence_number;
        let oldest = match disk.first::<Outbox>(0..u64::MAX, Order::Ascending)? {
            Some((oldest, _)) => Some(oldest),
            None => {
                disk.first::<SealedOutbox>(0..u64::MAX, Order::Ascending)?.map(|(oldest, _)| oldest)
            }
        };
        let (life, record) = (
            disk.get::<OwnLife>(&())?.unwrap_or_default(),
            disk.get::<OwnVoterRecord>(&())?.unwrap_or_default(),
        );
        let old_data = disk.get::<OldData>(&())?.map(Standing::OldData);
        let mut relay = Self {
            archive_limit,
            standing: disk
                .get::<Superseded>(&())?
                .map(Standing::Superseded)
                .or(old_data)
                .unwrap_or(Standing::Listening),
            voter_status: VoterStatus {
                term: record.term,
                incarnation: life.incarnation,
                is_restored: life.is_restored,
                ..VoterStatus::default()
            },
            stamp_key: disk.require::<StampKey>(&())?,
            counts_at_start: [0; Promise::KINDS],
            links: BTreeMap::new(),
            early: BTreeSet::new(),
            assemblies: Assemblies::default(),
            streams: Vec::new(),
            published,
            deleted: oldest.map_or(published, |oldest| oldest - 1),
            replay: None,
            unfetched: VecDeque::new(),
            unannounced: BTreeSet::new(),
            next_marks: Uptime::default(),
            copying_since: Some(Uptime::default()),
            asking: None,
            turn: 0,
            heartbeats: 0,
            is_disk_healthy: true,
            next_tick: Uptime::default(),
            next_heartbeat: Uptime::default(),
            member,
            roster,
        };
        relay.seat_everyone(disk)?;
        let cleared = life.clearance.map_or(0, |clearance| clearance.verdict.sequence_number);
        let proposed = cleared.max(published + u64::from(disk.has::<Pending>(&())?));
        let serial = disk.get::<OwnCouncilRecord>(&())?.map_or(0, |record| record.serial);
        relay.counts_at_start = [proposed, record.promises, relay.count_stored(), serial]
            .map(|count| count_in(life.incarnation, count));
        Ok(relay)
    }

    /// Whether this node may sign.
    pub fn standing(&self) -> Standing {
        self.standing
    }

    /// Where it stands as a voter.
    pub fn voter_status(&self) -> VoterStatus {
        self.voter_status
    }

    /// The roster that it goes by.
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        &self.roster
    }

    /// How things stand with one member.
    pub fn link(&self, peer: MemberId, now: Uptime) -> LinkSummary {
        let link = self.links.get(&peer).filter(|_| self.roster.links(self.member.id, peer));
        let mut summary = link.map(|link| link.summary(now)).unwrap_or_default();
        if let Some(stream) = self.streams.get(peer.index()) {
            summary.claimed = summary.claimed.max(stream.confirmed);
            summary.incarnation = stream.account_votes.incarnation();
            summary.backlog = self.published.saturating_sub(stream.acknowledged);
        }
        summary
    }

    /// The size of the archive.
    pub fn archived_bytes(&self) -> u64 {
        self.streams.iter().map(|stream| stream.account_votes.archived.bytes).sum()
    }

    fn seat_everyone(&mut self, disk: &dyn Disk) -> Stepped {
        let me = self.member.id;
        for owner in self.roster.accounts().skip(self.streams.len()) {
            self.streams.push(Stream::load(disk, &self.roster, me, owner, self.deleted)?);
        }
        for peer in self.roster.accounts().filter(|&peer| self.roster.links(me, peer)) {
            if let Entry::Vacant(place) = self.links.entry(peer) {
                place.insert(Link::load(peer, disk)?).is_connected = self.early.remove(&peer);
            }
        }
        Ok(())
    }

    /// The peers that it is linked to now.
    fn peers(&self) -> Vec<MemberId> {
        self.links.keys().copied().filter(|&peer| self.roster.links(self.member.id, peer)).collect()
    }

    /// A link on which this node may give and take promises.
    fn open_link(&self, peer: MemberId) -> Option<&Link> {
        let link = self.links.get(&peer).filter(|link| link.is_greeted)?;
        (self.standing == Standing::Active && self.roster.links(self.member.id, peer))
            .then_some(link)
    }

    /// One on which the peer can too.
    fn ready_link(&self, peer: MemberId) -> Option<&Link> {
        self.open_link(peer).filter(|link| {
            link.pulse.is_ready && (link.is_upgraded || !self.roster.seals_updates())
        })
    }

    fn count_stored(&self) -> u64 {
        self.streams.iter().fold(0, |sum, stream| sum.saturating_add(stream.stored))
    }

    fn stamp(&self, holder: MemberId, promise: Promise, count: u64) -> Stamp {
        Stamp::mark(&self.member, &self.stamp_key, holder, promise, count)
    }

    /// The effect that sends a message, in parts if it is long. `None` if the peer could not read it.
    fn sending(&mut self, to: MemberId, message: &Message) -> Option<Effect> {
        if self.links.get(&to).is_some_and(|link| !link.can_read(message)) {
            return None;
        }
        let whole = Transmit::new(to, message);
        if whole.frame.len() <= MAX_FRAME_BYTES {
            return Some(Effect::Transmit(whole));
        }
        self.turn += 1;
        let parts = Part::cut(self.turn, &whole.frame);
        Some(Effect::TransmitParts(parts.map(|it| Transmit::new(to, &Message::Part(it))).collect()))
    }

    fn transmit(&mut self, to: MemberId, message: &Message, step: &mut Step<'_>) {
        if let Some(sending) = self.sending(to, message) {
            step.emit(sending);
        }
    }

    fn receive(&mut self, from: MemberId, frame: &[u8], step: &mut Step<'_>) -> Stepped {
        let is_linked = self.roster.links(self.member.id, from)
            && !matches!(self.standing, Standing::Superseded(_));
        let is_admitted = |link: &mut Link| link.admit(frame.len(), step.now());
        if is_linked && self.links.get_mut(&from).is_some_and(is_admitted) {
            self.read(from, frame, step)?;
        }
        Ok(())
    }

    fn read(&mut self, from: MemberId, bytes: &[u8], step: &mut Step<'_>) -> Stepped {
        let Some(link) = self.links.get_mut(&from) else { return Ok(()) };
        match Message::decode(&self.member.network, bytes) {
            Err(error) => link.problem = Some(error.to_string()),
            Ok(Message::Roll(roll)) => {
                link.problem = Some("it has not finished the founding ceremony".to_owned());
                if link.spend_on_transcript(step.now()) {
                    transcript::serve(&self.member, from, &roll, step)?;
                }
            }
            Ok(Message::Hello { heard_you, stamps, .. }) => {
                self.greet(from, heard_you, &stamps, step)?
            }
            Ok(_) if !link.is_greeted => {}
            Ok(Message::Heartbeat { voting, sequence_number, sent_at }) => {
                let pulse = Pulse {
                    is_ready: voting,
                    is_voting: voting,
                    sequence_number,
                    sent_at,
                    ..Default::default()
                };
                self.feel(from, pulse, step)?;
            }
            Ok(Message::Pulse(pulse)) => self.feel(from, pulse, step)?,
            Ok(Message::Echo { sent_at }) => link.round_trip = Some(step.now().since(sent_at)),
            Ok(Message::Part(part)) => {
                let is_keeper = self.roster.is_keeper(from);
                if let Some(whole) = self.assemblies.add(from, is_keeper, part, step.now()) {
                    self.read(from, &whole, step)?;
                }
            }
            Ok(Message::Roster(chosen)) if chosen.number > self.roster.number => {
                step.emit(council::Input::Roster(from, chosen))
            }
            Ok(Message::Quorum { message, .. }) if message.may_supersede(self.member.id) => {
                step.emit(quorum::Input::Peer(from, message, bytes.len()))
            }
            Ok(_) if self.standing != Standing::Active => {}
            Ok(Message::Prepare(shape)) => {
                step.emit(Effect::Prepare(Preparation::Verifying(shape, self.roster.proof_form())))
            }
            Ok(message) if message.version() == 1 => {
                self.dispatch_unsealed(from, message, bytes.len(), step)?
            }
            Ok(message) => self.dispatch(from, message, bytes.len(), step)?,
        }
        Ok(())
    }

    fn dispatch(
        &mut self,
        from: MemberId,
        message: Message,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(link) = self.links.get_mut(&from) else { return Ok(()) };
        match message {
            Message::Quorum { message, stamp } => {
                stamp.into_iter().for_each(|stamp| link.keep_stamp(stamp));
                step.emit(quorum::Input::Peer(from, message, bytes));
            }
            Message::Stance { stance, stamp } => {
                link.keep_stamp(stamp);
                step.emit(council::Input::Stance(from, stamp.count, stance));
            }
            Message::Bookmarks { bookmarks, stamp } => {
                stamp.into_iter().for_each(|stamp| link.keep_stamp(stamp));
                self.take_bookmarks(from, bookmarks, step)?;
            }
            Message::AskBookmarks if link.spend_on_request() => self.show_bookmarks(from, step)?,
            Message::Marks(marks) => self.take_marks(from, marks, step)?,
            Message::Fetch(fetch) => self.take_request(from, fetch, step)?,
            Message::Parcels(parcels) => self.take_parcels(from, parcels, step)?,
            _ => {}
        }
        Ok(())
    }

    fn send(&mut self, to: MemberId, outbound: Outbound, step: &mut Step<'_>) {
        let Some(link) = self.open_link(to) else { return };
        let stamp =
            |promise, incarnation, count| self.stamp(to, promise, count_in(incarnation, count));
        let (is_unsealed, incarnation) =
            (!self.roster.seals_updates(), self.voter_status.incarnation);
        let message = match outbound {
            Outbound::Quorum(QuorumMessage::Submit(Candidate { submission, body: None }), _)
                if is_unsealed =>
            {
                let Submission { proposal, .. } = (*submission).clone();
                let count = proposal.outline.header.sequence_number;
                Message::Proposal {
                    proposal,
                    stamp: Stamp::sign(&self.member, to, Promise::Proposal, count),
                }
            }
            Outbound::Quorum(QuorumMessage::Vote { term: 0, vote, .. }, count) if is_unsealed => {
                Message::Vote { vote, stamp: Stamp::sign(&self.member, to, Promise::Vote, count) }
            }
            _ if !link.is_upgraded => return,
            Outbound::Quorum(QuorumMessage::Submit(candidate), _) => {
                let submission = &candidate.submission;
                let stamp = Some(stamp(
                    Promise::Proposal,
                    submission.incarnation,
                    submission.header().sequence_number,
                ));
                Message::Quorum { message: QuorumMessage::Submit(candidate), stamp }
            }
            Outbound::Quorum(message, count) => Message::Quorum {
                message,
                stamp: (count > 0).then(|| stamp(Promise::Vote, incarnation, count)),
            },
            Outbound::Stance(stance, serial) => {
                Message::Stance { stance, stamp: stamp(Promise::Stance, incarnation, serial) }
            }
        };
        self.transmit(to, &message, step);
    }

    fn adopt(&mut self, roster: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        let before = self.peers();
        if roster.term.number != self.roster.term.number {
            self.copying_since = Some(step.now());
        }
        self.roster = roster;
        self.seat_everyone(step)?;
        // One that has just been removed hears of that first.
        for peer in before.into_iter().chain(self.peers()).collect::<BTreeSet<_>>() {
            self.offer_roster(peer, step)?;
            self.heartbeat(peer, step);
            self.follow_link(peer, step)?;
        }
        self.listen(step)
    }

    /// Nothing waits for stamps, so they share the next sync that is needed anyway, or a tick's.
    fn save_stamps(&mut self, step: &mut Step<'_>) {
        for (peer, link) in &mut self.links {
            if std::mem::take(&mut link.has_new_stamps) {
                step.batch.put::<Stamps>(peer, &link.stamps);
            }
        }
    }

    /// The last sealed parcel stays: it is where a newcomer starts to read.
    fn delete_delivered(&mut self, step: &mut Step<'_>) {
        let others = self.roster.members().filter(|&reader| reader != self.member.id);
        let last = self.published.saturating_sub(self.roster.seals_updates().into());
        let delivered = (others.map(|reader| self.streams[reader.index()].acknowledged))
            .fold(last.min(self.deleted + DELETIONS_PER_TICK), u64::min);
        for sequence_number in self.deleted + 1..=delivered {
            step.batch.delete::<SealedOutbox>(&sequence_number);
            if self.roster.began_unsealed(self.member.id) {
                step.batch.delete::<Outbox>(&sequence_number);
            }
        }
        self.deleted = self.deleted.max(delivered);
    }

    fn tick(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.now();
        let is_heartbeat_due = now >= self.next_heartbeat;
        if is_heartbeat_due {
            (self.next_heartbeat, self.heartbeats) = (now + HEARTBEAT, self.heartbeats + 1);
        }
        self.assemblies.expire(now);
        for owner in self.roster.accounts() {
            self.follow_reading(owner, step)?;
        }
        for peer in self.peers() {
            let Some(link) = self.links.get_mut(&peer) else { continue };
            link.tick(now);
            if is_heartbeat_due && link.is_connected && !link.is_greeted {
                self.hello(peer, step);
            } else if is_heartbeat_due {
                self.heartbeat(peer, step);
                self.repeat_marks(peer, step);
            }
            self.follow_link(peer, step)?;
            self.push_parcels(peer, step)?;
            self.serve_requests(peer, step)?;
        }
        if self.standing == Standing::Active && self.roster.seals_updates() {
            self.send_bookmarks(is_heartbeat_due, step)?;
            self.pursue_all(step)?;
            self.report_horizon(step);
            self.report_copied(step);
        }
        self.save_stamps(step);
        self.delete_delivered(step);
        Ok(())
    }
}

impl Machine for Relay {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Connected(peer) => self.connect(peer, true, None, step)?,
            Input::Disconnected(peer, cause) => self.connect(peer, false, cause, step)?,
            Input::Frame(from, frame) => self.receive(from, &frame, step)?,
            Input::Send(to, outbound) => self.send(to, outbound, step),
            Input::Roster(roster) => self.adopt(roster, step)?,
            Input::Published(sequence_number) => {
                self.published = sequence_number;
                if !self.roster.seals_updates() {
                    self.peers().into_iter().try_for_each(|peer| self.push_parcels(peer, step))?;
                }
            }
            Input::WantFence(peer, epoch) => self.want_fence(peer, epoch, step),
            Input::Introduced(owner, first_parcel) => self.introduce(owner, first_parcel),
            Input::Replay(last) => {
                self.replay = last;
                self.pursue(self.member.id, step)?;
            }
            Input::Prepare(shape) => {
                for voter in self.roster.voters().filter(|&voter| self.open_link(voter).is_some()) {
                    step.emit(Effect::transmit(voter, &Message::Prepare(shape)));
                }
            }
            Input::VoterStatus(voter_status) => self.take_voter_status(voter_status, step)?,
            Input::AccountVotes(owner, account_votes) => {
                self.take_account_votes(owner, account_votes, step)?
            }
            Input::Verified(owner, arrivals) => self.take_arrivals(owner, arrivals, step)?,
            Input::Kept(owner) => self.finish_fetch(owner, step)?,
            Input::Halt(standing) => self.halt(standing, step)?,
            Input::SkipGaps => {
                self.roster.accounts().try_for_each(|owner| self.skip_gap(owner, step))?
            }
            Input::DiskHealthy(is_healthy) => {
                self.is_disk_healthy = is_healthy;
                self.peers().into_iter().for_each(|peer| self.heartbeat(peer, step));
            }
            Input::Stopping => {
                self.save_stamps(step);
                self.delete_delivered(step);
            }
        }
        self.announce_marks(step);
        Ok(())
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.next_tick == Uptime::default() {
            self.publish_standing(step);
        }
        if step.now() >= self.next_tick {
            self.next_tick = step.now() + TICK;
            self.tick(step)?;
        }
        self.announce_marks(step);
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        let marks = (!self.unannounced.is_empty()).then_some(self.next_marks);
        Some(marks.map_or(self.next_tick, |marks| marks.min(self.next_tick)))
    }
}
