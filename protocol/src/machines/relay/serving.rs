//! Answering requests for parcels, from the archive, the outbox or their owner.

use super::Relay;
use crate::evidence::anchor::Anchor;
use crate::evidence::parcel::Parcel;
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Outbox, OwnRecoverySecrets, SealedOutbox};
use crate::vocabulary::store::{Order, StoreError, Tables, archive};
use crate::vocabulary::wire::{Fetch, Message, Parcels, QuorumMessage, Shipment};

/// The most parcels in one answer.
pub(super) const PARCELS_PER_FETCH: u8 = 16;
/// An answer has no more once they come to this.
const ANSWER_BYTES: usize = 512 << 10;
/// The most of one peer's requests that wait. An honest one has fewer.
const WAITING_REQUESTS: usize = 16;
/// What a request costs of a peer's budget besides its parcels.
const REQUEST_BYTES: usize = 16 << 10;

impl Relay {
    pub(super) fn take_request(
        &mut self,
        from: MemberId,
        fetch: Fetch,
        step: &mut Step<'_>,
    ) -> Stepped {
        if let Some(link) = self.links.get_mut(&from)
            && link.requests.len() < WAITING_REQUESTS
            && fetch.owner.index() < self.streams.len()
        {
            link.requests.push_back(fetch);
        }
        self.serve_requests(from, step)
    }

    pub(super) fn serve_requests(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        while let Some(link) =
            self.links.get_mut(&to).filter(|link| link.budget.parcel_bytes_out > 0)
            && let Some(fetch @ Fetch { owner, from, count }) = link.requests.pop_front()
        {
            let (mut parcels, mut bytes) = (Vec::new(), REQUEST_BYTES);
            for number in from..from.saturating_add(count.min(PARCELS_PER_FETCH).into()) {
                let Some(shipment) = self.shipment(owner, number, step)? else { break };
                bytes += encoded_bytes(&shipment);
                parcels.push(shipment);
                if bytes >= ANSWER_BYTES {
                    break;
                }
            }
            self.links.entry(to).and_modify(|link| {
                link.budget.parcel_bytes_out = link.budget.parcel_bytes_out.saturating_sub(bytes)
            });
            if parcels.is_empty() && self.ask_owner(to, fetch, step) {
                continue;
            }
            let next = if parcels.is_empty() { self.next_held(owner, from, step)? } else { None };
            self.ship(to, Parcels { owner, from, parcels, next }, step);
        }
        Ok(())
    }

    fn shipment(
        &self,
        owner: MemberId,
        number: u64,
        step: &Step<'_>,
    ) -> Result<Option<Shipment>, StoreError> {
        let (account_votes, is_own) = (
            &self.streams[owner.index()].account_votes,
            owner == self.member.id && number <= self.published,
        );
        let mut sealed = if account_votes.archived.holds(number) {
            archive::parcel(step, owner, number)?
        } else {
            None
        };
        if sealed.is_none() && is_own {
            sealed = step.get::<SealedOutbox>(&number)?;
        }
        if sealed.is_some() || !is_own {
            return Ok(sealed.map(|parcel| Shipment::Sealed(Box::new((*parcel).clone()))));
        }
        let Some(bytes) = step.get::<Outbox>(&number)? else { return Ok(None) };
        let key = Anchor::signer(account_votes.anchor.as_ref(), &self.roster.seats[owner.index()]);
        let signature = step.require::<OwnRecoverySecrets>(&())?.sign(
            &self.member,
            &self.roster,
            &key,
            &Parcel::hash(&self.member, &bytes),
        );
        Ok(signature.map(|signature| Shipment::Unsealed(bytes.into_vec(), signature)))
    }

    fn next_held(
        &self,
        owner: MemberId,
        from: u64,
        step: &Step<'_>,
    ) -> Result<Option<u64>, StoreError> {
        let mut next = vec![self.streams[owner.index()].account_votes.archived.first_from(from)];
        if owner == self.member.id {
            let later = from.max(self.deleted)..u64::MAX;
            next.push(
                step.first::<Outbox>(later.clone(), Order::Ascending)?.map(|(number, _)| number),
            );
            next.push(
                step.first::<SealedOutbox>(later, Order::Ascending)?.map(|(number, _)| number),
            );
        }
        Ok(next.into_iter().flatten().min())
    }

    /// An owner keeps its parcels until every account has them, and two accounts that do not vote have
    /// no connection. Says whether the request is in hand.
    fn ask_owner(&mut self, asker: MemberId, fetch: Fetch, step: &mut Step<'_>) -> bool {
        let owner = fetch.owner;
        if owner == asker || self.roster.links(asker, owner) || self.ready_link(owner).is_none() {
            return false;
        }
        if [asker, owner]
            .iter()
            .all(|peer| self.links.get_mut(peer).is_some_and(|link| link.spend_on_request()))
        {
            self.streams[owner.index()].relaying.insert(asker, fetch.from);
            step.emit(Effect::transmit(owner, &Message::Fetch(fetch)));
        }
        true
    }

    /// Passes on an owner's answer if its lengths are right. Whoever asked checks the parcels.
    pub(super) fn pass_on(&mut self, answer: &Parcels, step: &mut Step<'_>) {
        if answer.parcels.len() > usize::from(PARCELS_PER_FETCH)
            || !answer.parcels.iter().all(Shipment::fits)
        {
            return;
        }
        let relaying = &mut self.streams[answer.owner.index()].relaying;
        let askers: Vec<_> = relaying
            .iter()
            .filter(|&(_, &from)| from == answer.from)
            .map(|(&asker, _)| asker)
            .collect();
        relaying.retain(|_, from| *from != answer.from);
        askers.into_iter().for_each(|asker| self.ship(asker, answer.clone(), step));
    }

    /// A parcel with no seal is signed with its owner's present key, which the asker may not know.
    fn ship(&mut self, to: MemberId, answer: Parcels, step: &mut Step<'_>) {
        let is_signed = |shipment: &Shipment| matches!(shipment, Shipment::Unsealed(..));
        if let Some(anchor) = &self.streams[answer.owner.index()].account_votes.anchor
            && answer.parcels.iter().any(is_signed)
        {
            let message =
                QuorumMessage::Anchors { anchors: vec![anchor.clone()], is_complete: false };
            self.transmit(to, &Message::Quorum { message, stamp: None }, step);
        }
        self.transmit(to, &Message::Parcels(answer), step);
    }
}
