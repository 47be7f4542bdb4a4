//! What the Prover stores so that its account can be recovered, and while it is.

use std::collections::BTreeMap;
use std::ops::Range;

use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::identity::{IdentityKey, IdentitySignature};
use serde::{Deserialize, Serialize};

use super::SetChanges;
use crate::evidence::anchor::Seal;
use crate::evidence::capsule::{CapsuleKey, RequestPart};
use crate::evidence::participant::Participant;
use crate::evidence::submission::Predecessor;
use crate::values::ids::Position;
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Timestamp;

/// What a backup recovers an account with. Revoking backups replaces both.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    /// The capsule key of the next update.
    pub link: CapsuleKey,
    /// The seed of the recovery key.
    pub recovery: Secret<32>,
}

impl Chain {
    /// Fresh secrets for an account whose next update is `sequence_number`.
    pub fn generate(sequence_number: u64, mut secret: impl FnMut() -> Secret<32>) -> Self {
        Self { link: CapsuleKey::new(sequence_number, secret()), recovery: secret() }
    }
}

/// An account's recovery secrets, as of its last committed update.
#[derive(Clone, Serialize, Deserialize)]
pub struct RecoverySecrets {
    /// The secrets in use.
    pub chain: Chain,
    /// The secrets that will replace them, which a revoking backup holds too.
    pub next: Option<Chain>,
    /// Whether the revoking backup is safely written, so that the next Rotate changes over.
    pub is_revoking: bool,
    /// The last committed update's recovery key and signatures, if it is sealed.
    pub last: Option<Predecessor>,
    /// Counts the changes that no archive has, and that restoring an earlier backup would undo.
    pub unarchived_changes: u64,
}

impl RecoverySecrets {
    /// The secrets of an account with no sealed update.
    pub fn new(chain: Chain) -> Self {
        Self { chain, next: None, is_revoking: false, last: None, unarchived_changes: 0 }
    }

    /// The recovery keys that it holds.
    pub fn keys(&self, member: &Participant) -> Vec<IdentityKey> {
        self.chains().map(|chain| member.crypto.public_key(&chain.recovery)).collect()
    }

    /// Signs with `key`, if that is this member's identity or a recovery key that it holds.
    pub fn sign(
        &self,
        member: &Participant,
        roster: &Roster,
        key: &IdentityKey,
        hash: &Hash,
    ) -> Option<IdentitySignature> {
        if roster.seat(member.id)?.identity_key == *key {
            return Some(member.crypto.sign(hash));
        }
        let chain =
            self.chains().find(|chain| member.crypto.public_key(&chain.recovery) == *key)?;
        Some(member.crypto.sign_with(&chain.recovery, hash))
    }

    pub(crate) fn chains(&self) -> impl Iterator<Item = &Chain> {
        std::iter::once(&self.chain).chain(&self.next)
    }
}

/// What goes with a pending update, unless 0.1.0 stored the update.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingRest {
    /// The seal and the capsule, which an update under the rules of 0.1.0 lacks.
    pub sealing: Option<Sealing>,
    /// The changes to the nullifier set. They are written at the commit, so that the stored set is
    /// always that of the committed header.
    pub changes: SetChanges,
}

/// What a sealed update has that an unsealed one lacks.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sealing {
    /// Its seal.
    pub seal: Seal,
    /// Its capsule.
    #[serde(with = "serde_bytes")]
    pub capsule: Vec<u8>,
    /// When it was planned.
    pub paid_at: Timestamp,
}

/// Payments with neighbouring positions, from one request.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RequestRun {
    /// The position of the first payment.
    pub first: Position,
    /// The first payment's place in the request, if it had an idempotency key.
    pub part: Option<RequestPart>,
    /// The number of the named token that made them, or 0 for none.
    pub author: u32,
}

impl RequestRun {
    /// The place of the payment at `position`, which is in the run.
    pub fn part_at(&self, position: Position) -> Option<RequestPart> {
        self.part
            .map(|part| RequestPart { index: part.index + (position - self.first) as u16, ..part })
    }
}

/// A request that a recovery cut in two.
#[derive(Clone, Serialize, Deserialize)]
pub struct SplitRequest {
    /// How many payments it has.
    pub count: u16,
    /// Its payments so far, in order. The rest are accepted when its key comes again.
    pub runs: Vec<Range<Position>>,
}

/// Why an accepted payment was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cancellation {
    /// Its receiver was removed while it waited.
    ReceiverRemoved,
    /// It was in a backup's queue with no idempotency key, and another recovery came between. It
    /// may have been sent again and paid.
    MaybePaid,
    /// It was in a backup's queue, and the recovered account cannot afford it.
    Unfunded,
}

impl Cancellation {
    /// The name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::ReceiverRemoved => "receiver_removed",
            Self::MaybePaid => "maybe_paid",
            Self::Unfunded => "unfunded",
        }
    }
}

/// How far one backup reaches. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BackupMark {
    /// When it was taken.
    pub taken_at: Timestamp,
    /// The last parcel of each account that it has read, or of its own that it has committed.
    pub reach: BTreeMap<MemberId, u64>,
    /// The recovery keys that it holds.
    pub keys: Vec<IdentityKey>,
    /// See [`RecoverySecrets::unarchived_changes`].
    pub unarchived_changes: u64,
}

/// A recovery under way.
#[derive(Clone, Serialize, Deserialize)]
pub struct RecoveryRecord {
    /// How far it has come.
    pub stage: RecoveryStep,
    /// The incarnation that took the backup.
    pub backup_incarnation: u32,
    /// The backup's last update.
    pub first: u64,
    /// The account's last update before the recovery, once the clearance has given it.
    pub last: u64,
    /// The incarnation that was cleared.
    pub incarnation: u32,
    /// Whether another recovery has come between.
    pub had_other_incarnation: bool,
    /// The key of every epoch since the backup.
    pub keys: BTreeMap<u32, DecryptionKey>,
    /// Each sender's last update that a capsule redeemed a note of.
    pub redeemed_up_to: BTreeMap<MemberId, u64>,
    /// The root of each epoch's nullifier set, as far as it is rebuilt.
    pub roots: BTreeMap<u32, Hash>,
    /// Whether the operator gave up some of the account's own updates.
    pub had_gap: bool,
    /// Whether a gap has left an open epoch's set incomplete, so that the next update must be a
    /// Restart.
    pub must_restart: bool,
    /// The position after the last outgoing payment that the recovery knows of.
    pub unused_from: Position,
}

/// The steps of a recovery, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum RecoveryStep {
    /// It has no clearance, or the update that the clearance names is not certified yet.
    Petitioning,
    /// It redoes the account's updates from their capsules.
    Redoing,
    /// It reads the others' parcels.
    Reading,
    /// It makes one fresh update.
    Finishing,
}
