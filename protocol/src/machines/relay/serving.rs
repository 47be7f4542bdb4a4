//! Answering requests for parcels, from the archive, the outbox or their owner.

use std::collections::{BTreeMap, VecDeque};

use super::budget::Budget;
use super::context::Context;
use super::deliveries::Deliveries;
use super::legacy;
use super::links::Links;
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::SealedOutbox;
use crate::vocabulary::store::{StoreError, Tables, archive};
use crate::vocabulary::wire::{Fetch, Message, Parcels, Shipment};

/// The most parcels in one answer.
pub(super) const PARCELS_PER_FETCH: u8 = 16;
/// An answer has no more parcels once they come to this.
const ANSWER_BYTES: usize = 512 << 10;
/// The most of one peer's requests that wait. An honest one has fewer.
const WAITING_REQUESTS: usize = 16;
/// What a request costs of a peer's budget besides its parcels.
const REQUEST_BYTES: usize = 16 << 10;

/// Invariants:
/// - A peer has at most [`WAITING_REQUESTS`] requests waiting, all from its present connection.
/// - Every request here is for an account with a seat.
#[derive(Default)]
pub(super) struct Server {
    /// Each peer's requests that wait for its budget.
    waiting: BTreeMap<MemberId, VecDeque<Fetch>>,
    /// By owner, the members on whose behalf this voter has asked it, and for which parcel.
    forwarded: BTreeMap<MemberId, BTreeMap<MemberId, u64>>,
}

impl Server {
    pub(super) fn take_request(&mut self, cx: &Context, from: MemberId, fetch: Fetch) {
        let requests = self.waiting.entry(from).or_default();
        if requests.len() < WAITING_REQUESTS && cx.has_seat(fetch.owner) {
            requests.push_back(fetch);
        }
    }

    pub(super) fn forget(&mut self, peer: MemberId) {
        self.waiting.remove(&peer);
    }

    /// Answers as many of a peer's requests as its budget allows.
    pub(super) fn serve(
        &mut self,
        cx: &Context,
        links: &mut Links,
        deliveries: &Deliveries,
        to: MemberId,
        step: &mut Step<'_>,
    ) -> Stepped {
        while let Some(budget) = links.budget(to).filter(|budget| budget.allows_parcels())
            && let Some(fetch) = self.waiting.get_mut(&to).and_then(VecDeque::pop_front)
        {
            let Fetch { owner, from, count } = fetch;
            debug_assert!(cx.has_seat(owner));
            let (mut parcels, mut bytes) = (Vec::new(), REQUEST_BYTES);
            for number in from..from.saturating_add(count.min(PARCELS_PER_FETCH).into()) {
                let Some(shipment) = shipment(cx, owner, number, step)? else { break };
                bytes += encoded_bytes(&shipment);
                parcels.push(shipment);
                if bytes >= ANSWER_BYTES {
                    break;
                }
            }
            budget.charge_for_parcels(bytes);
            let mut next = None;
            if parcels.is_empty() {
                if self.forward(cx, links, to, fetch, step) {
                    continue;
                }
                let own = if owner == cx.me() { deliveries.first_from(from, step)? } else { None };
                next = cx.votes(owner).archived.first_from(from).into_iter().chain(own).min();
            }
            ship(cx, links, to, Parcels { owner, from, parcels, next }, step);
        }
        Ok(())
    }

    /// An owner keeps its parcels until every account has them, and two accounts that do not vote have
    /// no connection. So a voter asks on their behalf. Says whether the request is in hand.
    fn forward(
        &mut self,
        cx: &Context,
        links: &mut Links,
        asker: MemberId,
        fetch: Fetch,
        step: &mut Step<'_>,
    ) -> bool {
        let owner = fetch.owner;
        if owner == asker || cx.roster().links(asker, owner) || links.ready(cx, owner).is_none() {
            return false;
        }
        if [asker, owner]
            .into_iter()
            .all(|peer| links.budget(peer).is_some_and(Budget::spend_on_request))
        {
            self.forwarded.entry(owner).or_default().insert(asker, fetch.from);
            step.emit(Effect::transmit(owner, &Message::Fetch(fetch)));
        }
        true
    }

    /// Passes on an owner's answer if its lengths are right. Whoever asked checks the parcels.
    pub(super) fn pass_on(
        &mut self,
        cx: &Context,
        links: &mut Links,
        answer: &Parcels,
        step: &mut Step<'_>,
    ) {
        if answer.parcels.len() > usize::from(PARCELS_PER_FETCH)
            || !answer.parcels.iter().all(Shipment::fits)
        {
            return;
        }
        let Some(askers) = self.forwarded.get_mut(&answer.owner) else { return };
        // The owner must not make a gap reach over parcels that this voter holds.
        let held = cx.votes(answer.owner).archived.first_from(answer.from);
        let next = answer.next.filter(|&next| next > answer.from).into_iter().chain(held).min();
        for (&asker, _) in askers.iter().filter(|&(_, &from)| from == answer.from) {
            ship(cx, links, asker, Parcels { next, ..answer.clone() }, step);
        }
        askers.retain(|_, from| *from != answer.from);
    }
}

/// One parcel, if this member's archive or outbox has it.
fn shipment(
    cx: &Context,
    owner: MemberId,
    number: u64,
    step: &Step<'_>,
) -> Result<Option<Shipment>, StoreError> {
    let is_archived = cx.votes(owner).archived.holds(number);
    let is_own = owner == cx.me() && number <= cx.published();
    let mut sealed = if is_archived { archive::parcel(step, owner, number)? } else { None };
    if sealed.is_none() && is_own {
        sealed = step.get::<SealedOutbox>(&number)?;
    }
    match sealed {
        Some(parcel) => Ok(Some(Shipment::Sealed(Box::new((*parcel).clone())))),
        None if is_own => legacy::own_shipment(cx, number, step),
        None => Ok(None),
    }
}

fn ship(cx: &Context, links: &mut Links, to: MemberId, answer: Parcels, step: &mut Step<'_>) {
    if let Some(key) = legacy::key_for(cx, &answer) {
        links.transmit(to, &key, step);
    }
    links.transmit(to, &Message::Parcels(answer), step);
}
