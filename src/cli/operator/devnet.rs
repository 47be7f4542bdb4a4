//! `qaat devnet`.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use super::local_network::{BACKUPS, Blueprint, Manifest, Processes};
use crate::cli::client::Api;
use crate::cli::exit::{Exit, Result, announce};
use crate::cli::{note, say};

#[derive(clap::Args)]
pub struct Devnet {
    /// Where the network lives. One that is there is resumed as it was founded
    #[arg(long, default_value = "devnet")]
    dir: PathBuf,
    #[command(flatten)]
    blueprint: Blueprint,
    /// Write the files and exit
    #[arg(long)]
    init_only: bool,
}

impl Devnet {
    pub fn run(self) -> Result {
        let directory = self.dir.display();
        let lock = std::fs::create_dir_all(&self.dir)
            .and_then(|()| File::open(&self.dir))
            .map_err(Exit::Input.about(&directory))?;
        lock.try_lock().map_err(|_| {
            Exit::Failed.because(format_args!("another `qaat devnet` is using {directory}"))
        })?;
        if Manifest::is_founded(&self.dir)? {
            note!("Using the network in {directory}, as it was founded.");
        } else {
            note!("Founding a network of {} in {directory}.", self.blueprint.nodes);
            self.blueprint.found(&self.dir)?;
            note!(
                "Each node's first backup is in {}. On a real network, move it off the machine.",
                self.dir.join(BACKUPS).display()
            );
        }
        let manifest = Manifest::refresh(&self.dir)?;
        if self.init_only {
            announce(format_args!("Wrote {}", self.dir.join("devnet.json").display()));
            return Ok(());
        }
        actix::System::new().block_on(async {
            let (termination, mut processes) = (super::termination()?, Processes::default());
            manifest.nodes.iter().try_for_each(|node| processes.start(node))?;
            tokio::select! {
                biased;
                () = termination => Ok(()),
                ended = supervise(&manifest, &mut processes) => ended,
            }
        })
    }
}

/// Once all are ready, one node's end leaves the others running, as on a real network.
async fn supervise(manifest: &Manifest, processes: &mut Processes) -> Result {
    let pause = || tokio::time::sleep(Duration::from_millis(50));
    for node in &manifest.nodes {
        let api = Api::from_config(&node.config)?;
        while !api.is_ready() {
            pause().await;
            processes.reap().map_or(Ok(()), |ending| Err(Exit::Failed.because(ending)))?;
        }
    }
    say!("The devnet is ready. Dashboards:")?;
    for (node, id) in manifest.nodes.iter().zip(processes.ids()) {
        say!("  {}  {}/#token={}  (process {id})", node.name, node.url, *node.token)?;
    }
    say!(
        "Pay with: qaat send node-1 12.50 --config {}\nCtrl-C stops it.",
        manifest.nodes[0].config.display()
    )?;
    while !processes.is_empty() {
        pause().await;
        processes.reap().inspect(|ending| note!("{ending}"));
    }
    Err(Exit::Failed.because("every node has ended"))
}
