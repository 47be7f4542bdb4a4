//! `qaat bench`.

mod arrivals;
mod load;
mod report;
mod scattered;

use std::path::{Path, PathBuf};
use std::time::Duration;

use load::{Limits, Load, Workload};
use report::Report;

use super::client::Api;
use super::exit::{Exit, Result};
use super::kind::Kind;
use super::operator::local_network::{Blueprint, Manifest, Processes};
use super::{files, note, say};

#[derive(clap::Args)]
#[command(mut_arg("balance", |balance| balance.default_value("1000000")), mut_arg("base_port", |port| port.default_value("7600")))]
pub struct Bench {
    /// Load a running network, from its devnet.json or its directory. This moves its money
    #[arg(long, value_name = "PATH", conflicts_with = "config")]
    devnet: Option<PathBuf>,
    /// Load a running network, from the configurations of two or more of its nodes
    #[arg(long, value_name = "FILE")]
    config: Vec<PathBuf>,
    /// What to run [default: all but scattered]
    #[arg(long, value_delimiter = ',')]
    workload: Vec<Workload>,
    #[command(flatten)]
    limits: Limits,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Leave this many voters of a new devnet unstarted
    #[arg(long, default_value_t = 0, help_heading = "A new devnet, when no network is named")]
    dead: u16,
    #[command(flatten, next_help_heading = "A new devnet, when no network is named")]
    blueprint: Blueprint,
}

/// A devnet that lasts for one run. Its nodes stop before its files go.
struct Scratch {
    processes: Processes,
    directory: tempfile::TempDir,
}

impl Bench {
    pub fn run(self) -> Result {
        let (nodes, scratch) = self.network()?;
        if nodes.len() < 2 {
            return Err(Exit::Input.because("a load needs two running nodes or more"));
        }
        let load = Load::new(nodes, self.limits)?;
        let workloads =
            if self.workload.is_empty() { &Workload::USUAL[..] } else { &self.workload };
        let mut reports = Vec::new();
        for &workload in workloads {
            note!("Running {}.", workload.name());
            let peak = || {
                scratch
                    .as_ref()
                    .and_then(|scratch| scratch.processes.ids().map(peak_memory_bytes).max()?)
            };
            reports.push(Report::new(workload, load.run(workload)?, peak()));
        }
        if self.json {
            say!(
                "{}",
                serde_json::to_string_pretty(
                    &serde_json::json!({"version": 1, "workloads": reports})
                )?
            )
        } else {
            report::print(&reports)
        }
    }

    fn network(&self) -> Result<(Vec<Api>, Option<Scratch>)> {
        let apis = |nodes: &[super::operator::local_network::Entry]| {
            nodes
                .iter()
                .map(|node| Api::from_url(&node.url, &node.token))
                .collect::<Result<Vec<_>>>()
        };
        if let Some(path) = &self.devnet {
            let path = if path.is_dir() { path.join("devnet.json") } else { path.clone() };
            return Ok((apis(&files::read_json::<Manifest>(&path, Kind::Devnet)?.nodes)?, None));
        }
        if !self.config.is_empty() {
            return Ok((
                self.config.iter().map(|path| Api::from_config(path)).collect::<Result<_>>()?,
                None,
            ));
        }
        let mut scratch =
            Scratch { processes: Processes::default(), directory: tempfile::tempdir()? };
        note!(
            "Founding a network of {} in {}.",
            self.blueprint.nodes,
            scratch.directory.path().display()
        );
        self.blueprint.found(scratch.directory.path())?;
        let mut nodes = Manifest::refresh(scratch.directory.path())?.nodes;
        let voters = usize::from(self.blueprint.nodes);
        nodes.drain(voters.saturating_sub(self.dead.into())..voters);
        nodes.iter().try_for_each(|node| scratch.processes.start(node))?;
        let apis = apis(&nodes)?;
        for _ in 0..1200 {
            if apis.iter().all(Api::is_ready) {
                return Ok((apis, Some(scratch)));
            }
            scratch.processes.reap().map_or(Ok(()), |ending| Err(Exit::Failed.because(ending)))?;
            std::thread::sleep(Duration::from_millis(50));
        }
        Err(Exit::Unreachable
            .because("the devnet did not become ready; are too many nodes dead for a quorum?"))
    }
}

/// Linux's high-water mark of a process's resident memory.
fn peak_memory_bytes(process: u32) -> Option<u64> {
    let status =
        std::fs::read_to_string(Path::new("/proc").join(process.to_string()).join("status"))
            .ok()?;
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kilobytes.parse::<u64>().ok()? * 1024)
}
