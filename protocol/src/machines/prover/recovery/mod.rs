//! Rebuilding the account from a backup, once the Quorum has a clearance for it.
//!
//! It redoes its own updates from their capsules, reads the others' parcels again, settles the
//! backup's queue, and makes one fresh update. Each step's result is on disk before the next, so a
//! recovery can be killed anywhere.

mod queue;
mod reading;
mod redo;

use std::collections::BTreeMap;

use qaat_crypto::encryption::DecryptionKey;
pub(super) use reading::{set_aside, take_spent};
use redo::Redoing;

use super::Prover;
use crate::values::member::MemberId;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::ReplaySummary;
use crate::vocabulary::store::StoreError;
use crate::vocabulary::store::records::{Replay, ReplayStage};
use crate::vocabulary::store::tables::Recovery;

pub(super) struct Recovering {
    replay: Replay,
    /// This account's own parcels up to here are in the inbox.
    pub(super) stored: u64,
    redoing: Redoing,
    /// How far to read each account, and how far it had been read when that was learned.
    horizon: Option<BTreeMap<MemberId, (u64, u64)>>,
    has_asked_relay: bool,
}

impl Recovering {
    pub(super) fn new(replay: Replay) -> Self {
        Self { replay, stored: 0, redoing: Redoing::Idle, horizon: None, has_asked_relay: false }
    }
}

impl Prover {
    fn stage(&self) -> Option<ReplayStage> {
        self.recovering.as_ref().map(|recovering| recovering.replay.stage)
    }

    pub(super) fn is_redoing(&self) -> bool {
        self.stage() == Some(ReplayStage::Redoing)
    }

    /// Whether the account is whole, and reads and updates as any other does.
    pub(super) fn can_update(&self) -> bool {
        self.stage().is_none_or(|stage| stage == ReplayStage::Finishing)
    }

    pub(super) fn must_restart(&self) -> bool {
        self.recovering.as_ref().is_some_and(|recovering| recovering.replay.must_restart)
    }

    pub(super) fn keys_since_backup(&self) -> Option<Vec<DecryptionKey>> {
        let recovering = self.recovering.as_ref().filter(|_| !self.can_update())?;
        Some(recovering.replay.keys.values().rev().cloned().collect())
    }

    fn save_replay(&self, step: &mut Step<'_>) {
        self.recovering
            .iter()
            .for_each(|recovering| step.batch.put::<Recovery>(&(), &recovering.replay));
        self.save(step);
    }

    pub(super) fn begin_redoing(
        &mut self,
        incarnation: u32,
        last: u64,
        had_other_life: bool,
        step: &mut Step<'_>,
    ) {
        let (keys, state) = (self.decryption_keys_by_epoch(), self.account.header().state);
        let Some(Recovering { replay, .. }) =
            self.recovering.as_mut().filter(|it| it.replay.stage == ReplayStage::Petitioning)
        else {
            return;
        };
        let roots = [Some(state.root), state.previous_root].into_iter().flatten();
        let roots = (0..=state.epoch).rev().zip(roots).collect();
        *replay = Replay {
            stage: ReplayStage::Redoing,
            incarnation,
            last,
            had_other_life,
            keys,
            roots,
            ..replay.clone()
        };
        self.save_replay(step);
    }

    fn decryption_keys_by_epoch(&self) -> BTreeMap<u32, DecryptionKey> {
        let old = self.closing().map(|closing| closing.decryption_key.clone());
        (0..=self.epoch())
            .rev()
            .zip([self.account.secrets.decryption_key.clone()].into_iter().chain(old))
            .collect()
    }

    /// Does whatever is due. Says whether the account can update.
    pub(super) fn advance_recovery(&mut self, step: &mut Step<'_>) -> Result<bool, StoreError> {
        if let Some(recovering) = &mut self.recovering
            && matches!(recovering.replay.stage, ReplayStage::Redoing | ReplayStage::Reading)
            && !std::mem::replace(&mut recovering.has_asked_relay, true)
        {
            step.promise(relay::Input::Replay(Some(recovering.replay.last)));
        }
        if self.is_redoing() && !step.is_congested {
            self.redo_next(step)?;
        }
        if self.stage() == Some(ReplayStage::Reading) {
            self.read_again(step)?;
        }
        Ok(self.can_update())
    }

    /// The fresh update passes any fence that an earlier incarnation gave.
    pub(super) fn end_recovery(&mut self, step: &mut Step<'_>) {
        if self.recovering.take().is_some() {
            step.batch.shred::<Recovery>(&());
        }
    }

    pub(super) fn recovery_summary(&self) -> Option<ReplaySummary> {
        let Recovering { replay, horizon, .. } = self.recovering.as_ref()?;
        let (done, total) = match replay.stage {
            ReplayStage::Petitioning | ReplayStage::Finishing => (0, 0),
            ReplayStage::Redoing => {
                (self.account.header().sequence_number - replay.first, replay.last - replay.first)
            }
            ReplayStage::Reading => {
                horizon.iter().flatten().fold((0, 0), |(done, total), (sender, &(end, start))| {
                    let read = self
                        .correspondents
                        .get(sender)
                        .map_or(end, |from| from.contact.read.min(end));
                    (done + read.saturating_sub(start), total + end.saturating_sub(start))
                })
            }
        };
        Some(ReplaySummary { stage: replay.stage, done, total })
    }
}
