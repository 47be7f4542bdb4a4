//! Erasing, on a disk that has no room to rewrite the files.

use std::fs;

use qaat_protocol::store::{Batch, Table};
use qaat_storage::{Database, Owner};
use serde_json::json;

use crate::sandbox::{isolated, shell};
use crate::support::{Devnet, Node, copy_directory, files_in, until};

const SECRET: &str = "the key of an old epoch";

/// Records that the node never reads, in place of a long history.
struct Ballast;

impl Table for Ballast {
    const PREFIX: u8 = 200;
    const NAME: &'static str = "Ballast";
    type Key = u64;
    type Value = String;
}

/// Leaves 24 MiB of records in the files, and beside each a secret that has been deleted. There is room
/// to rewrite one file, so every file must have one.
fn load(node: &Node) {
    let label = fs::read(node.data_dir.join("format.json")).unwrap();
    let owner: Owner = serde_json::from_slice(&label).unwrap();
    let database = Database::open(&node.data_dir, &owner).unwrap();
    let (mut stored, mut deleted) = (Batch::default(), Batch::default());
    // Longer ones would get files of their own, which a purge does not rewrite.
    for key in (0..384).step_by(2) {
        stored.put::<Ballast>(&key, &"x".repeat(128 << 10));
        stored.put::<Ballast>(&(key + 1), &SECRET.to_owned());
        deleted.delete::<Ballast>(&(key + 1));
    }
    database.write(&stored).unwrap();
    database.purge().unwrap();
    database.write(&deleted).unwrap();
    database.close();
}

#[test]
fn a_purge_that_runs_out_of_space_alerts_and_is_tried_until_the_files_are_gone() {
    isolated(|| {
        let mut net = Devnet::found(4, &[]);
        let disk = net.directory.path().join("disk");
        // RocksDB sets 13 MiB aside for its logs. That leaves room to pay, and none for a second copy.
        shell(&format!("mkdir {0}; mount -t tmpfs -o size=45m tmpfs {0}", disk.display()));
        load(&net.nodes[3]);
        copy_directory(&net.nodes[3].data_dir, &disk.join("data"));
        net.nodes[3].set("QAAT_NODE__DATA_DIR", disk.join("data").display());
        let holds_secret = || {
            let mut contents = files_in(&disk).into_iter().filter_map(|file| fs::read(file).ok());
            contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(SECRET))
        };
        let is_alerting = |node: &Node| {
            node.api.status()["alerts"].as_array().unwrap().iter().any(|alert| {
                alert["kind"] == "storage"
                    && alert["detail"].as_str().unwrap().contains("still in the database's files")
            })
        };

        net.start_all();
        net.api(3).post("/v1/rotate", &json!({}), 170, 200);
        until("it alerts", || is_alerting(&net.nodes[3]));
        assert!(holds_secret());

        // It is still owed after a restart, and the node still pays.
        net.nodes[3].kill();
        net.start_all();
        until("it alerts again", || is_alerting(&net.nodes[3]));
        until("it pays", || {
            let order = json!({"to": "node-0", "amount": "1"});
            let answer = net.api(3).try_post("/v1/transfers", &order, Some("once"), 170);
            matches!(answer, Some((200 | 201, _)))
        });
        assert!(holds_secret());

        shell(&format!("mount -o remount,size=128m {}", disk.display()));
        until("the alert ends", || !is_alerting(&net.nodes[3]));
        assert!(!holds_secret());
        shell(&format!("umount -l {}", disk.display()));
    });
}
