//! Crediting the notes that the account receives.

use std::ops::Range;

use qaat_crypto::domain::Domain;

use super::{Wallet, books};
use crate::evidence::note::CertifiedNote;
use crate::evidence::parcel::Delivery;
use crate::values::amount::Amount;
use crate::values::ids::note_id;
use crate::values::payment::{Memo, Payment};
use crate::values::time::Timestamp;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::News;
use crate::vocabulary::store::records::{Credit, IncomingPayment, Position};
use crate::vocabulary::store::tables::{Credits, HeldNotes, Incoming, NoteIds, PaidAt};

impl Wallet {
    /// Enters a note in the history and the ledger, and holds it until an update redeems it.
    pub fn credit(&mut self, delivery: Delivery, step: &mut Step<'_>) {
        if self.is_counterfeit(delivery.note.note.amount) {
            return self.hold_as_nothing(delivery.note, step);
        }
        let credit = self.enter_now(delivery, step);
        self.hold(&credit, step);
        step.promise(News::Credited(credit.positions));
    }

    /// Writes a note into the history and the ledger, at the next positions and the present time.
    pub(super) fn enter_now(&mut self, delivery: Delivery, step: &mut Step<'_>) -> Credit {
        let positions = self.take_positions(delivery.rows());
        let subtotals = books::subtotals(&delivery);
        let credit = self.enter(delivery, positions, step.clock.wall, step);
        self.ledger.book_now(&self.account, step, |keeper| keeper.book_note(&credit, &subtotals));
        credit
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
        // A note with no details is listed as one payment. Its salt comes from the note, so that its
        // id is the same after a recovery.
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
    pub fn is_counterfeit(&self, amount: Amount) -> bool {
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
