//! What a node tells its callers when it cannot do something.

use qaat_crypto::update::BuildMismatch;
use qaat_protocol::audit::AuditError;
use qaat_protocol::history::{LedgerError, TransferId};
use qaat_protocol::prover::{MAX_BATCH, RotationError};
use qaat_protocol::request::NamedTokenError;
use qaat_protocol::roster::ChangeError;
use qaat_protocol::store::StoreError;
use qaat_storage::StorageError;

/// Why a request failed. Nothing was changed, unless the message says that something may be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A payment names nobody in the network.
    #[error("no member is called {name:?}")]
    UnknownMember {
        /// The payment's place in the request.
        index: usize,
        /// The name that it gave.
        name: String,
    },
    /// A payment is to a member that is leaving the network, or has left.
    #[error("{name} is leaving the network or has left it, and takes no more payments")]
    Departed {
        /// The payment's place in the request.
        index: usize,
        /// The member.
        name: String,
    },
    /// The key's payments were made in updates that a recovery had to give up.
    #[error(
        "the payments under this idempotency key were made, and their details were lost with a disk"
    )]
    KeyInGap,
    /// The payment was accepted, and will not be made. Its funds are free again.
    #[error("the payment was accepted and then cancelled; transfer {0}")]
    Cancelled(TransferId),
    /// These members' parcels would be lost, and the consent does not name them all.
    #[error("this gives up parcels of {} for good; to go ahead, name each of them", .0.join(", "))]
    ConsentRequired(Vec<String>),
    /// No backup that the node gave out lately has this digest.
    #[error("no backup that this node gave out lately has that SHA-256; take another")]
    UnknownBackup,
    /// A backup could not be written, for this reason.
    #[error("{0}")]
    Backup(String),
    /// The payments come to more than the balance.
    #[error("the payments come to more than the {spendable} that can be spent")]
    #[non_exhaustive]
    InsufficientFunds {
        /// The balance, as a decimal.
        spendable: String,
    },
    /// The key names another request.
    #[error("the idempotency key was already used for a different request")]
    IdempotencyConflict,
    /// There is nothing to pay.
    #[error("a batch needs at least one payment")]
    EmptyBatch,
    /// There is too much to pay at once.
    #[error("a batch holds at most {MAX_BATCH} payments")]
    BatchTooLarge,
    /// The node is busy; try again shortly.
    #[error("too many payments or requests are waiting")]
    QueueFull,
    /// The node cannot serve the request now, for this reason.
    #[error("{0}")]
    Unavailable(String),
    /// No transfer has the id.
    #[error("no transfer has that id")]
    NotFound,
    /// The transfer has no receipt, for this reason.
    #[error("{0}")]
    NoReceipt(&'static str),
    /// The request does not fit the state of the key rotation.
    #[error(transparent)]
    Rotation(RotationError),
    /// A change to the roster cannot be made, or is not approved.
    #[error(transparent)]
    Change(ChangeError),
    /// The start of an id could stand for more than one change.
    #[error("that could stand for more than one change; give more digits of its id")]
    AmbiguousChange,
    /// The ledger cannot be read at that cursor, or for that period.
    #[error(transparent)]
    Ledger(LedgerError),
    /// The follower with this label has yet to take entries that would be dropped.
    #[error("{0} has yet to take entries that this would drop; let it catch up, or remove it")]
    FollowerBehind(String),
    /// Another follower that is running has the name.
    #[error("another follower of the ledger has that name")]
    FollowerExists,
    /// A named token cannot be made, found or used.
    #[error(transparent)]
    Token(NamedTokenError),
    /// A payment is larger than its token allows.
    #[error("this token may pay at most {limit} in one payment")]
    #[non_exhaustive]
    OverPaymentLimit {
        /// The payment's place in the request.
        index: usize,
        /// The limit, as a decimal.
        limit: String,
    },
    /// The payments come to more than their token may still pay today.
    #[error(
        "the payments come to more than the {left} that this token may still pay before midnight UTC"
    )]
    #[non_exhaustive]
    OverDailyLimit {
        /// What is left of the limit, as a decimal.
        left: String,
    },
    /// The proofs of funds cannot be audited.
    #[error(transparent)]
    Audit(AuditError),
    /// The certified balance is less than the amount to prove.
    #[error(
        "the certified balance is {certified}. It leaves out notes that are received and not redeemed, which a sweep adds to it"
    )]
    #[non_exhaustive]
    CannotAttest {
        /// That balance, as a decimal.
        certified: String,
    },
}

impl From<NotReady> for Error {
    fn from(reason: NotReady) -> Self {
        Self::Unavailable(reason.to_string())
    }
}

/// Why a node cannot commit a payment now.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotReady {
    /// Too few members can vote. Payments are accepted, and wait.
    #[error("{reachable} members can vote, and a quorum is {quorum}")]
    NoQuorum {
        /// This member included.
        reachable: usize,
        /// How many it takes.
        quorum: usize,
    },
    /// It pays nobody until a quorum has shown it every account's present key. Payments are
    /// accepted, and wait.
    #[error("a quorum has yet to show where each member is paid")]
    Uninformed,
    /// The disk is full or failing. The node recovers by itself when it is well.
    #[error("storage: {0}")]
    Storage(String),
    /// The member named here has shown that this node runs on an old copy of its data.
    #[error(
        "this node was started from an old copy of its data: {0} holds a later promise of its own. \
         It will sign nothing. Stop it, and start it on the data that it last ran with. If that is lost, \
         run `qaat recover --config FILE`"
    )]
    OldData(String),
    /// The member named here has shown that the account was recovered on another machine.
    #[error(
        "this account has been recovered on another machine, as {0} has shown. This copy has stopped \
         for good: stop it, and keep the other"
    )]
    Superseded(String),
    /// The roster holds this member no more.
    #[error("this member has been removed from the network. Its history can still be read")]
    Removed,
    /// The account is being rebuilt from a backup.
    #[error("the account is being recovered from a backup")]
    Recovering,
    /// Part of the node has stopped, for this reason.
    #[error("the node has stopped working and must be restarted: {0}")]
    Fault(String),
    /// The last update failed for this reason. The node goes on trying.
    #[error("an update could not be built: {0}")]
    CannotBuild(String),
    /// The node was stopped.
    #[error("the node is stopping")]
    Stopped,
}

/// Why a node cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The data directory is missing, foreign or damaged.
    #[error(transparent)]
    Storage(#[from] StorageError),
    /// A record in it is unreadable.
    #[error("{0}")]
    Records(String),
    /// The ceremony was begun, and not finished.
    #[error(
        "the founding ceremony has not finished in this data directory; run `qaat setup` again. If this member has already founded its network, point it at that data"
    )]
    NotFounded,
    /// A newcomer has made its request, and has not been admitted.
    #[error("this newcomer has not been admitted yet, so it must wait for that first")]
    NotAdmitted,
    /// The stored roster does not hold the keys.
    #[error("the keys are not those of the member that this data belongs to")]
    OtherKeys,
    /// This build's proofs differ from everyone else's.
    #[error("{0}")]
    Build(String),
    /// The caller is not inside a tokio runtime or an actix system, or that is shutting down.
    #[error("a node must be started inside a running tokio runtime")]
    NoSystem,
    /// qaat panicked with this message while it loaded or prepared the member's data.
    #[error("qaat panicked while loading this member's data, which is a bug: {0}")]
    Panicked(String),
}

#[doc(hidden)]
impl From<StoreError> for StartError {
    fn from(error: StoreError) -> Self {
        Self::Records(error.to_string())
    }
}

#[doc(hidden)]
impl From<BuildMismatch> for StartError {
    fn from(error: BuildMismatch) -> Self {
        Self::Build(error.to_string())
    }
}
