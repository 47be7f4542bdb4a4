//! Audits: asking the voters whether accounts have moved on since their proofs of funds, and
//! answering that as a voter. Nothing here is stored, since an answer promises nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Signature;

use super::accounts::Accounts;
use super::queue::Task;
use super::role::Role;
use super::timing::RETRY;
use crate::evidence::audit::{Question, Response};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::Step;
use crate::vocabulary::request::{Answer, AuditFailure, Denial, Outcome, RequestId};
use crate::vocabulary::wire::QuorumMessage;

/// How long the voters are asked.
const PATIENCE: Duration = Duration::from_secs(10);

/// Asks the voters for audits, one at a time.
///
/// Invariant: each request gets exactly one reply, and the inquiry ends with it.
#[derive(Default)]
pub(super) struct Auditor {
    inquiry: Option<Inquiry>,
}

/// An audit that the voters are being asked for.
struct Inquiry {
    request: RequestId,
    question: Question,
    responses: Responses,
    next_try: Uptime,
    ends_at: Uptime,
}

/// The voters' responses in one term, since shares of two do not combine.
#[derive(Default)]
struct Responses {
    term: u32,
    /// Each voter that has answered, with its highest numbers. One that gave a share has none.
    numbers: BTreeMap<MemberId, Vec<u64>>,
    /// The shares that have not turned out to be bad.
    shares: BTreeMap<MemberId, Signature>,
}

impl Inquiry {
    /// An account that more than `liars` voters say has moved on, and a number that it has reached.
    fn outdated(&self, liars: usize) -> Option<AuditFailure> {
        self.question.accounts.iter().enumerate().find_map(|(index, &(account, proved))| {
            let told = self.responses.numbers.values().filter_map(|numbers| numbers.get(index));
            let mut told: Vec<_> = told.copied().collect();
            told.sort_unstable();
            let voted = told.into_iter().nth_back(liars).filter(|&voted| voted > proved)?;
            Some(AuditFailure::Outdated { account, proved, voted })
        })
    }
}

impl Auditor {
    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.inquiry.as_ref().map(|inquiry| inquiry.next_try)
    }

    /// Takes a client's request, unless another is under way.
    pub(super) fn begin(
        &mut self,
        request: RequestId,
        question: Question,
        role: &Role,
        step: &mut Step<'_>,
    ) {
        if self.inquiry.is_some() {
            return step.emit(Effect::Reply(request, Err(Denial::QueueFull)));
        }
        let responses = Responses { term: role.roster().term.number, ..Responses::default() };
        let (next_try, ends_at) = (step.now(), step.now() + PATIENCE);
        self.inquiry = Some(Inquiry { request, question, responses, next_try, ends_at });
    }

    /// Asks those that have not answered in this term, or gives up.
    pub(super) fn retry(&mut self, role: &Role, step: &mut Step<'_>) {
        let (roster, now) = (role.roster(), step.now());
        let Some(inquiry) = &mut self.inquiry else { return };
        if inquiry.responses.term != roster.term.number {
            inquiry.responses = Responses { term: roster.term.number, ..Responses::default() };
        }
        if now < inquiry.next_try {
            return;
        }
        inquiry.next_try = now + RETRY;
        let Responses { numbers, shares, .. } = &inquiry.responses;
        let mut accounts = inquiry.question.accounts.iter().map(|&(account, _)| account);
        let failure = accounts
            .find(|&account| roster.seat(account).is_some() && !roster.is_member(account))
            .map(AuditFailure::Removed)
            .or_else(|| {
                let unsigned = roster.voters().filter(|voter| !shares.contains_key(voter));
                (now >= inquiry.ends_at).then(|| AuditFailure::Unsigned(unsigned.collect()))
            });
        if let Some(failure) = failure {
            return self.end(Err(Denial::Audit(failure)), step);
        }
        let silent: Vec<_> = roster.voters().filter(|it| !numbers.contains_key(it)).collect();
        let message = QuorumMessage::AskAudit(inquiry.question.clone());
        silent.into_iter().for_each(|voter| role.tell(voter, message.clone(), step));
    }

    /// Takes one response from each voter, which bounds the work that bad shares can cause.
    pub(super) fn count_response(
        &mut self,
        from: MemberId,
        (term, occasion): (u32, Hash),
        response: Response,
        role: &Role,
        step: &mut Step<'_>,
    ) {
        let Some(inquiry) = &mut self.inquiry else { return };
        let Responses { numbers, shares, .. } = &mut inquiry.responses;
        let is_to_this = (term, occasion) == (role.roster().term.number, inquiry.question.occasion);
        if !is_to_this || !role.roster().is_voter(from) || numbers.contains_key(&from) {
            return;
        }
        let outcome = match response {
            Response::Share(share) => {
                numbers.insert(from, Vec::new());
                shares.insert(from, share);
                let message = inquiry.question.message(&role.member().network);
                role.member()
                    .certify(&role.roster().term, message, shares)
                    .map(Answer::Audited)
                    .map(Ok)
            }
            Response::Later(highest) => {
                numbers.insert(from, highest);
                inquiry.outdated(role.roster().term.tolerated_faults()).map(Denial::Audit).map(Err)
            }
        };
        if let Some(outcome) = outcome {
            self.end(outcome, step);
        }
    }

    fn end(&mut self, outcome: Outcome, step: &mut Step<'_>) {
        if let Some(inquiry) = self.inquiry.take() {
            step.emit(Effect::Reply(inquiry.request, outcome));
        }
    }
}

/// Answers an audit's question. A voter is silent unless it could vote for every one of the
/// accounts. Otherwise its term may have ended, or it may not yet hold the votes of the term
/// before.
pub(super) fn answer(question: Question, role: &Role, accounts: &Accounts) -> Option<Task> {
    let audited = || question.accounts.iter().map(|&(account, _)| account);
    let shares: Option<Vec<_>> =
        audited().map(|account| accounts.share_for(account, role)).collect();
    let (term, share) = (role.term(), shares?.pop()?);
    let highest: Vec<_> = audited().map(|account| accounts[account].highest_number()).collect();
    let has_moved_on = highest.iter().zip(&question.accounts).any(|(now, (_, then))| now > then);
    Some(Task::new(move |member| {
        let response = if has_moved_on {
            Response::Later(highest)
        } else {
            Response::Share(member.crypto.share(&share, &question.message(&member.network)))
        };
        JobResult::Signed(
            term,
            QuorumMessage::Audit { term, occasion: question.occasion, response },
        )
    }))
}
