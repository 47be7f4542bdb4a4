//! Rebuilding the account from a backup, once the Quorum has a clearance for it.
//!
//! ```text
//! Petitioning ──► Redoing ──► Reading ──► Finishing ──► whole
//!  waits for      its own     the others' makes one
//!  a clearance    capsules    parcels     fresh update
//! ```
//!
//! The Quorum's `petition` does the first stage, which the status calls `asking`.
//!
//! Each stage's result is on disk before the next, so a recovery can be killed anywhere. The other
//! parts never ask whether one is under way: the machine routes by its [`Condition`].

mod queue;
mod reading;
mod redo;

use std::collections::BTreeMap;

use qaat_crypto::encryption::DecryptionKey;
pub use reading::{set_aside, take_spent};
use redo::Redoing;

use super::backups::Backups;
use super::correspondents::Correspondents;
use super::plan::Demand;
use super::wallet::Wallet;
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::RecoverySummary;
use crate::vocabulary::store::records::{RecoveryRecord, RecoveryStep};
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables, tables};

/// What a recovery leaves the machine free to do.
///
/// | | Requests, fences, backups, proving ahead | Updates | A note that is read |
/// |---|---|---|---|
/// | `Rebuilding` | No | None | Is set aside |
/// | `Finishing` | No | One, even if it is empty | Is credited, unless its epoch is given up |
/// | `Whole` | Yes | When there is work | Is credited |
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Rebuilding,
    Finishing(Demand),
    Whole,
}

impl Condition {
    pub fn of(recovery: Option<&Recovery>) -> Self {
        match recovery.map(|recovery| &recovery.replay) {
            None => Self::Whole,
            Some(replay) if replay.stage != RecoveryStep::Finishing => Self::Rebuilding,
            Some(replay) if replay.must_restart => Self::Finishing(Demand::Restart),
            Some(_) => Self::Finishing(Demand::AnyUpdate),
        }
    }
}

/// The parts that a recovery rebuilds, lent to it for one step.
pub struct Parts<'a> {
    pub member: &'a Participant,
    pub roster: &'a Roster,
    pub wallet: &'a mut Wallet,
    pub backups: &'a mut Backups,
    pub peers: &'a mut Correspondents,
}

/// What one step of a recovery did to the account.
#[must_use]
pub enum Rebuilt {
    Nothing,
    /// The account has changed, and must be saved.
    Partly,
    /// The account must be saved, and can then make its fresh update.
    Wholly,
}

/// A recovery under way.
///
/// Invariants:
/// - The stage only moves forwards.
/// - At most one of the account's updates is being redone, and they are redone in order.
/// - The horizon is set once in each run of the node.
pub struct Recovery {
    replay: RecoveryRecord,
    /// This account's own parcels up to this number are in the inbox.
    stored: u64,
    redoing: Redoing,
    /// The parcels to read again from each other account. Their ends are the *horizon*.
    horizon: Option<BTreeMap<MemberId, Stretch>>,
    has_asked_relay: bool,
}

/// One account's parcels after the number `start`, up to and including `end`.
#[derive(Clone, Copy)]
struct Stretch {
    start: u64,
    end: u64,
}

impl Recovery {
    pub fn load(disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
        Ok(disk.get::<tables::Recovery>(&())?.map(|replay| Self {
            replay,
            stored: 0,
            redoing: Redoing::Idle,
            horizon: None,
            has_asked_relay: false,
        }))
    }

    fn write(&self, batch: &mut Batch) {
        batch.put::<tables::Recovery>(&(), &self.replay);
    }

    fn begin_stage(&mut self, stage: RecoveryStep, batch: &mut Batch) {
        debug_assert!(self.replay.stage < stage);
        self.replay.stage = stage;
        self.write(batch);
    }

    pub fn stage(&self) -> RecoveryStep {
        self.replay.stage
    }

    /// The key of every epoch since the backup, newest first.
    pub fn keys_since_backup(&self) -> Vec<DecryptionKey> {
        self.replay.keys.values().rev().cloned().collect()
    }

    /// This account's own parcels up to `number` have been fetched.
    pub fn note_stored(&mut self, number: u64) {
        self.stored = number;
    }

    /// Begins to redo the updates up to `last`, now that the voters have cleared `incarnation`.
    pub fn begin_redoing(
        &mut self,
        incarnation: u32,
        last: u64,
        had_other_incarnation: bool,
        wallet: &Wallet,
        batch: &mut Batch,
    ) -> Rebuilt {
        if self.stage() != RecoveryStep::Petitioning {
            return Rebuilt::Nothing;
        }
        let (replay, state) = (&mut self.replay, wallet.header().state);
        let roots = [Some(state.root), state.previous_root].into_iter().flatten();
        (replay.incarnation, replay.last, replay.had_other_incarnation) =
            (incarnation, last, had_other_incarnation);
        replay.keys = (0..=state.epoch).rev().zip(wallet.decryption_keys()).collect();
        replay.roots = (0..=state.epoch).rev().zip(roots).collect();
        self.begin_stage(RecoveryStep::Redoing, batch);
        Rebuilt::Partly
    }

    /// Asks the Relay, once in each run, for the parcels that the recovery needs.
    pub fn ask_for_parcels(&mut self, step: &mut Step<'_>) {
        if matches!(self.stage(), RecoveryStep::Redoing | RecoveryStep::Reading)
            && !std::mem::replace(&mut self.has_asked_relay, true)
        {
            step.promise(relay::Input::Replay(Some(self.replay.last)));
        }
    }

    /// Ends the recovery, since its fresh update has passed any fence that an earlier incarnation gave.
    pub fn end(self, batch: &mut Batch) {
        debug_assert_eq!(self.stage(), RecoveryStep::Finishing);
        batch.shred::<tables::Recovery>(&());
    }

    pub fn summary(&self, wallet: &Wallet, peers: &Correspondents) -> RecoverySummary {
        let RecoveryRecord { stage, first, last, .. } = self.replay;
        let (done, total) = match stage {
            RecoveryStep::Petitioning | RecoveryStep::Finishing => (0, 0),
            RecoveryStep::Redoing => (wallet.header().sequence_number - first, last - first),
            RecoveryStep::Reading => (self.horizon.iter().flatten()).fold(
                (0, 0),
                |(done, total), (&sender, &Stretch { start, end })| {
                    let read = peers.read_from(sender).map_or(end, |read| read.min(end));
                    (done + read.saturating_sub(start), total + end.saturating_sub(start))
                },
            ),
        };
        RecoverySummary { stage, done, total }
    }
}
