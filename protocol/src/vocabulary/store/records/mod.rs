//! The stored records. Their fields, in order, are the stored format.

mod books;
mod council;
mod dating;
mod nullifiers;
mod recovery;
mod tokens;
mod voter;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub use books::{Booking, BookingKey, Books, Edge, PaidRun, Placement};
pub use council::{CouncilRecord, HeldPart, Intent, Lock};
pub use dating::{AbsentFollower, Dating, DatingTrial, Recovered, Upset, UpsetCause};
pub use nullifiers::SetChanges;
use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::domain::Hash;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};
use qaat_crypto::threshold::{SigningShare, VotingKeys};
pub use recovery::{
    BackupMark, Cancellation, Chain, PendingRest, RecoveryRecord, RecoverySecrets, RecoveryStep,
    RequestRun, Sealing, SplitRequest,
};
use serde::{Deserialize, Serialize};
pub(crate) use tokens::NO_TOKEN;
pub use tokens::{Limits, NamedToken, Spending};
pub use voter::{AccountVotes, ArchivedRanges, IncarnationRecord, VoterRecord};

use crate::evidence::founding::Deal;
use crate::evidence::header::{CheckedCertificate, Header};
use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::parcel::Contents;
use crate::evidence::proposal::Proposal;
use crate::values::amount::Amount;
use crate::values::encoding::Version;
pub use crate::values::ids::Position;
use crate::values::member::MemberId;
use crate::values::payment::Payment;
use crate::values::roster::JoinRequest;
use crate::values::time::Timestamp;

/// What the ceremony gives a voter.
#[derive(Clone, Serialize, Deserialize)]
pub struct Founding {
    /// The public keys.
    pub keys: VotingKeys,
    /// This voter's share of the secret keys.
    pub share: SigningShare,
}

/// What a newcomer keeps until it is admitted.
#[derive(Clone, Serialize, Deserialize)]
pub struct Applicant {
    /// What it asked for.
    pub request: JoinRequest,
    /// What opens its header 0.
    pub secrets: AccountSecrets,
}

/// What opens an account's state.
#[derive(Clone, Serialize, Deserialize)]
pub struct AccountSecrets {
    /// The key that makes the account's nullifiers.
    pub nullifier_key: NullifierKey,
    /// The committed balance.
    pub balance: BalanceOpening,
    /// This epoch's key.
    pub decryption_key: DecryptionKey,
}

/// An account, as of its last committed update and all that was accepted or credited since.
#[derive(Clone, Serialize, Deserialize)]
pub struct Account {
    /// Proves the current header.
    pub certificate: CheckedCertificate,
    /// Shown in unused incoming slots.
    pub genesis_certificate: CheckedCertificate,
    /// Opens the current header.
    pub secrets: AccountSecrets,
    /// The position of the next payment, in or out.
    pub next_position: Position,
    /// Every outgoing payment before this is committed.
    pub first_unpaid: Position,
    /// The payments that are accepted and not committed.
    pub queue: Tally,
    /// The notes that are credited and not redeemed.
    pub held: Tally,
    /// Whether a sweep is under way.
    pub sweeping: bool,
    /// Where a key rotation stands.
    pub rotation: Rotation,
    /// The first position of the current epoch.
    pub epoch_start: Position,
    /// History from before this epoch has been dropped.
    pub oldest_epoch: u32,
}

/// A number of payments or notes, and their sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    /// How many there are.
    pub count: u64,
    /// Their sum in the asset's smallest unit. No account is credited with 2^64 or more in all.
    pub units: u64,
}

impl Tally {
    pub(crate) fn add(&mut self, amount: Amount) {
        self.count += 1;
        self.units += amount.units();
    }

    pub(crate) fn remove(&mut self, other: Self) {
        self.count -= other.count;
        self.units -= other.units;
    }
}

/// Which notes a sweep covers.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SweepLimit {
    /// The record's format.
    pub version: Version<1>,
    /// The sweep covers the notes that were credited before this position.
    pub end: Position,
}

/// Where a key rotation stands.
#[derive(Clone, Serialize, Deserialize)]
pub enum Rotation {
    /// One epoch is open.
    Settled,
    /// The next update rotates.
    Requested,
    /// The epoch before is still open.
    Closing(Closing),
}

/// What stands between a Rotate and its Close.
#[derive(Clone, Serialize, Deserialize)]
pub struct Closing {
    /// The old epoch's key.
    pub decryption_key: DecryptionKey,
    /// The last update in which each member may pay the old epoch.
    pub fences: BTreeMap<MemberId, u64>,
    /// Whether an update that was planned after the fencing has used the old epoch's slots.
    pub drained_once: bool,
    /// Whether the operator gave up waiting.
    pub forced: bool,
}

impl Closing {
    /// The state just after a Rotate out of the epoch that has this key.
    pub(crate) fn new(decryption_key: DecryptionKey) -> Self {
        Self { decryption_key, fences: BTreeMap::new(), drained_once: false, forced: false }
    }
}

/// A proposal that may have left, and all that its commit needs.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingUpdate {
    /// Sent unchanged until it is certified.
    pub proposal: Arc<Proposal>,
    /// The encrypted part of its parcel.
    pub contents: Contents,
    /// Opens its header.
    pub secrets: AccountSecrets,
    /// The outgoing positions that it pays.
    pub positions: Range<Position>,
    /// The number and the sum of the payments that it makes.
    pub paid: Tally,
    /// Its outgoing notes, without the padding.
    pub notes: Vec<Note>,
    /// Its incoming notes, without the padding.
    pub redeemed: Vec<Credit>,
}

/// What this member has read from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    /// Its last parcel that was read, valid or not.
    pub read: u64,
    /// Its last update that a parcel proved.
    pub sequence_number: u64,
    /// Its epoch in the last update that a parcel proved.
    pub epoch: u32,
    /// The key of its latest known epoch. A newcomer has [`Contact::NO_KEY`] until it reads a founder's parcel.
    pub encryption_key: EncryptionKey,
    /// This account's highest proposal when it learned of the member's epoch.
    pub fence: u64,
}

impl Contact {
    /// Stands for a key that is not known.
    pub const NO_KEY: EncryptionKey = EncryptionKey::from_bytes([0; 32]);

    /// A member of which nothing has been read.
    pub fn unread(encryption_key: EncryptionKey) -> Self {
        Self { read: 0, sequence_number: 0, epoch: 0, encryption_key, fence: 0 }
    }
}

/// A payment made.
#[derive(Clone, Serialize, Deserialize)]
pub struct OutgoingPayment {
    /// The member that is paid.
    pub receiver: MemberId,
    /// The payment.
    pub payment: Payment,
    /// When it was accepted.
    pub created_at: Timestamp,
}

/// A payment received.
#[derive(Clone, Serialize, Deserialize)]
pub struct IncomingPayment {
    /// The position of its note's first payment.
    pub credit: Position,
    /// The payment.
    pub payment: Payment,
}

/// A committed update that paid something.
#[derive(Clone, Serialize, Deserialize)]
pub struct PaidUpdate {
    /// The outgoing positions that it paid.
    pub positions: Range<Position>,
    /// Its number.
    pub sequence_number: u64,
    /// When it was committed.
    pub committed_at: Timestamp,
    /// One note for each receiver.
    pub notes: Vec<CertifiedNote>,
}

/// A note received.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credit {
    /// The note.
    pub note: CertifiedNote,
    /// The positions of its payments.
    pub positions: Range<Position>,
    /// False if its parcel gave no payments for it. It is then listed as one payment.
    pub has_details: bool,
    /// When it was credited.
    pub created_at: Timestamp,
}

impl Credit {
    /// Its key among the held notes.
    pub fn held_key(&self) -> (u32, (u64, Position)) {
        let note = &self.note.note;
        (note.receiver.epoch, (note.amount.units(), self.positions.start))
    }
}

/// What an idempotency key was first used for.
#[derive(Clone, Serialize, Deserialize)]
pub struct UsedKey {
    /// A hash of the request.
    pub request: Hash,
    /// The payments that it made.
    pub positions: Range<Position>,
}

impl Account {
    /// The current header.
    pub fn header(&self) -> &Header {
        &self.certificate.header
    }
}

/// What a founder must keep from before its first message until it finishes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secrets {
    /// Its deal, which it reveals in the second round.
    pub deal: Deal,
    /// What opens its account's first state.
    pub account: AccountSecrets,
}
