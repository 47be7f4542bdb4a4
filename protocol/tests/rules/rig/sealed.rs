//! One account's sealed updates, and the means to forge what is said about them.

use std::sync::{Arc, LazyLock};

use qaat_crypto::bytes::Bytes;
use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::Identity;
use qaat_protocol::capsule::Capsule;
use qaat_protocol::incarnation::{Bid, Clearance, Incarnation, Verdict};
use qaat_protocol::member::MemberId;
use qaat_protocol::parcel::{CELL_BYTES, MAX_CELLS};
use qaat_protocol::proposal::Proposal;
use qaat_protocol::roster::{Admission, Roster, Seat, Tenure};
use qaat_protocol::sealed::{Body, WholeParcel};
use qaat_protocol::store::tables::{OwnRecoverySecrets, SealedOutbox};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, backup};
use qaat_protocol::submission::{Candidate, Submission};
use qaat_protocol::succession::{ChosenRoster, Endorsement, Stage};
use qaat_protocol::testimony::{Entry, Occasion, VoteId, VoteReport};

use super::{MEMBERS, ROSTER, certification, commit, endorse, pay, propose, share};
use crate::common::{FOUR, forge, keys};

pub const OWNER: MemberId = MemberId(1);

/// The owner has paid member 0 first 100 and 200, and then 7.
pub struct Life {
    /// Its disk at each sequence number.
    pub disks: Vec<MemoryDisk>,
    /// Its disk while the first update was pending.
    pub paying: MemoryDisk,
    pub updates: Vec<Candidate>,
    pub parcels: Vec<WholeParcel>,
}

pub static LIFE: LazyLock<Life> = LazyLock::new(|| {
    let mut disk = FOUR.disks[1].clone();
    let (mut disks, mut pending) = (vec![disk.clone()], Vec::new());
    let (mut updates, mut parcels) = (Vec::new(), Vec::new());
    for (number, command) in (1..).zip([pay(&[(0, 100, ""), (0, 200, "")]), pay(&[(0, 7, "")])]) {
        let candidate = resigned(&propose(1, &mut disk, command), |_| ());
        pending.push(disk.clone());
        commit(1, &mut disk, &candidate);
        disks.push(disk.clone());
        updates.push(candidate);
        parcels.push(disk.require::<SealedOutbox>(&number).unwrap());
    }
    Life { disks, paying: pending.remove(0), updates, parcels }
});

/// The owner's first update, with the largest pool of cells.
pub static LONG: LazyLock<(Candidate, WholeParcel)> = LazyLock::new(|| {
    let candidate = with_body(&LIFE.updates[0], |body| {
        body.contents.cells.resize(MAX_CELLS * CELL_BYTES, 0);
        body.capsule.resize(Capsule::sealed_bytes(2, MAX_CELLS), 0);
    });
    let parcel = candidate.finish(&MEMBERS[1], certification(&candidate)).unwrap();
    (candidate, parcel)
});

pub fn bare(proposal: &Proposal) -> Candidate {
    Candidate { submission: Arc::new(Submission::unsealed(Arc::new(proposal.clone()))), body: None }
}

/// An update of the owner's with the same number, under 0.1.0's rules.
pub fn unsealed(candidate: &Candidate) -> Candidate {
    let before =
        &LIFE.disks[candidate.submission.proposal.previous.header.sequence_number as usize];
    bare(&forge::Draft::new(&MEMBERS[1], before, 1).in_form(ProofForm::Original).finish())
}

/// Changes a submission, and has its owner sign it with the key that it then names.
pub fn resigned(candidate: &Candidate, change: impl FnOnce(&mut Submission)) -> Candidate {
    let mut submission = (*candidate.submission).clone();
    change(&mut submission);
    let owner = submission.owner().index();
    let submission = forge::claim(&MEMBERS[owner], &FOUR.disks[owner], submission);
    Candidate { submission, body: candidate.body.clone() }
}

/// Changes a body, and has the owner seal that.
pub fn with_body(candidate: &Candidate, change: impl FnOnce(&mut Body)) -> Candidate {
    let mut body = (**candidate.body.as_ref().unwrap()).clone();
    change(&mut body);
    let hash = body.hash(&MEMBERS[0].network);
    let sealed = resigned(candidate, |it| it.seal.as_mut().unwrap().body = hash);
    Candidate { body: Some(Arc::new(body)), ..sealed }
}

/// Another valid update with the same number.
pub fn rival(candidate: &Candidate) -> Candidate {
    with_body(candidate, |body| body.capsule[0] ^= 1)
}

/// One with a proof that does not fit it.
pub fn unproved(candidate: &Candidate) -> Candidate {
    resigned(candidate, |it| {
        Arc::make_mut(&mut it.proposal).outline.header.state.balance =
            it.proposal.previous.header.state.balance
    })
}

pub fn digest(candidate: &Candidate) -> Hash {
    candidate.submission.attempt(&MEMBERS[0].network).digest
}

pub fn vote_id(candidate: &Candidate) -> VoteId {
    (&candidate.submission.signed_vote(&MEMBERS[0].network)).into()
}

/// What a voter holds that has voted for these, and has no parcel.
pub fn entry(floor: u32, votes: &[&Candidate]) -> Entry {
    Entry { floor, parcel: 0, votes: votes.iter().map(|vote| vote_id(vote)).collect() }
}

pub fn clearance(incarnation: u32, sequence_number: u64, digest: Option<Hash>) -> Clearance {
    let verdict = Verdict { sequence_number, digest };
    let signature = endorse(&[verdict.message(&MEMBERS[0], OWNER, incarnation)])[0];
    Clearance { incarnation, verdict, signature }
}

/// The update, from an incarnation that is cleared for it.
pub fn cleared(candidate: &Candidate, incarnation: u32) -> Candidate {
    let number = candidate.submission.header().sequence_number;
    let clearance = Some(clearance(incarnation, number, Some(digest(candidate))));
    resigned(candidate, |it| (it.incarnation, it.clearance) = (incarnation, clearance))
}

/// The owner's, by its identity and its recovery key.
pub fn bid(number: u32, nonce: u8) -> Bid {
    let incarnation = Incarnation { owner: OWNER, number, nonce: Bytes([nonce; 16]) };
    let (owner, recovery_secrets) =
        (&MEMBERS[1], FOUR.disks[1].require::<OwnRecoverySecrets>(&()).unwrap());
    let hash = incarnation.hash(owner);
    let by_recovery = owner.crypto.sign_with(&recovery_secrets.chain.recovery, &hash);
    Bid { incarnation, signatures: [Some(owner.crypto.sign(&hash)), Some(by_recovery), None] }
}

/// A voter's report that it holds `entry` of the owner, and in a handover nothing of the others.
pub fn report(voter: usize, term: u32, occasion: Occasion, entry: Entry) -> VoteReport {
    let mut entries = vec![entry];
    if occasion == Occasion::Handover {
        entries.insert(0, Entry::default());
    }
    VoteReport::sign(&MEMBERS[voter], (term, &share(voter)), occasion, entries)
}

pub fn endorsement(stage: Stage, round: u64, roster: &Roster) -> Endorsement {
    let network = &MEMBERS[0].network;
    Endorsement {
        round,
        signature: endorse(&[stage.message(network, round, roster.hash(network))])[0],
    }
}

pub fn chosen(roster: Roster) -> Arc<ChosenRoster> {
    Arc::new(ChosenRoster { certificate: Some(endorsement(Stage::Precommit, 0, &roster)), roster })
}

/// Roster 1, with this many accounts that do not vote.
pub fn with_accounts(count: u16) -> Roster {
    let mut roster =
        Roster { number: 1, previous: ROSTER.hash(&MEMBERS[0].network), ..ROSTER.roster.clone() };
    let admission = Admission {
        balance: LIFE.parcels[0].outline.header.state.balance,
        encryption_key: DecryptionKey([9; 32].into()).encryption_key(),
        term: 0,
    };
    roster.seats.extend((4..4 + count).map(|number| Seat {
        name: format!("m{number}"),
        address: None,
        identity_key: Identity::from_seed(&(*keys(MemberId(number)).identity_seed()).into()).key(),
        tenure: Tenure::Active,
        admission: Some(admission),
    }));
    roster
}

/// A later term of the same voters. They keep their keys, so only its number tells it apart.
pub fn in_term(roster: &Roster, term: u32) -> Arc<ChosenRoster> {
    let mut next =
        Roster { number: term, former_voters: roster.voters().collect(), ..roster.clone() };
    next.term.number = term;
    chosen(next)
}

/// A new disk, restored from a backup of this one.
pub fn restored(original: &MemoryDisk) -> MemoryDisk {
    let (mut disk, mut batch) = (MemoryDisk::default(), Batch::default());
    for (key, value) in original.rows().filter(|(key, _)| backup::TABLES.contains(&key[0])) {
        batch.put_row((key.to_vec(), value.to_vec().into()));
    }
    disk.write(&batch);
    disk.write(&backup::restore(&disk, &[7; 32].into(), false).unwrap());
    disk
}
