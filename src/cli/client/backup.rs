//! `qaat backup`.

use std::path::PathBuf;

use qaat::{BackupError, BackupRecipient};
use serde::de::IgnoredAny;
use serde_json::json;

use super::{Post, Reply, Target};
use crate::cli::exit::{Exit, Failure, Result};

#[derive(clap::Args)]
pub struct Backup {
    /// The file to write. It can spend, so keep it secret, and off the node's machine
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Encrypt it to this age public key
    #[arg(long, value_name = "AGE_RECIPIENT")]
    encrypt_to: Option<String>,
    /// Make every earlier backup unable to spend or recover
    #[arg(long)]
    revoke_older: bool,
    /// How long to wait for that revocation's certificate
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(..=300))]
    wait: u64,
    #[command(flatten)]
    target: Target,
}

impl Backup {
    pub fn run(self) -> Result {
        // Parsed here and not by clap, which would quote a secret key given by mistake.
        let recipient = self.encrypt_to.as_deref().map(str::parse::<BackupRecipient>).transpose();
        let recipient =
            recipient.map_err(Exit::Input.about("--encrypt-to"))?.map(|it| it.to_string());
        let (api, out) = (self.target.api()?, self.out.display());
        let body = json!({"encrypt_to": recipient, "revoke_older": self.revoke_older}).to_string();
        let saved = qaat_storage::backup::save(&self.out, |file| {
            api.download("/v1/backups", &body, file).map_err(Unsaved::Download)
        });
        let ((), sha256) = saved.map_err(|unsaved| match unsaved {
            Unsaved::Download(failure) => failure,
            Unsaved::File(error) => Exit::Input.because(error),
        })?;

        let body = json!({"sha256": sha256.to_string()}).to_string();
        let post = Post { body: &body, key: None, wait_seconds: self.wait };
        let reply = api.post("/v1/backups/confirm", post).and_then(Reply::ok).map_err(|failure| {
            Exit::Pending.because(format_args!(
                "{out} is written, and the node has not confirmed it: {}\nKeep it, and take another.",
                failure.message
            ))
        })?;
        let revoked = if self.revoke_older && reply.status == 200 {
            " Older backups are revoked."
        } else {
            ""
        };
        reply.announce(self.target.json, |IgnoredAny| {
            format!("Wrote {out}. Keep it secret, and off the node's machine.{revoked}")
        })?;
        if reply.status == 202 {
            return Err(Exit::Pending.because(
                "older backups are not revoked yet; the node does that as soon as a quorum answers",
            ));
        }
        Ok(())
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
