//! Every table, grouped by who writes it while a node runs.
//!
//! Most tables have one writer. In the outboxes, the inboxes, `Shares` and `Transcript`, one
//! machine adds rows and another removes them, as the group's comment says. Founding, joining,
//! migrating, restoring and backing up a stopped node also write tables, while none of these
//! machines runs.

use std::sync::Arc;

use qaat_crypto::accumulator::Bucket;
use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::Hash;
use qaat_crypto::roles::AccountId;
use qaat_crypto::threshold::{Share, VerifyingKey};
use serde_bytes::ByteBuf;

use super::Table;
use super::records::{
    AbsentFollower, Account, AccountVotes, Applicant, BackupMark, Booking, BookingKey, Books,
    Cancellation, Contact, CouncilRecord, Credit, Dating, Founding, IncarnationRecord,
    IncomingPayment, NamedToken, OutgoingPayment, PaidRun, PaidUpdate, PendingRest, PendingUpdate,
    Position, RecoveryRecord, RecoverySecrets, RequestRun, Secrets, Spending, SplitRequest,
    SweepLimit, UsedKey, VoterRecord,
};
use crate::evidence::bookmark::Bookmark;
use crate::evidence::founding::Contribution;
use crate::evidence::parcel::Delivery;
use crate::evidence::proposal::{Claim, Equivocation};
use crate::evidence::sealed::{Body, ParcelHead, WholeParcel};
use crate::evidence::stamp::Stamp;
use crate::evidence::submission::Submission;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::VoteReport;
use crate::values::member::MemberId;
use crate::values::time::Timestamp;

macro_rules! tables {
    ($($(#[$doc:meta])* $prefix:literal $name:ident: $key:ty => $value:ty;)*) => {$(
        $(#[$doc])*
        pub struct $name;

        impl Table for $name {
            const PREFIX: u8 = $prefix;
            const NAME: &'static str = stringify!($name);
            type Key = $key;
            type Value = $value;
        }
    )*};
}

// Format 1 only. The migration empties these.
tables! {
    /// The signing keys.
    1 Foundation: () => Founding;
    /// The last proposal of each account that this member voted for.
    30 Votes: MemberId => Claim;
    /// One proof of equivocation for each account that gave one.
    31 Evidence: MemberId => (AccountId, [Claim; 2]);
}

// The ceremony, or a newcomer's admission. The Council later erases the transcript.
tables! {
    /// Contributions by round and author, kept for founders that finish late.
    2 Transcript: (u8, MemberId) => Contribution;
    /// This founder's secrets, until it finishes.
    3 CeremonySecrets: () => Secrets;
    /// What checks every certificate. It exists once the network is founded, or joined.
    4 GroupKey: () => VerifyingKey;
    /// What this disk marks its stamps with.
    5 StampKey: () => Secret<32>;
    /// This newcomer's secrets, until it is admitted.
    6 Application: () => Applicant;
}

// The Prover.
tables! {
    /// This member's account.
    10 OwnAccount: () => Account;
    /// The one proposal for the next sequence number.
    11 Pending: () => PendingUpdate;
    /// Where to pay each other member.
    12 Contacts: MemberId => Contact;
    /// Payments made. Those from the account's first unpaid position on are its queue.
    13 Outgoing: Position => OutgoingPayment;
    /// Payments received.
    14 Incoming: Position => IncomingPayment;
    /// Committed updates that paid something, by their last payment.
    15 PaidUpdates: Position => PaidUpdate;
    /// Notes received, by their first payment.
    16 Credits: Position => Credit;
    /// Notes not yet redeemed, by epoch, amount and first payment. With the committed balance, they
    /// are worth less than 2^64.
    17 HeldNotes: (u32, (u64, Position)) => Credit;
    /// Idempotency keys, by the epoch in which they were first used and their hash.
    18 UsedKeys: (u32, Hash) => UsedKey;
    /// Which notes the sweep under way covers.
    19 Sweeping: () => SweepLimit;
    /// The account's recovery secrets.
    22 OwnRecoverySecrets: () => RecoverySecrets;
    /// The rest of the pending update.
    23 PendingRests: () => PendingRest;
    /// Which request made each payment, by the last position of a run.
    24 Requests: Position => RequestRun;
    /// The idempotency keys whose payments are not one run.
    25 SplitRequests: (u32, Hash) => SplitRequest;
    /// Sealed notes received, by the epoch of their place in the history, their part of a
    /// transfer's id, and their first payment.
    26 NoteIds: (u32, (u64, Position)) => ();
    /// The payer's time of each sealed update, under its key in `PaidUpdates` or `Credits`.
    27 PaidAt: Position => Timestamp;
    /// Payments that were accepted and will not be made.
    28 Cancelled: Position => Cancellation;
    /// For each account that joined after this one, the first parcel that can pay it.
    29 Introductions: MemberId => u64;
    /// How far the last backup reaches.
    60 LastBackup: () => BackupMark;
    /// The operator has seen the cancelled payments before this position.
    61 Dismissed: () => Position;
    /// The last update that revoked older backups.
    58 RevokedAt: () => u64;
}

// The Prover's books. A start fills them for a history from 0.1.0.
tables! {
    /// The ledger as a whole.
    80 OwnBooks: () => Books;
    /// The ledger, in order.
    81 Bookings: BookingKey => Booking;
    /// The places of one booking's outgoing payments, by the last of them.
    82 Placements: Position => PaidRun;
    /// The key in `Credits` of each note, by the epoch of that key and the note's sender, update
    /// and slot. Under the highest slot, the key in `PaidUpdates` of each update of this account.
    83 Origins: (u32, (MemberId, (u64, u32))) => Position;
    /// The named tokens, revoked ones too, by their numbers.
    84 Tokens: u32 => NamedToken;
    /// What each token has spent.
    85 Spendings: u32 => Spending;
    /// What a token had spent on a day that the clock was then set back from, by that day's start.
    87 DaysAhead: (u32, u64) => Spending;
    /// What recoveries and wrong clocks have done to the ledger's dates.
    95 OwnDating: () => Dating;
}

// Each follower of the ledger writes its own.
tables! {
    /// A follower's cursor, by a hash of its name.
    86 Followers: Hash => String;
    /// The followers that their host no longer starts, under the same keys.
    96 AbsentFollowers: Hash => AbsentFollower;
}

// The operator's handle.
tables! {
    /// The incarnation of each voter up to which the operator has dismissed its recoveries.
    59 SeenRecoveries: MemberId => u32;
}

// Whoever confirms a backup.
tables! {
    /// When the last backup was taken, and the name and SHA-256 of each of the host's files in it.
    57 LastAttachments: () => (Timestamp, Vec<(String, Hash)>);
}

// The Prover, during a recovery.
tables! {
    /// The recovery.
    62 Recovery: () => RecoveryRecord;
    /// The notes that capsules redeemed, by sender, update and slot. Each stays until it is read,
    /// which can be after the recovery.
    63 Spent: (MemberId, (u64, u32)) => ();
    /// Runs of positions that no outgoing payment has, from their start to their end.
    64 FreePositions: Position => Position;
    /// Payments in the backup's queue that a later update passed over.
    65 PassedOver: Position => ();
    /// Notes that are read and not credited, by their payer's time and their origin.
    66 Unbooked: (u64, (MemberId, (u64, u32))) => Delivery;
}

// The Prover, in the batch that commits an update. The Accumulator reads these.
tables! {
    /// Buckets, by epoch and leaf.
    20 Buckets: (u32, u32) => Bucket;
    /// The sparse tree above them, by epoch and node.
    21 BucketNodes: (u32, u32) => Hash;
}

// The Quorum.
tables! {
    /// What this member knows of each account, and has promised.
    32 VotesByAccount: MemberId => AccountVotes;
    /// One proof of equivocation for each account that gave one.
    33 Equivocations: MemberId => Equivocation;
    /// The sealed proposals of the votes in `VotesByAccount`, by owner and digest.
    34 Candidates: (MemberId, Hash) => Arc<Submission>;
    /// Every account's latest parcels, each with its size when whole.
    35 Archive: (MemberId, u64) => (ParcelHead, u64);
    /// The bodies of the candidates and of the archived parcels, by owner and digest.
    39 Bodies: (MemberId, Hash) => Arc<Body>;
    /// This member's term.
    36 OwnVoterRecord: () => VoterRecord;
    /// This copy's incarnation.
    37 OwnIncarnation: () => IncarnationRecord;
    /// The reports of a handover that this member gave or used, by term.
    38 Reports: (u32, Hash) => VoteReport;
}

// The Council. The Quorum erases a share in the step that shuts its term.
tables! {
    /// The last roster of each recent term.
    70 Rosters: u32 => Arc<ChosenRoster>;
    /// This member's share, by term.
    71 Shares: u32 => Share;
    /// This member's part in choosing the next roster.
    72 OwnCouncilRecord: () => CouncilRecord;
}

// The Relay, which fills the inboxes and empties the outboxes. The Prover does the reverse.
tables! {
    /// This account's parcels with no seal, until all have acknowledged them.
    40 Outbox: u64 => ByteBuf;
    /// Others' parcels with no seal, until they are read.
    41 Inbox: (MemberId, u64) => ByteBuf;
    /// The last parcel stored from each sender.
    42 Cursors: MemberId => u64;
    /// The highest stamps that each peer has given this member.
    43 Stamps: MemberId => Vec<Stamp>;
    /// The peer that showed this copy of the data to be old.
    44 OldData: () => MemberId;
    /// This account's sealed parcels, until all have them. The last always stays.
    45 SealedOutbox: u64 => WholeParcel;
    /// Sealed parcels, until they are read. In a recovery this account's are among them, and
    /// only those have their capsules.
    46 SealedInbox: (MemberId, u64) => WholeParcel;
    /// Bookmarks to pass on, by owner and reader.
    47 Bookmarks: (MemberId, MemberId) => Bookmark;
    /// The peer that showed a later incarnation to have replaced this one.
    48 Superseded: () => MemberId;
}

// The database itself.
tables! {
    /// Batches with erasures whose bytes may still be in the files, by the database's own count.
    50 Erasures: u64 => ();
}
