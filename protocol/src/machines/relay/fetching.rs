//! Fetching parcels from whoever is ahead: first for the inbox, and then for a voter's archive.
//!
//! What is asked for follows the marks and the room in the inbox, and never what a parcel held.
//!
//! ```text
//!   idle ──Fetch──▶ awaited ──Parcels──▶ being checked ──Verified──▶ being archived ──Kept──▶ idle
//!                      └─ no answer, none held or none valid ─┴──▶ idle, and the next source
//! ```

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::context::Context;
use super::legacy::UnsealedCheck;
use super::links::Links;
use super::marks::PeerMarks;
use super::search::{Miss, Search};
use super::serving::PARCELS_PER_FETCH;
use super::stream::Streams;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay::{Arrival, Input};
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::{Fetch, Message, Parcels, Shipment, Span};

/// The most requests that one source has at once.
const FETCHES_PER_SOURCE: usize = 2;
/// The most requests that all the sources which keep no archive have together.
const SHARED_FETCHES: usize = 4;
/// How long other sources are preferred to one that stalled or lied.
const SHUNNING: Duration = Duration::from_secs(20);
/// With a source more than this many parcels ahead, the next one is not waited for.
const TOLERATED_LAG: u64 = 2;

/// Parcels of one account that no member which can be reached still holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    /// The account that sent them.
    pub owner: MemberId,
    /// Their sequence numbers.
    pub missing: std::ops::Range<u64>,
}

/// Invariants:
/// - There is one entry of `accounts` for each seat, with at most one request.
/// - A source's `requests` is the number of accounts whose request it has, and is at most
///   [`FETCHES_PER_SOURCE`].
/// - No account is in `waiting` twice.
#[derive(Default)]
pub(super) struct Fetcher {
    accounts: Vec<Account>,
    sources: BTreeMap<MemberId, Source>,
    /// The accounts whose parcels wait for a free source.
    waiting: VecDeque<MemberId>,
}

#[derive(Default)]
struct Account {
    request: Option<Request>,
    for_inbox: Search,
    for_archive: Search,
}

#[derive(Clone, Copy, Default)]
struct Source {
    requests: usize,
    /// Other sources are preferred until then.
    shunned_until: Uptime,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Inbox,
    Archive,
}

/// A request that has been sent, until what it brought is on disk.
#[derive(Clone, Copy)]
struct Request {
    purpose: Purpose,
    source: MemberId,
    fetch: Fetch,
    /// When it is given up. `None` once the answer has come.
    due: Option<Uptime>,
}

/// A request that could be sent, and what its source says that it holds.
struct Choice {
    source: MemberId,
    span: Span,
    fetch: Fetch,
}

/// How far a search got in one step.
#[derive(PartialEq, Eq)]
enum Progress {
    /// No source has the parcel, or the search is paused.
    Idle,
    /// A request has been sent, or soon will be.
    Underway,
    /// Every source has been tried.
    Exhausted,
}

/// The accounts that may fetch again, in order, now that a request has ended.
#[derive(Default)]
#[must_use]
pub(super) struct Freed(pub(super) Vec<MemberId>);

/// What the parcels that passed their check are good for.
pub(super) enum Checked {
    /// They are to be stored. The first has this number.
    Useful {
        first: u64,
    },
    Useless(Freed),
}

impl Account {
    fn search(&mut self, purpose: Purpose) -> &mut Search {
        match purpose {
            Purpose::Inbox => &mut self.for_inbox,
            Purpose::Archive => &mut self.for_archive,
        }
    }
}

impl Fetcher {
    /// Adds an entry for each new seat.
    pub(super) fn seat(&mut self, cx: &Context) {
        self.accounts.resize_with(cx.seats(), Account::default);
    }

    /// The gap that this member's reading of an account has come to, if any.
    pub(super) fn gap(&self, streams: &Streams, owner: MemberId) -> Option<Gap> {
        let missing = self.accounts[owner.index()].for_inbox.gap_at(streams[owner].next())?;
        Some(Gap { owner, missing })
    }

    /// Asks for what this member lacks of an account, unless it has asked already. If that shows a
    /// gap before the inbox, it returns the first parcel after the gap.
    pub(super) fn pursue(
        &mut self,
        cx: &Context,
        links: &mut Links,
        marks: &PeerMarks,
        streams: &Streams,
        owner: MemberId,
        step: &mut Step<'_>,
    ) -> Option<u64> {
        if self.accounts[owner.index()].request.is_some() {
            return None;
        }
        let (holders, now) = (holders(cx, links, marks, owner), step.now());
        let (next, room) = (streams[owner].next(), streams.room(cx, owner));
        let is_urgent = |Choice { span, fetch, .. }: &Choice| {
            fetch.from <= cx.votes(owner).archived.newest()
                || span.newest > fetch.from.saturating_add(TOLERATED_LAG)
                || (!cx.is_voter() && fetch.from <= streams[owner].confirmed())
        };

        let fetch = Fetch { owner, from: next, count: room.min(PARCELS_PER_FETCH.into()) as u8 };
        let choices = (holders.iter().filter(|(_, span)| room > 0 && span.newest >= next))
            .map(|&(source, span)| Choice { source, span, fetch })
            .collect();
        self.accounts[owner.index()].for_inbox.aim_at(next);
        let mut after_gap = None;
        match self.ask(cx, links, (owner, Purpose::Inbox), choices, is_urgent, step) {
            Progress::Underway => return None,
            Progress::Idle => {}
            Progress::Exhausted => {
                let search = &mut self.accounts[owner.index()].for_inbox;
                after_gap = search.look_for_gap(cx, marks, owner, now);
                search.end_round(now);
            }
        }

        if cx.is_voter() {
            let choices = holders.iter().filter_map(|&(source, span)| {
                Some(Choice { source, span, fetch: archive_request(cx, owner, span)? })
            });
            // This sum stands for what the archive holds, so that a change begins a new search.
            let archived = &cx.votes(owner).archived;
            let held = archived.runs.iter().map(|run| run.end - run.start).sum::<u64>();
            self.accounts[owner.index()].for_archive.aim_at(held + archived.newest());
            let target = (owner, Purpose::Archive);
            if self.ask(cx, links, target, choices.collect(), is_urgent, step)
                == Progress::Exhausted
            {
                self.accounts[owner.index()].for_archive.end_round(now);
            }
        }
        after_gap
    }

    /// Sends one of the requests, to a source that has not been tried.
    fn ask(
        &mut self,
        cx: &Context,
        links: &mut Links,
        (owner, purpose): (MemberId, Purpose),
        mut choices: Vec<Choice>,
        is_urgent: impl Fn(&Choice) -> bool,
        step: &mut Step<'_>,
    ) -> Progress {
        let (now, search) = (step.now(), self.accounts[owner.index()].search(purpose));
        if choices.is_empty() || search.is_paused(now) {
            return Progress::Idle;
        }
        if !search.has_waited(now) && !choices.iter().any(is_urgent) {
            return Progress::Underway;
        }
        choices.retain(|choice| !search.has_tried(choice.source));
        if choices.is_empty() {
            return Progress::Exhausted;
        }
        let due = Some(now + search.answer_time());
        let turn = links.next_turn() as usize % choices.len();
        choices.rotate_left(turn);
        match self.best(cx, choices, now) {
            Some(Choice { source, fetch, .. }) => {
                self.sources.entry(source).or_default().requests += 1;
                let request = Request { purpose, source, fetch, due };
                let earlier = self.accounts[owner.index()].request.replace(request);
                debug_assert!(earlier.is_none(), "an account has one request at a time");
                step.emit(Effect::transmit(source, &Message::Fetch(fetch)));
            }
            None if !self.waiting.contains(&owner) => self.waiting.push_back(owner),
            None => {}
        }
        Progress::Underway
    }

    /// Among the free sources it prefers, in this order: one that is not shunned, one that holds the
    /// parcel itself, and one that keeps an archive.
    fn best(&self, cx: &Context, choices: Vec<Choice>, now: Uptime) -> Option<Choice> {
        let state = |source| self.sources.get(&source).copied().unwrap_or_default();
        let is_shared = |source: MemberId| !cx.roster().is_keeper(source);
        let shared_requests = || {
            let shared = self.sources.iter().filter(|&(&source, _)| is_shared(source));
            shared.map(|(_, state)| state.requests).sum::<usize>()
        };
        let is_free = |&Choice { source, .. }: &Choice| {
            state(source).requests < FETCHES_PER_SOURCE
                && (!is_shared(source) || shared_requests() < SHARED_FETCHES)
        };
        choices.into_iter().filter(is_free).min_by_key(|&Choice { source, span, fetch }| {
            let must_ask_owner = span.oldest > fetch.from && source != fetch.owner;
            (now < state(source).shunned_until, must_ask_owner, is_shared(source))
        })
    }

    /// Gives up an account's request if its answer is late, or its source has gone.
    pub(super) fn expire(&mut self, links: &Links, owner: MemberId, now: Uptime) -> Freed {
        let account = &mut self.accounts[owner.index()];
        let is_lost = |request: &Request| {
            let is_there = links.get(request.source).is_some_and(|link| link.pulse().is_ready);
            request.due.is_some_and(|due| now >= due || !is_there)
        };
        let Some(request) = account.request.filter(is_lost) else { return Freed::default() };
        account.search(request.purpose).note_timeout();
        self.give_up(request, Miss::NoAnswer, now)
    }

    /// Has a job check the parcels in an answer, if that is the one that it awaits.
    pub(super) fn take_answer(
        &mut self,
        cx: &Context,
        from: MemberId,
        answer: Parcels,
        step: &mut Step<'_>,
    ) -> Freed {
        let is_answered = |request: &&mut Request| {
            request.due.is_some() && (request.source, request.fetch.from) == (from, answer.from)
        };
        let Some(request) =
            self.accounts[answer.owner.index()].request.as_mut().filter(is_answered)
        else {
            return Freed::default();
        };
        request.due = None;
        let (request, Parcels { owner, from: first, mut parcels, next }) = (*request, answer);
        if parcels.is_empty() {
            return self.give_up(request, Miss::Lacks { next }, step.now());
        }
        parcels.truncate(request.fetch.count.into());
        step.emit(checking(cx, owner, first, parcels));
        Freed::default()
    }

    /// Takes the result of that job. Only a sealed parcel is of use to an archive.
    pub(super) fn take_checked(
        &mut self,
        owner: MemberId,
        arrivals: &[Arrival],
        now: Uptime,
    ) -> Checked {
        let Some(request) = self.accounts[owner.index()].request else {
            return Checked::Useless(Freed::default());
        };
        let is_sealed = |arrival: &Arrival| matches!(arrival, Arrival::Sealed(_));
        if arrivals.is_empty() {
            Checked::Useless(self.give_up(request, Miss::NoAnswer, now))
        } else if request.purpose == Purpose::Archive && !arrivals.iter().any(is_sealed) {
            Checked::Useless(self.give_up(request, Miss::Lacks { next: None }, now))
        } else {
            Checked::Useful { first: request.fetch.from }
        }
    }

    fn give_up(&mut self, request: Request, miss: Miss, now: Uptime) -> Freed {
        let owner = request.fetch.owner;
        self.accounts[owner.index()].search(request.purpose).note_miss(request.source, miss);
        if miss == Miss::NoAnswer {
            self.sources.entry(request.source).or_default().shunned_until = now + SHUNNING;
        }
        self.finish(owner)
    }

    /// Ends an account's request. Its source goes first to the accounts that have waited longest.
    pub(super) fn finish(&mut self, owner: MemberId) -> Freed {
        let account = &mut self.accounts[owner.index()];
        let Some(Request { purpose, source, .. }) = account.request.take() else {
            return Freed::default();
        };
        // Whatever the archive made of the parcels, this request is not repeated at once.
        if purpose == Purpose::Archive && !account.for_archive.has_tried(source) {
            account.for_archive.note_miss(source, Miss::NoAnswer);
        }
        let requests = &mut self.sources.entry(source).or_default().requests;
        debug_assert!((1..=FETCHES_PER_SOURCE).contains(requests));
        *requests -= 1;
        let served = self.waiting.len().min(FETCHES_PER_SOURCE);
        Freed(self.waiting.drain(..served).chain([owner]).collect())
    }
}

/// The ready peers that say that they hold some of an account's parcels.
fn holders(
    cx: &Context,
    links: &Links,
    marks: &PeerMarks,
    owner: MemberId,
) -> Vec<(MemberId, Span)> {
    let roster = cx.roster();
    let former = roster.former_voters.iter().copied().filter(|&former| !roster.is_voter(former));
    let keepers = (roster.voters().chain(former))
        .filter(|&keeper| keeper != owner && links.ready(cx, keeper).is_some())
        .filter_map(|keeper| Some((keeper, marks.span(keeper, owner)?)));
    let itself = links.ready(cx, owner).map(|link| {
        let claimed = link.pulse().sequence_number;
        let span = marks.span(owner, owner).filter(|span| span.newest > 0);
        let span = span.unwrap_or(Span { oldest: claimed, recent: claimed, newest: claimed });
        (owner, Span { newest: span.newest.max(claimed), ..span })
    });
    keepers.chain(itself).collect()
}

/// The newest parcels that a source has, and this voter lacks and has room for.
fn archive_request(cx: &Context, owner: MemberId, span: Span) -> Option<Fetch> {
    let archived = &cx.votes(owner).archived;
    if span.newest > archived.newest() {
        return Some(Fetch { owner, from: span.newest, count: 1 });
    }
    if cx.quota() == 0 {
        return None;
    }
    let ends = archived.runs.iter().map(|run| run.end).rev().skip(1).chain([1]);
    archived.runs.iter().rev().zip(ends).find_map(|(above, lowest)| {
        let end = above.start.min(span.newest + 1);
        let from = end
            .saturating_sub(PARCELS_PER_FETCH.into())
            .max(lowest)
            .max(span.oldest)
            .max(archived.dropped_below);
        (from < end).then(|| Fetch { owner, from, count: (end - from) as u8 })
    })
}

/// The job that checks a run of parcels, as far as the first that is invalid.
fn checking(cx: &Context, owner: MemberId, first: u64, parcels: Vec<Shipment>) -> Effect {
    let unsealed = UnsealedCheck::new(cx, owner);
    Effect::run(None, move |member| {
        let check = |(number, shipment): (u64, Shipment)| match shipment {
            Shipment::Sealed(parcel) => {
                let header = parcel.outline.header;
                let is_asked_for =
                    (header.account, header.sequence_number) == (owner.account(), number);
                Some(Arrival::Sealed(Box::new(is_asked_for.then(|| parcel.check(member))??)))
            }
            Shipment::Unsealed(bytes, signature) => {
                unsealed?.run(member, number, bytes, &signature)
            }
        };
        Input::Verified(owner, (first..=u64::MAX).zip(parcels).map_while(check).collect()).into()
    })
}
