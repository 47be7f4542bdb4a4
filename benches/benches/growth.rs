//! What a long history costs: `cargo bench -p qaat-benches --bench growth [-- PART]`, where PART
//! is `nullifiers`, `history` or `bystander`. Each takes a minute or two.

use std::time::Instant;

use qaat::{Parameters, Query};
use qaat_benches::{Network, Rig, bytes_in, median_ms, until, wants};
use qaat_crypto::accumulator::Fragment;
use qaat_crypto::commitment::{NoteCommitment, Nullifier};
use qaat_protocol::header::Outline;
use qaat_protocol::member::MemberId;
use qaat_protocol::store::records::Account;
use qaat_protocol::store::tables::{BucketNodes, Buckets, OwnAccount};
use qaat_protocol::store::{Batch, Tables};
use qaat_storage::Database;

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
        rig.certify(&outlines[0].messages(&member.network, outlines[0].unsealed(&member.network)))
            [0],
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
    for limit in [0, 2_000_000] {
        let (mut network, mut payments) = (Network::found(4), 0);
        network.options = network.options.with_archive_limit(limit);
        for batches in [10, 90, 100] {
            network.pay(batches, 100).await;
            payments += batches * 100;
            let node = network.start(3).await;
            let archive = || node.handle().status().recovery.archive_bytes / 1000;
            until(|| archive() > 0).await;
            let (archive, member) = (archive(), &network.members[3]);
            node.stop().await;
            let size = || bytes_in(member.data_dir()) / 1000;
            let (all, owner) = (size(), qaat_actors::owner(member.genesis(), MemberId(3)));
            Database::open(member.data_dir(), &owner).unwrap().purge().unwrap();
            println!(
                "archive limit {limit}, {payments} payments between others: archive {archive} kB, data directory {all} kB, compacted {} kB",
                size()
            );
        }
    }
}

fn main() {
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
