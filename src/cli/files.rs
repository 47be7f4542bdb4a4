//! Reading users' files with a bound, and writing new ones without overwriting any.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::exit::{Exit, Result};
use super::text;

/// The longest file of keys, settings or JSON.
const SMALL_FILE_BYTES: u64 = 1 << 20;
const LARGE_FILE_BYTES: u64 = 32 << 20;

/// Who may read a new file.
#[derive(Clone, Copy)]
pub enum Access {
    Secret = 0o600,
    Public = 0o644,
}

pub fn read_bytes(path: &Path, max_bytes: u64) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
    let read = File::open(path).and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes));
    if read.map_err(Exit::Input.about(path.display()))? as u64 > max_bytes {
        return Err(Exit::Input.because(format_args!(
            "{}: it is larger than {} MiB",
            path.display(),
            max_bytes >> 20
        )));
    }
    Ok(bytes)
}

/// A small file, which may hold a secret, without the space around it.
pub fn read_small(path: &Path) -> Result<Zeroizing<String>> {
    let file = text::decode(&read_bytes(path, SMALL_FILE_BYTES)?);
    Ok(Zeroizing::new(file.map_err(Exit::Input.about(path.display()))?.text)
        .trim_end()
        .to_owned()
        .into())
}

/// `what` completes "is not …".
pub fn read_json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    parse_json(&read_small(path)?, path, what, Exit::Input)
}

/// A file of another version is refused as such, with [`Exit::Input`], wherever it states its version.
pub fn parse_json<T: DeserializeOwned>(
    text: &str,
    path: &Path,
    what: &str,
    exit: Exit,
) -> Result<T> {
    #[derive(Serialize, Deserialize)]
    struct Stated {
        version: u32,
    }
    let version_error = || {
        let alone = serde_json::to_value(serde_json::from_str::<Stated>(text).ok()?).ok()?;
        T::deserialize(alone).err().filter(|error| error.to_string().contains("format version"))
    };
    serde_json::from_str(text).map_err(|error| match version_error() {
        Some(error) => Exit::Input.about(path.display())(error),
        None => exit.about(format_args!("{} is not {what}", path.display()))(error),
    })
}

/// The same for a file that grows with the roster.
pub fn read_large_json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    let file = text::decode(&read_bytes(path, LARGE_FILE_BYTES)?);
    parse_json(&file.map_err(Exit::Input.about(path.display()))?.text, path, what, Exit::Input)
}

/// Writes and syncs a file that does not exist yet.
pub fn create(path: &Path, access: Access, contents: &[u8]) -> Result {
    let write = || {
        let mut file =
            File::options().write(true).create_new(true).mode(access as u32).open(path)?;
        file.write_all(contents)
            .and_then(|()| file.sync_all())
            .inspect_err(|_| _ = std::fs::remove_file(path))?;
        sync_parent(path)
    };
    write().map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => exists(path),
        _ => Exit::Failed.about(path.display())(error),
    })
}

pub fn create_json(path: &Path, access: Access, value: &impl Serialize) -> Result {
    create(path, access, &json(value)?)
}

/// The contents of a JSON file.
pub fn json(value: &impl Serialize) -> Result<Zeroizing<Vec<u8>>> {
    let mut json = Zeroizing::new(Vec::with_capacity(4096));
    serde_json::to_writer_pretty(&mut *json, value)?;
    json.push(b'\n');
    Ok(json)
}

/// Unlike `Path::exists`, this does not take an error of the file system for absence.
pub fn is_present(path: &Path) -> Result<bool> {
    path.try_exists().map_err(Exit::Input.about(path.display()))
}

pub fn exists(path: &Path) -> super::exit::Failure {
    Exit::Input
        .because(format_args!("{} exists already, and qaat never overwrites it", path.display()))
}

pub fn sync_parent(path: &Path) -> std::io::Result<()> {
    File::open(
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")),
    )?
    .sync_all()
}

/// 128 random bits as hexadecimal digits, for tokens and idempotency keys.
pub fn random_text() -> Zeroizing<String> {
    hex::encode(qaat_crypto::bytes::Secret::<16>::random().expose()).into()
}
