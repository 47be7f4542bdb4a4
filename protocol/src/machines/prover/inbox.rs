//! Reading other members' parcels, and crediting only what can be redeemed.

use std::ops::Range;

use qaat_crypto::domain::Domain;

use super::pace::Pace;
use super::{Input, Phase, Prover};
use crate::evidence::header::Header;
use crate::evidence::note::CertifiedNote;
use crate::evidence::parcel::{Delivery, Opened, Parcel};
use crate::values::amount::Amount;
use crate::values::ids::note_id;
use crate::values::member::MemberId;
use crate::values::payment::{Memo, Payment};
use crate::values::time::Timestamp;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::records::{Contact, Credit, IncomingPayment, Position};
use crate::vocabulary::store::tables::{
    Contacts, Credits, HeldNotes, Inbox, Incoming, NoteIds, OwnRecoverySecrets, PaidAt, SealedInbox,
};
use crate::vocabulary::store::{Order, Tables};

/// The most parcels that are being opened at once.
const OPENING_JOBS: usize = 16;

/// Another account, whose parcels are read one at a time and in order.
pub(super) struct Correspondent {
    pub(super) contact: Contact,
    pub(super) pace: Pace,
    /// Its newest header that a voter has shown.
    pub(super) newest: Option<Header>,
    /// The number of that when this node was first informed.
    pub(super) least_fence: Option<u64>,
    /// Whether it knows, or will be told, where to start reading this account's parcels.
    pub(super) is_introduced: bool,
    pub(super) stored: u64,
    pub(super) reading: Reading,
}

pub(super) enum Reading {
    Idle,
    Opening,
    Opened(u64, Box<Opened>),
}

impl Correspondent {
    pub(super) fn new(contact: Contact, is_introduced: bool) -> Self {
        let pace = Pace::new(contact.read);
        Self {
            contact,
            pace,
            newest: None,
            least_fence: None,
            is_introduced,
            stored: 0,
            reading: Reading::Idle,
        }
    }

    fn has_rotated(&self, opened: &Opened) -> bool {
        opened.header.is_some_and(|header| header.state.epoch > self.contact.epoch)
    }
}

impl Prover {
    pub(super) fn stored(&mut self, sender: MemberId, sequence_number: u64) {
        self.correspondents.entry(sender).and_modify(|from| from.stored = sequence_number);
        if let Some(recovering) = self.recovering.as_mut().filter(|_| sender == self.member.id) {
            recovering.stored = sequence_number;
        }
    }

    pub(super) fn opened(&mut self, sender: MemberId, number: u64, opened: Opened) {
        self.correspondents
            .entry(sender)
            .and_modify(|from| from.reading = Reading::Opened(number, Box::new(opened)));
    }

    pub(super) fn read_parcels(&mut self, step: &mut Step<'_>) -> Stepped {
        // An update that is being built has its receivers' addresses already. So news of a rotation
        // waits until that is written and the fence can cover it, whoever the receivers are.
        let is_building = matches!(self.phase, Phase::Witnessing { .. } | Phase::Proving { .. });
        let mut due = Vec::new();
        for (&sender, from) in &mut self.correspondents {
            from.pace.follow(from.stored, from.contact.read, step.now());
            if matches!(&from.reading, Reading::Opened(_, opened) if !(is_building && from.has_rotated(opened)))
            {
                due.push(sender);
            }
        }
        due.into_iter().try_for_each(|sender| self.record_parcel(sender, step))?;
        self.open_parcels(step)
    }

    pub(super) fn open_parcels(&mut self, step: &mut Step<'_>) -> Stepped {
        let busy = self
            .correspondents
            .values()
            .filter(|from| matches!(from.reading, Reading::Opening))
            .count();
        let is_due = |from: &Correspondent| {
            matches!(from.reading, Reading::Idle) && from.contact.read < from.stored
        };
        let mut due: Vec<_> = self
            .correspondents
            .iter()
            .filter(|(_, from)| is_due(from))
            .map(|(&sender, from)| (from.stored - from.contact.read, sender))
            .collect();
        // The shortest backlogs first, so that a long one holds up nobody else's payment.
        due.sort_unstable();
        due.truncate(if step.is_congested { 0 } else { OPENING_JOBS.saturating_sub(busy) });
        due.into_iter().try_for_each(|(_, sender)| self.open_next(sender, step))
    }

    /// The next parcel is a later one after a gap, and at a newcomer's start.
    fn open_next(&mut self, sender: MemberId, step: &mut Step<'_>) -> Stepped {
        let keys = self.decryption_keys();
        let Some(from) = self.correspondents.get_mut(&sender) else { return Ok(()) };
        let (next, unread) = (
            (sender, from.contact.read + 1),
            (sender, from.contact.read + 1)..(sender, from.stored + 1),
        );
        from.reading = Reading::Opening;
        let mut sealed = step.get::<SealedInbox>(&next)?;
        if sealed.is_none() {
            if let Some(((_, number), bytes)) =
                step.first::<Inbox>(unread.clone(), Order::Ascending)?
            {
                step.emit(Effect::run(None, move |member| {
                    Input::Opened(
                        sender,
                        number,
                        Parcel::open(member, &keys, sender.account(), number, &bytes),
                    )
                    .into()
                }));
                return Ok(());
            }
            sealed = step.first::<SealedInbox>(unread, Order::Ascending)?.map(|(_, parcel)| parcel);
        }
        match sealed {
            Some(parcel) => step.emit(Effect::run(None, move |member| {
                Input::Opened(sender, parcel.sequence_number(), parcel.open(member, &keys)).into()
            })),
            None => step.emit(Input::Opened(sender, from.stored, Opened::default())),
        }
        Ok(())
    }

    /// One write, whatever the parcel held. Nothing is sent: the Relay finds the new contact on a tick.
    pub(super) fn record_parcel(&mut self, sender: MemberId, step: &mut Step<'_>) -> Stepped {
        // Until a recovery's own update commits, a later recovery can revive a lost one in its place.
        let has_proposal = matches!(self.phase, Phase::Pending { .. }) || self.recovering.is_some();
        let highest_proposal = self.account.header().sequence_number + u64::from(has_proposal);
        let Some(from) = self.correspondents.get_mut(&sender) else { return Ok(()) };
        let Reading::Opened(number, opened) = std::mem::replace(&mut from.reading, Reading::Idle)
        else {
            return Ok(());
        };
        let (has_rotated, contact) = (from.has_rotated(&opened), &mut from.contact);
        contact.read = number;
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
        if self.roster.began_unsealed(sender) && step.has::<Inbox>(&(sender, number))? {
            step.batch.delete::<Inbox>(&(sender, number));
            self.recovery_secrets.unarchived_changes += 1;
            step.batch.put::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
        } else {
            step.batch.delete::<SealedInbox>(&(sender, number));
        }

        if has_rotated {
            self.void_ahead();
        }
        step.promise(News::Contact(sender, contact));
        for delivery in opened.deliveries {
            if !self.can_update() {
                super::recovery::set_aside(&delivery, step);
            } else if super::recovery::take_spent(delivery.note.note.origin, step)? {
                self.enter_late(delivery, step)?;
            } else if self.is_open_to(&delivery.note.note) {
                self.credit(delivery, step);
            } else if delivery.note.note.amount > Amount::ZERO {
                step.promise(News::NoteDropped(delivery.note.note.origin));
            }
        }
        self.save(step);
        Ok(())
    }

    pub(super) fn credit(&mut self, delivery: Delivery, step: &mut Step<'_>) {
        if self.is_counterfeit(delivery.note.note.amount) {
            return self.hold_as_nothing(delivery.note, step);
        }
        let positions = self.take_positions(delivery.rows());
        let subtotals = super::books::subtotals(&delivery);
        let credit = self.enter(delivery, positions, step.clock.wall, step);
        self.book_note(&credit, &subtotals, step);
        self.hold(&credit, step);
        step.promise(News::Credited(credit.positions));
    }

    pub(super) fn take_positions(&mut self, count: u64) -> Range<Position> {
        self.account.next_position += count;
        self.account.next_position - count..self.account.next_position
    }

    /// Writes a note into the history.
    pub(super) fn enter(
        &self,
        delivery: Delivery,
        positions: Range<Position>,
        created_at: Timestamp,
        step: &mut Step<'_>,
    ) -> Credit {
        let Delivery { note, payments, paid_at } = delivery;
        let has_details = payments.is_some();
        // Its id follows its salt, and must be the same after a recovery.
        let payments = payments.unwrap_or_else(|| {
            let salt =
                self.member.hasher(Domain::BARE_PAYMENT).part(note.note.rho.expose()).finish();
            let salt = std::array::from_fn(|i| salt.as_bytes()[i]).into();
            vec![Payment { amount: note.note.amount, memo: Memo::default(), salt }]
        });
        for (position, payment) in positions.clone().zip(payments) {
            step.batch
                .put::<Incoming>(&position, &IncomingPayment { credit: positions.start, payment });
        }
        if let Some(paid_at) = paid_at {
            step.batch.put::<PaidAt>(&positions.start, &paid_at);
            let epoch =
                self.epoch().saturating_sub((positions.start < self.account.epoch_start).into());
            let id = note_id(&self.member.network, note.certificate.note);
            step.batch.put::<NoteIds>(&(epoch, (id, positions.start)), &());
        }
        let credit = Credit { note, positions, has_details, created_at };
        step.batch.put::<Credits>(&credit.positions.start, &credit);
        credit
    }

    pub(super) fn hold(&mut self, credit: &Credit, step: &mut Step<'_>) {
        if credit.note.note.amount > Amount::ZERO {
            step.batch.put::<HeldNotes>(&credit.held_key(), credit);
            self.account.held.add(credit.note.note.amount);
        }
    }

    /// Only a Byzantine quorum can certify more than the network has, or than an account can hold.
    pub(super) fn is_counterfeit(&self, amount: Amount) -> bool {
        let genesis = &self.member.genesis;
        let most = genesis.members().map(|member| *genesis.opening_bounds(member).end());
        Amount::checked_sum(most).is_some_and(|supply| amount > supply)
            || self.holdings().checked_add(amount).is_none()
    }

    /// Whether a note fits follows the balance. So one that does not still takes its slot in an
    /// update, as a note of 0, which the circuit allows with any certificate. It is in no history.
    fn hold_as_nothing(&mut self, mut note: CertifiedNote, step: &mut Step<'_>) {
        step.promise(News::NoteCounterfeit(note.note.origin));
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
