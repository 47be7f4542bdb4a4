//! The Relay: everything that crosses the network. It greets peers, stamps and checks promises,
//! delivers parcels, and is the gate that stays shut while this node must not sign.

mod link;
mod parcels;
mod transcript;

use std::sync::Arc;
use std::time::Duration;

use link::Link;
pub use link::LinkSummary;
use qaat_crypto::circuit::Shape;

use crate::evidence::participant::Participant;
pub use crate::evidence::stamp::{Promise, Stamp};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
pub use crate::vocabulary::input::prover::Standing;
pub use crate::vocabulary::input::relay::{Input, Outbound};
use crate::vocabulary::input::{prover, quorum};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::tables::{OldData, Outbox, OwnAccount, Pending, Stamps};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};
use crate::vocabulary::wire::Message;

/// How often budgets are refilled, stamps saved, and resends and the Prover's reading looked at.
const TICK: Duration = Duration::from_millis(250);
const HEARTBEAT: Duration = Duration::from_secs(1);

/// The machine.
pub struct Relay {
    member: Arc<Participant>,
    standing: Standing,
    /// The count of each kind of promise that the disk held at the start.
    counts_at_start: [u64; 3],
    links: Vec<Link>,
    /// This account's last committed update.
    published: u64,
    /// Parcels up to here have been deleted.
    deleted: u64,
    is_disk_healthy: bool,
    next_tick: Uptime,
    next_heartbeat: Uptime,
}

impl Relay {
    /// The machine as the disk left it.
    pub fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        let published = disk.require::<OwnAccount>(&())?.header().sequence_number;
        let proposed = published + u64::from(disk.get::<Pending>(&())?.is_some());
        let oldest = disk.range::<Outbox>(0..u64::MAX, Order::Ascending, 1)?;
        let deleted = oldest.first().map_or(published, |(sequence_number, _)| sequence_number - 1);
        let links: Vec<_> = member
            .genesis
            .members()
            .map(|peer| Link::load(peer, deleted, disk))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            standing: disk.get::<OldData>(&())?.map_or(Standing::Listening, Standing::OldData),
            counts_at_start: [
                proposed,
                queries::count_votes(&member, disk)?,
                parcels::count_stored(&links),
            ],
            member,
            links,
            published,
            deleted,
            is_disk_healthy: true,
            next_tick: Uptime::default(),
            next_heartbeat: Uptime::default(),
        })
    }

    /// Whether this node may sign.
    pub fn standing(&self) -> Standing {
        self.standing
    }

    /// How things stand with one peer.
    pub fn link(&self, peer: MemberId, now: Uptime) -> LinkSummary {
        self.links[peer.index()].summary(self.published, now)
    }

    fn receive(&mut self, from: MemberId, frame: &[u8], step: &mut Step<'_>) -> Stepped {
        let link = &mut self.links[from.index()];
        if !link.admit(frame.len(), step.now()) {
            return Ok(());
        }
        match Message::decode(&self.member.network, frame) {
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
                link.claimed = sequence_number;
                step.emit(Effect::transmit(from, &Message::Echo { sent_at }));
                if voting != std::mem::replace(&mut link.is_voting, voting) {
                    self.resume(from, step)?;
                }
            }
            Ok(Message::Echo { sent_at }) => link.round_trip = Some(step.now().since(sent_at)),
            Ok(_) if self.standing != Standing::Active => {}
            Ok(message) => self.dispatch(from, message, step)?,
        }
        Ok(())
    }

    fn dispatch(&mut self, from: MemberId, message: Message, step: &mut Step<'_>) -> Stepped {
        let (member, link) = (&self.member, &mut self.links[from.index()]);
        match message {
            Message::Proposal { proposal, stamp } if link.keep_stamp(member, from, stamp) => {
                step.emit(quorum::Input::Proposal(from, proposal));
            }
            Message::Vote { vote, stamp }
                if vote.shares.len() <= Shape::WIDEST.slots()
                    && link.keep_stamp(member, from, stamp) =>
            {
                step.emit(quorum::Input::Vote(from, vote));
            }
            Message::Acknowledgement { cursor, stamp } if link.keep_stamp(member, from, stamp) => {
                self.acknowledged(from, cursor, step)?;
            }
            Message::Parcel { sequence_number, parcel } => {
                self.store_parcel(from, sequence_number, parcel, step)
            }
            Message::AskFence { .. } => self.send_fence(from, step),
            Message::Fence { epoch, sequence_number } => {
                step.emit(prover::Input::Fence { from, epoch, sequence_number })
            }
            Message::Prepare(shape) => step.emit(Effect::Prepare(shape)),
            _ => {}
        }
        Ok(())
    }

    fn greet(
        &mut self,
        from: MemberId,
        heard_you: bool,
        stamps: &[Stamp],
        step: &mut Step<'_>,
    ) -> Stepped {
        let link = &mut self.links[from.index()];
        // A peer is given no stamp before its first hello, so those in it are from an earlier run.
        let is_first = !std::mem::replace(&mut link.was_ever_greeted, true);
        if heard_you && link.is_greeted {
            return Ok(());
        }
        link.greet();
        if is_first
            && stamps.iter().take(Promise::KINDS).any(|stamp| self.is_forgotten(from, stamp))
        {
            step.batch.put::<OldData>(&(), &from);
            self.stand(Standing::OldData(from), step)?;
        }
        if !heard_you {
            self.hello(from, step);
        }
        let heard = self.links.iter().filter(|link| link.was_ever_greeted).count();
        if self.standing == Standing::Listening && heard + 1 >= self.member.genesis.quorum() {
            return self.stand(Standing::Active, step);
        }
        self.heartbeat(from, step);
        Ok(())
    }

    fn is_forgotten(&self, holder: MemberId, stamp: &Stamp) -> bool {
        stamp.count > self.counts_at_start[stamp.promise as usize]
            && stamp.is_from(&self.member, self.member.id, holder)
    }

    fn stand(&mut self, standing: Standing, step: &mut Step<'_>) -> Stepped {
        self.standing = standing;
        step.emit(prover::Input::Standing(standing));
        for peer in self.member.peers() {
            self.heartbeat(peer, step);
            self.resume(peer, step)?;
            self.announce_inbox(peer, step);
        }
        Ok(())
    }

    /// Whether this node and the peer can both take promises from the other.
    fn is_open(&self, peer: MemberId) -> bool {
        self.standing == Standing::Active && self.links[peer.index()].is_greeted
    }

    /// Sends a peer that is ready, for the first time or again, whatever it may have missed.
    fn resume(&mut self, peer: MemberId, step: &mut Step<'_>) -> Stepped {
        if self.is_open(peer) && self.links[peer.index()].is_voting {
            step.emit(quorum::Input::PeerReady(peer));
            self.acknowledge(peer, step);
            self.send_fence(peer, step);
            self.links[peer.index()].outflow.rewind();
            self.push_parcels(peer, step)?;
        }
        Ok(())
    }

    fn hello(&self, to: MemberId, step: &mut Step<'_>) {
        let link = &self.links[to.index()];
        let hello = Message::Hello {
            network: self.member.network,
            heard_you: link.is_greeted,
            stamps: link.stamps.clone(),
        };
        step.emit(Effect::transmit(to, &hello));
    }

    fn heartbeat(&self, to: MemberId, step: &mut Step<'_>) {
        if self.links[to.index()].is_greeted {
            let voting = self.standing == Standing::Active && self.is_disk_healthy;
            step.emit(Effect::transmit(
                to,
                &Message::Heartbeat {
                    voting,
                    sequence_number: self.published,
                    sent_at: step.now(),
                },
            ));
        }
    }

    fn send(&self, to: MemberId, outbound: Outbound, step: &mut Step<'_>) {
        if !self.is_open(to) {
            return;
        }
        let stamp = |promise, count| Stamp::sign(&self.member, to, promise, count);
        let message = match outbound {
            Outbound::Proposal(proposal) => Message::Proposal {
                stamp: stamp(Promise::Proposal, proposal.outline.header.sequence_number),
                proposal,
            },
            Outbound::Vote { vote, count } => {
                Message::Vote { vote, stamp: stamp(Promise::Vote, count) }
            }
            Outbound::Plain(message) => message,
        };
        step.emit(Effect::transmit(to, &message));
    }

    /// Nothing waits for stamps, so they share the next sync that is needed anyway, or a tick's.
    fn save_stamps(&mut self, step: &mut Step<'_>) {
        for (peer, link) in self.member.genesis.members().zip(&mut self.links) {
            if std::mem::take(&mut link.has_new_stamps) {
                step.batch.put::<Stamps>(&peer, &link.stamps);
            }
        }
    }
}

impl Machine for Relay {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Connected(peer) => {
                self.links[peer.index()].reset(true);
                self.hello(peer, step);
            }
            Input::Disconnected(peer, cause) => self.links[peer.index()].disconnect(cause),
            Input::Frame(from, frame) => self.receive(from, &frame, step)?,
            Input::Send(to, outbound) => self.send(to, outbound, step),
            Input::Published(sequence_number) => {
                self.published = sequence_number;
                self.member.peers().try_for_each(|peer| self.push_parcels(peer, step))?;
            }

            Input::DiskHealthy(is_healthy) => {
                self.is_disk_healthy = is_healthy;
                self.member.peers().for_each(|peer| self.heartbeat(peer, step));
            }
            Input::Stopping => {
                self.save_stamps(step);
                self.delete_delivered(step);
            }
        }
        Ok(())
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.now();
        if now < self.next_tick {
            return Ok(());
        }
        if self.next_tick == Uptime::default() {
            step.emit(prover::Input::Standing(self.standing));
        }
        self.next_tick = now + TICK;
        let is_heartbeat_due = now >= self.next_heartbeat;
        if is_heartbeat_due {
            self.next_heartbeat = now + HEARTBEAT;
        }
        for peer in self.member.peers() {
            let link = &mut self.links[peer.index()];
            link.tick(now);
            if is_heartbeat_due && link.is_connected && !link.is_greeted {
                self.hello(peer, step);
            } else if is_heartbeat_due {
                self.heartbeat(peer, step);
            }
            self.follow_reading(peer, step)?;
            self.push_parcels(peer, step)?;
        }
        self.save_stamps(step);
        self.delete_delivered(step);
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        Some(self.next_tick)
    }
}
