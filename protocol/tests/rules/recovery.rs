//! The Prover's part of a recovery: redoing its updates, reading again, and settling the queue.

use std::collections::{BTreeMap, BTreeSet};

use qaat_protocol::history::{Query, TransferId};
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::{Command, Input, RequestId};
use qaat_protocol::sealed::WholeParcel;
use qaat_protocol::store::records::{Account, Cancellation, IncarnationRecord};
use qaat_protocol::store::tables::{
    Cancelled, Contacts, OwnAccount, OwnIncarnation, SealedInbox, SealedOutbox,
};
use qaat_protocol::store::{MemoryDisk, Tables};
use qaat_protocol::submission::Candidate;

use crate::common::{FOUR, OPENING};
use crate::rig::sealed::{LIFE, OWNER, resigned, restored};
use crate::rig::{MEMBERS, commit, history, pay, proposed, put, run_prover, transfers, update};

pub fn read(member: usize, disk: &mut MemoryDisk, parcel: &WholeParcel) {
    let (sender, number) = (parcel.anchor().owner(), parcel.sequence_number());
    put::<SealedInbox>(disk, &(sender, number), parcel);
    run_prover(member, disk, vec![Input::Stored(sender, number)]);
}

/// A recovery as incarnation 1, with these parcels in its inbox.
struct Recovery {
    member: usize,
    disk: MemoryDisk,
    newest: BTreeMap<MemberId, u64>,
}

impl Recovery {
    /// It goes as far as it can with no horizon.
    fn begin(
        member: usize,
        backup: &MemoryDisk,
        parcels: &[&WholeParcel],
        had_other_incarnation: bool,
    ) -> Self {
        let mut disk = restored(backup);
        put::<OwnIncarnation>(
            &mut disk,
            &(),
            &IncarnationRecord { incarnation: 1, ..IncarnationRecord::default() },
        );
        let mut newest: BTreeMap<_, _> = FOUR.genesis.members().map(|owner| (owner, 0)).collect();
        for parcel in parcels {
            let place = (parcel.anchor().owner(), parcel.sequence_number());
            put::<SealedInbox>(&mut disk, &place, parcel);
            newest.insert(place.0, place.1);
        }
        let last = newest[&MEMBERS[member].id];
        let mut recovery = Self { member, disk, newest };
        assert!(
            recovery
                .run(vec![Input::Cleared { incarnation: 1, last, had_other_incarnation }])
                .is_none()
        );
        recovery
    }

    fn run(&mut self, mut inputs: Vec<Input>) -> Option<Candidate> {
        inputs.extend(self.newest.iter().map(|(&owner, &number)| Input::Stored(owner, number)));
        proposed(run_prover(self.member, &mut self.disk, inputs))
    }

    fn horizon(&self) -> Input {
        let others = self.newest.iter().filter(|&(&owner, _)| owner != MEMBERS[self.member].id);
        Input::Horizon(others.map(|(&owner, &number)| (owner, number)).collect())
    }

    /// Commits its fresh update.
    fn finish(mut self) -> MemoryDisk {
        let fresh = self.run(vec![self.horizon()]).unwrap();
        commit(self.member, &mut self.disk, &resigned(&fresh, |it| it.incarnation = 1));
        self.disk
    }
}

fn recover(member: usize, backup: &MemoryDisk, parcels: &[&WholeParcel]) -> MemoryDisk {
    Recovery::begin(member, backup, parcels, false).finish()
}

fn account(disk: &MemoryDisk) -> Account {
    disk.require::<OwnAccount>(&()).unwrap()
}

/// The committed balance, the held notes and the queue.
fn money(disk: &MemoryDisk) -> (u64, u64, u64) {
    let account = account(disk);
    (account.secrets.balance.units, account.held.units, account.queue.units)
}

fn ids(member: u16, disk: &MemoryDisk) -> BTreeSet<TransferId> {
    transfers(member, disk).into_iter().map(|transfer| transfer.id).collect()
}

/// The parcel of a founder's first update.
fn first_parcel(member: usize, disk: &MemoryDisk, command: Command) -> WholeParcel {
    let mut disk = disk.clone();
    update(member, &mut disk, command);
    disk.require::<SealedOutbox>(&1).unwrap()
}

#[test]
fn the_backup_s_queue_is_paid_once_whether_or_not_a_capsule_paid_it() {
    let paid = recover(1, &LIFE.paying, &[&LIFE.parcels[0], &LIFE.parcels[1]]);
    assert_eq!((money(&paid), ids(1, &paid)), ((OPENING - 307, 0, 0), ids(1, &LIFE.disks[2])));
    let owed = recover(1, &LIFE.paying, &[]);
    assert_eq!((money(&owed), ids(1, &owed)), ((OPENING - 300, 0, 0), ids(1, &LIFE.disks[1])));
}

/// Its client may have sent it again to the recovery between.
#[test]
fn after_another_recovery_a_payment_with_no_key_waits_for_the_operator() {
    let disk = Recovery::begin(1, &LIFE.paying, &[], true).finish();
    assert_eq!(money(&disk), (OPENING, 0, 0));
    assert_eq!(
        disk.all::<Cancelled>().unwrap(),
        [0, 1].map(|position| (position, Cancellation::MaybePaid))
    );
}

#[test]
fn after_a_gap_the_account_restarts_and_does_not_pay_the_backup_s_queue_again() {
    let disk = recover(1, &LIFE.paying, &[&LIFE.parcels[1]]);
    let state = account(&disk).header().state;
    assert_eq!((state.epoch, state.previous_root, money(&disk)), (1, None, (OPENING - 307, 0, 0)));
}

#[test]
fn a_note_that_a_capsule_redeemed_is_not_held_again() {
    let mut holding = FOUR.disks[0].clone();
    read(0, &mut holding, &LIFE.parcels[0]);
    let sweep = first_parcel(0, &holding, Command::Sweep);
    for (backup, parcels) in
        [(&FOUR.disks[0], &[&sweep, &LIFE.parcels[0]][..]), (&holding, &[&sweep])]
    {
        let disk = recover(0, backup, parcels);
        assert_eq!((money(&disk), ids(0, &disk)), ((OPENING + 300, 0, 0), ids(0, &holding)));
    }
}

/// Otherwise a client would book a payment twice.
#[test]
fn an_incoming_payment_s_id_does_not_follow_the_order_of_reading() {
    let [one, other] = [&LIFE.parcels[0], &first_parcel(2, &FOUR.disks[2], pay(&[(0, 9, "")]))];
    let [first, second] = [[one, other], [other, one]].map(|order| {
        let mut disk = FOUR.disks[0].clone();
        order.into_iter().for_each(|parcel| read(0, &mut disk, parcel));
        ids(0, &disk)
    });
    let recovered = recover(0, &FOUR.disks[0], &[one, other]);
    assert_eq!((first.len(), &second, &ids(0, &recovered)), (3, &first, &first));
    assert!(
        first.iter().all(|&id| history(0, &recovered).transfer(&recovered, id).unwrap().is_some())
    );
}

#[test]
fn a_cursor_from_before_a_recovery_misses_no_transfer() {
    let (mut disk, mut query) = (FOUR.disks[0].clone(), Query::default());
    query.limit = 1;
    read(0, &mut disk, &LIFE.parcels[0]);
    query.cursor = history(0, &disk).page(&disk, &query).unwrap().next_cursor;
    query.limit = 9;
    let rest = |disk: &MemoryDisk| history(0, disk).page(disk, &query).unwrap().transfers.len();
    assert_eq!((rest(&disk), rest(&recover(0, &FOUR.disks[0], &[&LIFE.parcels[0]]))), (1, 2));
}

/// The Relay fetches and acknowledges by how far the Prover has read.
#[test]
fn how_far_a_recovery_has_read_does_not_follow_whether_it_was_paid() {
    let read = [0, 3].map(|member| {
        let recovery = Recovery::begin(
            member,
            &FOUR.disks[member],
            &[&LIFE.parcels[0], &LIFE.parcels[1]],
            false,
        );
        recovery.disk.require::<Contacts>(&OWNER).unwrap().read
    });
    assert_eq!(read, [2, 2]);
}

/// A lost proposal with the next number can still be revived, and it may pay the old epoch.
#[test]
fn a_recovery_s_fence_covers_the_number_after_its_clearance() {
    let rotation = first_parcel(2, &FOUR.disks[2], Command::Rotate);
    let recovery = Recovery::begin(0, &FOUR.disks[0], &[&rotation], false);
    assert_eq!(recovery.disk.require::<Contacts>(&MemberId(2)).unwrap().fence, 1);
}

/// It could pay an epoch that it has fenced, or that is closed.
#[test]
fn nothing_is_proposed_until_a_quorum_has_shown_the_addresses() {
    let inputs = vec![Input::Informed(false), Input::Request(RequestId(0), pay(&[(2, 1, "")]))];
    assert!(proposed(run_prover(0, &mut FOUR.disks[0].clone(), inputs)).is_none());
}
