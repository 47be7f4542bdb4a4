//! A new member's directory.

use std::net::SocketAddr;
use std::path::Path;

use qaat::{Card, Keys};

use super::VERSION;
use crate::cli::exit::Result;
use crate::cli::files::{self, Access};

pub const CONFIG_FILE: &str = "qaat.toml";
pub const GENESIS_FILE: &str = "genesis.json";
pub(super) const KEYS_FILE: &str = "keys.json";

/// Writes the keys, two fresh tokens and the configuration, unless any of them is there.
pub fn write_member(directory: &Path, keys: &Keys, http: SocketAddr, mode: &str) -> Result {
    write(directory, keys, &config(None, http, mode))
}

/// Writes a newcomer's files, whose configuration also has the name and address on its card.
pub fn write_newcomer(
    directory: &Path,
    keys: &Keys,
    card: &Card,
    http: SocketAddr,
    mode: &str,
) -> Result {
    write(directory, keys, &config(Some(card), http, mode))
}

fn write(directory: &Path, keys: &Keys, config: &str) -> Result {
    let paths = [KEYS_FILE, "token", "read-token", CONFIG_FILE].map(|name| directory.join(name));
    if let Some(taken) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(files::exists(taken));
    }
    let [keys_file, tokens @ .., config_file] = &paths;
    std::fs::create_dir_all(directory)?;
    files::create_json(keys_file, Access::Secret, keys)?;
    tokens.iter().try_for_each(|token| {
        files::create(token, Access::Secret, files::random_text().as_bytes())
    })?;
    files::create(config_file, Access::Secret, config.as_bytes())
}

/// A card is checked, so its text needs no escapes.
pub(super) fn config(newcomer: Option<&Card>, http: SocketAddr, mode: &str) -> String {
    let fields =
        newcomer.into_iter().flat_map(|card| [("name", card.name()), ("address", card.address())]);
    let given = fields.filter(|(_, value)| !value.is_empty());
    let identity: String = given.map(|(key, value)| format!("{key} = \"{value}\"\n")).collect();
    format!(
        r#"# Relative paths start from this file's directory.
version = {VERSION}

[node]
{identity}data_dir = "data"
keys_file = "{KEYS_FILE}"
genesis_file = "{GENESIS_FILE}"

[http]
listen = "{http}"
token_file = "token"
read_token_file = "read-token"

[privacy]
mode = "{mode}" # lazy, cover or immediate
cover_interval_ms = 1000

[log]
level = "info"

# For automatic backups, name a directory on another disk.
# [backup]
# dir = "/mnt/backups"
"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::config::Settings;

    #[test]
    fn the_manuals_backup_block_can_be_pasted_into_a_generated_configuration() {
        let manual = include_str!("../../../docs/recovery.md");
        let block = manual.split_once("```toml").unwrap().1.split_once("```").unwrap().0;
        let text = config(None, ([127, 0, 0, 1], 8080).into(), "lazy") + block;
        let Ok(settings) = Settings::parse(&text, Path::new(CONFIG_FILE)) else {
            panic!("this is refused:\n{text}");
        };
        assert_eq!(settings.backup.dir.as_deref(), Some(Path::new("/mnt/backups")));
    }
}
