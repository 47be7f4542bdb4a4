//! The account's epochs: starting one, closing the one before, and dropping its history.

use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;

use super::Wallet;
use crate::evidence::header::Move;
use crate::evidence::note::Note;
use crate::evidence::proposal::Proposal;
use crate::values::member::MemberId;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::RotationPhase;
use crate::vocabulary::request::RotationError;
use crate::vocabulary::store::records::{Account, Closing, Rotation};
use crate::vocabulary::store::tables::{
    Cancelled, Credits, Incoming, NoteIds, Outgoing, PaidAt, PaidUpdates, Requests, SplitRequests,
    UsedKeys,
};
use crate::vocabulary::store::{StoreError, nullifiers};

impl Wallet {
    /// The state of the old epoch, while that is open.
    pub fn closing(&self) -> Option<&Closing> {
        match &self.account.rotation {
            Rotation::Closing(closing) => Some(closing),
            Rotation::Settled | Rotation::Requested => None,
        }
    }

    pub fn rotation_phase(&self) -> RotationPhase {
        match self.account.rotation {
            Rotation::Settled => RotationPhase::Settled,
            Rotation::Requested => RotationPhase::Requested,
            Rotation::Closing(_) => RotationPhase::Closing,
        }
    }

    /// The keys of the open epochs, newest first.
    pub fn decryption_keys(&self) -> Vec<DecryptionKey> {
        let old = self.closing().map(|closing| &closing.decryption_key);
        std::iter::once(&self.account.secrets.decryption_key).chain(old).cloned().collect()
    }

    /// Whether the note names an address in which this account will redeem it. A removed payer gives
    /// no fence, so its note can turn up when the Close is under way, and too late.
    pub fn is_open_to(&self, note: &Note, is_close_under_way: bool) -> bool {
        match (self.epoch().checked_sub(note.receiver.epoch), self.closing()) {
            (Some(0), _) => true,
            (Some(1), Some(closing)) => {
                let fence = closing.fences.get(&note.origin.account.into());
                !closing.forced
                    && !is_close_under_way
                    && fence.is_none_or(|&fence| note.origin.sequence_number <= fence)
            }
            _ => false,
        }
    }

    /// Has the next update start an epoch, and gives that epoch's number.
    pub fn request_rotation(&mut self) -> Result<u32, RotationError> {
        if self.closing().is_some() {
            return Err(RotationError::StillClosing);
        }
        self.account.rotation = Rotation::Requested;
        Ok(self.epoch() + 1)
    }

    /// Stops waiting for fences. Notes for the old epoch that come later are lost.
    pub fn force_close(&mut self) -> Result<(), RotationError> {
        let Rotation::Closing(closing) = &mut self.account.rotation else {
            return Err(RotationError::NothingToClose);
        };
        closing.forced = true;
        Ok(())
    }

    /// Follows a certified update's move, while the account still holds the state before it.
    pub(super) fn apply_move(
        &mut self,
        proposal: &Proposal,
        was_fenced: bool,
        step: &mut Step<'_>,
    ) {
        let old = proposal.previous.header.state;
        match (old.move_to(&proposal.outline.header.state), &mut self.account.rotation) {
            (Move::Rotate(_), rotation) => {
                let decryption_key = self.account.secrets.decryption_key.clone();
                *rotation = Rotation::Closing(Closing::new(decryption_key));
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
                // An update that was planned before the fencing may have missed a note, and the
                // update that fetched that note would show that there was one.
                closing.drained_once |= was_fenced && proposal.incoming_epoch < old.epoch
            }
            (Move::Stay, _) => {}
        }
    }

    /// Keeps a member's fence for the rotation into `epoch`, and says whether it is new.
    ///
    /// A member's first fence stands. One that it sets too low loses only its own later notes. But a
    /// recovered account has forgotten the first, so it takes none below `certified`, the member's
    /// newest update after the recovery, and none at all until it knows that.
    pub fn keep_fence(
        &mut self,
        from: MemberId,
        epoch: u32,
        sequence_number: u64,
        certified: Option<u64>,
    ) -> bool {
        let least = if self.account.certificate.incarnation == 0 { Some(0) } else { certified };
        if epoch == self.epoch()
            && let Some(least) = least
            && let Rotation::Closing(closing) = &mut self.account.rotation
            && !closing.fences.contains_key(&from)
        {
            closing.fences.insert(from, sequence_number.max(least));
            return true;
        }
        false
    }

    pub fn can_drop_history(&self) -> bool {
        let Account { oldest_epoch, first_unpaid, epoch_start, queue, .. } = self.account;
        let is_paid = queue.count == 0 || first_unpaid >= epoch_start;
        self.closing().is_none() && oldest_epoch < self.epoch() && is_paid
    }

    /// Erases the history from before the current epoch, with its bookings and its loose ends.
    pub fn drop_history(
        &mut self,
        step: &mut Step<'_>,
    ) -> Result<Result<(), RotationError>, StoreError> {
        if !self.can_drop_history() {
            return Ok(Err(RotationError::NothingToDrop));
        }
        self.ledger.cut(&self.account, step)?;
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
        self.dismiss(self.account.epoch_start, step)?;
        Ok(Ok(()))
    }
}
