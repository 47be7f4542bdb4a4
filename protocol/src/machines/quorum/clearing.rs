//! A voter's part in a member's recovery: its report, and its share of the clearance. This has no
//! state of its own: the floors and bids are in [`Accounts`]. The owner's part is in `petition`.

use std::sync::Arc;

use super::accounts::Accounts;
use super::exhibits::show_anchor;
use super::queue::Task;
use super::role::Role;
use crate::evidence::incarnation::Bid;
use crate::evidence::legacy;
use crate::evidence::testimony::{Exhibit, Occasion, Petition, VoteReport};
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

/// Answers a bid with a report. Each number is answered for one nonce only, and the report leaves
/// after the refusal of every lower incarnation is on disk.
pub(super) fn report_to(
    owner: MemberId,
    bid: Bid,
    role: &mut Role,
    accounts: &mut Accounts,
    step: &mut Step<'_>,
) -> Option<Task> {
    let (roster, incarnation) = (role.roster(), bid.incarnation);
    let share = accounts.share_for(owner, role).filter(|_| roster.rules() == Rules::Sealed)?;
    let anchor = accounts[owner].anchor.as_ref();
    if incarnation.owner != owner || !legacy::is_recoverable(roster.opening_rules(owner), anchor) {
        return None;
    }
    let identity = &roster.seats[owner.index()].identity_key;
    let Some(bid) = bid.check(role.member(), &accounts.signer(owner, roster), identity) else {
        show_anchor(owner, owner, role, accounts, step);
        return None;
    };
    if accounts.take_bid(owner, &bid, step) {
        role.count_promise(step);
    }
    let record = &accounts[owner];
    if record.answers_bid && record.bid.as_ref().is_some_and(|held| held.incarnation == incarnation)
    {
        let (term, occasion, entries) =
            (role.term(), Occasion::Recovery(incarnation), vec![record.entry()]);
        return Some(Task::new(move |member| {
            let report = VoteReport::sign(member, (term, &share), occasion, entries);
            JobResult::Signed(term, QuorumMessage::Report(report))
        }));
    }
    if record.floor >= incarnation.number {
        show_floor(owner, role, accounts, step);
    }
    None
}

/// Shows a member why its incarnation is refused.
pub(super) fn show_floor(owner: MemberId, role: &Role, accounts: &Accounts, step: &mut Step<'_>) {
    let Some(record) = accounts.get(owner) else { return };
    if let Some(clearance) = record.clearance {
        role.promise(
            owner,
            QuorumMessage::Exhibit(owner, Some(Exhibit::Clearance(clearance))),
            step,
        );
    }
    if record.clearance.is_none_or(|clearance| clearance.incarnation < record.incarnation()) {
        show_anchor(owner, owner, role, accounts, step);
    }
    if let Some(bid) = record.bid.as_ref().filter(|_| record.floor > record.incarnation()) {
        role.promise(owner, QuorumMessage::Outbid(record.floor, Box::new(bid.clone())), step);
    }
}

/// Answers a valid petition with a share of the clearance that it allows.
pub(super) fn clear(
    owner: MemberId,
    petition: Arc<Petition>,
    role: &Role,
    accounts: &Accounts,
) -> Option<Task> {
    let share = accounts.share_for(owner, role).filter(|_| petition.incarnation.owner == owner)?;
    let roster = Arc::clone(role.roster());
    let (term, incarnation) = (roster.term.number, petition.incarnation.number);
    if petition.reports.iter().any(|report| report.term != term) {
        return None;
    }
    let needs = petition.submissions.iter().filter_map(|it| it.preparation()).max();
    let task = Task::new(move |member| {
        if !petition.is_valid(member, &roster) {
            return JobResult::Invalid;
        }
        let message = petition.verdict(member).message(member, owner, incarnation);
        let share = member.crypto.share(&share, &message);
        JobResult::Signed(term, QuorumMessage::ClearanceShare { term, incarnation, share })
    });
    Some(task.needing(needs))
}
