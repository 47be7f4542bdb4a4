//! Which changes this voter approves: its operator's, and a few that need no operator.

use std::collections::BTreeMap;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Share;

use super::context::Context;
use super::stances::Peers;
use crate::evidence::succession::{OwnerSigned, Renewal, Stance, Support};
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::values::roster::{Change, ChangeError, Edit, Roster};
use crate::values::time::Uptime;
use crate::vocabulary::machine::Step;
use crate::vocabulary::request::RosterCommand;
use crate::vocabulary::store::records::{CouncilRecord, Intent};
use crate::vocabulary::store::{Disk, StoreError};

/// The most changes that wait with one operator's approval.
const MAX_INTENTS: usize = 8;
/// The most bytes of those changes together.
const MAX_INTENT_BYTES: usize = 1 << 20;
/// One voter can have this many new terms at once, and then one in each interval.
const RENEWAL_BURST: u32 = 16;
const RENEWAL_INTERVAL: Duration = Duration::from_secs(300);

/// Invariants:
/// - There are at most [`MAX_INTENTS`] intents, each for another change.
/// - Once it approves a renewal, it does so until a roster is chosen.
pub(super) struct Approvals {
    can_add_peers: bool,
    /// What its operator has approved.
    intents: Vec<Intent>,
    /// Whether it approves a renewal: a new term with the same members.
    is_renewing: bool,
    renewals: RenewalLimit,
    /// The term before which this voter has copied the archive.
    copied: Option<u32>,
}

/// Limits how often each voter can ask for a new share.
#[derive(Default)]
struct RenewalLimit {
    /// When each voter will have its whole burst again.
    rested_at: BTreeMap<MemberId, Uptime>,
    /// When a request that is refused now can be granted.
    due: Option<Uptime>,
}

impl RenewalLimit {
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

impl Approvals {
    pub(super) fn load(can_add_peers: bool, record: &CouncilRecord) -> Self {
        Self {
            can_add_peers,
            intents: record.intents.clone(),
            is_renewing: record.is_renewing,
            renewals: RenewalLimit::default(),
            copied: None,
        }
    }

    pub(super) fn save(&self, record: &mut CouncilRecord) {
        record.intents.clone_from(&self.intents);
        record.is_renewing = self.is_renewing;
    }

    /// The changes that the operator has approved.
    pub(super) fn intents(&self) -> impl Iterator<Item = &Change> {
        self.intents.iter().map(|intent| &intent.change)
    }

    pub(super) fn intends(&self, change: &Change) -> bool {
        self.intents().any(|intended| intended == change)
    }

    pub(super) fn note_copied(&mut self, term: u32) {
        self.copied = Some(term);
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.renewals.due
    }

    /// Forgets the deadline. A request that is refused again sets another.
    pub(super) fn clear_deadline(&mut self) {
        self.renewals.due = None;
    }

    /// A roster has been chosen. A withdrawal outlives other decisions: were it to lapse, the node
    /// would approve the part that it withdraws from.
    pub(super) fn start_over(&mut self, chosen: &Roster) {
        self.intents.retain(|intent| {
            chosen.called_off_by(&intent.change).is_some()
                || (intent.decisions == chosen.decisions && chosen.outcome(&intent.change).is_ok())
        });
        self.is_renewing = false;
    }

    pub(super) fn command(
        &mut self,
        cx: &Context,
        command: RosterCommand,
    ) -> Result<(), ChangeError> {
        match command {
            // The nodes approve a waiting part, so an operator can only stop calling it off.
            RosterCommand::Approve { change, .. } if cx.roster().sequels.contains(&change) => {
                let call_off = change.call_off();
                self.intents.retain(|intent| intent.change != call_off);
                Ok(())
            }
            RosterCommand::Approve { change, force } => {
                self.check(cx, &change, force)?;
                self.intend(cx, change)
            }
            RosterCommand::Withdraw(id) => self.withdraw(cx, id),
        }
    }

    fn intend(&mut self, cx: &Context, change: Change) -> Result<(), ChangeError> {
        self.intents.retain(|intent| intent.change != change);
        let bytes = encoded_bytes(&self.intents) + encoded_bytes(&change);
        if self.intents.len() >= MAX_INTENTS || bytes > MAX_INTENT_BYTES {
            return Err(ChangeError::TooManyChanges);
        }
        self.intents.push(Intent { change, decisions: cx.roster().decisions });
        Ok(())
    }

    /// To withdraw from a waiting part is to approve the change that calls it off.
    fn withdraw(&mut self, cx: &Context, id: Hash) -> Result<(), ChangeError> {
        let network = &cx.member().network;
        match cx.roster().sequels.iter().find(|sequel| sequel.id(network) == id) {
            Some(_) if !cx.is_voter() => Err(ChangeError::NotAVoter),
            Some(sequel) => self.intend(cx, sequel.call_off()),
            None => {
                let at = self.intents().position(|change| change.id(network) == id);
                self.intents.remove(at.ok_or(ChangeError::NotApproved)?);
                Ok(())
            }
        }
    }

    fn check(&self, cx: &Context, change: &Change, force: bool) -> Result<(), ChangeError> {
        if !cx.is_voter() {
            return Err(ChangeError::NotAVoter);
        }
        if change.edits().is_empty() {
            return Err(ChangeError::EditCount);
        }
        cx.roster().draft(change)?;
        for edit in change.edits() {
            match edit {
                Edit::Add(_) if !self.can_add_peers => return Err(ChangeError::FixedPeers),
                Edit::Add(request) => request.check(cx.member())?,
                _ => {}
            }
        }
        cx.roster().risks(change)?.into_iter().next().filter(|_| !force).map_or(Ok(()), Err)
    }

    /// Approves a renewal if this node wants one, or a voter asks for one within its limit.
    pub(super) fn consider_renewal(
        &mut self,
        cx: &Context,
        peers: &Peers,
        is_wanted: bool,
        step: &Step<'_>,
    ) {
        if self.is_renewing {
            return;
        }
        let scope = cx.scope(&Change::default());
        let asks = |voter: &MemberId| {
            let renewal = peers.stance(*voter).and_then(|stance| stance.renewal.as_ref());
            renewal.is_some_and(|renewal| cx.is_signed_by_owner(renewal, &scope, *voter, step))
        };
        let mut askers = cx.roster().voters().filter(asks);
        self.is_renewing = is_wanted || askers.any(|voter| self.renewals.grant(voter, step.now()));
    }

    /// This voter's approvals. Those that are in the stance that it `sent` last are not signed again.
    pub(super) fn supports(&self, cx: &Context, sent: &Stance, share: &Share) -> Vec<Support> {
        debug_assert!(self.intents.len() <= MAX_INTENTS);
        let renewal = self.is_renewing.then(Change::default);
        let sequels = cx.roster().sequels.iter().filter(|sequel| !self.intends(&sequel.call_off()));
        let mut supports = Vec::<Support>::new();
        for change in self.intents().chain(sequels).chain(&renewal) {
            if cx.may_help_with(change)
                && self.is_ripe(cx, change)
                && supports.iter().all(|support| support.change != *change)
            {
                let known = sent.supports.iter().find(|support| support.change == *change);
                let sign = || {
                    cx.member()
                        .crypto
                        .share(share, &cx.scope(change).approval(cx.member(), cx.me()))
                };
                let approval = Some(known.and_then(|it| it.approval).unwrap_or_else(sign));
                supports.push(Support { change: change.clone(), approval, ..Support::default() });
            }
        }
        supports
    }

    /// A former voter stays until this one has copied its archive.
    fn is_ripe(&self, cx: &Context, change: &Change) -> bool {
        let roster = cx.roster();
        let is_former_voter = |member| roster.is_keeper(member) && !roster.is_voter(member);
        let removes_a_former_voter = |edit: &Edit| {
            matches!(edit, Edit::Remove(_))
                && roster.named(edit.name()).is_some_and(is_former_voter)
        };
        self.copied == Some(roster.term.number)
            || roster.called_off_by(change).is_some()
            || !change.edits().iter().any(removes_a_former_voter)
    }
}

/// A voter with no share of this term asks for the next.
pub(super) fn renewal_request(
    cx: &Context,
    disk: &dyn Disk,
) -> Result<Option<OwnerSigned<Renewal>>, StoreError> {
    if cx.is_voter() && cx.voter_status().is_some_and(|status| !status.has_share) {
        return cx.sign_as_owner(&cx.scope(&Change::default()), Renewal, disk);
    }
    Ok(None)
}
