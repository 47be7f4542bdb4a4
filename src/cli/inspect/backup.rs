//! Opening a backup, and what `qaat inspect` says of one.

use std::io::Write;
use std::path::Path;

use qaat::web::{LEDGER_HEADER, ledger_rows, rfc3339};
use qaat::{Attachment, Backup, BackupError, BackupIdentities};
use serde_json::json;

use super::{Findings, Inspect, findings};
use crate::cli::exit::{Exit, Result};
use crate::cli::files;
use crate::cli::kind::Kind;

pub(super) fn identities(path: &Path) -> Result<BackupIdentities> {
    files::read_as(path, Kind::AgeIdentity)?.parse().map_err(Exit::Input.about(path.display()))
}

/// Checks the whole file.
pub fn open_backup(file: &Path, identity: Option<&Path>) -> Result<Backup> {
    let identities = identity.map(identities).transpose()?.unwrap_or_default();
    Backup::open(file, identities).map_err(|error| match (&error, files::kind_of(file)) {
        (BackupError::File { .. }, _) => Exit::Input.because(error),
        (BackupError::Encrypted, _) => {
            Exit::Input.about(file.display())(format_args!("{error}; use --identity"))
        }
        (BackupError::NotABackup, Ok(Some(kind))) if kind != Kind::EncryptedBackup => {
            files::wrong_kind(file, kind, "a qaat backup")
        }
        _ => Exit::Input.about(file.display())(error),
    })
}

impl Inspect {
    pub(super) fn backup(&self, kind: Kind) -> Result<Findings> {
        let mut backup = open_backup(&self.file, self.identity.as_deref())?;
        let summary = backup.summary().map_err(Exit::Input.about(self.file.display()))?;
        let entries = self.ledger.as_deref().map(|out| export_ledger(&mut backup, out));
        let asset = backup.genesis().asset();
        let mut findings = findings!(
            "It is whole, and it can spend, so keep it secret. The file cannot tell whether it has been revoked since.",
            member: backup.name(),
            network_id: backup.genesis().network_id(),
            taken_at: rfc3339(backup.taken_at()),
            balance: asset.format(summary.balance),
            reserved: asset.format(summary.reserved),
            asset: asset.code(),
            sequence_number: summary.sequence_number,
            encrypted: kind == Kind::EncryptedBackup,
            revokes: summary.revokes,
            tokens: summary.tokens,
            files: Vec::from_iter(backup.attachments().iter().map(Attachment::name)),
        );
        findings.facts.extend(entries.transpose()?.map(|count| ("ledger_entries", json!(count))));
        Ok(findings)
    }
}

/// Returns how many entries it wrote.
fn export_ledger(backup: &mut Backup, out: &Path) -> Result<usize> {
    let unwritten = |error| BackupError::Unwritten(format!("{}: {error}", out.display()));
    let saved = qaat_storage::backup::save(out, |file| {
        file.write_all(LEDGER_HEADER.as_bytes()).map_err(unwritten)?;
        backup.ledger()?.try_fold(0, |count, page| {
            let page = page?;
            file.write_all(&ledger_rows(backup.genesis().asset(), &page)).map_err(unwritten)?;
            Ok(count + page.len())
        })
    });
    saved.map(|(count, _)| count).map_err(|error| match error {
        BackupError::Unwritten(cause) => Exit::Failed.because(cause),
        error => Exit::Input.because(error),
    })
}
