//! Whole nodes in one process, on the memory hub.

use std::path::PathBuf;
use std::time::Duration;

use qaat::net::MemoryHub;
use qaat::{Amount, Handle, Member, Node, Options, Order, Parameters};
use tempfile::TempDir;

pub struct Network {
    pub members: Vec<Member>,
    pub options: Options,
    hub: MemoryHub,
    directory: TempDir,
}

impl Network {
    pub fn found(size: usize) -> Self {
        let (directory, (genesis, keys)) =
            (TempDir::new().unwrap(), crate::genesis(size, Parameters::default()));
        let member = |(i, keys): (usize, _)| {
            Member::new(genesis.clone(), keys, directory.path().join(i.to_string())).unwrap()
        };
        let members: Vec<_> = keys.into_iter().enumerate().map(member).collect();
        Member::found_locally(&members).unwrap();
        let hub = MemoryHub::new(members.iter().map(Member::peer_id));
        Self { hub, members, options: Options::default(), directory }
    }

    /// A path that goes when the network does.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub async fn start(&self, i: usize) -> Node {
        let transport = self.hub.join(self.members[i].peer_id());
        // A recovery is timed without its fixed wait for a running node.
        let options = self.options.replacing_running(true);
        Node::start_with(&self.members[i], options, transport).await.unwrap()
    }

    pub async fn start_all(&self) -> Vec<Node> {
        let mut nodes = Vec::new();
        for i in 0..self.members.len() {
            nodes.push(self.start(i).await);
        }
        nodes
    }

    /// Runs every node while `m0` pays `m1`, and until each has read every parcel.
    pub async fn pay(&self, batches: usize, size: usize) {
        let nodes = self.start_all().await;
        let payer = nodes[0].handle();
        for _ in 0..batches {
            pay(&payer, "m1", size).await;
        }
        let last = payer.status().sequence_number;
        let has_read = |node: &Node| node.handle().status().members[0].sequence_number >= last;
        until(|| nodes.iter().all(has_read)).await;
    }
}

/// Makes a batch of payments of 1, and waits for its commit.
pub async fn pay(payer: &Handle, to: &str, count: usize) {
    let orders = vec![Order::new(to, Amount::from_units(1)); count];
    let accepted = payer.submit(orders, None).await.unwrap();
    payer.settle(accepted.transfers, Duration::MAX).await;
}

pub async fn until(mut is_so: impl FnMut() -> bool) {
    while !is_so() {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
