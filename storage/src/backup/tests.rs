use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use qaat_protocol::amount::{Amount, Asset};
use qaat_protocol::genesis::{Genesis, Parameters};
use qaat_protocol::keys::Keys;
use qaat_protocol::store::tables::{Outbox, Recovery, Shares};
use qaat_protocol::store::{Batch, Tables};
use qaat_protocol::time::Timestamp;
use tempfile::TempDir;

use super::*;
use crate::{Database, Owner, StorageError};

/// One of four founders, with its database in `data`.
struct Founder {
    place: TempDir,
    genesis: Genesis,
    keys: Keys,
    owner: Owner,
}

impl Founder {
    fn new() -> Self {
        let founders = [(); 4].map(|()| (Keys::generate(), Amount::ZERO));
        let card = |(i, (keys, _)): (u8, &(Keys, _))| {
            keys.card(&format!("m{i}"), &format!("h{i}:1"), "0", "0").unwrap()
        };
        let cards = (0..).zip(&founders).map(card).collect();
        let genesis =
            Genesis::new(Asset::new("X", 0).unwrap(), Parameters::default(), cards).unwrap();
        let disks = qaat_protocol::ceremony::found_locally(&genesis, &founders, &Arc::default());
        let (place, owner) = (
            TempDir::new().unwrap(),
            Owner { network_id: genesis.network_id(), member: "m0".into() },
        );
        let database = Database::open_or_create(&place.path().join("data"), &owner).unwrap();
        database.write(&disks.ok().unwrap().remove(0).into()).unwrap();
        Self { place, genesis, keys: founders[0].0.clone(), owner }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.place.path().join(name)
    }

    fn open(&self, name: &str) -> Database {
        Database::open(&self.path(name), &self.owner).unwrap()
    }

    fn write(&self, database: &Database, output: impl std::io::Write) {
        let order = Order {
            genesis: &self.genesis,
            identity: &(*self.keys.identity_seed()).into(),
            taken_at: Timestamp::default(),
            revokes: false,
            attachments: &[Attachment::new("name", b"contents")],
            encrypt_to: None,
        };
        write(database, &order, output).unwrap();
    }

    fn read(&self, bytes: &[u8]) -> Result<BackupFile, BackupError> {
        fs::write(self.path("file"), bytes).unwrap();
        BackupFile::open(&self.path("file"), BackupIdentities::default())
    }
}

fn add_parcels(database: &Database, numbers: std::ops::Range<u64>) {
    let mut batch = Batch::default();
    numbers.for_each(|number| batch.put::<Outbox>(&number, &vec![7; 100_000].into()));
    database.write(&batch).unwrap();
}

#[test]
fn a_backup_holds_no_share_and_no_change_to_it_passes() {
    let (founder, mut whole) = (Founder::new(), Vec::new());
    let database = founder.open("data");
    founder.write(&database, &mut whole);
    let holds = |secret: &[u8]| whole.windows(secret.len()).any(|window| window == secret);
    assert!(!holds(database.require::<Shares>(&0).unwrap().0.expose()));
    let keys = serde_json::to_value(&founder.keys).unwrap();
    let [identity, founding] = ["identity", "decryption"].map(|key| keys[key].as_str().unwrap());
    assert!(holds(identity.as_bytes()) && !holds(founding.as_bytes()));
    assert!(!holds(&hex::decode(founding).unwrap()));

    assert_eq!(founder.read(&whole).unwrap().attachments[0].contents(), b"contents");
    for at in (0..64).chain((64..whole.len()).step_by(13)).chain([whole.len() - 1]) {
        let mut changed = whole.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(founder.read(&changed).is_err() && founder.read(&whole[..at]).is_err(), "at {at}");
    }
    assert!(founder.read(&[&whole[..], b"\n"].concat()).is_err());
}

#[test]
fn a_backup_is_of_one_moment_and_never_replaces_an_account() {
    struct Meddler<'a>(&'a Database, Vec<u8>);
    impl std::io::Write for Meddler<'_> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            if self.1.is_empty() {
                add_parcels(self.0, 50..51);
            }
            self.1.write(bytes)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let founder = Founder::new();
    let database = founder.open("data");
    add_parcels(&database, 0..50);
    let mut output = Meddler(&database, Vec::new());
    founder.write(&database, &mut output);
    database.close();

    let mut backup = founder.read(&output.1).unwrap();
    assert!(matches!(restore(&mut backup, &founder.path("data")), Err(BackupError::Occupied(_))));
    for expected in [Restored::Begun, Restored::Resumed] {
        assert_eq!(restore(&mut backup, &founder.path("new")).unwrap(), expected);
    }
    let restored = founder.open("new");
    assert_eq!(restored.all::<Outbox>().unwrap().len(), 50);
    assert!(restored.has::<Recovery>(&()).unwrap() && !restored.has::<Shares>(&0).unwrap());
}

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        let names = fs::read_dir(from).unwrap().map(|entry| entry.unwrap().file_name());
        names.for_each(|name| copy(&from.join(&name), &to.join(name)));
    } else {
        fs::copy(from, to).unwrap();
    }
}

#[test]
fn a_copy_is_replaced_whole_and_kept_whole_wherever_a_kill_falls() {
    let founder = Founder::new();
    copy(&founder.path("data"), &founder.path("new"));
    assert_eq!(restore_in_place(&founder.path("new"), &founder.owner).unwrap(), Restored::Begun);
    let parts = ["format.json", "watermark", "db"];
    let moves = (parts.iter().map(|part| (part.to_string(), format!("replaced/{part}"))))
        .chain(parts.iter().map(|part| (format!("restored/{part}"), part.to_string())));
    for done in 0..=6 {
        let (name, directory) = (done.to_string(), founder.path(&done.to_string()));
        copy(&founder.path("data"), &directory);
        ["restored", "replaced"].iter().for_each(|it| fs::create_dir(directory.join(it)).unwrap());
        parts.iter().for_each(|it| {
            copy(&founder.path("new").join(it), &directory.join("restored").join(it))
        });
        for (from, to) in moves.clone().take(done) {
            fs::rename(directory.join(from), directory.join(to)).unwrap();
        }
        let database = founder.open(&name);
        assert!(database.has::<Recovery>(&()).unwrap(), "after {done}");
        assert!(
            founder.open(&format!("{name}/replaced")).has::<Shares>(&0).unwrap(),
            "after {done}"
        );
        database.drop_replaced().unwrap();
        let kept = Database::open(&directory.join("replaced"), &founder.owner);
        assert!(matches!(kept, Err(StorageError::Missing(_))));
    }
}
