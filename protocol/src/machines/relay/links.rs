//! All of this node's links, and the framing of what crosses them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use super::assemblies::Assemblies;
use super::budget::Budget;
use super::context::Context;
use super::link::{Link, Transition};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::{Effect, Transmit};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::Disk;
use crate::vocabulary::wire::{MAX_FRAME_BYTES, Message, Part};

/// Invariants:
/// - Every peer that a roster has linked this member to has a link, which is never removed.
/// - No peer is in both `links` and `early`.
#[derive(Default)]
pub(super) struct Links {
    links: BTreeMap<MemberId, Link>,
    /// Peers that connected before a roster linked this member to them.
    early: BTreeSet<MemberId>,
    assemblies: Assemblies,
    turn: u64,
}

impl Links {
    /// Adds a link for each peer that the roster has newly linked this member to.
    pub(super) fn seat(&mut self, cx: &Context, disk: &dyn Disk) -> Stepped {
        for peer in cx.roster().accounts().filter(|&peer| cx.is_linked_to(peer)) {
            if let Entry::Vacant(place) = self.links.entry(peer) {
                place.insert(Link::load(peer, disk)?).reset(self.early.remove(&peer));
            }
        }
        Ok(())
    }

    pub(super) fn get(&self, peer: MemberId) -> Option<&Link> {
        self.links.get(&peer)
    }

    pub(super) fn get_mut(&mut self, peer: MemberId) -> Option<&mut Link> {
        self.links.get_mut(&peer)
    }

    pub(super) fn budget(&mut self, peer: MemberId) -> Option<&mut Budget> {
        self.get_mut(peer).map(Link::budget)
    }

    /// The peers that the present roster links this member to.
    pub(super) fn peers(&self, cx: &Context) -> Vec<MemberId> {
        self.links.keys().copied().filter(|&peer| cx.is_linked_to(peer)).collect()
    }

    /// A link on which this node may give and take promises.
    pub(super) fn open(&self, cx: &Context, peer: MemberId) -> Option<&Link> {
        self.get(peer).filter(|link| link.is_greeted() && cx.is_active() && cx.is_linked_to(peer))
    }

    /// A link on which both ends may give and take promises.
    pub(super) fn ready(&self, cx: &Context, peer: MemberId) -> Option<&Link> {
        self.open(cx, peer).filter(|link| link.is_ready(cx))
    }

    /// One of the ready voters: another for each `turn`.
    pub(super) fn voter_in_turn(&self, cx: &Context, turn: usize) -> Option<MemberId> {
        let voters: Vec<_> =
            cx.roster().voters().filter(|&voter| self.ready(cx, voter).is_some()).collect();
        voters.get(turn % voters.len().max(1)).copied()
    }

    /// Whether a quorum of voters, which may include this member, has said hello since the start.
    pub(super) fn has_heard_a_quorum(&self, cx: &Context) -> bool {
        let has_spoken = |&voter: &MemberId| {
            voter == cx.me() || self.get(voter).is_some_and(Link::was_ever_greeted)
        };
        cx.roster().voters().filter(has_spoken).count() >= cx.roster().term.quorum()
    }

    /// A connection has begun or ended. Says whether the peer has a link.
    pub(super) fn reset(&mut self, peer: MemberId, is_connected: bool) -> bool {
        let Some(link) = self.links.get_mut(&peer) else {
            if is_connected {
                self.early.insert(peer);
            } else {
                self.early.remove(&peer);
            }
            return false;
        };
        debug_assert!(!self.early.contains(&peer));
        link.reset(is_connected);
        self.assemblies.abandon(peer);
        true
    }

    pub(super) fn transition(&mut self, cx: &Context, peer: MemberId) -> Option<Transition> {
        let is_ready = self.ready(cx, peer).is_some();
        self.get_mut(peer)?.transition(cx, peer, is_ready)
    }

    /// Whether a frame of this length from this peer is to be read.
    pub(super) fn admit(
        &mut self,
        cx: &Context,
        from: MemberId,
        bytes: usize,
        now: Uptime,
    ) -> bool {
        cx.is_linked_to(from)
            && !cx.is_superseded()
            && self.get_mut(from).is_some_and(|link| link.admit(bytes, now))
    }

    /// The whole message, if this part was its last.
    pub(super) fn assemble(
        &mut self,
        cx: &Context,
        from: MemberId,
        part: Part,
        now: Uptime,
    ) -> Option<Vec<u8>> {
        self.assemblies.add(from, cx.roster().is_keeper(from), part, now)
    }

    pub(super) fn expire_assemblies(&mut self, now: Uptime) {
        self.assemblies.expire(now);
    }

    /// A number that is higher each time. It tells long messages apart, and rotates sources.
    pub(super) fn next_turn(&mut self) -> u64 {
        self.turn += 1;
        self.turn
    }

    /// The effect that sends a message, in parts if it is long. `None` if the peer could not read it.
    pub(super) fn sending(&mut self, to: MemberId, message: &Message) -> Option<Effect> {
        if self.get(to).is_some_and(|link| !link.can_read(message)) {
            return None;
        }
        let whole = Transmit::new(to, message);
        if whole.frame.len() <= MAX_FRAME_BYTES {
            return Some(Effect::Transmit(whole));
        }
        let parts = Part::cut(self.next_turn(), &whole.frame);
        Some(Effect::TransmitParts(parts.map(|it| Transmit::new(to, &Message::Part(it))).collect()))
    }

    pub(super) fn transmit(&mut self, to: MemberId, message: &Message, step: &mut Step<'_>) {
        if let Some(sending) = self.sending(to, message) {
            step.emit(sending);
        }
    }

    pub(super) fn send_hello(&self, cx: &Context, to: MemberId, step: &mut Step<'_>) {
        if let Some(link) = self.get(to).filter(|_| !cx.is_superseded()) {
            step.emit(Effect::transmit(to, &link.hello(cx)));
        }
    }

    /// Sends a later roster to a peer that is behind.
    pub(super) fn offer_roster(
        &mut self,
        cx: &Context,
        to: MemberId,
        step: &mut Step<'_>,
    ) -> Stepped {
        if let Some(link) = self.get_mut(to)
            && let Some(chosen) = link.roster_to_send(cx, step)?
        {
            self.transmit(to, &Message::Roster(chosen), step);
        }
        Ok(())
    }

    /// Nothing waits for stamps, so they share the next sync that is needed anyway, or a tick's.
    pub(super) fn save_stamps(&mut self, step: &mut Step<'_>) {
        self.links.iter_mut().for_each(|(&peer, link)| link.save_stamps(peer, step));
    }
}
