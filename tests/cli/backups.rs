//! `qaat backup`, and what `qaat recover` makes of its file before it asks anyone.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::{Devnet, files_in, qaat, run};

/// A pair from age's own test vectors.
const RECIPIENT: &str = "age1t7rxyev2z3rw82stdlrrepyc39nvn86l5078zqkf5uasdy86jp6svpy7pa";
const IDENTITY: &str = "AGE-SECRET-KEY-1GQ9778VQXMMJVE8SK7J6VT8UJ4HDQAJUVSFCWCM02D8GEWQ72PVQ2Y5J33";

fn contents(directory: &Path) -> Vec<Vec<u8>> {
    files_in(directory).into_iter().map(|file| fs::read(file).unwrap()).collect()
}

#[test]
fn a_damaged_foreign_or_newer_backup_is_refused_and_changes_nothing() {
    let (net, other) = (Devnet::found(2, &[]), Devnet::found(2, &[]));
    let (node, place) = (&net.nodes[0], net.directory.path());
    let whole = fs::read(node.first_backup.as_ref().unwrap()).unwrap();
    assert!(whole.starts_with(b"qaat backup\n\0\0\0\x02"), "0.1.1 must see a newer version");
    let changed = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
    for (bytes, cause) in [
        (fs::read(&node.config).unwrap(), "not a qaat backup"),
        ([&whole[..15], &[3], &whole[16..]].concat(), "format version 3"),
        (changed(whole.len() - 100), "damaged"),
        (whole[..whole.len() / 2].to_vec(), "cut short"),
    ] {
        fs::write(place.join("given"), bytes).unwrap();
        let mut command = qaat(&["recover", "given", "--dir", "new"]);
        command.current_dir(place);
        run(command).expect_error(2, cause);
        assert!(!place.join("new").exists());
    }

    let before = contents(node.home());
    for (owner, code, cause) in [
        (&other.nodes[0], 4, "another network"),
        (&net.nodes[1], 4, "another member"),
        (node, 2, "holds this member's data already"),
    ] {
        let recovery = node.recovery(owner.first_backup.as_ref().unwrap(), &["--replace-running"]);
        run(recovery).expect_error(code, cause);
    }
    run(node.command(&["recover"])).expect_error(5, "needs 2 voters besides");
    assert!(contents(node.home()) == before);
    fs::remove_dir_all(&node.data_dir).unwrap();
    run(node.command(&["recover"])).expect_error(2, "qaat recover BACKUP");
}

#[test]
fn an_encrypted_backup_brings_back_the_tokens_and_settings_but_no_founding_key() {
    let mut net = Devnet::found(2, &[]);
    let place = net.directory.path().to_owned();
    fs::rename(net.nodes[0].home().join("token"), place.join("secret")).unwrap();
    net.nodes[0].set("QAAT_HTTP__TOKEN_FILE", place.join("secret").display());
    net.nodes[0].start();
    let node = &net.nodes[0];
    let backup = node.back_up("sealed", &["--encrypt-to", RECIPIENT]);
    assert!(fs::read(&backup).unwrap().starts_with(b"age-encryption.org/v1"));
    assert_eq!(backup.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let attempt = |options: &[&str]| {
        let mut command = node.command(&["backup"]);
        command.args(options).current_dir(&place);
        run(command)
    };
    attempt(&["--out", "secret"]).expect_error(2, "never overwrites");
    attempt(&["--out", "x", "--token-file", "nodes/node-0/read-token"])
        .expect_error(4, "read-only");
    let mistaken = attempt(&["--out", "x", "--encrypt-to", IDENTITY]);
    assert!(!mistaken.stderr.contains(IDENTITY));
    mistaken.expect_error(2, "starts with age1");
    assert!(!place.join("x").exists());

    let recover = |options: &[&str]| {
        let mut command = qaat(&["recover", "--timeout", "0", "--dir", "new"]);
        command.arg(&backup).args(options).current_dir(&place);
        run(command)
    };
    net.nodes[0].stop();
    recover(&[]).expect_error(2, "use --identity");
    fs::write(place.join("key.txt"), format!("\u{feff}# {RECIPIENT}\r\n{IDENTITY} \r\n")).unwrap();
    recover(&["--identity", "key.txt"]).expect_error(3, "time is up");
    assert_eq!(fs::read_to_string(place.join("new/token")).unwrap(), net.api(0).token);
    let [old, new] = ["nodes/node-0/keys.json", "new/keys.json"].map(|file| {
        serde_json::from_slice::<serde_json::Value>(&fs::read(place.join(file)).unwrap()).unwrap()
    });
    assert!(old["identity"] == new["identity"] && old["decryption"] != new["decryption"]);
    let mut setup = qaat(&["setup", "--config", "new/qaat.toml"]);
    setup.current_dir(&place);
    run(setup).expect_error(4, "A recovered member founds nothing");
}

#[test]
fn a_backup_is_encrypted_as_the_node_is_configured_and_can_go_to_a_pipe() {
    let mut net = Devnet::found(2, &[]);
    let place = net.directory.path().to_owned();
    net.nodes[0].set("QAAT_BACKUP__ENCRYPT_TO", RECIPIENT);
    net.nodes[0].start();
    let api = net.api(0);
    // With no configuration, only the node knows of the key.
    let take = |options: &[&str]| {
        let mut command = qaat(&["backup", "--url", &api.url, "--token", &api.token, "--out", "-"]);
        command.args(options).current_dir(&place).output().unwrap()
    };
    fs::write(place.join("key.txt"), IDENTITY).unwrap();
    for (options, is_encrypted) in [(&[][..], true), (&["--plain"], false)] {
        let taken = take(options);
        let said = String::from_utf8(taken.stderr).unwrap();
        assert!(taken.status.success() && said.contains("not encrypted") != is_encrypted, "{said}");
        fs::write(place.join("piped"), taken.stdout).unwrap();
        let mut inspection = qaat(&["inspect", "piped", "--identity", "key.txt", "--json"]);
        inspection.current_dir(&place);
        let found: serde_json::Value = serde_json::from_str(&run(inspection).expect(0)).unwrap();
        assert_eq!(found["encrypted"], is_encrypted);
        assert_eq!(found["taken_at"], api.status()["recovery"]["last_backup_at"]);
    }
    let unsafe_revocation = take(&["--revoke-older"]);
    assert_eq!((unsafe_revocation.status.code(), unsafe_revocation.stdout.len()), (Some(2), 0));
    assert!(!place.join("-").exists());
}
