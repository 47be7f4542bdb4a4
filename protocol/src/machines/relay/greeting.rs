//! Hellos and heartbeats: whether this node may sign, and what each peer can do.

use std::time::Duration;

use super::link::Abilities;
use super::{Promise, Relay, Stamp, Standing};
use crate::values::member::MemberId;
use crate::values::release::Release;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::{VoterStatus, council, prover, quorum};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::Tables;
use crate::vocabulary::store::tables::{OldData, Rosters, Superseded};
use crate::vocabulary::wire::{Message, Pulse};

/// The least time between two sendings of one roster to one peer.
const ROSTER_PAUSE: Duration = Duration::from_millis(900);

impl Relay {
    pub(super) fn connect(
        &mut self,
        peer: MemberId,
        is_connected: bool,
        cause: Option<String>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(link) = self.links.get_mut(&peer) else {
            if is_connected {
                self.early.insert(peer);
            } else if cause.is_none() {
                self.early.remove(&peer);
            }
            return Ok(());
        };
        match cause {
            None => {
                link.reset(is_connected);
                self.assemblies.abandon(peer);
            }
            // A failed dial says nothing about a connection that the peer made.
            Some(_) if link.is_connected => {}
            cause => link.problem = cause,
        }
        if is_connected {
            self.hello(peer, step);
        }
        self.follow_link(peer, step)
    }

    pub(super) fn hello(&self, to: MemberId, step: &mut Step<'_>) {
        let Some(link) =
            self.links.get(&to).filter(|_| !matches!(self.standing, Standing::Superseded(_)))
        else {
            return;
        };
        let stamps = link.stamps.iter().copied().chain([Stamp::WIRE_2]).collect();
        let hello =
            Message::Hello { network: self.member.network, heard_you: link.is_greeted, stamps };
        step.emit(Effect::transmit(to, &hello));
    }

    pub(super) fn greet(
        &mut self,
        from: MemberId,
        heard_you: bool,
        stamps: &[Stamp],
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(link) = self.links.get_mut(&from) else { return Ok(()) };
        // A peer is given no stamp before its first hello, so those in it are from an earlier run.
        let is_first = !std::mem::replace(&mut link.was_ever_greeted, true);
        if heard_you && link.is_greeted {
            return Ok(());
        }
        link.reset(true);
        (link.is_greeted, link.is_upgraded) = (true, stamps.last() == Some(&Stamp::WIRE_2));
        link.problem = (!link.is_upgraded && self.roster.seals_updates())
            .then(|| "it runs the first release, and must be upgraded to take part".to_owned());
        if is_first
            && stamps.iter().take(Promise::KINDS).any(|stamp| self.is_forgotten(from, stamp))
        {
            self.halt(Standing::OldData(from), step)?;
        }
        if !heard_you {
            self.hello(from, step);
        }
        self.follow_link(from, step)?;
        self.heartbeat(from, step);
        self.listen(step)
    }

    /// Once updates are sealed, backups hold the identity, and a stamp that it signs proves nothing.
    fn is_forgotten(&self, holder: MemberId, stamp: &Stamp) -> bool {
        stamp.count > self.counts_at_start[stamp.promise as usize]
            && (stamp.is_marked(&self.member, &self.stamp_key, holder)
                || (!self.roster.seals_updates()
                    && stamp.is_from(&self.member, self.member.id, holder)))
    }

    /// Lets the node sign once a quorum of voters, which may include it, has found nothing forgotten.
    pub(super) fn listen(&mut self, step: &mut Step<'_>) -> Stepped {
        let has_spoken = |voter: &MemberId| {
            *voter == self.member.id
                || self.links.get(voter).is_some_and(|link| link.was_ever_greeted)
        };
        if self.standing == Standing::Listening
            && self.roster.voters().filter(has_spoken).count() >= self.roster.term.quorum()
        {
            self.stand(Standing::Active, step)?;
        }
        Ok(())
    }

    pub(super) fn halt(&mut self, standing: Standing, step: &mut Step<'_>) -> Stepped {
        match (self.standing, standing) {
            (Standing::Superseded(_), _) | (_, Standing::Listening | Standing::Active) => {
                return Ok(());
            }
            (_, Standing::OldData(witness)) => step.batch.put::<OldData>(&(), &witness),
            (_, Standing::Superseded(witness)) => step.batch.put::<Superseded>(&(), &witness),
        }
        self.stand(standing, step)
    }

    fn stand(&mut self, standing: Standing, step: &mut Step<'_>) -> Stepped {
        self.standing = standing;
        self.publish_standing(step);
        for peer in self.peers() {
            self.heartbeat(peer, step);
            self.follow_link(peer, step)?;
        }
        self.roster.accounts().for_each(|owner| self.announce_inbox(owner, step));
        Ok(())
    }

    pub(super) fn publish_standing(&self, step: &mut Step<'_>) {
        step.emit(prover::Input::Standing(self.standing));
        step.emit(quorum::Input::Standing(self.standing));
        step.emit(council::Input::Standing(self.standing));
    }

    pub(super) fn take_voter_status(
        &mut self,
        voter_status: VoterStatus,
        step: &mut Step<'_>,
    ) -> Stepped {
        let before = std::mem::replace(&mut self.voter_status, voter_status);
        if before.incarnation != voter_status.incarnation {
            self.sign_bookmarks_anew();
        }
        for peer in self.peers() {
            self.heartbeat(peer, step);
            self.follow_link(peer, step)?;
        }
        Ok(())
    }

    pub(super) fn heartbeat(&self, to: MemberId, step: &mut Step<'_>) {
        let is_heard = |link: &&super::Link| {
            link.is_greeted && !matches!(self.standing, Standing::Superseded(_))
        };
        let Some(link) = self.links.get(&to).filter(is_heard) else { return };
        let is_ready = self.standing == Standing::Active && self.is_disk_healthy;
        let pulse = Pulse {
            is_ready,
            is_voting: is_ready
                && self.voter_status.is_voting
                && self.voter_status.term == self.roster.term.number,
            term: self.roster.term.number,
            roster: self.roster.number,
            incarnation: self.voter_status.incarnation,
            sequence_number: self.published,
            sent_at: step.now(),
            release: Release::THIS,
        };
        let message = match link.is_upgraded {
            true => Message::Pulse(pulse),
            false => Message::Heartbeat {
                voting: is_ready && !self.roster.seals_updates(),
                sequence_number: pulse.sequence_number,
                sent_at: pulse.sent_at,
            },
        };
        step.emit(Effect::transmit(to, &message));
    }

    pub(super) fn feel(&mut self, from: MemberId, pulse: Pulse, step: &mut Step<'_>) -> Stepped {
        let is_outdated = pulse.incarnation < self.streams[from.index()].account_votes.floor;
        let Some(link) = self.links.get_mut(&from) else { return Ok(()) };
        (link.pulse, link.release) = (pulse, Some(pulse.release));
        link.pulse.is_voting &= link.is_upgraded || !self.roster.seals_updates();
        step.emit(Effect::transmit(from, &Message::Echo { sent_at: pulse.sent_at }));
        if is_outdated && link.spend_on_request() {
            step.emit(quorum::Input::PeerOutdated(from));
        }
        self.offer_roster(from, step)?;
        self.follow_link(from, step)
    }

    /// A peer that is two terms behind gets the one between first: it may be a voter of that.
    pub(super) fn offer_roster(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        let Some(link) = self.links.get_mut(&to).filter(|link| link.is_greeted && link.is_upgraded)
        else {
            return Ok(());
        };
        if link.pulse.roster >= self.roster.number {
            return Ok(());
        }
        let between = self
            .roster
            .term
            .number
            .checked_sub(1)
            .filter(|&term| link.pulse.term.checked_add(1) == Some(term));
        let chosen = between
            .map_or(Ok(None), |term| step.get::<Rosters>(&term))?
            .unwrap_or_else(|| self.roster.clone());
        let is_repeat = link.roster_sent.is_some_and(|(number, at)| {
            number == chosen.number && step.now().since(at) < ROSTER_PAUSE
        });
        if !is_repeat && link.spend_on_request() {
            link.roster_sent = Some((chosen.number, step.now()));
            self.transmit(to, &Message::Roster(chosen), step);
        }
        Ok(())
    }

    /// Sends a peer that is ready, for the first time or again, whatever it may have missed.
    pub(super) fn follow_link(&mut self, peer: MemberId, step: &mut Step<'_>) -> Stepped {
        let now = self.ready_link(peer).map(|link| Abilities {
            is_voting: link.pulse.is_voting,
            roster: link.pulse.roster,
            own_roster: self.roster.number,
            own_term: self.voter_status.term,
            is_current: self.is_current(peer),
        });
        let Some(link) = self.links.get_mut(&peer).filter(|link| link.resumed != now) else {
            return Ok(());
        };
        if now.is_none() {
            link.resumed = None;
            step.emit(quorum::Input::PeerGone(peer));
        } else if link.spend_on_request() {
            let is_upgraded = link.is_upgraded;
            link.resumed = now;
            step.emit(quorum::Input::PeerReady { peer, is_upgraded });
            if is_upgraded {
                step.emit(council::Input::PeerReady(peer));
            }
            if self.roster.seals_updates() {
                self.show_bookmarks(peer, step)?;
                self.show_marks(peer, self.roster.accounts(), step);
            } else {
                self.resume_unsealed(peer, step)?;
            }
        }
        Ok(())
    }
}
