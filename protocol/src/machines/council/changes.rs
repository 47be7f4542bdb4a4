//! The changes that are open, and what the stances hold for each. Nothing here is kept: it is worked
//! out anew whenever the Council deliberates.

use std::collections::BTreeMap;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Signature;

use super::context::Context;
use super::stances::Stances;
use crate::evidence::succession::{
    Acknowledgement, ChangeScope, Dealing, Motion, Offer, OwnerSigned, Support, fits,
};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Draft};
use crate::vocabulary::store::Disk;

/// The most dealings of one dealer, for one change, that a next voter acknowledges. An honest dealer
/// deals again only when a next voter has lost its disk.
pub(super) const DEALINGS_PER_DEALER: usize = 8;

/// A change that some voter approves, and that can be made to the present roster.
pub(super) struct OpenChange {
    scope: ChangeScope,
    change: Change,
    draft: Draft,
    /// Each is valid.
    approvals: BTreeMap<MemberId, Signature>,
}

impl OpenChange {
    /// Every open change. Operators' come first.
    pub(super) fn all(cx: &Context, stances: Stances<'_>) -> Vec<Self> {
        let mut all = BTreeMap::new();
        for (voter, stance) in stances.iter() {
            for Support { change, approval, .. } in &stance.supports {
                let Some(approval) = approval else { continue };
                let scope = cx.scope(change);
                let open = || {
                    let draft = cx.roster().draft(change).ok()?;
                    Some(Self { scope, change: change.clone(), draft, approvals: BTreeMap::new() })
                };
                let rank = (cx.roster().is_automatic(change), scope.change);
                if let Some(open) = all.entry(rank).or_insert_with(open) {
                    open.approvals.insert(voter, *approval);
                }
            }
        }
        all.into_values().flatten().collect()
    }

    pub(super) fn scope(&self) -> &ChangeScope {
        &self.scope
    }

    pub(super) fn change(&self) -> &Change {
        &self.change
    }

    pub(super) fn draft(&self) -> &Draft {
        &self.draft
    }

    pub(super) fn approvers(&self) -> impl Iterator<Item = MemberId> {
        self.approvals.keys().copied()
    }

    pub(super) fn is_approved(&self, cx: &Context) -> bool {
        self.approvals.len() >= cx.roster().term.quorum()
    }

    /// Each next voter's valid offer, of those that have made one.
    pub(super) fn offers(
        &self,
        cx: &Context,
        stances: Stances<'_>,
        disk: &dyn Disk,
    ) -> BTreeMap<MemberId, OwnerSigned<Offer>> {
        let is_valid = |(by, offer): &(MemberId, OwnerSigned<Offer>)| {
            self.draft.voters.contains(by) && cx.is_signed_by_owner(offer, &self.scope, *by, disk)
        };
        let supports = stances.supports(&self.change);
        supports.filter_map(|(by, it)| Some((by, it.offer.clone()?))).filter(is_valid).collect()
    }

    /// The present voters' dealings of their own shares, each with its dealer and its name.
    pub(super) fn dealings<'a>(
        &'a self,
        cx: &'a Context,
        stances: Stances<'a>,
    ) -> impl Iterator<Item = (MemberId, Hash, &'a Dealing)> {
        stances.supports(&self.change).filter_map(|(dealer, support)| {
            let dealing = support.dealing.as_ref()?;
            fits(&dealing.resharing, dealer, &cx.roster().term, &self.draft).then(|| {
                (dealer, self.scope.dealing(cx.member(), dealer, &dealing.resharing), dealing)
            })
        })
    }

    /// Each next voter's valid acknowledgement, of those that have given one.
    pub(super) fn acknowledgements(
        &self,
        cx: &Context,
        stances: Stances<'_>,
        disk: &dyn Disk,
    ) -> BTreeMap<MemberId, OwnerSigned<Acknowledgement>> {
        let most = DEALINGS_PER_DEALER * cx.roster().term.voters.len();
        let is_valid = |(by, signed): &(MemberId, OwnerSigned<Acknowledgement>)| {
            self.draft.voters.contains(by)
                && signed.said.0.len() <= most
                && cx.is_signed_by_owner(signed, &self.scope, *by, disk)
        };
        let supports = stances.supports(&self.change);
        supports
            .filter_map(|(by, it)| Some((by, it.acknowledgement.clone()?)))
            .filter(is_valid)
            .collect()
    }

    /// The motion for this change, which a quorum has approved, if all else that it needs has been heard.
    pub(super) fn motion(
        &self,
        cx: &Context,
        stances: Stances<'_>,
        disk: &dyn Disk,
    ) -> Option<Motion> {
        let quorum = cx.roster().term.quorum();
        let mut motion = Motion {
            change: self.change.clone(),
            approvals: self.approvals.iter().take(quorum).map(|(&by, &it)| (by, it)).collect(),
            resharings: BTreeMap::new(),
            acknowledgements: BTreeMap::new(),
        };
        if !self.draft.starts_term {
            return Some(motion);
        }
        motion.acknowledgements = self.acknowledgements(cx, stances, disk);
        let is_held =
            |name: &Hash| motion.acknowledgements.values().all(|it| it.said.0.contains(name));
        let held = self.dealings(cx, stances).filter(|(_, name, _)| is_held(name)).take(quorum);
        motion.resharings = held.map(|(dealer, _, it)| (dealer, it.resharing.clone())).collect();
        let is_complete = motion.acknowledgements.len() >= self.draft.voters.len()
            && motion.resharings.len() >= quorum;
        is_complete.then_some(motion)
    }
}
