//! What a lost disk costs: `cargo bench -p qaat-benches --bench recovery [-- PART]`, where PART is
//! `replay` or `term`. The first takes several minutes.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use qaat::{Backup, BackupIdentities, Handle, Node};
use qaat_benches::{Network, median_ms, pay, peak_megabytes, until, wants};

fn back_up(network: &Network, i: usize) -> PathBuf {
    let path = network.path(&format!("{i}.backup"));
    network.members[i].back_up(&path, None, &[]).unwrap();
    path
}

/// Deletes a running member's data, and starts it from its backup. Returns once it is ready.
async fn recover(network: &Network, nodes: &mut Vec<Node>, i: usize, backup: &Path) -> Handle {
    let (data, balance) = (network.members[i].data_dir(), nodes[i].handle().balance().spendable);
    nodes.remove(i).stop().await;
    std::fs::remove_dir_all(data).unwrap();
    Backup::open(backup, BackupIdentities::default()).unwrap().restore(data).unwrap();
    nodes.insert(i, network.start(i).await);
    let handle = nodes[i].handle();
    until(|| handle.status().recovery.progress.is_none() && handle.ready().is_ok()).await;
    assert_eq!(handle.balance().spendable, balance);
    handle
}

async fn await_term(nodes: &[Node], term: u32) {
    until(|| nodes.iter().all(|node| node.handle().roster().term >= term)).await;
    tokio::time::sleep(Duration::from_secs(2)).await;
}

/// Each step pays more, and then the payer and the receiver recover from their first backups.
async fn replay(steps: &[usize], size: usize) {
    let (network, mut updates) = (Network::found(4), 0);
    let backups = [0, 1].map(|i| back_up(&network, i));
    for &step in steps {
        network.pay(step, size).await;
        updates += step;
        let mut nodes = network.start_all().await;
        for (i, role) in ["payer", "receiver"].into_iter().enumerate() {
            until(|| nodes.iter().all(|node| node.handle().ready().is_ok())).await;
            std::fs::write("/proc/self/clear_refs", "5").unwrap();
            let (term, started) = (nodes[3].handle().roster().term, Instant::now());
            recover(&network, &mut nodes, i, &backups[i]).await;
            println!(
                "{role} of {} payments in {updates} updates: {:.1?}, {} MB for all four nodes",
                updates * size,
                started.elapsed(),
                peak_megabytes()
            );
            await_term(&nodes, term + 1).await;
        }
    }
}

/// One member pays without pause while another recovers and is dealt a new share.
async fn term() {
    let network = Network::found(4);
    let (backup, mut nodes) = (back_up(&network, 0), network.start_all().await);
    let payer = nodes[2].handle();
    pay(&payer, "m3", 1).await;
    for term in 1..=5 {
        let mut times = Vec::new();
        let paying = async {
            loop {
                let started = Instant::now();
                pay(&payer, "m3", 1).await;
                times.push(started.elapsed());
            }
        };
        let recovering = async {
            recover(&network, &mut nodes, 0, &backup).await;
            await_term(&nodes, term).await;
        };
        tokio::select! { () = paying => {}, () = recovering => {} }
        let slowest = times.iter().max().unwrap().as_millis();
        println!("term {term}: median payment {:.0} ms, slowest {slowest} ms", median_ms(times));
    }
}

fn main() {
    if wants("replay") {
        actix::System::new().block_on(replay(&[250, 750], 100));
        actix::System::new().block_on(replay(&[250], 400));
    }
    if wants("term") {
        actix::System::new().block_on(term());
    }
}
