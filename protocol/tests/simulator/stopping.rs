//! No member, and no crowd of accounts that do not vote, stops the others.

use std::sync::Arc;

use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Signature;
use qaat_protocol::anchor::Seal;
use qaat_protocol::member::MemberId;
use qaat_protocol::proposal::{Claim, claim_hash};
use qaat_protocol::roster::{Change, Edit};
use qaat_protocol::store::tables::{Candidates, OwnRecoverySecrets, VotesByAccount};
use qaat_protocol::store::{Batch, Tables, archive};
use qaat_protocol::submission::{Candidate, Submission};
use qaat_protocol::testimony::Exhibit;
use qaat_protocol::wire::{MAX_PARTS, Message, PART_BYTES, Part, QuorumMessage};

use crate::common::forge::{self, Draft};
use crate::common::{OPENING, genesis};
use crate::disks::Backup;
use crate::recovery::running;
use crate::world::{QUORUM, World};

const JUNK: Signature = Signature::from_bytes([7; 48]);

fn quorum(message: QuorumMessage) -> Message {
    Message::Quorum { message, stamp: None }
}

fn with_signatures(candidate: &Candidate, count: usize) -> Candidate {
    let mut submission = (*candidate.submission).clone();
    submission.predecessor.as_mut().unwrap().signatures = vec![JUNK; count];
    Candidate { submission: Arc::new(submission), body: candidate.body.clone() }
}

/// The candidate with so many signatures that its message is the longest that a node takes.
fn padded(candidate: &Candidate, wrap: impl Fn(Candidate) -> QuorumMessage) -> Candidate {
    let base = quorum(wrap(with_signatures(candidate, 20_000))).encode().len();
    with_signatures(candidate, 20_000 + (MAX_PARTS * PART_BYTES - base) / JUNK.as_bytes().len())
}

/// A network with member 0's backup, and an account with no vote and no money. That has one valid
/// proposal, which it has not sent.
fn with_stray_account() -> (World, Backup, usize, Candidate) {
    let (mut world, backup) = running(1 << 30);
    let stray = world.admit_wallets(1)[0];
    world.pay(stray, &[(1, 0)]);
    world.settle();
    world.run_seconds(2);
    world.make_byzantine(stray, false);
    let (member, disk) = (world.nodes[stray].member(), &world.nodes[stray].disk);
    let candidate = forge::candidate(&member, disk, Draft::new(&member, disk, 1).finish());
    (world, backup, stray, candidate)
}

fn submit_and_go(world: &mut World, at: usize, candidate: &Candidate) {
    (0..4).for_each(|voter| world.submit(at, MemberId(voter), candidate.clone()));
    world.run_seconds(2);
    world.crash(at);
    world.nodes[at].is_replaced = true;
}

/// Member 0 recovers, which starts a term, and then every voter restarts and one of them pays.
fn hand_over_and_pay(world: &mut World, backup: &Backup) {
    world.recover_from(0, backup);
    world.run_seconds(20);
    assert_eq!(world.oracle.roster().term.number, 1);
    for voter in 0..4 {
        world.crash(voter);
        world.start(voter);
        world.run_seconds(2);
    }
    world.pay(1, &[(2, 5)]);
    world.run_seconds(5);
    assert_eq!(world.balance(2), OPENING + 5);
}

fn assert_it_chooses_rosters(world: &mut World) {
    assert!(world.is_handed_over());
    let before = world.oracle.roster().number;
    let change = Change::from(vec![Edit::Move("m1".into(), "x:2".into())]);
    (0..4).for_each(|voter| world.approve(voter, &change));
    world.run_seconds(5);
    assert_eq!(world.oracle.roster().number, before + 1);
}

#[test]
fn a_padded_proposal_holds_up_no_handover() {
    let (mut world, backup, stray, candidate) = with_stray_account();
    submit_and_go(&mut world, stray, &padded(&candidate, QuorumMessage::Submit));
    assert_eq!(world.oracle.counts["invalid proposals refused"], 4);
    hand_over_and_pay(&mut world, &backup);
    assert_it_chooses_rosters(&mut world);
}

#[test]
fn padding_that_an_earlier_release_stored_holds_up_no_handover() {
    let (mut world, backup, stray, candidate) = with_stray_account();
    submit_and_go(&mut world, stray, &candidate);
    let digest = candidate.submission.attempt(&world.genesis.network_id()).digest;
    let (key, mut batch) = ((world.nodes[stray].id, digest), Batch::default());
    batch.put::<Candidates>(&key, &padded(&candidate, QuorumMessage::Submit).submission);
    for node in &mut world.nodes[..4] {
        let stored = node.disk.require::<Candidates>(&key).unwrap();
        assert_eq!(stored.predecessor.as_ref().unwrap().signatures, []);
        node.disk.write(&batch);
    }
    hand_over_and_pay(&mut world, &backup);
    assert_it_chooses_rosters(&mut world);
}

#[test]
fn an_account_that_cannot_be_inherited_stops_no_other_s_payments_and_can_be_removed() {
    let (mut world, backup, stray, candidate) = with_stray_account();
    // Two voters have voted for it, and no exhibit of that vote ever arrives.
    (1..3).for_each(|voter| world.submit(stray, MemberId(voter), candidate.clone()));
    world.run_seconds(2);
    world.crash(stray);
    world.nodes[stray].is_replaced = true;
    let owner = world.nodes[stray].id;
    world.rewrite(move |_, _, message| match message {
        Message::Quorum { message: QuorumMessage::Exhibit(of, Some(Exhibit::Vote(_))), .. }
            if of == owner =>
        {
            vec![]
        }
        message => vec![message],
    });
    hand_over_and_pay(&mut world, &backup);
    assert!(!world.is_handed_over());
    world.remove(stray);
    world.run_seconds(2);
    assert_it_chooses_rosters(&mut world);
}

/// Seven voters, since a lost disk and a Byzantine voter are two faults.
#[test]
fn no_signatures_that_a_voter_adds_to_an_exhibit_reach_the_recovered_owner_s_messages() {
    let mut world = World::new(1, genesis(7, 2), None);
    world.restore();
    world.run_for(500);
    world.pay(0, &[(1, 1)]);
    world.settle();
    let backup = world.back_up(0).unwrap();
    world.blocked = Some((0, QUORUM));
    world.pay(0, &[(1, 2)]);
    world.run_for(500);
    world.blocked = None;

    // Voter 3 shows the lost proposal first, padded.
    let (owner, disk) = (MemberId(0), &world.nodes[3].disk);
    let digest = disk.require::<VotesByAccount>(&owner).unwrap().votes[0].claim.digest;
    let show = move |it| QuorumMessage::Exhibit(owner, Some(Exhibit::Vote(it)));
    let exhibit =
        quorum(show(padded(&archive::candidate(disk, owner, digest).unwrap().unwrap(), show)));
    world.rewrite(move |at, _, message| match &message {
        Message::Quorum { message: QuorumMessage::Report(_), .. } if at == 3 => {
            vec![exhibit.clone(), message]
        }
        Message::Quorum { message: QuorumMessage::Submit(candidate), .. } => {
            let signatures = &candidate.submission.predecessor.as_ref().unwrap().signatures;
            assert!(signatures.len() == 1 && signatures[0] != JUNK);
            vec![message]
        }
        _ => vec![message],
    });
    world.recover_from(0, &backup);
    world.run_seconds(20);
    assert!(!world.is_recovering(0), "{:?}", world.oracle.changes[&world.nodes[0].machine]);
    assert_eq!(world.balance(1), OPENING + 3);
}

/// At the upgrade, founder 3 shows the voters a sealed proposal, a bare claim with its digest, and a
/// later claim. Returns that digest.
fn after_claims_with_one_digest() -> (World, Hash) {
    let mut world = World::new(1, genesis(4, 2), None);
    world.begin_unsealed();
    world.restore();
    world.run_for(500);
    let (founder, member, disk) = (MemberId(3), world.nodes[3].member(), &world.nodes[3].disk);
    let proposal = Draft::new(&member, disk, 1).in_form(ProofForm::Lean).finish();
    let (body, mut submission) =
        (forge::junk_body(&member, 1), Submission::unsealed(Arc::new(proposal)));
    let recovery_key = disk.require::<OwnRecoverySecrets>(&()).unwrap().keys(&member)[0];
    submission.seal = Some(Seal { body: body.hash(&member.network), recovery_key });
    let submission = forge::claim(&member, disk, submission);
    let digest = submission.attempt(&member.network).digest;
    let claim = |sequence_number, digest| {
        let hash = claim_hash(&member.network, founder.account(), sequence_number, &digest);
        Exhibit::Claim(Claim { sequence_number, digest, signature: member.crypto.sign(&hash) })
    };
    let exhibits = [
        Exhibit::Vote(Candidate { submission, body: Some(Arc::new(body)) }),
        claim(2, digest),
        claim(3, Hash::from_bytes([3; 32])),
    ];

    // It makes no update of its own, and the reports are late.
    let hold_back = |world: &mut World, holds_reports: bool| {
        world.rewrite(move |at, _, message| match message {
            Message::Quorum { message: QuorumMessage::Handover(_), .. } if holds_reports => vec![],
            Message::Quorum { message: QuorumMessage::Submit(_), .. } if at == 3 => vec![],
            message => vec![message],
        })
    };
    world.make_byzantine(3, false);
    hold_back(&mut world, true);
    world.is_council_mute = false;
    while !(0..3).all(|at| world.nodes[at].voter_status().term == 1) {
        world.run_for(1);
    }
    for exhibit in exhibits {
        let message = quorum(QuorumMessage::Exhibit(founder, Some(exhibit)));
        (0..3).for_each(|to| world.send(3, MemberId(to), &message));
        world.run_for(30);
    }
    hold_back(&mut world, false);
    world.run_seconds(10);
    assert!(world.is_handed_over());
    (world, digest)
}

/// Founder 3 asks voter 0 for what is behind its votes, other than the highest. Returns how many it has.
fn ask_for_the_lower_vote(world: &mut World) -> usize {
    let mut held = world.nodes[0].disk.require::<VotesByAccount>(&MemberId(3)).unwrap().entry();
    let votes = held.votes.len();
    held.votes.truncate(1);
    world.send(3, MemberId(0), &quorum(QuorumMessage::AskExhibit(MemberId(3), held)));
    world.run_seconds(1);
    votes
}

#[test]
fn a_bare_claim_deletes_no_sealed_proposal() {
    let (mut world, digest) = after_claims_with_one_digest();
    assert_eq!(ask_for_the_lower_vote(&mut world), 2);
    assert!(archive::candidate(&world.nodes[0].disk, MemberId(3), digest).unwrap().is_some());
}

#[test]
fn a_vote_whose_proposal_an_earlier_release_deleted_stops_no_voter() {
    let (mut world, digest) = after_claims_with_one_digest();
    let mut batch = Batch::default();
    batch.delete::<Candidates>(&(MemberId(3), digest));
    world.crash(0);
    world.nodes[0].disk.write(&batch);
    world.restore();
    world.run_seconds(1);
    assert_eq!(ask_for_the_lower_vote(&mut world), 1);
}

#[test]
fn accounts_that_hold_every_shared_assembly_only_delay_another_s_long_proposal() {
    let (mut world, _) = running(1 << 30);
    let places = world.admit_wallets(9);
    let (crowd, shop) = (&places[..8], places[8]);
    crowd.iter().for_each(|&at| world.make_byzantine(at, false));
    world.pay(1, &[(world.nodes[shop].id.0, 3000)]);
    world.settle();
    for serial in 0..5 {
        // Each ends its message of two bytes, and begins the next.
        for (&at, to) in crowd.iter().flat_map(|at| (0..4).map(move |to| (at, to))) {
            for (serial, index) in [(serial, 1), (serial + 1, 0)] {
                let part = Part { serial, index, count: 2, bytes: vec![0] };
                world.send(at, MemberId(to), &Message::Part(part));
            }
        }
        if serial == 1 {
            world.pay(shop, &[(2, 1); 2049]);
        }
        world.run_seconds(5);
    }
    assert_eq!(world.balance(2), OPENING + 2049);
}
