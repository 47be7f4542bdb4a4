//! The Quorum machine: voting, and collecting votes.

use qaat_crypto::threshold::Signature;
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::member::MemberId;
use qaat_protocol::news::News;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::prover;
use qaat_protocol::quorum::Input;
use qaat_protocol::submission::Candidate;
use qaat_protocol::wire::{QuorumMessage, Vote};

use crate::common::FOUR;
use crate::common::forge::{self, Draft};
use crate::proposals::draft;
use crate::rig::sealed::bare;
use crate::rig::voter::{Voter, jobs, peer, submit, votes};
use crate::rig::{
    MEMBERS, PAID, UNSEALED, address, ballot, certificate, certify, combine, messages, shares, sign,
};

fn voter(member: usize) -> Voter {
    Voter::start(member, &UNSEALED[member])
}

fn from_owner(proposal: &Proposal) -> Input {
    submit(&bare(proposal))
}

/// Member 3 and two proposals of member 0's with one number, under each of the two rules.
fn under_both_rules() -> [(Voter, [Candidate; 2]); 2] {
    [&*UNSEALED, &FOUR.disks].map(|disks| {
        let proposal = |()| Draft::new(&MEMBERS[0], &disks[0], 1).finish();
        let candidate = |proposal| forge::candidate(&MEMBERS[0], &disks[0], proposal);
        (Voter::start(3, &disks[3]), [(); 2].map(proposal).map(candidate))
    })
}

#[test]
fn no_share_leaves_before_the_vote_is_synced_on_a_resend_either() {
    for (mut voter, [candidate, _]) in under_both_rules() {
        assert!(votes(voter.work(vec![submit(&candidate)])).is_empty());
        let batch = voter.journal.begin_sync().unwrap();
        assert!(votes(voter.work(vec![submit(&candidate)])).is_empty());
        voter.disk.write(&batch);
        let shares = shares(3, &candidate.submission.messages(&MEMBERS[3].network));
        assert_eq!(
            votes(voter.journal.synced(&voter.disk, voter.clock)),
            [shares.clone(), shares.clone()]
        );
        assert_eq!(voter.restart().ask(&candidate), Some(shares));
    }
}

#[test]
fn a_second_digest_is_refused_and_kept_as_evidence_across_a_restart() {
    for (mut voter, [first, second]) in under_both_rules() {
        assert!(voter.ask(&first).is_some());
        let mut voter = voter.restart();
        assert_eq!(voter.ask(&second), None);
        let voter = voter.restart();
        let evidence = voter.journal.machine().evidence();
        let evidence: Vec<_> =
            evidence.map(|(cheat, proof)| (cheat, proof.sequence_number())).collect();
        assert_eq!(evidence, [(MemberId(0), 1)]);
    }
}

#[test]
fn of_two_proposals_that_arrive_together_one_gets_shares() {
    for (mut voter, candidates) in under_both_rules() {
        voter.work(candidates.iter().map(submit).collect());
        assert_eq!(votes(voter.sync()).len(), 1);
    }
}

#[test]
fn a_voter_that_was_away_is_current_at_once_and_never_goes_back() {
    let (first, mut second) = (draft(1), draft(1));
    second.witness.old_balance = first.witness.new_balance.clone();
    let first = first.finish();
    second.previous = certificate(&first.outline);
    MEMBERS[0].nullifiers.insert(&mut second.set, &first.incoming[0].nullifier).unwrap();
    let mut voter = voter(3);
    assert!(voter.ask(&bare(&second.finish())).is_some());
    assert_eq!(voter.ask(&bare(&first)), None);
}

/// Proposal i pays 50 in every slot but i, so each debits 100. Voter i signs only proposal i, which
/// leaves each slot's note of 50 with two honest shares and the cheat's own.
#[test]
fn proposals_with_one_header_do_not_each_certify_a_slot() {
    let shared = draft(3);
    let paying_all_but = |skipped| {
        (0..3)
            .filter(|&slot| slot != skipped)
            .fold(shared.clone(), |draft: Draft<'_>, slot| draft.pay(slot, address(1), 50))
    };
    let proposals = [0, 1, 2].map(|skipped| paying_all_but(skipped).finish());
    assert!(
        proposals.iter().all(|proposal| proposal.outline.header == proposals[0].outline.header)
    );
    let honest = [0, 1, 2].map(|i| voter(i + 1).ask(&bare(&proposals[i])).unwrap());
    for slot in 0..3 {
        let message = messages(&proposals[(slot + 1) % 3].outline)[slot];
        let mut ballots = vec![ballot(0, vec![sign(0, message)])];
        ballots.extend((0..3).filter(|&i| i != slot).map(|i| ballot(i + 1, vec![honest[i][slot]])));
        assert_eq!(combine(&[message], &ballots), None);
    }
}

/// Every field is at least as wide as the stride, but for the few small ones at the front and
/// between the lists, so those are all changed.
#[test]
fn no_change_to_any_part_of_a_proposal_gets_a_vote_and_the_voter_goes_on() {
    let valid = draft(2).redeem(1, &PAID.note(0)).pay(0, address(2), 7).finish();
    let (bytes, mut voter, mut tried) = (encode(&valid), voter(3), 0);
    let circuit =
        bytes.len() - encode(&(&valid.proof.circuit, &valid.signature)).len() + 2..bytes.len() - 64;
    let is_small = |at: usize| bytes[at] <= 2;
    for at in (0..bytes.len()).filter(|at| {
        if circuit.contains(at) { at % 640 == 0 } else { at % 16 == 0 || is_small(*at) }
    }) {
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        let Ok(changed) = decode::<Proposal>(&changed) else { continue };
        // The cheat signs what it changed, unless that was the signature.
        let changed = if at < circuit.end { forge::sign(&MEMBERS[0], changed) } else { changed };
        assert_eq!(voter.ask(&bare(&changed)), None, "byte {at}");
        tried += 1;
    }
    assert!(tried > 150, "{tried}");
    assert!(voter.ask(&bare(&valid)).is_some());
}

#[test]
fn a_member_that_floods_has_one_check_running_and_is_ignored_after_a_bad_one() {
    let (mut voter, mut bad) = (voter(3), draft(1).finish());
    bad.incoming_epoch = 1;
    let mut flood = (1..50).map(|number| {
        bad.outline.header.sequence_number = number;
        from_owner(&forge::sign(&MEMBERS[0], bad.clone()))
    });
    let mut flooded = self::voter(3);
    assert_eq!(flood.by_ref().take(40).map(|input| jobs(flooded.step(input))).sum::<usize>(), 1);
    assert_eq!(jobs(flooded.step(from_owner(&PAID.proposal))), 1);

    assert!(matches!(
        voter.work(vec![flood.next().unwrap()])[..],
        [Effect::News(News::Refused(..))]
    ));
    assert_eq!(jobs(voter.step(flood.next().unwrap())), 0);
}

fn vote(member: u16, (term, incarnation): (u32, u32), shares: Vec<Signature>) -> Input {
    peer(
        member,
        QuorumMessage::Vote { term, incarnation, vote: Vote { sequence_number: 1, shares } },
    )
}

fn good_shares(member: usize) -> Vec<Signature> {
    shares(member, &messages(&PAID.proposal.outline))
}

/// Member 1, which has voted for its own proposal.
fn collecting() -> Voter {
    let mut owner = voter(1);
    owner.settle(vec![Input::Collect(bare(&PAID.proposal))]);
    owner
}

fn certified(effects: Vec<Effect>) -> Option<Vec<Signature>> {
    effects.into_iter().find_map(|effect| match effect {
        Effect::Prover(prover::Input::Certified(_, certification)) => {
            Some(certification.signatures)
        }
        _ => None,
    })
}

#[test]
fn an_update_commits_only_when_every_slot_has_a_certificate() {
    let (mut owner, mut last_is_bad) = (collecting(), good_shares(2));
    let good = |member: u16| vote(member, (0, 0), good_shares(member.into()));
    last_is_bad[2] = last_is_bad[1];
    assert_eq!(certified(owner.work(vec![good(0), good(0), vote(2, (0, 0), last_is_bad)])), None);
    assert_eq!(certified(owner.work(vec![good(3)])), Some(certify(&PAID.proposal.outline)));
}

/// Each voter has one try, and these would combine with no other.
#[test]
fn a_late_vote_of_another_term_or_incarnation_does_not_use_up_its_voter_s_try() {
    let late = [vote(0, (1, 0), good_shares(3)), vote(2, (0, 1), good_shares(3))];
    let good = [0, 2].map(|member| vote(member, (0, 0), good_shares(member.into())));
    assert!(certified(collecting().work(late.into_iter().chain(good).collect())).is_some());
}
