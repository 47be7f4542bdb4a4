//! What the operator is told of the changes that wait.

use std::collections::BTreeSet;

use super::{Council, OpenChange};
use crate::evidence::succession::Stance;
use crate::values::member::MemberId;
use crate::vocabulary::news::{ChangeStage, PendingChange};
use crate::vocabulary::store::Disk;

impl Council {
    pub(super) fn summarise(
        &self,
        open_change: &[OpenChange],
        own: &Stance,
        disk: &dyn Disk,
    ) -> Vec<PendingChange> {
        let mut changes: Vec<_> =
            open_change.iter().map(|open_change| self.describe(open_change, own, disk)).collect();
        // These are not signed yet: this voter has no share, or has not copied the archive.
        let intents = self.record.intents.iter().map(|intent| &intent.change);
        for change in intents.chain(&self.roster.sequels) {
            if changes.iter().all(|listed| listed.change != *change) {
                changes.push(PendingChange {
                    id: change.id(&self.member.network),
                    change: change.clone(),
                    approved_by: Vec::new(),
                    withdrawn_by: Vec::new(),
                    stage: ChangeStage::Approving,
                    waiting_for: self.roster.voters().collect(),
                });
            }
        }
        let me = self.member.id;
        for listed in &mut changes {
            if self.intends(&listed.change) && !listed.approved_by.contains(&me) {
                listed.approved_by.push(me);
            }
        }
        // The operator sees a call-off as withdrawals from the part that waits.
        let (call_offs, mut changes): (Vec<_>, Vec<_>) =
            changes.into_iter().partition(|it| self.roster.called_off_by(&it.change).is_some());
        for listed in &mut changes {
            let call_off = listed.change.call_off();
            let withdrawals = call_offs.iter().filter(|it| it.change == call_off);
            listed.withdrawn_by.extend(withdrawals.flat_map(|it| &it.approved_by));
        }
        changes
    }

    fn describe(&self, open_change: &OpenChange, own: &Stance, disk: &dyn Disk) -> PendingChange {
        let (next, quorum) = (&open_change.draft.voters, self.roster.term.quorum());
        let present: Vec<_> = self.roster.voters().collect();
        let without = |all: &[MemberId], done: BTreeSet<MemberId>| -> Vec<_> {
            all.iter().copied().filter(|member| !done.contains(member)).collect()
        };
        let (stage, waiting_for) = if open_change.approvals.len() < quorum {
            (
                ChangeStage::Approving,
                without(&present, open_change.approvals.keys().copied().collect()),
            )
        } else if self.motion(open_change, own, disk).is_some() {
            let voted = self.stances(own).filter(|(_, stance)| stance.prevote.is_some());
            (ChangeStage::Choosing, without(&present, voted.map(|(by, _)| by).collect()))
        } else {
            let offered = self.offers(open_change, own, disk).into_keys().collect::<BTreeSet<_>>();
            let dealings: Vec<_> = self.dealings(open_change, own).collect();
            let mut acknowledgements = self.acknowledgements(open_change, own, disk);
            acknowledgements.retain(|_, acknowledgement| {
                dealings.iter().all(|(_, name, _)| acknowledgement.said.0.contains(name))
            });
            let waiting_for = if offered.len() < next.len() {
                without(next, offered)
            } else if dealings.len() < quorum {
                without(&present, dealings.iter().map(|&(dealer, ..)| dealer).collect())
            } else {
                without(next, acknowledgements.into_keys().collect())
            };
            (ChangeStage::Resharing, waiting_for)
        };
        PendingChange {
            id: open_change.scope.change,
            change: open_change.change.clone(),
            approved_by: open_change.approvals.keys().copied().collect(),
            withdrawn_by: Vec::new(),
            stage,
            waiting_for,
        }
    }
}
