//! Key rotation. After a Rotate, each member replies with a *fence*: its last update that may pay
//! the old epoch. Once every fence is in and read up to, the old epoch is *sealed*: no note can be
//! added to it. Its notes are then redeemed, and it is closed.

use std::collections::BTreeMap;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;

use super::inbox::Correspondent;
use super::plan::Intent;
use super::{Answer, Phase, Prover, RotationError, RotationPhase};
use crate::evidence::header::Move;
use crate::evidence::note::Note;
use crate::evidence::proposal::Proposal;
use crate::values::member::MemberId;
use crate::vocabulary::input::relay;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::nullifiers;
use crate::vocabulary::store::records::{Account, Closing, Rotation};
use crate::vocabulary::store::tables::{
    Cancelled, Credits, Incoming, NoteIds, Outgoing, PaidAt, PaidUpdates, Requests, SplitRequests,
    UsedKeys,
};

/// How often a member whose fence is missing is asked again.
const FENCE_REQUESTS: Duration = Duration::from_secs(1);

impl Prover {
    pub(super) fn closing(&self) -> Option<&Closing> {
        match &self.account.rotation {
            Rotation::Closing(closing) => Some(closing),
            Rotation::Settled | Rotation::Requested => None,
        }
    }

    pub(super) fn rotation_phase(&self) -> RotationPhase {
        match self.account.rotation {
            Rotation::Settled => RotationPhase::Settled,
            Rotation::Requested => RotationPhase::Requested,
            Rotation::Closing(_) => RotationPhase::Closing,
        }
    }

    pub(super) fn decryption_keys(&self) -> Vec<DecryptionKey> {
        if let Some(keys) = self.keys_since_backup() {
            return keys;
        }
        let old = self.closing().map(|closing| &closing.decryption_key);
        std::iter::once(&self.account.secrets.decryption_key).chain(old).cloned().collect()
    }

    /// Whether the next update that can must start an epoch.
    pub(super) fn must_rotate(&self) -> bool {
        match self.account.rotation {
            Rotation::Requested => true,
            Rotation::Settled => self.recovery_secrets.is_revoking,
            Rotation::Closing(_) => false,
        }
    }

    /// Whether the note names an address in which this account will redeem it.
    pub(super) fn is_open_to(&self, note: &Note) -> bool {
        match (self.epoch().checked_sub(note.receiver.epoch), self.closing()) {
            _ if self.must_restart() => false,
            (Some(0), _) => true,
            (Some(1), Some(closing)) => {
                let fence = closing.fences.get(&note.origin.account.into());
                !closing.forced
                    && !self.is_close_under_way()
                    && fence.is_none_or(|&fence| note.origin.sequence_number <= fence)
            }
            _ => false,
        }
    }

    /// A removed payer gives no fence, so a note of its can still turn up then.
    fn is_close_under_way(&self) -> bool {
        match &self.phase {
            Phase::Idle => false,
            Phase::Witnessing { plan, .. } => plan.intent == Intent::Close,
            Phase::Proving { intent, .. } => *intent == Intent::Close,
            Phase::Pending { flight, .. } => {
                flight.update.proposal.outline.header.state.previous_root.is_none()
            }
        }
    }

    /// The members that could still pay the old epoch, if `read` is how far each has been read.
    fn could_pay(&self, read: impl Fn(&Correspondent) -> u64) -> Vec<MemberId> {
        let Some(closing) = self.closing().filter(|closing| !closing.forced) else {
            return Vec::new();
        };
        // A removed member gives no fence, and makes no more updates.
        let fence = |peer: &MemberId, from: &Correspondent| {
            let last = (!self.roster.is_member(*peer))
                .then(|| from.newest.map_or(0, |it| it.sequence_number).max(from.stored));
            closing.fences.get(peer).copied().or(last)
        };
        (self.correspondents.iter())
            .filter(|(peer, from)| fence(peer, from).is_none_or(|fence| read(from) < fence))
            .map(|(&peer, _)| peer)
            .collect()
    }

    pub(super) fn waiting_for(&self) -> Vec<MemberId> {
        self.could_pay(|from| from.contact.read)
    }

    /// Updates follow from this, so it must not show how long the last parcel took to read.
    pub(super) fn is_old_epoch_sealed(&self) -> bool {
        self.closing().is_some() && self.could_pay(|from| from.pace.counted).is_empty()
    }

    pub(super) fn request_rotation(
        &mut self,
        step: &mut Step<'_>,
    ) -> Result<Answer, RotationError> {
        if self.closing().is_some() {
            return Err(RotationError::StillClosing);
        }
        self.account.rotation = Rotation::Requested;
        self.save(step);
        Ok(Answer::Rotating(self.epoch() + 1))
    }

    pub(super) fn force_close(&mut self, step: &mut Step<'_>) -> Result<Answer, RotationError> {
        let Rotation::Closing(closing) = &mut self.account.rotation else {
            return Err(RotationError::NothingToClose);
        };
        closing.forced = true;
        self.save(step);
        Ok(Answer::Done)
    }

    /// Follows a certified update's move, while the account still holds the state before it.
    pub(super) fn apply_move(&mut self, proposal: &Proposal, step: &mut Step<'_>) {
        let old = proposal.previous.header.state;
        match (old.move_to(&proposal.outline.header.state), &mut self.account.rotation) {
            (Move::Rotate(_), rotation) => {
                let decryption_key = self.account.secrets.decryption_key.clone();
                *rotation = Rotation::Closing(Closing {
                    decryption_key,
                    fences: BTreeMap::new(),
                    drained_once: false,
                    forced: false,
                });
                self.account.epoch_start = self.account.next_position;
            }
            (Move::Close, rotation) => {
                *rotation = Rotation::Settled;
                nullifiers::erase(old.epoch - 1..old.epoch, step.batch);
            }
            (Move::Restart(_), rotation) => {
                *rotation = Rotation::Settled;
                nullifiers::erase(0..old.epoch + 1, step.batch);
                self.account.epoch_start = self.account.next_position;
            }
            (Move::Stay, Rotation::Closing(closing)) => {
                // One that was planned earlier may have missed a note, and the update that fetched
                // that note would show that there was one.
                closing.drained_once |= self.was_sealed && proposal.incoming_epoch < old.epoch
            }
            (Move::Stay, _) => {}
        }
    }

    /// A member's first fence stands. One that it sets too low loses only its own later notes. But a
    /// recovered account has forgotten the first, so it takes none below what was certified by then.
    pub(super) fn keep_fence(
        &mut self,
        from: MemberId,
        epoch: u32,
        sequence_number: u64,
        step: &mut Step<'_>,
    ) {
        let least = match self.account.certificate.incarnation {
            _ if self.recovering.is_some() => None,
            0 => Some(0),
            _ => self.correspondents.get(&from).and_then(|from| from.least_fence),
        };
        if epoch == self.epoch()
            && let Some(least) = least
            && let Rotation::Closing(closing) = &mut self.account.rotation
            && !closing.fences.contains_key(&from)
        {
            closing.fences.insert(from, sequence_number.max(least));
            self.save(step);
        }
    }

    pub(super) fn ask_for_fences(&mut self, step: &mut Step<'_>) {
        let now = step.now();
        let is_missing = |peer: &MemberId| {
            *peer != self.member.id
                && self.closing().is_some_and(|it| !it.fences.contains_key(peer))
        };
        if self.closing().is_none() || !self.roster.members().any(|peer| is_missing(&peer)) {
            self.next_fence_request = None;
            return;
        }
        if self.next_fence_request.is_some_and(|due| now >= due) && !step.is_congested {
            for peer in self.roster.members().filter(is_missing) {
                step.promise(relay::Input::WantFence(peer, self.epoch()));
            }
        }
        self.next_fence_request =
            self.next_fence_request.filter(|&due| now < due).or(Some(now + FENCE_REQUESTS));
    }

    pub(super) fn can_drop_history(&self) -> bool {
        let Account { oldest_epoch, first_unpaid, epoch_start, queue, .. } = self.account;
        let is_paid = queue.count == 0 || first_unpaid >= epoch_start;
        self.closing().is_none() && oldest_epoch < self.epoch() && is_paid
    }

    pub(super) fn drop_history(&mut self, step: &mut Step<'_>) -> Result<Answer, RotationError> {
        if !self.can_drop_history() {
            return Err(RotationError::NothingToDrop);
        }
        let (old, lowest) = (0..self.account.epoch_start, Hash::from_bytes([0; 32]));
        step.batch.erase::<Outgoing>(old.clone());
        step.batch.erase::<Incoming>(old.clone());
        step.batch.erase::<PaidUpdates>(old.clone());
        step.batch.erase::<Requests>(old.clone());
        step.batch.erase::<PaidAt>(old.clone());
        step.batch.erase::<Cancelled>(old.clone());
        step.batch.erase::<NoteIds>((0, (0, 0))..(self.epoch(), (0, 0)));
        step.batch.erase::<Credits>(old);
        step.batch.erase::<SplitRequests>((0, lowest)..(self.epoch(), lowest));
        step.batch.erase::<UsedKeys>((0, lowest)..(self.epoch(), lowest));
        self.account.oldest_epoch = self.epoch();
        self.outdate_backups(step);
        Ok(Answer::Done)
    }
}
