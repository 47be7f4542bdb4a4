//! What a finished recovery says of the account.

use qaat::{Handle, Status};

use crate::cli::plain;

pub const ALREADY: &str = "This backup has been recovered here already. A voter's vote is back only once \
                           its node has run with every voter online, which `qaat status` shows.";
const NO_VOTE: &str = "Its vote is not back yet: that needs `qaat node` running here, and every voter \
                       online once. Until `qaat status` shows it voting, it counts as a failed voter, \
                       so stop or recover no other.";
const LOOSE_ENDS: &str =
    "Some payments were cancelled or cut off. Once the node runs, `qaat resolve` lists them.";

/// A line for each thing to know. `status` is from before the node was stopped.
pub fn of(node: &Handle, status: &Status) -> Vec<String> {
    let (asset, recovery) = (node.asset(), &status.recovery);
    let balance = plain::amount(asset, node.balance().spendable);
    let mut lines = vec![format!(
        "The account of {} is recovered, with a balance of {balance} {}.",
        node.name(),
        asset.code()
    )];
    if status.members.iter().any(|member| member.is_self && member.voter && !member.voting) {
        lines.push(NO_VOTE.to_owned());
    }
    if recovery.cancelled.len() + recovery.unfinished_batches.len() > 0 {
        lines.push(LOOSE_ENDS.to_owned());
    }
    let tokens = Vec::from_iter(node.tokens().into_iter().map(|token| token.name));
    if !tokens.is_empty() {
        lines.push(format!(
            "The backup's named tokens work, even any that was revoked since: {}.",
            tokens.join(", ")
        ));
    }
    lines
}
