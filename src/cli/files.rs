//! Reading users' files with a bound, and writing new ones without overwriting any.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::de::value::MapDeserializer;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::exit::{Exit, Failure, Result};
use super::kind::{Kind, flaw};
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

/// The first `max_bytes` of a file, and one more if it has them.
fn read_start(path: &Path, max_bytes: u64) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
    let read = File::open(path).and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(Exit::Input.about(path.display()))
}

fn check_length(path: &Path, bytes: &[u8], max_bytes: u64) -> Result {
    let too_long = format!("it is larger than {} MiB", max_bytes >> 20);
    (bytes.len() as u64 <= max_bytes)
        .then_some(())
        .ok_or(Exit::Input.about(path.display())(too_long))
}

pub fn read_bytes(path: &Path, max_bytes: u64) -> Result<Zeroizing<Vec<u8>>> {
    let bytes = read_start(path, max_bytes)?;
    check_length(path, &bytes, max_bytes).map(|()| bytes)
}

/// A file's bytes as text, without the space after it.
pub fn to_text(path: &Path, bytes: &[u8]) -> Result<Zeroizing<String>> {
    let file = text::decode(bytes).map_err(Exit::Input.about(path.display()))?;
    Ok(Zeroizing::new(file.text).trim_end().to_owned().into())
}

/// A small file of no particular kind, which may hold a secret, without the space after it.
pub fn read_small(path: &Path) -> Result<Zeroizing<String>> {
    to_text(path, &read_bytes(path, SMALL_FILE_BYTES)?)
}

/// A file's text without the space after it, unless the file is plainly of another kind.
pub fn read_as(path: &Path, wanted: Kind) -> Result<Zeroizing<String>> {
    // An invite grows with the roster.
    let max_bytes = if wanted == Kind::Invite { LARGE_FILE_BYTES } else { SMALL_FILE_BYTES };
    let bytes = read_start(path, max_bytes)?;
    if let Some(found) = Kind::of(&bytes).filter(|&found| found != wanted) {
        return Err(wrong_kind(path, found, wanted));
    }
    check_length(path, &bytes, max_bytes)?;
    to_text(path, &bytes)
}

/// What a file looks like. It reads the file, so a pipe is refused.
pub fn kind_of(path: &Path) -> Result<Option<Kind>> {
    if !path.metadata().map_err(Exit::Input.about(path.display()))?.is_file() {
        return Err(Exit::Input.about(path.display())("this is not a regular file"));
    }
    let start = Kind::of(&read_start(path, SMALL_FILE_BYTES)?);
    Ok(if start.is_some() { start } else { Kind::of(&read_start(path, LARGE_FILE_BYTES)?) })
}

/// For a file that has no kind.
pub fn unknown_kind(path: &Path) -> Failure {
    let flaw = read_bytes(path, LARGE_FILE_BYTES).ok().and_then(|bytes| flaw(&bytes));
    Exit::Input.about(path.display())(flaw.as_deref().unwrap_or("this is none of qaat's files"))
}

pub fn wrong_kind(path: &Path, found: Kind, wanted: impl Display) -> Failure {
    Exit::Input.about(path.display())(format_args!("this is {found}, and not {wanted}"))
}

/// For `map_err`, where none of qaat's own files is `wanted`: says so if the file is one of them.
pub fn blame(path: &Path, wanted: &str) -> impl FnOnce(Failure) -> Failure {
    move |failure| match kind_of(path) {
        Ok(Some(found)) => wrong_kind(path, found, wanted),
        _ => failure,
    }
}

pub fn read_json<T: DeserializeOwned>(path: &Path, kind: Kind) -> Result<T> {
    parse_json(&read_as(path, kind)?, path, kind, Exit::Input)
}

/// A file of another version is refused as such, with [`Exit::Input`], wherever it states its version.
pub fn parse_json<T: DeserializeOwned>(
    text: &str,
    path: &Path,
    kind: Kind,
    exit: Exit,
) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let (found, file) = (Kind::of(text.as_bytes()), path.display());
        match (found, version_refusal::<T>(text)) {
            (Some(found), _) if found != kind => Failure { exit, ..wrong_kind(path, found, kind) },
            (_, Some(refusal)) => Exit::Input.about(file)(refusal),
            (Some(_), _) => exit.about(file)(format_args!("this is {kind}, but damaged: {error}")),
            _ => match flaw(text.as_bytes()) {
                Some(flaw) => exit.about(format_args!("{file} is not {kind}"))(flaw),
                None if text.trim_start().starts_with('{') => {
                    exit.about(format_args!("{file} is not {kind}"))(error)
                }
                None => {
                    exit.because(format_args!("{file} is not {kind}, nor any other file of qaat's"))
                }
            },
        }
    })
}

/// What `T` has against the version that a file states. It is shown that field alone, so any
/// complaint but that another field is missing is about the version.
fn version_refusal<T: DeserializeOwned>(text: &str) -> Option<String> {
    #[derive(Deserialize)]
    struct Stated {
        version: u32,
    }
    let Stated { version } = serde_json::from_str(text).ok()?;
    let alone = MapDeserializer::<_, Complaint>::new(std::iter::once(("version", version)));
    match T::deserialize(alone) {
        Err(Complaint::Other(refusal)) => Some(refusal),
        Err(Complaint::MissingField) | Ok(_) => None,
    }
}

#[derive(Debug, thiserror::Error)]
enum Complaint {
    #[error("a field is missing")]
    MissingField,
    #[error("{0}")]
    Other(String),
}

impl serde::de::Error for Complaint {
    fn custom<T: Display>(complaint: T) -> Self {
        Self::Other(complaint.to_string())
    }

    fn missing_field(_: &'static str) -> Self {
        Self::MissingField
    }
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

pub fn exists(path: &Path) -> Failure {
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
