//! From a roster and a change to the next roster.

use std::collections::BTreeSet;

use qaat_crypto::domain::NetworkId;

use super::{Admission, Change, ChangeError, Edit, MAX_EDITS, Roster, Seat, Tenure, Term, find};
use crate::values::genesis;
use crate::values::keys::{check_address, check_name};
use crate::values::member::MemberId;

/// The most voters of a term after the first. Resharing takes time that is cubic in them.
pub const MAX_VOTERS: usize = 64;
/// The most accounts, removed ones included. A roster of this many fits one message.
pub const MAX_ACCOUNTS: usize = 10_000;
/// The most second halves that wait. Beyond it the oldest lapses.
pub(super) const MAX_SEQUELS: usize = 4;

/// The members after some edits.
pub struct Draft {
    seats: Vec<Seat>,
    /// The voters, in order.
    pub voters: Vec<MemberId>,
    /// Whether the key must be shared anew.
    pub starts_term: bool,
    sequel: Option<Change>,
}

impl Draft {
    /// The next q.
    pub fn quorum(&self) -> usize {
        genesis::quorum(self.voters.len())
    }

    /// The next t.
    pub fn tolerated_faults(&self) -> usize {
        genesis::tolerated_faults(self.voters.len())
    }
}

impl Roster {
    /// The members once the whole change is made.
    pub fn outcome(&self, change: &Change) -> Result<Draft, ChangeError> {
        if change.edits().len() > MAX_EDITS {
            return Err(ChangeError::EditCount);
        }
        self.edited(change)
    }

    /// The next roster's members. Some changes take two rosters: a newcomer must be connected
    /// before it can be dealt a share, and a voter must hand over before it is removed.
    pub fn draft(&self, change: &Change) -> Result<Draft, ChangeError> {
        self.outcome(change)?;
        let is_newcomer = |name| self.named(name).is_none();
        let adds_first = change
            .edits()
            .iter()
            .any(|edit| matches!(edit, Edit::Promote(name) if is_newcomer(name)));
        let (mut now, mut later) = (Vec::new(), Vec::new());
        for edit in change.edits().iter().cloned() {
            let voter = self.named(edit.name()).filter(|&member| self.is_voter(member));
            match (&edit, voter) {
                (Edit::Add(_), _) => now.push(edit),
                _ if adds_first => later.push(edit),
                (Edit::Remove(name), Some(voter)) => {
                    if self.seats[voter.index()].tenure == Tenure::Active {
                        now.push(Edit::Leave(name.clone()));
                    }
                    now.push(Edit::Demote(name.clone()));
                    later.push(edit);
                }
                _ => now.push(edit),
            }
        }
        Ok(Draft { sequel: (!later.is_empty()).then(|| later.into()), ..self.edited(&now.into())? })
    }

    /// What an operator must consent to explicitly before it approves the change.
    pub fn risks(&self, change: &Change) -> Result<Vec<ChangeError>, ChangeError> {
        let (before, after) =
            (self.term.tolerated_faults(), self.outcome(change)?.tolerated_faults());
        let is_active = |name| {
            self.named(name)
                .is_some_and(|member| self.seats[member.index()].tenure == Tenure::Active)
        };
        let removed = change.edits().iter().filter_map(|edit| match edit {
            Edit::Remove(name) if is_active(name) => Some(ChangeError::HasNotLeft(name.clone())),
            _ => None,
        });
        Ok((after < before)
            .then_some(ChangeError::ToleratesFewer { before, after })
            .into_iter()
            .chain(removed)
            .collect())
    }

    /// Whether voters approve the change without their operators.
    pub fn is_automatic(&self, change: &Change) -> bool {
        change.edits().is_empty() || self.sequels.contains(change)
    }

    /// The roster that `draft` of `change` makes, with `term` if it starts one.
    pub fn next(
        &self,
        network: &NetworkId,
        change: &Change,
        draft: Draft,
        term: Option<Term>,
    ) -> Self {
        let mut next = Self {
            number: self.number + 1,
            previous: self.hash(network),
            former_voters: match term {
                Some(_) => self.voters().collect(),
                None => self.former_voters.clone(),
            },
            term: term.unwrap_or_else(|| self.term.clone()),
            seats: draft.seats,
            began_unsealed: self.began_unsealed,
            decisions: self.decisions + u32::from(!self.is_automatic(change)),
            sequels: Vec::new(),
        };
        // An operator's later change must not leave an earlier one to weaken the network unasked.
        let is_harmless = |sequel: &Change| {
            next.decisions == self.decisions
                || next
                    .outcome(sequel)
                    .is_ok_and(|after| after.tolerated_faults() >= next.term.tolerated_faults())
        };
        let waiting =
            self.sequels.iter().filter(|&sequel| sequel != change && is_harmless(sequel)).cloned();
        let mut sequels: Vec<_> = waiting.chain(draft.sequel).collect();
        sequels.retain(|sequel| next.outcome(sequel).is_ok());
        next.sequels = sequels.split_off(sequels.len().saturating_sub(MAX_SEQUELS));
        next
    }

    fn edited(&self, change: &Change) -> Result<Draft, ChangeError> {
        let (mut seats, mut voters) = (self.seats.clone(), self.voters().collect::<BTreeSet<_>>());
        for edit in change.edits() {
            let is_contradicted = change.edits().iter().any(|other| {
                other.name().eq_ignore_ascii_case(edit.name()) && contradicts(edit, other)
            });
            if is_contradicted {
                return Err(ChangeError::Contradiction(edit.name().to_owned()));
            }
            apply(edit, &mut seats, &mut voters, self.term.number)?;
        }
        let mut addresses = BTreeSet::new();
        for (seat, address) in seats.iter().filter_map(|seat| Some((seat, seat.address.as_ref()?)))
        {
            if seat.tenure != Tenure::Removed && !addresses.insert(address.to_ascii_lowercase()) {
                return Err(ChangeError::Duplicate(seat.name.clone(), "address"));
            }
        }
        let starts_term = change.edits().is_empty()
            || !self.seals_updates()
            || !self.voters().eq(voters.iter().copied());
        if starts_term && !(2..=MAX_VOTERS).contains(&voters.len()) {
            return Err(ChangeError::VoterCount(voters.len()));
        }
        Ok(Draft { seats, voters: voters.into_iter().collect(), starts_term, sequel: None })
    }
}

fn contradicts(edit: &Edit, other: &Edit) -> bool {
    match (edit, other) {
        (Edit::Promote(_), Edit::Demote(_) | Edit::Leave(_) | Edit::Remove(_))
        | (Edit::Add(_), Edit::Move(..) | Edit::Leave(_) | Edit::Remove(_)) => true,
        (Edit::Move(_, here), Edit::Move(_, there)) => here != there,
        _ => false,
    }
}

fn apply(
    edit: &Edit,
    seats: &mut Vec<Seat>,
    voters: &mut BTreeSet<MemberId>,
    term: u32,
) -> Result<(), ChangeError> {
    let name = || edit.name().to_owned();
    let malformed = |error| ChangeError::Card(name(), error);
    if let Edit::Add(request) = edit {
        check_name(&request.name).map_err(malformed)?;
        request.address.as_deref().map_or(Ok(()), check_address).map_err(malformed)?;
        if find(seats, &request.name).is_some() {
            return Err(ChangeError::Duplicate(name(), "name"));
        }
        if seats.iter().any(|seat| seat.identity_key == request.identity_key) {
            return Err(ChangeError::Duplicate(name(), "identity key"));
        }
        if seats.len() >= MAX_ACCOUNTS {
            return Err(ChangeError::TooManyAccounts);
        }
        let (balance, encryption_key) = (request.balance, request.encryption_key);
        seats.push(Seat {
            name: name(),
            address: request.address.clone(),
            identity_key: request.identity_key,
            tenure: Tenure::Active,
            admission: Some(Admission { balance, encryption_key, term }),
        });
        return Ok(());
    }
    let member = find(seats, edit.name())
        .filter(|member| seats[member.index()].tenure != Tenure::Removed)
        .ok_or_else(|| ChangeError::UnknownMember(name()))?;
    let seat = &mut seats[member.index()];
    let (is_news, otherwise) = match edit {
        Edit::Move(_, address) => {
            check_address(address).map_err(malformed)?;
            (seat.address.replace(address.clone()).as_ref() != Some(address), "has that address")
        }
        Edit::Promote(_) if seat.address.is_none() => return Err(ChangeError::NoAddress(name())),
        Edit::Promote(_) if seat.tenure == Tenure::Leaving => (false, "is leaving"),
        Edit::Promote(_) => (voters.insert(member), "votes"),
        Edit::Demote(_) => (voters.remove(&member), "has no vote"),
        Edit::Leave(_) => {
            (std::mem::replace(&mut seat.tenure, Tenure::Leaving) == Tenure::Active, "is leaving")
        }
        Edit::Add(_) | Edit::Remove(_) => {
            seat.tenure = Tenure::Removed;
            voters.remove(&member);
            return Ok(());
        }
    };
    is_news.then_some(()).ok_or_else(|| ChangeError::Already(name(), otherwise))
}
