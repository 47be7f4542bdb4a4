//! Which notes an epoch that is closing still takes.

use qaat_protocol::member::MemberId;
use qaat_protocol::prover::{Command, Input, RequestId};
use qaat_protocol::store::tables::OwnAccount;
use qaat_protocol::store::{MemoryDisk, Tables};

use crate::common::FOUR;
use crate::rig::{PAID, deliver, run_prover, update};

fn rotated() -> MemoryDisk {
    let mut disk = FOUR.disks[0].clone();
    update(0, &mut disk, Command::Rotate);
    disk
}

/// Whether member 0, after these inputs, credits the old-epoch note in member 1's first update.
fn credits_after(mut disk: MemoryDisk, inputs: Vec<Input>) -> bool {
    run_prover(0, &mut disk, inputs);
    deliver(0, &mut disk, 1, 1, &PAID.parcel);
    disk.require::<OwnAccount>(&()).unwrap().held.count > 0
}

/// The Close may be planned already, and the note could then never be redeemed.
#[test]
fn once_a_close_is_forced_the_old_epoch_takes_no_note() {
    let disk = rotated();
    assert!(credits_after(disk.clone(), Vec::new()));
    assert!(!credits_after(disk, vec![Input::Request(RequestId(0), Command::ForceClose)]));
}

/// A second one could open again an epoch that was sealed.
#[test]
fn a_member_s_first_fence_stands() {
    let disk = rotated();
    let fence = |sequence_number| Input::Fence { from: MemberId(1), epoch: 1, sequence_number };
    assert!(credits_after(disk.clone(), vec![fence(1), fence(0)]));
    assert!(!credits_after(disk, vec![fence(0), fence(1)]));
}
