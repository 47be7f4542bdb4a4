//! Reading other members' parcels, and crediting only what can be redeemed.

use super::pace::Pace;
use super::{Input, Phase, Prover};
use crate::evidence::note::CertifiedNote;
use crate::evidence::parcel::{Delivery, Opened, Parcel};
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::values::payment::{Memo, Payment};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::Report;
use crate::vocabulary::store::records::{Contact, Credit, IncomingPayment};
use crate::vocabulary::store::tables::{Contacts, Credits, HeldNotes, Inbox, Incoming};
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// Another member, whose parcels are read one at a time and in order.
pub(super) struct Correspondent {
    pub(super) contact: Contact,
    pub(super) pace: Pace,
    stored: u64,
    reading: Reading,
}

enum Reading {
    Idle,
    Opening,
    Opened(Box<Opened>),
}

impl Correspondent {
    pub(super) fn load(peer: MemberId, disk: &dyn Disk) -> Result<Self, StoreError> {
        let contact = disk.require::<Contacts>(&peer)?;
        Ok(Self { contact, pace: Pace::new(contact.read), stored: 0, reading: Reading::Idle })
    }

    fn has_rotated(&self, opened: &Opened) -> bool {
        opened.header.is_some_and(|header| header.state.epoch > self.contact.epoch)
    }
}

impl Prover {
    pub(super) fn stored(&mut self, sender: MemberId, sequence_number: u64) {
        self.correspondents.entry(sender).and_modify(|from| from.stored = sequence_number);
    }

    pub(super) fn opened(&mut self, sender: MemberId, opened: Opened) {
        self.correspondents
            .entry(sender)
            .and_modify(|from| from.reading = Reading::Opened(Box::new(opened)));
    }

    pub(super) fn read_parcels(&mut self, step: &mut Step<'_>) -> Stepped {
        // An update that is being built has its receivers' addresses already. So news of a rotation
        // waits until that is written and the fence can cover it, whoever the receivers are.
        let is_building = matches!(self.phase, Phase::Witnessing { .. } | Phase::Proving { .. });
        for sender in self.member.peers() {
            let Some(from) = self.correspondents.get_mut(&sender) else { continue };
            from.pace.follow(from.stored, from.contact.read, step.now());
            match std::mem::replace(&mut from.reading, Reading::Idle) {
                Reading::Opened(opened) if !(is_building && from.has_rotated(&opened)) => {
                    self.record_parcel(sender, *opened, step)
                }
                reading => from.reading = reading,
            }
            self.open_next(sender, step)?;
        }
        Ok(())
    }

    fn open_next(&mut self, sender: MemberId, step: &mut Step<'_>) -> Stepped {
        let is_due = |from: &&mut Correspondent| {
            matches!(from.reading, Reading::Idle) && from.contact.read < from.stored
        };
        let Some(from) =
            self.correspondents.get_mut(&sender).filter(is_due).filter(|_| !step.is_congested)
        else {
            return Ok(());
        };
        from.reading = Reading::Opening;
        let sequence_number = from.contact.read + 1;
        let (bytes, keys) =
            (step.require::<Inbox>(&(sender, sequence_number))?, self.decryption_keys());
        step.emit(Effect::run(None, move |member| {
            Input::Opened(
                sender,
                Parcel::open(member, &keys, sender.account(), sequence_number, &bytes),
            )
            .into()
        }));
        Ok(())
    }

    /// One write, whatever the parcel held. Nothing is sent: the Relay finds the new contact on a tick.
    fn record_parcel(&mut self, sender: MemberId, opened: Opened, step: &mut Step<'_>) {
        let highest_proposal = self.account.header().sequence_number
            + u64::from(matches!(self.phase, Phase::Pending { .. }));
        let Some(from) = self.correspondents.get_mut(&sender) else { return };
        let (has_rotated, contact) = (from.has_rotated(&opened), &mut from.contact);
        contact.read += 1;
        if let Some(header) = opened.header {
            contact.sequence_number = header.sequence_number;
            (contact.epoch, contact.encryption_key) =
                (header.state.epoch, header.state.encryption_key);
        }
        if has_rotated {
            contact.fence = highest_proposal;
        }
        let contact = *contact;
        step.batch.put::<Contacts>(&sender, &contact);
        step.batch.delete::<Inbox>(&(sender, contact.read));

        step.promise(Report::Contact(sender, contact));
        for delivery in opened.deliveries {
            if self.is_open_to(&delivery.note.note) {
                self.credit(delivery, step);
            }
        }
        self.save(step);
    }

    pub(super) fn credit(&mut self, Delivery { note, payments }: Delivery, step: &mut Step<'_>) {
        let (amount, has_details) = (note.note.amount, payments.is_some());
        if self.is_counterfeit(amount) {
            return self.hold_as_nothing(note, step);
        }
        let payments = payments.unwrap_or_else(|| {
            vec![Payment { amount, memo: Memo::default(), salt: self.member.fresh_secret() }]
        });
        let positions =
            self.account.next_position..self.account.next_position + payments.len() as u64;
        for (position, payment) in positions.clone().zip(payments) {
            step.batch
                .put::<Incoming>(&position, &IncomingPayment { credit: positions.start, payment });
        }
        self.account.next_position = positions.end;
        let credit =
            Credit { note, positions: positions.clone(), has_details, created_at: step.clock.wall };
        step.batch.put::<Credits>(&positions.start, &credit);
        if amount > Amount::ZERO {
            step.batch.put::<HeldNotes>(&credit.held_key(), &credit);
            self.account.held.add(amount);
        }
        step.promise(Report::Credited(positions));
    }

    /// Only a Byzantine quorum can certify more than the network has, or than an account can hold.
    fn is_counterfeit(&self, amount: Amount) -> bool {
        let genesis = &self.member.genesis;
        let most = genesis.members().map(|member| *genesis.opening_bounds(member).end());
        Amount::checked_sum(most).is_some_and(|supply| amount > supply)
            || self.holdings().checked_add(amount).is_none()
    }

    /// Whether a note fits follows the balance. So one that does not still takes its slot in an
    /// update, as a note of 0, which the circuit allows with any certificate. It is in no history.
    fn hold_as_nothing(&mut self, mut note: CertifiedNote, step: &mut Step<'_>) {
        note.note.amount = Amount::ZERO;
        let position = self.account.next_position;
        let credit = Credit {
            note,
            positions: position..position,
            has_details: false,
            created_at: step.clock.wall,
        };
        self.account.next_position += 1;
        step.batch.put::<HeldNotes>(&credit.held_key(), &credit);
        self.account.held.add(Amount::ZERO);
    }
}
