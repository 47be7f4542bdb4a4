//! Exhibits: the parcels, votes and floors that back a voter's report. This shows the ones that
//! [`Accounts`] holds, and says which of a peer's are worth checking. It has no state of its own.

use std::sync::Arc;

use super::accounts::Accounts;
use super::queue::Task;
use super::role::Role;
use super::timing::Throttle;
use crate::evidence::testimony::{CheckedExhibit, Entry, Exhibit};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::store::tables::{Archive, Candidates};
use crate::vocabulary::store::{Disk, StoreError, Table, archive};
use crate::vocabulary::wire::QuorumMessage;

/// Which exhibits of an account this member takes. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Interest {
    /// The account has no seat, so nothing of it is taken.
    None,
    /// Anyone may show a parcel or a clearance at any time.
    Ordinary,
    /// This member gathers a petition for the account, which needs votes and anchors.
    Petition,
    /// This member inherits the account, which also needs bare claims and bids.
    Inheritance,
}

impl Interest {
    /// Whether an exhibit is worth checking.
    pub(super) fn wants(self, exhibit: &Exhibit) -> bool {
        self >= match exhibit {
            Exhibit::Parcel(_) | Exhibit::Clearance(_) => Self::Ordinary,
            Exhibit::Vote(_) | Exhibit::Anchor(_) => Self::Petition,
            Exhibit::Claim(_) | Exhibit::Bid(..) => Self::Inheritance,
        }
    }

    /// Whether an exhibit is still needed now that it has been checked.
    pub(super) fn still_wants(self, exhibit: &CheckedExhibit) -> bool {
        self >= match exhibit {
            CheckedExhibit::Parcel(_) | CheckedExhibit::Clearance(_) => Self::Ordinary,
            CheckedExhibit::Vote(_) | CheckedExhibit::Anchor(_) => Self::Petition,
            CheckedExhibit::Claim(_) | CheckedExhibit::Bid(..) => Self::Inheritance,
        }
    }
}

/// The job that checks an exhibit of `owner`, which has a seat.
pub(super) fn check(owner: MemberId, exhibit: Exhibit, role: &Role) -> Task {
    let needs = match &exhibit {
        Exhibit::Vote(candidate) => candidate.submission.preparation(),
        _ => None,
    };
    let roster = Arc::clone(role.roster());
    let task = Task::new(move |member| match exhibit.check(member, &roster, owner) {
        Some(CheckedExhibit::Parcel(parcel)) => JobResult::Parcel(parcel),
        Some(checked) => JobResult::Exhibit(owner, checked),
        None => JobResult::Invalid,
    });
    task.needing(needs)
}

/// Shows a member the newest certificate of `owner` that this one knows.
pub(super) fn show_anchor(
    to: MemberId,
    owner: MemberId,
    role: &Role,
    accounts: &Accounts,
    step: &mut Step<'_>,
) {
    let anchors = accounts[owner].anchor.iter().cloned().collect();
    role.promise(to, QuorumMessage::Anchors { anchors, is_complete: false }, step);
}

/// Answers `AskExhibit` from the account's owner or a keeper, with one thing that `held` lacks.
pub(super) fn serve(
    to: MemberId,
    owner: MemberId,
    held: &Entry,
    role: &Role,
    accounts: &Accounts,
    throttle: &mut Throttle,
    step: &mut Step<'_>,
) -> Stepped {
    let may_ask = owner == to || role.roster().is_keeper(to);
    if let Some(record) = accounts.get(owner).filter(|_| may_ask && throttle.allows(to, step.now()))
    {
        let exhibit = first_beyond(held, owner, record, step)?;
        send(to, owner, exhibit, role, throttle, step);
    }
    Ok(())
}

/// Shows a member one parcel of `owner`, if the archive has it.
pub(super) fn serve_parcel(
    to: MemberId,
    owner: MemberId,
    number: u64,
    role: &Role,
    throttle: &mut Throttle,
    step: &mut Step<'_>,
) -> Stepped {
    if throttle.allows(to, step.now())
        && let Some(parcel) = archive::parcel(step, owner, number)?
    {
        send(to, owner, Some(Exhibit::Parcel(Box::new((*parcel).clone()))), role, throttle, step);
    }
    Ok(())
}

fn send(
    to: MemberId,
    owner: MemberId,
    exhibit: Option<Exhibit>,
    role: &Role,
    throttle: &mut Throttle,
    step: &mut Step<'_>,
) {
    throttle.charge(to, encoded_bytes(&exhibit), step.now());
    role.promise(to, QuorumMessage::Exhibit(owner, exhibit), step);
}

/// The first thing in `record` that `held` does not cover. The parcel comes first, since a vote is
/// not taken without the parcel before it.
fn first_beyond(
    held: &Entry,
    owner: MemberId,
    record: &AccountVotes,
    disk: &dyn Disk,
) -> Result<Option<Exhibit>, StoreError> {
    if record.archived.newest() > held.parcel {
        let parcel =
            archive::parcel(disk, owner, record.archived.newest())?.ok_or_else(Archive::damaged)?;
        return Ok(Some(Exhibit::Parcel(Box::new((*parcel).clone()))));
    }
    if let Some(vote) = record.votes.iter().find(|&vote| !held.covers_vote(&vote.into())) {
        let Some(digest) = vote.sealed_digest() else {
            return Ok(Some(Exhibit::Claim(vote.claim)));
        };
        let candidate = archive::candidate(disk, owner, digest)?.ok_or_else(Candidates::damaged)?;
        return Ok(Some(Exhibit::Vote(candidate)));
    }
    let clearance = record.clearance.filter(|clearance| clearance.incarnation > held.floor);
    let anchor = record.anchor.clone().filter(|anchor| anchor.certificate.incarnation > held.floor);
    let bid = record.bid.clone().filter(|_| record.floor > held.floor);
    Ok((clearance.map(Exhibit::Clearance))
        .or(anchor.map(|anchor| Exhibit::Anchor(anchor.into())))
        .or(bid.map(|bid| Exhibit::Bid(record.floor, bid.into()))))
}
