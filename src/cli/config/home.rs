//! The files of a node's directory besides its data: into a backup, and back out of one.

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Component, Path, PathBuf};

use qaat::{Attachment, Backup, BackupError, Genesis, Keys};
use toml::{Table, Value};
use zeroize::Zeroizing;

use super::template::{self, CONFIG_FILE, GENESIS_FILE, KEYS_FILE};
use super::{HttpSettings, Settings, source};
use crate::cli::exit::{Exit, Result};
use crate::cli::files;
use crate::cli::kind::Kind;

/// Each setting that names a file, and that file's name in a backup or a new directory.
const PLACES: [(&str, &str, &str); 7] = [
    ("node", "data_dir", "data"),
    ("node", "keys_file", KEYS_FILE),
    ("node", "genesis_file", GENESIS_FILE),
    ("http", "token_file", "token"),
    ("http", "read_token_file", "read-token"),
    ("http", "tls_cert_file", "tls-cert.pem"),
    ("http", "tls_key_file", "tls-key.pem"),
];

impl HttpSettings {
    /// The files that the server reads, each with its name in a backup.
    fn files(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let paths = [
            self.token_file.as_deref().filter(|_| self.token.is_none()),
            self.read_token_file.as_deref().filter(|_| self.read_token.is_none()),
            self.tls_cert_file.as_deref(),
            self.tls_key_file.as_deref(),
        ];
        PLACES[3..].iter().zip(paths).filter_map(|(&(.., name), path)| Some((name, path?)))
    }
}

/// The configuration as the variables have changed it, and the files that it names for the server.
pub fn attachments(config: &Path) -> Result<Vec<Attachment>> {
    let text = files::read_small(config)?;
    let settings = Settings::parse(&text, config)?;
    let [plain, changed] = [Vec::new(), std::env::vars_os().collect()]
        .map(|variables| source::read::<Table>(&text, variables.into_iter()));
    let text = match changed {
        Ok(changed) if plain.as_ref() != Ok(&changed) => Zeroizing::new(changed.to_string()),
        _ => Zeroizing::new(format!("{}\n", *text)),
    };
    let mut attachments = vec![Attachment::new(CONFIG_FILE, text.as_bytes())];
    for (name, path) in settings.http.files() {
        attachments.push(Attachment::new(name, &files::read_bytes(path, 1 << 20)?));
    }
    Ok(attachments)
}

/// The configuration with every file inside its own directory. Another machine has other paths, and
/// a backup must not choose where files are written.
fn relocate(text: &str) -> Result<Zeroizing<String>> {
    let table = source::read::<Table>(text, std::iter::empty());
    let mut table = table.map_err(Exit::Input.about("the configuration in the backup"))?;
    let before = table.clone();
    for (section, key, name) in PLACES {
        if let Some(path) = table.get_mut(section).and_then(|section| section.get_mut(key)) {
            let parts: Vec<_> = Path::new(path.as_str().unwrap_or_default()).components().collect();
            if !matches!(parts[..], [Component::Normal(_)]) {
                *path = Value::from(name);
            }
        }
    }
    Ok(if table == before { text.to_owned() } else { table.to_string() }.into())
}

/// A node's directory, as a backup would have it.
pub struct Home {
    pub config: PathBuf,
    pub settings: Settings,
    /// The configuration comes last, so that a directory which has one has the rest.
    missing: Vec<(PathBuf, Zeroizing<Vec<u8>>)>,
}

impl Home {
    /// Writes nothing. A configuration that is there stays, with whichever of its files are there.
    pub fn plan(backup: &Backup, directory: &Path) -> Result<Self> {
        let attached = |name: &str| {
            let found = backup.attachments().iter().find(|file| file.name() == name);
            found.map(|file| Zeroizing::new(file.contents().to_vec()))
        };
        let config = directory.join(CONFIG_FILE);
        let has_config = files::is_present(&config)?;
        let text = match attached(CONFIG_FILE) {
            _ if has_config => files::read_small(&config)?,
            Some(bytes) => relocate(&String::from_utf8_lossy(&bytes))?,
            None => default_config(backup, HttpSettings::default().listen)?.into(),
        };
        let settings = Settings::parse(&text, &config)?;
        let mut missing = own_files(backup, &settings)?;
        for (name, path) in settings.http.files() {
            let is_token = name.ends_with("token");
            let fresh = || is_token.then(|| files::random_text().as_bytes().to_vec().into());
            match (files::is_present(path)?, attached(name)) {
                (false, contents) => {
                    missing.extend(contents.or_else(fresh).map(|it| (path.into(), it)))
                }
                (true, Some(it)) if !has_config && files::read_bytes(path, 1 << 20)? != it => {
                    return Err(files::exists(path));
                }
                (true, _) => {}
            }
        }
        missing.extend((!has_config).then(|| (config.clone(), text.as_bytes().to_vec().into())));
        Ok(Self { config, settings, missing })
    }

    /// Each file appears whole or not at all.
    pub fn write(&self) -> Result {
        for (path, contents) in &self.missing {
            std::fs::create_dir_all(path.with_file_name("."))?;
            qaat_storage::backup::save(path, |file| {
                file.write_all(contents).map_err(|error| BackupError::Unwritten(error.to_string()))
            })?;
        }
        Ok(())
    }
}

/// For a backup that a host took with the library.
fn default_config(backup: &Backup, http: SocketAddr) -> Result<String> {
    let keys = backup.keys();
    let card = keys.newcomer_card(backup.name(), None).map_err(Exit::Input.about("the backup"))?;
    let is_newcomer = backup.genesis().member_with(&keys).is_none();
    Ok(template::config(is_newcomer.then_some(&card), http, "lazy"))
}

/// Those of the genesis and the keys that are missing. One that is another member's is refused.
fn own_files(backup: &Backup, settings: &Settings) -> Result<Vec<(PathBuf, Zeroizing<Vec<u8>>)>> {
    let (genesis, keys) = (&settings.node.genesis_file, &settings.node.keys_file);
    let foreign = |path: &Path, whose: &str| {
        Exit::Denied.because(format_args!(
            "{} belongs to another {whose} than the backup, which is that of {} in network {}",
            path.display(),
            backup.name(),
            backup.genesis().network_id()
        ))
    };
    let mut missing = Vec::new();
    if !files::is_present(genesis)? {
        missing.push((genesis.clone(), files::json(backup.genesis())?));
    } else if files::read_json::<Genesis>(genesis, Kind::Genesis)? != *backup.genesis() {
        return Err(foreign(genesis, "network"));
    }
    if !files::is_present(keys)? {
        missing.push((keys.clone(), files::json(&backup.keys())?));
    } else if files::read_json::<Keys>(keys, Kind::Keys)?.identity_key()
        != backup.keys().identity_key()
    {
        return Err(foreign(keys, "member"));
    }
    Ok(missing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restored_configuration_names_no_file_outside_its_directory() {
        let usual = "# A comment.\n[node]\ndata_dir = 'state'\n";
        assert_eq!(*relocate(usual).unwrap(), usual);
        let text = "[Node]\nDATA_DIR = '/srv/a'\nkeys_file = '../k'\n[http]\ntoken_file = '..'\ntls_key_file = 'a/b'";
        let moved = Settings::parse(&relocate(text).unwrap(), Path::new("home/qaat.toml")).unwrap();
        let mut paths = vec![&*moved.node.data_dir, &moved.node.keys_file];
        paths.extend(moved.http.files().map(|(_, path)| path));
        assert_eq!(
            paths,
            ["home/data", "home/keys.json", "home/token", "home/tls-key.pem"].map(Path::new)
        );
    }
}
