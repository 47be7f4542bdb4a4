//! The members, and the changes that wait.

use qaat_actors as node;
use serde::Serialize;
use utoipa::ToSchema;

/// The members, and the changes that wait.
#[derive(Serialize, ToSchema)]
pub struct Roster<'a> {
    /// How many rosters came before.
    number: u32,
    /// How many times the signing key has been shared anew.
    term: u32,
    /// The votes that an update needs, and the approvals that a change needs.
    quorum: usize,
    /// How many voters may fail.
    tolerated_faults: usize,
    /// A removed member is not listed.
    members: Vec<RosterMember<'a>>,
    /// An account that does not vote is not told of them.
    changes: Vec<Change<'a>>,
}

/// One member's entry in the roster.
#[derive(Serialize, ToSchema)]
struct RosterMember<'a> {
    name: &'a str,
    voter: bool,
    /// New payments to it are refused.
    leaving: bool,
    address: Option<&'a str>,
    /// Its identity key.
    fingerprint: String,
}

/// What a change would do, and how far it has come.
#[derive(Serialize, ToSchema)]
pub struct Change<'a> {
    /// The same edits have the same id on every node.
    id: &'a str,
    /// With none, it only shares the signing key anew.
    edits: Vec<Edit<'a>>,
    /// The voters afterwards.
    voters: &'a [String],
    /// The quorum afterwards.
    quorum: usize,
    /// How many voters may fail afterwards.
    tolerated_faults: usize,
    /// What an approval must accept with `force`.
    risks: Vec<String>,
    /// The nodes approve it without their operators.
    automatic: bool,
    /// `unapproved`, `approving`, `resharing`, `choosing`, then `chosen`.
    stage: &'static str,
    approved_by: &'a [String],
    /// If it is the waiting part of a change, the voters that would call it off. That takes a quorum.
    withdrawn_by: &'a [String],
    /// Who holds up the present stage.
    waiting_for: &'a [String],
}

/// One edit.
#[derive(Serialize, ToSchema)]
struct Edit<'a> {
    /// `add`, `move`, `promote`, `demote`, `leave` or `remove`.
    kind: &'static str,
    name: &'a str,
    /// For `move`, and for a newcomer that has one.
    address: Option<&'a str>,
    /// A newcomer's identity key. Compare it with the newcomer's own over another channel.
    fingerprint: Option<String>,
}

impl<'a> From<&'a node::Roster> for Roster<'a> {
    fn from(roster: &'a node::Roster) -> Self {
        let member = |member: &'a node::RosterMember| RosterMember {
            name: &member.name,
            voter: member.voter,
            leaving: member.leaving,
            address: member.address.as_deref(),
            fingerprint: member.peer_id.to_string(),
        };
        Self {
            number: roster.number,
            term: roster.term,
            quorum: roster.quorum,
            tolerated_faults: roster.tolerated_faults,
            members: roster.members.iter().map(member).collect(),
            changes: roster.changes.iter().map(Change::from).collect(),
        }
    }
}

impl<'a> From<&'a node::Review> for Change<'a> {
    fn from(review: &'a node::Review) -> Self {
        Self {
            id: &review.id,
            edits: review.change.edits().iter().map(Edit::from).collect(),
            voters: &review.voters,
            quorum: review.quorum,
            tolerated_faults: review.tolerated_faults,
            risks: review.risks.iter().map(ToString::to_string).collect(),
            automatic: review.automatic,
            stage: match review.stage {
                Some(stage) => stage.name(),
                None if review.chosen => "chosen",
                None => "unapproved",
            },
            approved_by: &review.approved_by,
            withdrawn_by: &review.withdrawn_by,
            waiting_for: &review.waiting_for,
        }
    }
}

impl<'a> From<&'a node::Edit> for Edit<'a> {
    fn from(edit: &'a node::Edit) -> Self {
        use node::Edit::*;
        let (kind, address, fingerprint) = match edit {
            Add(request) => ("add", request.address(), Some(request.fingerprint())),
            Move(_, address) => ("move", Some(address.as_str()), None),
            Promote(_) => ("promote", None, None),
            Demote(_) => ("demote", None, None),
            Leave(_) => ("leave", None, None),
            Remove(_) => ("remove", None, None),
            _ => ("other", None, None),
        };
        Self { kind, name: edit.name(), address, fingerprint }
    }
}
