//! Which shape an update has, and which is worth preparing.
//!
//! The shape, the form and the number of cells are public. They follow the number of queued payments,
//! and not the number of distinct receivers, unless those outnumber the slots and so take two updates.
//! None of them follows an amount.

use qaat_crypto::circuit::{ProofForm, Shape};

use super::mode::Mode;
use crate::evidence::cryptography::Preparation;
use crate::evidence::participant::Participant;
use crate::values::roster::{Roster, Rules};

/// With more payments queued than this, a lazy account's update that need not redeem has one incoming
/// slot. Its pool of cells shows that the queue is so long anyway.
const BUSY_QUEUE: usize = 8;
/// Up to this width, a shape is prepared as soon as an update's notes would fill it.
const QUICK_SLOTS: usize = 10;
/// A wider shape saves little for each note, so it is prepared only for this many updates or more.
const UPDATES_TO_REPAY: u64 = 6;

/// A shape for this many receivers is used whether or not it is prepared yet.
const UNPREPARED_SLOTS: usize = 3;

/// What an update has to carry.
pub struct Need {
    /// How many payments are queued for it.
    pub payments: usize,
    /// The shape that its notes call for, if it is made in order to redeem.
    pub for_notes: Option<Shape>,
    /// How many notes the sweep under way has yet to redeem.
    pub left_to_sweep: u64,
}

/// The shape and form of an update.
pub struct Choice {
    pub shape: Shape,
    pub form: ProofForm,
    /// A wider shape that would have served better, and is worth preparing.
    pub wanted: Option<(Shape, ProofForm)>,
}

pub fn choose(need: Need, mode: Mode, roster: &Roster, member: &Participant) -> Choice {
    let Need { payments: queued, for_notes, left_to_sweep } = need;
    let (peers, even_form) = (roster.members().count() - 1, roster.rules().proof_form());
    let fixed = |slots| Choice { shape: Shape::holding(slots), form: even_form, wanted: None };
    match mode {
        Mode::Cover { .. } => return fixed(peers),
        Mode::NarrowCover { slots, .. } => return fixed(peers.min(slots.into())),
        Mode::Lazy | Mode::Immediate => {}
    }
    let for_payments = Shape::holding(queued.min(peers));
    // In `immediate` mode the form would show, at each update, whether the account was paid.
    let is_outward = mode == Mode::Lazy
        && for_notes.is_none()
        && queued > BUSY_QUEUE
        && roster.rules() == Rules::Sealed;
    let form_of = |shape| match is_outward && shape > Shape::NARROWEST {
        true => ProofForm::Outward,
        false => even_form,
    };
    let widest = |most: Shape, fits: &dyn Fn(Shape) -> bool| {
        let fitting = Shape::ALL.into_iter().rfind(|&shape| shape <= most && fits(shape));
        fitting.unwrap_or(Shape::NARROWEST)
    };

    // Payments do not wait for a wide shape: until it is prepared, a narrower one serves.
    let ideal = for_payments.max(for_notes.unwrap_or(Shape::NARROWEST));
    let shape = widest(ideal, &|shape| {
        shape <= Shape::holding(peers.min(UNPREPARED_SLOTS))
            || member.crypto.is_prepared(Preparation::Proving(shape, form_of(shape)))
    });
    let repaid = left_to_sweep / UPDATES_TO_REPAY;
    let worthwhile = widest(ideal, &|shape| {
        shape <= for_payments || shape.slots() <= QUICK_SLOTS || shape.slots() as u64 <= repaid
    });
    let wanted = (worthwhile > shape).then(|| (worthwhile, form_of(worthwhile)));
    Choice { shape, form: form_of(shape), wanted }
}
