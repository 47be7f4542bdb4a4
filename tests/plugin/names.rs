//! Every name that hosts have been given. This stops compiling if one is taken away.

#[expect(unused_imports)]
use qaat::{
    Accepted, AdmissionProgress, Alert, AlertKind, Amount, AmountError, Asset, AssetError,
    Attachment, Attestation, AttestationError, Audit, AuditError, Awaited, Backup, BackupError,
    BackupIdentities, BackupOptions, BackupRecipient, BackupSchedule, BackupStream, BackupSummary,
    Balance, Cancellation, CancelledPayment, Card, CardError, Challenge, Change, ChangeError,
    ChangeStage, Condition, ConditionKind, Counters, Coverage, Cursor, Direction, Edit,
    Equivocation, Error, Event, EventId, FileDigest, FollowFrom, Follower, FollowerStatus,
    FoundingError, FoundingProgress, Gap, Genesis, GenesisError, GroupKind, Handle, Histogram,
    IdempotencyKey, InvalidAgeKey, InvalidChallenge, InvalidDigest, InvalidId, InvalidKey,
    InvalidReference, Invite, JoinError, JoinRequest, Keys, LedgerCursor, LedgerEntry, LedgerError,
    LedgerPage, Limits, MAX_AUDITED, MAX_BATCH, MAX_EDITS, MAX_PAGE, Member, MemberStatus, Memo,
    MemoTooLong, Mode, NamedToken, NamedTokenError, NetworkFile, NetworkId, NewToken, Node,
    NotAMember, NotReady, Notice, Obstacle, Options, Order, Page, Parameters, ProvenAudit,
    ProvenFunds, ProvenPayment, Query, Receipt, ReceiptError, Recovery, RecoveryProgress,
    RecoveryStage, Reference, Restored, Review, Roster, RosterMember, Rotation, RotationError,
    RotationPhase, Sample, SavedBackup, Severity, Sighting, Stage, StartError, Statement,
    StatementCursor, Status, StorageError, Timestamp, Transfer, TransferId, TransferStatus,
    UnfinishedBatch, Update, look_for_node, net, web,
};
