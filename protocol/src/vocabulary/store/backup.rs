//! Which records a backup holds, and what makes them the start of a recovery.

use std::collections::BTreeMap;

use qaat_crypto::bytes::Secret;
use qaat_crypto::identity::Identity;

use super::records::{BackupMark, IncarnationRecord, RecoveryRecord, RecoveryStep};
use super::tables::{
    AbsentFollowers, Application, Bookings, BucketNodes, Buckets, Cancelled, Contacts, Credits,
    Cursors, DaysAhead, Dismissed, Followers, GroupKey, HeldNotes, Incoming, Introductions,
    NoteIds, Origins, Outbox, Outgoing, OwnAccount, OwnBooks, OwnDating, OwnIncarnation,
    OwnRecoverySecrets, PaidAt, PaidUpdates, Placements, Recovery, Requests, Rosters, SealedOutbox,
    Spendings, Spent, SplitRequests, StampKey, Tokens, UsedKeys,
};
use super::{Batch, Disk, StoreError, Table, Tables, queries};
use crate::values::member::MemberId;
use crate::values::roster::Rules;
use crate::values::time::Timestamp;

/// The prefixes of the tables that a backup holds, in order. It has no signing share, no vote and
/// nothing of the founding: backups leak over the years, and a quorum's shares could forge money.
pub const TABLES: [u8; 35] = [
    GroupKey::PREFIX,
    Application::PREFIX,
    OwnAccount::PREFIX,
    Contacts::PREFIX,
    Outgoing::PREFIX,
    Incoming::PREFIX,
    PaidUpdates::PREFIX,
    Credits::PREFIX,
    HeldNotes::PREFIX,
    UsedKeys::PREFIX,
    Buckets::PREFIX,
    BucketNodes::PREFIX,
    OwnRecoverySecrets::PREFIX,
    Requests::PREFIX,
    SplitRequests::PREFIX,
    NoteIds::PREFIX,
    PaidAt::PREFIX,
    Cancelled::PREFIX,
    Introductions::PREFIX,
    OwnIncarnation::PREFIX,
    Outbox::PREFIX,
    SealedOutbox::PREFIX,
    Dismissed::PREFIX,
    Spent::PREFIX,
    Rosters::PREFIX,
    OwnBooks::PREFIX,
    Bookings::PREFIX,
    Placements::PREFIX,
    Origins::PREFIX,
    Tokens::PREFIX,
    Spendings::PREFIX,
    Followers::PREFIX,
    DaysAhead::PREFIX,
    OwnDating::PREFIX,
    AbsentFollowers::PREFIX,
];

/// Why a copy of these records could restore nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unrecoverable {
    /// The network has no term under the present rules, or the account no update under them.
    #[error(
        "the network is still being upgraded: an account can be recovered once every member runs this release, and the account has then made one update, which it does by itself"
    )]
    Upgrading,
    /// The records are those of a recovery that has not ended.
    #[error("the account is being recovered")]
    Recovering,
}

/// How far a backup of `disk` reaches. The disk must not change between this and the copying.
pub fn mark(
    disk: &dyn Disk,
    taken_at: Timestamp,
) -> Result<Result<BackupMark, Unrecoverable>, StoreError> {
    let Some(recovery_secrets) = disk.get::<OwnRecoverySecrets>(&())? else {
        return Ok(Err(Unrecoverable::Upgrading));
    };
    if disk.has::<Recovery>(&())? {
        return Ok(Err(Unrecoverable::Recovering));
    }
    let mut reach: BTreeMap<_, _> =
        disk.all::<Contacts>()?.into_iter().map(|(peer, contact)| (peer, contact.read)).collect();
    if let Some(account) = disk.get::<OwnAccount>(&())? {
        let me = MemberId::from(account.header().account);
        if queries::roster(disk)?.opening_rules(me) == Rules::Legacy
            && recovery_secrets.last.is_none()
        {
            return Ok(Err(Unrecoverable::Upgrading));
        }
        reach.insert(me, account.header().sequence_number);
    }
    let keys =
        recovery_secrets.chains().map(|chain| Identity::from_seed(&chain.recovery).key()).collect();
    Ok(Ok(BackupMark {
        taken_at,
        reach,
        keys,
        unarchived_changes: recovery_secrets.unarchived_changes,
    }))
}

/// What turns a disk with only a backup's records into a node that recovers when it is started.
/// With `revokes`, the backup was taken to revoke older ones, and the node sees that through.
pub fn restore(
    disk: &dyn Disk,
    stamp_key: &Secret<32>,
    revokes: bool,
) -> Result<Batch, StoreError> {
    let (mut batch, mut recovery_secrets) =
        (Batch::default(), disk.require::<OwnRecoverySecrets>(&())?);
    recovery_secrets.is_revoking |= revokes && recovery_secrets.next.is_some();
    batch.put::<OwnRecoverySecrets>(&(), &recovery_secrets);
    batch.put::<StampKey>(&(), stamp_key);

    let incarnation = disk.get::<OwnIncarnation>(&())?.map_or(0, |life| life.incarnation);
    batch.put::<OwnIncarnation>(
        &(),
        &IncarnationRecord { incarnation, is_restored: true, ..IncarnationRecord::default() },
    );
    for (peer, contact) in
        disk.all::<Contacts>()?.into_iter().filter(|(_, contact)| contact.read > 0)
    {
        batch.put::<Cursors>(&peer, &contact.read);
    }
    let account = disk.get::<OwnAccount>(&())?;
    let first = account.as_ref().map_or(0, |account| account.header().sequence_number);
    if let Some(account) = &account {
        batch.put::<Cursors>(&account.header().account.into(), &first);
    }
    let replay = RecoveryRecord {
        stage: RecoveryStep::Petitioning,
        backup_incarnation: incarnation,
        first,
        last: first,
        incarnation,
        had_other_incarnation: false,
        keys: BTreeMap::new(),
        redeemed_up_to: BTreeMap::new(),
        roots: BTreeMap::new(),
        had_gap: false,
        must_restart: false,
        unused_from: account.map_or(0, |account| account.next_position),
    };
    batch.put::<Recovery>(&(), &replay);
    Ok(batch)
}
