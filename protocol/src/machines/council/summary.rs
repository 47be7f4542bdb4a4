//! What the operator is told of the changes that wait.

use std::collections::BTreeSet;

use super::approvals::Approvals;
use super::changes::OpenChange;
use super::context::Context;
use super::stances::Stances;
use crate::values::member::MemberId;
use crate::vocabulary::news::{ChangeStage, PendingChange};
use crate::vocabulary::store::Disk;

pub(super) fn summarise(
    cx: &Context,
    approvals: &Approvals,
    open: &[OpenChange],
    stances: Stances<'_>,
    disk: &dyn Disk,
) -> Vec<PendingChange> {
    let mut changes: Vec<_> = open.iter().map(|open| describe(cx, open, stances, disk)).collect();
    // These are not signed yet: this voter has no share, or has not copied the archive.
    for change in approvals.intents().chain(&cx.roster().sequels) {
        if changes.iter().all(|listed| listed.change != *change) {
            changes.push(PendingChange {
                id: change.id(&cx.member().network),
                change: change.clone(),
                approved_by: Vec::new(),
                withdrawn_by: Vec::new(),
                stage: ChangeStage::Approving,
                waiting_for: cx.roster().voters().collect(),
            });
        }
    }
    for listed in &mut changes {
        if approvals.intends(&listed.change) && !listed.approved_by.contains(&cx.me()) {
            listed.approved_by.push(cx.me());
        }
    }
    // The operator sees a call-off as withdrawals from the part that waits.
    let (call_offs, mut changes): (Vec<_>, Vec<_>) =
        changes.into_iter().partition(|it| cx.roster().called_off_by(&it.change).is_some());
    for listed in &mut changes {
        let call_off = listed.change.call_off();
        let withdrawals = call_offs.iter().filter(|it| it.change == call_off);
        listed.withdrawn_by.extend(withdrawals.flat_map(|it| &it.approved_by));
    }
    changes
}

fn describe(
    cx: &Context,
    open: &OpenChange,
    stances: Stances<'_>,
    disk: &dyn Disk,
) -> PendingChange {
    let (next, quorum) = (&open.draft().voters, cx.roster().term.quorum());
    let present: Vec<_> = cx.roster().voters().collect();
    let without = |all: &[MemberId], done: BTreeSet<MemberId>| -> Vec<_> {
        all.iter().copied().filter(|member| !done.contains(member)).collect()
    };
    let (stage, waiting_for) = if !open.is_approved(cx) {
        (ChangeStage::Approving, without(&present, open.approvers().collect()))
    } else if open.motion(cx, stances, disk).is_some() {
        let voted = stances.iter().filter(|(_, stance)| stance.prevote.is_some());
        (ChangeStage::Choosing, without(&present, voted.map(|(by, _)| by).collect()))
    } else {
        let offered = open.offers(cx, stances, disk).into_keys().collect::<BTreeSet<_>>();
        let dealings: Vec<_> = open.dealings(cx, stances).collect();
        let mut acknowledged = open.acknowledgements(cx, stances, disk);
        acknowledged.retain(|_, it| dealings.iter().all(|(_, name, _)| it.said.0.contains(name)));
        let waiting_for = if offered.len() < next.len() {
            without(next, offered)
        } else if dealings.len() < quorum {
            without(&present, dealings.iter().map(|&(dealer, ..)| dealer).collect())
        } else {
            without(next, acknowledged.into_keys().collect())
        };
        (ChangeStage::Resharing, waiting_for)
    };
    PendingChange {
        id: open.scope().change,
        change: open.change().clone(),
        approved_by: open.approvers().collect(),
        withdrawn_by: Vec::new(),
        stage,
        waiting_for,
    }
}
