//! This member's role in the network: its roster, its term and its share. Every message leaves
//! through here, since a promise is stamped with the count that the voter's record holds.

use std::sync::Arc;

use qaat_crypto::threshold::Share;

use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{Entry, Occasion, VoteReport};
use crate::values::member::MemberId;
use crate::vocabulary::input::quorum::Input;
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::VoterRecord;
use crate::vocabulary::store::tables::{OwnVoterRecord, Reports, Shares};
use crate::vocabulary::store::{Disk, Order, StoreError, Tables, queries};
use crate::vocabulary::wire::QuorumMessage;

/// A member's messages to itself take no room in its queue.
const OWN_MESSAGE_BYTES: usize = 0;
/// The count of promises that is stamped on a message which makes none.
const NO_PROMISES: u64 = 0;

/// Who this member is, and what it may sign with.
///
/// Invariants:
/// - The record's term and its count of promises never fall, and each change is staged at once.
/// - The share is of the record's term. It is erased in the step that shuts that term.
pub(super) struct Role {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    is_active: bool,
    record: VoterRecord,
    share: Option<Arc<Share>>,
}

impl Role {
    pub(super) fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        let record = disk.get::<OwnVoterRecord>(&())?.unwrap_or_default();
        let share = disk.get::<Shares>(&record.term)?.map(Arc::new);
        Ok(Self { member, roster, is_active: false, record, share })
    }

    pub(super) fn me(&self) -> MemberId {
        self.member.id
    }

    pub(super) fn member(&self) -> &Participant {
        &self.member
    }

    pub(super) fn roster(&self) -> &Arc<ChosenRoster> {
        &self.roster
    }

    /// The voters of the roster's term, other than this member.
    pub(super) fn other_voters(&self) -> impl Iterator<Item = MemberId> {
        self.roster.voters().filter(|&voter| voter != self.me())
    }

    /// Takes the next roster. Returns whether it begins a term.
    pub(super) fn adopt(&mut self, roster: Arc<ChosenRoster>) -> bool {
        std::mem::replace(&mut self.roster, roster).term.number != self.roster.term.number
    }

    /// Whether the node may sign at all.
    pub(super) fn is_active(&self) -> bool {
        self.is_active
    }

    pub(super) fn set_active(&mut self, is_active: bool) {
        self.is_active = is_active;
    }

    /// The first term that this member has not shut. It lags the roster's during a handover.
    pub(super) fn term(&self) -> u32 {
        self.record.term
    }

    /// The share of [`term`](Self::term). To sign for an account, ask `Accounts::share_for`.
    pub(super) fn share(&self) -> Option<Arc<Share>> {
        self.share.clone()
    }

    /// Whether it holds a share of the roster's term.
    pub(super) fn has_present_share(&self) -> bool {
        self.share.is_some() && self.record.term == self.roster.term.number
    }

    /// Sends a message that tells of nothing unsynced.
    pub(super) fn tell(&self, to: MemberId, message: QuorumMessage, step: &mut Step<'_>) {
        if to == self.me() {
            step.emit(Input::Peer(to, message, OWN_MESSAGE_BYTES));
        } else {
            step.emit(relay::Input::Send(to, Outbound::Quorum(message, NO_PROMISES)));
        }
    }

    /// Sends a message once all that this member has promised is on its disk.
    pub(super) fn promise(&self, to: MemberId, message: QuorumMessage, step: &mut Step<'_>) {
        if to == self.me() {
            step.promise(Input::Peer(to, message, OWN_MESSAGE_BYTES));
        } else {
            step.promise(relay::Input::Send(to, Outbound::Quorum(message, self.record.promises)));
        }
    }

    /// Counts a vote or a report, so that peers' stamps expose a disk that has forgotten it.
    pub(super) fn count_promise(&mut self, step: &mut Step<'_>) {
        self.record.promises += 1;
        step.batch.put::<OwnVoterRecord>(&(), &self.record);
    }

    /// Shuts a term that has ended. In one step it reports `entries`, if it has any to give, erases
    /// its share, and moves on to the next term in which it has one, or else to the roster's.
    pub(super) fn shut_term(
        &mut self,
        entries: Option<Vec<Entry>>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (term, latest) = (self.record.term, self.roster.term.number);
        debug_assert!(term < latest, "only a term that has ended is shut");
        if let Some(share) = self.share.take() {
            step.batch.shred::<Shares>(&term);
            if let Some(entries) = entries {
                let report =
                    VoteReport::sign(&self.member, (term, &share), Occasion::Handover, entries);
                step.batch.put::<Reports>(&(term, report.hash(&self.member)), &report);
                self.record.promises += 1;
                for voter in self.other_voters() {
                    self.promise(voter, QuorumMessage::Handover(vec![report.clone()]), step);
                }
            }
        }
        let next = step.first::<Shares>(term + 1..latest + 1, Order::Ascending)?;
        (self.record.term, self.share) =
            next.map_or((latest, None), |(term, share)| (term, Some(Arc::new(share))));
        self.count_promise(step);
        Ok(())
    }
}
