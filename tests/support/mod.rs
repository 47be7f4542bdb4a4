//! Real `qaat` processes on loopback, for the whole-system tests.

#![allow(dead_code, reason = "each test binary uses its own part")]

mod client;
pub mod load;
mod ports;
pub mod process;
mod recovery;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use client::Client;
pub use ports::Ports;
pub use process::{Process, qaat, run};
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

/// Each member's opening balance, in cents.
pub const OPENING: u64 = 100_000;

/// Waits for a condition. The limit only ends a test that would hang; no test is about time.
#[track_caller]
pub fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < Duration::from_secs(180), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// A setting of a longer run, from the environment.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// Every file under a directory.
pub fn files_in(directory: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

pub fn copy_directory(from: &Path, to: &Path) {
    for file in files_in(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        std::fs::create_dir_all(copy.parent().unwrap()).unwrap();
        std::fs::copy(file, copy).unwrap();
    }
}

/// One member's files, and its process while it runs.
pub struct Node {
    pub name: String,
    pub api: Client,
    pub config: PathBuf,
    pub data_dir: PathBuf,
    pub first_backup: Option<PathBuf>,
    pub binary: PathBuf,
    /// Variables for its next start.
    pub environment: Vec<(String, String)>,
    pub process: Option<Process>,
}

impl Node {
    pub fn home(&self) -> &Path {
        self.config.parent().unwrap()
    }

    pub fn set(&mut self, variable: &str, value: impl ToString) {
        self.environment.push((variable.to_owned(), value.to_string()));
    }

    /// `qaat` with these arguments, this node's configuration and its variables.
    pub fn command(&self, arguments: &[&str]) -> std::process::Command {
        let mut command = process::qaat_at(&self.binary, arguments);
        command.arg("--config").arg(&self.config).envs(self.environment.iter().cloned());
        command
    }

    pub fn spawn(&mut self) {
        self.process = Some(Process::spawn(self.command(&["node"]), &self.home().join("test.log")));
    }

    /// Starts it, and waits until it answers.
    pub fn start(&mut self) {
        self.spawn();
        self.await_answer();
    }

    pub fn await_answer(&mut self) {
        until("the node answers", || {
            assert!(self.process.as_mut().unwrap().is_running(), "{} has ended", self.name);
            self.api.try_get("/healthz").is_some()
        });
    }

    /// SIGTERM, after which it must exit with 0.
    pub fn stop(&mut self) {
        assert_eq!(self.process.take().unwrap().terminate(), Some(0));
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        drop(self.process.take().unwrap());
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.home().join("test.log")).unwrap_or_default()
    }
}

pub struct Devnet {
    pub nodes: Vec<Node>,
    pub ports: Ports,
    pub directory: TempDir,
}

impl Devnet {
    /// Founds a network, and starts none of it.
    pub fn found(size: u16, arguments: &[&str]) -> Self {
        Self::found_by(process::binary().as_ref(), size, arguments)
    }

    pub fn found_by(binary: &Path, size: u16, arguments: &[&str]) -> Self {
        let (ports, directory) = (Ports::take(), TempDir::new().unwrap());
        let mut command = process::qaat_at(
            binary,
            &[
                "devnet",
                "--init-only",
                "--nodes",
                &size.to_string(),
                "--base-port",
                &ports.first.to_string(),
            ],
        );
        command.args(arguments).arg("--dir").arg(directory.path());
        run(command).expect(0);
        Self::open(directory, ports)
    }

    /// A copy of a frozen network of four, on ports of its own.
    pub fn from_fixture(name: &str) -> Self {
        let (directory, ports) = (TempDir::new().unwrap(), Ports::take());
        copy_directory(&fixture(name), &directory.path().join("nodes"));
        let mut listing = qaat(&["devnet", "--init-only", "--dir"]);
        listing.arg(directory.path());
        run(listing).expect(0);
        let mut net = Self::open(directory, ports);
        for (i, node) in net.nodes.iter_mut().enumerate() {
            (0..4).for_each(|peer| {
                node.set(
                    &format!("QAAT_NETWORK__ADDRESSES__NODE-{peer}"),
                    net.ports.address(4 + peer),
                )
            });
            node.set("QAAT_HTTP__LISTEN", net.ports.address(i));
            node.api = Client::new(&format!("http://{}", net.ports.address(i)), &node.api.token);
        }
        net
    }

    pub fn open(directory: TempDir, ports: Ports) -> Self {
        let manifest: Value =
            serde_json::from_slice(&std::fs::read(directory.path().join("devnet.json")).unwrap())
                .unwrap();
        let node = |entry: &Value| {
            let [name, url, token, config, data_dir] =
                ["name", "url", "token", "config", "data_dir"]
                    .map(|key| entry[key].as_str().unwrap());
            Node {
                name: name.into(),
                api: Client::new(url, token),
                config: config.into(),
                data_dir: data_dir.into(),
                first_backup: entry["backup"].as_str().map(PathBuf::from),
                binary: process::binary().into(),
                environment: Vec::new(),
                process: None,
            }
        };
        Self {
            nodes: manifest["nodes"].as_array().unwrap().iter().map(node).collect(),
            ports,
            directory,
        }
    }

    /// Four nodes that are ready to commit.
    pub fn start() -> Self {
        let mut devnet = Self::found(4, &[]);
        devnet.start_all();
        devnet
    }

    /// Starts whichever nodes are not running, and waits until all are connected.
    pub fn start_all(&mut self) {
        self.nodes.iter_mut().filter(|node| node.process.is_none()).for_each(Node::spawn);
        self.nodes.iter_mut().for_each(Node::await_answer);
        let is_whole = |node: &Node| {
            let status = node.api.status();
            status["reachable_voters"] == self.nodes.len() && status["ready"] == true
        };
        until("every node is connected", || self.nodes.iter().all(is_whole));
    }

    /// Leaves a payment with the votes of two nodes, and kills those that are `away`. A node begins
    /// no update without a quorum, so they are only frozen until then.
    pub fn propose_without(
        &mut self,
        away: &[usize],
        payer: usize,
        to: usize,
        cents: u64,
    ) -> Value {
        until("the payer is ready", || self.api(payer).is_ready());
        away.iter().for_each(|&i| self.nodes[i].process.as_ref().unwrap().signal(Signal::STOP));
        let pending = self.api(payer).submit(to, cents);
        until("one peer has voted", || {
            self.api(payer).status()["proof"]["voters"].as_array().is_some_and(|it| it.len() >= 2)
        });
        away.iter().for_each(|&i| self.nodes[i].kill());
        pending
    }

    pub fn api(&self, i: usize) -> &Client {
        &self.nodes[i].api
    }

    /// Waits until the balances are these, with nothing reserved and no parcel undelivered.
    #[track_caller]
    pub fn expect_balances(&self, expected: &[u64]) {
        let is_quiet = |node: &Node| {
            let status = node.api.status();
            status["queued"] == 0
                && status["members"].as_array().unwrap().iter().all(|member| member["backlog"] == 0)
        };
        until("the network is quiet", || self.nodes.iter().all(is_quiet));
        let balances = || self.nodes.iter().map(|node| node.api.balance()).collect::<Vec<_>>();
        until("every parcel is read", || {
            balances().iter().sum::<u64>() >= expected.iter().sum::<u64>()
        });
        assert_eq!(balances(), expected);
    }
}

impl Drop for Devnet {
    fn drop(&mut self) {
        for node in self.nodes.iter().filter(|_| std::thread::panicking()) {
            let log = node.log();
            eprintln!(
                "--- {}\n{}",
                node.name,
                log.lines()
                    .skip(log.lines().count().saturating_sub(15))
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
    }
}
