//! What a member credits from a parcel, and what it does alike whatever it finds.

use std::sync::Arc;

use qaat_crypto::commitment::Address;
use qaat_protocol::amount::Amount;
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::header::Outline;
use qaat_protocol::history::NoReceipt;
use qaat_protocol::member::MemberId;
use qaat_protocol::note::Note;
use qaat_protocol::parcel::{CELL_BYTES, Contents, MAX_UNSEALED_CELLS, Outgoing, Parcel};
use qaat_protocol::payment::{Memo, Payment};
use qaat_protocol::prover::Command;
use qaat_protocol::sealed::SealedParcel;
use qaat_protocol::store::tables::{Contacts, Inbox, OwnAccount};
use qaat_protocol::store::{MemoryDisk, Tables};

use crate::common::{FOUR, OPENING};
use crate::rig::sealed::{LIFE, with_body};
use crate::rig::{
    MEMBERS, PAID, UNSEALED, address, certification, certify, deliver, history, transfers, update,
};

/// Member 0 reads the parcels as those of `sender`. Returns its disk, and the amounts credited.
fn read(sender: u16, parcels: &[&[u8]]) -> (MemoryDisk, Vec<u64>) {
    let mut disk = UNSEALED[0].clone();
    for (number, parcel) in (1..).zip(parcels) {
        deliver(0, &mut disk, sender, number, parcel);
        assert!(disk.get::<Inbox>(&(MemberId(sender), number)).unwrap().is_none());
    }
    let amounts = transfers(0, &disk).iter().map(|transfer| transfer.amount.units()).collect();
    (disk, amounts)
}

fn changed(change: impl FnOnce(&mut Parcel, usize)) -> Vec<u8> {
    let mut parcel = decode(&PAID.parcel).unwrap();
    change(&mut parcel, PAID.note(0).note.origin.slot.into());
    encode(&parcel)
}

/// Member 1's note in `slot`, which member 0 can decrypt.
fn outgoing(receiver: Address, slot: u16, amounts: &[u64]) -> Outgoing {
    let payment = |&units| Payment {
        amount: Amount::from_units(units),
        memo: Memo::default(),
        salt: [1; 16].into(),
    };
    let payments: Vec<_> = amounts.iter().map(payment).collect();
    let origin = PAID.proposal.outline.header.origin(slot);
    Outgoing {
        note: Note::new(&MEMBERS[1], receiver, origin, &payments).unwrap(),
        key: UNSEALED[1].require::<Contacts>(&MemberId(0)).unwrap().encryption_key,
        payments,
        cell_key: [slot as u8; 32].into(),
    }
}

/// A parcel of certified notes. `lie` changes what member 0 is told about the first.
fn certified(slots: &mut [Outgoing], lie: impl FnOnce(&mut Outgoing)) -> Vec<u8> {
    let sender = &MEMBERS[1];
    let notes = slots.iter().map(|slot| slot.note.opening(&sender.network).commit()).collect();
    let outline = Outline { header: PAID.proposal.outline.header, notes };
    let cells = slots.iter().map(|slot| slot.payments.len()).sum();
    lie(&mut slots[0]);
    let contents = Contents::seal(sender, slots, cells, None).unwrap();
    encode(&Parcel { signatures: certify(&outline), contents, outline })
}

fn made(receiver: Address, units: u64, lie: impl FnOnce(&mut Outgoing)) -> Vec<u8> {
    certified(&mut [outgoing(receiver, 0, &[units])], lie)
}

#[test]
fn a_parcel_pays_once_and_only_from_its_owner() {
    assert_eq!(read(1, &[&PAID.parcel, &PAID.parcel]).1, [300, 200, 100]);
    assert_eq!(read(2, &[&PAID.parcel]).1, [0; 0]);
}

#[test]
fn only_a_note_s_own_certificate_counts() {
    assert_eq!(
        read(
            1,
            &[&changed(|parcel, ours| parcel.signatures[ours] = parcel.signatures[(ours + 1) % 3])]
        )
        .1,
        [0; 0]
    );
    assert_eq!(
        read(
            1,
            &[&changed(|parcel, ours| parcel.signatures[(ours + 1) % 3] = parcel.signatures[ours])]
        )
        .1,
        [300, 200, 100]
    );
}

#[test]
fn an_uncertified_header_changes_no_address() {
    let (disk, _) = read(1, &[&changed(|parcel, _| parcel.outline.header.state.epoch = 1)]);
    assert_eq!(disk.require::<Contacts>(&MemberId(1)).unwrap().epoch, 0);
}

#[test]
fn a_note_that_could_not_be_redeemed_is_not_credited() {
    assert_eq!(read(1, &[&made(address(0), 9, |_| ())]).1, [9]);
    assert_eq!(
        read(1, &[&made(address(0), 9, |slot| slot.note.amount = Amount::from_units(900))]).1,
        [0; 0]
    );
    assert_eq!(read(1, &[&made(address(2), 9, |_| ())]).1, [0; 0]);
    assert_eq!(read(1, &[&made(Address { epoch: 1, ..address(0) }, 9, |_| ())]).1, [0; 0]);
}

#[test]
fn cells_that_do_not_make_the_tree_are_credited_as_one_payment() {
    let lies: [fn(&mut Outgoing); 3] = [
        |slot| slot.payments[0].amount = Amount::from_units(900),
        |slot| slot.payments[0].memo = Memo::new("not what was certified").unwrap(),
        |slot| slot.payments.clear(),
    ];
    for lie in lies {
        let (disk, amounts) = read(1, &[&made(address(0), 9, lie)]);
        let transfer = transfers(0, &disk).remove(0);
        assert_eq!((amounts, transfer.has_details, transfer.memo.as_str()), (vec![9], false, ""));
        assert_eq!(history(0, &disk).receipt(&disk, transfer.id), Ok(Err(NoReceipt::NoDetails)));
    }
}

/// The tree is the certified one, and its sum is not the note's amount.
#[test]
fn payments_that_add_up_to_more_than_their_note_are_not_listed() {
    let mut slot = outgoing(address(0), 0, &[900]);
    slot.note.amount = Amount::from_units(9);
    assert_eq!(read(1, &[&certified(&mut [slot], |_| ())]).1, [9]);
}

#[test]
fn a_note_of_nothing_is_recorded_and_never_held() {
    let (disk, amounts) = read(1, &[&made(address(0), 0, |_| ())]);
    assert_eq!((amounts, disk.require::<OwnAccount>(&()).unwrap().held.count), (vec![0], 0));
}

/// It takes a Byzantine quorum to certify one.
#[test]
fn a_note_of_more_than_the_supply_is_redeemed_as_nothing() {
    assert_eq!(read(1, &[&made(address(0), 4 * OPENING, |_| ())]).1, [4 * OPENING]);
    for units in [4 * OPENING + 1, u64::MAX] {
        let (mut disk, amounts) = read(1, &[&made(address(0), units, |_| ())]);
        assert_eq!(amounts, [0; 0]);
        update(0, &mut disk, Command::Sweep);
        let account = disk.require::<OwnAccount>(&()).unwrap();
        assert_eq!((account.secrets.balance.units, account.held.count), (OPENING, 0));
    }
}

#[test]
fn a_parcel_of_no_shape_or_with_too_many_cells_is_junk() {
    for (slots, credited) in [(3, 3), (4, 0), (5, 5)] {
        let mut notes: Vec<_> = (0..slots).map(|slot| outgoing(address(0), slot, &[1])).collect();
        assert_eq!(read(1, &[&certified(&mut notes, |_| ())]).1.len(), credited);
    }
    assert_eq!(read(1, &[&changed(|parcel, _| parcel.contents.notes.clear())]).1, [0; 0]);
    assert_eq!(read(1, &[&changed(|parcel, _| parcel.outline.notes.clear())]).1, [0; 0]);
    assert_eq!(
        read(
            1,
            &[&changed(|parcel, _| parcel
                .contents
                .cells
                .resize((MAX_UNSEALED_CELLS + 1) * CELL_BYTES, 0))]
        )
        .1,
        [0; 0]
    );
}

#[test]
fn reading_a_parcel_sends_nothing_whatever_it_held() {
    for member in [0, 3] {
        let effects = deliver(member, &mut UNSEALED[member].clone(), 1, 1, &PAID.parcel);
        assert!(
            !effects.is_empty() && effects.iter().all(|effect| matches!(effect, Effect::News(_)))
        );
    }
}

/// Notes can share their cells, so each further note could list the whole pool again.
#[test]
fn only_one_note_of_a_parcel_lists_its_payments() {
    let mut slots = [0, 1].map(|slot| outgoing(address(0), slot, &[1, 2]));
    assert_eq!(read(1, &[&certified(&mut slots, |_| ())]).1, [3, 2, 1]);
}

/// No honest voter signs one, but a quorum of cheats must not be able to stop a node.
#[test]
fn a_certified_body_whose_parts_are_cut_short_is_read_without_a_panic() {
    let key = FOUR.disks[0].require::<OwnAccount>(&()).unwrap().secrets.decryption_key;
    let paid_with = |notes: usize, cells: usize| {
        let candidate = with_body(&LIFE.updates[0], |body| {
            body.contents.notes.truncate(notes);
            body.contents.cells.truncate(cells);
        });
        let parcel = SealedParcel {
            body: Arc::clone(candidate.body.as_ref().unwrap()),
            certification: certification(&candidate),
            ..(*LIFE.parcels[0]).clone()
        };
        let whole = parcel.check(&MEMBERS[0]).unwrap();
        whole.open(&MEMBERS[0], std::slice::from_ref(&key)).deliveries.len()
    };
    assert_eq!([0, 1, 2, 100].map(|notes| paid_with(notes, usize::MAX)), [0; 4]);
    assert_eq!([0, 1, usize::MAX].map(|cells| paid_with(usize::MAX, cells)), [1; 3]);
}
