//! Learning every account's present address before paying it.
//!
//! A quorum has voted for any Close, and each of its voters has seen the Rotate. So any quorum of
//! voters holds a certificate of that epoch or a later one, and no one of them can hold this up.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Finding, Quorum};
use crate::evidence::anchor::Anchor;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::input::prover;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

/// A peer of the first release shows no certificates. This long of reading its parcels stands in.
const READING_GRACE: Duration = Duration::from_secs(1);
/// About the size of an anchor.
const ANCHOR_BYTES: usize = 320;

/// The peers that are ready now.
#[derive(Default)]
pub(super) struct Informants {
    peers: BTreeMap<MemberId, Informant>,
    /// What the Prover was last told.
    is_informed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Informant {
    Asked,
    Heard,
    FirstRelease { since: Uptime },
}

impl Informants {
    pub(super) fn forget(&mut self, peer: MemberId) {
        self.peers.remove(&peer);
    }

    /// Until it was shut out, an earlier incarnation could fence an epoch that no answer has shown.
    pub(super) fn ask_anew(&mut self) {
        let heard = self.peers.values_mut().filter(|informant| **informant == Informant::Heard);
        heard.for_each(|informant| *informant = Informant::Asked);
    }
}

impl Quorum {
    pub(super) fn greet(&mut self, peer: MemberId, is_upgraded: bool, step: &mut Step<'_>) {
        let first = if is_upgraded {
            Informant::Asked
        } else {
            Informant::FirstRelease { since: step.now() }
        };
        self.informants.peers.entry(peer).or_insert(first);
        self.show_anchor(peer, self.member.id, step);
        self.ask_for_anchors(peer, step);
        self.retry_later(step);
    }

    pub(super) fn show_anchor(&self, to: MemberId, owner: MemberId, step: &mut Step<'_>) {
        let anchors = self.account_votes(owner).anchor.iter().cloned().collect();
        self.promise(to, QuorumMessage::Anchors { anchors, is_complete: false }, step);
    }

    /// A member that is reading its backlog would hear of a new epoch late.
    pub(super) fn spread(&self, anchor: &Anchor, step: &mut Step<'_>) {
        if self.roster.is_voter(self.member.id) && anchor.certificate.header.state.epoch > 0 {
            for &peer in self.informants.peers.keys().filter(|&&peer| peer != anchor.owner()) {
                self.show_anchor(peer, anchor.owner(), step);
            }
        }
    }

    fn ask_for_anchors(&self, peer: MemberId, step: &mut Step<'_>) {
        if self.roster.is_voter(peer) && self.informants.peers.get(&peer) == Some(&Informant::Asked)
        {
            self.tell(peer, QuorumMessage::AskAnchors, step);
        }
    }

    pub(super) fn retry_informants(&mut self, step: &mut Step<'_>) {
        if !self.informants.is_informed {
            self.roster.voters().for_each(|voter| self.ask_for_anchors(voter, step));
            self.retry_later(step);
        }
    }

    /// A voter that has lost its data, or has just begun a term, may not have seen what it must show.
    pub(super) fn serve_anchors(&mut self, to: MemberId, step: &mut Step<'_>) {
        if self.errands.may_serve(to, step.now()) && self.knows_every_address() {
            let anchors: Vec<_> =
                self.desks.iter().filter_map(|desk| desk.account_votes.anchor.clone()).collect();
            self.errands.served(to, anchors.len() * ANCHOR_BYTES, step.now());
            self.promise(to, QuorumMessage::Anchors { anchors, is_complete: true }, step);
        }
    }

    pub(super) fn check_anchors(
        &mut self,
        from: MemberId,
        mut anchors: Vec<Anchor>,
        is_complete: bool,
        step: &mut Step<'_>,
    ) {
        anchors.retain(|anchor| {
            let desk = self.desks.get(anchor.owner().index());
            desk.is_some_and(|desk| anchor.supersedes(desk.account_votes.anchor.as_ref()))
        });
        anchors.truncate(if self.roster.is_voter(from) { self.desks.len() } else { 1 });
        self.run(from, None, step, move |member| {
            let signed: Vec<_> =
                anchors.iter().map(|anchor| anchor.certificate.signed(&member.network)).collect();
            let is_valid = anchors.iter().all(|anchor| anchor.covers_key(&member.network))
                && (signed.is_empty() || member.crypto.are_certified(&signed));
            if is_valid { Finding::Anchors(anchors, is_complete) } else { Finding::Invalid }
        });
    }

    pub(super) fn take_anchors(
        &mut self,
        from: MemberId,
        anchors: Vec<Anchor>,
        is_complete: bool,
        step: &mut Step<'_>,
    ) {
        anchors.iter().for_each(|anchor| _ = self.learn(from, anchor, step));
        if let Some(informant) = self.informants.peers.get_mut(&from).filter(|_| is_complete) {
            *informant = Informant::Heard;
        }
    }

    pub(super) fn announce_informed(&mut self, step: &mut Step<'_>) {
        let has_informed = |voter| match self.informants.peers.get(&voter) {
            Some(Informant::Heard) => true,
            Some(Informant::FirstRelease { since }) => step.now().since(*since) >= READING_GRACE,
            _ => voter == self.member.id && self.voter_status().has_share,
        };
        let is_informed = self.roster.voters().filter(|&voter| has_informed(voter)).count()
            >= self.roster.term.quorum();
        if std::mem::replace(&mut self.informants.is_informed, is_informed) != is_informed {
            step.promise(prover::Input::Informed(is_informed));
            self.retry_later(step);
        }
    }
}
