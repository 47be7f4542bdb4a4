//! Taking a backup of an open database.

use std::io::{BufWriter, Write};

use qaat_crypto::bytes::Secret;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::store::backup;
use qaat_protocol::store::records::BackupMark;
use qaat_protocol::time::Timestamp;

use super::format::Encoder;
use super::{Attachment, BackupError, BackupRecipient, Digesting, FileDigest, Header};
use crate::Database;
use crate::snapshot::Snapshot;

const BUFFER_BYTES: usize = 64 << 10;

/// What goes into a backup besides the records.
pub struct Order<'a> {
    /// The network.
    pub genesis: &'a Genesis,
    /// The seed of the member's identity key.
    pub identity: &'a Secret<32>,
    /// The present time.
    pub taken_at: Timestamp,
    /// Whether the records hold the secrets that will revoke older backups.
    pub revokes: bool,
    /// The host's files.
    pub attachments: &'a [Attachment],
    /// Who alone can read it.
    pub encrypt_to: Option<&'a BackupRecipient>,
}

/// Writes the records as they are at one moment, while the node goes on. Returns how far they reach,
/// and the digest of what `output` was given. If they could restore nothing, it is given nothing.
pub fn write(
    database: &Database,
    order: &Order<'_>,
    output: impl Write,
) -> Result<(BackupMark, FileDigest), BackupError> {
    let &Order { genesis, identity, taken_at, revokes, attachments, encrypt_to } = order;
    let (genesis, member) = (genesis.clone(), database.owner.member.clone());
    let header = Header { genesis, member, identity: identity.clone(), taken_at, revokes };
    database.with_snapshot(|snapshot| {
        let mark = backup::mark(snapshot, taken_at)??;
        let mut output = BufWriter::with_capacity(BUFFER_BYTES, Digesting::new(output));
        let encode =
            |output: &mut dyn Write| encode(database, snapshot, &header, attachments, output);
        match encrypt_to {
            None => encode(&mut output)?,
            Some(recipient) => {
                let mut encrypted =
                    recipient.encrypt(&mut output).map_err(BackupError::unwritten)?;
                encode(&mut encrypted)?;
                encrypted.finish().map_err(BackupError::unwritten)?;
            }
        }
        output.flush().map_err(BackupError::unwritten)?;
        Ok((mark, output.into_parts().0.finish().1))
    })?
}

fn encode(
    database: &Database,
    snapshot: &Snapshot<'_>,
    header: &Header,
    attachments: &[Attachment],
    output: &mut dyn Write,
) -> Result<(), BackupError> {
    let mut encoder =
        Encoder::begin(output, header, attachments).map_err(BackupError::unwritten)?;
    for row in snapshot.backup_rows() {
        if database.must_let_go() {
            return Err(BackupError::unwritten("the database is closing, or its disk is failing"));
        }
        let (key, value) = row?;
        encoder.row(&key, &value).map_err(BackupError::unwritten)?;
    }
    encoder.finish().map(drop).map_err(BackupError::unwritten)
}
