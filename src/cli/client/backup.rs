//! `qaat backup`.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use qaat::{BackupError, BackupRecipient, FileDigest};
use qaat_storage::backup::{Digesting, is_encrypted, save};
use serde::Deserialize;
use serde_json::json;

use super::{Api, Post, Reply, Target};
use crate::cli::config::Settings;
use crate::cli::exit::{Exit, Failure, Result, announce};
use crate::cli::note;
use crate::cli::text::{printable, printable_json};

/// Enough of a file to tell whether it is encrypted.
const START_BYTES: usize = 64;

#[derive(clap::Args)]
pub struct Backup {
    /// The file to write, or - for standard output. It can spend, so keep it secret, and off the node's machine
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Encrypt it to this age public key [default: the node's backup.encrypt_to]
    #[arg(long, value_name = "AGE_RECIPIENT")]
    encrypt_to: Option<String>,
    /// Do not encrypt it, even if backup.encrypt_to is set
    #[arg(long, conflicts_with = "encrypt_to")]
    plain: bool,
    /// Make every earlier backup unable to spend or recover
    #[arg(long)]
    revoke_older: bool,
    /// How long to wait until the voters hold that revocation
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(..=300))]
    wait: u64,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Confirmed {
    revocation_wait: Option<String>,
}

impl Backup {
    pub fn run(self) -> Result {
        let mut order = json!({"encrypt_to": self.recipient()?, "revoke_older": self.revoke_older});
        if self.plain {
            order["plain"] = true.into();
        }
        let (api, mut start) = (self.target.api()?, Vec::new());
        let download = |output: &mut dyn Write| {
            api.download("/v1/backups", &order.to_string(), &mut Peeking(output, &mut start))
        };
        let is_stdout = self.out == Path::new("-");
        let sha256 = if is_stdout { self.to_stdout(download)? } else { self.to_file(download)? };

        let place =
            if is_stdout { "standard output".into() } else { self.out.display().to_string() };
        let reply = self.confirm(&api, sha256, &place)?;
        let pending = |failure: Failure| Exit::Pending.because(failure.message);
        let Confirmed { revocation_wait } = reply.parse().map_err(pending)?;
        let form = match is_encrypted(&start) {
            true => {
                "It is encrypted, and only its age identity opens it. Keep it off the node's machine."
            }
            false => "It is not encrypted, so keep it secret, and off the node's machine.",
        };
        let is_revoked = self.revoke_older && reply.status == 200;
        let revoked = if is_revoked { " Older backups are revoked." } else { "" };
        let text = match self.target.json {
            true => printable_json(&reply.body),
            false => printable(&format!(
                "Wrote {}{place}. {form}{revoked}",
                if is_stdout { "to " } else { "" }
            )),
        };
        if is_stdout {
            note!("{text}")
        } else {
            announce(text)
        }
        if reply.status == 202 {
            return Err(Exit::Pending.because(format_args!(
                "older backups are not revoked yet, and can still spend: {}\nThe node goes on trying. Keep it running, and watch `qaat status`.",
                revocation_wait.as_deref().unwrap_or("it needs a quorum, and any earlier key rotation closed")
            )));
        }
        Ok(())
    }

    /// The node has its own default, but the configuration may be newer than the node's start.
    fn recipient(&self) -> Result<Option<String>> {
        let recipient = match (&self.encrypt_to, self.target.config()) {
            // Parsed here and not by clap, which would quote a secret key given by mistake.
            (Some(text), _) => {
                Some(text.parse::<BackupRecipient>().map_err(Exit::Input.about("--encrypt-to"))?)
            }
            (None, Some(config)) if !self.plain => Settings::load(&config)?.backup_recipient()?,
            (None, _) => None,
        };
        Ok(recipient.map(|recipient| recipient.to_string()))
    }

    fn to_file(&self, download: impl FnOnce(&mut dyn Write) -> Result) -> Result<FileDigest> {
        let saved = save(&self.out, |file| download(file).map_err(Unsaved::Download));
        saved.map(|((), sha256)| sha256).map_err(|unsaved| match unsaved {
            Unsaved::Download(failure) => failure,
            Unsaved::File(error) => Exit::Input.because(error),
        })
    }

    fn to_stdout(&self, download: impl FnOnce(&mut dyn Write) -> Result) -> Result<FileDigest> {
        let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let is_file = output.metadata()?.is_file();
        if output.is_terminal() {
            return Err(
                Exit::Input.because("standard output is a terminal. Send it to a file or a pipe")
            );
        }
        if self.revoke_older && !is_file {
            return Err(Exit::Input.because(
                "--revoke-older needs a file. If a pipe's reader failed to store this backup, no other would be left",
            ));
        }
        let mut digesting = Digesting::new(&output);
        download(&mut digesting)?;
        if is_file {
            output.sync_all().map_err(Exit::Failed.about("standard output"))?;
        }
        Ok(digesting.finish().1)
    }

    fn confirm(&self, api: &Api, sha256: FileDigest, place: &str) -> Result<Reply> {
        let body = json!({"sha256": sha256.to_string()}).to_string();
        let post = Post { body: &body, key: None, wait_seconds: self.wait };
        api.post("/v1/backups/confirm", post).and_then(Reply::ok).map_err(|failure| {
            Exit::Pending.because(format_args!(
                "{place} is written, and the node has not confirmed it: {}\nKeep it, and take another.",
                failure.message
            ))
        })
    }
}

/// Keeps the first bytes that are written through it.
struct Peeking<'a>(&'a mut dyn Write, &'a mut Vec<u8>);

impl Write for Peeking<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.0.write(bytes)?;
        self.1.extend(bytes[..count].iter().take(START_BYTES - self.1.len()));
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

enum Unsaved {
    Download(Failure),
    File(BackupError),
}

impl From<BackupError> for Unsaved {
    fn from(error: BackupError) -> Self {
        Self::File(error)
    }
}
