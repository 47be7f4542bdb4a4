//! Losing a node's disk, and getting it back.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Devnet, Node, qaat, run, until};

impl Node {
    /// Takes a backup, once the node can, into a file that outlives its directory.
    pub fn back_up(&self, label: &str, options: &[&str]) -> PathBuf {
        until("it can be backed up", || self.api.status()["recovery"]["can_back_up"] == true);
        let file = self.home().with_file_name(format!("{}-{label}.backup", self.name));
        let mut command = self.command(&["backup"]);
        command.args(options).arg("--out").arg(&file);
        run(command).expect(0);
        file
    }

    /// Kills it, and deletes its whole directory.
    pub fn lose_disk(&mut self) {
        self.kill();
        std::fs::remove_dir_all(self.home()).unwrap();
    }

    /// `qaat recover`, with none of this node's variables.
    pub fn recovery(&self, backup: &Path, options: &[&str]) -> Command {
        let mut command = qaat(&["recover", "--timeout", "170"]);
        command.args(options).arg(backup).arg("--dir").arg(self.home());
        command
    }
}

impl Devnet {
    /// Recovers a node that is known to be gone, starts it, and waits until it votes again.
    pub fn recover(&mut self, i: usize, backup: &Path) {
        run(self.nodes[i].recovery(backup, &["--replace-running"])).expect(0);
        self.start_all();
    }
}
