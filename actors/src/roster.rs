//! The roster as an operator sees it, and the changes that wait.

use std::sync::Arc;

use qaat_net::PeerId;
use qaat_protocol::member::MemberId;
use qaat_protocol::news::PendingChange;
use qaat_protocol::roster::{self as stored, Seat, Tenure};
use qaat_protocol::succession::ChosenRoster;

use crate::{Change, ChangeError, ChangeStage, Edit, Error, NetworkId};

/// The fewest digits that can stand for a change's id.
const SHORTEST_ID: usize = 4;
/// How many chosen changes are remembered, since the start.
const REMEMBERED: usize = 16;

/// A network's members, and the changes that wait.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Roster {
    /// How many rosters came before.
    pub number: u32,
    /// How many times the signing key has been shared anew.
    pub term: u32,
    /// q: the votes that an update needs, and the approvals that a change needs.
    pub quorum: usize,
    /// t: how many voters may fail.
    pub tolerated_faults: usize,
    /// In the order of their admission, without those that were removed.
    pub members: Vec<RosterMember>,
    /// The changes that some voter approves. An account that does not vote is not told of them.
    pub changes: Vec<Review>,
}

/// One member's entry in the roster.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RosterMember {
    /// Its name.
    pub name: String,
    /// Its identity key. In hexadecimal this is its fingerprint.
    pub peer_id: PeerId,
    /// Where its node listens, if anywhere.
    pub address: Option<String>,
    /// Whether it votes in this term.
    pub voter: bool,
    /// Whether new payments to it are refused.
    pub leaving: bool,
}

/// What a change would do, and how far it has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Review {
    /// 64 hexadecimal digits, which follow from the edits and the network.
    pub id: String,
    /// The edits.
    pub change: Change,
    /// The voters afterwards.
    pub voters: Vec<String>,
    /// The quorum after the change.
    pub quorum: usize,
    /// How many voters may fail after the change.
    pub tolerated_faults: usize,
    /// What an approval must accept explicitly.
    pub risks: Vec<ChangeError>,
    /// Whether the nodes approve it without their operators.
    pub automatic: bool,
    /// Whether it was chosen already, and needs no more approvals.
    pub chosen: bool,
    /// How far it has come, if it waits.
    pub stage: Option<ChangeStage>,
    /// The voters that approve it.
    pub approved_by: Vec<String>,
    /// If it is the waiting part of a change, the voters that would call it off. That takes a quorum.
    pub withdrawn_by: Vec<String>,
    /// Who holds it up.
    pub waiting_for: Vec<String>,
}

impl Roster {
    pub(crate) fn new(roster: &stored::Roster, changes: Vec<Review>) -> Self {
        let entry = |member: MemberId| {
            let seat = &roster.seats[member.index()];
            RosterMember {
                name: seat.name.clone(),
                peer_id: PeerId::from_bytes(*seat.identity_key.as_bytes()),
                address: seat.address.clone(),
                voter: roster.is_voter(member),
                leaving: seat.tenure == Tenure::Leaving,
            }
        };
        Self {
            number: roster.number,
            term: roster.term.number,
            quorum: roster.term.quorum(),
            tolerated_faults: roster.term.tolerated_faults(),
            members: roster.members().map(entry).collect(),
            changes,
        }
    }
}

/// The roster and its changes, as the board held them at one moment.
#[derive(Clone)]
pub(crate) struct Agenda {
    pub(crate) roster: Arc<ChosenRoster>,
    pub(crate) pending: Arc<[PendingChange]>,
    /// The last few changes that were chosen, so that an operator who comes late is told so.
    chosen: Vec<Arc<Change>>,
    /// The last few waiting parts that were called off, so that a late withdrawal succeeds.
    called_off: Vec<Arc<Change>>,
}

/// Whether the roster shows every edit, or holds it in the second half of a change.
pub(crate) fn is_made(roster: &stored::Roster, change: &Change) -> bool {
    let shows = |edit: &Edit| {
        let Some(member) = roster.named(edit.name()) else { return false };
        let Seat { address, identity_key, tenure, .. } = &roster.seats[member.index()];
        let is_present = *tenure != Tenure::Removed;
        match edit {
            Edit::Add(request) => is_present && request.fingerprint() == identity_key.to_string(),
            Edit::Move(_, to) => address.as_ref() == Some(to),
            Edit::Promote(_) => roster.is_voter(member),
            Edit::Demote(_) => !roster.is_voter(member),
            Edit::Leave(_) => *tenure != Tenure::Active,
            Edit::Remove(_) => !is_present,
            _ => false,
        }
    };
    let follows = |edit| roster.sequels.iter().any(|sequel| sequel.edits().contains(edit));
    !change.edits().is_empty() && change.edits().iter().all(|edit| shows(edit) || follows(edit))
}

impl Agenda {
    pub(crate) fn new(roster: Arc<ChosenRoster>) -> Self {
        Self { roster, pending: Arc::default(), chosen: Vec::new(), called_off: Vec::new() }
    }

    pub(crate) fn adopt(&mut self, roster: Arc<ChosenRoster>) {
        let (made, pending): (Vec<_>, Vec<_>) =
            self.pending.iter().cloned().partition(|pending| is_made(&roster, &pending.change));
        self.chosen.extend(made.into_iter().map(|made| Arc::new(made.change)));
        self.chosen.drain(..self.chosen.len().saturating_sub(REMEMBERED));
        let dropped = self.roster.sequels.iter().filter(|sequel| !is_made(&roster, sequel));
        self.called_off.extend(dropped.cloned().map(Arc::new));
        self.called_off.drain(..self.called_off.len().saturating_sub(REMEMBERED));
        let pending = pending.into_iter().filter(|it| !self.roster.sequels.contains(&it.change));
        // The Council sends its list only when that changes, so keep the parts that still wait.
        let sequels = self.pending.iter().filter(|it| roster.sequels.contains(&it.change)).cloned();
        self.pending = pending.chain(sequels).collect();
        self.roster = roster;
    }

    pub(crate) fn removes(&self, change: &Change, member: MemberId) -> bool {
        let is_named = |name| self.roster.named(name) == Some(member);
        change.edits().iter().any(|edit| matches!(edit, Edit::Remove(name) if is_named(name)))
    }

    pub(crate) fn review(
        &self,
        network: &NetworkId,
        change: &Change,
    ) -> Result<Review, ChangeError> {
        let roster = &self.roster;
        let names = |members: &[MemberId]| {
            members.iter().filter_map(|&member| Some(roster.seat(member)?.name.clone())).collect()
        };
        let pending = self.pending.iter().find(|pending| pending.change == *change);
        let as_it_is = Review {
            id: change.id(network).to_string(),
            change: change.clone(),
            voters: names(&roster.voters().collect::<Vec<_>>()),
            quorum: roster.term.quorum(),
            tolerated_faults: roster.term.tolerated_faults(),
            risks: Vec::new(),
            automatic: roster.is_automatic(change),
            chosen: false,
            stage: pending.map(|pending| pending.stage),
            approved_by: pending.map_or_else(Vec::new, |pending| names(&pending.approved_by)),
            withdrawn_by: pending.map_or_else(Vec::new, |pending| names(&pending.withdrawn_by)),
            waiting_for: pending.map_or_else(Vec::new, |pending| names(&pending.waiting_for)),
        };
        // Any other change that would alter nothing is more likely a slip than a late approval.
        let is_late = || {
            self.chosen.iter().any(|chosen| **chosen == *change)
                || change.edits().iter().any(|edit| matches!(edit, Edit::Add(_)))
        };
        if pending.is_none() && is_late() && is_made(roster, change) {
            return Ok(Review { chosen: true, ..as_it_is });
        }
        let outcome = roster.outcome(change)?;
        let newcomers = change.edits().iter().filter(|edit| matches!(edit, Edit::Add(_)));
        let seated = roster.seats.iter().map(|seat| seat.name.as_str());
        let everyone: Vec<_> = seated.chain(newcomers.map(Edit::name)).collect();
        Ok(Review {
            voters: outcome.voters.iter().map(|voter| everyone[voter.index()].to_owned()).collect(),
            quorum: outcome.quorum(),
            tolerated_faults: outcome.tolerated_faults(),
            risks: roster.risks(change)?,
            ..as_it_is
        })
    }

    pub(crate) fn find(&self, network: &NetworkId, id: &str) -> Result<&Change, Error> {
        let pending = self.pending.iter().map(|pending| &pending.change);
        let chosen = self.chosen.iter().map(Arc::as_ref).filter(|it| is_made(&self.roster, it));
        find_among(pending.chain(chosen), network, id)
    }

    /// Like [`find`](Self::find), and also finds a change that was called off lately.
    pub(crate) fn find_to_withdraw(&self, network: &NetworkId, id: &str) -> Result<&Change, Error> {
        let past = self.chosen.iter().chain(&self.called_off).map(Arc::as_ref);
        find_among(self.pending.iter().map(|pending| &pending.change).chain(past), network, id)
    }

    /// What there is to withdraw from: the change itself, or its part that still waits. There is
    /// nothing if that has been called off.
    pub(crate) fn outstanding<'a>(&'a self, change: &'a Change) -> Option<&'a Change> {
        let is_part = |part: &Change| part.edits().iter().all(|it| change.edits().contains(it));
        if self.pending.iter().any(|pending| pending.change == *change) {
            return Some(change);
        }
        let is_called_off =
            self.called_off.iter().any(|part| is_part(part)) && !is_made(&self.roster, change);
        (self.roster.sequels.iter().find(|part| is_part(part)))
            .or((!is_called_off).then_some(change))
    }
}

fn find_among<'a>(
    changes: impl Iterator<Item = &'a Change>,
    network: &NetworkId,
    id: &str,
) -> Result<&'a Change, Error> {
    let prefix = id.trim().to_ascii_lowercase();
    let mut matches = changes.filter(|change| change.id(network).to_string().starts_with(&prefix));
    let first = matches.next().ok_or(Error::Change(ChangeError::UnknownChange))?;
    if prefix.len() < SHORTEST_ID || matches.any(|other| other != first) {
        return Err(Error::AmbiguousChange);
    }
    Ok(first)
}
