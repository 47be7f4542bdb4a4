//! The circuit of an update.

use ark_ff::Field;
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::matrices::Matrices;
use super::r1cs::{Assignment, Builder, Wire};
use super::{ProofForm, Shape};
use crate::domain::Tag;
use crate::field::F;
use crate::threshold::show::{LIMB_BITS, LIMB_STRIDE, LinkOpening};

pub(super) const AMOUNT_BITS: usize = 64;

/// What the voter knows.
#[derive(Clone, Default)]
pub(crate) struct Public {
    pub(crate) address: F,
    pub(crate) old_commitment: F,
    pub(crate) new_commitment: F,
    pub(crate) challenge: F,
    pub(crate) slots: Vec<PublicSlot>,
    /// The origin and the commitment of each outgoing slot that has no incoming one beside it.
    pub(crate) unpaired: Vec<[F; 2]>,
}

/// One incoming slot and one outgoing slot.
#[derive(Clone, Default)]
pub(crate) struct PublicSlot {
    pub(crate) nullifier: F,
    pub(crate) link: F,
    pub(crate) responses: [F; 3],
    pub(crate) origin: F,
    pub(crate) commitment: F,
}

/// What only the owner knows.
#[derive(Clone, Default, Zeroize, ZeroizeOnDrop)]
pub(crate) struct Private {
    pub(crate) key: F,
    pub(crate) old_blind: F,
    pub(crate) new_balance: F,
    pub(crate) new_blind: F,
    pub(crate) slots: Vec<PrivateSlot>,
    /// The receiver, the amount and the salt of each.
    pub(crate) unpaired: Vec<[F; 3]>,
}

#[derive(Clone, Default, Zeroize)]
pub(crate) struct PrivateSlot {
    pub(crate) in_amount: F,
    pub(crate) in_origin: F,
    pub(crate) in_salt: F,
    pub(crate) link: LinkOpening,
    pub(crate) out_receiver: F,
    pub(crate) out_amount: F,
    pub(crate) out_salt: F,
}

impl Public {
    /// The public inputs, in the order in which `describe` declares them.
    pub(crate) fn inputs(&self) -> Vec<F> {
        let slots = self.slots.iter().flat_map(PublicSlot::inputs);
        self.head().into_iter().chain(slots).chain(self.unpaired.concat()).collect()
    }

    fn head(&self) -> [F; 4] {
        [self.address, self.old_commitment, self.new_commitment, self.challenge]
    }
}

impl PublicSlot {
    fn inputs(&self) -> [F; 7] {
        let [z0, z1, z2] = self.responses;
        [self.nullifier, self.link, self.origin, self.commitment, z0, z1, z2]
    }
}

pub(super) fn matrices(shape: Shape, form: ProofForm) -> Matrices {
    let (paired, mut public, mut private) =
        (form.incoming_slots(shape), Public::default(), Private::default());
    public.slots.resize_with(paired, Default::default);
    private.slots.resize_with(paired, Default::default);
    public.unpaired.resize_with(shape.slots() - paired, Default::default);
    private.unpaired.resize_with(shape.slots() - paired, Default::default);
    Builder::matrices(form, |builder| describe(builder, &public, &private))
}

pub(crate) fn assignment(form: ProofForm, public: &Public, private: &Private) -> Assignment {
    Builder::assignment(form, |builder| describe(builder, public, private))
}

fn describe(b: &mut Builder, public: &Public, private: &Private) {
    let [address, old_commitment, new_commitment, challenge] = public.head().map(|v| b.public(v));
    let key = b.private(private.key);
    let new_balance = b.bounded(private.new_balance, AMOUNT_BITS);

    // old = new − incoming + outgoing. Every term is below 2^64, so nothing wraps: the old balance
    // by the update before, and an incoming amount by its sender's circuit.
    let mut old_balance = new_balance.clone();
    for (public, slot) in public.slots.iter().zip(&private.slots) {
        let [nullifier, link, origin, commitment, responses @ ..] =
            public.inputs().map(|v| b.public(v));

        // The incoming note is to this address, and nf is its nullifier.
        let [amount, in_origin, salt] =
            [slot.in_amount, slot.in_origin, slot.in_salt].map(|v| b.private(v));
        let note = b.poseidon(Tag::Note, &[&address, &amount, &in_origin, &salt]);
        enforce_hash(b, Tag::Nullifier, &[&key, &note], &nullifier);

        // If it is worth anything, it is the value that the slot's certificate signs.
        let signed = signed_value(b, &slot.link, &challenge, &responses, &link);
        b.enforce(&amount, &(signed - &note), &Wire::default());
        old_balance = old_balance - &amount;

        let opening = [slot.out_receiver, slot.out_amount, slot.out_salt];
        old_balance = old_balance + &paid_amount(b, opening, &origin, &commitment);
    }
    for (public, &opening) in public.unpaired.iter().zip(&private.unpaired) {
        let [origin, commitment] = public.map(|v| b.public(v));
        old_balance = old_balance + &paid_amount(b, opening, &origin, &commitment);
    }

    let [old_blind, new_blind] = [private.old_blind, private.new_blind].map(|v| b.private(v));
    enforce_hash(b, Tag::Balance, &[&old_balance, &key, &old_blind], &old_commitment);
    enforce_hash(b, Tag::Balance, &[&new_balance, &key, &new_blind], &new_commitment);
}

/// An outgoing commitment opens, with the public origin and an amount in range.
fn paid_amount(b: &mut Builder, opening: [F; 3], origin: &Wire, commitment: &Wire) -> Wire {
    let [receiver, amount, salt] = opening;
    let [receiver, salt] = [receiver, salt].map(|v| b.private(v));
    let amount = b.bounded(amount, AMOUNT_BITS);
    enforce_hash(b, Tag::Note, &[&receiver, &amount, origin, &salt], commitment);
    amount
}

/// The m of a show: D opens to it and to the masks r_j = z_j − c·m_j, with each limb in range.
fn signed_value(
    b: &mut Builder,
    opening: &LinkOpening,
    challenge: &Wire,
    responses: &[Wire; 3],
    link: &Wire,
) -> Wire {
    let mut m = Wire::default();
    let [r0, r1, r2] = std::array::from_fn(|j| {
        let limb = b.bounded(opening.limbs[j], LIMB_BITS[j]);
        m = m.clone() + &(&limb * F::from(2).pow([(j * LIMB_STRIDE) as u64]));
        responses[j].clone() - &b.product(challenge, &limb)
    });
    let blind = b.private(opening.blind);
    enforce_hash(b, Tag::Link, &[&m, &r0, &r1, &r2, &blind], link);
    m
}

pub(super) fn enforce_hash(b: &mut Builder, tag: Tag, inputs: &[&Wire], expected: &Wire) {
    let hash = b.poseidon(tag, inputs);
    b.enforce_equal(&hash, expected);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_shape_is_the_widest_for_its_power_of_two() {
        let size = |slots| {
            let size = matrices(Shape::exactly(slots).unwrap(), ProofForm::Original).size;
            size.constraints.max(size.private)
        };
        let (one, two) = (size(1), size(2));
        let padded = |slots: usize| (one + (slots - 1) * (two - one)).next_power_of_two();
        assert_eq!(padded(1), 2048);
        for slots in Shape::ALL.map(Shape::slots) {
            assert!(padded(slots + 1) > padded(slots) || slots == 3, "{slots}");
        }
    }
}
