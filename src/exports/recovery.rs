//! Backups and recovery. [`Backup`](crate::Backup) has the example of restoring one.

#[doc = example!(nodes r#"
let directory = tempfile::tempdir()?;
let options = BackupOptions::default().revoking_older(true);
let saved: SavedBackup = acme.back_up(&directory.path().join("acme.backup"), options).await?;
assert!(acme.await_revocation(Duration::from_secs(60)).await);
assert_eq!(acme.status().recovery.last_backup_at, Some(saved.taken_at));
"#)]
#[doc(inline)]
pub use qaat_actors::BackupOptions;

#[doc = example!(nodes r#"
let mut stream: BackupStream = acme.stream_backup(BackupOptions::default()).await?;
let mut stored = Vec::new();
while let Some(bytes) = stream.next().await {
    stored.extend(bytes?);
}
assert_eq!(acme.status().recovery.last_backup_at, None);
acme.confirm_backup(FileDigest::of(&stored[..])?).await?;
assert!(acme.status().recovery.last_backup_at.is_some());
"#)]
#[doc(inline)]
pub use qaat_actors::BackupStream;

#[doc = example!(nodes r#"
let directory = tempfile::tempdir()?;
actix::spawn(acme.clone().keep_backups(BackupSchedule::new(directory.path())));
until(|| acme.status().recovery.last_backup_at.is_some()).await;
"#)]
#[doc(inline)]
pub use qaat_actors::BackupSchedule;

#[doc = example!(nodes r#"
let recovery: Recovery = acme.status().recovery;
assert_eq!(recovery.coverage, Coverage::TooFewVoters, "one other voter is no quorum");
assert!(recovery.warning().is_some() && recovery.progress.is_none());
"#)]
#[doc(inline)]
pub use qaat_actors::Recovery;

#[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let (members, file) = (two_members(directory.path()), directory.path().join("acme.backup"));
Member::found_locally(&members)?;
members[0].back_up(&file, None, &[])?;

let roster = Backup::open(&file, BackupIdentities::default())?.roster()?;
let hub = net::MemoryHub::new(members.iter().map(Member::peer_id));
let (me, _bolt) = (members[0].peer_id(), hub.join(members[1].peer_id()));
let sighting = look_for_node(&roster, me, hub.join(me)).await;
assert_eq!(sighting, Sighting::Unsure, "one other voter is no quorum");
"#)]
#[doc(inline)]
pub use qaat_actors::look_for_node;

#[doc(inline)]
pub use qaat_actors::{
    Attachment, BackupError, BackupRecipient, Cancellation, CancelledPayment, Coverage, FileDigest,
    Gap, Obstacle, RecoveryProgress, RecoveryStage, SavedBackup, Sighting, UnfinishedBatch,
};
#[doc(inline)]
pub use qaat_storage::backup::{BackupIdentities, InvalidAgeKey, InvalidDigest, Restored};

#[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let members = two_members(directory.path());
Member::found_locally(&members)?;
let options = Options::from(Mode::Immediate).with_archive_limit(100 << 20);
let node = Node::start_with(&members[0], options, alone(&members[0])).await?;
assert_eq!(node.handle().status().mode, Mode::Immediate);
"#)]
#[doc(inline)]
pub use qaat_actors::Options;
