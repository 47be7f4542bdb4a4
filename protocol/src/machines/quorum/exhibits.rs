//! Showing what backs a dossier, and taking in what backs another member's.

use std::sync::Arc;

use super::{Finding, Quorum};
use crate::evidence::participant::Participant;
use crate::evidence::submission::SignedVote;
use crate::evidence::testimony::{Entry, Exhibit};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Archive, Candidates};
use crate::vocabulary::store::{StoreError, Table, archive};
use crate::vocabulary::wire::QuorumMessage;

impl Quorum {
    pub(super) fn serve_exhibit(
        &mut self,
        to: MemberId,
        owner: MemberId,
        held: &Entry,
        step: &mut Step<'_>,
    ) -> Stepped {
        let may_ask = owner == to || self.roster.is_keeper(to);
        if may_ask && self.roster.seat(owner).is_some() && self.errands.may_serve(to, step.now()) {
            let exhibit = self.exhibit_beyond(owner, held, step)?;
            self.serve(to, owner, exhibit, step);
        }
        Ok(())
    }

    pub(super) fn serve_own_parcel(
        &mut self,
        to: MemberId,
        number: u64,
        step: &mut Step<'_>,
    ) -> Stepped {
        if self.roster.is_voter(to) {
            self.serve_parcel(to, self.member.id, number, step)?;
        }
        Ok(())
    }

    pub(super) fn serve_parcel(
        &mut self,
        to: MemberId,
        owner: MemberId,
        number: u64,
        step: &mut Step<'_>,
    ) -> Stepped {
        if self.errands.may_serve(to, step.now())
            && let Some(parcel) = archive::parcel(step, owner, number)?
        {
            self.serve(to, owner, Some(Exhibit::Parcel(Box::new((*parcel).clone()))), step);
        }
        Ok(())
    }

    fn serve(
        &mut self,
        to: MemberId,
        owner: MemberId,
        exhibit: Option<Exhibit>,
        step: &mut Step<'_>,
    ) {
        self.errands.served(to, encoded_bytes(&exhibit), step.now());
        self.promise(to, QuorumMessage::Exhibit(owner, exhibit), step);
    }

    /// The parcel comes first, since a vote is not taken without the parcel before it.
    fn exhibit_beyond(
        &self,
        owner: MemberId,
        held: &Entry,
        step: &Step<'_>,
    ) -> Result<Option<Exhibit>, StoreError> {
        let account_votes = self.account_votes(owner);
        if account_votes.archived.newest() > held.parcel {
            let parcel = archive::parcel(step, owner, account_votes.archived.newest())?
                .ok_or_else(Archive::damaged)?;
            return Ok(Some(Exhibit::Parcel(Box::new((*parcel).clone()))));
        }
        if let Some(signed_vote) =
            account_votes.votes.iter().find(|&signed_vote| !held.covers_vote(&signed_vote.into()))
        {
            return Ok(Some(match signed_vote.is_bare {
                true => Exhibit::Claim(signed_vote.claim),
                false => Exhibit::Vote(
                    archive::candidate(step, owner, signed_vote.claim.digest)?
                        .ok_or_else(Candidates::damaged)?,
                ),
            }));
        }
        let clearance =
            account_votes.clearance.filter(|clearance| clearance.incarnation > held.floor);
        let anchor = account_votes
            .anchor
            .clone()
            .filter(|anchor| anchor.certificate.incarnation > held.floor);
        let bid = account_votes.bid.clone().filter(|_| account_votes.floor > held.floor);
        Ok((clearance.map(Exhibit::Clearance))
            .or(anchor.map(|anchor| Exhibit::Anchor(anchor.into())))
            .or(bid.map(|bid| Exhibit::Bid(account_votes.floor, bid.into()))))
    }

    /// Anyone may show a parcel or a clearance. The rest is taken only while reports need it.
    fn wants(&self, owner: MemberId, exhibit: &Exhibit) -> bool {
        let Some(desk) = self.desks.get(owner.index()) else { return false };
        let is_inheriting =
            self.inheritance.is_some() && desk.account_votes.term < self.record.term;
        match exhibit {
            Exhibit::Parcel(_) | Exhibit::Clearance(_) => true,
            Exhibit::Vote(_) | Exhibit::Anchor(_) => {
                is_inheriting || (owner == self.member.id && self.is_gathering())
            }
            Exhibit::Claim(_) | Exhibit::Bid(..) => is_inheriting,
        }
    }

    pub(super) fn check_exhibit(
        &mut self,
        from: MemberId,
        owner: MemberId,
        exhibit: Exhibit,
        step: &mut Step<'_>,
    ) {
        if !self.wants(owner, &exhibit) {
            return self.pass_over(from, owner, step);
        }
        let needs = match &exhibit {
            Exhibit::Vote(candidate) => candidate.submission.preparation(),
            _ => None,
        };
        let roster = Arc::clone(&self.roster);
        self.run(from, needs, step, move |member| match exhibit {
            Exhibit::Parcel(parcel) => parcel
                .check(member)
                .map_or(Finding::Invalid, |parcel| Finding::Parcel(parcel.into())),
            exhibit if is_valid(&exhibit, owner, member, &roster) => {
                Finding::Exhibit(owner, exhibit)
            }
            _ => Finding::Invalid,
        });
    }

    pub(super) fn absorb(
        &mut self,
        from: MemberId,
        owner: MemberId,
        exhibit: Exhibit,
        step: &mut Step<'_>,
    ) -> Stepped {
        match exhibit {
            _ if !self.wants(owner, &exhibit) => {}
            Exhibit::Vote(candidate) if !self.lacks_predecessor(&candidate.submission) => {
                self.hold(from, &candidate, step)
            }
            Exhibit::Vote(_) | Exhibit::Parcel(_) => {}
            Exhibit::Claim(claim) => _ = self.add_vote(owner, SignedVote::bare(claim), step),
            Exhibit::Anchor(anchor) => _ = self.learn(from, &anchor, step),
            Exhibit::Bid(floor, bid) => {
                let floor = floor.min(self.reported_floor(owner));
                if self.desks[owner.index()].rise(floor, &bid, step.now()) {
                    self.file(owner, step);
                }
            }
            Exhibit::Clearance(clearance) => {
                self.note_clearance(owner, clearance, step);
                if owner == self.member.id {
                    self.shown_clearance(from, clearance, step)?;
                }
            }
        }
        Ok(())
    }

    /// A member has answered a request for an exhibit.
    pub(super) fn exhibited(
        &mut self,
        from: MemberId,
        owner: MemberId,
        was_news: bool,
        step: &mut Step<'_>,
    ) -> Stepped {
        if self.roster.seat(owner).is_none() {
            return Ok(());
        }
        self.inherit_if_covered(owner, step);
        if was_news {
            self.ask_for_exhibit(from, step);
        } else {
            self.pass_over(from, owner, step);
        }
        if was_news && owner == self.member.id {
            self.advance_petition(step)?;
        }
        Ok(())
    }
}

fn is_valid(exhibit: &Exhibit, owner: MemberId, member: &Participant, roster: &Roster) -> bool {
    let identity = &roster.seats[owner.index()].identity_key;
    match exhibit {
        Exhibit::Parcel(_) => false,
        Exhibit::Vote(candidate) => {
            candidate.submission.check_claim(member, roster, owner).is_ok()
                && candidate.check_body(&member.network).is_ok()
                && candidate.submission.check(member).is_ok()
        }
        Exhibit::Claim(claim) => {
            let hash = SignedVote::bare(*claim).hash(&member.network, owner);
            roster.began_unsealed(owner)
                && member.crypto.is_signed(identity, &hash, &claim.signature)
        }
        Exhibit::Clearance(clearance) => clearance.is_valid(member, owner),
        Exhibit::Anchor(anchor) => anchor.owner() == owner && anchor.is_valid(member),
        Exhibit::Bid(floor, bid) => {
            bid.incarnation.owner == owner
                && *floor <= bid.incarnation.number
                && bid.is_signed(member, identity)
        }
    }
}
