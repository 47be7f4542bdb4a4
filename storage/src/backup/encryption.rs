//! Encrypting a backup with age, so that the `age` tool reads and writes the same files.

#![allow(deprecated, reason = "the keys that most operators hold are classic X25519 ones")]

use std::fmt;
use std::io::{self, BufRead, Read, Write};
use std::str::FromStr;

use age::armor::ArmoredReader;
use age::stream::StreamWriter;
use age::{DecryptError, Decryptor, Encryptor, IdentityFile};

use super::BackupError;

const STARTS: [&[u8]; 2] = [b"age-encryption.org/", b"-----BEGIN AGE ENCRYPTED FILE-----"];

/// Whether age has encrypted a file with this start.
pub fn is_encrypted(start: &[u8]) -> bool {
    STARTS.iter().any(|known| start.starts_with(known))
}

/// The text is not a key that age makes. It is never quoted, since it may be a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidAgeKey {
    /// It should have been a public key.
    #[error("an age recipient starts with age1, as `age-keygen -y` prints it")]
    Recipient,
    /// It should have been a file of secret keys.
    #[error(
        "an age identity file has lines that start with AGE-SECRET-KEY-, as `age-keygen` writes it"
    )]
    Identities,
}

/// The age public key that a backup is encrypted to.
#[derive(Clone)]
pub struct BackupRecipient(Kind);

#[derive(Clone)]
enum Kind {
    Classic(age::x25519::Recipient),
    PostQuantum(Box<age::pq::Recipient>),
}

impl FromStr for BackupRecipient {
    type Err = InvalidAgeKey;

    fn from_str(text: &str) -> Result<Self, InvalidAgeKey> {
        let text = text.trim();
        let classic = text.parse().map(Kind::Classic).ok();
        let kind = classic.or_else(|| Some(Kind::PostQuantum(Box::new(text.parse().ok()?))));
        kind.map(Self).ok_or(InvalidAgeKey::Recipient)
    }
}

impl fmt::Display for BackupRecipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Classic(key) => key.fmt(f),
            Kind::PostQuantum(key) => key.fmt(f),
        }
    }
}

impl fmt::Debug for BackupRecipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl BackupRecipient {
    pub(super) fn encrypt<W: Write>(&self, output: W) -> io::Result<StreamWriter<W>> {
        let key: &dyn age::Recipient = match &self.0 {
            Kind::Classic(key) => key,
            Kind::PostQuantum(key) => &**key,
        };
        Encryptor::with_recipients([key].into_iter()).map_err(io::Error::other)?.wrap_output(output)
    }
}

/// The secret keys in an age identity file. The default has none.
#[derive(Default)]
pub struct BackupIdentities(Vec<Box<dyn age::Identity + Send + Sync>>);

impl FromStr for BackupIdentities {
    type Err = InvalidAgeKey;

    fn from_str(text: &str) -> Result<Self, InvalidAgeKey> {
        let of_line = |line: &str| {
            IdentityFile::from_buffer(line.trim().as_bytes()).ok()?.into_identities().ok()
        };
        let keys = text.split(['\n', '\r']).map(of_line).collect::<Option<Vec<_>>>();
        let keys: Vec<_> = keys.into_iter().flatten().flatten().collect();
        if keys.is_empty() { Err(InvalidAgeKey::Identities) } else { Ok(Self(keys)) }
    }
}

impl BackupIdentities {
    /// The plain bytes of `input`, whether it is encrypted or not.
    pub(super) fn decrypt<'a>(
        &self,
        mut input: impl BufRead + 'a,
    ) -> Result<Box<dyn Read + 'a>, BackupError> {
        let start = input.fill_buf().map_err(BackupError::damaged)?;
        if !is_encrypted(start) {
            return Ok(Box::new(input));
        }
        if self.0.is_empty() {
            return Err(BackupError::Encrypted);
        }
        let keys = self.0.iter().map(|key| &**key as &dyn age::Identity);
        match Decryptor::new_buffered(ArmoredReader::new(input)).and_then(|it| it.decrypt(keys)) {
            Ok(plain) => Ok(Box::new(plain)),
            Err(DecryptError::NoMatchingKeys) => Err(BackupError::WrongIdentity),
            Err(_) => Err(BackupError::damaged("its age header is not valid")),
        }
    }
}
