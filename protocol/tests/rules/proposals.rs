//! What a voter checks in a proposal.

use qaat_crypto::accumulator::{Fragment, InsertError};
use qaat_crypto::circuit::{CircuitError, ProofForm};
use qaat_crypto::commitment::NoteCommitment;
use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};
use qaat_crypto::threshold::ShowError;
use qaat_protocol::amount::Amount;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::header::{Header, Move};
use qaat_protocol::member::MemberId;
use qaat_protocol::proposal::{Proposal, Refusal, claim_hash};
use qaat_protocol::prover::Command;
use qaat_protocol::store::{MemoryDisk, queries};
use qaat_protocol::submission::Submission;

use crate::common::forge::{self, Draft, stored_set};
use crate::common::{FOUR, OPENING};
use crate::rig::{MEMBERS, PAID, UNSEALED, address, certificate, update};

const UNSATISFIED: Result<(), Refusal> =
    Err(Refusal::Proof(qaat_crypto::update::ProofError::Circuit(CircuitError::NotSatisfied)));

pub fn verdict(proposal: &Proposal) -> Result<(), Refusal> {
    verdict_as(0, proposal)
}

fn verdict_as(owner: u16, proposal: &Proposal) -> Result<(), Refusal> {
    let submission = Submission::unsealed(proposal.clone().into());
    submission.check_claim(
        &MEMBERS[3],
        &queries::roster(&UNSEALED[3]).unwrap(),
        MemberId(owner),
    )?;
    submission.check(&MEMBERS[3])
}

pub fn draft(slots: u16) -> Draft<'static> {
    Draft::new(&MEMBERS[0], &PAID.disks[0], slots)
}

/// Member 0's disk after an honest update.
fn after(command: Command) -> MemoryDisk {
    let mut disk = PAID.disks[0].clone();
    update(0, &mut disk, command);
    disk
}

fn rotate(key: EncryptionKey) -> impl FnOnce(&mut Header) {
    move |header| {
        header.state =
            header.state.moved(Move::Rotate(key), MEMBERS[0].nullifiers.empty_root()).unwrap()
    }
}

fn fresh_key() -> EncryptionKey {
    DecryptionKey([9; 32].into()).encryption_key()
}

#[test]
fn everything_can_be_spent_and_no_more() {
    let spend =
        |units| verdict(&draft(1).redeem(0, &PAID.note(0)).pay(0, address(2), units).finish());
    assert_eq!(spend(OPENING + 600), Ok(()));
    assert_eq!(spend(OPENING + 601), UNSATISFIED);
}

#[test]
fn a_note_is_not_redeemed_in_a_second_update() {
    let disk = after(Command::Sweep);
    let again = || Draft::new(&MEMBERS[0], &disk, 1).redeem(0, &PAID.note(0));
    assert_eq!(verdict(&again().finish()), Err(InsertError::NotProved.into()));
    assert_eq!(
        verdict(&again().in_epoch(0, Fragment::default()).finish()),
        Err(InsertError::WrongPath.into())
    );
}

#[test]
fn one_note_does_not_fill_two_slots() {
    let mut twice = draft(2).redeem(0, &PAID.note(0)).redeem(1, &PAID.note(0));
    assert_eq!(verdict(&twice.clone().finish()), Err(InsertError::NotProved.into()));
    twice.reuses_the_root = true;
    assert_eq!(verdict(&twice.finish()), Err(InsertError::WrongPath.into()));
}

#[test]
fn a_nullifier_is_not_left_out_of_the_new_root() {
    let forgetful = draft(1)
        .redeem(0, &PAID.note(0))
        .finish_with(|header| header.state.root = MEMBERS[0].nullifiers.empty_root());
    assert_eq!(verdict(&forgetful), Err(Refusal::WrongState));
}

#[test]
fn a_nullifier_plus_the_field_s_order_does_not_decode() {
    let proposal = draft(1).finish();
    let (mut bytes, nullifier) = (encode(&proposal), proposal.incoming[0].nullifier.0);
    let at = bytes.windows(32).position(|window| window == nullifier.as_bytes()).unwrap();
    let halves = |at: usize| u128::from_le_bytes(bytes[at..at + 16].try_into().unwrap());
    let (low, carry) = halves(at).overflowing_add(0x14de_f9de_a2f7_9cd6_5812_631a_5cf5_d3ed);
    let high = halves(at + 16) + (1 << 124) + u128::from(carry);
    bytes[at..at + 32].copy_from_slice([low.to_le_bytes(), high.to_le_bytes()].as_flattened());
    assert!(decode::<Proposal>(&bytes).is_err());
}

#[test]
fn another_member_s_note_a_changed_amount_and_an_uncertified_note_are_refused() {
    assert_eq!(verdict(&draft(1).redeem(0, &PAID.note(2)).finish()), UNSATISFIED);
    let mut inflated = PAID.note(0);
    inflated.note.amount = Amount::from_units(601);
    assert_eq!(verdict(&draft(1).redeem(0, &inflated).finish()), UNSATISFIED);

    // The show is made to name the inflated note, which no quorum signed.
    let mut unsigned = draft(1).redeem(0, &inflated);
    unsigned.witness.slots[0].certificate.0.note = unsigned.witness.slots[0].incoming.commit();
    assert_eq!(verdict(&unsigned.finish()), Err(Refusal::Proof(ShowError::NotSigned.into())));
}

#[test]
fn the_state_before_must_be_this_account_s_last_and_certified() {
    let mut rich = draft(1);
    (rich.witness.old_balance.units, rich.witness.new_balance.units) = (2 * OPENING, 2 * OPENING);
    rich.previous.header.state.balance = rich.witness.old_balance.commit(&rich.witness.key);
    assert_eq!(verdict(&rich.finish()), Err(Refusal::UncertifiedPredecessor));

    assert_eq!(
        verdict(&draft(1).finish_with(|header| header.sequence_number += 1)),
        Err(Refusal::WrongPredecessor)
    );

    // Member 2 lends its state and secrets, and goes on spending them itself.
    let mut borrowed = Draft::new(&MEMBERS[0], &PAID.disks[2], 1);
    borrowed.witness.slots[0].incoming.receiver = address(0);
    assert_eq!(
        verdict(&borrowed.finish_with(|header| header.account = MemberId(0).account())),
        Err(Refusal::WrongPredecessor)
    );
}

#[test]
fn only_the_owner_proposes() {
    let by_another = Draft::new(&MEMBERS[2], &PAID.disks[0], 1).finish();
    assert_eq!(verdict(&by_another), Err(Refusal::NotSigned));
    assert_eq!(verdict_as(2, &by_another), Err(Refusal::NotSigned));

    // Member 2 signs it as an update of its own.
    let mut as_its_own = by_another;
    let (network, outline) = (&MEMBERS[2].network, &as_its_own.outline);
    as_its_own.signature = MEMBERS[2].crypto.sign(&claim_hash(
        network,
        MemberId(2).account(),
        1,
        &outline.digest(network),
    ));
    assert_eq!(verdict_as(2, &as_its_own), Err(Refusal::NotSigned));
}

#[test]
fn an_outgoing_note_with_no_slot_in_the_proof_is_refused() {
    let mut proposal = draft(1).finish();
    proposal.outline.notes.push(NoteCommitment::GENESIS);
    assert_eq!(verdict(&forge::sign(&MEMBERS[0], proposal)), Err(Refusal::WrongShape));
}

#[test]
fn a_seal_decides_the_form_of_the_proof() {
    let sealed = |draft: Draft| {
        let candidate = forge::candidate(&MEMBERS[0], &FOUR.disks[0], draft.finish());
        candidate.submission.check(&MEMBERS[3])
    };
    assert_eq!(sealed(draft(1).in_form(ProofForm::Lean)), Ok(()));
    assert_eq!(sealed(draft(1)), UNSATISFIED);
    assert_eq!(verdict(&draft(1).in_form(ProofForm::Lean).finish()), UNSATISFIED);

    let outward = |units| draft(3).pay(2, address(2), units).outward();
    assert_eq!(sealed(outward(OPENING)), Ok(()));
    assert_eq!(sealed(outward(OPENING + 1)), UNSATISFIED);
    assert_eq!(verdict(&outward(1).finish()), Err(Refusal::WrongShape));
}

#[test]
fn a_rotation_moves_after_its_slots() {
    let redeeming = || draft(1).redeem(0, &PAID.note(0));
    assert_eq!(verdict(&redeeming().finish_with(rotate(fresh_key()))), Ok(()));
    // With the move first, the nullifier would go to the new root, and the old one would lack it.
    let move_first = redeeming().finish_with(|header| {
        let with_nullifier =
            std::mem::replace(&mut header.state.root, MEMBERS[0].nullifiers.empty_root());
        rotate(fresh_key())(header);
        header.state.root = with_nullifier;
    });
    assert_eq!(verdict(&move_first), Err(Refusal::WrongState));
}

#[test]
fn a_key_changes_only_in_a_rotation_and_only_to_a_valid_one() {
    assert_eq!(
        verdict(&draft(1).finish_with(rotate(EncryptionKey::from_bytes([0; 32])))),
        Err(Refusal::InvalidKey)
    );
    assert_eq!(
        verdict(&draft(1).finish_with(|header| header.state.encryption_key = fresh_key())),
        Err(Refusal::WrongState)
    );
}

#[test]
fn an_epoch_is_not_skipped_reopened_or_used_once_closed() {
    let disk = after(Command::Rotate);
    let next = || Draft::new(&MEMBERS[0], &disk, 1);
    assert_eq!(verdict(&next().in_epoch(0, stored_set(&disk, 0)).finish()), Ok(()));
    assert_eq!(
        verdict(&next().in_epoch(2, Fragment::default()).finish()),
        Err(Refusal::EpochNotOpen)
    );
    let rotating_again = next().finish_with(|header| {
        header.state.previous_root = None;
        rotate(fresh_key())(header);
    });
    assert_eq!(verdict(&rotating_again), Err(Refusal::WrongState));

    let closing = next();
    let (balance, closed) = (
        closing.witness.new_balance.clone(),
        closing.finish_with(|header| header.state.previous_root = None),
    );
    assert_eq!(verdict(&closed), Ok(()));
    let mut late = next();
    (late.previous, late.witness.old_balance) = (certificate(&closed.outline), balance);
    let redeeming = late.clone().in_epoch(0, Fragment::default()).redeem(0, &PAID.note(0));
    assert_eq!(verdict(&redeeming.finish()), Err(Refusal::EpochNotOpen));

    // The closed epoch comes back with an empty set.
    MEMBERS[0].nullifiers.insert(&mut late.set, &closed.incoming[0].nullifier).unwrap();
    assert_eq!(verdict(&late.clone().finish()), Ok(()));
    let reopening =
        late.finish_with(|header| header.state.previous_root = Some(Hash::from_bytes([1; 32])));
    assert_eq!(verdict(&reopening), Err(Refusal::WrongState));
}

/// With the epoch kept, its notes could be redeemed again in the emptied set.
#[test]
fn a_restart_leaves_every_epoch_before_it() {
    let disk = after(Command::Sweep);
    let restart = |epoch, again: Option<_>| {
        let mut draft = Draft::new(&MEMBERS[0], &disk, 1).in_epoch(epoch, Fragment::default());
        if let Some(note) = again {
            draft = draft.redeem(0, &note);
        }
        let nullifier = draft.witness.key.nullifier(draft.witness.slots[0].incoming.commit());
        let (_, root) = MEMBERS[0].nullifiers.insert(&mut Fragment::default(), &nullifier).unwrap();
        let proposal = draft.finish_with(|header| {
            (header.state.epoch, header.state.encryption_key, header.state.root) =
                (1, fresh_key(), root)
        });
        proposal.check(&MEMBERS[3], ProofForm::Original)
    };
    assert_eq!(restart(1, None), Ok(()));
    assert_eq!(restart(0, Some(PAID.note(0))), Err(Refusal::EpochNotOpen));
    assert_eq!(restart(1, Some(PAID.note(0))), UNSATISFIED);
}
