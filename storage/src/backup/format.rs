//! The file, before any encryption. A number is four bytes, most significant first, and a field is
//! its length and then its bytes.
//!
//! | Part | Holds |
//! |---|---|
//! | `qaat backup\n` and a number | The format's version |
//! | A field | The [`Header`], as JSON |
//! | A number, and two fields for each | The attachments' names and contents |
//! | Two fields for each, then an empty one | The records' keys and values, in order |
//! | 32 bytes | The SHA-256 of all that comes before |

use std::io::{self, ErrorKind, Read, Write};

use qaat_crypto::bytes::Secret;
use qaat_protocol::genesis::Genesis;
use qaat_protocol::store::Row;
use qaat_protocol::store::backup::TABLES;
use qaat_protocol::time::Timestamp;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Attachment, BackupError, Digesting, FileDigest};

const MAGIC: &[u8; 12] = b"qaat backup\n";
/// The version that is written. Version 2 has the layout of version 1, and may also hold the tables
/// `Spent`, `OwnDating` and `AbsentFollowers`, which 0.1.1 would take for damage.
const VERSION: u32 = 2;
const OLDEST_VERSION: u32 = 1;
// An earlier release calls a table that it does not know damage, so a new one needs a new version.
const _: () = assert!(VERSION == 2 && TABLES.len() == 35);
// A restore labels the rows with the present format. A later one must migrate these versions' rows.
const _: () = assert!(crate::label::FORMAT == 2);
/// Reserved at once, since a buffer that grows leaves copies of the secret in it behind.
const USUAL_HEADER_BYTES: usize = 1 << 16;
const MAX_HEADER_BYTES: usize = 4 << 20;
const MAX_ATTACHMENTS: usize = 32;
const MAX_ATTACHMENT_BYTES: usize = 1 << 20;
const MAX_KEY_BYTES: usize = 255;
const MAX_VALUE_BYTES: usize = 64 << 20;

/// Whether a file with this start is a backup that is not encrypted.
pub fn is_plain(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

/// Whose backup it is.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    /// The network.
    pub genesis: Genesis,
    /// The member's name.
    pub member: String,
    /// The seed of its identity key. The founding's other key is left out: it opens a share.
    pub identity: Secret<32>,
    /// When it was taken.
    pub taken_at: Timestamp,
    /// Whether it was taken to revoke older ones.
    pub revokes: bool,
}

/// Writes a backup, and refuses whatever a [`Decoder`] would.
pub(super) struct Encoder<W>(Digesting<W>);

impl<W: Write> Encoder<W> {
    pub(super) fn begin(output: W, header: &Header, files: &[Attachment]) -> io::Result<Self> {
        let mut encoder = Self(Digesting::new(output));
        encoder.0.write_all(MAGIC)?;
        encoder.0.write_all(&VERSION.to_be_bytes())?;
        let mut json = Zeroizing::new(Vec::with_capacity(USUAL_HEADER_BYTES));
        serde_json::to_writer(&mut *json, header)?;
        encoder.field(&json, MAX_HEADER_BYTES)?;
        encoder.number(files.len(), MAX_ATTACHMENTS)?;
        for file in files {
            encoder.field(file.name().as_bytes(), MAX_KEY_BYTES)?;
            encoder.field(file.contents(), MAX_ATTACHMENT_BYTES)?;
        }
        Ok(encoder)
    }

    pub(super) fn row(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.field(key, MAX_KEY_BYTES)?;
        self.field(value, MAX_VALUE_BYTES)
    }

    pub(super) fn finish(mut self) -> io::Result<W> {
        self.field(&[], 0)?;
        let (mut output, checksum) = self.0.finish();
        output.write_all(&checksum.0).map(|()| output)
    }

    fn number(&mut self, number: usize, most: usize) -> io::Result<()> {
        if number > most {
            return Err(io::Error::other("a record or an attachment is over the format's limits"));
        }
        self.0.write_all(&(number as u32).to_be_bytes())
    }

    fn field(&mut self, bytes: &[u8], most: usize) -> io::Result<()> {
        self.number(bytes.len(), most)?;
        self.0.write_all(bytes)
    }
}

/// Reads a backup. Nothing that it gives can be trusted until [`finish`](Self::finish) has succeeded.
pub(super) struct Decoder<R>(Digesting<R>);

fn unreadable(error: io::Error) -> BackupError {
    match error.kind() {
        ErrorKind::UnexpectedEof => BackupError::damaged("it is cut short"),
        _ => BackupError::damaged(error),
    }
}

/// The header, not parsed yet, so that damage is reported as that and not as bad JSON.
type HeaderText = Zeroizing<Vec<u8>>;

impl<R: Read> Decoder<R> {
    pub(super) fn begin(input: R) -> Result<(Self, HeaderText, Vec<Attachment>), BackupError> {
        let (mut decoder, mut magic) = (Self(Digesting::new(input)), Vec::new());
        (&mut decoder.0).take(MAGIC.len() as u64).read_to_end(&mut magic).map_err(unreadable)?;
        if magic != MAGIC {
            return Err(BackupError::NotABackup);
        }
        match decoder.number(usize::MAX)? as u32 {
            OLDEST_VERSION..=VERSION => {}
            found => return Err(BackupError::Format { found, supported: VERSION }),
        }
        let (header, mut files) = (decoder.field(MAX_HEADER_BYTES)?, Vec::new());
        for _ in 0..decoder.number(MAX_ATTACHMENTS)? {
            let name = String::from_utf8_lossy(&decoder.field(MAX_KEY_BYTES)?).into_owned();
            files.push(Attachment::new(&name, &decoder.field(MAX_ATTACHMENT_BYTES)?));
        }
        Ok((decoder, header, files))
    }

    /// The next record, until the last.
    pub(super) fn row(&mut self) -> Result<Option<Row>, BackupError> {
        let key = self.field(MAX_KEY_BYTES)?.to_vec();
        match key.first() {
            None => Ok(None),
            Some(table) if TABLES.contains(table) => Ok(Some((key, self.field(MAX_VALUE_BYTES)?))),
            Some(_) => Err(BackupError::damaged("it has a record that no backup holds")),
        }
    }

    /// Returns the checksum, which names this backup.
    pub(super) fn finish(self) -> Result<FileDigest, BackupError> {
        let ((input, checksum), mut rest) = (self.0.finish(), Vec::new());
        input.take(checksum.0.len() as u64 + 1).read_to_end(&mut rest).map_err(unreadable)?;
        if rest == checksum.0 {
            Ok(checksum)
        } else {
            Err(BackupError::damaged("its checksum does not match"))
        }
    }

    fn number(&mut self, most: usize) -> Result<usize, BackupError> {
        let mut bytes = [0; 4];
        self.0.read_exact(&mut bytes).map_err(unreadable)?;
        let number = u32::from_be_bytes(bytes) as usize;
        (number <= most).then_some(number).ok_or(BackupError::damaged("a length in it is wrong"))
    }

    fn field(&mut self, most: usize) -> Result<Zeroizing<Vec<u8>>, BackupError> {
        let mut bytes = Zeroizing::new(vec![0; self.number(most)?]);
        self.0.read_exact(&mut bytes).map_err(unreadable)?;
        Ok(bytes)
    }
}
