//! The account's recovery secrets, the last backup, and revoking older ones.

use std::sync::Arc;

use qaat_crypto::identity::IdentityKey;

use super::{Answer, Denial, Outcome, Prover};
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::Predecessor;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::backup::Unrecoverable;
use crate::vocabulary::store::records::{BackupMark, Chain};
use crate::vocabulary::store::tables::{LastBackup, OwnRecoverySecrets, RevokedAt};

impl Prover {
    /// Whether the account must make one update, to name its recovery key.
    pub(super) fn owes_recovery_key(&self) -> bool {
        self.roster.began_unsealed(self.member.id) && self.recovery_secrets.last.is_none()
    }

    pub(super) fn check_recoverable(&self) -> Result<(), Unrecoverable> {
        match () {
            () if self.recovering.is_some() => Err(Unrecoverable::Recovering),
            () if self.owes_recovery_key() => Err(Unrecoverable::Upgrading),
            () => Ok(()),
        }
    }

    pub(super) fn is_backup_outdated(&self) -> bool {
        self.last_backup.as_ref().is_some_and(|mark| {
            let is_revoked = self
                .recovery_secrets
                .last
                .as_ref()
                .is_some_and(|last| !mark.keys.contains(&last.key.key));
            is_revoked || mark.unarchived_changes != self.recovery_secrets.unarchived_changes
        })
    }

    /// Notes a change that no archive has, and that restoring an earlier backup would undo.
    pub(super) fn outdate_backups(&mut self, step: &mut Step<'_>) {
        self.recovery_secrets.unarchived_changes += 1;
        step.batch.put::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
    }

    pub(super) fn note_backup(&mut self, mark: BackupMark, step: &mut Step<'_>) {
        step.batch.put::<LastBackup>(&(), &mark);
        self.last_backup = Some(Arc::new(mark));
        self.save(step);
    }

    /// Secrets from an earlier try are replaced: the file that held them may be in any state.
    pub(super) fn prepare_revocation(&mut self, step: &mut Step<'_>) -> Outcome {
        self.check_recoverable().map_err(Denial::Unrecoverable)?;
        if self.recovery_secrets.is_revoking {
            return Err(Denial::Revoking);
        }
        let next = Chain::generate(self.account.header().sequence_number + 1, || {
            self.member.fresh_secret()
        });
        let key = self.member.crypto.public_key(&next.recovery);
        self.recovery_secrets.next = Some(next);
        step.batch.put::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
        Ok(Answer::Prepared(key))
    }

    pub(super) fn revoke(&mut self, key: IdentityKey, step: &mut Step<'_>) -> Outcome {
        if !self.is_next_key(&key) {
            return Err(Denial::Revoking);
        }
        self.recovery_secrets.is_revoking = true;
        step.batch.put::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
        self.save(step);
        Ok(Answer::Done)
    }

    fn is_next_key(&self, key: &IdentityKey) -> bool {
        self.recovery_secrets
            .next
            .as_ref()
            .is_some_and(|next| self.member.crypto.public_key(&next.recovery) == *key)
    }

    /// Moves the vault past an update that the account now holds. It keeps no earlier link.
    pub(super) fn advance_recovery_secrets(
        &mut self,
        parcel: Option<&WholeParcel>,
        step: &mut Step<'_>,
    ) {
        let has_revoked = parcel.is_some_and(|parcel| self.is_next_key(&parcel.recovery_key));
        if let Some(next) = self.recovery_secrets.next.take_if(|_| has_revoked) {
            (self.recovery_secrets.chain, self.recovery_secrets.is_revoking) = (next, false);
            let number = self.revoked_at.insert(self.account.header().sequence_number);
            step.batch.put::<RevokedAt>(&(), number);
        }
        for chain in
            std::iter::once(&mut self.recovery_secrets.chain).chain(&mut self.recovery_secrets.next)
        {
            chain.link.advance_to(&self.member.network, self.account.header().sequence_number + 1);
        }
        self.recovery_secrets.last = parcel.and_then(|parcel| {
            Some(Predecessor {
                key: parcel.anchor().key?,
                signatures: parcel.certification.signatures.clone(),
            })
        });
        if has_revoked {
            step.batch.overwrite::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
        } else {
            step.batch.put::<OwnRecoverySecrets>(&(), &self.recovery_secrets);
        }
    }
}
