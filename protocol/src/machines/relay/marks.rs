//! Marks: what each voter's archive holds of each account.

use std::sync::Arc;
use std::time::Duration;

use super::Relay;
use crate::values::member::MemberId;
use crate::vocabulary::input::{council, prover};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::wire::{Marks, Message, Span};

/// The least time between two announcements, for each peer that gets them.
const PAUSE_PER_PEER: Duration = Duration::from_micros(1500);
/// How many accounts' marks each heartbeat repeats, in case an announcement was lost.
const REPEATED: usize = 16;
/// An archive counts as copied once no older parcel has come for this long.
const COPYING_PATIENCE: Duration = Duration::from_secs(3);

impl Relay {
    /// Whether a peer's incarnation is one that this voter accepts. Another gets no marks, so a
    /// machine that has been replaced reads nothing new, and gives no fence for its successor.
    pub(super) fn is_current(&self, peer: MemberId) -> bool {
        self.links.get(&peer).is_some_and(|link| {
            link.pulse.incarnation >= self.streams[peer.index()].account_votes.floor
        })
    }

    pub(super) fn own_span(&self, owner: MemberId) -> Span {
        self.streams[owner.index()]
            .account_votes
            .archived
            .span(self.roster.quota(self.member.id, self.archive_limit))
    }

    pub(super) fn take_account_votes(
        &mut self,
        owner: MemberId,
        account_votes: Arc<AccountVotes>,
        step: &mut Step<'_>,
    ) -> Stepped {
        // The Quorum can learn of a roster first. This dossier is then read from the disk with it.
        let Some(stream) = self.streams.get_mut(owner.index()) else { return Ok(()) };
        let before = std::mem::replace(&mut stream.account_votes, Arc::clone(&account_votes));
        let key = |account_votes: &AccountVotes| {
            account_votes.anchor.as_ref().and_then(|anchor| anchor.key).map(|proof| proof.key)
        };
        if owner == self.member.id && key(&before) != key(&account_votes) {
            self.sign_bookmarks_anew();
        }
        if before.archived != account_votes.archived {
            self.unannounced.insert(owner);
            self.confirm(owner, step);
            self.pursue(owner, step)?;
        }
        Ok(())
    }

    pub(super) fn announce_marks(&mut self, step: &mut Step<'_>) {
        if !self.unannounced.is_empty() && step.now() >= self.next_marks {
            let (owners, peers) = (std::mem::take(&mut self.unannounced), self.peers());
            self.next_marks = step.now() + PAUSE_PER_PEER * peers.len() as u32;
            peers.into_iter().for_each(|peer| self.show_marks(peer, owners.iter().copied(), step));
        }
    }

    pub(super) fn repeat_marks(&mut self, to: MemberId, step: &mut Step<'_>) {
        let first = self.heartbeats % self.streams.len().div_ceil(REPEATED) * REPEATED;
        self.show_marks(to, self.roster.accounts().skip(first).take(REPEATED), step);
    }

    pub(super) fn show_marks(
        &mut self,
        to: MemberId,
        owners: impl Iterator<Item = MemberId>,
        step: &mut Step<'_>,
    ) {
        let is_keeper = self.roster.seals_updates() && self.roster.is_keeper(self.member.id);
        if is_keeper && self.ready_link(to).is_some() && self.is_current(to) {
            let spans = owners.map(|owner| (owner, self.own_span(owner))).collect();
            self.transmit(to, &Message::Marks(Marks { term: self.voter_status.term, spans }), step);
        }
    }

    pub(super) fn take_marks(
        &mut self,
        from: MemberId,
        Marks { term, mut spans }: Marks,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(link) = self
            .links
            .get_mut(&from)
            .filter(|link| link.marks.is_empty() || term >= link.marks_term)
        else {
            return Ok(());
        };
        if std::mem::replace(&mut link.marks_term, term) != term {
            link.marks.clear();
        }
        spans.truncate(if self.roster.is_keeper(from) { self.streams.len() } else { 0 });
        spans.retain(|&(owner, span)| {
            let is_news = owner.index() < self.streams.len()
                && link
                    .marks
                    .get(&owner)
                    .is_none_or(|old| *old != span && old.newest <= span.newest);
            is_news.then(|| link.marks.insert(owner, span)).is_some()
        });
        for (owner, _) in spans {
            self.confirm(owner, step);
            self.pursue(owner, step)?;
        }
        Ok(())
    }

    /// What the other voters of this term have announced in it.
    pub(super) fn voters_spans(&self, owner: MemberId) -> impl Iterator<Item = Span> {
        let links = self.roster.voters().filter_map(|voter| self.links.get(&voter));
        links
            .filter(|link| link.marks_term == self.roster.term.number)
            .filter_map(move |link| link.marks.get(&owner).copied())
    }

    /// Their marks and this voter's own, highest first.
    fn ranked_marks(&self, owner: MemberId) -> Vec<u64> {
        let is_in_term = self.roster.is_voter(self.member.id)
            && self.voter_status.term == self.roster.term.number;
        let own = is_in_term.then(|| self.own_span(owner));
        let mut marks: Vec<_> =
            self.voters_spans(owner).chain(own).map(|span| span.newest).collect();
        marks.sort_unstable_by(|a, b| b.cmp(a));
        marks
    }

    pub(super) fn confirm(&mut self, owner: MemberId, step: &mut Step<'_>) {
        let mark =
            self.ranked_marks(owner).get(self.roster.term.quorum() - 1).copied().unwrap_or(0);
        let stream = &mut self.streams[owner.index()];
        stream.confirmed = stream.confirmed.max(mark);
        self.announce_inbox(owner, step);
    }

    /// Tells a recovering Prover how far to read. Among t + 1 marks one is honest, so it can get there.
    pub(super) fn report_horizon(&self, step: &mut Step<'_>) {
        let term = &self.roster.term;
        let horizon = |owner| {
            let heard = self.voters_spans(owner).count() + usize::from(self.voter_status.is_voting);
            let mark = (heard >= term.quorum())
                .then(|| self.ranked_marks(owner)[term.tolerated_faults()])?;
            Some((owner, if self.is_reading(owner) { mark } else { 0 }))
        };
        let others = self.roster.accounts().filter(|&owner| owner != self.member.id);
        if let Some(horizon) = self.replay.and_then(|_| others.map(horizon).collect()) {
            step.emit(prover::Input::Horizon(horizon));
        }
    }

    pub(super) fn report_copied(&mut self, step: &mut Step<'_>) {
        let former = &self.roster.former_voters;
        let is_heard = |&&voter: &&MemberId| {
            voter == self.member.id
                || self.links.get(&voter).is_some_and(|link| !link.marks.is_empty())
        };
        let is_enough = former.iter().filter(is_heard).count() > former.len().saturating_sub(1) / 3;
        if !self.voter_status.is_voting || !is_enough {
            self.copying_since = self.copying_since.map(|_| step.now());
        } else if self
            .copying_since
            .take_if(|since| step.now().since(*since) >= COPYING_PATIENCE)
            .is_some()
        {
            step.emit(council::Input::ArchiveCopied(self.roster.term.number));
        }
    }
}
