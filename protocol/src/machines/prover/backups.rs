//! The account's recovery secrets, the last backup, and revoking older ones.

use std::sync::Arc;

use qaat_crypto::identity::IdentityKey;

use crate::evidence::header::Header;
use crate::evidence::participant::Participant;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::Predecessor;
use crate::vocabulary::request::Denial;
use crate::vocabulary::store::records::{BackupMark, Chain, RecoverySecrets};
use crate::vocabulary::store::tables::{LastBackup, OwnRecoverySecrets, RevokedAt};
use crate::vocabulary::store::{Batch, Disk, StoreError, Tables};

/// Each method stores what it changes.
///
/// Invariants:
/// - The secrets open no capsule of an update that is committed already.
/// - A revocation is under way only while there are next secrets, which a backup holds.
pub struct Backups {
    member: Arc<Participant>,
    secrets: RecoverySecrets,
    last: Option<Arc<BackupMark>>,
    /// The last update that revoked older backups.
    revoked_at: Option<u64>,
}

impl Backups {
    pub fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(Self {
            member,
            secrets: disk.require::<OwnRecoverySecrets>(&())?,
            last: disk.get::<LastBackup>(&())?.map(Arc::new),
            revoked_at: disk.get::<RevokedAt>(&())?,
        })
    }

    fn write(&self, batch: &mut Batch) {
        debug_assert!(!self.secrets.is_revoking || self.secrets.next.is_some());
        batch.put::<OwnRecoverySecrets>(&(), &self.secrets);
    }

    pub fn secrets(&self) -> &RecoverySecrets {
        &self.secrets
    }

    pub fn last(&self) -> Option<Arc<BackupMark>> {
        self.last.clone()
    }

    pub fn revoked_at(&self) -> Option<u64> {
        self.revoked_at
    }

    /// Whether the next update that starts an epoch changes over to the next secrets.
    pub fn is_revoking(&self) -> bool {
        self.secrets.is_revoking
    }

    /// Where a newcomer starts reading, if `committed` is the account's header. The last sealed parcel
    /// gives it this account's address, and every payment to it comes after.
    pub fn first_parcel_for_newcomer(&self, committed: &Header) -> u64 {
        committed.sequence_number + u64::from(self.secrets.last.is_none())
    }

    /// Whether the last backup is revoked, or lacks a change that no archive has.
    pub fn is_last_outdated(&self) -> bool {
        self.last.as_ref().is_some_and(|mark| {
            let is_revoked =
                self.secrets.last.as_ref().is_some_and(|last| !mark.keys.contains(&last.key.key));
            is_revoked || mark.unarchived_changes != self.secrets.unarchived_changes
        })
    }

    /// Notes a change that no archive has, and that restoring an earlier backup would undo.
    pub fn outdate(&mut self, batch: &mut Batch) {
        self.secrets.unarchived_changes += 1;
        self.write(batch);
    }

    pub fn note_backup(&mut self, mark: BackupMark, batch: &mut Batch) {
        batch.put::<LastBackup>(&(), &mark);
        self.last = Some(Arc::new(mark));
    }

    /// Makes the secrets that a revoking backup will hold, and gives their recovery key. Secrets from
    /// an earlier try are replaced: the file that held them may be in any state.
    pub fn prepare_revocation(
        &mut self,
        committed: &Header,
        batch: &mut Batch,
    ) -> Result<IdentityKey, Denial> {
        if self.secrets.is_revoking {
            return Err(Denial::Revoking);
        }
        let next = Chain::generate(committed.sequence_number + 1, || self.member.fresh_secret());
        let key = self.member.crypto.public_key(&next.recovery);
        self.secrets.next = Some(next);
        self.write(batch);
        Ok(key)
    }

    /// Begins the change to the prepared secrets, now that a backup with `key` is safely written.
    pub fn revoke(&mut self, key: IdentityKey, batch: &mut Batch) -> Result<(), Denial> {
        if !self.is_next_key(&key) {
            return Err(Denial::Revoking);
        }
        self.secrets.is_revoking = true;
        self.write(batch);
        Ok(())
    }

    fn is_next_key(&self, key: &IdentityKey) -> bool {
        let next = self.secrets.next.as_ref();
        next.is_some_and(|next| self.member.crypto.public_key(&next.recovery) == *key)
    }

    /// Moves the secrets past a committed update, and forgets its capsule key. `parcel` is the
    /// update's, if that is sealed.
    pub fn advance(
        &mut self,
        sequence_number: u64,
        parcel: Option<&WholeParcel>,
        batch: &mut Batch,
    ) {
        let has_revoked = parcel.is_some_and(|parcel| self.is_next_key(&parcel.recovery_key));
        if let Some(next) = self.secrets.next.take_if(|_| has_revoked) {
            (self.secrets.chain, self.secrets.is_revoking) = (next, false);
            batch.put::<RevokedAt>(&(), self.revoked_at.insert(sequence_number));
        }
        for chain in std::iter::once(&mut self.secrets.chain).chain(&mut self.secrets.next) {
            chain.link.advance_to(&self.member.network, sequence_number + 1);
        }
        self.secrets.last = parcel.and_then(|parcel| {
            Some(Predecessor {
                key: parcel.anchor().key?,
                signatures: parcel.certification.signatures.clone(),
            })
        });
        if has_revoked {
            batch.overwrite::<OwnRecoverySecrets>(&(), &self.secrets);
        } else {
            self.write(batch);
        }
    }
}
