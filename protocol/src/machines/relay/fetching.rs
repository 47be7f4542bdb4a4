//! Fetching parcels from whoever is ahead: first for the inbox, and then for a voter's archive.
//!
//! What is asked for follows the marks and the room in the inbox, and never what a parcel held.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Relay;
use super::serving::PARCELS_PER_FETCH;
use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::parcel::Parcel;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::quorum;
use crate::vocabulary::input::relay::{Arrival, Input};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::archive;
use crate::vocabulary::wire::{Fetch, Message, Parcels, Shipment, Span};

/// The most requests that one source has at once, and that all which keep no archive have.
const FETCHES_PER_SOURCE: usize = 2;
const SHARED_FETCHES: usize = 4;
/// A voter usually makes the next parcel itself. It fetches one that has not come after this.
const VOTER_PATIENCE: Duration = Duration::from_millis(240);
/// The first wait for an answer. It doubles, three times at most, while none comes.
const ANSWER_TIME: Duration = Duration::from_millis(1500);
/// How long other sources are preferred to one that stalled or lied.
const SHUNNING: Duration = Duration::from_secs(20);
/// A voter passes on a request that it cannot meet, and the owner can then stall or spoil the answer.
/// After this long, the voter's marks stand for its answer.
const OWNER_PATIENCE: Duration = Duration::from_secs(20);
/// The wait after every source has been tried.
const SEARCH_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Inbox,
    Archive,
}

/// One account's one request, until what it brought is on disk.
#[derive(Clone, Copy)]
pub(super) struct Errand {
    purpose: Purpose,
    source: MemberId,
    fetch: Fetch,
    /// When it is given up, until the answer has come.
    due: Option<Uptime>,
}

/// The hunt for one parcel.
#[derive(Default)]
pub(super) struct Search {
    wanted: u64,
    /// When a source was first known to have it.
    since: Option<Uptime>,
    /// Each source that has been tried, with its answer if it gave one: the next that it has.
    tried: BTreeMap<MemberId, Option<Option<u64>>>,
    timeouts: u32,
    paused_until: Uptime,
    /// If a whole round of sources lacked it: the next that one has.
    resumes_at: Option<u64>,
}

/// Parcels of one account that no member which can be reached still holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    /// Whose.
    pub owner: MemberId,
    /// Their sequence numbers.
    pub missing: std::ops::Range<u64>,
}

impl Relay {
    /// The gaps that this member's reading has come to.
    pub fn gaps(&self) -> impl Iterator<Item = Gap> {
        self.roster.accounts().zip(&self.streams).filter_map(|(owner, stream)| {
            let search = &stream.searches[Purpose::Inbox as usize];
            let end = search.resumes_at.filter(|_| search.wanted == stream.stored + 1)?;
            Some(Gap { owner, missing: search.wanted..end })
        })
    }

    pub(super) fn skip_gap(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        let stream = &self.streams[owner.index()];
        let search = &stream.searches[Purpose::Inbox as usize];
        if let Some(next) = search.resumes_at.filter(|_| search.wanted == stream.stored + 1) {
            self.start_at(owner, next, step);
            self.pursue(owner, step)?;
        }
        Ok(())
    }

    pub(super) fn pursue_all(&mut self, step: &mut Step<'_>) -> Stepped {
        for owner in self.roster.accounts() {
            let stream = &mut self.streams[owner.index()];
            let is_lost = |errand: &Errand| {
                let is_connected =
                    self.links.get(&errand.source).is_some_and(|link| link.pulse.is_ready);
                errand.due.is_some_and(|due| step.now() >= due || !is_connected)
            };
            if let Some(errand) = stream.errand.filter(is_lost) {
                stream.searches[errand.purpose as usize].timeouts += 1;
                self.give_up(owner, errand, None, step)?;
            }
            self.confirm(owner, step);
            self.pursue(owner, step)?;
        }
        Ok(())
    }

    /// Takes what this member's own archive has, and asks for what it lacks.
    pub(super) fn pursue(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        if self.standing != super::Standing::Active
            || !self.roster.seals_updates()
            || step.is_congested
        {
            return Ok(());
        }
        while self.room(owner) > 0 {
            let stream = &self.streams[owner.index()];
            let is_held = stream.account_votes.archived.holds(stream.stored + 1);
            let Some(parcel) = is_held
                .then(|| archive::parcel(step, owner, stream.stored + 1))
                .transpose()?
                .flatten()
            else {
                break;
            };
            self.store(owner, &Arrival::Sealed(Box::new(parcel)), step);
        }
        self.announce_inbox(owner, step);
        if self.streams[owner.index()].errand.is_some() {
            return Ok(());
        }
        let sources = self.sources(owner);
        let (next, room) = (self.streams[owner.index()].stored + 1, self.room(owner));
        let count = room.min(PARCELS_PER_FETCH.into()) as u8;
        let requests = sources.iter().filter(|(_, span)| room > 0 && span.newest >= next);
        let requests = requests
            .map(|&(source, span)| (source, span, Fetch { owner, from: next, count }))
            .collect();
        if !self.search(owner, Purpose::Inbox, next, requests, step)
            && self.roster.is_voter(self.member.id)
        {
            let requests = sources.iter().filter_map(|&(source, span)| {
                Some((source, span, self.archive_request(owner, span)?))
            });
            // Any change to the shelf begins a new search.
            let archived = &self.streams[owner.index()].account_votes.archived;
            let state = archived.runs.iter().map(|run| run.end - run.start).sum::<u64>()
                + archived.newest();
            self.search(owner, Purpose::Archive, state, requests.collect(), step);
        }
        Ok(())
    }

    /// The ready peers that hold some of an account's parcels, by their own word.
    fn sources(&self, owner: MemberId) -> Vec<(MemberId, Span)> {
        let keepers = self.roster.voters().chain(
            self.roster
                .former_voters
                .iter()
                .copied()
                .filter(|&former| !self.roster.is_voter(former)),
        );
        let marked = keepers
            .filter(|&keeper| keeper != owner)
            .filter_map(|keeper| Some((keeper, *self.ready_link(keeper)?.marks.get(&owner)?)));
        let own = self.ready_link(owner).map(|link| {
            let claimed = link.pulse.sequence_number;
            let span = link.marks.get(&owner).copied().filter(|span| span.newest > 0);
            let span = span.unwrap_or(Span { oldest: claimed, recent: claimed, newest: claimed });
            (owner, Span { newest: span.newest.max(claimed), ..span })
        });
        marked.chain(own).collect()
    }

    /// The newest parcels that a source has, and this voter lacks and has room for.
    fn archive_request(&self, owner: MemberId, span: Span) -> Option<Fetch> {
        let archived = &self.streams[owner.index()].account_votes.archived;
        if span.newest > archived.newest() {
            return Some(Fetch { owner, from: span.newest, count: 1 });
        }
        let has_room = self.roster.quota(self.member.id, self.archive_limit) > 0;
        let ends = archived.runs.iter().map(|run| run.end).rev().skip(1).chain([1]);
        archived.runs.iter().rev().zip(ends).filter(|_| has_room).find_map(|(above, lowest)| {
            let end = above.start.min(span.newest + 1);
            let from = end
                .saturating_sub(PARCELS_PER_FETCH.into())
                .max(lowest)
                .max(span.oldest)
                .max(archived.dropped_below);
            (from < end).then(|| Fetch { owner, from, count: (end - from) as u8 })
        })
    }

    /// Sends one of the requests, to a source that has not been tried. Says whether it has or will.
    fn search(
        &mut self,
        owner: MemberId,
        purpose: Purpose,
        wanted: u64,
        mut requests: Vec<(MemberId, Span, Fetch)>,
        step: &mut Step<'_>,
    ) -> bool {
        let (now, is_voter) = (step.now(), self.roster.is_voter(self.member.id));
        let stream = &mut self.streams[owner.index()];
        let (newest, confirmed) = (stream.account_votes.archived.newest(), stream.confirmed);
        let search = &mut stream.searches[purpose as usize];
        if search.wanted != wanted {
            *search = Search { wanted, ..Search::default() };
        }
        if requests.is_empty() || now < search.paused_until {
            return false;
        }
        let has_waited = now.since(*search.since.get_or_insert(now)) >= VOTER_PATIENCE;
        let is_urgent = |(_, span, fetch): &(MemberId, Span, Fetch)| {
            fetch.from <= newest
                || span.newest > fetch.from.saturating_add(2)
                || (!is_voter && fetch.from <= confirmed)
        };
        if !has_waited && !requests.iter().any(is_urgent) {
            return true;
        }
        requests.retain(|(source, ..)| !search.tried.contains_key(source));
        if requests.is_empty() {
            self.end_round(owner, purpose, step);
            return false;
        }

        let patience = ANSWER_TIME * (1 << search.timeouts.min(3));
        let is_shared = |peer: MemberId| !self.roster.is_keeper(peer);
        let shared = || {
            self.links
                .iter()
                .filter(|&(&peer, _)| is_shared(peer))
                .map(|(_, link)| link.fetches)
                .sum::<usize>()
        };
        self.turn += 1;
        let turn = self.turn as usize % requests.len();
        requests.rotate_left(turn);
        let best = (requests.into_iter().filter_map(|(source, span, fetch)| {
            Some((source, self.links.get(&source)?, span, fetch))
        }))
        .filter(|&(source, link, ..)| {
            link.fetches < FETCHES_PER_SOURCE && (!is_shared(source) || shared() < SHARED_FETCHES)
        })
        .min_by_key(|&(source, link, span, fetch)| {
            (
                now < link.shunned_until,
                span.oldest > fetch.from && source != owner,
                is_shared(source),
            )
        });
        match best.map(|(source, _, _, fetch)| (source, fetch)) {
            Some((source, fetch)) => {
                self.links.entry(source).and_modify(|link| link.fetches += 1);
                self.streams[owner.index()].errand =
                    Some(Errand { purpose, source, fetch, due: Some(now + patience) });
                step.emit(Effect::transmit(source, &Message::Fetch(fetch)));
            }
            None if !self.unfetched.contains(&owner) => self.unfetched.push_back(owner),
            None => {}
        }
        true
    }

    /// Every source has been tried. It is a gap if enough voters have said that they lack it.
    fn end_round(&mut self, owner: MemberId, purpose: Purpose, step: &mut Step<'_>) {
        let stream = &mut self.streams[owner.index()];
        let search = &mut stream.searches[purpose as usize];
        let has_waited =
            search.since.is_some_and(|since| step.now().since(since) >= OWNER_PATIENCE);
        let by_marks = |source: MemberId, said: Option<u64>| {
            let span = self.links.get(&source)?.marks.get(&owner)?;
            let said = said.filter(|next| (search.wanted + 1..span.oldest).contains(next));
            (has_waited && span.oldest > search.wanted).then_some(said.or(Some(span.oldest)))
        };
        let answers: Vec<_> = (search.tried.iter())
            .filter_map(|(&by, &answer)| Some((by, by_marks(by, answer.flatten()).or(answer)?)))
            .collect();
        search.tried.clear();
        let voters = answers.iter().filter(|&&(by, _)| self.roster.is_voter(by)).count();
        let later = answers
            .iter()
            .filter_map(|&(_, next)| next)
            .chain(stream.account_votes.archived.first_from(search.wanted));
        let next = later.filter(|&next| next > search.wanted && next >> COUNT_BITS == 0).min();
        search.resumes_at =
            next.filter(|_| purpose == Purpose::Inbox && voters + 1 >= self.roster.term.quorum());
        search.paused_until = step.now() + SEARCH_PAUSE;
        if let Some(next) = search.resumes_at.and_then(|next| self.start_after_gap(owner, next)) {
            self.start_at(owner, next, step);
        }
    }

    pub(super) fn take_parcels(
        &mut self,
        from: MemberId,
        answer: Parcels,
        step: &mut Step<'_>,
    ) -> Stepped {
        let owner = answer.owner;
        if owner.index() >= self.streams.len() {
            return Ok(());
        }
        if from == owner {
            self.pass_on(&answer, step);
        }
        let stream = &mut self.streams[owner.index()];
        let is_it = |errand: &&mut Errand| {
            errand.due.is_some() && (errand.source, errand.fetch.from) == (from, answer.from)
        };
        let Some(errand) = stream.errand.as_mut().filter(is_it) else { return Ok(()) };
        errand.due = None;
        let (errand, Parcels { from: first, mut parcels, next, .. }) = (*errand, answer);
        if parcels.is_empty() {
            return self.give_up(owner, errand, Some(next), step);
        }
        parcels.truncate(errand.fetch.count.into());
        let signer =
            Anchor::signer(stream.account_votes.anchor.as_ref(), &self.roster.seats[owner.index()]);
        let may_be_unsealed = self.roster.began_unsealed(owner);
        step.emit(Effect::run(None, move |member| {
            let check = |(number, shipment): (u64, Shipment)| match shipment {
                Shipment::Sealed(parcel) => {
                    let header = parcel.outline.header;
                    let is_it =
                        (header.account, header.sequence_number) == (owner.account(), number);
                    is_it
                        .then(|| parcel.check(member))?
                        .map(|parcel| Arrival::Sealed(Box::new(parcel)))
                }
                Shipment::Unsealed(bytes, signature) => {
                    let is_owner_s = may_be_unsealed
                        && member.crypto.is_signed(
                            &signer,
                            &Parcel::hash(member, &bytes),
                            &signature,
                        );
                    (is_owner_s && Parcel::is_certified(member, (owner.account(), number), &bytes))
                        .then_some(Arrival::Unsealed(bytes))
                }
            };
            Input::Verified(owner, (first..=u64::MAX).zip(parcels).map_while(check).collect())
                .into()
        }));
        Ok(())
    }

    /// The cursor moves only past parcels that have verified.
    pub(super) fn take_arrivals(
        &mut self,
        owner: MemberId,
        arrivals: Vec<Arrival>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(errand) = self.streams[owner.index()].errand else { return Ok(()) };
        let is_sealed = |arrival: &Arrival| matches!(arrival, Arrival::Sealed(_));
        if arrivals.is_empty() {
            return self.give_up(owner, errand, None, step);
        } else if errand.purpose == Purpose::Archive && !arrivals.iter().any(is_sealed) {
            return self.give_up(owner, errand, Some(None), step);
        }
        if errand.fetch.from < self.streams[owner.index()].account_votes.archived.newest() {
            self.copying_since = self.copying_since.map(|_| step.now());
        }
        let mut sealed = Vec::new();
        for (number, arrival) in (errand.fetch.from..).zip(arrivals) {
            if number == self.streams[owner.index()].stored + 1 && self.room(owner) > 0 {
                self.store(owner, &arrival, step);
            }
            if let Arrival::Sealed(parcel) = arrival {
                sealed.push(*parcel);
            }
        }
        self.announce_inbox(owner, step);
        step.emit(quorum::Input::Fetched(owner, sealed));
        Ok(())
    }

    /// `answer` is missing if the source stalled or lied.
    fn give_up(
        &mut self,
        owner: MemberId,
        errand: Errand,
        answer: Option<Option<u64>>,
        step: &mut Step<'_>,
    ) -> Stepped {
        self.streams[owner.index()].searches[errand.purpose as usize]
            .tried
            .insert(errand.source, answer);
        if answer.is_none() {
            self.links
                .entry(errand.source)
                .and_modify(|link| link.shunned_until = step.now() + SHUNNING);
        }
        self.finish_fetch(owner, step)
    }

    /// Frees the source, for the accounts that have waited longest.
    pub(super) fn finish_fetch(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        let Some(errand) = self.streams[owner.index()].errand.take() else { return Ok(()) };
        if errand.purpose == Purpose::Archive {
            // Whatever the archive made of it, this request is not repeated at once.
            self.streams[owner.index()].searches[Purpose::Archive as usize]
                .tried
                .entry(errand.source)
                .or_insert(None);
        }
        self.links.entry(errand.source).and_modify(|link| link.fetches -= 1);
        for _ in 0..self.unfetched.len().min(FETCHES_PER_SOURCE) {
            self.unfetched.pop_front().map_or(Ok(()), |waiting| self.pursue(waiting, step))?;
        }
        self.pursue(owner, step)
    }
}
