//! Bookmarks: each reader's signed place in each owner's parcels. They let an owner delete what all
//! have, fence an old epoch, and tell a newcomer where to start. Voters keep and pass on those of and
//! for accounts that do not vote, so no two such accounts need to be online together.

use std::collections::{BTreeMap, BTreeSet};

use super::context::Context;
use super::deliveries::Deliveries;
use super::links::Links;
use super::stream::Streams;
use crate::evidence::bookmark::{Bookmark, Place};
use crate::values::member::MemberId;
use crate::values::time::Backoff;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::RecoverySecrets;
use crate::vocabulary::store::tables::{Bookmarks, Introductions, OwnRecoverySecrets};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables};
use crate::vocabulary::wire::Message;

/// For each account, an honest message has at most that account's bookmark and the sender's.
pub(super) const BOOKMARKS_PER_SEAT: usize = 2;

/// Invariants:
/// - There is one exchange for each seat.
/// - An exchange's `theirs` has a valid signature, and only moves forward.
/// - An exchange's `ours` is used only at the stream's revision for which it was signed.
#[derive(Default)]
pub(super) struct Bookmarker {
    exchanges: Vec<Exchange>,
    /// When it next asks for bookmarks that are overdue.
    asking: Option<Backoff>,
}

/// The bookmarks between this member and one account.
#[derive(Default)]
struct Exchange {
    /// The account's last bookmark in this member's parcels.
    theirs: Option<Bookmark>,
    /// This member's bookmark in the account's parcels, once it is signed.
    ours: Option<Bookmark>,
    /// The revision of the account's stream that `ours` is for.
    revision: u64,
    /// Whether `ours` is to be sent at the next tick.
    is_owed: bool,
    /// Whether the Prover has asked for the account's fence since the last tick.
    wants_fence: bool,
    /// Others' bookmarks in the account's parcels, which this voter passes on at the next tick.
    to_pass_on: BTreeMap<MemberId, Bookmark>,
    /// If the account joined later, this member's first parcel that can pay it. Otherwise 0.
    first_parcel: u64,
}

/// What a bookmark from a peer turned out to be.
pub(super) enum Taken {
    /// A reader's new place in this account's parcels.
    Advanced(Place),
    /// One in this account's parcels whose signature fails.
    Forged,
    /// Nothing that concerns this account's parcels.
    Other,
}

impl Exchange {
    fn outdate(&mut self) {
        (self.ours, self.is_owed) = (None, true);
    }
}

impl Bookmarker {
    /// Adds an exchange for each new seat.
    pub(super) fn seat(&mut self, cx: &Context, disk: &dyn Disk) -> Stepped {
        for owner in cx.roster().accounts().skip(self.exchanges.len()) {
            let first_parcel = disk.get::<Introductions>(&owner)?.unwrap_or(0);
            self.exchanges.push(Exchange { first_parcel, ..Exchange::default() });
        }
        Ok(())
    }

    pub(super) fn introduce(&mut self, newcomer: MemberId, first_parcel: u64) {
        if let Some(exchange) = self.exchanges.get_mut(newcomer.index()) {
            exchange.first_parcel = first_parcel;
            exchange.outdate();
        }
    }

    /// This member has a new key or incarnation.
    pub(super) fn sign_all_anew(&mut self) {
        self.exchanges.iter_mut().for_each(Exchange::outdate);
    }

    /// An account's exchange, brought up to date with its stream.
    fn current(&mut self, streams: &Streams, owner: MemberId) -> &mut Exchange {
        let (exchange, revision) = (&mut self.exchanges[owner.index()], streams[owner].revision());
        if std::mem::replace(&mut exchange.revision, revision) != revision {
            exchange.outdate();
        }
        exchange
    }

    /// Whether voters keep this member's bookmark in an owner's parcels.
    fn is_relayed(&self, cx: &Context, owner: MemberId) -> bool {
        !cx.is_voter()
            || !cx.roster().is_voter(owner)
            || self.exchanges[owner.index()].first_parcel > 0
    }

    fn own(
        &mut self,
        cx: &Context,
        streams: &Streams,
        owner: MemberId,
        secrets: &RecoverySecrets,
    ) -> Option<Bookmark> {
        let (stream, exchange) = (&streams[owner], self.current(streams, owner));
        let is_unintroduced = owner > cx.me()
            && cx.roster().seats[owner.index()].admission.is_some()
            && exchange.first_parcel == 0;
        if owner == cx.me()
            || !cx.roster().is_member(owner)
            || !stream.has_start()
            || is_unintroduced
            || cx.voter_status().is_restored
        {
            return None;
        }
        if exchange.ours.is_none() {
            let place = Place {
                reader: cx.me(),
                incarnation: cx.voter_status().incarnation,
                owner,
                stored: stream.stored(),
                epoch: stream.epoch(),
                fence: stream.fence(),
                roster: cx.roster().number,
                first_parcel: exchange.first_parcel,
            };
            let signature = cx.sign(secrets, &place.hash(cx.member()));
            exchange.ours = signature.map(|signature| Bookmark { place, signature });
        }
        debug_assert!(exchange.ours.is_none_or(|ours| ours.place.stored == stream.stored()));
        exchange.ours
    }

    /// Each heartbeat repeats one bookmark that voters keep, in case it was lost.
    pub(super) fn repeat_one(&mut self, cx: &Context, heartbeat: usize) {
        let owner = MemberId((heartbeat % cx.seats()) as u16);
        self.exchanges[owner.index()].is_owed |= self.is_relayed(cx, owner);
    }

    /// The bookmarks that have changed or come since the last tick, by the peer to send them to.
    pub(super) fn take_due(
        &mut self,
        cx: &Context,
        streams: &Streams,
        disk: &dyn Disk,
    ) -> Result<BTreeMap<MemberId, Vec<Bookmark>>, StoreError> {
        let is_owed = |&owner: &MemberId| std::mem::take(&mut self.current(streams, owner).is_owed);
        let owed: Vec<_> = cx.roster().accounts().filter(is_owed).collect();
        let mut due = BTreeMap::<_, Vec<_>>::new();
        if !owed.is_empty() {
            let secrets = disk.require::<OwnRecoverySecrets>(&())?;
            for owner in owed {
                let Some(bookmark) = self.own(cx, streams, owner, &secrets) else { continue };
                let voters = cx
                    .roster()
                    .voters()
                    .filter(|&voter| voter != owner && self.is_relayed(cx, owner));
                voters.chain([owner]).for_each(|to| due.entry(to).or_default().push(bookmark));
            }
        }
        for (owner, exchange) in cx.roster().accounts().zip(&mut self.exchanges) {
            due.entry(owner)
                .or_default()
                .extend(std::mem::take(&mut exchange.to_pass_on).into_values());
        }
        Ok(due)
    }

    /// All that a peer may have missed: those in its parcels, and those that it keeps as a voter.
    pub(super) fn all_for(
        &mut self,
        cx: &Context,
        streams: &Streams,
        to: MemberId,
        disk: &dyn Disk,
    ) -> Result<Vec<Bookmark>, StoreError> {
        let secrets = disk.require::<OwnRecoverySecrets>(&())?;
        let in_its_parcels = (to, MemberId(0))..(to, MemberId(u16::MAX));
        let kept = disk.range::<Bookmarks>(in_its_parcels, Order::Ascending, usize::MAX)?;
        let mut bookmarks: Vec<_> = kept.into_iter().map(|(_, bookmark)| bookmark).collect();
        let owners = if cx.roster().is_voter(to) { 0..cx.seats() as u16 } else { to.0..to.0 + 1 };
        for owner in owners.map(MemberId) {
            if owner == to || self.is_relayed(cx, owner) {
                bookmarks.extend(self.own(cx, streams, owner, &secrets));
            }
        }
        Ok(bookmarks)
    }

    /// A bookmark can be lost, so it asks again while one is overdue, less and less often. It asks the
    /// readers that are ready, and for the rest one voter in turn.
    pub(super) fn ask(
        &mut self,
        cx: &Context,
        links: &Links,
        streams: &Streams,
        deliveries: &Deliveries,
        turn: usize,
        step: &mut Step<'_>,
    ) {
        let is_overdue = |&peer: &MemberId| {
            peer != cx.me() && (deliveries.backlog(cx, peer) > 0 || !streams[peer].has_start())
        };
        let overdue: Vec<_> = cx.roster().members().filter(is_overdue).collect();
        let wants_fence =
            |reader: &MemberId| std::mem::take(&mut self.exchanges[reader.index()].wants_fence);
        let mut readers: Vec<_> = cx.roster().accounts().filter(wants_fence).collect();
        if overdue.is_empty() {
            self.asking = None;
        } else if self.asking.get_or_insert(Backoff::start(step.now())).fire(step.now()) {
            readers.extend(overdue);
        }
        let (mut asked, absent): (BTreeSet<_>, BTreeSet<_>) =
            readers.into_iter().partition(|&reader| links.ready(cx, reader).is_some());
        if !absent.is_empty() {
            asked.extend(links.voter_in_turn(cx, turn));
        }
        asked
            .into_iter()
            .for_each(|peer| step.emit(Effect::transmit(peer, &Message::AskBookmarks)));
    }

    /// Gives the Prover a reader's fence for an epoch, and says whether it had one.
    pub(super) fn offer_fence(&self, reader: MemberId, epoch: u32, step: &mut Step<'_>) -> bool {
        let known = self.exchanges[reader.index()].theirs.filter(|it| it.place.epoch == epoch);
        known.map(|bookmark| step.emit(fence_in(bookmark.place))).is_some()
    }

    /// Asks for a reader's bookmark at the next tick.
    pub(super) fn want_fence(&mut self, reader: MemberId) {
        self.exchanges[reader.index()].wants_fence = true;
    }

    /// Checks a bookmark in this account's parcels, or as a voter keeps one in another's.
    pub(super) fn take(
        &mut self,
        cx: &Context,
        links: &Links,
        from: MemberId,
        bookmark: Bookmark,
        step: &mut Step<'_>,
    ) -> Result<Taken, StoreError> {
        let Place { reader, owner, .. } = bookmark.place;
        if !cx.has_seat(reader.max(owner)) || reader == owner {
            return Ok(Taken::Other);
        }
        if owner == cx.me() && (reader == from || cx.roster().is_keeper(from)) {
            return Ok(self.follow(cx, bookmark, step));
        }
        // Only its reader can replace it, and its owner checks it.
        let is_from_its_reader = reader == from;
        if is_from_its_reader
            && cx.is_voter()
            && !step.is_congested
            && step.get::<Bookmarks>(&(owner, reader))? != Some(bookmark)
        {
            step.batch.put::<Bookmarks>(&(owner, reader), &bookmark);
            if links.ready(cx, owner).is_some() {
                self.exchanges[owner.index()].to_pass_on.insert(reader, bookmark);
            }
        }
        Ok(Taken::Other)
    }

    fn follow(&mut self, cx: &Context, bookmark: Bookmark, step: &mut Step<'_>) -> Taken {
        let place = bookmark.place;
        let theirs = &mut self.exchanges[place.reader.index()].theirs;
        let progress =
            |place: &Place| (place.incarnation, place.epoch, place.stored, place.first_parcel);
        if place.incarnation < cx.votes(place.reader).incarnation()
            || theirs.is_some_and(|known| progress(&known.place) >= progress(&place))
        {
            return Taken::Other;
        }
        if !bookmark.is_signed(cx.member(), &cx.signer(place.reader)) {
            return Taken::Forged;
        }
        if theirs.replace(bookmark).map_or(0, |known| known.place.epoch) != place.epoch {
            step.emit(fence_in(place));
        }
        Taken::Advanced(place)
    }
}

fn fence_in(Place { reader, epoch, fence, roster, .. }: Place) -> prover::Input {
    prover::Input::Fence { from: reader, epoch, sequence_number: fence, roster }
}
