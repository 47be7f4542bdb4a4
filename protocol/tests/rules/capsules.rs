//! What capsules and backups hold, and what they must not show.

use qaat_crypto::encryption::CELL_NONCE_BYTES;
use qaat_protocol::capsule::Capsule;
use qaat_protocol::prover::{Command, Input, RequestId};
use qaat_protocol::store::tables::{
    CeremonySecrets, Foundation, OwnCouncilRecord, OwnRecoverySecrets, OwnVoterRecord, Shares,
    StampKey, Transcript, VotesByAccount,
};
use qaat_protocol::store::{MemoryDisk, Table, Tables, backup};
use qaat_protocol::submission::Candidate;

use crate::common::FOUR;
use crate::recovery::read;
use crate::rig::sealed::{LIFE, restored};
use crate::rig::{MEMBERS, pay, propose, run_prover, share, update};

/// Whether a backup of `disk` opens the update's capsule.
fn opens(disk: &MemoryDisk, update: &Candidate) -> bool {
    let (mut link, network) =
        (disk.require::<OwnRecoverySecrets>(&()).unwrap().chain.link, &MEMBERS[0].network);
    link.advance_to(network, update.submission.header().sequence_number);
    Capsule::open(network, &link, &update.body.as_ref().unwrap().capsule).is_ok()
}

#[test]
fn a_capsule_s_size_does_not_follow_what_is_redeemed() {
    let mut paid = FOUR.disks[0].clone();
    read(0, &mut paid, &LIFE.parcels[0]);
    let [one, none] = [paid, FOUR.disks[0].clone()]
        .map(|mut disk| propose(0, &mut disk, pay(&[(2, 1, "")])).body.unwrap().capsule.len());
    assert_eq!(one, none);
}

/// A recovered account has the same link for that number.
#[test]
fn two_proposals_of_one_number_have_two_nonces_and_the_same_padding() {
    let both = [&LIFE.updates[1], &propose(1, &mut LIFE.disks[1].clone(), pay(&[(2, 1, "")]))];
    let [first, second] =
        both.map(|it| it.body.as_ref().unwrap().capsule[..CELL_NONCE_BYTES].to_vec());
    assert_ne!(first, second);
    let [first, second] = both.map(|it| it.submission.proposal.incoming[0].nullifier);
    assert_eq!(first, second);
}

#[test]
fn a_disk_opens_every_later_capsule_and_no_earlier_one() {
    assert!(opens(&LIFE.disks[0], &LIFE.updates[0]) && opens(&LIFE.disks[0], &LIFE.updates[1]));
    assert!(!opens(&LIFE.disks[1], &LIFE.updates[0]));
}

#[test]
fn a_revoked_backup_opens_no_later_capsule_and_holds_no_later_key() {
    let (old, mut disk) = (&FOUR.disks[1], FOUR.disks[1].clone());
    run_prover(1, &mut disk, vec![Input::Request(RequestId(0), Command::PrepareRevocation)]);
    let key = disk.require::<OwnRecoverySecrets>(&()).unwrap().keys(&MEMBERS[1])[1];
    let rotation = update(1, &mut disk, Command::Revoke(key));
    assert_eq!(
        (rotation.submission.header().state.epoch, rotation.submission.seal.unwrap().recovery_key),
        (1, key)
    );
    assert!(!opens(old, &rotation) && !opens(old, &propose(1, &mut disk, pay(&[(2, 1, "")]))));
}

/// Backups leak over the years, and a quorum's shares make money.
#[test]
fn a_backup_holds_no_share_no_vote_and_nothing_of_the_founding() {
    let forbidden = [
        Shares::PREFIX,
        OwnCouncilRecord::PREFIX,
        Foundation::PREFIX,
        Transcript::PREFIX,
        CeremonySecrets::PREFIX,
        VotesByAccount::PREFIX,
        OwnVoterRecord::PREFIX,
        StampKey::PREFIX,
    ];
    assert!(forbidden.iter().all(|prefix| !backup::TABLES.contains(prefix)));
    let (share, disk) = (share(1), &LIFE.disks[2]);
    let holds_share = |disk: &MemoryDisk| {
        disk.rows()
            .any(|(_, value)| value.windows(32).any(|bytes| bytes == &share.0.expose()[..32]))
    };
    assert!(holds_share(disk) && !holds_share(&restored(disk)));
}
