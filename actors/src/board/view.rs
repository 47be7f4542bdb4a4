//! Reading the board.

use std::sync::Arc;

use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::relay::Standing;
use qaat_protocol::release::Release;
use qaat_protocol::roster::Tenure;

use super::{Board, State};
use crate::roster::Agenda;
use crate::{
    Amount, Balance, Condition, Counters, MemberStatus, NamedToken, NotReady, Rotation, Status,
    Timestamp, Transfer,
};

impl State {
    pub(super) fn reachable_voters(&self) -> usize {
        let peers = self.agenda.roster.voters().filter_map(|voter| self.peers.get(&voter));
        peers.filter(|peer| peer.link.voting).count() + usize::from(self.is_voting())
    }

    fn is_voting(&self) -> bool {
        self.health.check().is_ok()
            && self.voter_status.is_voting
            && self.agenda.roster.is_voter(self.me)
    }

    /// Whether this node has no part in the network any more, and never will.
    pub(super) fn has_left(&self) -> bool {
        !self.agenda.roster.is_member(self.me)
            || matches!(self.health.standing, Standing::OldData(_) | Standing::Superseded(_))
    }

    pub(super) fn ready(&self) -> Result<(), NotReady> {
        self.health.check()?;
        if !self.agenda.roster.is_member(self.me) {
            return Err(NotReady::Removed);
        }
        self.health.check_building()?;
        if self.account.recovery.is_some() {
            return Err(NotReady::Recovering);
        }
        let (reachable, quorum) = (self.reachable_voters(), self.agenda.roster.term.quorum());
        if reachable < quorum {
            return Err(NotReady::NoQuorum { reachable, quorum });
        }
        if self.account.is_informed { Ok(()) } else { Err(NotReady::Uninformed) }
    }
}

impl Board {
    /// Whether the node can take a request, whatever its peers are doing.
    pub(crate) fn check_health(&self) -> Result<(), NotReady> {
        self.state().health.check()
    }

    pub(crate) fn ready(&self) -> Result<(), NotReady> {
        self.state().ready()
    }

    /// Whether the disk has the account as it is, and not as it once was.
    pub(crate) fn check_whole(&self) -> Result<(), NotReady> {
        let state = self.state();
        match state.health.check() {
            Err(old @ (NotReady::OldData(_) | NotReady::Superseded(_))) => Err(old),
            _ if state.account.recovery.is_some() => Err(NotReady::Recovering),
            _ => Ok(()),
        }
    }

    /// Every named token, revoked or not.
    pub(crate) fn tokens(&self) -> Arc<Vec<NamedToken>> {
        Arc::clone(&self.state().account.tokens)
    }

    pub(crate) fn agenda(&self) -> Agenda {
        self.state().agenda.clone()
    }

    pub(crate) fn balance(&self) -> Balance {
        let state = self.state();
        let account = &state.account;
        Balance {
            is_stranded: state.has_left(),
            spendable: account.spendable,
            reserved: Amount::from_units(account.queue.units),
            unredeemed: Amount::from_units(account.held.units),
            notes_held: account.held.count,
        }
    }

    pub(crate) fn mark_in_flight(&self, transfers: &mut [Transfer]) {
        if let Some(flight) = &self.state().progress.in_flight {
            transfers.iter_mut().for_each(|transfer| flight.mark(transfer));
        }
    }

    pub(crate) fn status(
        &self,
        member: &Participant,
        now: Timestamp,
        free_disk_bytes: Option<u64>,
    ) -> Status {
        let followers = self.followers.statuses();
        let (state, genesis) = (self.state(), &member.genesis);
        let State { agenda, account, progress, traffic, .. } = &*state;
        let name = |member| self.history.name(member);
        let mut status = Status {
            name: name(member.id),
            network_id: member.network,
            sequence_number: account.sequence_number,
            mode: self.mode,
            accumulator_group: genesis.parameters().group.name(),
            roster: agenda.roster.number,
            term: agenda.roster.term.number,
            pending_changes: agenda.pending.len(),
            quorum: agenda.roster.term.quorum(),
            tolerated_faults: agenda.roster.term.tolerated_faults(),
            reachable_voters: state.reachable_voters(),
            ready: state.ready(),
            queued: account.queue.count,
            in_flight: progress.in_flight.as_ref().map(|flight| flight.update.clone()),
            recent: progress.recent.iter().cloned().collect(),
            members: agenda
                .roster
                .members()
                .map(|member| self.member_status(&state, member))
                .collect(),
            conditions: Vec::new(),
            alerts: Vec::new(),
            recovery: state.recovery(&self.history),
            rotation: Rotation {
                epoch: account.epoch,
                phase: account.rotation,
                waiting_for: account.waiting_for.iter().copied().map(name).collect(),
                can_drop_history: account.can_drop_history,
            },
            counters: Counters {
                bytes_sent: traffic.sent.bytes,
                bytes_received: traffic.received.bytes,
                frames_sent: traffic.sent.frames,
                frames_received: traffic.received.frames,
                ..progress.counters
            },
            samples: progress.samples(now),
            commit_latency: progress.latency.clone(),
            followers,
            free_disk_bytes,
            started_at: self.started_at,
        };
        status.conditions = state.conditions(&status, now);
        status.alerts = status.conditions.iter().filter_map(Condition::alert).collect();
        status
    }

    fn member_status(&self, state: &State, member: MemberId) -> MemberStatus {
        let (name, roster) = (self.history.name(member), &state.agenda.roster);
        let (voter, leaving) =
            (roster.is_voter(member), roster.seats[member.index()].tenure == Tenure::Leaving);
        let Some(peer) = state.peers.get(&member) else {
            return MemberStatus {
                name,
                is_self: true,
                voter,
                leaving,
                linked: true,
                wire_version: None,
                version: Some(Release::THIS.to_string()),
                away_since: None,
                sequence_number: state.account.sequence_number,
                epoch: state.account.epoch,
                connected: true,
                voting: state.is_voting(),
                round_trip_ms: None,
                lag: 0,
                backlog: 0,
                problem: None,
            };
        };
        MemberStatus {
            name,
            is_self: false,
            voter,
            leaving,
            linked: roster.links(state.me, member),
            wire_version: peer.link.wire_version,
            version: peer.link.release.map(|release| release.to_string()),
            away_since: (roster.links(state.me, member) && !peer.link.connected)
                .then_some(peer.seen_at),
            sequence_number: peer.contact.sequence_number,
            epoch: peer.contact.epoch,
            connected: peer.link.connected,
            voting: voter && peer.link.voting,
            round_trip_ms: peer.link.round_trip.map(|time| time.as_millis() as u64),
            lag: peer.link.claimed.saturating_sub(peer.contact.read),
            backlog: peer.link.backlog,
            problem: peer.link.problem.clone().or_else(|| peer.misconduct.clone()),
        }
    }
}
