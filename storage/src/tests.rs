use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use qaat_crypto::domain::NetworkId;
use qaat_protocol::member::MemberId;
use qaat_protocol::store::tables::{Cursors, Outbox, Transcript};
use qaat_protocol::store::{Batch, Order, Table, Tables};
use tempfile::TempDir;

use super::*;

fn owner() -> Owner {
    Owner { network_id: NetworkId::from_bytes([1; 32]), member: "acme".into() }
}

/// Twenty synced writes that are still only in the write-ahead log, as after a kill.
fn written() -> TempDir {
    let directory = TempDir::new().unwrap();
    let database = Database::open_or_create(directory.path(), &owner()).unwrap();
    for number in 0..20 {
        let mut batch = Batch::default();
        batch.put::<Cursors>(&MemberId(number), &number.into());
        database.write(&batch).unwrap();
    }
    directory
}

fn files(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files(&path)
            } else {
                [(path.clone(), fs::read(path).unwrap())].into()
            }
        })
        .collect()
}

fn log(directory: &TempDir) -> (PathBuf, Vec<u8>) {
    files(directory.path())
        .into_iter()
        .rfind(|(path, _)| path.extension().is_some_and(|e| e == "log"))
        .unwrap()
}

fn refusal(directory: &TempDir, owner: &Owner) -> StorageError {
    let before = files(directory.path());
    let error = Database::open(directory.path(), owner).err().expect("a refusal");
    assert!(files(directory.path()) == before, "the refusal changed a file");
    error
}

fn values(database: &Database, order: Order, limit: usize) -> Vec<u64> {
    database
        .range::<Cursors>(MemberId(3)..MemberId(9), order, limit)
        .unwrap()
        .into_iter()
        .map(|(_, value)| value)
        .collect()
}

#[test]
fn an_older_directory_is_relabelled_by_its_first_write() {
    let directory = written();
    let label = directory.path().join("format.json");
    let current = fs::read_to_string(&label).unwrap();
    let older = current.replace("\"version\": 2", "\"version\": 1");
    fs::write(&label, &older).unwrap();
    let database = Database::open_or_create(directory.path(), &owner()).unwrap();
    assert!(older != current && fs::read_to_string(&label).unwrap() == older);
    database.write(&Batch::default()).unwrap();
    assert_eq!(fs::read_to_string(&label).unwrap(), current);
}

#[test]
fn writes_survive_and_scan_in_order() {
    let directory = written();
    assert_eq!(fs::metadata(directory.path()).unwrap().permissions().mode() & 0o777, 0o700);
    let database = Database::open(directory.path(), &owner()).unwrap();
    assert_eq!(values(&database, Order::Descending, 2), [8, 7]);
    let mut batch = Batch::default();
    batch.erase::<Cursors>(MemberId(4)..MemberId(7));
    batch.put::<Cursors>(&MemberId(5), &50);
    batch.delete::<Cursors>(&MemberId(8));
    database.write(&batch).unwrap();
    assert_eq!(values(&database, Order::Ascending, 10), [3, 50, 7]);
}

#[test]
fn a_directory_opens_once_at_a_time() {
    let directory = written();
    let database = Database::open(directory.path(), &owner()).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::InUse(_)));
    database.close();
    assert!(Database::open(directory.path(), &owner()).is_ok());
    assert!(
        database.write(&Batch::default()).is_err() && database.write(&Batch::default()).is_err()
    );
}

#[test]
fn data_that_is_missing_foreign_or_newer_is_refused() {
    assert!(matches!(refusal(&TempDir::new().unwrap(), &owner()), StorageError::Missing(_)));
    let directory = written();
    let other_network = Owner { network_id: NetworkId::UNBORN, ..owner() };
    assert!(matches!(refusal(&directory, &other_network), StorageError::OtherNetwork(_)));
    let other_member = Owner { member: "other".into(), ..owner() };
    assert!(matches!(refusal(&directory, &other_member), StorageError::OtherMember(_)));

    fs::write(directory.path().join("format.json"), r#"{"version": 3, "anything": []}"#).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::Format { found: 3, .. }));
    fs::remove_file(directory.path().join("format.json")).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::Damaged(_)));
    assert!(matches!(
        Database::open_or_create(directory.path(), &owner()),
        Err(StorageError::Damaged(_))
    ));

    let directory = written();
    fs::remove_dir_all(directory.path().join("db")).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::Missing(_)));
    assert!(matches!(
        Database::open_or_create(directory.path(), &owner()),
        Err(StorageError::Missing(_))
    ));
}

#[test]
fn no_damage_to_the_log_loses_a_write_silently() {
    let directory = written();
    let (path, intact) = log(&directory);
    let flipped = (0..intact.len()).step_by(5).map(|at| {
        let mut bytes = intact.clone();
        bytes[at] ^= 0x40;
        bytes
    });
    let cut = [0, 1, intact.len() / 2, intact.len() - 1].map(|length| intact[..length].to_vec());
    for damaged in flipped.chain(cut).chain([vec![0; intact.len()]]) {
        fs::write(&path, damaged).unwrap();
        let error = refusal(&directory, &owner());
        assert!(matches!(error, StorageError::Damaged(_) | StorageError::LostWrites(_)), "{error}");
    }
    fs::remove_file(&path).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::LostWrites(20)));
}

/// A power cut can leave the watermark behind the log, or none at all.
#[test]
fn damage_before_a_later_record_is_refused_without_the_watermark() {
    let directory = written();
    let (path, intact) = log(&directory);
    fs::remove_file(directory.path().join("watermark")).unwrap();
    let record = intact.len() / 20;
    // A length that runs past the end of the file looks like a truncation, to any reader.
    let flipped = (9 * record..10 * record).filter(|at| at % record != 5).map(|at| {
        let mut bytes = intact.clone();
        bytes[at] ^= 0x40;
        bytes
    });
    let zeroed = [0..record, 3..10 * record, 18 * record..19 * record].map(|range| {
        let mut bytes = intact.clone();
        bytes[range].fill(0);
        bytes
    });
    for damaged in flipped.chain(zeroed) {
        fs::write(&path, damaged).unwrap();
        assert!(matches!(refusal(&directory, &owner()), StorageError::Damaged(_)));
    }

    // The later record may be in the next log.
    fs::write(&path, &intact[..10 * record - 1]).unwrap();
    fs::write(path.with_file_name("000099.log"), &intact[10 * record..]).unwrap();
    assert!(matches!(refusal(&directory, &owner()), StorageError::LostWrites(10)));
}

/// The files of [`written`] and one more write, of `value`, that the watermark does not count yet.
/// Also where that write starts in the log.
fn interrupted(value: impl FnOnce(&[u8]) -> Vec<u8>) -> (TempDir, usize) {
    let directory = written();
    let value = value(&log(&directory).1);
    let database = Database::open(directory.path(), &owner()).unwrap();
    let (mut synced, mut torn) = (Batch::default(), Batch::default());
    synced.put::<Cursors>(&MemberId(3), &30);
    database.write(&synced).unwrap();
    let watermark = directory.path().join("watermark");
    let (start, count) = (log(&directory).1.len(), fs::read(&watermark).unwrap());
    torn.put::<Outbox>(&1, &value.into());
    database.write(&torn).unwrap();
    drop(database);
    fs::write(watermark, count).unwrap();
    (directory, start)
}

#[test]
fn a_torn_write_that_was_never_synced_is_forgiven() {
    const PAGE: usize = 4096;
    type Tear = fn(&mut Vec<u8>, usize);
    let (small, large) = (100, 20 * PAGE);
    let tears: [(usize, Tear); 9] = [
        (small, |log, start| log.truncate(start + 10)),
        (small, |log, start| log[start + 3..].fill(0)),
        (small, |log, start| log[start + 60..].fill(0)),
        (small, |log, start| log[start + 60..].fill(0xa5)),
        (small, |log, start| _ = log.splice(start + 60.., vec![0; 20 * PAGE])),
        (large, |log, _| log[8 * PAGE..].fill(0)),
        (large, |log, _| log[9 * PAGE..].fill(0)),
        // A disk may write later pages first.
        (large, |log, _| log[2 * PAGE..3 * PAGE].fill(0)),
        (large, |log, start| log[start..PAGE].fill(0)),
    ];
    for (bytes, tear) in tears {
        let (directory, start) = interrupted(|_| vec![7; bytes]);
        let (path, mut torn) = log(&directory);
        tear(&mut torn, start);
        fs::write(path, torn).unwrap();
        // The second start is after a kill, and finds what the first one wrote.
        for (expected, next) in [(30, 31), (31, 32)] {
            let database = Database::open(directory.path(), &owner()).unwrap();
            assert_eq!(values(&database, Order::Ascending, 2), [expected, 4]);
            assert!(database.get::<Outbox>(&1).unwrap().is_none());
            let mut batch = Batch::default();
            batch.put::<Cursors>(&MemberId(3), &next);
            database.write(&batch).unwrap();
        }
    }
}

#[test]
fn a_torn_write_is_forgiven_even_if_its_value_imitates_records() {
    let (directory, _) = interrupted(|records| [records, &[7; 100]].concat());
    let (path, mut torn) = log(&directory);
    torn.iter_mut().rev().take(50).for_each(|byte| *byte = 0);
    fs::write(path, torn).unwrap();
    let database = Database::open(directory.path(), &owner()).unwrap();
    assert_eq!(values(&database, Order::Ascending, 2), [30, 4]);
}

/// A link to itself fails to open, as a file without permission does, and for root too.
#[test]
fn a_file_that_cannot_be_read_is_named_and_not_called_missing() {
    let directory = written();
    drop(Database::open(directory.path(), &owner()).unwrap());
    let is_needed = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        !name.starts_with("LO") && !name.starts_with("OPTIONS")
    };
    let needed: Vec<_> = files(directory.path()).into_keys().filter(is_needed).collect();
    assert!(needed.iter().any(|path| engine::is_table(path)));
    let (away, label) = (directory.path().join("away"), directory.path().join("format.json"));
    let expect_named = |broken: &PathBuf| {
        fs::rename(broken, &away).unwrap();
        std::os::unix::fs::symlink(broken, broken).unwrap();
        for open in [Database::open, Database::open_or_create] {
            let error = open(directory.path(), &owner()).err().expect("a refusal");
            let is_named =
                matches!(&error, StorageError::File { path, .. } if path.starts_with(broken));
            assert!(is_named, "{}: {error}", broken.display());
        }
        fs::remove_file(broken).unwrap();
        fs::rename(&away, broken).unwrap();
    };
    needed.iter().chain([&directory.path().join("db")]).for_each(expect_named);

    // Nor is it taken for a new directory, and given a label.
    fs::remove_file(&label).unwrap();
    needed.iter().filter(|&path| *path != label).for_each(expect_named);
    assert!(!label.exists());
}

#[test]
fn only_an_unused_database_gives_way_to_another_genesis() {
    struct OthersMessages;
    impl Table for OthersMessages {
        const PREFIX: u8 = Transcript::PREFIX;
        const NAME: &'static str = Transcript::NAME;
        type Key = u64;
        type Value = u64;
    }
    let (directory, other) =
        (TempDir::new().unwrap(), Owner { network_id: NetworkId::UNBORN, ..owner() });
    let (mut heard, mut promised) = (Batch::default(), Batch::default());
    heard.put::<OthersMessages>(&1, &1);
    promised.put::<Cursors>(&MemberId(3), &3);
    Database::open_or_create(directory.path(), &owner()).unwrap().write(&heard).unwrap();

    let database = Database::open_or_create(directory.path(), &other).unwrap();
    assert_eq!(database.get::<OthersMessages>(&1), Ok(None));
    database.write(&heard).and_then(|()| database.write(&promised)).unwrap();
    database.close();
    assert!(database.discard().is_err());
    let before = files(directory.path());
    let refused = Database::open_or_create(directory.path(), &owner());
    assert!(matches!(refused, Err(StorageError::OtherNetwork(_))));
    assert!(files(directory.path()) == before);
}

#[test]
fn a_reopening_that_fails_can_be_tried_again() {
    let directory = written();
    let database = Database::open(directory.path(), &owner()).unwrap();
    let (current, away) = (directory.path().join("db/CURRENT"), directory.path().join("away"));
    database.needs_reopening.store(true, Ordering::Release);
    fs::rename(&current, &away).unwrap();
    let mut batch = Batch::default();
    batch.put::<Cursors>(&MemberId(3), &30);
    assert!(database.write(&batch).is_err());
    assert_eq!(values(&database, Order::Ascending, 2), [3, 4]);
    fs::rename(&away, &current).unwrap();
    database.write(&batch).unwrap();
    assert_eq!(values(&database, Order::Ascending, 2), [30, 4]);
}

#[test]
fn a_purge_is_owed_until_the_erased_bytes_have_left_the_files() {
    let (directory, secret) = (written(), b"an old key".to_vec());
    let is_in_files = || {
        let holds = |bytes: &Vec<u8>| bytes.windows(secret.len()).any(|window| window == secret);
        files(directory.path()).values().any(holds)
    };
    let database = Database::open(directory.path(), &owner()).unwrap();
    let (mut stored, mut erased) = (Batch::default(), Batch::default());
    stored.put::<Outbox>(&1, &secret.clone().into());
    // Long values are in files of their own, and one that stays must not keep another.
    stored.put::<Outbox>(&0, &secret.repeat(30_000).into());
    stored.put::<Outbox>(&2, &vec![7; 300_000].into());
    database.write(&stored).unwrap();
    database.purge().unwrap();
    assert!(!database.owes_purge());
    erased.erase::<Outbox>(0..2);
    database.write(&erased).unwrap();
    database.close();
    assert!(database.purge().is_err());
    assert!(is_in_files());

    let database = Database::open(directory.path(), &owner()).unwrap();
    assert!(database.owes_purge());
    database.purge().unwrap();
    assert!(!database.owes_purge());
    assert!(!is_in_files());
    assert_eq!(database.require::<Outbox>(&2).unwrap().len(), 300_000);
}

/// The bundled RocksDB keeps a long value's file open once it has read it, even after deleting it.
#[cfg(target_os = "linux")]
#[test]
fn after_a_purge_no_deleted_file_is_held_open() {
    let directory = written();
    let database = Database::open(directory.path(), &owner()).unwrap();
    let (mut stored, mut erased) = (Batch::default(), Batch::default());
    stored.put::<Outbox>(&0, &vec![7; 300_000].into());
    database.write(&stored).unwrap();
    database.purge().unwrap();
    database.require::<Outbox>(&0).unwrap();
    erased.erase::<Outbox>(0..1);
    database.write(&erased).unwrap();
    database.purge().unwrap();

    let descriptors = fs::read_dir("/proc/self/fd").unwrap();
    let open = descriptors.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    let (kept, deleted): (Vec<_>, Vec<_>) =
        open.filter(|path| path.starts_with(directory.path())).partition(|path| path.exists());
    assert!(!kept.is_empty());
    assert_eq!(deleted, [] as [PathBuf; 0]);
}
