//! A network on loopback: its files, and one process for each node.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use qaat::{Asset, Genesis, Keys, Member};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{GroupArguments, wallets};
use crate::cli::config::{self, CONFIG_FILE, GENESIS_FILE, Settings};
use crate::cli::exit::{Exit, Result};
use crate::cli::files::{self, Access};

pub const BACKUPS: &str = "backups";

/// How a new devnet is founded.
#[derive(clap::Args)]
pub struct Blueprint {
    /// How many voters
    #[arg(long, default_value_t = 4)]
    pub nodes: u16,
    /// How many accounts that do not vote. They open with 0
    #[arg(long, default_value_t = 0)]
    pub wallets: u16,
    /// Each voter's opening balance
    #[arg(long, value_name = "AMOUNT", default_value = "1000")]
    pub balance: String,
    /// HTTP takes ports P to P+n-1, QUIC the next n, and the wallets' HTTP those after
    #[arg(long, value_name = "P", default_value_t = 7400, value_parser = clap::value_parser!(u16).range(1..))]
    pub base_port: u16,
    /// When the nodes redeem what they receive
    #[arg(long, default_value = "lazy", value_parser = ["lazy", "cover", "immediate"])]
    pub mode: String,
    #[command(flatten)]
    pub group: GroupArguments,
}

/// `devnet.json`.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    #[serde(default)]
    version: u32,
    pub nodes: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub name: String,
    pub config: PathBuf,
    data_dir: PathBuf,
    /// Its first backup, unless that has been moved or 0.1.0 founded the network.
    backup: Option<PathBuf>,
    pub url: String,
    pub token: Zeroizing<String>,
    read_token: Option<Zeroizing<String>>,
}

/// Apart from the nodes' directories, so that one of those can be deleted and recovered.
fn backup_path(directory: &Path, genesis: &Genesis, name: &str) -> PathBuf {
    let network = genesis.network_id().to_string();
    directory.join(BACKUPS).join(format!("{name}-{}-first.backup", &network[..8]))
}

impl Blueprint {
    /// Founds the network beside its place, and moves it there whole.
    pub fn found(&self, directory: &Path) -> Result {
        if u32::from(self.base_port) + 2 * u32::from(self.nodes) + u32::from(self.wallets) > 1 << 16
        {
            return Err(Exit::Input.because("the ports would run past 65535; lower --base-port"));
        }
        let keys: Vec<_> = (0..self.nodes).map(|_| Keys::generate()).collect();
        let card = |(i, keys): (u16, &Keys)| {
            keys.card(
                &format!("node-{i}"),
                &format!("127.0.0.1:{}", self.base_port + self.nodes + i),
                &self.balance,
                &self.balance,
            )
        };
        let cards = (0..).zip(&keys).map(card).collect::<std::result::Result<_, _>>()?;
        let genesis = self.group.genesis(Asset::new("QAT", 2)?, cards)?;

        let draft = directory.join("nodes.unfinished");
        if files::is_present(&draft)? {
            std::fs::remove_dir_all(&draft)?;
        }
        let mut members = Vec::new();
        for ((i, keys), card) in (0..).zip(keys).zip(genesis.cards()) {
            let home = draft.join(card.name());
            config::write_member(
                &home,
                &keys,
                (Ipv4Addr::LOCALHOST, self.base_port + i).into(),
                &self.mode,
            )?;
            files::create_json(&home.join(GENESIS_FILE), Access::Public, &genesis)?;
            members.push(Member::new(genesis.clone(), keys, home.join("data"))?);
        }
        Member::found_locally(&members)?;
        let wallet = |i| {
            let (name, keys) = (wallets::name(i), Keys::generate());
            let home = draft.join(&name);
            let wallet = Member::newcomer(genesis.clone(), keys, &name, None, home.join("data"))?;
            let http = (Ipv4Addr::LOCALHOST, self.base_port + 2 * self.nodes + i).into();
            config::write_newcomer(&home, wallet.keys(), wallet.card(), http, &self.mode)?;
            files::create_json(&home.join(GENESIS_FILE), Access::Public, &genesis)?;
            Ok(wallet)
        };
        wallets::admit(&members, &(0..self.wallets).map(wallet).collect::<Result<Vec<_>>>()?)?;
        std::fs::create_dir_all(directory.join(BACKUPS))?;
        for home in std::fs::read_dir(&draft)? {
            let home = home?;
            let out = backup_path(directory, &genesis, &home.file_name().to_string_lossy());
            super::first_backup::take(&home.path().join(CONFIG_FILE), &out)?;
        }
        std::fs::rename(&draft, directory.join("nodes"))?;
        Ok(files::sync_parent(&draft)?)
    }
}

impl Manifest {
    pub fn is_founded(directory: &Path) -> Result<bool> {
        files::is_present(&directory.join("nodes"))
    }

    /// Reads the nodes' configurations and writes `devnet.json` anew, so a devnet can be moved.
    pub fn refresh(directory: &Path) -> Result<Self> {
        let directory = directory.canonicalize()?;
        let config = |name: &str| directory.join("nodes").join(name).join(CONFIG_FILE);
        let genesis = Settings::load(&config("node-0"))?.genesis()?;
        let entry = |name: String| {
            let settings = Settings::load(&config(&name))?;
            let (url, token, read_token) =
                (settings.http.url(), settings.http.token()?, settings.http.read_token()?);
            Ok(Entry {
                backup: Some(backup_path(&directory, &genesis, &name)).filter(|it| it.exists()),
                config: config(&name),
                name,
                data_dir: settings.node.data_dir,
                url,
                token,
                read_token,
            })
        };
        let mut names: Vec<_> = genesis.cards().map(|card| card.name().to_owned()).collect();
        for name in (0..u16::MAX).map(wallets::name) {
            if !files::is_present(&config(&name))? {
                break;
            }
            names.push(name);
        }
        let nodes = names.into_iter().map(entry).collect::<Result<_>>()?;
        let (manifest, draft) =
            (Self { version: 1, nodes }, directory.join("devnet.json.unfinished"));
        _ = std::fs::remove_file(&draft);
        files::create_json(&draft, Access::Secret, &manifest)?;
        std::fs::rename(draft, directory.join("devnet.json"))?;
        Ok(manifest)
    }
}

/// Running nodes. They stop when this is dropped, or when this process ends in any way.
#[derive(Default)]
pub struct Processes(Vec<(Child, String, PathBuf)>);

impl Processes {
    /// Starts a node, with its log beside its configuration.
    pub fn start(&mut self, node: &Entry) -> Result {
        let log = node.config.with_file_name("node.log");
        let child = Command::new(std::env::current_exe()?)
            .args(["node", "--stop-with-stdin", "--config"])
            .arg(&node.config)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(std::fs::File::options().create(true).append(true).open(&log)?)
            .spawn()?;
        self.0.push((child, node.name.clone(), log));
        Ok(())
    }

    /// Takes out one node that has ended, and says how.
    pub fn reap(&mut self) -> Option<String> {
        let ended = |(index, (child, ..)): (usize, &mut (Child, _, _))| {
            Some((index, child.try_wait().ok()??))
        };
        let (index, status): (usize, ExitStatus) = self.0.iter_mut().enumerate().find_map(ended)?;
        let (_, name, log) = self.0.remove(index);
        let text = files::read_small(&log).unwrap_or_default();
        let cause = text.lines().last().and_then(|line| line.strip_prefix("error: "));
        Some(format!(
            "{name} ended ({status}): {}",
            cause.map_or_else(|| format!("see {}", log.display()), str::to_owned)
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|(child, ..)| child.id())
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|(child, ..)| drop(child.stdin.take()));
        self.0.iter_mut().for_each(|(child, ..)| _ = child.wait());
    }
}
