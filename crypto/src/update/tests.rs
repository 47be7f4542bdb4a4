//! Each cheat is built as a dishonest prover would build it: from the prover's own steps, with
//! everything but the one lie made consistent.

use std::sync::LazyLock;

use ark_ff::Field as _;
use blstrs::{G1Projective, G2Projective, Scalar};
use ff::{Field, PrimeField};
use group::Group;
use rand::{Rng, SeedableRng};

use super::form_tests::agreed;
use super::*;
use crate::bytes::{Bytes, Secret};
use crate::domain::Tag;
use crate::field::{Element, F};
use crate::poseidon;
use crate::roles::AccountId;
use crate::testing::{NETWORK, Voters, outside_g2, torsion_g1};
use crate::threshold::curve::{self, SecretScalar};
use crate::threshold::show::{LinkOpening, join_limbs};

pub(super) const ME: Address = Address { account: AccountId(1), epoch: 0 };
const OTHER: Address = Address { account: AccountId(2), epoch: 0 };
pub(super) const CONTEXT: Hash = Hash::from_bytes([9; 32]);
const UNSATISFIED: Result<(), ProofError> = Err(ProofError::Circuit(CircuitError::NotSatisfied));

static VOTERS: LazyLock<Voters> = LazyLock::new(|| Voters::new(4, 3));
static CIRCUITS: LazyLock<Circuits> = LazyLock::new(Circuits::default);

pub(super) fn system() -> ProofSystem<'static> {
    ProofSystem { network: &NETWORK, group_key: &VOTERS.keys.group, circuits: &CIRCUITS }
}

fn note(receiver: Address, units: u64) -> NoteOpening {
    let origin = Origin { account: AccountId(3), sequence_number: 5, slot: 0 };
    NoteOpening { receiver, units, origin, salt: Secret::random() }
}

pub(super) fn certify(note: NoteCommitment) -> (Message, Signature) {
    let message = Message { slot: Hash::from_bytes([1; 32]), note };
    (message, VOTERS.sign(message))
}

/// From a balance of 100, each slot redeems 30 and pays 20.
pub(super) fn honest(slots: u64) -> Witness {
    let slot = |_| {
        let incoming = note(ME, 30);
        SlotWitness { certificate: certify(incoming.commit()), incoming, outgoing: note(OTHER, 20) }
    };
    Witness {
        key: NullifierKey(Secret::random()),
        old_balance: BalanceOpening { units: 100, blind: Secret::random() },
        new_balance: BalanceOpening { units: 100 + 10 * slots, blind: Secret::random() },
        slots: (0..slots).map(slot).collect(),
        unpaired: Vec::new(),
    }
}

/// The same in a form. Where a slot has no incoming note, it pays 1.
pub(super) fn honest_in(form: ProofForm, shape: Shape) -> Witness {
    let mut witness = honest(form.incoming_slots(shape) as u64);
    witness.unpaired.resize_with(shape.slots() - witness.slots.len(), || note(OTHER, 1));
    witness.new_balance.units -= witness.unpaired.len() as u64;
    witness
}

fn proved(witness: &Witness) -> (Statement, UpdateProof) {
    let statement = witness.statement(CONTEXT, ME);
    let proof = system().prove(&statement, witness).unwrap();
    (statement, proof)
}

/// What both forms with as many incoming slots as outgoing say alike.
fn in_each_form(verdict: impl Fn(ProofForm) -> Result<(), JointError>) -> Result<(), ProofError> {
    let [original, lean] = [ProofForm::Original, ProofForm::Lean].map(verdict);
    assert_eq!(original, lean);
    original.map_err(|error| match error {
        JointError::Proof(error) => error,
        JointError::Certificate => panic!("there is no certificate"),
    })
}

fn verdict(witness: &Witness) -> Result<(), ProofError> {
    let statement = witness.statement(CONTEXT, ME);
    in_each_form(|form| {
        let proof = system().prove_in(form, &statement, witness).unwrap();
        system().verify_with(form, &statement, &proof, &[])
    })
}

/// A prover that has announced its shows, and can still change anything.
struct Cheat {
    statement: Statement,
    provers: Vec<show::Prover>,
    private: Private,
}

impl Cheat {
    fn new(witness: &Witness) -> Self {
        let provers = system().announce(witness).unwrap();
        Self {
            statement: witness.statement(CONTEXT, ME),
            private: witness.private(&provers),
            provers,
        }
    }

    fn challenge(&self) -> u128 {
        system().challenge(&self.statement, self.provers.iter().map(|prover| &prover.announcement))
    }

    fn set_new_balance(&mut self, balance: F) {
        self.private.new_balance = balance;
        let hash =
            poseidon::hash(Tag::Balance, &[balance, self.private.key, self.private.new_blind]);
        self.statement.new_balance = BalanceCommitment(hash.into());
    }

    fn finish(&self, challenge: u128, shows: Vec<Show>) -> Result<(), ProofError> {
        let shape = Shape::holding(shows.len());
        let Self { statement, private, .. } = self;
        in_each_form(|form| {
            let proof =
                system().prove_circuit(shape, form, statement, challenge, shows.clone(), private);
            system().verify_with(form, statement, &proof, &[])
        })
    }

    fn answer(&self, challenge: u128) -> Result<(), ProofError> {
        self.finish(
            challenge,
            self.provers.iter().map(|prover| prover.respond(challenge)).collect(),
        )
    }

    fn verdict(&self) -> Result<(), ProofError> {
        self.answer(self.challenge())
    }
}

/// A note that no quorum signed, with the genesis certificate in its place.
fn uncertified() -> Witness {
    let mut witness = honest(1);
    witness.slots[0].certificate = certify(NoteCommitment::GENESIS);
    witness
}

/// The same, with a signature on the note that is made up.
pub(super) fn forged(slots: u64) -> Witness {
    let mut witness = honest(slots);
    witness.slots[0].certificate.1 =
        Signature::from_bytes(G1Projective::generator().to_compressed());
    witness
}

#[test]
fn honest_updates_verify() {
    assert_eq!(verdict(&honest(2)), Ok(()));
    assert_eq!(Cheat::new(&honest(1)).verdict(), Ok(()));
}

#[test]
fn padding_needs_no_certificate_of_its_own() {
    let mut witness = uncertified();
    witness.slots[0].incoming.units = 0;
    witness.new_balance.units = 80;
    assert_eq!(verdict(&witness), Ok(()));
}

#[test]
fn this_build_accepts_the_frozen_proof() {
    assert_eq!(check_build(&CIRCUITS), Ok(()));
}

#[test]
fn a_balance_that_does_not_add_up_is_refused() {
    let mut witness = honest(1);
    witness.new_balance.units += 1;
    assert_eq!(verdict(&witness), UNSATISFIED);
}

#[test]
fn an_overdraft_is_refused() {
    let mut witness = honest(1);
    witness.slots[0].outgoing.units = 131;
    let mut cheat = Cheat::new(&witness);
    cheat.set_new_balance(-F::ONE);
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_negative_payment_is_refused() {
    let mut cheat = Cheat::new(&honest(1));
    let (slot, public) = (&mut cheat.private.slots[0], &mut cheat.statement.slots[0]);
    slot.out_amount = -F::from(20);
    let inputs = [slot.out_receiver, slot.out_amount, public.origin.pack(), slot.out_salt];
    public.commitment = NoteCommitment(poseidon::hash(Tag::Note, &inputs).into());
    cheat.set_new_balance(F::from(150));
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_note_worth_more_than_its_debit_is_refused() {
    let witness = honest(1);
    let mut cheat = Cheat::new(&witness);
    cheat.statement.slots[0].commitment =
        NoteOpening { units: 21, ..witness.slots[0].outgoing.clone() }.commit();
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_note_with_another_origin_is_refused() {
    let mut cheat = Cheat::new(&honest(1));
    cheat.statement.slots[0].origin.slot += 1;
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_new_balance_other_than_the_proved_one_is_refused() {
    let mut cheat = Cheat::new(&honest(1));
    cheat.set_new_balance(F::from(1000));
    cheat.private.new_balance = F::from(110);
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_changed_incoming_amount_is_refused() {
    let mut witness = honest(1);
    witness.slots[0].incoming.units += 1;
    witness.new_balance.units += 1;
    assert_eq!(verdict(&witness), UNSATISFIED);
}

#[test]
fn the_note_of_another_member_or_epoch_is_refused() {
    for receiver in [OTHER, Address { epoch: 1, ..ME }] {
        let mut witness = honest(1);
        witness.slots[0].incoming = note(receiver, 30);
        witness.slots[0].certificate = certify(witness.slots[0].incoming.commit());
        assert_eq!(verdict(&witness), UNSATISFIED);
    }
}

#[test]
fn a_note_with_no_certificate_is_refused() {
    assert_eq!(verdict(&uncertified()), UNSATISFIED);
    assert_eq!(verdict(&forged(1)), Err(ShowError::NotSigned.into()));
}

/// A second nullifier for one note would redeem it twice.
#[test]
fn a_nullifier_under_another_key_is_refused() {
    let witness = honest(1);
    let other_key = Witness { key: NullifierKey(Secret::random()), ..witness.clone() };
    let other_statement = other_key.statement(CONTEXT, ME);

    let mut cheat = Cheat::new(&witness);
    cheat.statement.slots = other_statement.slots;
    assert_eq!(cheat.verdict(), UNSATISFIED);

    let mut cheat = Cheat::new(&other_key);
    cheat.statement.old_balance = witness.old_balance.commit(&witness.key);
    assert_eq!(cheat.verdict(), UNSATISFIED);

    let mut cheat = Cheat::new(&witness);
    cheat.statement.new_balance = other_statement.new_balance;
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

#[test]
fn a_show_of_the_identity_is_refused() {
    let mut cheat = Cheat::new(&forged(1));
    cheat.provers[0].announcement.base = G1Projective::identity();
    cheat.provers[0].announcement.signature = G1Projective::identity();
    assert_eq!(cheat.verdict(), Err(ShowError::IdentityBase.into()));
}

/// With one κ and opposite bases, two shows with no signature behind them sum to the identity.
#[test]
fn shows_that_cancel_in_a_batch_are_refused() {
    let mut witness = forged(2);
    witness.slots[1] = witness.slots[0].clone();
    let mut cheat = Cheat::new(&witness);
    let first = &cheat.provers[0];
    let Announcement { base, signature, .. } = first.announcement;
    cheat.provers[1] = show::Prover {
        announcement: Announcement { base: -base, signature: -signature, ..first.announcement },
        opening: first.opening.clone(),
        u: first.u.clone(),
        u_mask: first.u_mask.clone(),
    };
    cheat.private = witness.private(&cheat.provers);
    assert_eq!(cheat.verdict(), Err(ShowError::NotSigned.into()));
}

#[test]
fn points_outside_their_subgroups_are_refused() {
    // A base of small order is not the identity, and pairs to 1 like it.
    let mut cheat = Cheat::new(&forged(1));
    cheat.provers[0].announcement.base = torsion_g1();
    cheat.provers[0].announcement.signature = G1Projective::identity();
    assert_eq!(cheat.verdict(), Err(ShowError::NotInGroup.into()));

    let mut cheat = Cheat::new(&honest(1));
    cheat.provers[0].announcement.signature += torsion_g1();
    assert_eq!(cheat.verdict(), Err(ShowError::NotInGroup.into()));

    let (statement, mut proof) = proved(&honest(1));
    proof.shows[0].key = Bytes(outside_g2());
    assert_eq!(system().verify(&statement, &proof), Err(ShowError::NotInGroup.into()));
}

/// The masks are not range-checked, so the bound on z_j is all that stops a wrap mod ℓ.
#[test]
fn a_response_of_252_bits_is_refused() {
    let witness = honest(1);
    let mut cheat = Cheat::new(&witness);
    let prover = &mut cheat.provers[0];
    prover.opening.masks[0] = F::from(2).pow([251]);
    prover.announcement.link = prover.opening.commit();
    prover.announcement.nonce = VOTERS.keys.group.y * join_limbs(&prover.opening.masks)
        + G2Projective::generator() * prover.u_mask.get();
    cheat.private = witness.private(&cheat.provers);
    assert_eq!(cheat.verdict(), Err(ShowError::ResponseTooLarge.into()));
}

/// Moving 2^85 from one limb to the next keeps m and every equation; only the range sees it.
#[test]
fn a_limb_out_of_range_is_refused() {
    for limb in 0..2 {
        let witness = honest(1);
        let mut cheat = Cheat::new(&witness);
        cheat.provers[0].opening.limbs[limb] += F::from(1u128 << 85);
        cheat.provers[0].opening.limbs[limb + 1] -= F::ONE;
        cheat.private = witness.private(&cheat.provers);
        assert_eq!(cheat.verdict(), UNSATISFIED);
    }
}

/// ℓ − 1 is the signed value, so every equation holds. With a wider top limb, m could also differ
/// from the signed value by the curve's order.
#[test]
fn a_top_limb_of_83_bits_is_refused() {
    let mut witness = honest(1);
    witness.slots[0].certificate = certify(NoteCommitment((-F::ONE).into()));
    witness.slots[0].incoming.units = 0;
    witness.new_balance.units = 80;
    let mut cheat = Cheat::new(&witness);
    let prover = &mut cheat.provers[0];
    prover.opening.limbs[2] = F::from(1u128 << 82);
    prover.announcement.link = prover.opening.commit();
    cheat.private = witness.private(&cheat.provers);
    assert_eq!(cheat.verdict(), UNSATISFIED);
}

/// With a limb of 0 the response is its mask. One below 2^213 would rule out the larger limbs.
#[test]
fn a_response_that_could_reveal_its_limb_is_never_sent() {
    let bound = F::from(2).pow([213]);
    for (slot, limb) in [(0, 0), (0, 1), (1, 2)] {
        for (mask, is_sent) in [(F::from(0), false), (bound - F::ONE, false), (bound, true)] {
            let mut cheat = Cheat::new(&honest(2));
            let opening = &mut cheat.provers[slot].opening;
            (opening.limbs[limb], opening.masks[limb]) = (F::from(0), mask);
            assert_eq!(system().respond(&cheat.statement, &cheat.provers).is_some(), is_sent);
        }
    }
}

/// The circuit gets the limbs of the unsigned note, and masks fitted to the responses afterwards.
#[test]
fn a_link_made_after_the_challenge_is_refused() {
    let witness = uncertified();
    let mut cheat = Cheat::new(&witness);
    let challenge = cheat.challenge();
    let mut show = cheat.provers[0].respond(challenge);
    let mut opening = LinkOpening::fresh(witness.slots[0].incoming.commit().0.value());
    opening.masks = std::array::from_fn(|j| {
        show.limb_responses[j].value() - F::from(challenge) * opening.limbs[j]
    });
    cheat.private.slots[0].link = opening.clone();
    assert_eq!(cheat.finish(challenge, vec![show.clone()]), UNSATISFIED);
    show.link = opening.commit();
    assert_eq!(cheat.finish(challenge, vec![show]), Err(ShowError::WrongChallenge.into()));
}

/// κ hides the signed 0 while the responses are for the note: T, or else κ, is fitted afterwards.
#[test]
fn a_schnorr_proof_fitted_to_its_challenge_is_refused() {
    let witness = uncertified();
    let note = witness.slots[0].incoming.commit().0.value();
    let mut cheat = Cheat::new(&witness);
    cheat.provers[0].opening = LinkOpening::fresh(note);
    cheat.provers[0].announcement.link = cheat.provers[0].opening.commit();
    cheat.private = witness.private(&cheat.provers);
    assert_eq!(cheat.verdict(), Err(ShowError::WrongChallenge.into()));

    let (key, challenge, prover) = (VOTERS.keys.group, cheat.challenge(), &cheat.provers[0]);
    let mut show = prover.respond(challenge);
    let responses = key.y * join_limbs(&show.limb_responses.map(|z| z.value()))
        + G2Projective::generator() * curve::decode_scalar(&show.blinding_response.0).unwrap();
    let inverse = Scalar::from_u128(challenge).invert().unwrap();
    show.key = Bytes((key.x + (responses - prover.announcement.nonce) * inverse).to_compressed());
    assert_eq!(cheat.finish(challenge, vec![show]), Err(ShowError::WrongChallenge.into()));
}

#[test]
fn a_show_randomised_after_the_challenge_is_refused() {
    let mut cheat = Cheat::new(&honest(1));
    let (challenge, original) = (cheat.challenge(), cheat.provers[0].announcement.clone());
    let r = SecretScalar::random().get();
    for (base, signature) in [(r, r), (r, Scalar::ONE), (Scalar::ONE, r)] {
        cheat.provers[0].announcement = Announcement {
            base: original.base * base,
            signature: original.signature * signature,
            ..original
        };
        assert_eq!(cheat.answer(challenge), Err(ShowError::WrongChallenge.into()));
    }
}

#[test]
fn the_challenge_covers_every_public_input() {
    let (statement, proof) = proved(&honest(2));
    let changes: [fn(&mut Statement); 10] = [
        |s| s.context = Hash::from_bytes([0; 32]),
        |s| s.address.account.0 += 1,
        |s| s.address.epoch += 1,
        |s| s.old_balance.0 = Element::ZERO,
        |s| s.new_balance.0 = Element::ZERO,
        |s| s.slots[1].nullifier.0 = Element::ZERO,
        |s| s.slots[1].commitment.0 = Element::ZERO,
        |s| s.slots[1].origin.account.0 += 1,
        |s| s.slots[1].origin.sequence_number += 1,
        |s| s.slots[1].origin.slot += 1,
    ];
    for change in changes {
        let mut changed = statement.clone();
        change(&mut changed);
        assert_eq!(system().verify(&changed, &proof), Err(ShowError::WrongChallenge.into()));
    }
    let elsewhere = ProofSystem { network: &NetworkId::UNBORN, ..system() };
    assert_eq!(elsewhere.verify(&statement, &proof), Err(ShowError::WrongChallenge.into()));
}

/// The prover itself changes the input, so the transcript agrees and only a constraint can object.
#[test]
fn the_circuit_constrains_every_public_input() {
    for form in ProofForm::ALL {
        let shape = Shape::holding(if form == ProofForm::Outward { 2 } else { 1 });
        let cheat = Cheat::new(&honest_in(form, shape));
        let challenge = cheat.challenge();
        let public = cheat.statement.public(challenge, &[cheat.provers[0].respond(challenge)]);
        for index in 0..public.inputs().len() {
            let mut assignment = circuit::assignment(form, &public, &cheat.private);
            assignment.public[index] += F::ONE;
            let proof = CIRCUITS.prover(shape, form).prove(&CONTEXT, &assignment);
            let verifier = CIRCUITS.verifier(shape, form);
            let verdict = verifier.verify(&CONTEXT, &assignment.public, &proof);
            assert_eq!(verdict, Err(CircuitError::NotSatisfied));
        }
    }
}

/// Every cm is public, and a guess at m gives the masks. The blind is all that stops the test.
#[test]
fn an_observer_cannot_test_which_note_was_redeemed() {
    let witness = honest(1);
    let (_, proof) = proved(&witness);
    let (show, challenge) = (&proof.shows[0], F::from(u128::from_le_bytes(proof.challenge)));
    let mut guess = LinkOpening::fresh(witness.slots[0].incoming.commit().0.value());
    guess.masks =
        std::array::from_fn(|j| show.limb_responses[j].value() - challenge * guess.limbs[j]);
    guess.blind = F::from(0);
    assert_ne!(guess.commit(), show.link);
}

#[test]
fn two_proofs_of_one_witness_share_no_value() {
    let witness = honest(1);
    let [a, b] = [(); 2].map(|()| system().announce(&witness).unwrap().remove(0));
    assert!(a.announcement.base != b.announcement.base && a.announcement.key != b.announcement.key);
    assert!(a.opening.blind != b.opening.blind && a.u_mask.get() != b.u_mask.get());
    let masks: std::collections::BTreeSet<_> =
        a.opening.masks.iter().chain(&b.opening.masks).collect();
    assert_eq!(masks.len(), 6);
    let [a, b] = [(); 2].map(|()| proved(&witness).1.circuit.0);
    assert!(a.iter().zip(&b).all(|(a, b)| a != b));
}

#[test]
fn no_change_to_a_word_of_the_proof_passes_or_escapes_as_a_panic() {
    let (statement, proof) = proved(&honest(1));
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let words = proof.circuit.0.len();
    for word in 0..words {
        let mut changed = proof.clone();
        changed.circuit.0[word] = match rng.gen_range(0..4) {
            0 => Bytes([0; 32]),
            1 => proof.circuit.0[(word + 1) % words],
            _ => {
                let mut bytes = proof.circuit.0[word];
                bytes.0[rng.gen_range(0..32)] ^= 1 << rng.gen_range(0..8);
                bytes
            }
        };
        assert!(agreed(system(), ProofForm::Original, &statement, &changed).is_err(), "{word}");
    }
    for length in [0, words - 1, words + 1] {
        let mut changed = proof.clone();
        changed.circuit.0.resize(length, Bytes([0; 32]));
        assert_eq!(system().verify(&statement, &changed), Err(CircuitError::Malformed.into()));
    }
    for word in [0, words - 1] {
        let mut changed = proof.clone();
        changed.circuit.0[word] = Bytes([0xff; 32]);
        assert_eq!(system().verify(&statement, &changed), Err(CircuitError::Malformed.into()));
    }
}

#[test]
fn a_slot_with_no_show_is_refused() {
    let (statement, mut proof) = proved(&honest(2));
    proof.shows.pop();
    assert_eq!(system().verify(&statement, &proof), Err(ProofError::WrongShape));
}

/// An outgoing slot with no incoming one beside it is debited, and in range, like any other.
#[test]
fn an_unpaired_note_makes_no_money() {
    let (form, shape) = (ProofForm::Outward, Shape::holding(2));
    let verdict = |cheat: &Cheat| {
        let (Cheat { statement, provers, private }, c) = (cheat, cheat.challenge());
        let shows = vec![provers[0].respond(c)];
        let proof = system().prove_circuit(shape, form, statement, c, shows, private);
        system().verify_with(form, statement, &proof, &[])
    };
    let mut witness = honest_in(form, shape);
    assert_eq!(verdict(&Cheat::new(&witness)), Ok(()));

    let mut negative = Cheat::new(&witness);
    let [receiver, _, salt] = negative.private.unpaired[0];
    negative.private.unpaired[0][1] = -F::ONE;
    let (origin, note) = &mut negative.statement.unpaired[0];
    note.0 = poseidon::hash(Tag::Note, &[receiver, -F::ONE, origin.pack(), salt]).into();
    negative.set_new_balance(F::from(111));
    assert_eq!(verdict(&negative), UNSATISFIED.map_err(Into::into));

    witness.new_balance.units += 1;
    assert_eq!(verdict(&Cheat::new(&witness)), UNSATISFIED.map_err(Into::into));
}
