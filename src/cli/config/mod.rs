//! The configuration: a TOML file, overridden by `QAAT_SECTION__KEY` variables.

mod attachments;
mod backups;
mod home;
mod source;
mod template;
mod transport;
mod units;
mod webhooks;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::{NonZeroU16, NonZeroU64};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub use attachments::{attachments, attachments_after_reload};
use backups::{ArchiveSettings, BackupSettings};
pub use home::Home;
use qaat::{Genesis, Keys, Member, Mode};
use serde::Deserialize;
use source::Source;
pub use template::{CONFIG_FILE, GENESIS_FILE, write_member, write_newcomer};
use webhooks::WebhookSettings;
use zeroize::Zeroizing;

use super::exit::{Exit, Result};
use super::kind::Kind;
use super::{files, log};

const VERSION: u32 = 1;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// It is read apart, before the rest.
    #[serde(rename = "version")]
    _version: Option<u32>,
    pub node: NodeSettings,
    network: NetworkSettings,
    pub http: HttpSettings,
    privacy: PrivacySettings,
    backup: BackupSettings,
    archive: ArchiveSettings,
    log: LogSettings,
    webhooks: Vec<WebhookSettings>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NodeSettings {
    pub data_dir: PathBuf,
    keys_file: PathBuf,
    pub genesis_file: PathBuf,
    /// A newcomer's. A founder's are in the genesis.
    name: Option<String>,
    address: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct NetworkSettings {
    listen: Option<SocketAddr>,
    addresses: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    url: Option<String>,
    token: Option<Zeroizing<String>>,
    token_file: Option<PathBuf>,
    read_token: Option<Zeroizing<String>>,
    read_token_file: Option<PathBuf>,
    pub tls_cert_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub allow_plain_http: bool,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PrivacySettings {
    mode: String,
    cover_interval_ms: NonZeroU64,
    cover_slots: Option<NonZeroU16>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LogSettings {
    level: String,
}

impl Default for NodeSettings {
    fn default() -> Self {
        Self {
            data_dir: "data".into(),
            keys_file: template::KEYS_FILE.into(),
            genesis_file: GENESIS_FILE.into(),
            name: None,
            address: None,
        }
    }
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            url: None,
            token: None,
            token_file: None,
            read_token: None,
            read_token_file: None,
            tls_cert_file: None,
            tls_key_file: None,
            allow_plain_http: false,
        }
    }
}

impl Default for PrivacySettings {
    fn default() -> Self {
        Self {
            mode: "lazy".to_owned(),
            cover_interval_ms: NonZeroU64::new(1000).expect("not 0"),
            cover_slots: None,
        }
    }
}

impl Default for LogSettings {
    fn default() -> Self {
        Self { level: "info".to_owned() }
    }
}

impl Settings {
    /// Relative paths in the result are taken from the file's directory.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&files::read_as(path, Kind::Configuration)?, path)
    }

    fn parse(text: &str, path: &Path) -> Result<Self> {
        let source = Source::parse(text).map_err(Exit::Input.about(path.display()))?;
        // First, since a later version has keys that this one does not know.
        if let Some(version) = source.version().filter(|&version| version != VERSION) {
            let cause =
                format!("it has version {version}, and this build of qaat reads version {VERSION}");
            return Err(Exit::Input.about(path.display())(cause));
        }
        let read = source.read::<Self>(std::env::vars_os());
        let mut settings = read.map_err(Exit::Input.about(path.display()))?;
        let Self { node, http, backup, webhooks, .. } = &mut settings;
        let optional = [
            &mut http.token_file,
            &mut http.read_token_file,
            &mut http.tls_cert_file,
            &mut http.tls_key_file,
            &mut backup.dir,
        ];
        for relative in optional
            .into_iter()
            .chain(webhooks.iter_mut().map(|it| &mut it.ca_file))
            .flatten()
            .chain([&mut node.data_dir, &mut node.keys_file, &mut node.genesis_file])
        {
            *relative = path.with_file_name("").join(&relative);
        }
        settings
            .options()
            .and(settings.backup_schedule())
            .and(settings.log_level())
            .map_err(|failure| Exit::Input.about(path.display())(failure.message))?;
        Ok(settings)
    }

    pub fn mode(&self) -> Result<Mode> {
        let interval_ms = self.privacy.cover_interval_ms.get();
        let cover = self.privacy.cover_slots.map_or(Mode::Cover { interval_ms }, |slots| {
            Mode::NarrowCover { interval_ms, slots: slots.get() }
        });
        let modes = [Mode::Lazy, cover, Mode::Immediate];
        let mode =
            modes.into_iter().find(|mode| mode.name().eq_ignore_ascii_case(&self.privacy.mode));
        mode.ok_or_else(|| {
            Exit::Input.because(format_args!(
                "privacy.mode is {:?}; it must be lazy, cover or immediate",
                self.privacy.mode
            ))
        })
    }

    pub fn log_level(&self) -> Result<tracing::level_filters::LevelFilter> {
        self.log.level.parse().map_err(Exit::Input.about("log.level"))
    }

    /// A client's configuration need not come with one. If that cannot be told, reading it says why.
    pub fn has_genesis(&self) -> bool {
        !matches!(self.node.genesis_file.try_exists(), Ok(false))
    }

    pub fn genesis(&self) -> Result<Genesis> {
        files::read_json(&self.node.genesis_file, Kind::Genesis)
    }

    pub fn member(&self) -> Result<Member> {
        if self.node.name.is_some() && !self.has_genesis() {
            return Err(Exit::Input.because(format_args!(
                "there is no {}: this newcomer must run `qaat join` first",
                self.node.genesis_file.display()
            )));
        }
        self.member_of(self.genesis()?)
    }

    pub fn member_of(&self, genesis: Genesis) -> Result<Member> {
        let NodeSettings { keys_file, data_dir, name, address, .. } = &self.node;
        let keys: Keys = files::read_json(keys_file, Kind::Keys)?;
        if keys_file.metadata()?.permissions().mode() & 0o077 != 0 {
            let keys_file = keys_file.display();
            log::warning(format_args!("other users can read {keys_file}; give it mode 0600"));
        }
        match (Member::new(genesis.clone(), keys.clone(), data_dir), name) {
            (Err(_), Some(name)) => {
                Member::newcomer(genesis, keys, name, address.as_deref(), data_dir)
                    .map_err(Exit::Input.about("node.name and node.address"))
            }
            (founder, _) => founder.map_err(|error| {
                Exit::Denied.because(format_args!(
                    "{}: {error}. A newcomer's configuration has node.name",
                    keys_file.display()
                ))
            }),
        }
    }
}

impl HttpSettings {
    pub fn token(&self) -> Result<Zeroizing<String>> {
        secret(&self.token, &self.token_file)?.ok_or_else(|| {
            Exit::Input.because("the configuration has neither http.token nor http.token_file")
        })
    }

    pub fn read_token(&self) -> Result<Option<Zeroizing<String>>> {
        secret(&self.read_token, &self.read_token_file)
    }

    /// Where a client on this machine finds the API.
    pub fn url(&self) -> String {
        let scheme = if self.tls_cert_file.is_some() { "https" } else { "http" };
        let address = match self.listen.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, self.listen.port()).into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, self.listen.port()).into(),
            _ => self.listen,
        };
        self.url.clone().unwrap_or_else(|| format!("{scheme}://{address}"))
    }
}

/// A value wins over a file, so that a variable can override either.
fn secret(
    value: &Option<Zeroizing<String>>,
    file: &Option<PathBuf>,
) -> Result<Option<Zeroizing<String>>> {
    let read = |path| files::read_as(path, Kind::Token);
    value.clone().map(Ok).or_else(|| file.as_deref().map(read)).transpose()
}
