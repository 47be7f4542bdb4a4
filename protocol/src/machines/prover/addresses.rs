//! Who the other accounts are, and where to pay each.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use qaat_crypto::commitment::Address;
use qaat_crypto::encryption::EncryptionKey;

use super::Prover;
use super::inbox::Correspondent;
use crate::evidence::header::Header;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::records::Contact;
use crate::vocabulary::store::tables::{Contacts, Introductions};
use crate::vocabulary::store::{Disk, Tables, queries};

impl Prover {
    pub(super) fn load_correspondents(&mut self, disk: &dyn Disk) -> Stepped {
        let (me, roster) = (self.member.id, Arc::clone(&self.roster));
        for (peer, seat) in roster.accounts().zip(&roster.seats).filter(|&(peer, _)| peer != me) {
            if let Entry::Vacant(place) = self.correspondents.entry(peer) {
                let first_key =
                    seat.admission.map_or(Contact::NO_KEY, |admission| admission.encryption_key);
                let contact = disk.get::<Contacts>(&peer)?.unwrap_or(Contact::unread(first_key));
                let is_introduced =
                    peer < me || seat.admission.is_none() || disk.has::<Introductions>(&peer)?;
                place.insert(Correspondent::new(contact, is_introduced));
            }
            if let Some(anchor) = queries::account_votes(disk, &roster, peer)?.anchor {
                self.note_address(&anchor.certificate.header);
            }
        }
        Ok(())
    }

    pub(super) fn adopt(&mut self, roster: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        self.roster = roster;
        self.load_correspondents(step)?;
        self.inform(self.is_informed, step)
    }

    /// Tells each of the first `accounts` that joined later where to start reading. The last committed
    /// parcel gives it this account's address, and every payment to it comes after.
    pub(super) fn introduce_newcomers(&mut self, accounts: usize, step: &mut Step<'_>) {
        let first_parcel =
            self.account.header().sequence_number + u64::from(self.recovery_secrets.last.is_none());
        for (&peer, to) in
            self.correspondents.iter_mut().filter(|(peer, _)| peer.index() < accounts)
        {
            if !std::mem::replace(&mut to.is_introduced, true) {
                step.batch.put::<Introductions>(&peer, &first_parcel);
                step.promise(relay::Input::Introduced(peer, first_parcel));
            }
        }
    }

    pub(super) fn inform(&mut self, is_informed: bool, step: &mut Step<'_>) -> Stepped {
        self.is_informed = is_informed;
        if is_informed {
            self.load_correspondents(step)?;
            for from in self.correspondents.values_mut() {
                from.least_fence
                    .get_or_insert(from.newest.map_or(0, |header| header.sequence_number));
            }
        }
        step.promise(News::Account(self.summary()));
        Ok(())
    }

    pub(super) fn note_address(&mut self, header: &Header) {
        if let Some(from) = self.correspondents.get_mut(&header.account.into())
            && from.newest.is_none_or(|known| known.sequence_number < header.sequence_number)
        {
            from.newest = Some(*header);
        }
    }

    /// The latest of what it has read and what voters have shown. It gives its fence only on reading
    /// of the rotation, so it may stop paying an epoch earlier than it says, and never later.
    pub(super) fn address_of(&self, receiver: MemberId) -> Option<(Address, EncryptionKey)> {
        let (read, newest) = match self.correspondents.get(&receiver) {
            Some(to) => (Some((to.contact.epoch, to.contact.encryption_key)), to.newest),
            None => (None, Some(*self.account.header())),
        };
        let shown = newest.map(|header| (header.state.epoch, header.state.encryption_key));
        let known = read.filter(|&(_, key)| key != Contact::NO_KEY).into_iter().chain(shown);
        let (epoch, key) =
            known.max_by_key(|&(epoch, _)| epoch).filter(|_| self.roster.is_member(receiver))?;
        Some((Address { account: receiver.account(), epoch }, key))
    }
}
