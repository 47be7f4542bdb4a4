//! From stored format 1 to format 2.

use qaat_crypto::threshold::VotingKeys;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::{Promise, Stamp, Standing};
use qaat_protocol::store::migration::migrate;
use qaat_protocol::store::records::Founding;
use qaat_protocol::store::tables::{
    Evidence, Foundation, GroupKey, OwnRecoverySecrets, Rosters, Shares, StampKey, Votes,
};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, queries};

use crate::common::FOUR;
use crate::relay::{gate, hello};
use crate::rig::sealed::{LIFE, OWNER, bare, unsealed};
use crate::rig::voter::Voter;
use crate::rig::{MEMBERS, PAID, ROSTER, UNSEALED, share};

/// Member 3's disk in format 1. It has voted for the owner's update 1, and has caught member 0.
fn first_format() -> MemoryDisk {
    let (mut disk, mut batch) = (FOUR.disks[3].clone(), Batch::default());
    let voters = ROSTER.term.voters.values().map(|key| key.decode().unwrap()).collect();
    let keys = VotingKeys { group: disk.require::<GroupKey>(&()).unwrap(), voters };
    batch.put::<Foundation>(&(), &Founding { keys, share: share(3).decode().unwrap() });
    batch.delete::<GroupKey>(&());
    batch.delete::<StampKey>(&());
    batch.delete::<OwnRecoverySecrets>(&());
    batch.delete::<Rosters>(&0);
    batch.delete::<Shares>(&0);
    let claim = bare(&PAID.proposal).submission.signed_vote(&MEMBERS[0].network).claim;
    batch.put::<Votes>(&OWNER, &claim);
    batch.put::<Evidence>(&MemberId(0), &(MemberId(0).account(), [claim; 2]));
    disk.write(&batch);
    disk
}

fn batch_for(disk: &MemoryDisk) -> Batch {
    migrate(&FOUR.genesis, disk, || [8; 32].into()).unwrap()
}

fn migrated() -> MemoryDisk {
    let mut disk = first_format();
    disk.write(&batch_for(&disk));
    disk
}

#[test]
fn a_migration_is_one_write_that_leaves_nothing_to_do() {
    let disk = migrated();
    assert!(batch_for(&disk).is_empty());
    assert!(disk.all::<Votes>().unwrap().is_empty() && disk.all::<Evidence>().unwrap().is_empty());
    assert_eq!(queries::roster(&disk), queries::roster(&UNSEALED[3]));
}

#[test]
fn a_migrated_voter_keeps_its_share_its_votes_and_its_evidence() {
    let mut voter = Voter::start(3, &migrated());
    let cheats: Vec<_> = voter.journal.machine().evidence().map(|(cheat, _)| cheat).collect();
    assert_eq!(cheats, [MemberId(0)]);
    assert_eq!(voter.ask(&unsealed(&LIFE.updates[0])), None);
    let expected = Voter::start(3, &UNSEALED[3]).ask(&bare(&PAID.proposal)).unwrap();
    assert_eq!(voter.ask(&bare(&PAID.proposal)), Some(expected));
}

#[test]
fn a_migrated_node_knows_the_stamps_that_it_gave_in_the_first_format() {
    for (count, standing) in [(1, Standing::Listening), (2, Standing::OldData(MemberId(0)))] {
        let mut gate = gate(3, &migrated());
        gate.hear(0, &hello(&[Stamp::sign(&MEMBERS[3], MemberId(0), Promise::Vote, count)]));
        assert_eq!(gate.standing(), standing);
    }
}
