//! The present roster, and what this node may sign under it. Every part reads this, and only the
//! Council's own file changes it.

use std::sync::Arc;

use qaat_crypto::domain::Hash;
use qaat_crypto::threshold::Share;

use crate::evidence::anchor::Anchor;
use crate::evidence::participant::Participant;
use crate::evidence::succession::{ChangeScope, ChosenRoster, OwnerSigned, Signable, Speaker};
use crate::values::member::MemberId;
use crate::values::roster::{Change, Edit};
use crate::vocabulary::input::{Standing, VoterStatus};
use crate::vocabulary::store::tables::{OwnRecoverySecrets, Shares};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// Invariants:
/// - `roster_hash` is the hash of `roster`, whose number only rises.
/// - It gives no share and signs nothing unless the node is active, and the Quorum is in the
///   roster's term.
pub(super) struct Context {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    roster_hash: Hash,
    standing: Standing,
    voter_status: Option<VoterStatus>,
}

impl Context {
    pub(super) fn load(member: Arc<Participant>, disk: &dyn Disk) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        let roster_hash = roster.hash(&member.network);
        Ok(Self { member, roster, roster_hash, standing: Standing::Listening, voter_status: None })
    }

    pub(super) fn member(&self) -> &Participant {
        &self.member
    }

    pub(super) fn me(&self) -> MemberId {
        self.member.id
    }

    pub(super) fn roster(&self) -> &Arc<ChosenRoster> {
        &self.roster
    }

    pub(super) fn roster_hash(&self) -> Hash {
        self.roster_hash
    }

    pub(super) fn is_voter(&self) -> bool {
        self.roster.is_voter(self.me())
    }

    /// Whether this node must never sign again.
    pub(super) fn is_halted(&self) -> bool {
        matches!(self.standing, Standing::OldData(_) | Standing::Superseded(_))
    }

    /// The Quorum's status, once it has caught up with the roster and this node may sign.
    pub(super) fn voter_status(&self) -> Option<VoterStatus> {
        let is_current =
            |status: &VoterStatus| status.term == self.roster.term.number && !status.is_restored;
        self.voter_status.filter(is_current).filter(|_| self.standing == Standing::Active)
    }

    /// This term's share, if this node may sign with it.
    pub(super) fn share(&self, disk: &dyn Disk) -> Result<Option<Share>, StoreError> {
        match self.voter_status() {
            Some(status) if status.has_share => disk.get::<Shares>(&status.term),
            _ => Ok(None),
        }
    }

    /// Until it has inherited, a voter helps only to remove accounts that do not vote. So no term ends
    /// before its handover has, and an account that holds a handover up can be taken out of it.
    pub(super) fn may_help_with(&self, change: &Change) -> bool {
        let removes_an_account = |edit: &Edit| {
            let member = self.roster.named(edit.name());
            matches!(edit, Edit::Remove(_)) && member.is_some_and(|it| !self.roster.is_voter(it))
        };
        self.voter_status().is_some_and(|status| status.is_voting)
            || (!change.edits().is_empty() && change.edits().iter().all(removes_an_account))
    }

    pub(super) fn scope(&self, change: &Change) -> ChangeScope {
        ChangeScope { roster: self.roster_hash, change: change.id(&self.member.network) }
    }

    pub(super) fn speaker(&self, owner: MemberId, disk: &dyn Disk) -> Option<Speaker> {
        let seat = self.roster.seat(owner)?;
        let votes = queries::account_votes(disk, &self.roster, owner).ok()?;
        Some(Speaker {
            key: Anchor::signer(votes.anchor.as_ref(), seat),
            incarnation: votes.incarnation(),
        })
    }

    pub(super) fn is_signed_by_owner<T: Signable>(
        &self,
        signed: &OwnerSigned<T>,
        scope: &ChangeScope,
        by: MemberId,
        disk: &dyn Disk,
    ) -> bool {
        self.speaker(by, disk).is_some_and(|speaker| signed.is_by(&self.member, scope, by, speaker))
    }

    /// Signs with this account's recovery key, if this node may sign and holds that.
    pub(super) fn sign_as_owner<T: Signable>(
        &self,
        scope: &ChangeScope,
        said: T,
        disk: &dyn Disk,
    ) -> Result<Option<OwnerSigned<T>>, StoreError> {
        let secrets = disk.require::<OwnRecoverySecrets>(&())?;
        let Some((VoterStatus { incarnation, .. }, speaker)) =
            self.voter_status().zip(self.speaker(self.me(), disk))
        else {
            return Ok(None);
        };
        let hash = scope.hash_to_sign(&self.member, self.me(), incarnation, &said);
        let signature = secrets.sign(&self.member, &self.roster, &speaker.key, &hash);
        Ok(signature.map(|signature| OwnerSigned { said, incarnation, signature }))
    }

    pub(super) fn adopt(&mut self, roster: Arc<ChosenRoster>) {
        self.roster_hash = roster.hash(&self.member.network);
        self.roster = roster;
    }

    pub(super) fn set_standing(&mut self, standing: Standing) {
        self.standing = standing;
    }

    pub(super) fn set_voter_status(&mut self, status: VoterStatus) {
        self.voter_status = Some(status);
    }
}
