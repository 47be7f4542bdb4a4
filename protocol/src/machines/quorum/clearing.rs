//! A voter's part in another member's recovery: its report, and its share of the clearance.

use std::sync::Arc;

use super::{Finding, Quorum};
use crate::evidence::incarnation::Bid;
use crate::evidence::testimony::{Exhibit, Occasion, Petition, VoteReport};
use crate::values::member::MemberId;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

impl Quorum {
    /// Answers each number for one nonce only. The report leaves after the refusal of every lower
    /// incarnation is on disk.
    pub(super) fn report_to(&mut self, owner: MemberId, bid: Bid, step: &mut Step<'_>) {
        let Some(share) = self.share_for(owner).filter(|_| self.roster.seals_updates()) else {
            return;
        };
        let is_sealed =
            self.account_votes(owner).anchor.as_ref().is_some_and(|anchor| anchor.key.is_some());
        let incarnation = bid.incarnation;
        if incarnation.owner != owner || (self.roster.began_unsealed(owner) && !is_sealed) {
            return;
        }
        let identity = &self.roster.seats[owner.index()].identity_key;
        if !bid.is_signed(&self.member, &self.signer(owner))
            || !bid.is_signed(&self.member, identity)
        {
            return self.show_anchor(owner, owner, step);
        }
        let desk = &mut self.desks[owner.index()];
        if desk.take_bid(&bid, step.now()) {
            desk.account_votes.answers_bid = desk.account_votes.floor == incarnation.number;
            self.file(owner, step);
            self.count_promise(step);
        }
        let account_votes = self.account_votes(owner);
        if account_votes.answers_bid
            && account_votes.bid.as_ref().is_some_and(|held| held.incarnation == incarnation)
        {
            let (term, entries) = (self.record.term, vec![account_votes.entry()]);
            self.run(owner, None, step, move |member| {
                let report = VoteReport::sign(
                    member,
                    (term, &share),
                    Occasion::Recovery(incarnation),
                    entries,
                );
                Finding::Signed(term, QuorumMessage::Report(report))
            });
        } else if account_votes.floor >= incarnation.number {
            self.show_floor(owner, step);
        }
    }

    /// Shows a member why its incarnation is refused.
    pub(super) fn show_floor(&self, owner: MemberId, step: &mut Step<'_>) {
        let Some(account_votes) = self.desks.get(owner.index()).map(|desk| &desk.account_votes)
        else {
            return;
        };
        if let Some(clearance) = account_votes.clearance {
            self.promise(
                owner,
                QuorumMessage::Exhibit(owner, Some(Exhibit::Clearance(clearance))),
                step,
            );
        }
        if account_votes
            .clearance
            .is_none_or(|clearance| clearance.incarnation < account_votes.incarnation())
        {
            self.show_anchor(owner, owner, step);
        }
        if let Some(bid) =
            account_votes.bid.as_ref().filter(|_| account_votes.floor > account_votes.incarnation())
        {
            self.promise(
                owner,
                QuorumMessage::Outbid(account_votes.floor, Box::new(bid.clone())),
                step,
            );
        }
    }

    pub(super) fn clear(&mut self, owner: MemberId, petition: Arc<Petition>, step: &mut Step<'_>) {
        let Some(share) = self.share_for(owner).filter(|_| petition.incarnation.owner == owner)
        else {
            return;
        };
        let (roster, incarnation) = (Arc::clone(&self.roster), petition.incarnation.number);
        if petition.reports.iter().any(|report| report.term != roster.term.number) {
            return;
        }
        let needs = petition.submissions.iter().filter_map(|it| it.preparation()).max();
        self.run(owner, needs, step, move |member| {
            if !petition.is_valid(member, &roster) {
                return Finding::Invalid;
            }
            let share = member
                .crypto
                .share(&share, &petition.verdict(member).message(member, owner, incarnation));
            let term = roster.term.number;
            Finding::Signed(term, QuorumMessage::ClearanceShare { term, incarnation, share })
        });
    }
}
