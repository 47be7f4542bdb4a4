//! The files of a node's directory besides its data, as a backup brings them back.

use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::path::{Component, Path, PathBuf};

use qaat::{Backup, BackupError, Genesis, Keys};
use toml::Value;
use zeroize::Zeroizing;

use super::attachments::{MAX_FILE_BYTES, NamedFile, ca_file_name, named_files};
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

/// The configuration with every file inside its own directory. Another machine has other paths, and
/// a backup must not choose where files are written. A `ca_file` that the backup lacks keeps its
/// path, where this machine may have it.
fn relocate(text: &str, is_attached: impl Fn(&str) -> bool) -> Result<Zeroizing<String>> {
    let table = source::table(text);
    let mut table = table.map_err(Exit::Input.about("the configuration in the backup"))?;
    let before = table.clone();
    let move_inside = |path: &mut Value, name: &str| {
        let parts: Vec<_> = Path::new(path.as_str().unwrap_or_default()).components().collect();
        if !matches!(parts[..], [Component::Normal(_)]) {
            *path = Value::from(name);
        }
    };
    for (section, key, name) in PLACES {
        if let Some(path) = table.get_mut(section).and_then(|section| section.get_mut(key)) {
            move_inside(path, name);
        }
    }
    for webhook in table.get_mut("webhooks").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(name) = ca_file_name(webhook).filter(|name| is_attached(name))
            && let Some(path) = webhook.get_mut("ca_file")
        {
            move_inside(path, &name);
        }
    }
    Ok(if table == before { text.to_owned() } else { table.to_string() }.into())
}

/// A node's directory, as a backup would have it.
pub struct Home {
    pub config: PathBuf,
    pub settings: Settings,
    /// Whether the configuration comes out of the backup.
    pub is_restored: bool,
    named: Vec<NamedFile>,
    /// The configuration comes last, so that a directory which has one has the rest.
    missing: Vec<(PathBuf, Zeroizing<Vec<u8>>)>,
}

impl Home {
    /// One that is there already, and needs nothing written.
    pub fn existing(config: &Path) -> Result<Self> {
        let text = files::read_as(config, Kind::Configuration)?;
        let settings = Settings::parse(&text, config)?;
        let named = named_files(&settings, &text, config)?;
        Ok(Self {
            config: config.to_owned(),
            settings,
            is_restored: false,
            named,
            missing: Vec::new(),
        })
    }

    /// Writes nothing. A configuration that is there stays, with whichever of its files are there.
    pub fn plan(backup: &Backup, directory: &Path) -> Result<Self> {
        let attached = |name: &str| {
            let found = backup.attachments().iter().find(|file| file.name() == name);
            found.map(|file| Zeroizing::new(file.contents().to_vec()))
        };
        let config = directory.join(CONFIG_FILE);
        let has_config = files::is_present(&config)?;
        let text = match attached(CONFIG_FILE) {
            _ if has_config => files::read_as(&config, Kind::Configuration)?,
            Some(bytes) => {
                relocate(&String::from_utf8_lossy(&bytes), |name| attached(name).is_some())?
            }
            None => default_config(backup, HttpSettings::default().listen)?.into(),
        };
        let settings = Settings::parse(&text, &config)?;
        let mut missing = own_files(backup, &settings)?;
        let named = named_files(&settings, &text, &config)?;
        for NamedFile { name, path, .. } in &named {
            // Two settings can name one file.
            if missing.iter().any(|(planned, _)| planned == path) {
                continue;
            }
            let is_token = name.ends_with("token");
            let fresh = || is_token.then(|| files::random_text().as_bytes().to_vec().into());
            match (files::is_present(path)?, attached(name)) {
                (false, contents) => {
                    missing.extend(contents.or_else(fresh).map(|it| (path.into(), it)))
                }
                (true, Some(it))
                    if !has_config && files::read_bytes(path, MAX_FILE_BYTES)? != it =>
                {
                    return Err(files::exists(path));
                }
                (true, _) => {}
            }
        }
        missing.extend((!has_config).then(|| (config.clone(), text.as_bytes().to_vec().into())));
        Ok(Self { config, settings, is_restored: !has_config, named, missing })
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

    /// What the node will need and this machine lacks, each as a sentence.
    pub fn shortcomings(&self) -> Result<Vec<String>> {
        let absent = self.named.iter().filter(|file| !file.path.exists());
        let mut all = Vec::from_iter(absent.map(|NamedFile { setting, path, .. }| {
            format!("The node cannot start without {}, which is {setting}. The backup does not hold it.", path.display())
        }));
        let listen = self.settings.http.listen;
        if UdpSocket::bind((listen.ip(), 0)).is_err() {
            all.push(format!(
                "The node cannot start with http.listen at {listen}, which is not this machine's."
            ));
        }
        match self.settings.backup_schedule()? {
            None => all.push(
                "Automatic backups are off. If the old machine took them, set backup.dir."
                    .to_owned(),
            ),
            Some(schedule) if !schedule.dir.is_dir() => all.push(format!(
                "Automatic backups fail until you make or mount {}, which is backup.dir.",
                schedule.dir.display()
            )),
            Some(_) => {}
        }
        Ok(all)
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
        assert_eq!(*relocate(usual, |_| true).unwrap(), usual);
        let text = "[Node]\nDATA_DIR = '/srv/a'\nkeys_file = '../k'\n[http]\ntoken_file = '..'\ntls_key_file = 'a/b'\n\
                    [[webhooks]]\nurl = 'u'\nsecret = 's'\nca_file = '/etc/ca.pem'";
        let (text, config) = (relocate(text, |_| true).unwrap(), Path::new("home/qaat.toml"));
        let moved = Settings::parse(&text, config).unwrap();
        let named = named_files(&moved, &text, config).unwrap();
        let mut paths = vec![&*moved.node.data_dir, &moved.node.keys_file];
        paths.extend(named.iter().map(|file| &*file.path));
        let ca_file = format!("home/{}", named[2].name);
        assert_eq!(
            paths,
            ["home/data", "home/keys.json", "home/token", "home/tls-key.pem", &ca_file]
                .map(Path::new)
        );
    }
}
