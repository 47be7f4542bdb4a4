//! Which shape an update has, and which is worth preparing.
//!
//! The shape, the form and the number of cells are public. They follow the number of queued payments,
//! and not the number of distinct receivers, unless those outnumber the slots and so take two updates.
//! None of them follows an amount.

use qaat_crypto::circuit::{ProofForm, Shape};

use super::purse::Purse;
use super::sweep::Sweep;
use super::{Mode, Prover};
use crate::evidence::cryptography::Preparation;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::Step;

/// With more payments queued than this, a lazy account's update that need not redeem has one incoming
/// slot. Its pool of cells shows that the queue is so long anyway.
const BUSY_QUEUE: usize = 8;
/// Up to this width, a shape is prepared as soon as an update's notes would fill it.
const QUICK_SLOTS: usize = 10;
/// A wider one saves little for each note, so it is prepared only for this many updates or more.
const UPDATES_TO_REPAY: u64 = 6;

impl Prover {
    pub(super) fn choose_shape(
        &mut self,
        queued: usize,
        purse: &Purse,
        sweep: Option<Sweep>,
        step: &mut Step<'_>,
    ) -> (Shape, ProofForm) {
        let (peers, even_form) = (self.roster.members().count() - 1, self.roster.proof_form());
        match self.mode {
            Mode::Cover { .. } => return (Shape::holding(peers), even_form),
            Mode::NarrowCover { slots, .. } => {
                return (Shape::holding(peers.min(slots.into())), even_form);
            }
            Mode::Lazy | Mode::Immediate => {}
        }
        let (for_payments, for_notes) =
            (Shape::holding(queued.min(peers)), self.shape_for_notes(purse, sweep));
        // In `immediate` mode the form would show, at each update, whether the account was paid.
        let is_outward = self.mode == Mode::Lazy
            && for_notes.is_none()
            && queued > BUSY_QUEUE
            && self.roster.seals_updates();
        let form_of = |shape| match is_outward && shape > Shape::NARROWEST {
            true => ProofForm::Outward,
            false => even_form,
        };
        let widest = |most: Shape, fits: &dyn Fn(Shape) -> bool| {
            let fitting = Shape::ALL.into_iter().rfind(|&shape| shape <= most && fits(shape));
            fitting.unwrap_or(Shape::NARROWEST)
        };

        // Payments do not wait for a wide shape: until it is prepared, a narrower one serves.
        let wanted = for_payments.max(for_notes.unwrap_or(Shape::NARROWEST));
        let shape = widest(wanted, &|shape| {
            shape <= Shape::holding(peers.min(3))
                || self.member.crypto.is_prepared(Preparation::Proving(shape, form_of(shape)))
        });
        let repaid = sweep.map_or(0, |sweep| sweep.left.count / UPDATES_TO_REPAY);
        let worthwhile = widest(wanted, &|shape| {
            shape <= for_payments || shape.slots() <= QUICK_SLOTS || shape.slots() as u64 <= repaid
        });
        let preparation = Preparation::Proving(worthwhile, form_of(worthwhile));
        if worthwhile > shape && self.preparing.replace(preparation) != Some(preparation) {
            step.emit(Effect::Prepare(preparation));
            if !is_outward {
                step.emit(relay::Input::Prepare(worthwhile));
            }
        }
        (shape, form_of(shape))
    }

    /// What the update's notes call for, if it is made in order to redeem.
    fn shape_for_notes(&self, purse: &Purse, sweep: Option<Sweep>) -> Option<Shape> {
        let everything = Shape::holding(purse.notes.len());
        match self.closing().filter(|_| purse.epoch < self.epoch() && self.is_old_epoch_sealed()) {
            Some(closing) if closing.drained_once => Some(everything),
            Some(_) => Some(Shape::holding(self.roster.term.voters.len() - 1)),
            None => {
                let is_eager = self.mode == Mode::Immediate && self.account.held.count > 0;
                (sweep.is_some() || is_eager).then_some(everything)
            }
        }
    }
}
