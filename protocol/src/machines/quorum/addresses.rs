//! Learning every account's present address before paying it.
//!
//! A quorum has voted for any Close, and each of its voters has seen the Rotate. So any quorum of
//! voters holds a certificate of that epoch or a later one, and no one of them can hold this up.

use std::collections::BTreeMap;
use std::time::Duration;

use super::accounts::{Accounts, Advance};
use super::exhibits::show_anchor;
use super::queue::Task;
use super::role::Role;
use super::timing::{RetryTimer, Throttle};
use crate::evidence::anchor::Anchor;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::input::prover;
use crate::vocabulary::input::quorum::JobResult;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

/// A peer that runs 0.1.0 shows no anchors. It counts once its parcels have been read for this
/// long.
const READING_GRACE: Duration = Duration::from_secs(1);
/// About the size of an anchor.
const ANCHOR_BYTES: usize = 320;

/// Asks the voters for their anchors, and tells the Prover when it may pay.
///
/// Invariant: at the end of a step, `is_informed` is what the Prover was last told, and is true
/// only if a quorum of voters, this one included, has shown its anchors since it became ready.
#[derive(Default)]
pub(super) struct AddressSync {
    /// The peers that are ready now.
    peers: BTreeMap<MemberId, Progress>,
    is_informed: bool,
}

/// How far one peer is with showing its anchors.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Asked,
    Heard,
    /// It runs 0.1.0, and cannot be asked.
    Legacy {
        ready_since: Uptime,
    },
}

impl AddressSync {
    /// Shows a peer that has become ready this account's anchor, and asks for the peer's.
    pub(super) fn greet(
        &mut self,
        peer: MemberId,
        is_upgraded: bool,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let first = if is_upgraded {
            Progress::Asked
        } else {
            Progress::Legacy { ready_since: step.now() }
        };
        self.peers.entry(peer).or_insert(first);
        show_anchor(peer, role.me(), role, accounts, step);
        self.ask(peer, role, step);
    }

    pub(super) fn forget(&mut self, peer: MemberId) {
        self.peers.remove(&peer);
    }

    /// Notes that a peer's whole answer has been taken in.
    pub(super) fn heard(&mut self, peer: MemberId) {
        if let Some(progress) = self.peers.get_mut(&peer) {
            *progress = Progress::Heard;
        }
    }

    /// Discards every answer, after a recovery. Until it was shut out, an earlier incarnation could
    /// fence an epoch that no answer has shown.
    pub(super) fn ask_anew(&mut self) {
        let heard = self.peers.values_mut().filter(|progress| **progress == Progress::Heard);
        heard.for_each(|progress| *progress = Progress::Asked);
    }

    pub(super) fn retry(&self, role: &Role, retry: &mut RetryTimer, step: &mut Step<'_>) {
        if !self.is_informed {
            role.roster().voters().for_each(|voter| self.ask(voter, role, step));
            retry.set(step.now());
        }
    }

    fn ask(&self, peer: MemberId, role: &Role, step: &mut Step<'_>) {
        if role.roster().is_voter(peer) && self.peers.get(&peer) == Some(&Progress::Asked) {
            role.tell(peer, QuorumMessage::AskAnchors, step);
        }
    }

    /// Passes on another account's new anchor to the Prover. A voter also shows a new epoch to its
    /// peers, since one that is reading its backlog would hear of it late.
    pub(super) fn pass_on(
        &self,
        anchor: &Anchor,
        advance: Advance,
        role: &Role,
        accounts: &Accounts,
        step: &mut Step<'_>,
    ) {
        let (owner, header) = (anchor.owner(), anchor.certificate.header);
        let is_new_epoch = advance == Advance::NewEpoch;
        // A removed account's newest update stands in for the fence that it will never give.
        if is_new_epoch || !role.roster().is_member(owner) {
            step.promise(prover::Input::Address(header));
        }
        if is_new_epoch && header.state.epoch > 0 && role.roster().is_voter(role.me()) {
            for &peer in self.peers.keys().filter(|&&peer| peer != owner) {
                show_anchor(peer, owner, role, accounts, step);
            }
        }
    }

    /// Tells the Prover whether a quorum has been heard, if that has changed.
    pub(super) fn announce(&mut self, role: &Role, retry: &mut RetryTimer, step: &mut Step<'_>) {
        let counts = |voter| match self.peers.get(&voter) {
            Some(Progress::Heard) => true,
            Some(&Progress::Legacy { ready_since }) => {
                step.now().since(ready_since) >= READING_GRACE
            }
            _ => voter == role.me() && role.has_present_share(),
        };
        let heard = role.roster().voters().filter(|&voter| counts(voter)).count();
        let is_informed = heard >= role.roster().term.quorum();
        if std::mem::replace(&mut self.is_informed, is_informed) != is_informed {
            step.promise(prover::Input::Informed(is_informed));
            retry.set(step.now());
        }
    }
}

/// Answers `AskAnchors` with every anchor that this member holds.
pub(super) fn serve(
    to: MemberId,
    role: &Role,
    accounts: &Accounts,
    throttle: &mut Throttle,
    step: &mut Step<'_>,
) {
    let anchors: Vec<_> = accounts.iter().filter_map(|record| record.anchor.clone()).collect();
    throttle.charge(to, anchors.len() * ANCHOR_BYTES, step.now());
    role.promise(to, QuorumMessage::Anchors { anchors, is_complete: true }, step);
}

/// The job that checks those of a peer's anchors that are news. Only a voter may bring several.
pub(super) fn check(
    from: MemberId,
    mut anchors: Vec<Anchor>,
    is_complete: bool,
    role: &Role,
    accounts: &Accounts,
) -> Task {
    anchors.retain(|anchor| {
        accounts.get(anchor.owner()).is_some_and(|record| anchor.supersedes(record.anchor.as_ref()))
    });
    anchors.truncate(if role.roster().is_voter(from) { accounts.iter().len() } else { 1 });
    Task::new(move |member| match Anchor::check_all(anchors, member) {
        Some(anchors) => JobResult::Anchors { anchors, is_complete },
        None => JobResult::Invalid,
    })
}
