//! Voting on a proposal. This has no state of its own: the promises are in [`Accounts`].
//!
//! [`consider`] makes the cheap checks, a job makes the slow ones and signs, and [`still_stands`]
//! compares with the account's record again, since that may have changed meanwhile.

use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::threshold::Share;

use super::accounts::Accounts;
use super::queue::{Task, WorkQueue};
use super::role::Role;
use crate::evidence::checked::{Checked, SignedCandidate};
use crate::evidence::header::Outline;
use crate::evidence::legacy;
use crate::evidence::proposal::Refusal;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::submission::Candidate;
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::vocabulary::input::quorum::{JobResult, PreparedVote};
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::archive::StoredCandidate;
use crate::vocabulary::store::{Disk, StoreError};
use crate::vocabulary::wire::QuorumMessage;

/// What becomes of a proposal after the cheap checks.
pub(super) enum Decision {
    /// This member may not vote for it, at least for now.
    Ignore,
    /// No honest owner would have sent it.
    Refuse(Refusal),
    /// The update with this number is certified already, which a recovered owner may not know.
    ShowParcel(u64),
    /// It must wait until its owner has shown the parcel with this number.
    AwaitParcel(u64, Candidate),
    /// A job does the rest.
    Run(Task),
}

/// Makes the cheap checks of a proposal that `owner` sent.
pub(super) fn consider(
    owner: MemberId,
    candidate: Candidate,
    role: &Role,
    accounts: &mut Accounts,
    queue: &mut WorkQueue,
    step: &mut Step<'_>,
) -> Result<Decision, StoreError> {
    let Some(share) = accounts.share_for(owner, role) else { return Ok(Decision::Ignore) };
    if legacy::is_premature(&candidate.submission, role.roster()) {
        return Ok(Decision::Ignore);
    }
    let candidate = match candidate.authenticate(role.member(), role.roster(), owner) {
        Ok(candidate) => candidate,
        Err(refusal) => return Ok(Decision::Refuse(refusal)),
    };
    let signatures = candidate.submission.predecessor.as_ref().map_or(0, |it| it.signatures.len());
    if signatures > Shape::WIDEST.slots() {
        return Ok(Decision::Refuse(Refusal::WrongShape));
    }
    let vote = *candidate.vote();
    let (number, is_sealed) = (vote.claim.sequence_number, vote.rules() == Rules::Sealed);
    if !accounts.admits(&candidate, role.roster(), step) {
        let is_outdated = vote.incarnation > 0 && number <= accounts[owner].archived.newest();
        return Ok(if is_outdated { Decision::ShowParcel(number) } else { Decision::Ignore });
    }
    // A voter that lags has no need to check what a quorum has certified meanwhile.
    if is_sealed && let Some(certification) = queue.take_certification(owner, number) {
        let task = Task::new(move |member| parcel_if_any(candidate.finish(member, certification)));
        return Ok(Decision::Run(task));
    }
    let mut predecessor = None;
    if accounts.lacks_predecessor(&candidate) {
        predecessor = predecessor_in_parts(&candidate, role, accounts, step)?;
        if predecessor.is_none() {
            let previous = candidate.submission.proposal.previous.header.sequence_number;
            return Ok(Decision::AwaitParcel(previous, candidate.into_candidate()));
        }
    }
    // The digest covers all that the shares sign, so a resend needs no second check. The Prover has
    // checked this account's own. A bare claim may be inherited, and then nobody has checked it.
    let is_checked = (is_sealed && accounts.has_voted_for(&candidate)) || owner == role.me();
    Ok(Decision::Run(check_and_sign(candidate, predecessor, is_checked, (role.term(), share))))
}

/// The proposal before `candidate`, if this voter holds it, with the signatures that make it a
/// parcel. A recovered owner may lack those, and must then show the parcel.
fn predecessor_in_parts(
    candidate: &SignedCandidate,
    role: &Role,
    accounts: &Accounts,
    disk: &dyn Disk,
) -> Result<Option<(StoredCandidate, Certification)>, StoreError> {
    let previous = &candidate.submission.proposal.previous;
    let held = accounts
        .voted_candidate(candidate.owner(), previous.header.sequence_number, disk)?
        .filter(|held| held.submission().attempt(&role.member().network).digest == previous.digest);
    let named = candidate.submission.predecessor.as_ref().filter(|it| !it.signatures.is_empty());
    let certification = named.map(|named| Certification {
        incarnation: previous.incarnation,
        signatures: named.signatures.clone(),
    });
    Ok(held.zip(certification))
}

/// The job that finishes the predecessor, verifies the candidate unless it `is_checked`, and signs.
fn check_and_sign(
    candidate: SignedCandidate,
    predecessor: Option<(StoredCandidate, Certification)>,
    is_checked: bool,
    (term, share): (u32, Arc<Share>),
) -> Task {
    let needs = candidate.submission.preparation().filter(|_| !is_checked);
    let task = Task::new(move |member| {
        let predecessor =
            predecessor.map(|(held, signatures)| held.finish(member, signatures).map(Box::new));
        let checked = match predecessor {
            Some(None) => Err(Refusal::UncertifiedPredecessor),
            _ if is_checked => Ok(Checked::trusted(candidate)),
            _ => candidate.verify(member),
        };
        let verdict = checked.map(|candidate| {
            let messages = candidate.submission.messages(&member.network);
            let shares = messages.iter().map(|it| member.crypto.share(&share, it)).collect();
            Box::new(PreparedVote { term, candidate, shares })
        });
        JobResult::Proposal { predecessor: predecessor.flatten(), verdict }
    });
    task.needing(needs)
}

/// Whether a vote that a job has signed may still be cast.
pub(super) fn still_stands(
    vote: &PreparedVote,
    role: &Role,
    accounts: &mut Accounts,
    step: &mut Step<'_>,
) -> bool {
    vote.term == role.term()
        && accounts.share_for(vote.candidate.owner(), role).is_some()
        && !accounts.lacks_predecessor(&vote.candidate)
        && accounts.admits(&vote.candidate, role.roster(), step)
}

/// Makes a parcel of the proposal that this voter holds. If it holds another, the Relay fetches.
pub(super) fn finish_parcel(
    owner: MemberId,
    number: u64,
    certification: Certification,
    accounts: &Accounts,
    disk: &dyn Disk,
) -> Result<Option<Task>, StoreError> {
    let held = accounts.voted_candidate(owner, number, disk)?;
    Ok(held.map(|held| Task::new(move |member| parcel_if_any(held.finish(member, certification)))))
}

fn parcel_if_any(parcel: Option<WholeParcel>) -> JobResult {
    parcel.map_or(JobResult::Nothing, |parcel| JobResult::Parcel(parcel.into()))
}

/// Signs a newcomer's header 0. Its seat fixes that header, so this promises nothing.
pub(super) fn certify_opening(owner: MemberId, role: &Role, accounts: &Accounts) -> Option<Task> {
    let (term, share) = (role.term(), accounts.share_for(owner, role)?);
    let admission = role.roster().seat(owner)?.admission?;
    Some(Task::new(move |member| {
        let message = Outline::opening(member, owner, admission).first_message(&member.network);
        JobResult::Signed(term, QuorumMessage::Opening(term, member.crypto.share(&share, &message)))
    }))
}
