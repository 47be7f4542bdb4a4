//! Each account's parcels, on their way through an inbox to the Prover.
//!
//! ```text
//!   ──────────────┬───────────────────┬──────────────────────┬───────────────▶ sequence number
//!    the Prover   │ the Prover may    │ on disk, waiting for │ to be fetched
//!    has read     │ read              │ a quorum's marks     │
//!                read             announced                stored
//! ```

use std::ops::Index;

use super::context::Context;
use crate::evidence::incarnation::COUNT_BITS;
use crate::values::member::MemberId;
use crate::vocabulary::input::prover;
use crate::vocabulary::input::relay::Arrival;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::tables::{Contacts, Cursors, Inbox, OwnAccount, SealedInbox};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, archive};

/// The most unread parcels of one account.
pub(super) const INBOX_FULL: u64 = 64;

/// Invariants:
/// - `read` and `announced` are at most `stored`.
/// - None of `read`, `announced`, `stored` and `confirmed` ever falls.
/// - `revision` rises whenever `stored` or `epoch` changes.
pub(super) struct Stream {
    /// The account's parcels up to here are read, in an inbox, or of no concern to this member.
    stored: u64,
    /// Whether `stored` is known. A newcomer learns it from each earlier account.
    has_start: bool,
    /// Whether this newcomer has yet to reach the first parcel that can pay it. After a restart it is
    /// taken to have reached it, once it has a cursor.
    is_new: bool,
    /// The account's first parcel that can pay this newcomer, as its last bookmark states it.
    named_start: Option<u64>,
    /// Parcels up to here need no voter's mark: they have no seal, or were passed over.
    unmarked: u64,
    /// A quorum of voters holds this parcel or a later one.
    confirmed: u64,
    /// What the Prover was last told that it may read.
    announced: u64,
    /// How far the Prover had read at the last tick.
    read: u64,
    /// The account's newest epoch that the Prover had read of at the last tick.
    epoch: u32,
    /// After this update of its own, this member pays only `epoch` or a later one.
    fence: u64,
    revision: u64,
}

/// What the Prover's reading of another account has changed since the last tick.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) has_rotated: bool,
    pub(super) was_unread: u64,
}

impl Stream {
    fn load(cx: &Context, owner: MemberId, disk: &dyn Disk) -> Result<Self, StoreError> {
        let (cursor, all) = (disk.get::<Cursors>(&owner)?, (owner, 0)..(owner, u64::MAX));
        let stored = cursor.unwrap_or(0);
        let unsealed = |order| {
            let found = disk.first::<Inbox>(all.clone(), order)?;
            Ok::<_, StoreError>(found.map(|((_, number), _)| number))
        };
        let first_unread = match unsealed(Order::Ascending)? {
            None => disk
                .first::<SealedInbox>(all.clone(), Order::Ascending)?
                .map(|((_, number), _)| number),
            found => found,
        };
        let read = first_unread.map_or(stored, |first| first - 1);
        let (epoch, fence) =
            disk.get::<Contacts>(&owner)?.map_or((0, 0), |contact| (contact.epoch, contact.fence));
        let is_founder = cx.roster().seats[cx.me().index()].admission.is_none();
        let has_start = cursor.is_some() || owner >= cx.me() || is_founder;
        Ok(Self {
            stored,
            has_start,
            is_new: !has_start,
            named_start: None,
            unmarked: unsealed(Order::Descending)?.unwrap_or(read),
            confirmed: 0,
            announced: 0,
            read,
            epoch,
            fence,
            revision: 0,
        })
    }

    pub(super) fn stored(&self) -> u64 {
        self.stored
    }

    /// The only parcel that it can store now.
    pub(super) fn next(&self) -> u64 {
        self.stored + 1
    }

    pub(super) fn unread(&self) -> u64 {
        self.stored - self.read
    }

    pub(super) fn has_start(&self) -> bool {
        self.has_start
    }

    pub(super) fn confirmed(&self) -> u64 {
        self.confirmed
    }

    pub(super) fn epoch(&self) -> u32 {
        self.epoch
    }

    pub(super) fn fence(&self) -> u64 {
        self.fence
    }

    /// A bookmark that was signed at another revision is out of date.
    pub(super) fn revision(&self) -> u64 {
        self.revision
    }

    /// Writes down a new `stored`.
    fn advance(&mut self, owner: MemberId, stored: u64, step: &mut Step<'_>) {
        debug_assert!(self.read.max(self.announced).max(self.stored) <= stored);
        (self.stored, self.has_start) = (stored, true);
        self.revision += 1;
        step.batch.put::<Cursors>(&owner, &stored);
    }
}

/// Invariant: there is one stream for each seat.
#[derive(Default)]
pub(super) struct Streams {
    streams: Vec<Stream>,
    /// In a recovery, the last of its own parcels that the Prover needs.
    replay: Option<u64>,
}

impl Index<MemberId> for Streams {
    type Output = Stream;

    fn index(&self, owner: MemberId) -> &Stream {
        &self.streams[owner.index()]
    }
}

impl Streams {
    /// Adds a stream for each new seat.
    pub(super) fn seat(&mut self, cx: &Context, disk: &dyn Disk) -> Stepped {
        for owner in cx.roster().accounts().skip(self.streams.len()) {
            self.streams.push(Stream::load(cx, owner, disk)?);
        }
        Ok(())
    }

    /// How many parcels of all accounts it has taken. Its acknowledgements are stamped with this.
    pub(super) fn count_stored(&self) -> u64 {
        self.streams.iter().fold(0, |sum, stream| sum.saturating_add(stream.stored))
    }

    pub(super) fn is_replaying(&self) -> bool {
        self.replay.is_some()
    }

    pub(super) fn set_replay(&mut self, last: Option<u64>) {
        self.replay = last;
    }

    /// Whether this member takes an account's parcels from where it has stored them.
    pub(super) fn is_reading(&self, cx: &Context, owner: MemberId) -> bool {
        if cx.voter_status().is_restored {
            false
        } else if owner == cx.me() {
            self.replay.is_some_and(|last| self[owner].stored < last)
        } else {
            self[owner].has_start || starts_from_archives(cx, owner)
        }
    }

    /// How many more of an account's parcels this member takes now.
    pub(super) fn room(&self, cx: &Context, owner: MemberId) -> u64 {
        if !self.is_reading(cx, owner) {
            return 0;
        }
        let replay = self.replay.filter(|_| owner == cx.me());
        let wanted = replay.map_or(u64::MAX, |last| last.saturating_sub(self[owner].stored));
        INBOX_FULL.saturating_sub(self[owner].unread()).min(wanted)
    }

    /// Puts an account's next parcel in an inbox.
    pub(super) fn store(
        &mut self,
        cx: &Context,
        owner: MemberId,
        arrival: &Arrival,
        step: &mut Step<'_>,
    ) {
        let stream = &mut self.streams[owner.index()];
        let number = stream.next();
        match arrival {
            Arrival::Sealed(parcel) if owner == cx.me() => {
                step.batch.put::<SealedInbox>(&(owner, number), parcel)
            }
            Arrival::Sealed(parcel) => {
                step.batch.put::<SealedInbox>(&(owner, number), &parcel.without_capsule())
            }
            Arrival::Unsealed(bytes) => {
                step.batch.put::<Inbox>(&(owner, number), &bytes.clone().into());
                stream.unmarked = number;
            }
        }
        // A member's bookmark may be yet to come.
        stream.is_new &=
            stream.named_start.map_or(cx.roster().is_member(owner), |named| number < named);
        stream.advance(owner, number, step);
    }

    /// Stores as many as it has room for of a run of parcels that begins with number `first`.
    pub(super) fn store_run(
        &mut self,
        cx: &Context,
        owner: MemberId,
        first: u64,
        arrivals: &[Arrival],
        step: &mut Step<'_>,
    ) {
        for (number, arrival) in (first..).zip(arrivals) {
            if number == self[owner].next() && self.room(cx, owner) > 0 {
                self.store(cx, owner, arrival, step);
            }
        }
        self.announce(cx, owner, step);
    }

    /// Stores as many as it has room for of the parcels in this member's own archive.
    pub(super) fn store_from_archive(
        &mut self,
        cx: &Context,
        owner: MemberId,
        step: &mut Step<'_>,
    ) -> Stepped {
        while self.room(cx, owner) > 0
            && cx.votes(owner).archived.holds(self[owner].next())
            && let Some(parcel) = archive::parcel(step, owner, self[owner].next())?
        {
            self.store(cx, owner, &Arrival::Sealed(Box::new(parcel)), step);
        }
        self.announce(cx, owner, step);
        Ok(())
    }

    /// Passes over the parcels before `next`, unless some are still unread.
    pub(super) fn start_at(
        &mut self,
        cx: &Context,
        owner: MemberId,
        next: u64,
        step: &mut Step<'_>,
    ) {
        let stream = &mut self.streams[owner.index()];
        if stream.unread() == 0 && next > stream.stored {
            (stream.read, stream.unmarked) = (next - 1, next - 1);
            stream.advance(owner, next - 1, step);
            self.announce(cx, owner, step);
        }
    }

    /// Takes an account's statement of its first parcel that can pay this member. Returns where this
    /// newcomer is to start reading, if that settles it.
    pub(super) fn take_named_start(
        &mut self,
        cx: &Context,
        owner: MemberId,
        first: u64,
    ) -> Option<u64> {
        let stream = &mut self.streams[owner.index()];
        stream.named_start = (first > 0 && first >> COUNT_BITS == 0).then_some(first);
        let is_believed = first == 1 || !starts_from_archives(cx, owner);
        let start = stream.named_start.filter(|_| !stream.has_start && is_believed);
        stream.is_new &= start.is_none();
        start
    }

    /// Where this newcomer starts to read, if the parcels before `first_held` are not to be had. It
    /// passes over none that their owner says can pay it, and waits for the owner to say so.
    pub(super) fn start_after_gap(
        &self,
        cx: &Context,
        owner: MemberId,
        first_held: u64,
    ) -> Option<u64> {
        let stream = &self[owner];
        let named = if cx.roster().is_member(owner) { stream.named_start? } else { first_held };
        stream.is_new.then_some(named.min(first_held))
    }

    /// A quorum of voters holds the account's parcel `mark`, or a later one.
    pub(super) fn confirm(
        &mut self,
        cx: &Context,
        owner: MemberId,
        mark: u64,
        step: &mut Step<'_>,
    ) {
        let stream = &mut self.streams[owner.index()];
        stream.confirmed = stream.confirmed.max(mark);
        self.announce(cx, owner, step);
    }

    /// Lets the Prover read what is on disk. A sealed parcel also waits for a quorum's marks, so that
    /// what this member credits, or answers with a fence, is never known to it alone.
    pub(super) fn announce(&mut self, cx: &Context, owner: MemberId, step: &mut Step<'_>) {
        let stream = &mut self.streams[owner.index()];
        let readable = if owner == cx.me() {
            stream.stored
        } else {
            stream.stored.min(stream.confirmed.max(stream.unmarked))
        };
        if cx.is_active() && readable > stream.announced {
            stream.announced = readable;
            step.promise(prover::Input::Stored(owner, readable));
        }
    }

    /// Catches up with what the Prover has read and stored. Reading takes longer for the member that
    /// is paid, so whatever a peer can see of it changes only here, on a tick.
    pub(super) fn follow_reading(
        &mut self,
        cx: &Context,
        owner: MemberId,
        disk: &dyn Disk,
    ) -> Result<Option<Reading>, StoreError> {
        let stream = &mut self.streams[owner.index()];
        let was_unread = stream.unread();
        if was_unread == 0 {
            return Ok(None);
        }
        if owner == cx.me() {
            let redone = disk.require::<OwnAccount>(&())?.header().sequence_number;
            stream.read = redone.clamp(stream.read, stream.stored);
            return Ok(None);
        }
        let Some(contact) = disk.get::<Contacts>(&owner)? else { return Ok(None) };
        let has_rotated = contact.epoch != stream.epoch;
        stream.read = contact.read.clamp(stream.read, stream.stored);
        (stream.epoch, stream.fence) = (contact.epoch, contact.fence);
        stream.revision += u64::from(has_rotated);
        Ok(Some(Reading { has_rotated, was_unread }))
    }
}

/// Whether this newcomer reads all that the archives hold of an older account, whatever that says.
/// A removed account says nothing. And one that has paid a lost disk could name a later start to
/// its successor, and so take the payment back.
fn starts_from_archives(cx: &Context, owner: MemberId) -> bool {
    let status = cx.voter_status();
    status.is_restored || status.incarnation > 0 || !cx.roster().is_member(owner)
}
