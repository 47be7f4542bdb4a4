//! A running node: the state machines of `qaat_protocol`, each in an actix actor.
//!
//! | Actor | Owns |
//! |---|---|
//! | Prover | The account: balance, queue and held notes. It builds and proves updates |
//! | Accumulator | The account's nullifier set and its witnesses |
//! | Quorum | Agreement proofs: votes for others, and collects votes for this account |
//! | Relay | The transport: framing, stamps, resending and parcels |
//! | Council | Choosing the next roster, and resharing the signing key |
//!
//! Proving, verifying and synced writes run on bounded pools, never on an actor's thread. The
//! outside world holds a [`Handle`].

#![warn(missing_docs)]

#[cfg(not(panic = "unwind"))]
compile_error!(
    "qaat needs `panic = \"unwind\"`: a job that panics must stop the node, not its host"
);

mod accumulator;
mod addresses;
mod admission;
mod backups;
mod blocking;
mod board;
mod clocks;
mod condition;
mod council;
mod driver;
mod error;
mod events;
mod followers;
mod founding;
mod handle;
mod joining;
mod local;
mod lock;
mod lookout;
mod peers;
mod pools;
mod prover;
mod quorum;
mod recovery;
mod relay;
mod remainders;
mod replies;
mod roster;
mod router;
mod runtime;
mod shared;
mod status;
mod threads;
mod unplugged;

pub use admission::{AdmissionProgress, await_admission};
pub use blocking::run_blocking;
pub use condition::{Alert, AlertKind, Condition, ConditionKind, Severity};
pub use error::{Error, NotReady, StartError};
pub use events::{Event, EventId};
pub use followers::FollowerStatus;
pub use founding::{Awaited, FoundingError, FoundingProgress, found};
pub use handle::{
    Accepted, BackupOptions, BackupSchedule, BackupStream, FollowFrom, Follower, Handle, NewToken,
    Order, SavedBackup, back_up_stopped,
};
pub use joining::{JoinError, catch_up, join, stored_roster};
pub use local::found_locally;
pub use lookout::{Sighting, look_for_node};
pub use qaat_crypto::domain::NetworkId;
pub use qaat_protocol::amount::{Amount, AmountError, Asset, AssetError};
pub use qaat_protocol::attestation::{
    Attestation, AttestationError, Challenge, InvalidChallenge, ProvenFunds,
};
pub use qaat_protocol::audit::{Audit, AuditError, MAX_AUDITED, ProvenAudit};
pub use qaat_protocol::history::{
    Cursor, Direction, InvalidId, LedgerCursor, LedgerEntry, LedgerError, LedgerPage, MAX_PAGE,
    Notice, Page, Query, Statement, StatementCursor, Transfer, TransferId, TransferStatus,
};
pub use qaat_protocol::idempotency::{IdempotencyKey, InvalidKey};
pub use qaat_protocol::invite::Invite;
pub use qaat_protocol::news::ChangeStage;
pub use qaat_protocol::news::UnfinishedBatch;
pub use qaat_protocol::payment::{Memo, MemoTooLong};
pub use qaat_protocol::proposal::Equivocation;
pub use qaat_protocol::prover::{MAX_BATCH, Mode, RotationError, RotationPhase};
pub use qaat_protocol::receipt::{NetworkFile, ProvenPayment, Receipt, ReceiptError};
pub use qaat_protocol::reference::{InvalidReference, Reference};
pub use qaat_protocol::request::NamedTokenError;
pub use qaat_protocol::roster::{Change, ChangeError, Edit, JoinRequest, MAX_EDITS};
pub use qaat_protocol::store::records::Cancellation;
pub use qaat_protocol::store::records::{Limits, NamedToken};
pub use qaat_protocol::time::Timestamp;
pub use qaat_storage::backup::{Attachment, BackupError, BackupRecipient, FileDigest};
pub use recovery::{
    CancelledPayment, Coverage, Gap, Obstacle, Recovery, RecoveryProgress, RecoveryStage,
};
pub use roster::{Review, Roster, RosterMember};
pub use runtime::{Loaded, Options, Runtime, owner};
pub use status::{
    Balance, Counters, Histogram, MemberStatus, Rotation, Sample, Stage, Status, Update,
};
