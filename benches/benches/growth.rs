//! What a long history costs: `cargo bench -p qaat-benches --bench growth [-- PART]`, where PART
//! is `nullifiers`, `history` or `bystander`. Each takes a minute or two.

use std::path::Path;
use std::time::{Duration, Instant};

use qaat::net::MemoryHub;
use qaat::{Amount, Member, Mode, Node, Order, Parameters, Query};
use qaat_benches::Rig;
use qaat_crypto::accumulator::Fragment;
use qaat_crypto::commitment::{NoteCommitment, Nullifier};
use qaat_protocol::header::Outline;
use qaat_protocol::store::records::Account;
use qaat_protocol::store::tables::{BucketNodes, Buckets, OwnAccount};
use qaat_protocol::store::{Batch, Tables};
use tempfile::TempDir;

fn median_ms(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e3
}

/// A network whose member 0 has this many nullifiers in its set, under a certified root.
fn rig_with_nullifiers(count: usize) -> Rig {
    let rig = Rig::new(Parameters::default());
    let (member, accounts) = (
        &rig.members[0],
        rig.databases.iter().map(|disk| disk.require::<OwnAccount>(&()).unwrap()),
    );
    let accounts: Vec<_> = accounts.collect();
    let outline = |account: &Account| Outline {
        header: *account.header(),
        notes: vec![NoteCommitment::GENESIS],
    };
    let mut outlines: Vec<_> = accounts.iter().map(outline).collect();

    let (mut set, mut batch, secrets) =
        (Fragment::default(), Batch::default(), accounts[0].secrets.clone());
    let next = |last: &Nullifier| Some(secrets.nullifier_key.nullifier(NoteCommitment(last.0)));
    for nullifier in
        std::iter::successors(Some(Nullifier(NoteCommitment::GENESIS.0)), next).take(count)
    {
        outlines[0].header.state.root = member.nullifiers.insert(&mut set, &nullifier).unwrap().1;
    }
    set.buckets.iter().for_each(|(leaf, bucket)| batch.put::<Buckets>(&(0, leaf.0), bucket));
    set.nodes.iter().for_each(|(node, hash)| batch.put::<BucketNodes>(&(0, node.0), hash));
    Account::open(
        member,
        secrets,
        &outlines,
        rig.certify(&outlines[0].messages(&member.network))[0],
        &mut batch,
    );
    rig.databases[0].write(&batch).unwrap();
    rig.databases[0].purge().expect("a purge");
    rig
}

fn nullifiers() {
    let counts = [100, 100_000];
    let (rigs, mut times) = (counts.map(rig_with_nullifiers), [Vec::new(), Vec::new()]);
    // In turns, so that the machine's moods touch both alike. Each update picks a fresh bucket.
    for _ in 0..101 {
        for (rig, times) in rigs.iter().zip(&mut times) {
            let cost = rig.time_update(1);
            times.push(cost.prove + cost.verify);
        }
    }
    for (count, times) in counts.into_iter().zip(times) {
        println!("prove and verify, k = 1, after {count} nullifiers: {:.1} ms", median_ms(times));
    }
}

struct Network {
    members: Vec<Member>,
    hub: MemoryHub,
    _directory: TempDir,
}

impl Network {
    fn found(size: usize) -> Self {
        let (directory, (genesis, keys)) =
            (TempDir::new().unwrap(), qaat_benches::genesis(size, Parameters::default()));
        let member = |(i, keys): (usize, _)| {
            Member::new(genesis.clone(), keys, directory.path().join(i.to_string())).unwrap()
        };
        let members: Vec<_> = keys.into_iter().enumerate().map(member).collect();
        Member::found_locally(&members).unwrap();
        Self {
            hub: MemoryHub::new(members.iter().map(Member::peer_id)),
            members,
            _directory: directory,
        }
    }

    async fn start(&self, i: usize) -> Node {
        Node::start(&self.members[i], Mode::Lazy, self.hub.join(self.members[i].peer_id()))
            .await
            .unwrap()
    }

    /// Runs every node while `m0` pays `m1`, and until each has read every parcel.
    async fn pay(&self, batches: usize, size: usize) {
        let mut nodes = Vec::new();
        for i in 0..self.members.len() {
            nodes.push(self.start(i).await);
        }
        let payer = nodes[0].handle();
        for _ in 0..batches {
            let accepted = payer
                .submit(vec![Order::new("m1", Amount::from_units(1)); size], None)
                .await
                .unwrap();
            payer.settle(accepted.transfers, Duration::MAX).await;
        }
        while nodes.iter().any(|node| {
            node.handle().status().members[0].sequence_number < payer.status().sequence_number
        }) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}

async fn history() {
    for (batches, size) in [(1, 1000), (100, 10_000)] {
        let network = Network::found(2);
        network.pay(batches, size).await;
        for (i, role) in ["payer", "receiver"].into_iter().enumerate() {
            let (mut starts, mut pages) = (Vec::new(), Vec::new());
            for _ in 0..9 {
                let started = Instant::now();
                let node = network.start(i).await;
                starts.push(started.elapsed());
                let mut query = Query::default();
                for _ in 0..9 {
                    let started = Instant::now();
                    query.cursor =
                        node.handle().transfers(query.clone()).await.unwrap().next_cursor;
                    pages.push(started.elapsed());
                }
            }
            let (payments, megabytes) =
                (batches * size, bytes_in(network.members[i].data_dir()) as f64 / 1e6);
            let (start, page) = (median_ms(starts), median_ms(pages));
            println!(
                "{role} of {payments} payments: start {start:.0} ms, page of 100 {page:.2} ms, {megabytes:.1} MB"
            );
        }
    }
}

async fn bystander() {
    let (network, mut payments) = (Network::found(4), 0);
    for batches in [10, 90, 100] {
        network.pay(batches, 100).await;
        payments += batches * 100;
        let kilobytes = bytes_in(network.members[3].data_dir()) / 1000;
        println!(
            "a member's data directory after {payments} payments between others: {kilobytes} kB"
        );
    }
}

fn bytes_in(directory: &Path) -> u64 {
    let entries = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    entries
        .map(|path| if path.is_dir() { bytes_in(&path) } else { path.metadata().unwrap().len() })
        .sum()
}

fn main() {
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let wants = |part: &str| only.as_deref().is_none_or(|only| only == part);
    if wants("nullifiers") {
        nullifiers();
    }
    if wants("history") {
        actix::System::new().block_on(history());
    }
    if wants("bystander") {
        actix::System::new().block_on(bystander());
    }
}
