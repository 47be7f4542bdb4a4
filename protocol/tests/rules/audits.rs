//! Audits: a quorum signs for proofs of funds only if no audited account has moved on.

use std::sync::LazyLock;
use std::time::Duration;

use qaat_crypto::threshold::Signature;
use qaat_protocol::amount::Amount;
use qaat_protocol::attestation::{Attestation, AttestationError, Challenge};
use qaat_protocol::audit::{Audit, AuditError, MAX_AUDITED, Question, Response};
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::decode;
use qaat_protocol::member::MemberId;
use qaat_protocol::prover::Command;
use qaat_protocol::quorum::Input;
use qaat_protocol::receipt::NetworkFile;
use qaat_protocol::relay::{self, Outbound, Standing};
use qaat_protocol::release::Release;
use qaat_protocol::request::{Answer, AuditFailure, Denial, RequestId};
use qaat_protocol::roster::{Roster, Tenure};
use qaat_protocol::store::tables::GroupKey;
use qaat_protocol::store::{MemoryDisk, Tables};
use qaat_protocol::testimony::{Entry, Exhibit, Occasion};
use qaat_protocol::wire::{Message, Pulse, QuorumMessage};

use crate::common::{FOUR, OPENING};
use crate::fetching::ready_gate;
use crate::recovery::read;
use crate::relay::sent;
use crate::rig::sealed::{LIFE, OWNER, chosen, entry, report, restored, unsealed, with_accounts};
use crate::rig::voter::{Voter, peer, said};
use crate::rig::{MEMBERS, ROSTER, UNSEALED, endorse, history, sign, update};

type Verdict = Result<Signature, Denial>;

static NETWORK: LazyLock<NetworkFile> = LazyLock::new(|| {
    NetworkFile::new(&FOUR.genesis, FOUR.disks[0].require::<GroupKey>(&()).unwrap())
});

/// The owner has paid member 0 300 in its update 1, and handed it the parcel. That has redeemed it.
struct Proofs {
    payer_before: Attestation,
    payer_after: Attestation,
    payee: Attestation,
}

static PROOFS: LazyLock<Proofs> = LazyLock::new(|| {
    let mut payee = FOUR.disks[0].clone();
    read(0, &mut payee, &LIFE.parcels[0]);
    update(0, &mut payee, Command::Sweep);
    Proofs {
        payer_before: attest(1, &LIFE.disks[0], OPENING),
        payer_after: attest(1, &LIFE.disks[1], OPENING - 300),
        payee: attest(0, &payee, OPENING + 300),
    }
});

fn challenge() -> Challenge {
    Challenge::new("7f3a91").unwrap()
}

fn attest(member: u16, disk: &MemoryDisk, units: u64) -> Attestation {
    history(member, disk).attest(disk, Amount::from_units(units), challenge()).unwrap().unwrap()
}

fn question(proofs: &[Attestation]) -> Question {
    Question::new(&NETWORK, &challenge(), proofs).unwrap()
}

/// About the owner alone, before its first update.
static BEFORE: LazyLock<Question> =
    LazyLock::new(|| question(std::slice::from_ref(&PROOFS.payer_before)));

fn share(voter: usize, question: &Question) -> Response {
    Response::Share(sign(voter, question.message(&MEMBERS[0].network)))
}

fn verdict(effects: Vec<Effect>) -> Option<Verdict> {
    effects.into_iter().find_map(|effect| match effect {
        Effect::Reply(_, Ok(Answer::Audited(signature))) => Some(Ok(signature)),
        Effect::Reply(_, Err(denial)) => Some(Err(denial)),
        _ => None,
    })
}

fn failure(failure: AuditFailure) -> Option<Verdict> {
    Some(Err(Denial::Audit(failure)))
}

fn moved_to(voted: u64) -> Option<Verdict> {
    failure(AuditFailure::Outdated { account: OWNER, proved: 0, voted })
}

impl Voter {
    fn respond(&mut self, question: &Question) -> Option<Response> {
        response(self.hear(0, QuorumMessage::AskAudit(question.clone())))
    }
}

fn response(messages: Vec<QuorumMessage>) -> Option<Response> {
    messages.into_iter().find_map(|message| match message {
        QuorumMessage::Audit { response, .. } => Some(response),
        _ => None,
    })
}

/// Member 0, which has asked the voters and has its own share.
struct Asker(Voter, Question);

impl Asker {
    fn new(question: &Question) -> Self {
        let mut voter = Voter::start(0, &FOUR.disks[0]);
        assert_eq!(verdict(voter.settle(vec![Input::Audit(RequestId(1), question.clone())])), None);
        Self(voter, question.clone())
    }

    fn take(&mut self, from: u16, term: u32, response: Response) -> Option<Verdict> {
        let message = QuorumMessage::Audit { term, occasion: self.1.occasion, response };
        verdict(self.0.settle(vec![peer(from, message)]))
    }

    fn take_share(&mut self, from: u16, term: u32) -> Option<Verdict> {
        self.take(from, term, share(from.into(), &self.1))
    }

    fn wait(&mut self, seconds: u64) -> Vec<Effect> {
        self.0.pass(Duration::from_secs(seconds));
        self.0.journal.wake(&self.0.disk, self.0.clock)
    }
}

/// Voters 2 and 3 have voted for the payment, with the payer. None has seen its certificate, so a
/// member's status would still show sequence number 0.
#[test]
fn two_members_cannot_have_the_same_money_audited() {
    let mut honest = [2, 3].map(|voter| Voter::start(voter, &FOUR.disks[voter]));
    assert!(honest.iter_mut().all(|voter| voter.votes_for(&LIFE.updates[0])));
    let mut ask = |proofs: &[Attestation]| {
        let mut asker = Asker::new(&question(proofs));
        asker.take_share(1, 0);
        let responses = honest.each_mut().map(|voter| voter.respond(&asker.1).unwrap());
        (2..).zip(responses).find_map(|(from, response)| asker.take(from, 0, response))
    };

    let doubled = [PROOFS.payer_before.clone(), PROOFS.payee.clone()];
    let each = doubled.each_ref().map(|proof| proof.verify(&NETWORK).unwrap().at_least.units());
    assert_eq!(each.iter().sum::<u64>(), 2 * OPENING + 300);
    assert_eq!(ask(&doubled), moved_to(1));

    let fair = vec![PROOFS.payer_after.clone(), PROOFS.payee.clone()];
    let signature = ask(&fair).unwrap().unwrap();
    let proven = Audit::new(challenge(), fair, signature).verify(&NETWORK).unwrap();
    assert_eq!((proven.at_least.units(), proven.challenge), (2 * OPENING, challenge()));
}

/// The two could otherwise have the voters sign first for the numbers that they will come to.
#[test]
fn an_audit_s_signature_holds_only_for_its_challenge_and_certificates() {
    let proofs = vec![PROOFS.payer_before.clone(), PROOFS.payee.clone()];
    let verify = |signed: Question| {
        let signature = endorse(&[signed.message(&MEMBERS[0].network)])[0];
        Audit::new(challenge(), proofs.clone(), signature).verify(&NETWORK).map(drop)
    };
    assert_eq!(verify(question(&proofs)), Ok(()));

    let mut unpaid = FOUR.disks[0].clone();
    update(0, &mut unpaid, Command::Rotate);
    let early = question(&[PROOFS.payer_before.clone(), attest(0, &unpaid, 0)]);
    assert_eq!(early.accounts, question(&proofs).accounts);
    let stale = Question::new(&NETWORK, &Challenge::new("last year").unwrap(), &proofs).unwrap();
    let of_others = Question { accounts: vec![(MemberId(2), 0)], ..question(&proofs) };
    for signed in [early, stale, of_others, BEFORE.clone()] {
        assert_eq!(verify(signed), Err(AuditError::NotSigned));
    }
}

#[test]
fn an_audit_holds_valid_proofs_of_different_accounts() {
    let refusal = |proofs: &[Attestation]| Question::new(&NETWORK, &challenge(), proofs).err();
    let twice = [PROOFS.payer_after.clone(), attest(1, &LIFE.disks[1], 1)];
    assert_eq!(refusal(&twice), Some(AuditError::Repeated("m1".to_owned())));
    assert_eq!(refusal(&[]), Some(AuditError::Count));
    assert_eq!(refusal(&vec![PROOFS.payee.clone(); MAX_AUDITED + 1]), Some(AuditError::Count));

    // The voters sign for the certificate, and know nothing of the amount.
    let signature = endorse(&[BEFORE.message(&MEMBERS[0].network)])[0];
    let mut raised = serde_json::to_value(&PROOFS.payer_before).unwrap();
    raised["at_least"] = (OPENING + 1).to_string().into();
    let audit = Audit::new(challenge(), vec![serde_json::from_value(raised).unwrap()], signature);
    assert_eq!(audit.verify(&NETWORK), Err(AuditError::Proof(0, AttestationError::NotProved)));
}

#[test]
fn a_voter_s_highest_number_counts_votes_parcels_and_anchors_across_a_restart() {
    let later = |number| Some(Response::Later(vec![number]));
    let start = || Voter::start(3, &FOUR.disks[3]);
    assert_eq!(start().respond(&BEFORE), Some(share(3, &BEFORE)));

    let mut voter = start();
    voter.ask(&LIFE.updates[0]);
    assert_eq!(voter.restart().respond(&BEFORE), later(1));
    voter.show_parcel(2);
    assert_eq!(voter.restart().respond(&BEFORE), later(2));

    let (mut voter, anchors) = (start(), vec![LIFE.parcels[0].anchor().clone()]);
    voter.hear(2, QuorumMessage::Anchors { anchors, is_complete: false });
    assert_eq!(voter.respond(&BEFORE), later(1));

    let mut voter = Voter::start(3, &UNSEALED[3]);
    assert!(voter.votes_for(&unsealed(&LIFE.updates[0])));
    assert_eq!(voter.respond(&BEFORE), later(1));
}

#[test]
fn a_new_voter_answers_an_audit_only_with_the_votes_that_it_inherits() {
    let mut heir = Voter::heir(&FOUR.disks);
    assert_eq!(heir.respond(&BEFORE), None);
    let entries = [Entry::default(), Entry::default(), entry(0, &[&LIFE.updates[0]])];
    let reports = (0..).zip(entries).map(|(voter, it)| report(voter, 0, Occasion::Handover, it));
    heir.hear(0, QuorumMessage::Handover(reports.collect()));

    // It has inherited member 0's account by now, and not the owner's.
    let both = question(&[PROOFS.payer_before.clone(), PROOFS.payee.clone()]);
    assert_eq!(heir.respond(&both), None);
    heir.show(Exhibit::Vote(LIFE.updates[0].clone()));
    assert_eq!(heir.respond(&both), Some(Response::Later(vec![1, 0])));
}

#[test]
fn a_voter_that_may_have_missed_a_vote_answers_no_audit() {
    // Its term ends while it signs.
    let mut voter = Voter::start(3, &FOUR.disks[3]);
    let signing = voter.step(peer(0, QuorumMessage::AskAudit(BEFORE.clone())));
    voter.enter(1);
    let mut effects = voter.carry_out(signing);
    effects.extend(voter.sync());
    assert_eq!(response(said(effects)), None);

    let mut old_copy = Voter::start(3, &FOUR.disks[3]);
    old_copy.settle(vec![Input::Standing(Standing::OldData(OWNER))]);
    assert_eq!(old_copy.respond(&BEFORE), None);
    assert_eq!(Voter::start(3, &restored(&FOUR.disks[3])).respond(&BEFORE), None);
    for accounts in [vec![], vec![(MemberId(u16::MAX), 0)]] {
        let question = Question { accounts, ..BEFORE.clone() };
        assert_eq!(Voter::start(3, &FOUR.disks[3]).respond(&question), None);
    }
}

#[test]
fn one_voter_that_lies_high_or_signs_badly_neither_stops_an_audit_nor_accuses_anyone() {
    let lies = [Response::Later(vec![u64::MAX]), Response::Later(vec![]), share(2, &BEFORE)];
    for lie in lies {
        let mut asker = Asker::new(&BEFORE);
        assert_eq!([asker.take(1, 0, lie), asker.take_share(2, 0)], [None, None]);
        let signature = asker.take_share(3, 0).unwrap().unwrap();
        let audit = Audit::new(challenge(), vec![PROOFS.payer_before.clone()], signature);
        assert!(audit.verify(&NETWORK).is_ok());
    }
    let mut asker = Asker::new(&BEFORE);
    asker.take(1, 0, Response::Later(vec![u64::MAX]));
    assert_eq!(asker.take(2, 0, Response::Later(vec![1])), moved_to(1));
}

#[test]
fn only_a_present_voter_s_first_response_to_this_audit_counts() {
    let (mut asker, later) = (Asker::new(&BEFORE), || Response::Later(vec![1]));
    asker.0.settle(vec![Input::Roster(chosen(with_accounts(1)))]);
    assert_eq!(asker.take(1, 0, later()), None);
    assert_eq!([asker.take(4, 0, later()), asker.take(2, 1, later())], [None, None]);
    let occasion = question(std::slice::from_ref(&PROOFS.payee)).occasion;
    let stray = QuorumMessage::Audit { term: 0, occasion, response: later() };
    assert_eq!(verdict(asker.0.settle(vec![peer(2, stray)])), None);
    assert_eq!([asker.take_share(2, 0), asker.take_share(1, 0)], [None, None]);
    assert!(matches!(asker.take_share(3, 0), Some(Ok(_))));
}

#[test]
fn an_audit_begins_again_in_a_new_term() {
    let mut asker = Asker::new(&BEFORE);
    asker.take_share(1, 0);
    asker.0.enter(1);
    assert_eq!([asker.take_share(2, 1), asker.take_share(3, 1)], [None, None]);
    assert!(matches!(asker.take_share(1, 1), Some(Ok(_))));
}

#[test]
fn an_audit_asks_the_silent_again_and_then_names_them() {
    let mut asker = Asker::new(&BEFORE);
    asker.take_share(2, 0);
    let second = Input::Audit(RequestId(2), BEFORE.clone());
    assert_eq!(verdict(asker.0.settle(vec![second])), Some(Err(Denial::QueueFull)));
    let asked = asker.wait(1).into_iter().filter_map(|effect| match effect {
        Effect::Relay(relay::Input::Send(to, Outbound::Quorum(QuorumMessage::AskAudit(_), _))) => {
            Some(to)
        }
        _ => None,
    });
    let silent = vec![MemberId(1), MemberId(3)];
    assert_eq!(asked.collect::<Vec<_>>(), silent);
    assert_eq!(verdict(asker.wait(10)), failure(AuditFailure::Unsigned(silent)));
}

#[test]
fn a_removed_account_s_funds_pass_no_audit() {
    let mut roster = Roster { number: 1, ..ROSTER.roster.clone() };
    roster.seats[OWNER.index()].tenure = Tenure::Removed;
    let mut voter = Voter::start(3, &FOUR.disks[3]);
    voter.settle(vec![Input::Roster(chosen(roster))]);
    assert_eq!(voter.respond(&BEFORE), None);
    let asked = voter.settle(vec![Input::Audit(RequestId(1), BEFORE.clone())]);
    assert_eq!(verdict(asked), failure(AuditFailure::Removed(OWNER)));
}

#[test]
fn a_peer_of_an_earlier_release_is_sent_nothing_of_an_audit() {
    let mut gate = ready_gate(&FOUR.disks[3]);
    for (peer, release) in [(0, decode(&[0, 1, 1]).unwrap()), (1, Release::THIS)] {
        gate.hear(peer, &Message::Pulse(Pulse { is_ready: true, release, ..Pulse::default() }));
    }
    let answer =
        QuorumMessage::Audit { term: 0, occasion: BEFORE.occasion, response: share(3, &BEFORE) };
    for message in [QuorumMessage::AskAudit(BEFORE.clone()), answer] {
        let frames = [0, 1].map(|to| {
            let send = relay::Input::Send(MemberId(to), Outbound::Quorum(message.clone(), 0));
            sent(&gate.step(send)).len()
        });
        assert_eq!(frames, [0, 1]);
    }
}
