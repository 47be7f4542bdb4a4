//! The inner crates' items that are part of this crate's stable interface.

#[doc(inline)]
pub use qaat_actors::{
    Accepted, AdmissionProgress, Alert, AlertKind, Amount, AmountError, Asset, AssetError,
    Attachment, Attestation, AttestationError, Audit, AuditError, Awaited, BackupError,
    BackupOptions, BackupRecipient, BackupSchedule, BackupStream, Balance, Cancellation,
    CancelledPayment, Challenge, Change, ChangeError, ChangeStage, Condition, ConditionKind,
    Counters, Coverage, Cursor, Direction, Edit, Equivocation, Error, Event, EventId, FileDigest,
    FollowFrom, Follower, FollowerStatus, FoundingError, FoundingProgress, Gap, Handle, Histogram,
    IdempotencyKey, InvalidChallenge, InvalidId, InvalidKey, InvalidReference, Invite, JoinError,
    JoinRequest, LedgerCursor, LedgerEntry, LedgerError, LedgerPage, Limits, MAX_AUDITED,
    MAX_BATCH, MAX_EDITS, MAX_PAGE, MemberStatus, Memo, MemoTooLong, Mode, NamedToken,
    NamedTokenError, NetworkFile, NetworkId, NewToken, NotReady, Notice, Obstacle, Options, Order,
    Page, ProvenAudit, ProvenFunds, ProvenPayment, Query, Receipt, ReceiptError, Recovery,
    RecoveryProgress, RecoveryStage, Reference, Review, Roster, RosterMember, Rotation,
    RotationError, RotationPhase, Sample, SavedBackup, Severity, Sighting, Stage, StartError,
    Statement, StatementCursor, Status, Timestamp, Transfer, TransferId, TransferStatus,
    UnfinishedBatch, Update, look_for_node,
};
#[doc(inline)]
pub use qaat_crypto::accumulator::GroupKind;
#[doc(inline)]
pub use qaat_protocol::genesis::{Genesis, GenesisError, Parameters};
#[doc(inline)]
pub use qaat_protocol::keys::{Card, CardError, Keys};
#[doc(inline)]
pub use qaat_storage::StorageError;
#[doc(inline)]
pub use qaat_storage::backup::{BackupIdentities, InvalidAgeKey, InvalidDigest, Restored};
