//! From a roster and a change to the next roster.

use std::collections::BTreeSet;

use qaat_crypto::domain::NetworkId;

use super::{
    Admission, Change, ChangeError, Edit, MAX_ACCOUNTS, MAX_EDITS, MAX_SEQUELS, MAX_VOTERS, Roster,
    Rules, Seat, Tenure, Term, find,
};
use crate::values::genesis;
use crate::values::keys::{check_address, check_name};
use crate::values::member::MemberId;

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
    fn with_distinct_addresses(self) -> Result<Self, ChangeError> {
        let mut seen = BTreeSet::new();
        let repeat = addresses(&self.seats).find(|(_, address)| !seen.insert(address.clone()));
        match repeat {
            Some((at, _)) => Err(ChangeError::Duplicate(self.seats[at].name.clone(), "address")),
            None => Ok(self),
        }
    }

    /// How many votes would certify an update.
    pub fn quorum(&self) -> usize {
        genesis::quorum(self.voters.len())
    }

    /// How many voters could be Byzantine.
    pub fn tolerated_faults(&self) -> usize {
        genesis::tolerated_faults(self.voters.len())
    }
}

impl Roster {
    /// The members once the whole change is made. One that then has no vote gives up its address
    /// if the change hands that to another.
    pub fn outcome(&self, change: &Change) -> Result<Draft, ChangeError> {
        if change.edits().len() > MAX_EDITS {
            return Err(ChangeError::EditCount);
        }
        let mut whole = self.edited(change)?;
        for at in self.displaced(&whole) {
            if whole.voters.iter().all(|voter| voter.index() != at) {
                whole.seats[at].address = None;
            }
        }
        whole.with_distinct_addresses()
    }

    /// The seats whose present address the draft gives to another member as well.
    fn displaced(&self, draft: &Draft) -> Vec<usize> {
        let (kept, given): (Vec<_>, Vec<_>) = addresses(&draft.seats).partition(|&(at, _)| {
            self.seats.get(at).is_some_and(|seat| seat.address == draft.seats[at].address)
        });
        let is_given = |address: &String| given.iter().any(|(_, other)| other == address);
        kept.into_iter().filter(|(_, address)| is_given(address)).map(|(at, _)| at).collect()
    }

    /// The seats that have an address now, and none in the draft.
    fn unaddressed(&self, draft: &Draft) -> impl Iterator<Item = usize> {
        (0..self.seats.len())
            .filter(|&at| self.seats[at].address.is_some() && draft.seats[at].address.is_none())
    }

    /// The waiting part that the change calls off, if that is what it does.
    pub fn called_off_by(&self, change: &Change) -> Option<&Change> {
        self.sequels.iter().find(|sequel| sequel.call_off() == *change)
    }

    /// The next roster's members. Some changes take two rosters: a newcomer must be connected
    /// before it can be dealt a share, and a voter must hand over before it is removed.
    pub fn draft(&self, change: &Change) -> Result<Draft, ChangeError> {
        if self.called_off_by(change).is_some() {
            let (seats, voters) = (self.seats.clone(), self.voters().collect());
            return Ok(Draft { seats, voters, starts_term: false, sequel: None });
        }
        let whole = self.outcome(change)?;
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
        // An address changes hands in the first roster, though its holder may vote until the
        // second.
        let mut first = self.edited(&now.into())?;
        for at in self.displaced(&first).into_iter().chain(self.unaddressed(&whole)) {
            first.seats[at].address = None;
        }
        Draft { sequel: (!later.is_empty()).then(|| later.into()), ..first }
            .with_distinct_addresses()
    }

    /// What an operator must consent to explicitly before it approves the change.
    pub fn risks(&self, change: &Change) -> Result<Vec<ChangeError>, ChangeError> {
        let whole = self.outcome(change)?;
        let (before, after) = (self.term.tolerated_faults(), whole.tolerated_faults());
        // To hand on the address of a voter that the change demotes is no slip.
        let bystanders = (self.unaddressed(&whole))
            .filter(|&at| !self.is_voter(MemberId(at as u16)))
            .map(|at| ChangeError::LosesAddress(self.seats[at].name.clone()));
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
            .chain(bystanders)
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
        // A waiting part takes no address that a member was given meanwhile.
        let outcome = |sequel: &Change| next.edited(sequel)?.with_distinct_addresses();
        // An operator's later change must not leave an earlier one to weaken the network unasked.
        let is_harmless = |sequel: &Change| {
            next.decisions == self.decisions
                || outcome(sequel)
                    .is_ok_and(|after| after.tolerated_faults() >= next.term.tolerated_faults())
        };
        let settled = self.called_off_by(change).unwrap_or(change);
        let waiting =
            self.sequels.iter().filter(|&sequel| sequel != settled && is_harmless(sequel)).cloned();
        let mut sequels: Vec<_> = waiting.chain(draft.sequel).collect();
        sequels.retain(|sequel| outcome(sequel).is_ok());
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
        let starts_term = change.edits().is_empty()
            || self.rules() == Rules::Legacy
            || !self.voters().eq(voters.iter().copied());
        if starts_term && !(2..=MAX_VOTERS).contains(&voters.len()) {
            return Err(ChangeError::VoterCount(voters.len()));
        }
        Ok(Draft { seats, voters: voters.into_iter().collect(), starts_term, sequel: None })
    }
}

/// Each member's address, in lower case, with the number of its seat.
fn addresses(seats: &[Seat]) -> impl Iterator<Item = (usize, String)> {
    let members = seats.iter().enumerate().filter(|(_, seat)| seat.tenure != Tenure::Removed);
    members.filter_map(|(at, seat)| Some((at, seat.address.as_ref()?.to_ascii_lowercase())))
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
