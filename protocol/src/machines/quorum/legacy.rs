//! What the Quorum does only for an account that still follows the rules of 0.1.0. The rules
//! themselves are in [`legacy`].

use super::accounts::Accounts;
use super::role::Role;
use crate::evidence::checked::Checked;
use crate::evidence::header::Certificate;
use crate::evidence::legacy;
use crate::evidence::submission::Submission;
use crate::values::roster::Rules;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::Tables;
use crate::vocabulary::store::tables::{Pending, PendingRests};

/// Adds this member's votes for its own last update, which has no seal, and for a pending one that
/// has none. Version 0.1.0 kept no vote for a member's own updates.
pub(super) fn recall_own_votes(
    last: &Certificate,
    role: &Role,
    accounts: &mut Accounts,
    step: &mut Step<'_>,
) -> Stepped {
    let (me, member) = (role.me(), role.member());
    if role.roster().opening_rules(me) == Rules::Sealed {
        return Ok(());
    }
    // Both updates are this member's own, from its disk.
    accounts.hold_claim(me, Checked::trusted(legacy::own_vote(member, last)), step);
    let is_sealed = step.get::<PendingRests>(&())?.is_some_and(|rest| rest.sealing.is_some());
    if let Some(pending) = step.get::<Pending>(&())?.filter(|_| !is_sealed) {
        let vote = Submission::unsealed(pending.proposal).signed_vote(&member.network);
        accounts.hold_claim(me, Checked::trusted(vote), step);
    }
    Ok(())
}
