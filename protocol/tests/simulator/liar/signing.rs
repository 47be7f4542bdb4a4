//! Signing a changed message again, with whatever keys its sender holds.

use std::sync::Arc;

use qaat_crypto::domain::Hash;
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::Share;
use qaat_protocol::anchor::Anchor;
use qaat_protocol::bookmark::{Bookmark, Place};
use qaat_protocol::incarnation::Bid;
use qaat_protocol::parcel::Parcel;
use qaat_protocol::roster::Change;
use qaat_protocol::store::Tables;
use qaat_protocol::store::tables::{OwnRecoverySecrets, Rosters, Shares, VotesByAccount};
use qaat_protocol::submission::{Candidate, SignedVote};
use qaat_protocol::succession::{ChangeScope, OwnerSigned, Signable, Stage, Stance};
use qaat_protocol::testimony::{Exhibit, VoteReport};
use qaat_protocol::wire::{Message, QuorumMessage, Shipment};

use crate::common::forge;
use crate::node::Node;
use crate::shamir;

impl Node {
    /// With the key that the others know this account by.
    fn sign(&self, hash: &Hash) -> Option<IdentitySignature> {
        let roster = self.roster();
        let anchor = self.disk.get::<VotesByAccount>(&self.id).unwrap().and_then(|it| it.anchor);
        let key = Anchor::signer(anchor.as_ref(), roster.seat(self.id)?);
        self.disk.require::<OwnRecoverySecrets>(&()).unwrap().sign(
            &self.member(),
            &roster,
            &key,
            hash,
        )
    }

    pub fn sign_place(&self, place: Place) -> Option<Bookmark> {
        Some(Bookmark { place, signature: self.sign(&place.hash(&self.member()))? })
    }

    /// A cheat keeps every share that it has had. In the model, a share is its public key.
    fn kept_share(&self, term: u32) -> Option<Share> {
        self.disk.get::<Shares>(&term).unwrap().or_else(|| {
            let roster = self.disk.get::<Rosters>(&term).unwrap()?;
            Some(shamir::share(shamir::number(roster.term.voters.get(&self.id)?.as_bytes())))
        })
    }

    pub fn sign_report(&self, report: &mut VoteReport) {
        if let Some(share) = self.kept_share(report.term).filter(|_| report.voter == self.id) {
            let entries = std::mem::take(&mut report.entries);
            *report =
                VoteReport::sign(&self.member(), (report.term, &share), report.occasion, entries);
        }
    }

    pub fn sign_again(&self, message: &mut Message) {
        match message {
            Message::Proposal { proposal, .. } => {
                *proposal = Arc::new(forge::sign(&self.member(), (**proposal).clone()))
            }
            Message::Bookmarks { bookmarks, .. } => {
                for bookmark in bookmarks.iter_mut().filter(|it| it.place.reader == self.id) {
                    *bookmark = self.sign_place(bookmark.place).unwrap_or(*bookmark);
                }
            }
            Message::Parcels(answer) => {
                for shipment in &mut answer.parcels {
                    if let Shipment::Unsealed(bytes, signature) = shipment {
                        *signature =
                            self.sign(&Parcel::hash(&self.member(), bytes)).unwrap_or(*signature);
                    }
                }
            }
            Message::Stance { stance, .. } => self.sign_stance(Arc::make_mut(stance)),
            Message::Quorum { message, .. } => self.sign_for_quorum(message),
            _ => {}
        }
    }

    pub fn sign_for_quorum(&self, message: &mut QuorumMessage) {
        let member = self.member();
        match message {
            QuorumMessage::Submit(candidate)
            | QuorumMessage::Exhibit(_, Some(Exhibit::Vote(candidate))) => {
                self.sign_candidate(candidate)
            }
            QuorumMessage::Exhibit(_, Some(Exhibit::Claim(claim))) => {
                claim.signature =
                    member.crypto.sign(&SignedVote::bare(*claim).hash(&member.network, self.id))
            }
            QuorumMessage::AskReport(bid)
            | QuorumMessage::Outbid(_, bid)
            | QuorumMessage::Exhibit(_, Some(Exhibit::Bid(_, bid))) => self.sign_bid(bid),
            QuorumMessage::Report(report) => self.sign_report(report),
            QuorumMessage::Handover(reports) => {
                reports.iter_mut().for_each(|it| self.sign_report(it))
            }
            QuorumMessage::AskClearance(petition) => {
                Arc::make_mut(petition).reports.iter_mut().for_each(|it| self.sign_report(it))
            }
            _ => {}
        }
    }

    fn sign_candidate(&self, candidate: &mut Candidate) {
        let (member, mut submission) = (self.member(), (*candidate.submission).clone());
        if submission.owner() == self.id {
            if let Some((seal, body)) = submission.seal.as_mut().zip(candidate.body.as_ref()) {
                seal.body = body.hash(&member.network);
            }
            candidate.submission = forge::claim(&member, &self.disk, submission);
        }
    }

    fn sign_bid(&self, bid: &mut Bid) {
        if bid.incarnation.owner == self.id {
            let (member, hash) = (self.member(), bid.incarnation.hash(&self.member()));
            bid.signatures = [Some(member.crypto.sign(&hash)), self.sign(&hash), None];
        }
    }

    fn sign_stance(&self, stance: &mut Stance) {
        let (member, roster) = (self.member(), self.roster());
        let (network, share) = (&member.network, self.kept_share(roster.term.number));
        let vote = |message| share.as_ref().map(|share| member.crypto.share(share, &message));
        let scope = |change: &Change| ChangeScope {
            roster: roster.hash(network),
            change: change.id(network),
        };
        self.sign_as_owner(&scope(&Change::default()), &mut stance.renewal);
        for support in &mut stance.supports {
            let scope = scope(&support.change);
            support.approval = support.approval.and(vote(scope.approval(&member, self.id)));
            self.sign_as_owner(&scope, &mut support.offer);
            self.sign_as_owner(&scope, &mut support.acknowledgement);
        }
        if let Some((hash, given)) = &mut stance.prevote {
            given.signature = vote(Stage::Prevote.message(network, given.round, *hash))
                .unwrap_or(given.signature);
        }
        if let Some(lock) = stance.lock.as_ref().filter(|_| stance.precommit.is_some()) {
            stance.precommit = vote(Stage::Precommit.message(
                network,
                lock.votes.round,
                lock.roster.hash(network),
            ));
        }
    }

    fn sign_as_owner<T: Signable>(&self, scope: &ChangeScope, signed: &mut Option<OwnerSigned<T>>) {
        if let Some(OwnerSigned { said, incarnation, signature }) = signed {
            let hash = scope.hash_to_sign(&self.member(), self.id, *incarnation, said);
            *signature = self.sign(&hash).unwrap_or(*signature);
        }
    }
}
