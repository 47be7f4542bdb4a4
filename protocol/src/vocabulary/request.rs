//! What clients and the operator can ask of the account, and the answers.

use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::identity::IdentityKey;
use qaat_crypto::threshold::Signature;

use crate::values::amount::Amount;
use crate::values::encoding::encode;
use crate::values::member::MemberId;
use crate::values::payment::Memo;
use crate::values::roster::{Change, ChangeError};
use crate::vocabulary::store::backup::Unrecoverable;
use crate::vocabulary::store::records::{
    BackupMark, Limits, NamedToken, OutgoingPayment, Position,
};

/// The most payments in one request.
pub const MAX_BATCH: usize = 10_000;
/// The most payments that are accepted and not committed.
pub const MAX_QUEUED: u64 = 100_000;

/// The most named tokens, with the revoked ones.
pub const MAX_TOKENS: usize = 10_000;

/// The driver's name for a request, which comes back with the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// A request.
pub enum Command {
    /// Accept all of these payments, or none.
    Pay(Vec<Order>, Option<Idempotency>),
    /// Accept all of these payments or none, within the limits of the named token with this number.
    PayAs(u32, Vec<Order>, Option<Idempotency>),
    /// Make a token with this name, hash and limits.
    AddToken(String, Hash, Limits),
    /// End the token with this name.
    RevokeToken(String),
    /// Redeem every note that is held now.
    Sweep,
    /// Start a key rotation.
    Rotate,
    /// Close the old epoch without waiting for anyone.
    ForceClose,
    /// Drop the history from before the last rotation.
    DropHistory,
    /// Remember that this backup is safely written.
    NoteBackup(BackupMark),
    /// Make the recovery secrets that a revoking backup will hold.
    PrepareRevocation,
    /// The backup that holds this recovery key is safely written: change over to it.
    Revoke(IdentityKey),
    /// The operator has seen the payments that were cancelled or cut off so far.
    Dismiss,
}

/// A request about the roster.
pub enum RosterCommand {
    /// Record this operator's approval.
    Approve {
        /// The change to approve.
        change: Change,
        /// Whether to approve even a change that tolerates fewer failures, or removes an account
        /// that has not left.
        force: bool,
    },
    /// Withdraw this operator's approval of the change with this id.
    Withdraw(Hash),
}

/// One payment to make.
#[derive(Clone, serde::Serialize)]
pub struct Order {
    /// A member of the network.
    pub receiver: MemberId,
    /// The amount to pay.
    pub amount: Amount,
    /// The message to the receiver.
    pub memo: Memo,
}

/// A client's name for a request, and what the request was.
#[derive(Clone, Copy)]
pub struct Idempotency {
    pub(crate) key: Hash,
    pub(crate) alias: Option<Hash>,
    pub(crate) request: Hash,
}

impl Idempotency {
    /// The use of `key` for `orders`.
    pub fn new(network: &NetworkId, key: &str, orders: &[Order]) -> Self {
        Self {
            key: Self::hash(network, key),
            alias: None,
            request: Hasher::new(Domain::REQUEST, network).part(encode(&orders)).finish(),
        }
    }

    /// Also matches an earlier request that spelled the key as `alias`.
    #[must_use]
    pub fn with_alias(self, network: &NetworkId, alias: &str) -> Self {
        Self { alias: Some(Self::hash(network, alias)), ..self }
    }

    fn hash(network: &NetworkId, key: &str) -> Hash {
        Hasher::new(Domain::IDEMPOTENCY_KEY, network).part(key).finish()
    }
}

/// Payments that are on disk, with their funds reserved.
pub struct Accepted {
    /// The payments and their positions, in the order of the request.
    pub payments: Vec<(Position, OutgoingPayment)>,
    /// Whether an earlier request with the same key made them.
    pub replayed: bool,
}

/// A request that was carried out.
pub enum Answer {
    /// The payments of a [`Command::Pay`] are accepted.
    Accepted(Accepted),
    /// A [`Command::Rotate`] will start this epoch.
    Rotating(u32),
    /// A [`Command::PrepareRevocation`] has made this recovery key.
    Prepared(IdentityKey),
    /// A [`Command::AddToken`] has made this token, or a [`Command::RevokeToken`] has ended it.
    Token(Box<NamedToken>),
    /// A quorum has signed the audit.
    Audited(Signature),
    /// The request is carried out, and has no result.
    Done,
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    /// The payments come to more than this, which is what can be spent.
    InsufficientFunds(Amount),
    /// The key was used for another request.
    IdempotencyConflict,
    /// Too many payments are waiting.
    QueueFull,
    /// The disk is failing or far behind.
    Congested,
    /// The node runs on an old copy of its data.
    OldData,
    /// The request does not fit the state of the rotation.
    Rotation(RotationError),
    /// The receiver of the payment with this index is leaving, or has been removed.
    Departed(usize),
    /// No voter has shown where to pay the receiver of the payment with this index.
    NoAddress(usize),
    /// The key's payments were made in updates that a recovery could not read.
    KeyInGap,
    /// The account is being recovered.
    Recovering,
    /// This member has been removed.
    Removed,
    /// Another revocation is under way, or has taken this one's place.
    Revoking,
    /// No backup of the account could restore it now.
    Unrecoverable(Unrecoverable),
    /// The change is refused.
    Change(ChangeError),
    /// The token cannot be made, found or used.
    Token(NamedTokenError),
    /// The payment with this index is over the token's limit for one, which is this.
    OverPaymentLimit(usize, Amount),
    /// The payments are over what is left of the token's limit for the day, which is this.
    OverDailyLimit(Amount),
    /// No quorum signs the audit.
    Audit(AuditFailure),
}

/// Why no quorum signs an audit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AuditFailure {
    /// An account has gone on from the update that its proof is about.
    Outdated {
        /// The account.
        account: MemberId,
        /// The proof's sequence number.
        proved: u64,
        /// An honest voter has voted for this sequence number, or a later one.
        voted: u64,
    },
    /// This account has been removed.
    Removed(MemberId),
    /// The time is up, and these voters have given no valid share.
    Unsigned(Vec<MemberId>),
}

/// Why a named token cannot be made, found or used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NamedTokenError {
    /// The name is malformed, or stands for one of the configuration's tokens.
    #[error(
        "a token's name has 1 to 64 ASCII letters, digits, `-`, `_` or `.`, starts with a letter or digit, and is neither `full` nor `read`"
    )]
    InvalidName,
    /// A read-only token was given limits on paying.
    #[error("a read-only token pays nothing, so it takes no limits")]
    ReadOnlyWithLimits,
    /// A token that works has the name.
    #[error("a token has that name already; revoke it first")]
    NameTaken,
    /// The node has made as many as it keeps.
    #[error("the node has made {MAX_TOKENS} tokens, which is as many as it keeps")]
    TooMany,
    /// No token that works has the name.
    #[error("no token has that name, or it is revoked")]
    Unknown,
    /// The token may not pay.
    #[error("the token is read-only, or has been revoked")]
    CannotPay,
}

/// What became of a request.
pub type Outcome = Result<Answer, Denial>;

/// A request does not fit the state of the rotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RotationError {
    /// A Rotate must wait for the last one's Close.
    #[error("the epoch before is not closed yet; the status shows which members it waits for")]
    StillClosing,
    /// There is nothing to close.
    #[error("no old epoch is open")]
    NothingToClose,
    /// There is nothing to drop.
    #[error(
        "history can be dropped once after each rotation, when its old epoch is closed and its payments are committed"
    )]
    NothingToDrop,
}
