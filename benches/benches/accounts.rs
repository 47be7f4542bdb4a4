//! What accounts that do not vote cost a voter: `cargo bench -p qaat-benches --bench accounts`.
//!
//! The measured voter has a process of its own. The other three and all the accounts share this one.
//! All use QUIC on loopback.

use std::io::{BufRead, BufReader, Lines, Write};
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use qaat::net::{QuicConfig, QuicTransport};
use qaat::{Change, Edit, Handle, Keys, Member, Mode, Node, Parameters};
use qaat_benches::{genesis_at, median_ms, pay, peak_megabytes, processor_time, until};
use qaat_protocol::encoding::{decode, encode};
use tempfile::TempDir;

/// Names the directory of the measured voter, in its process.
const VOTER: &str = "QAAT_BENCH_VOTER";
const UPDATES: u32 = 40;
const IDLE_SECONDS: u32 = 10;

fn config(member: &Member) -> QuicConfig {
    QuicConfig::new(member.keys().identity_seed(), member.roster())
}

async fn start_voter(member: &Member) -> Node {
    let transport = QuicTransport::bind(member.card().address().parse().unwrap(), config(member));
    Node::start(member, Mode::Lazy, transport.unwrap()).await.unwrap()
}

/// Answers each line of its input with its counters, until that ends.
async fn run_measured_voter(directory: &Path) {
    let (genesis, seed) = decode(&std::fs::read(directory.join("voter")).unwrap()).unwrap();
    let keys = Keys::from_seeds(<[u8; 32]>::into(seed), qaat_crypto::bytes::Secret::random());
    let node = start_voter(&Member::new(genesis, keys, directory.join("3")).unwrap()).await;
    let handle = node.handle();
    let answering = tokio::task::spawn_blocking(move || {
        for _ in std::io::stdin().lines() {
            let counters = handle.status().counters;
            let bytes = counters.bytes_sent + counters.bytes_received;
            println!("{} {bytes} {}", processor_time().as_millis(), peak_megabytes());
        }
    });
    answering.await.unwrap();
}

struct MeasuredVoter {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

#[derive(Clone, Copy)]
struct Counters {
    seconds: f64,
    processor_ms: f64,
    kilobytes: f64,
    peak_megabytes: f64,
}

impl MeasuredVoter {
    fn start(member: &Member, directory: &Path) -> Self {
        let secrets = encode(&(member.genesis(), member.keys().identity_seed()));
        std::fs::write(directory.join("voter"), secrets).unwrap();
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.env(VOTER, directory).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();
        Self { answers: BufReader::new(process.stdout.take().unwrap()).lines(), process }
    }

    fn read(&mut self, since: Instant) -> Counters {
        writeln!(self.process.stdin.as_ref().unwrap()).unwrap();
        let line = self.answers.next().unwrap().unwrap();
        let numbers: Vec<f64> = line.split(' ').map(|number| number.parse().unwrap()).collect();
        Counters {
            seconds: since.elapsed().as_secs_f64(),
            processor_ms: numbers[0],
            kilobytes: numbers[1] / 1e3,
            peak_megabytes: numbers[2],
        }
    }
}

impl Drop for MeasuredVoter {
    fn drop(&mut self) {
        // Waiting closes its input.
        self.process.wait().unwrap();
    }
}

/// Admits and starts the accounts with these numbers, in one change.
async fn admit(voters: &[Handle], numbers: std::ops::Range<usize>, directory: &Path) -> Vec<Node> {
    let invite = voters[0].invite().await.unwrap();
    let newcomer = |name: String| {
        let data = directory.join(&name);
        Member::newcomer(invite.genesis().clone(), Keys::generate(), &name, None, data).unwrap()
    };
    let newcomers: Vec<_> = numbers.map(|number| newcomer(format!("a{number}"))).collect();
    let add = |member: &Member| Edit::Add(Box::new(member.join(&invite).unwrap()));
    let change = Change::from(newcomers.iter().map(add).collect::<Vec<_>>());
    for voter in voters {
        voter.approve_change(&change, false).await.unwrap();
    }
    until(|| voters.iter().all(|voter| voter.roster().changes.is_empty())).await;
    let mut nodes = Vec::new();
    for member in &newcomers {
        let transport = QuicTransport::dial_only(config(member)).unwrap();
        let transport = member.await_admission(transport, |_| ()).await.unwrap();
        nodes.push(Node::start(member, Mode::Lazy, transport).await.unwrap());
    }
    nodes
}

/// The first account pays the last, with a pause after each payment. All the accounts are online.
async fn measure(voter: &mut MeasuredVoter, payer: &Handle, accounts: &[Node]) {
    let accounts: Vec<_> = accounts.iter().map(Node::handle).collect();
    until(|| accounts.iter().all(|account| account.ready().is_ok())).await;
    pay(payer, accounts[0].name(), 1000).await;
    until(|| accounts[0].balance().spendable.units() >= 1000).await;
    let last = accounts.last().unwrap();
    let start = Instant::now();
    accounts[0].sweep().await.unwrap();
    tokio::time::sleep(Duration::from_secs(20)).await;

    let before = voter.read(start);
    tokio::time::sleep(Duration::from_secs(IDLE_SECONDS.into())).await;
    let (idle, mut times) = (voter.read(start), Vec::new());
    for _ in 0..UPDATES {
        let (started, held) = (Instant::now(), last.balance().spendable);
        pay(&accounts[0], last.name(), 1).await;
        times.push(started.elapsed());
        until(|| last.balance().spendable > held).await;
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    tokio::time::sleep(Duration::from_secs(3)).await;
    let busy = voter.read(start);

    let split = |of: fn(Counters) -> f64| {
        let rate = (of(idle) - of(before)) / (idle.seconds - before.seconds);
        (rate, (of(busy) - of(idle) - rate * (busy.seconds - idle.seconds)) / f64::from(UPDATES))
    };
    let (processor, bytes) = (split(|now| now.processor_ms), split(|now| now.kilobytes));
    println!(
        "{} accounts: peak {} MB; idle {:.0} ms/s and {:.1} kB/s; one update {:.0} ms and {:.1} kB; median payment {:.0} ms",
        accounts.len(),
        busy.peak_megabytes,
        processor.0,
        bytes.0,
        processor.1,
        bytes.1,
        median_ms(times)
    );
}

async fn run() {
    let sockets = [(); 4].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let addresses = sockets.map(|socket| socket.local_addr().unwrap().to_string());
    let (directory, (genesis, keys)) =
        (TempDir::new().unwrap(), genesis_at(&addresses, Parameters::default()));
    let member = |(i, keys): (usize, _)| {
        Member::new(genesis.clone(), keys, directory.path().join(i.to_string())).unwrap()
    };
    let members: Vec<_> = keys.into_iter().enumerate().map(member).collect();
    Member::found_locally(&members).unwrap();

    let (mut voter, mut nodes) = (MeasuredVoter::start(&members[3], directory.path()), Vec::new());
    for member in &members[..3] {
        nodes.push(start_voter(member).await);
    }
    let (voters, mut accounts) = (nodes.iter().map(Node::handle).collect::<Vec<_>>(), Vec::new());
    until(|| voters.iter().all(|voter| voter.ready().is_ok())).await;
    for size in [20, 200] {
        while accounts.len() < size {
            let numbers = accounts.len()..size.min(accounts.len() + 60);
            accounts.extend(admit(&voters, numbers, directory.path()).await);
        }
        measure(&mut voter, &voters[0], &accounts).await;
    }
}

fn main() {
    match std::env::var_os(VOTER) {
        Some(directory) => actix::System::new().block_on(run_measured_voter(directory.as_ref())),
        None => actix::System::new().block_on(run()),
    }
}
