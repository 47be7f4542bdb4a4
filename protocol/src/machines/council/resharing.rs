//! Sharing the signing key among the next voters, once a quorum has approved the change.
//!
//! ```text
//!   each next voter                         each present voter
//!        ├── offer: a fresh key ──────────────────▶│
//!        │◀── dealing: a part under each key ──────┤  once every next voter has offered
//!        ├── acknowledgement ─────────────────────▶│  of each dealing whose part is right, and on disk
//! ```

use std::collections::{BTreeMap, BTreeSet};

use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::threshold::Share;
use zeroize::Zeroizing;

use super::changes::{DEALINGS_PER_DEALER, OpenChange};
use super::context::Context;
use super::stances::{Peers, Stances};
use crate::evidence::succession::{
    Acknowledgement, Dealing, MAX_SUPPORTS, Offer, OwnerSigned, Stance, Support,
};
use crate::values::encoding::{decode, encode};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Roster};
use crate::vocabulary::machine::Stepped;
use crate::vocabulary::store::Disk;
use crate::vocabulary::store::records::{CouncilRecord, HeldPart};

/// The most changes that a next voter makes a key for, on one roster.
const MAX_OFFERS: usize = 64;
/// The most wrong dealings that are remembered, so as not to check them again.
const MAX_REFUSED: usize = 1024;

/// This member's keys, dealings and parts, for changes to the present roster.
///
/// Invariants:
/// - A change's key is never replaced, and there are at most [`MAX_OFFERS`].
/// - Each part is right, and is for a change that has a key. It is kept until a roster is chosen.
#[derive(Default)]
pub(super) struct Resharer {
    /// As a next voter, its key for each change.
    keys: BTreeMap<Hash, DecryptionKey>,
    /// As a present voter, its dealing for each change, and the incarnation of each next voter's key.
    dealings: BTreeMap<Hash, (Dealing, Vec<u32>)>,
    /// As a next voter, the parts that it has acknowledged.
    parts: Vec<HeldPart>,
    /// Dealings whose part for this member is wrong.
    refused: BTreeSet<Hash>,
}

impl Resharer {
    pub(super) fn load(record: &CouncilRecord) -> Self {
        Self {
            keys: record.offers.clone(),
            dealings: record.dealings.clone(),
            parts: record.parts.clone(),
            refused: BTreeSet::new(),
        }
    }

    pub(super) fn save(&self, record: &mut CouncilRecord) {
        record.offers.clone_from(&self.keys);
        record.dealings.clone_from(&self.dealings);
        record.parts.clone_from(&self.parts);
    }

    /// Whether its record holds anything that must be erased from the disk afterwards.
    pub(super) fn has_secrets(&self) -> bool {
        !self.keys.is_empty()
    }

    /// Whether `later` skips a term of which its parts may make this member a voter. The voters of
    /// `later` can need its report of that term.
    pub(super) fn may_vote_before(&self, cx: &Context, later: &Roster) -> bool {
        let is_two_ahead = later.term.number.checked_sub(cx.roster().term.number) == Some(2);
        is_two_ahead && !self.parts.is_empty()
    }

    /// Adds this member's offer, dealing and acknowledgement to its stance. It deals only with `share`.
    pub(super) fn contribute(
        &mut self,
        cx: &Context,
        peers: &Peers,
        open: &OpenChange,
        share: Option<&Share>,
        stance: &mut Stance,
        disk: &dyn Disk,
    ) -> Stepped {
        let scope = open.scope();
        // A voter that has not inherited must not be carried into the next term unable to report.
        let is_settled = cx.voter_status().is_some_and(|it| it.is_voting || !it.has_share);
        let is_next = open.draft().voters.contains(&cx.me()) && is_settled;
        if !is_next && share.is_none() {
            return Ok(());
        }
        let Some(at) = place_for(open.change(), stance) else { return Ok(()) };
        let key = if is_next { self.key_for(cx, scope.change) } else { None };
        if let Some(key) = &key {
            let offer = Offer(cx.member().crypto.encryption_key(key));
            stance.supports[at].offer = cx.sign_as_owner(scope, offer, disk)?;
        }
        if let Some(share) = share {
            self.deal(cx, open, &open.offers(cx, peers.with(cx, stance), disk), share);
            stance.supports[at].dealing =
                self.dealings.get(&scope.change).map(|(dealing, _)| dealing.clone());
        }
        if let Some(key) = &key {
            self.take_parts(cx, open, peers.with(cx, stance), key);
            let held = self.parts.iter().filter(|part| part.change == scope.change);
            let held = Acknowledgement(held.map(|part| part.dealing).collect());
            stance.supports[at].acknowledgement = cx.sign_as_owner(scope, held, disk)?;
        }
        Ok(())
    }

    /// This member's key for a change, which it makes now if it has room.
    fn key_for(&mut self, cx: &Context, change: Hash) -> Option<DecryptionKey> {
        if self.keys.len() < MAX_OFFERS {
            self.keys.entry(change).or_insert_with(|| DecryptionKey(cx.member().fresh_secret()));
        }
        self.keys.get(&change).cloned()
    }

    /// Deals once every next voter has offered a key, and again if a later incarnation offers another.
    fn deal(
        &mut self,
        cx: &Context,
        open: &OpenChange,
        offers: &BTreeMap<MemberId, OwnerSigned<Offer>>,
        share: &Share,
    ) {
        let (member, scope, draft) = (cx.member(), open.scope(), open.draft());
        let is_due = self.dealings.get(&scope.change).is_none_or(|(dealing, incarnations)| {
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
        // A key that nothing can be encrypted to gets nothing, and so its owner acknowledges nothing.
        let encrypt = |((&voter, offer), part): ((&MemberId, &OwnerSigned<Offer>), Share)| {
            let (key, context) = (offer.said.0, Dealing::context(member, name, voter));
            let ciphertext = member.crypto.seal(&key, &context, &Zeroizing::new(encode(&part)));
            (key, ciphertext.unwrap_or_default())
        };
        let dealing = Dealing { resharing, parts: offers.iter().zip(parts).map(encrypt).collect() };
        let incarnations = offers.values().map(|offer| offer.incarnation).collect();
        self.dealings.insert(scope.change, (dealing, incarnations));
    }

    /// Decrypts and checks this member's part of each new dealing.
    fn take_parts(
        &mut self,
        cx: &Context,
        open: &OpenChange,
        stances: Stances<'_>,
        key: &DecryptionKey,
    ) {
        let (member, change) = (cx.member(), open.scope().change);
        debug_assert!(self.keys.contains_key(&change));
        let place = open.draft().voters.iter().position(|&voter| voter == member.id);
        let (mut taken, mut refused) = (Vec::new(), Vec::new());
        for (dealer, name, dealing) in open.dealings(cx, stances) {
            let held =
                || self.parts.iter().filter(|part| (part.change, part.dealer) == (change, dealer));
            if held().any(|part| part.dealing == name)
                || held().count() >= DEALINGS_PER_DEALER
                || self.refused.contains(&name)
            {
                continue;
            }
            let part = (place.and_then(|place| dealing.parts.get(place)))
                .and_then(|(_, ciphertext)| {
                    member.crypto.open(key, &Dealing::context(member, name, member.id), ciphertext)
                })
                .and_then(|plaintext| decode::<Share>(&plaintext).ok())
                .filter(|part| member.crypto.is_part(&dealing.resharing, member.id.voter(), part));
            match part {
                Some(part) => taken.push(HeldPart { change, dealer, dealing: name, part }),
                None => refused.push(name),
            }
        }
        self.parts.extend(taken);
        if self.refused.len() >= MAX_REFUSED {
            self.refused.clear();
        }
        self.refused.extend(refused);
    }

    /// This member's share of a roster's term, if it holds a part of each of that term's dealings.
    pub(super) fn next_share(&self, cx: &Context, next: &Roster) -> Option<Share> {
        let part = |&(dealer, dealing): &(MemberId, Hash)| {
            let held = self.parts.iter().find(|part| part.dealing == dealing)?;
            Some((dealer.voter(), &held.part))
        };
        let parts: Vec<_> = next.term.dealings.iter().map(part).collect::<Option<_>>()?;
        cx.member()
            .crypto
            .next_share(&parts)
            .filter(|_| next.is_voter(cx.me()) && !parts.is_empty())
    }
}

/// Where a stance has its support for a change, which is added if there is room.
fn place_for(change: &Change, stance: &mut Stance) -> Option<usize> {
    let at = stance.supports.iter().position(|it| it.change == *change).unwrap_or_else(|| {
        stance.supports.push(Support { change: change.clone(), ..Support::default() });
        stance.supports.len() - 1
    });
    if at >= MAX_SUPPORTS {
        stance.supports.pop();
        return None;
    }
    Some(at)
}
