//! The backup that a new member starts with.

use std::path::Path;

use crate::cli::config::{self, Settings};
use crate::cli::exit::Result;
use crate::cli::files;

/// Takes a backup of the stopped member that `config` describes.
pub fn take(config: &Path, out: &Path) -> Result {
    let settings = Settings::load(config)?;
    let (recipient, attachments) = (settings.backup_recipient()?, config::attachments(config)?);
    settings.member()?.back_up(out, recipient.as_ref(), &attachments)?;
    Ok(())
}

/// Leaves one beside the configuration, unless it is there, and returns what to tell the operator.
/// The member exists whether or not this succeeds.
pub fn leave(config: &Path, name: &str) -> String {
    let out = config.with_file_name(format!("{name}-first.backup"));
    match files::is_present(&out).and_then(|is| if is { Ok(()) } else { take(config, &out) }) {
        Ok(()) => format!(
            "Move its first backup, {}, off this machine. It recovers the account if this disk is \
             lost, and it can spend, so keep it secret.",
            out.display()
        ),
        Err(failure) => format!(
            "It has no backup yet: {}\nTake one with `qaat backup` once the node runs.",
            failure.message
        ),
    }
}
