//! One account's parcels, on their way to the Prover.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Relay;
use super::fetching::{Errand, Search};

use crate::evidence::bookmark::Bookmark;
use crate::evidence::incarnation::COUNT_BITS;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::vocabulary::input::relay::Arrival;
use crate::vocabulary::input::{Standing, prover};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::store::tables::{
    Contacts, Cursors, Inbox, Introductions, OwnAccount, SealedInbox,
};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};

/// The most unread parcels of one account.
pub(super) const INBOX_FULL: u64 = 64;

pub(super) struct Stream {
    /// Its parcels up to here are read, in an inbox, or of no concern to this member.
    pub(super) stored: u64,
    /// Whether that is known. A newcomer learns it from each earlier account.
    pub(super) has_start: bool,
    /// Whether it was not known when this node started.
    is_new: bool,
    /// Those up to here need no voter's mark: they have no seal, or were passed over.
    pub(super) unmarked: u64,
    /// A quorum of voters holds this one or a later one.
    pub(super) confirmed: u64,
    /// What the Prover was last told that it may read.
    announced: u64,
    /// These three are the account's contact, as of the last tick.
    read: u64,
    pub(super) epoch: u32,
    pub(super) fence: u64,
    pub(super) account_votes: Arc<AccountVotes>,

    pub(super) errand: Option<Errand>,
    /// For the inbox, and for the archive.
    pub(super) searches: [Search; 2],
    /// The members that wait for a parcel that this voter has asked the owner for.
    pub(super) relaying: BTreeMap<MemberId, u64>,

    /// How far the account has stored this member's parcels.
    pub(super) acknowledged: u64,
    /// Its last valid bookmark in them.
    pub(super) theirs: Option<Bookmark>,
    /// This member's bookmark in its parcels, if that is signed and up to date.
    pub(super) ours: Option<Bookmark>,
    pub(super) owes_bookmark: bool,
    /// Whether the Prover has asked for its fence since the last tick.
    pub(super) owes_fence: bool,
    /// Others' bookmarks in its parcels, which this voter passes on at the next tick.
    pub(super) to_pass_on: BTreeMap<MemberId, Bookmark>,
    /// If it joined later, this member's first parcel that can pay it.
    pub(super) first_parcel: u64,
}

impl Stream {
    pub(super) fn load(
        disk: &dyn Disk,
        roster: &Roster,
        me: MemberId,
        owner: MemberId,
        deleted: u64,
    ) -> Result<Self, StoreError> {
        let (cursor, all) = (disk.get::<Cursors>(&owner)?, (owner, 0)..(owner, u64::MAX));
        let stored = cursor.unwrap_or(0);
        let unsealed = |order| {
            Ok::<_, StoreError>(
                disk.first::<Inbox>(all.clone(), order)?.map(|((_, number), _)| number),
            )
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
        let has_start =
            cursor.is_some() || owner >= me || roster.seats[me.index()].admission.is_none();
        Ok(Self {
            stored,
            has_start,
            is_new: !has_start,
            unmarked: unsealed(Order::Descending)?.unwrap_or(read),
            confirmed: 0,
            announced: 0,
            read,
            epoch,
            fence,
            account_votes: Arc::new(queries::account_votes(disk, roster, owner)?),
            errand: None,
            searches: Default::default(),
            relaying: BTreeMap::new(),
            acknowledged: deleted,
            theirs: None,
            ours: None,
            owes_bookmark: false,
            owes_fence: false,
            to_pass_on: BTreeMap::new(),
            first_parcel: disk.get::<Introductions>(&owner)?.unwrap_or(0),
        })
    }

    pub(super) fn unread(&self) -> u64 {
        self.stored - self.read
    }

    /// The account's first parcel that can pay this newcomer, by its own word.
    pub(super) fn named_start(&self) -> Option<u64> {
        let first = self.theirs?.place.first_parcel;
        (first > 0 && first >> COUNT_BITS == 0).then_some(first)
    }

    pub(super) fn outdate_bookmark(&mut self) {
        (self.ours, self.owes_bookmark) = (None, true);
    }
}

impl Relay {
    /// Whether this member takes an account's parcels from where it has stored them.
    pub(super) fn is_reading(&self, owner: MemberId) -> bool {
        let stream = &self.streams[owner.index()];
        match self.replay {
            _ if self.voter_status.is_restored => false,
            last if owner == self.member.id => last.is_some_and(|last| stream.stored < last),
            _ => stream.has_start || self.starts_from_archives(owner),
        }
    }

    /// Whether this newcomer reads all that the archives hold of an older account, whatever that says.
    /// A removed account says nothing. And one that has paid a lost disk could name a later start to
    /// its successor, and so take the payment back.
    pub(super) fn starts_from_archives(&self, owner: MemberId) -> bool {
        self.voter_status.is_restored
            || self.voter_status.incarnation > 0
            || !self.roster.is_member(owner)
    }

    /// Where this newcomer starts to read, if the parcels before `first_held` are not to be had. It
    /// passes over none that their owner says can pay it, and waits for the owner to say so.
    pub(super) fn start_after_gap(&self, owner: MemberId, first_held: u64) -> Option<u64> {
        let stream = &self.streams[owner.index()];
        let named = if self.roster.is_member(owner) { stream.named_start()? } else { first_held };
        stream.is_new.then_some(named.min(first_held))
    }

    /// How many more of them it takes now.
    pub(super) fn room(&self, owner: MemberId) -> u64 {
        let stream = &self.streams[owner.index()];
        let wanted = self
            .replay
            .filter(|_| owner == self.member.id)
            .map_or(u64::MAX, |last| last.saturating_sub(stream.stored));
        if self.is_reading(owner) {
            INBOX_FULL.saturating_sub(stream.unread()).min(wanted)
        } else {
            0
        }
    }

    /// Puts an account's next parcel in an inbox.
    pub(super) fn store(&mut self, owner: MemberId, arrival: &Arrival, step: &mut Step<'_>) {
        let stream = &mut self.streams[owner.index()];
        (stream.stored, stream.has_start) = (stream.stored + 1, true);
        match arrival {
            Arrival::Sealed(parcel) if owner == self.member.id => {
                step.batch.put::<SealedInbox>(&(owner, stream.stored), parcel)
            }
            Arrival::Sealed(parcel) => {
                step.batch.put::<SealedInbox>(&(owner, stream.stored), &parcel.without_capsule())
            }
            Arrival::Unsealed(bytes) => {
                step.batch.put::<Inbox>(&(owner, stream.stored), &bytes.clone().into());
                stream.unmarked = stream.stored;
            }
        }
        step.batch.put::<Cursors>(&owner, &stream.stored);
        stream.outdate_bookmark();
    }

    /// Passes over the parcels before `next`, unless some are still unread.
    pub(super) fn start_at(&mut self, owner: MemberId, next: u64, step: &mut Step<'_>) {
        let stream = &mut self.streams[owner.index()];
        if stream.unread() == 0 && next > stream.stored {
            (stream.stored, stream.read, stream.unmarked, stream.has_start) =
                (next - 1, next - 1, next - 1, true);
            step.batch.put::<Cursors>(&owner, &stream.stored);
            stream.outdate_bookmark();
            self.announce_inbox(owner, step);
        }
    }

    /// Lets the Prover read what is on disk. A sealed parcel also waits for a quorum's marks, so that
    /// what this member credits, or answers with a fence, is never known to it alone.
    pub(super) fn announce_inbox(&mut self, owner: MemberId, step: &mut Step<'_>) {
        let stream = &mut self.streams[owner.index()];
        let readable = if owner == self.member.id {
            stream.stored
        } else {
            stream.stored.min(stream.confirmed.max(stream.unmarked))
        };
        if self.standing == Standing::Active && readable > stream.announced {
            stream.announced = readable;
            step.promise(prover::Input::Stored(owner, readable));
        }
    }

    /// Catches up with what the Prover has read and stored. Reading takes longer for the member that
    /// is paid, so whatever a peer can see of it changes only here, on a tick.
    pub(super) fn follow_reading(&mut self, owner: MemberId, step: &mut Step<'_>) -> Stepped {
        let stream = &mut self.streams[owner.index()];
        let unread = stream.unread();
        if unread == 0 {
            return Ok(());
        }
        if owner == self.member.id {
            stream.read = step
                .require::<OwnAccount>(&())?
                .header()
                .sequence_number
                .clamp(stream.read, stream.stored);
            return Ok(());
        }
        let Some(contact) = step.get::<Contacts>(&owner)? else { return Ok(()) };
        let has_rotated = contact.epoch != stream.epoch;
        (stream.read, stream.epoch, stream.fence) =
            (contact.read.clamp(stream.read, stream.stored), contact.epoch, contact.fence);
        if has_rotated {
            stream.outdate_bookmark();
        }
        if !self.roster.seals_updates() {
            self.follow_unsealed_reading(owner, has_rotated, unread, step);
        }
        Ok(())
    }
}
