//! What this member knows of each account, and what it has promised about it as a voter.

use std::cmp::Ordering;
use std::ops::Index;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::identity::IdentityKey;
use qaat_crypto::threshold::Share;

use super::role::Role;
use crate::evidence::anchor::Anchor;
use crate::evidence::checked::{Checked, SignedCandidate};
use crate::evidence::incarnation::{Bid, Clearance, MAX_RISE};
use crate::evidence::legacy;
use crate::evidence::proposal::Equivocation;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::{SignedVote, VoteId};
use crate::evidence::testimony::Entry;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Uptime;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::archive::{self, StoredCandidate};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::store::tables::{
    Archive, Bodies, Candidates, Equivocations, VotesByAccount,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// The least time between two rises of one account's floor.
const RISE_PAUSE: Duration = Duration::from_millis(500);
/// The pause between an owner's bids stops doubling here, so that it cannot overflow.
const MAX_DOUBLINGS: u32 = 30;

/// The record of every account. Other parts read one as `accounts[owner]`, and only this one
/// writes.
///
/// Invariants:
/// - There is one record for each seat of the roster.
/// - A record takes in only what is [`Checked`], or is a whole parcel.
/// - Its anchor, clearance, floor and newest parcel never move backwards, and the floor is at least
///   the highest incarnation that a quorum is known to have accepted.
/// - A vote is dropped only when another vote or a parcel forbids all that it did.
/// - Each vote for a sealed update has its proposal and body on the disk.
#[derive(Default)]
pub(super) struct Accounts(Vec<Account>);

struct Account {
    record: AccountVotes,
    equivocation: Option<Equivocation>,
    /// The floor does not rise before this.
    next_rise: Uptime,
    /// An owner that is far above its last clearance gets no further rise before this.
    next_bid: Uptime,
}

/// How far a new anchor has moved its account.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Advance {
    /// It is the first anchor of an epoch, so payments go to a new address.
    NewEpoch,
    SameEpoch,
}

impl Account {
    /// Raises the floor to an incarnation that a quorum has accepted. If the floor moves, the bid
    /// that had set it is no longer answered.
    fn shut_below(&mut self, incarnation: u32) {
        if incarnation > self.record.floor {
            (self.record.floor, self.record.answers_bid) = (incarnation, false);
        }
        debug_assert!(self.record.floor >= self.record.incarnation());
    }

    /// Moves the floor towards `target`, a bounded step at a bounded rate, for a bid that is at
    /// least that high. Returns whether it moved.
    fn rise(&mut self, target: u32, bid: &Bid, now: Uptime) -> bool {
        let record = &mut self.record;
        if target <= record.floor || now < self.next_rise {
            return false;
        }
        self.next_rise = now + RISE_PAUSE;
        record.floor = target.min(record.floor + MAX_RISE);
        (record.bid, record.answers_bid) = (Some(bid.clone()), false);
        true
    }

    /// Takes an owner's own bid, and returns whether the floor rose. The pause between bids doubles
    /// with each `MAX_RISE` that the floor is above the last accepted incarnation. That keeps the
    /// floor low enough for the next term's voters to climb to it in seconds.
    fn take_bid(&mut self, bid: &Bid, now: Uptime) -> bool {
        let steps = self.record.floor.saturating_sub(self.record.incarnation()) / MAX_RISE;
        let has_risen =
            (steps == 0 || now >= self.next_bid) && self.rise(bid.incarnation.number, bid, now);
        if has_risen {
            self.next_bid = now + RISE_PAUSE * (2 << steps.min(MAX_DOUBLINGS));
            self.record.answers_bid = self.record.floor == bid.incarnation.number;
        }
        has_risen
    }
}

impl Index<MemberId> for Accounts {
    type Output = AccountVotes;

    /// The record of an account that is known to have a seat. For a peer's number, use `get`.
    fn index(&self, owner: MemberId) -> &AccountVotes {
        &self.0[owner.index()].record
    }
}

// Reading.
impl Accounts {
    pub(super) fn get(&self, owner: MemberId) -> Option<&AccountVotes> {
        self.0.get(owner.index()).map(|account| &account.record)
    }

    /// Every record, by seat.
    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &AccountVotes> {
        self.0.iter().map(|account| &account.record)
    }

    /// What a report would say of an account.
    pub(super) fn entry(&self, owner: MemberId) -> Option<Entry> {
        self.get(owner).map(AccountVotes::entry)
    }

    pub(super) fn equivocations(&self) -> impl Iterator<Item = (MemberId, &Equivocation)> {
        let seats = (0..).map(MemberId).zip(&self.0);
        seats.filter_map(|(owner, account)| Some((owner, account.equivocation.as_ref()?)))
    }

    /// The key that an account signs with, as far as this member knows.
    pub(super) fn signer(&self, owner: MemberId, roster: &Roster) -> IdentityKey {
        Anchor::signer(self[owner].anchor.as_ref(), &roster.seats[owner.index()])
    }

    /// The share, if this member may now sign for an account as a voter.
    pub(super) fn share_for(&self, owner: MemberId, role: &Role) -> Option<Arc<Share>> {
        let has_inherited = self.get(owner)?.term >= role.term();
        let may_sign = role.is_active() && role.has_present_share();
        role.share().filter(|_| may_sign && has_inherited && role.roster().is_member(owner))
    }

    /// Whether the one vote that this member holds of the account is for this candidate.
    pub(super) fn has_voted_for(&self, candidate: &SignedCandidate) -> bool {
        let votes = &self[candidate.owner()].votes;
        matches!(&votes[..], [vote] if VoteId::from(vote) == VoteId::from(candidate.vote()))
    }

    /// A proposal must not replace the one before it until that is a parcel on this disk. Otherwise
    /// a committed payment could be on its owner's disk alone.
    pub(super) fn lacks_predecessor(&self, candidate: &SignedCandidate) -> bool {
        let previous = candidate.submission.proposal.previous.header.sequence_number;
        candidate.submission.predecessor.is_some()
            && self[candidate.owner()].archived.newest() < previous
    }

    /// The sealed proposal with this number, if that is the one vote held of the account.
    pub(super) fn voted_candidate(
        &self,
        owner: MemberId,
        number: u64,
        disk: &dyn Disk,
    ) -> Result<Option<StoredCandidate>, StoreError> {
        let digest = match self[owner].votes[..] {
            [vote] if vote.claim.sequence_number == number => vote.sealed_digest(),
            _ => None,
        };
        digest.map_or(Ok(None), |digest| StoredCandidate::read(disk, owner, digest))
    }

    /// Whether a vote needs the stored proposal with this digest.
    fn holds_vote_for(&self, owner: MemberId, digest: Hash) -> bool {
        self[owner].votes.iter().any(|vote| vote.sealed_digest() == Some(digest))
    }
}

// Anchors, floors and terms.
impl Accounts {
    /// Reads the records of the seats that it does not have yet.
    pub(super) fn load_new_seats(&mut self, roster: &Roster, disk: &dyn Disk) -> Stepped {
        for owner in roster.accounts().skip(self.0.len()) {
            self.0.push(Account {
                record: queries::account_votes(disk, roster, owner)?,
                equivocation: disk.get::<Equivocations>(&owner)?,
                next_rise: Uptime::default(),
                next_bid: Uptime::default(),
            });
        }
        Ok(())
    }

    /// Writes a record, and shows it to the Relay once it is synced.
    pub(super) fn save(&self, owner: MemberId, step: &mut Step<'_>) {
        step.batch.put::<VotesByAccount>(&owner, &self[owner]);
        step.promise(relay::Input::AccountVotes(owner, Arc::new(self[owner].clone())));
    }

    /// Takes in an anchor. Returns nothing unless it is news.
    pub(super) fn learn(
        &mut self,
        anchor: &Checked<Anchor>,
        step: &mut Step<'_>,
    ) -> Option<Advance> {
        let account = self.0.get_mut(anchor.owner().index())?;
        if !anchor.supersedes(account.record.anchor.as_ref()) {
            return None;
        }
        let before = account.record.anchor.replace(Anchor::clone(anchor));
        account.shut_below(anchor.certificate.incarnation);
        self.save(anchor.owner(), step);
        let epoch = |anchor: &Anchor| anchor.certificate.header.state.epoch;
        let is_new_epoch = before.is_none_or(|before| epoch(&before) < epoch(anchor));
        Some(if is_new_epoch { Advance::NewEpoch } else { Advance::SameEpoch })
    }

    pub(super) fn note_clearance(
        &mut self,
        owner: MemberId,
        clearance: Checked<Clearance>,
        step: &mut Step<'_>,
    ) {
        let account = &mut self.0[owner.index()];
        if account.record.clearance.is_none_or(|known| known.incarnation < clearance.incarnation) {
            account.record.clearance = Some(*clearance);
            account.shut_below(clearance.incarnation);
            self.save(owner, step);
        }
    }

    /// Raises an account's floor for its own bid. Returns whether it rose, which is a promise.
    pub(super) fn take_bid(
        &mut self,
        owner: MemberId,
        bid: &Checked<Bid>,
        step: &mut Step<'_>,
    ) -> bool {
        let has_risen = self.0[owner.index()].take_bid(bid, step.now());
        if has_risen {
            self.save(owner, step);
        }
        has_risen
    }

    /// Raises an account's floor towards one that a voter of the term before had.
    pub(super) fn inherit_floor(
        &mut self,
        owner: MemberId,
        floor: u32,
        bid: &Checked<Bid>,
        step: &mut Step<'_>,
    ) {
        if self.0[owner.index()].rise(floor, bid, step.now()) {
            self.save(owner, step);
        }
    }

    /// Notes that a record keeps the promises of the term before `term`. No bid from then is
    /// answered.
    pub(super) fn mark_inherited(&mut self, owner: MemberId, term: u32, step: &mut Step<'_>) {
        let record = &mut self.0[owner.index()].record;
        debug_assert!(record.term < term, "an account is inherited once in a term");
        (record.term, record.answers_bid) = (term, false);
        self.save(owner, step);
    }
}

// Votes.
impl Accounts {
    /// Whether a vote for the candidate would keep every promise made so far. If it is a second
    /// proposal of one rank, this records the equivocation.
    pub(super) fn admits(
        &mut self,
        candidate: &SignedCandidate,
        roster: &Roster,
        step: &mut Step<'_>,
    ) -> bool {
        let (owner, vote) = (candidate.owner(), VoteId::from(candidate.vote()));
        let (record, parcel) = (&self[owner], self[owner].archived.newest());
        if vote.incarnation < record.floor
            || vote.sequence_number <= parcel
            || legacy::is_ruled_out_by_parcel(&vote, parcel)
            || legacy::skips_a_seal(candidate.vote(), record.anchor.as_ref(), &record.votes)
        {
            return false;
        }
        let Some(&last) = record.votes.first() else { return true };
        match vote.rank().cmp(&VoteId::from(&last).rank()) {
            Ordering::Greater => true,
            Ordering::Less => false,
            Ordering::Equal if self.has_voted_for(candidate) => true,
            Ordering::Equal => {
                let previous = candidate.submission.previous();
                let signer = Anchor::signer(Some(&previous), &roster.seats[owner.index()]);
                if last.claim.digest != vote.digest && signer == self.signer(owner, roster) {
                    let claims = [last.claim, candidate.vote().claim];
                    self.accuse(
                        owner,
                        Equivocation::new(owner.account(), claims, vote.incarnation),
                        step,
                    );
                }
                false
            }
        }
    }

    fn accuse(&mut self, owner: MemberId, proof: Equivocation, step: &mut Step<'_>) {
        let known = &mut self.0[owner.index()].equivocation;
        if known.is_none() {
            step.batch.put::<Equivocations>(&owner, &proof);
            step.promise(News::Equivocation(owner, known.insert(proof).clone()));
        }
    }

    /// Takes in a proposal, as a vote or as an exhibit, with the clearance that it carries.
    pub(super) fn hold(&mut self, candidate: &Checked<SignedCandidate>, step: &mut Step<'_>) {
        let (owner, vote) = (candidate.owner(), *candidate.vote());
        if let Some(clearance) = candidate.clearance() {
            self.note_clearance(owner, clearance, step);
        }
        if self.add_vote(owner, vote, step)
            && let Some(body) = &candidate.body
        {
            let key = (owner, vote.claim.digest);
            step.batch.put::<Candidates>(&key, &candidate.submission.essentials().into());
            step.batch.put::<Bodies>(&key, body);
        }
    }

    /// Takes in a vote for an update with no seal, which has no proposal to store.
    pub(super) fn hold_claim(
        &mut self,
        owner: MemberId,
        vote: Checked<SignedVote>,
        step: &mut Step<'_>,
    ) {
        debug_assert!(vote.sealed_digest().is_none(), "a sealed vote needs its proposal");
        self.add_vote(owner, *vote, step);
    }

    /// Adds a vote unless the record covers it already. Returns whether it did.
    fn add_vote(&mut self, owner: MemberId, vote: SignedVote, step: &mut Step<'_>) -> bool {
        let (id, mut entry) = (VoteId::from(&vote), self[owner].entry());
        if entry.covers_vote(&id) {
            return false;
        }
        entry.add(id);
        self.retain_votes(owner, None, step, |held| entry.votes.contains(&held.into()));
        let account = &mut self.0[owner.index()];
        account.record.votes.push(vote);
        account
            .record
            .votes
            .sort_by_key(|held| entry.votes.iter().position(|it| *it == held.into()));
        account.shut_below(vote.incarnation);
        step.batch.put::<VotesByAccount>(&owner, &account.record);
        true
    }

    /// Drops votes, and the stored proposals that only they needed. A bare claim has none, whatever
    /// digest it names, and two incarnations' votes can share one. The body of the update that is
    /// `archived` stays.
    fn retain_votes(
        &mut self,
        owner: MemberId,
        archived: Option<Hash>,
        step: &mut Step<'_>,
        keeps: impl Fn(&SignedVote) -> bool,
    ) {
        let votes = &mut self.0[owner.index()].record.votes;
        let dropped: Vec<_> = votes.extract_if(.., |vote| !keeps(vote)).collect();
        for digest in dropped.iter().filter_map(SignedVote::sealed_digest) {
            if self.holds_vote_for(owner, digest) {
                continue;
            }
            step.batch.delete::<Candidates>(&(owner, digest));
            if archived != Some(digest) {
                step.batch.delete::<Bodies>(&(owner, digest));
            }
        }
    }

    /// Under 0.1.1, an owner's bare claims could delete the proposal of a vote that they had
    /// outranked. Nobody could be shown such a vote, and the one above it forbids its number.
    pub(super) fn drop_unbacked_votes(&mut self, roster: &Roster, step: &mut Step<'_>) -> Stepped {
        for owner in roster.accounts() {
            if let [highest, .., last] = self[owner].votes[..]
                && let Some(digest) = last.sealed_digest()
                && VoteId::from(&last).rank() < VoteId::from(&highest).rank()
                && !step.has::<Candidates>(&(owner, digest))?
            {
                self.retain_votes(owner, None, step, |vote| *vote != last);
                self.save(owner, step);
            }
        }
        Ok(())
    }
}

// Parcels. The archiver decides which, and saves the record once it has made all its changes.
impl Accounts {
    /// Stores a parcel, and drops the votes that it overtakes or rules out.
    pub(super) fn add_parcel(&mut self, parcel: &WholeParcel, step: &mut Step<'_>) {
        let (owner, number) = (parcel.anchor().owner(), parcel.sequence_number());
        debug_assert!(!self[owner].archived.holds(number), "a parcel is counted once");
        let digest = parcel.anchor().certificate.digest;
        let bytes = archive::put_parcel(step.batch, parcel, self.holds_vote_for(owner, digest));
        self.0[owner.index()].record.archived.insert(number, bytes);
        self.retain_votes(owner, Some(digest), step, |vote| {
            !legacy::is_ruled_out_by_parcel(&vote.into(), number)
                && vote.claim.sequence_number > number
        });
    }

    /// Deletes an account's oldest parcel, unless it is also the newest. Returns whether it did.
    pub(super) fn drop_oldest_parcel(
        &mut self,
        owner: MemberId,
        step: &mut Step<'_>,
    ) -> Result<bool, StoreError> {
        let archived = &mut self.0[owner.index()].record.archived;
        let Some(oldest) = archived.first_from(0).filter(|&oldest| oldest < archived.newest())
        else {
            return Ok(false);
        };
        let (head, bytes) = step.require::<Archive>(&(owner, oldest))?;
        step.batch.delete::<Archive>(&(owner, oldest));
        step.batch.delete::<Bodies>(&(owner, head.digest()));
        archived.remove_oldest(bytes);
        Ok(true)
    }
}
