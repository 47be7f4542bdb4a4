//! Every table. Each has one writer, named in its group's comment.

use qaat_crypto::accumulator::Bucket;
use qaat_crypto::domain::Hash;
use serde_bytes::ByteBuf;

use super::Table;
use super::records::{
    Account, Contact, Credit, Founding, IncomingPayment, OutgoingPayment, PaidUpdate,
    PendingUpdate, Position, Secrets, SweepLimit, UsedKey,
};
use crate::evidence::founding::Contribution;
use crate::evidence::proposal::{Claim, Equivocation};
use crate::evidence::stamp::Stamp;
use crate::values::member::MemberId;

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

// The ceremony.
tables! {
    /// The signing keys. It exists once the network is founded.
    1 Foundation: () => Founding;
    /// Contributions by round and author, kept for founders that finish late.
    2 Transcript: (u8, MemberId) => Contribution;
    /// This founder's secrets, until it finishes.
    3 CeremonySecrets: () => Secrets;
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
}

// The Accumulator reads these. They change in the Prover's batch that stores a proposal.
tables! {
    /// Buckets, by epoch and leaf.
    20 Buckets: (u32, u32) => Bucket;
    /// The sparse tree above them, by epoch and node.
    21 BucketNodes: (u32, u32) => Hash;
}

// The Quorum.
tables! {
    /// The last proposal of each account that this member voted for.
    30 Votes: MemberId => Claim;
    /// One proof of equivocation for each account that gave one.
    31 Evidence: MemberId => Equivocation;
}

// The Relay. The Prover adds to the outbox and removes from the inbox.
tables! {
    /// This account's parcels, until all have acknowledged them.
    40 Outbox: u64 => ByteBuf;
    /// Others' parcels, until they are read.
    41 Inbox: (MemberId, u64) => ByteBuf;
    /// The last parcel stored from each sender.
    42 Cursors: MemberId => u64;
    /// The highest stamps that each peer has given this member.
    43 Stamps: MemberId => Vec<Stamp>;
    /// The peer that showed this copy of the data to be old.
    44 OldData: () => MemberId;
}

// The database itself.
tables! {
    /// Batches with erasures whose bytes may still be in the files, by the database's own count.
    50 Erasures: u64 => ();
}
