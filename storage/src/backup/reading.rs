//! Reading a backup's file.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek};
use std::path::Path;

use qaat_protocol::store::{Batch, MemoryDisk, Row};
use zeroize::Zeroizing;

use super::format::Decoder;
use super::{Attachment, BackupError, BackupIdentities, FileDigest, Header};

/// A backup that has been read to its end, and found whole.
pub struct BackupFile {
    /// Whose it is.
    pub header: Header,
    /// The host's files.
    pub attachments: Vec<Attachment>,
    pub(super) checksum: FileDigest,
    file: File,
    identities: BackupIdentities,
}

type Contents = (Zeroizing<Vec<u8>>, Vec<Attachment>, FileDigest);

fn read(
    file: &File,
    identities: &BackupIdentities,
    mut take: impl FnMut(Row) -> Result<(), BackupError>,
) -> Result<Contents, BackupError> {
    let (mut decoder, header, files) = Decoder::begin(identities.decrypt(BufReader::new(file))?)?;
    while let Some(row) = decoder.row()? {
        take(row)?;
    }
    Ok((header, files, decoder.finish()?))
}

impl BackupFile {
    /// Checks the whole file, in bounded memory.
    pub fn open(path: &Path, identities: BackupIdentities) -> Result<Self, BackupError> {
        let open = || {
            // It is read twice, so a pipe is refused here, as a directory is.
            let mut file = File::open(path)?;
            file.rewind()?;
            BufReader::new(&file).fill_buf()?;
            file.rewind().map(|()| file)
        };
        let file = open().map_err(BackupError::at(path))?;
        let (header, attachments, checksum) = read(&file, &identities, |_| Ok(()))?;
        let header = serde_json::from_slice(&header).map_err(BackupError::damaged)?;
        Ok(Self { header, attachments, checksum, file, identities })
    }

    /// The records of the tables whose prefixes are `wanted`, in memory.
    pub fn load(&mut self, wanted: impl Fn(u8) -> bool) -> Result<MemoryDisk, BackupError> {
        let mut disk = MemoryDisk::default();
        self.read_rows(|row| {
            if wanted(row.0[0]) {
                let mut batch = Batch::default();
                batch.put_row(row);
                disk.write(&batch);
            }
            Ok(())
        })?;
        Ok(disk)
    }

    /// Gives each record to `take`. They count only if this succeeds.
    pub(super) fn read_rows(
        &mut self,
        take: impl FnMut(Row) -> Result<(), BackupError>,
    ) -> Result<(), BackupError> {
        self.file.rewind().map_err(BackupError::damaged)?;
        let (.., checksum) = read(&self.file, &self.identities, take)?;
        let changed = || BackupError::damaged("it changed while it was read");
        (checksum == self.checksum).then_some(()).ok_or_else(changed)
    }
}
