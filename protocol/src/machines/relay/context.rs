//! What the other machines have told the Relay about this node. Every part reads it, and only the
//! Relay's own file changes it.

use std::sync::Arc;

use qaat_crypto::domain::Hash;
use qaat_crypto::identity::{IdentityKey, IdentitySignature};

use crate::evidence::anchor::Anchor;
use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::release::Release;
use crate::values::time::Uptime;
use crate::vocabulary::input::{Standing, VoterStatus};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::{AccountVotes, RecoverySecrets};
use crate::vocabulary::store::tables::{
    OldData, OwnAccount, OwnIncarnation, OwnVoterRecord, Superseded,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};
use crate::vocabulary::wire::Pulse;

/// Invariants:
/// - `votes` has one entry for each seat of `roster`.
/// - `standing` only moves on: from listening, to active, to old data, to superseded.
pub(super) struct Context {
    member: Arc<Participant>,
    archive_limit: u64,
    roster: Arc<ChosenRoster>,
    standing: Standing,
    voter_status: VoterStatus,
    /// What the Quorum has on disk of each account.
    votes: Vec<Arc<AccountVotes>>,
    /// This account's last committed update.
    published: u64,
    is_disk_healthy: bool,
}

impl Context {
    pub(super) fn load(
        member: Arc<Participant>,
        archive_limit: u64,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        let published = disk.require::<OwnAccount>(&())?.header().sequence_number;
        let life = disk.get::<OwnIncarnation>(&())?.unwrap_or_default();
        let superseded = disk.get::<Superseded>(&())?.map(Standing::Superseded);
        let old_data = disk.get::<OldData>(&())?.map(Standing::OldData);
        let mut context = Self {
            member,
            archive_limit,
            roster: Arc::clone(&roster),
            standing: superseded.or(old_data).unwrap_or(Standing::Listening),
            voter_status: VoterStatus {
                term: disk.get::<OwnVoterRecord>(&())?.unwrap_or_default().term,
                incarnation: life.incarnation,
                is_restored: life.is_restored,
                ..VoterStatus::default()
            },
            votes: Vec::new(),
            published,
            is_disk_healthy: true,
        };
        context.adopt(roster, disk)?;
        Ok(context)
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

    pub(super) fn standing(&self) -> Standing {
        self.standing
    }

    pub(super) fn is_active(&self) -> bool {
        self.standing == Standing::Active
    }

    /// A superseded node neither speaks nor listens.
    pub(super) fn is_superseded(&self) -> bool {
        matches!(self.standing, Standing::Superseded(_))
    }

    pub(super) fn voter_status(&self) -> VoterStatus {
        self.voter_status
    }

    pub(super) fn published(&self) -> u64 {
        self.published
    }

    /// How many accounts there are, removed ones included.
    pub(super) fn seats(&self) -> usize {
        self.votes.len()
    }

    /// An id that a peer names must pass this before it indexes anything.
    pub(super) fn has_seat(&self, account: MemberId) -> bool {
        account.index() < self.seats()
    }

    pub(super) fn is_voter(&self) -> bool {
        self.roster.is_voter(self.me())
    }

    pub(super) fn is_linked_to(&self, peer: MemberId) -> bool {
        self.roster.links(self.me(), peer)
    }

    pub(super) fn votes(&self, owner: MemberId) -> &AccountVotes {
        &self.votes[owner.index()]
    }

    /// How many bytes of each account's parcels this member archives.
    pub(super) fn quota(&self) -> u64 {
        self.roster.quota(self.me(), self.archive_limit)
    }

    /// The key that signs for an account now.
    pub(super) fn signer(&self, owner: MemberId) -> IdentityKey {
        Anchor::signer(self.votes(owner).anchor.as_ref(), &self.roster.seats[owner.index()])
    }

    /// Signs for this account, if `secrets` hold its present key.
    pub(super) fn sign(&self, secrets: &RecoverySecrets, hash: &Hash) -> Option<IdentitySignature> {
        secrets.sign(&self.member, &self.roster, &self.signer(self.me()), hash)
    }

    /// What this node tells its peers of itself.
    pub(super) fn pulse(&self, now: Uptime) -> Pulse {
        let is_ready = self.is_active() && self.is_disk_healthy;
        Pulse {
            is_ready,
            is_voting: is_ready
                && self.voter_status.is_voting
                && self.voter_status.term == self.roster.term.number,
            term: self.roster.term.number,
            roster: self.roster.number,
            incarnation: self.voter_status.incarnation,
            sequence_number: self.published,
            sent_at: now,
            release: Release::THIS,
        }
    }

    pub(super) fn adopt(&mut self, roster: Arc<ChosenRoster>, disk: &dyn Disk) -> Stepped {
        for owner in roster.accounts().skip(self.votes.len()) {
            self.votes.push(Arc::new(queries::account_votes(disk, &roster, owner)?));
        }
        debug_assert_eq!(self.votes.len(), roster.seats.len(), "a roster never loses a seat");
        self.roster = roster;
        Ok(())
    }

    pub(super) fn activate(&mut self) {
        debug_assert_eq!(self.standing, Standing::Listening, "a halted node never signs again");
        self.standing = Standing::Active;
    }

    /// Writes down that this node must never sign again. Says whether it took the new standing.
    pub(super) fn halt(&mut self, standing: Standing, step: &mut Step<'_>) -> bool {
        match (self.standing, standing) {
            (Standing::Superseded(_), _) | (_, Standing::Listening | Standing::Active) => {
                return false;
            }
            (_, Standing::OldData(witness)) => step.batch.put::<OldData>(&(), &witness),
            (_, Standing::Superseded(witness)) => step.batch.put::<Superseded>(&(), &witness),
        }
        self.standing = standing;
        true
    }

    /// Returns the status that it replaces.
    pub(super) fn replace_voter_status(&mut self, voter_status: VoterStatus) -> VoterStatus {
        std::mem::replace(&mut self.voter_status, voter_status)
    }

    /// Returns the record that it replaces, or `None` for an account with no seat yet. The Quorum
    /// can learn of a roster first, and [`Self::adopt`] then reads the record from the disk.
    pub(super) fn replace_votes(
        &mut self,
        owner: MemberId,
        votes: Arc<AccountVotes>,
    ) -> Option<Arc<AccountVotes>> {
        Some(std::mem::replace(self.votes.get_mut(owner.index())?, votes))
    }

    pub(super) fn set_published(&mut self, sequence_number: u64) {
        self.published = sequence_number;
    }

    pub(super) fn set_disk_health(&mut self, is_healthy: bool) {
        self.is_disk_healthy = is_healthy;
    }
}
