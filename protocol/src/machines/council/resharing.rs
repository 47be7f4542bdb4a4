//! Sharing the signing key among the next voters, once a quorum has approved the change.

use std::collections::BTreeMap;

use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::threshold::Share;
use zeroize::Zeroizing;

use super::{Council, MAX_SUPPORTS, OpenChange};
use crate::evidence::succession::{
    Acknowledgement, Dealing, Motion, Offer, OwnerSigned, Stance, Support, fits,
};
use crate::values::encoding::{decode, encode};
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::Disk;
use crate::vocabulary::store::records::HeldPart;

/// The most dealings of one dealer, for one change, that a next voter gives its word on. An honest
/// dealer deals again only when a next voter has lost its disk.
const DEALINGS_PER_DEALER: usize = 8;
/// The most changes that a next voter makes a key for, on one roster.
const MAX_OFFERS: usize = 64;
/// The most wrong dealings that are remembered, so as not to check them again.
const MAX_REFUSED: usize = 1024;

impl Council {
    /// Adds this member's key, dealing and word to its stance.
    pub(super) fn reshare(
        &mut self,
        open_change: &OpenChange,
        stance: &mut Stance,
        share: Option<&Share>,
        step: &Step<'_>,
    ) -> Stepped {
        let (scope, me) = (&open_change.scope, self.member.id);
        // A voter that has not inherited must not be carried into the next term unable to report.
        let is_settled = self
            .voter_status()
            .is_some_and(|voter_status| voter_status.is_voting || !voter_status.has_share);
        let is_next = open_change.draft.voters.contains(&me) && is_settled;
        if !is_next && share.is_none() {
            return Ok(());
        }
        let at = stance
            .supports
            .iter()
            .position(|support| support.change == open_change.change)
            .unwrap_or_else(|| {
                stance
                    .supports
                    .push(Support { change: open_change.change.clone(), ..Support::default() });
                stance.supports.len() - 1
            });
        if at >= MAX_SUPPORTS {
            stance.supports.pop();
            return Ok(());
        }
        if is_next && self.record.offers.len() < MAX_OFFERS {
            self.record
                .offers
                .entry(scope.change)
                .or_insert_with(|| DecryptionKey(self.member.fresh_secret()));
        }
        let key = self.record.offers.get(&scope.change).filter(|_| is_next).cloned();
        if let Some(key) = &key {
            stance.supports[at].offer =
                self.sign_as_owner(scope, Offer(self.member.crypto.encryption_key(key)), step)?;
        }
        if let Some(share) = share {
            self.deal(open_change, stance, share, step);
            stance.supports[at].dealing =
                self.record.dealings.get(&scope.change).map(|(dealing, _)| dealing.clone());
        }
        if let Some(key) = &key {
            self.take_parts(open_change, stance, key);
            let held = self.record.parts.iter().filter(|part| part.change == scope.change);
            stance.supports[at].acknowledgement = self.sign_as_owner(
                scope,
                Acknowledgement(held.map(|part| part.dealing).collect()),
                step,
            )?;
        }
        Ok(())
    }

    /// Each next voter's valid offer, of those that have made one.
    pub(super) fn offers(
        &self,
        open_change: &OpenChange,
        own: &Stance,
        disk: &dyn Disk,
    ) -> BTreeMap<MemberId, OwnerSigned<Offer>> {
        let offers = self
            .supports(own, &open_change.change)
            .filter_map(|(by, support)| Some((by, support.offer.clone()?)));
        let is_valid = |(by, offer): &(MemberId, OwnerSigned<Offer>)| {
            open_change.draft.voters.contains(by)
                && self.is_signed_by_owner(offer, &open_change.scope, *by, disk)
        };
        offers.filter(is_valid).collect()
    }

    /// Deals once every next voter has offered a key, and again if a later incarnation offers another.
    fn deal(&mut self, open_change: &OpenChange, own: &Stance, share: &Share, disk: &dyn Disk) {
        let (member, OpenChange { scope, draft, .. }) = (&self.member, open_change);
        let offers = self.offers(open_change, own, disk);
        let is_due =
            self.record.dealings.get(&scope.change).is_none_or(|(dealing, incarnations)| {
                let mut used = dealing.parts.iter().zip(incarnations).zip(offers.values());
                used.any(|(((key, _), &incarnation), offer)| {
                    offer.said.0 != *key && offer.incarnation > incarnation
                })
            });
        if offers.len() < draft.voters.len() || !is_due {
            return;
        }
        let voters: Vec<_> = draft.voters.iter().map(|voter| voter.voter()).collect();
        let Some((resharing, parts)) = member.crypto.reshare(share, draft.quorum(), &voters) else {
            return;
        };
        let name = scope.dealing(member, member.id, &resharing);
        // A key that nothing can be encrypted to gets nothing, and so its owner gives no word.
        let seal = |((&voter, offer), part): ((&MemberId, &OwnerSigned<Offer>), Share)| {
            let (key, context) = (offer.said.0, Dealing::context(member, name, voter));
            (
                key,
                member
                    .crypto
                    .seal(&key, &context, &Zeroizing::new(encode(&part)))
                    .unwrap_or_default(),
            )
        };
        let dealing = Dealing { resharing, parts: offers.iter().zip(parts).map(seal).collect() };
        let incarnations = offers.values().map(|offer| offer.incarnation).collect();
        self.record.dealings.insert(scope.change, (dealing, incarnations));
    }

    /// The present voters' dealings of their own shares, with their names.
    pub(super) fn dealings<'a>(
        &'a self,
        open_change: &'a OpenChange,
        own: &'a Stance,
    ) -> impl Iterator<Item = (MemberId, Hash, &'a Dealing)> {
        self.supports(own, &open_change.change).filter_map(|(dealer, support)| {
            let dealing = support.dealing.as_ref()?;
            fits(&dealing.resharing, dealer, &self.roster.term, &open_change.draft).then(|| {
                (
                    dealer,
                    open_change.scope.dealing(&self.member, dealer, &dealing.resharing),
                    dealing,
                )
            })
        })
    }

    fn take_parts(&mut self, open_change: &OpenChange, own: &Stance, key: &DecryptionKey) {
        let (member, change) = (&self.member, open_change.scope.change);
        let place = open_change.draft.voters.iter().position(|&voter| voter == member.id);
        let (mut taken, mut refused) = (Vec::new(), Vec::new());
        for (dealer, name, dealing) in self.dealings(open_change, own) {
            let held = || {
                self.record
                    .parts
                    .iter()
                    .filter(|part| (part.change, part.dealer) == (change, dealer))
            };
            if held().any(|part| part.dealing == name)
                || held().count() >= DEALINGS_PER_DEALER
                || self.refused.contains(&name)
            {
                continue;
            }
            let part = (place.and_then(|place| dealing.parts.get(place)))
                .and_then(|(_, sealed)| {
                    member.crypto.open(key, &Dealing::context(member, name, member.id), sealed)
                })
                .and_then(|plaintext| decode::<Share>(&plaintext).ok())
                .filter(|part| member.crypto.is_part(&dealing.resharing, member.id.voter(), part));
            match part {
                Some(part) => taken.push(HeldPart { change, dealer, dealing: name, part }),
                None => refused.push(name),
            }
        }
        self.record.parts.extend(taken);
        if self.refused.len() >= MAX_REFUSED {
            self.refused.clear();
        }
        self.refused.extend(refused);
    }

    /// Each next voter's valid word, of those that have given one.
    pub(super) fn acknowledgements(
        &self,
        open_change: &OpenChange,
        own: &Stance,
        disk: &dyn Disk,
    ) -> BTreeMap<MemberId, OwnerSigned<Acknowledgement>> {
        let acknowledgements = self
            .supports(own, &open_change.change)
            .filter_map(|(by, support)| Some((by, support.acknowledgement.clone()?)));
        let is_valid = |(by, acknowledgement): &(MemberId, OwnerSigned<Acknowledgement>)| {
            open_change.draft.voters.contains(by)
                && acknowledgement.said.0.len()
                    <= DEALINGS_PER_DEALER * self.roster.term.voters.len()
                && self.is_signed_by_owner(acknowledgement, &open_change.scope, *by, disk)
        };
        acknowledgements.filter(is_valid).collect()
    }

    /// The motion for an approved change, if all that it needs has been heard.
    pub(super) fn motion(
        &self,
        open_change: &OpenChange,
        own: &Stance,
        disk: &dyn Disk,
    ) -> Option<Motion> {
        let (quorum, OpenChange { change, approvals, draft, .. }) =
            (self.roster.term.quorum(), open_change);
        let approvals =
            approvals.iter().take(quorum).map(|(&voter, &approval)| (voter, approval)).collect();
        let mut motion = Motion {
            change: change.clone(),
            approvals,
            resharings: BTreeMap::new(),
            acknowledgements: BTreeMap::new(),
        };
        if draft.starts_term {
            motion.acknowledgements = self.acknowledgements(open_change, own, disk);
            let is_held = |name: &Hash| {
                motion
                    .acknowledgements
                    .values()
                    .all(|acknowledgement| acknowledgement.said.0.contains(name))
            };
            let held =
                self.dealings(open_change, own).filter(|(_, name, _)| is_held(name)).take(quorum);
            motion.resharings =
                held.map(|(dealer, _, dealing)| (dealer, dealing.resharing.clone())).collect();
            if motion.acknowledgements.len() < draft.voters.len()
                || motion.resharings.len() < quorum
            {
                return None;
            }
        }
        Some(motion)
    }

    /// This member's share of a roster's term, if it holds a part of each of that term's dealings.
    pub(super) fn next_share(&self, next: &Roster) -> Option<Share> {
        let part = |&(dealer, dealing): &(MemberId, Hash)| {
            let held = self.record.parts.iter().find(|part| part.dealing == dealing)?;
            Some((dealer.voter(), &held.part))
        };
        let parts: Vec<_> = next.term.dealings.iter().map(part).collect::<Option<_>>()?;
        self.member
            .crypto
            .next_share(&parts)
            .filter(|_| next.is_voter(self.member.id) && !parts.is_empty())
    }
}
