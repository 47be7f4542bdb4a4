//! Founding between separate processes.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::support::{Client, Ports, Process, process, qaat, run, until};

struct Founders {
    directory: TempDir,
    ports: Ports,
    size: usize,
}

impl Founders {
    /// Each has its keys, with a hidden balance of up to 100, and all have one genesis.
    fn new(size: usize) -> Self {
        let founders = Self { directory: TempDir::new().unwrap(), ports: Ports::take(), size };
        (0..size).for_each(|i| drop(run(founders.init(i)).expect(0)));
        founders.genesis(&founders.file(0, "genesis.json"));
        founders.share_genesis(0);
        founders
    }

    fn share_genesis(&self, from: usize) {
        for i in (0..self.size).filter(|&i| i != from) {
            fs::copy(self.file(from, "genesis.json"), self.file(i, "genesis.json")).unwrap();
        }
    }

    fn replace_genesis(&self) {
        fs::remove_file(self.file(0, "genesis.json")).unwrap();
        self.genesis(&self.file(0, "genesis.json"));
        self.share_genesis(0);
    }

    #[track_caller]
    fn found(&self) {
        let setups: Vec<_> =
            (0..self.size).map(|i| self.spawn(i, &["setup", "--balance", "1"])).collect();
        for (i, setup) in setups.into_iter().enumerate() {
            assert_eq!(setup.wait(), Some(0), "{}", self.log(i));
        }
    }

    fn file(&self, i: usize, name: &str) -> PathBuf {
        self.directory.path().join(i.to_string()).join(name)
    }

    fn init(&self, i: usize) -> Command {
        let (name, http, address) =
            (format!("node-{i}"), self.ports.address(i), self.ports.address(8 + i));
        let mut command = qaat(&[
            "init",
            "--name",
            &name,
            "--http",
            &http,
            "--address",
            &address,
            "--balance-between",
            "0",
            "100",
            "--dir",
        ]);
        command.arg(self.file(i, ""));
        command
    }

    fn genesis(&self, out: &Path) {
        let mut command = qaat(&["genesis", "--out"]);
        command.arg(out).args((0..self.size).map(|i| self.file(i, "card.json")));
        run(command).expect(0);
    }

    fn command(&self, i: usize, arguments: &[&str]) -> Command {
        let mut command = qaat(arguments);
        command.arg("--config").arg(self.file(i, "qaat.toml"));
        command
    }

    fn spawn(&self, i: usize, arguments: &[&str]) -> Process {
        Process::spawn(self.command(i, arguments), &self.file(i, "log"))
    }

    fn log(&self, i: usize) -> String {
        fs::read_to_string(self.file(i, "log")).unwrap()
    }

    fn api(&self, i: usize) -> Client {
        Client::new(
            &format!("http://{}", self.ports.address(i)),
            &fs::read_to_string(self.file(i, "token")).unwrap(),
        )
    }

    /// Starts every node, and has node 0 pay node 1 all that it has. Returns node 1's balance.
    fn pay_everything(&self) -> u64 {
        let _nodes: Vec<_> = (0..self.size).map(|i| self.spawn(i, &["node"])).collect();
        until("all are ready", || (0..self.size).all(|i| self.api(i).is_ready()));
        let before = self.api(1).balance();
        self.api(0).pay(1, self.api(0).balance());
        until("it arrives", || self.api(1).balance() > before);
        self.api(1).balance()
    }
}

#[test]
fn a_founder_that_is_killed_at_each_step_resumes() {
    let founders = Founders::new(4);
    let others = [1, 2, 3].map(|i| founders.spawn(i, &["setup", "--balance", "20"]));
    for step in 1..=5 {
        let mut setup = founders.spawn(0, &["setup", "--balance", "61.50"]);
        while setup.is_running()
            && !(step..=6).any(|step| founders.log(0).contains(&format!("[{step}/6]")))
        {
            std::thread::yield_now();
        }
    }
    // Those that have finished serve it from their nodes.
    let last = founders.spawn(0, &["setup", "--balance", "61.50"]);
    assert_eq!(others.map(Process::wait), [Some(0); 3]);
    let serving = founders.spawn(1, &["node"]);
    until("its node answers", || founders.api(1).try_get("/healthz").is_some());
    assert_eq!((last.wait(), serving.terminate()), (Some(0), Some(0)));
    assert_eq!(founders.pay_everything(), 8150);
}

#[test]
fn what_is_wrong_is_named_before_anything_starts() {
    let founders = Founders::new(2);
    for secret in ["keys.json", "token", "read-token", "qaat.toml"] {
        assert_eq!(
            founders.file(0, secret).metadata().unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
    run(founders.init(0)).expect_error(2, "never overwrites");
    run(founders.command(0, &["setup"])).expect_error(2, "from 0.00 to 100.00");
    run(founders.command(0, &["setup", "--balance", "1", "--timeout", "1"]))
        .expect_error(3, "waiting for node-1");
    run(founders.command(0, &["node"])).expect_error(1, "run `qaat setup` again");

    fs::remove_file(founders.file(1, "genesis.json")).unwrap();
    founders.genesis(&founders.file(1, "genesis.json"));
    assert_eq!(
        [0, 1].map(|i| founders.spawn(i, &["setup", "--balance", "1"])).map(Process::wait),
        [Some(4); 2]
    );
    assert!(founders.log(0).contains("node-1 (it has another genesis, with network id"));
    assert!(!founders.file(1, "data").exists());
    run(founders.command(0, &["node"])).expect_error(1, "there is no database");

    founders.share_genesis(1);
    founders.found();
}

#[test]
fn a_founder_that_only_waited_can_take_another_genesis() {
    let founders = Founders::new(2);
    run(founders.command(0, &["setup", "--balance", "1", "--timeout", "0"])).expect(3);
    founders.replace_genesis();
    founders.found();

    // One that has founded a network cannot.
    founders.replace_genesis();
    run(founders.command(0, &["setup", "--balance", "1"])).expect_error(1, "may hold money");
}

#[test]
fn a_founded_member_without_its_data_is_refused_and_left_without_any() {
    let founders = Founders::new(2);
    founders.found();
    let _serving = founders.spawn(1, &["node"]);
    let [data, away] = ["data", "away"].map(|name| founders.file(0, name));
    fs::rename(&data, &away).unwrap();
    run(founders.command(0, &["setup", "--balance", "1"])).expect_error(1, "already taken part");
    run(founders.command(0, &["node"])).expect_error(1, "point it at its data");
    assert!(!data.exists());

    fs::rename(&away, &data).unwrap();
    run(founders.command(0, &["setup", "--balance", "2"]))
        .expect_error(0, "the one given when the ceremony began");
}

#[test]
fn at_a_terminal_setup_shows_the_plain_amount_and_asks_first() {
    let founders = Founders::new(2);
    let answer = |text: &str| {
        let mut script = Command::new("script");
        let setup = r#""$BINARY" setup --config qaat.toml --balance 5.000 --timeout 0"#;
        script.args(["-qec", setup, "/dev/null"]).env("BINARY", process::binary());
        script.current_dir(founders.file(0, "")).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut terminal = script.spawn().unwrap();
        let mut keyboard = terminal.stdin.take().unwrap();
        keyboard.write_all(text.as_bytes()).unwrap();
        let output = terminal.wait_with_output().unwrap();
        let screen = String::from_utf8(output.stdout).unwrap();
        assert!(screen.contains("This member is node-0, and opens with 5.00 QAT"), "{screen}");
        (output.status.code(), founders.file(0, "data").exists())
    };
    // First whether five is meant, and then whether to found.
    assert_eq!(answer("no\n"), (Some(2), false));
    assert_eq!(answer("yes\n\n"), (Some(2), false));
    assert_eq!(answer("yes\nyes\n"), (Some(3), true));
}

/// The fixture's keys and nonce spare the test the search for a discriminant.
#[test]
fn a_network_on_the_class_group_pays() {
    let (founders, fixture) = (
        Founders::new(2),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/class-group"),
    );
    for i in 0..2 {
        fs::write(
            founders.file(i, "keys.json"),
            fs::read(fixture.join(format!("keys-{i}.json"))).unwrap(),
        )
        .unwrap();
        fs::copy(fixture.join("genesis.json"), founders.file(i, "genesis.json")).unwrap();
        let addresses = format!(
            "[network.addresses]\nnode-0 = '{}'\nnode-1 = '{}'\n",
            founders.ports.address(8),
            founders.ports.address(9)
        );
        fs::write(
            founders.file(i, "qaat.toml"),
            fs::read_to_string(founders.file(i, "qaat.toml")).unwrap() + &addresses,
        )
        .unwrap();
    }
    assert!(fs::read_to_string(founders.file(0, "genesis.json")).unwrap().contains("class-group"));
    assert_eq!([0, 1].map(|i| founders.spawn(i, &["setup"])).map(Process::wait), [Some(0); 2]);
    assert_eq!(founders.pay_everything(), 200_000);
}

#[test]
fn the_founding_launcher_runs() {
    let (ports, mut launcher) =
        (Ports::take(), Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/found.sh")));
    launcher.env("QAAT_BIN", process::binary()).env("BASE_PORT", ports.first.to_string());
    assert!(run(launcher).expect(0).contains("6250.75 EUR"));
}
