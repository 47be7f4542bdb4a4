//! The files of a node's directory that go into its backups.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use qaat::{Attachment, FileDigest};
use toml::{Table, Value};
use zeroize::Zeroizing;

use super::Settings;
use super::source::{self, Source};
use super::template::CONFIG_FILE;
use crate::cli::exit::{Exit, Failure, Result};
use crate::cli::files;

/// The settings that a recovery must not put back to what they were. The rest say where things are
/// on one machine, or are harmless.
const WEIGHTY: [&str; 6] =
    ["http.token", "http.read_token", "http.allow_plain_http", "privacy", "backup", "webhooks"];
/// Holds a digest of those. It lets the node tell a change that matters from any other.
const WEIGHTY_DIGEST: &str = "settings.sha256";
/// A backup takes 32 files in all.
const MAX_CA_FILES: usize = 24;
pub(super) const MAX_FILE_BYTES: u64 = 1 << 20;

/// A file that the node reads at its start, besides its keys and its genesis.
pub(super) struct NamedFile {
    /// The setting that names it.
    pub setting: String,
    /// What it is called in a backup.
    pub name: String,
    pub path: PathBuf,
}

fn digest(text: &str) -> String {
    FileDigest::of(text.as_bytes()).expect("text can be read").to_string()
}

/// What a webhook's `ca_file` is called in a backup. That does not follow the webhooks' order.
pub(super) fn ca_file_name(webhook: &Value) -> Option<String> {
    let identity = webhook.get("name").or(webhook.get("url"))?.as_str()?;
    Some(format!("webhook-{}-ca.pem", &digest(identity)[..12]))
}

/// Those of the configuration at `config`, which has these settings and this text.
pub(super) fn named_files(
    settings: &Settings,
    text: &str,
    config: &Path,
) -> Result<Vec<NamedFile>> {
    let http = &settings.http;
    let served = [
        ("token_file", "token", http.token_file.clone().filter(|_| http.token.is_none())),
        (
            "read_token_file",
            "read-token",
            http.read_token_file.clone().filter(|_| http.read_token.is_none()),
        ),
        ("tls_cert_file", "tls-cert.pem", http.tls_cert_file.clone()),
        ("tls_key_file", "tls-key.pem", http.tls_key_file.clone()),
    ];
    let served = served.into_iter().filter_map(|(key, name, path)| {
        Some(NamedFile { setting: format!("http.{key}"), name: name.to_owned(), path: path? })
    });
    let table = source::table(text).map_err(Exit::Input.about(config.display()))?;
    let webhooks = table.get("webhooks").and_then(Value::as_array).into_iter().flatten();
    let trusted = webhooks.zip(1..).filter_map(|(webhook, number)| {
        Some(NamedFile {
            path: config.with_file_name("").join(webhook.get("ca_file")?.as_str()?),
            setting: format!("the ca_file of webhook {number}"),
            name: ca_file_name(webhook)?,
        })
    });
    Ok(served.chain(trusted).collect())
}

/// The configuration as the variables have changed it, and the files that it names.
pub fn attachments(config: &Path) -> Result<Vec<Attachment>> {
    gather(config, |_, failure| Err(failure))
}

/// The same for a running node. It goes on with what it had of a file that cannot be read, and that
/// must not hide a change to another.
pub fn attachments_after_reload(config: &Path, earlier: Vec<Attachment>) -> Vec<Attachment> {
    let kept = |name: &str, _| Ok(earlier.iter().find(|it| it.name() == name).cloned());
    gather(config, kept).unwrap_or(earlier)
}

fn gather(
    config: &Path,
    if_unreadable: impl Fn(&str, Failure) -> Result<Option<Attachment>>,
) -> Result<Vec<Attachment>> {
    let text = files::read_small(config)?;
    let named = named_files(&Settings::parse(&text, config)?, &text, config)?;
    let source = Source::parse(&text).map_err(Exit::Input.about(config.display()))?;
    let [plain, changed] = [Vec::new(), std::env::vars_os().collect()].map(|variables| {
        source.read::<Table>(variables.into_iter()).map_err(Exit::Input.about(config.display()))
    });
    let (plain, changed) = (plain?, changed?);
    let text =
        Zeroizing::new(if plain == changed { format!("{}\n", *text) } else { changed.to_string() });
    let mut attachments = vec![
        Attachment::new(CONFIG_FILE, text.as_bytes()).incidental(),
        Attachment::new(WEIGHTY_DIGEST, weighty_digest(changed).as_bytes()),
    ];
    for NamedFile { name, path, .. } in named.into_iter().take(4 + MAX_CA_FILES) {
        attachments.extend(match files::read_bytes(&path, MAX_FILE_BYTES) {
            Ok(contents) => Some(Attachment::new(&name, &contents)),
            Err(failure) => if_unreadable(&name, failure)?,
        });
    }
    Ok(attachments)
}

/// It does not depend on the file's layout, nor on whether a value came from a variable.
fn weighty_digest(table: Table) -> String {
    fn flatten(key: &str, value: Value, lines: &mut BTreeSet<String>) {
        let mut under = |part: String, value| {
            flatten(format!("{key}.{part}").trim_start_matches('.'), value, lines)
        };
        let is_weighty = |it: &&str| {
            key.strip_prefix(it).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        match value {
            Value::Table(table) => table.into_iter().for_each(|(part, value)| under(part, value)),
            Value::Array(items) => {
                (0..).zip(items).for_each(|(at, it): (u32, _)| under(at.to_string(), it))
            }
            // A recovery may move that file, and its contents are compared.
            _ if !WEIGHTY.iter().any(is_weighty) || key.ends_with(".ca_file") => {}
            Value::String(text) => _ = lines.insert(digest(&format!("{key}={text}"))),
            other => _ = lines.insert(digest(&format!("{key}={other}"))),
        }
    }
    let mut lines = BTreeSet::new();
    flatten("", Value::Table(table), &mut lines);
    digest(&String::from_iter(lines))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_setting_that_matters_changes_the_digest() {
        let of = |text: &str| weighty_digest(source::table(text).unwrap());
        let base = "[http]\ntoken = 'a'\ntoken_file = 'b'\nlisten = 'c'\n[log]\nlevel = 'd'\n\
                    [backup]\nkeep = 7\nencrypt_to = 'e'\n[privacy]\nmode = 'f'\n\
                    [[webhooks]]\nurl = 'g'\nsecret = 'h'\nca_file = 'i'";
        for value in ["'b'", "'c'", "'d'", "'i'"] {
            assert_eq!(of(&base.replace(value, "'z' # note")), of(base), "{value}");
        }
        assert_eq!(of(&base.replace("7", "'7'")), of(base));
        for value in ["'a'", "7", "'e'", "'f'", "'g'", "'h'"] {
            assert_ne!(of(&base.replace(value, "'z'")), of(base), "{value}");
        }
    }
}
