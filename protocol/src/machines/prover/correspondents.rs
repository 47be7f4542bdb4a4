//! The other accounts: where to pay each, and how far its parcels have been read.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use qaat_crypto::commitment::Address;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};

use super::inbox::Inbox;
use super::legacy;
use crate::evidence::header::Header;
use crate::evidence::parcel::{Delivery, Opened};
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Uptime;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::records::Contact;
use crate::vocabulary::store::tables::{Contacts, Introductions, SealedInbox};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// The most parcels that are being opened at once.
const OPENING_JOBS: usize = 16;

/// Invariants:
/// - There is one correspondent for each seat of the roster, removed or not, other than this member's.
/// - A contact is stored in the batch that removes the parcel which changed it.
/// - At most [`OPENING_JOBS`] parcels are being opened.
pub struct Correspondents {
    me: MemberId,
    peers: BTreeMap<MemberId, Correspondent>,
    /// Whether a quorum has shown every account's present address, and is still connected.
    is_informed: bool,
}

/// One other account.
pub struct Correspondent {
    contact: Contact,
    inbox: Inbox,
    /// Its newest header that a voter has shown.
    newest: Option<Header>,
    /// The number of its newest update when this node was first informed.
    least_fence: Option<u64>,
    /// Whether it knows, or will be told, where to start reading this account's parcels.
    is_introduced: bool,
}

/// What a parcel held, once it is recorded as read.
pub struct ReadParcel {
    pub deliveries: Vec<Delivery>,
    /// Whether it showed its sender in a new epoch.
    pub has_rotated: bool,
    /// Whether voters archive it, so that a recovery could read it again.
    pub is_archived: bool,
}

impl Correspondent {
    pub fn contact(&self) -> Contact {
        self.contact
    }

    /// How far its parcels count as read, for choices that others can see.
    pub fn counted_as_read(&self) -> u64 {
        self.inbox.pace().counted()
    }

    /// Its last update that a voter has shown, or whose parcel is stored.
    pub fn last_known_update(&self) -> u64 {
        self.newest.map_or(0, |it| it.sequence_number).max(self.inbox.stored())
    }

    fn has_rotated(&self, opened: &Opened) -> bool {
        opened.header.is_some_and(|header| header.state.epoch > self.contact.epoch)
    }
}

impl Correspondents {
    pub fn load(me: MemberId, roster: &Roster, disk: &dyn Disk) -> Result<Self, StoreError> {
        let mut all = Self { me, peers: BTreeMap::new(), is_informed: false };
        all.refresh(roster, disk)?;
        Ok(all)
    }

    /// Adds the roster's newcomers, and takes each account's newest header from the voter's records.
    pub fn refresh(&mut self, roster: &Roster, disk: &dyn Disk) -> Stepped {
        let me = self.me;
        for (peer, seat) in roster.accounts().zip(&roster.seats).filter(|&(peer, _)| peer != me) {
            if let Entry::Vacant(place) = self.peers.entry(peer) {
                let first_key =
                    seat.admission.map_or(Contact::NO_KEY, |admission| admission.encryption_key);
                let contact = disk.get::<Contacts>(&peer)?.unwrap_or(Contact::unread(first_key));
                let is_introduced =
                    peer < me || seat.admission.is_none() || disk.has::<Introductions>(&peer)?;
                let (inbox, newest, least_fence) = (Inbox::new(contact.read), None, None);
                place.insert(Correspondent { contact, inbox, newest, least_fence, is_introduced });
            }
            if let Some(anchor) = queries::account_votes(disk, roster, peer)?.anchor {
                self.note_address(&anchor.certificate.header);
            }
        }
        Ok(())
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (MemberId, &Correspondent)> {
        self.peers.iter().map(|(&peer, from)| (peer, from))
    }

    /// The number of the last parcel that was read from `sender`.
    pub fn read_from(&self, sender: MemberId) -> Option<u64> {
        self.peers.get(&sender).map(|from| from.contact.read)
    }

    /// The lowest fence that a recovered account may take from `peer`, once that is known.
    pub fn least_fence(&self, peer: MemberId) -> Option<u64> {
        self.peers.get(&peer)?.least_fence
    }

    pub fn is_informed(&self) -> bool {
        self.is_informed
    }

    pub fn inform(&mut self, is_informed: bool, roster: &Roster, disk: &dyn Disk) -> Stepped {
        self.is_informed = is_informed;
        if is_informed {
            self.refresh(roster, disk)?;
            for from in self.peers.values_mut() {
                from.least_fence
                    .get_or_insert(from.newest.map_or(0, |header| header.sequence_number));
            }
        }
        Ok(())
    }

    pub fn note_address(&mut self, header: &Header) {
        if let Some(from) = self.peers.get_mut(&header.account.into())
            && from.newest.is_none_or(|known| known.sequence_number < header.sequence_number)
        {
            from.newest = Some(*header);
        }
    }

    /// Where to pay `receiver`, which may be this account, whose header is `own`. It is the later of
    /// what parcels and voters have shown. This account gives its fence only on reading of a rotation,
    /// so it may stop paying an epoch earlier than it says, and never later.
    pub fn address_of(
        &self,
        receiver: MemberId,
        own: &Header,
        roster: &Roster,
    ) -> Option<(Address, EncryptionKey)> {
        let (read, newest) = match self.peers.get(&receiver) {
            Some(to) => (Some((to.contact.epoch, to.contact.encryption_key)), to.newest),
            None => (None, Some(*own)),
        };
        let shown = newest.map(|header| (header.state.epoch, header.state.encryption_key));
        let known = read.filter(|&(_, key)| key != Contact::NO_KEY).into_iter().chain(shown);
        let (epoch, key) =
            known.max_by_key(|&(epoch, _)| epoch).filter(|_| roster.is_member(receiver))?;
        Some((Address { account: receiver.account(), epoch }, key))
    }

    /// Tells the newcomers among the first `accounts` seats to start reading at `first_parcel`.
    pub fn introduce(&mut self, accounts: usize, first_parcel: u64, step: &mut Step<'_>) {
        for (&peer, to) in self.peers.iter_mut().filter(|(peer, _)| peer.index() < accounts) {
            if !std::mem::replace(&mut to.is_introduced, true) {
                step.batch.put::<Introductions>(&peer, &first_parcel);
                step.promise(relay::Input::Introduced(peer, first_parcel));
            }
        }
    }

    pub fn note_stored(&mut self, sender: MemberId, number: u64) {
        self.peers.entry(sender).and_modify(|from| from.inbox.note_stored(number));
    }

    pub fn note_opened(&mut self, sender: MemberId, number: u64, opened: Opened) {
        self.peers.entry(sender).and_modify(|from| from.inbox.note_opened(number, opened));
    }

    /// When a parcel next comes to count as read.
    pub fn deadline(&self) -> Option<Uptime> {
        self.peers.values().filter_map(|from| from.inbox.pace().deadline()).min()
    }

    /// The senders whose opened parcels can be recorded now. An update that is being built has its
    /// receivers' addresses already. So news of a rotation waits until that update is written and the
    /// fence can cover it, whoever the receivers are.
    pub fn due(&mut self, is_building: bool, step: &Step<'_>) -> Vec<MemberId> {
        let mut due = Vec::new();
        for (&sender, from) in &mut self.peers {
            from.inbox.keep_pace(from.contact.read, step.now());
            if from.inbox.opened().is_some_and(|opened| !(is_building && from.has_rotated(opened)))
            {
                due.push(sender);
            }
        }
        due
    }

    /// Records the sender's opened parcel as read. If it shows a rotation, `fence` becomes this
    /// account's fence. Nothing is sent: the Relay finds the new contact on a tick.
    pub fn record(
        &mut self,
        sender: MemberId,
        fence: u64,
        roster: &Roster,
        step: &mut Step<'_>,
    ) -> Result<Option<ReadParcel>, StoreError> {
        let Some(from) = self.peers.get_mut(&sender) else { return Ok(None) };
        let Some((number, opened)) = from.inbox.take_opened() else { return Ok(None) };
        let (has_rotated, contact) = (from.has_rotated(&opened), &mut from.contact);
        contact.read = number;
        if let Some(header) = opened.header {
            contact.sequence_number = header.sequence_number;
            (contact.epoch, contact.encryption_key) =
                (header.state.epoch, header.state.encryption_key);
        }
        if has_rotated {
            contact.fence = fence;
        }
        step.batch.put::<Contacts>(&sender, contact);
        let is_archived = !legacy::UnsealedParcel::remove(sender, number, roster, step)?;
        if is_archived {
            step.batch.delete::<SealedInbox>(&(sender, number));
        }
        step.promise(News::Contact(sender, *contact));
        Ok(Some(ReadParcel { deliveries: opened.deliveries, has_rotated, is_archived }))
    }

    /// Starts as many jobs as are allowed. The shortest backlogs come first, so that a long one holds
    /// up nobody else's payment.
    pub fn open_parcels(
        &mut self,
        keys: impl Fn() -> Vec<DecryptionKey>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let busy = self.peers.values().filter(|from| from.inbox.is_opening()).count();
        debug_assert!(busy <= OPENING_JOBS);
        let mut waiting: Vec<_> = (self.peers.iter_mut())
            .filter_map(|(&sender, from)| {
                Some((from.inbox.backlog(from.contact.read)?, sender, from))
            })
            .collect();
        waiting.sort_unstable_by_key(|&(backlog, sender, _)| (backlog, sender));
        waiting.truncate(if step.is_congested { 0 } else { OPENING_JOBS.saturating_sub(busy) });
        for (_, sender, from) in waiting {
            from.inbox.open_next(sender, from.contact.read, keys(), step)?;
        }
        Ok(())
    }
}
