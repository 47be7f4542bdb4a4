//! Which changes this voter approves: its operator's, and a few that need no operator.

use std::collections::BTreeMap;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Share;

use super::Council;
use crate::evidence::succession::{Renewal, Stance, Support};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::values::roster::{Change, ChangeError, Edit};
use crate::values::time::Uptime;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::request::RosterCommand;
use crate::vocabulary::store::records::Intent;

/// The most changes that wait with one operator's approval, and their size together.
const MAX_INTENTS: usize = 8;
const MAX_INTENT_BYTES: usize = 1 << 20;
/// One voter can have this many new terms at once, and then one in each interval.
const RENEWAL_BURST: u32 = 16;
const RENEWAL_INTERVAL: Duration = Duration::from_secs(300);

/// How often each voter has asked for a new share.
#[derive(Default)]
pub(super) struct Renewals {
    /// When each will have its whole burst again.
    rested_at: BTreeMap<MemberId, Uptime>,
    /// When one that is refused now can be granted.
    pub(super) due: Option<Uptime>,
}

impl Renewals {
    fn grant(&mut self, voter: MemberId, now: Uptime) -> bool {
        let rested_at = self.rested_at.entry(voter).or_default();
        let wait = rested_at.since(now).saturating_sub(RENEWAL_INTERVAL * (RENEWAL_BURST - 1));
        if wait.is_zero() {
            *rested_at = now.max(*rested_at) + RENEWAL_INTERVAL;
        } else {
            self.due = Some(now + wait);
        }
        wait.is_zero()
    }
}

impl Council {
    pub(super) fn request(&mut self, command: RosterCommand) -> Result<(), ChangeError> {
        match command {
            // The nodes approve a waiting part, so an operator can only stop calling it off.
            RosterCommand::Approve { change, .. } if self.roster.sequels.contains(&change) => {
                let call_off = change.call_off();
                self.record.intents.retain(|intent| intent.change != call_off);
            }
            RosterCommand::Approve { change, force } => {
                self.check(&change, force)?;
                self.intend(change)?;
            }
            RosterCommand::Withdraw(id) => self.withdraw(id)?,
        }
        self.is_unsaved = true;
        Ok(())
    }

    fn intend(&mut self, change: Change) -> Result<(), ChangeError> {
        self.record.intents.retain(|intent| intent.change != change);
        let bytes = encoded_bytes(&self.record.intents) + encoded_bytes(&change);
        if self.record.intents.len() >= MAX_INTENTS || bytes > MAX_INTENT_BYTES {
            return Err(ChangeError::TooManyChanges);
        }
        self.record.intents.push(Intent { change, decisions: self.roster.decisions });
        Ok(())
    }

    /// To withdraw from a waiting part is to approve the change that calls it off.
    fn withdraw(&mut self, id: Hash) -> Result<(), ChangeError> {
        let network = &self.member.network;
        match self.roster.sequels.iter().find(|sequel| sequel.id(network) == id) {
            Some(_) if !self.roster.is_voter(self.member.id) => Err(ChangeError::NotAVoter),
            Some(sequel) => self.intend(sequel.call_off()),
            None => {
                let intents = &mut self.record.intents;
                let at = intents.iter().position(|intent| intent.change.id(network) == id);
                intents.remove(at.ok_or(ChangeError::NotApproved)?);
                Ok(())
            }
        }
    }

    pub(super) fn intends(&self, change: &Change) -> bool {
        self.record.intents.iter().any(|intent| intent.change == *change)
    }

    fn check(&self, change: &Change, force: bool) -> Result<(), ChangeError> {
        if !self.roster.is_voter(self.member.id) {
            return Err(ChangeError::NotAVoter);
        }
        if change.edits().is_empty() {
            return Err(ChangeError::EditCount);
        }
        self.roster.draft(change)?;
        for edit in change.edits() {
            match edit {
                Edit::Add(_) if !self.can_add_peers => return Err(ChangeError::FixedPeers),
                Edit::Add(request) => request.check(&self.member)?,
                _ => {}
            }
        }
        self.roster.risks(change)?.into_iter().next().filter(|_| !force).map_or(Ok(()), Err)
    }

    /// A voter with no share of this term asks for the next.
    pub(super) fn ask_for_renewal(&self, stance: &mut Stance, step: &Step<'_>) -> Stepped {
        if self.roster.is_voter(self.member.id)
            && self.voter_status().is_some_and(|voter_status| !voter_status.has_share)
        {
            stance.renewal = self.sign_as_owner(&self.scope(&Change::default()), Renewal, step)?;
        }
        Ok(())
    }

    pub(super) fn approve(&mut self, stance: &mut Stance, share: &Share, step: &Step<'_>) {
        if !self.record.is_renewing {
            let scope = self.scope(&Change::default());
            let asks = |voter: &MemberId| {
                let renewal = self.peers.get(voter).and_then(|peer| peer.stance.renewal.as_ref());
                renewal
                    .is_some_and(|renewal| self.is_signed_by_owner(renewal, &scope, *voter, step))
            };
            let askers: Vec<_> = self.roster.voters().filter(asks).collect();
            self.record.is_renewing = (!self.roster.seals_updates() && self.is_all_upgraded())
                || askers.into_iter().any(|voter| self.renewals.grant(voter, step.now()));
        }
        let renewal = self.record.is_renewing.then(Change::default);
        let intents = self.record.intents.iter().map(|intent| &intent.change);
        let sequels = self.roster.sequels.iter().filter(|sequel| !self.intends(&sequel.call_off()));
        for change in intents.chain(sequels).chain(&renewal) {
            if self.may_help_with(change)
                && self.is_ripe(change)
                && stance.supports.iter().all(|support| support.change != *change)
            {
                let known = self.stance.supports.iter().find(|support| support.change == *change);
                let approval = known.and_then(|support| support.approval).unwrap_or_else(|| {
                    self.member
                        .crypto
                        .share(share, &self.scope(change).approval(&self.member, self.member.id))
                });
                stance.supports.push(Support {
                    change: change.clone(),
                    approval: Some(approval),
                    ..Support::default()
                });
            }
        }
    }

    /// A former voter stays until this one has copied its archive.
    pub(super) fn is_ripe(&self, change: &Change) -> bool {
        let removes_a_keeper = |edit: &Edit| {
            let member = self.roster.named(edit.name());
            matches!(edit, Edit::Remove(_))
                && member.is_some_and(|member| {
                    self.roster.is_keeper(member) && !self.roster.is_voter(member)
                })
        };
        self.copied == Some(self.roster.term.number)
            || self.roster.called_off_by(change).is_some()
            || !change.edits().iter().any(removes_a_keeper)
    }

    /// Whether a change that some voter approves would make this account a voter.
    pub(super) fn is_nominated(&self, member: MemberId) -> bool {
        let promotes = |edit: &Edit| matches!(edit, Edit::Promote(name) if self.roster.named(name) == Some(member));
        let mut supports = self.stances(&self.stance).flat_map(|(_, stance)| &stance.supports);
        supports.any(|support| {
            support.approval.is_some() && support.change.edits().iter().any(promotes)
        })
    }
}
