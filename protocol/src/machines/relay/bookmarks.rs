//! Bookmarks: each reader's signed place in each owner's parcels. They let an owner delete what all
//! have, close an epoch, and tell a newcomer where to start. Voters keep and pass on those of and for
//! accounts that do not vote, so no two such accounts need to be online together.

use std::collections::{BTreeMap, BTreeSet};

use super::{Promise, Relay, count_in};
use crate::evidence::anchor::Anchor;
use crate::evidence::bookmark::{Bookmark, Place};

use crate::values::member::MemberId;
use crate::values::time::Backoff;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::RecoverySecrets;
use crate::vocabulary::store::tables::{Bookmarks, OwnRecoverySecrets};
use crate::vocabulary::store::{Order, StoreError, Tables};
use crate::vocabulary::wire::{Message, QuorumMessage};

impl Relay {
    pub(super) fn introduce(&mut self, owner: MemberId, first_parcel: u64) {
        if let Some(stream) = self.streams.get_mut(owner.index()) {
            stream.first_parcel = first_parcel;
            stream.outdate_bookmark();
        }
    }

    pub(super) fn sign_bookmarks_anew(&mut self) {
        self.streams.iter_mut().for_each(|stream| stream.outdate_bookmark());
    }

    /// Whether voters keep this member's bookmark in an owner's parcels.
    fn is_relayed(&self, owner: MemberId) -> bool {
        !self.roster.is_voter(self.member.id)
            || !self.roster.is_voter(owner)
            || self.streams[owner.index()].first_parcel > 0
    }

    fn own_bookmark(
        &mut self,
        owner: MemberId,
        recovery_secrets: &RecoverySecrets,
    ) -> Option<Bookmark> {
        let (me, stream) = (self.member.id, &self.streams[owner.index()]);
        let is_unintroduced = owner > me
            && self.roster.seats[owner.index()].admission.is_some()
            && stream.first_parcel == 0;
        if owner == me
            || !self.roster.is_member(owner)
            || !stream.has_start
            || is_unintroduced
            || self.voter_status.is_restored
        {
            return None;
        }
        if stream.ours.is_none() {
            let place = Place {
                reader: me,
                incarnation: self.voter_status.incarnation,
                owner,
                stored: stream.stored,
                epoch: stream.epoch,
                fence: stream.fence,
                roster: self.roster.number,
                first_parcel: stream.first_parcel,
            };
            let key = Anchor::signer(
                self.streams[me.index()].account_votes.anchor.as_ref(),
                &self.roster.seats[me.index()],
            );
            let signature =
                recovery_secrets.sign(&self.member, &self.roster, &key, &place.hash(&self.member));
            self.streams[owner.index()].ours =
                signature.map(|signature| Bookmark { place, signature });
        }
        self.streams[owner.index()].ours
    }

    fn promise_bookmarks(&mut self, to: MemberId, bookmarks: Vec<Bookmark>, step: &mut Step<'_>) {
        if !bookmarks.is_empty() && self.ready_link(to).is_some() && !step.is_congested {
            let count = count_in(self.voter_status.incarnation, self.count_stored());
            let message = Message::Bookmarks {
                bookmarks,
                stamp: Some(self.stamp(to, Promise::Acknowledgement, count)),
            };
            if let Some(sending) = self.sending(to, &message) {
                step.promise(sending);
            }
        }
    }

    /// Sends those that have changed, on a tick. Each heartbeat repeats one that voters keep.
    pub(super) fn send_bookmarks(&mut self, is_heartbeat: bool, step: &mut Step<'_>) -> Stepped {
        let repeated = MemberId((self.heartbeats % self.streams.len()) as u16);
        if is_heartbeat && self.is_relayed(repeated) {
            self.streams[repeated.index()].owes_bookmark = true;
        }
        let owed: Vec<_> = self
            .roster
            .accounts()
            .filter(|owner| std::mem::take(&mut self.streams[owner.index()].owes_bookmark))
            .collect();
        let mut letters = BTreeMap::<_, Vec<_>>::new();
        if !owed.is_empty() {
            let recovery_secrets = step.require::<OwnRecoverySecrets>(&())?;
            for owner in owed {
                let Some(bookmark) = self.own_bookmark(owner, &recovery_secrets) else { continue };
                let voters =
                    self.roster.voters().filter(|&voter| voter != owner && self.is_relayed(owner));
                voters.chain([owner]).for_each(|to| letters.entry(to).or_default().push(bookmark));
            }
        }
        for (owner, stream) in self.roster.accounts().zip(&mut self.streams) {
            letters
                .entry(owner)
                .or_default()
                .extend(std::mem::take(&mut stream.to_pass_on).into_values());
        }
        letters.into_iter().for_each(|(to, bookmarks)| self.promise_bookmarks(to, bookmarks, step));
        self.ask_for_bookmarks(step);
        Ok(())
    }

    /// All that a peer may have missed: those in its parcels, and those that it keeps as a voter.
    pub(super) fn show_bookmarks(&mut self, to: MemberId, step: &mut Step<'_>) -> Stepped {
        if !self.roster.seals_updates() {
            return Ok(());
        }
        let recovery_secrets = step.require::<OwnRecoverySecrets>(&())?;
        let kept = step.range::<Bookmarks>(
            (to, MemberId(0))..(to, MemberId(u16::MAX)),
            Order::Ascending,
            usize::MAX,
        )?;
        let mut bookmarks: Vec<_> = kept.into_iter().map(|(_, bookmark)| bookmark).collect();
        let owners =
            if self.roster.is_voter(to) { 0..self.streams.len() as u16 } else { to.0..to.0 + 1 };
        for owner in owners.map(MemberId) {
            if owner == to || self.is_relayed(owner) {
                bookmarks.extend(self.own_bookmark(owner, &recovery_secrets));
            }
        }
        self.promise_bookmarks(to, bookmarks, step);
        Ok(())
    }

    /// A bookmark can be lost, so it asks again while one is overdue, less and less often.
    fn ask_for_bookmarks(&mut self, step: &mut Step<'_>) {
        let is_overdue = |&peer: &MemberId| {
            let stream = &self.streams[peer.index()];
            peer != self.member.id && (stream.acknowledged < self.published || !stream.has_start)
        };
        let overdue: Vec<_> = self.roster.members().filter(is_overdue).collect();
        let mut asked: Vec<_> = self
            .roster
            .accounts()
            .filter(|reader| std::mem::take(&mut self.streams[reader.index()].owes_fence))
            .collect();
        if overdue.is_empty() {
            self.asking = None;
        } else if self.asking.get_or_insert(Backoff::start(step.now())).fire(step.now()) {
            asked.extend(overdue);
        }
        self.ask_around(asked, step);
    }

    /// Asks the readers that it is linked to, and for the rest one voter in turn.
    fn ask_around(&mut self, readers: Vec<MemberId>, step: &mut Step<'_>) {
        let (mut asked, absent): (BTreeSet<_>, BTreeSet<_>) =
            readers.into_iter().partition(|&reader| self.ready_link(reader).is_some());
        asked.extend(self.voter_in_turn().filter(|_| !absent.is_empty()));
        asked
            .into_iter()
            .for_each(|peer| step.emit(Effect::transmit(peer, &Message::AskBookmarks)));
    }

    fn voter_in_turn(&self) -> Option<MemberId> {
        let voters: Vec<_> =
            self.roster.voters().filter(|&voter| self.ready_link(voter).is_some()).collect();
        voters.get(self.heartbeats % voters.len().max(1)).copied()
    }

    pub(super) fn want_fence(&mut self, from: MemberId, epoch: u32, step: &mut Step<'_>) {
        let Some(stream) = self.streams.get(from.index()) else { return };
        match stream.theirs.filter(|bookmark| bookmark.place.epoch == epoch) {
            Some(bookmark) => offer_fence(bookmark.place, step),
            None if !self.roster.seals_updates() && self.open_link(from).is_some() => {
                step.emit(Effect::transmit(from, &Message::AskFence { epoch }))
            }
            None => self.streams[from.index()].owes_fence = true,
        }
    }

    pub(super) fn take_bookmarks(
        &mut self,
        from: MemberId,
        mut bookmarks: Vec<Bookmark>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let me = self.member.id;
        bookmarks.truncate(if self.roster.seals_updates() { 2 * self.streams.len() } else { 0 });
        for bookmark in bookmarks {
            let Place { reader, owner, .. } = bookmark.place;
            if reader.index().max(owner.index()) >= self.streams.len() || reader == owner {
                continue;
            } else if owner == me && (reader == from || self.roster.is_keeper(from)) {
                // Each costs a signature check, so a peer can have only a few fail.
                let is_valid = self.follow_bookmark(bookmark, step)?;
                if !is_valid && !self.streams[reader.index()].has_start {
                    self.ask_for_keys(from, step);
                }
                if !is_valid
                    && !self.links.get_mut(&from).is_some_and(|link| link.spend_on_forgery())
                {
                    break;
                }
            } else if reader == from
                && self.roster.is_voter(me)
                && !step.is_congested
                && step.get::<Bookmarks>(&(owner, reader))? != Some(bookmark)
            {
                // Only its reader can replace it, and its owner checks it.
                step.batch.put::<Bookmarks>(&(owner, reader), &bookmark);
                if self.ready_link(owner).is_some() {
                    self.streams[owner.index()].to_pass_on.insert(reader, bookmark);
                }
            }
        }
        Ok(())
    }

    /// A newcomer learns an account's new key from its parcels, and where those start only from a
    /// bookmark under that key. The anchors break the circle.
    fn ask_for_keys(&mut self, from: MemberId, step: &mut Step<'_>) {
        if self.links.get_mut(&from).is_some_and(|link| link.spend_on_anchors(step.now()))
            && let Some(voter) = self.voter_in_turn()
        {
            let message = Message::Quorum { message: QuorumMessage::AskAnchors, stamp: None };
            step.emit(Effect::transmit(voter, &message));
        }
    }

    /// Acts on a bookmark in this account's parcels. Says whether it is not forged.
    fn follow_bookmark(
        &mut self,
        bookmark: Bookmark,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let place = bookmark.place;
        let (stream, seat) =
            (&mut self.streams[place.reader.index()], &self.roster.seats[place.reader.index()]);
        let progress =
            |place: &Place| (place.incarnation, place.epoch, place.stored, place.first_parcel);
        if place.incarnation < stream.account_votes.incarnation()
            || stream.theirs.is_some_and(|known| progress(&known.place) >= progress(&place))
        {
            return Ok(true);
        }
        if !bookmark
            .is_signed(&self.member, &Anchor::signer(stream.account_votes.anchor.as_ref(), seat))
        {
            return Ok(false);
        }
        let is_new_epoch =
            stream.theirs.replace(bookmark).map_or(0, |known| known.place.epoch) != place.epoch;
        stream.acknowledged = stream.acknowledged.max(place.stored);
        if is_new_epoch {
            offer_fence(place, step);
        }
        if let Some(first) = stream.named_start().filter(|_| !stream.has_start)
            && (first == 1 || !self.starts_from_archives(place.reader))
        {
            self.start_at(place.reader, first, step);
            self.pursue(place.reader, step)?;
        }
        Ok(true)
    }
}

fn offer_fence(Place { reader, epoch, fence, roster, .. }: Place, step: &mut Step<'_>) {
    step.emit(prover::Input::Fence { from: reader, epoch, sequence_number: fence, roster });
}
