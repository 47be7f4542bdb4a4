//! A host's files in a backup.

use qaat_crypto::domain::Hash;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// A small file that travels in a backup, such as a host's configuration.
#[derive(Clone)]
pub struct Attachment {
    name: String,
    contents: Zeroizing<Vec<u8>>,
    is_incidental: bool,
}

impl Attachment {
    /// A backup takes 32 of them, each with a name of up to 255 bytes and up to 1 MiB of contents.
    pub fn new(name: &str, contents: &[u8]) -> Self {
        Self { name: name.to_owned(), contents: contents.to_vec().into(), is_incidental: false }
    }

    /// Marks it as incidental: a change to its contents does not make the last backup outdated.
    #[must_use]
    pub fn incidental(self) -> Self {
        Self { is_incidental: true, ..self }
    }

    /// Its name. That comes from a file, so check it before it goes into a path.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its bytes.
    pub fn contents(&self) -> &[u8] {
        &self.contents
    }

    fn digest(&self) -> Hash {
        Hash::from_bytes(Sha256::digest(self.contents()).into())
    }
}

/// The name and the SHA-256 of each attachment of one backup.
pub type AttachmentDigests = Vec<(String, Hash)>;

/// What a node remembers of the files in its last backup.
pub fn digests(attachments: &[Attachment]) -> AttachmentDigests {
    attachments.iter().map(|file| (file.name.clone(), file.digest())).collect()
}

/// Whether a backup with these digests would bring back the `present` files, and no others.
pub fn would_restore(saved: &AttachmentDigests, present: &[Attachment]) -> bool {
    let is_saved = |file: &Attachment| {
        let is_same = |digest: &Hash| file.is_incidental || *digest == file.digest();
        saved.iter().any(|(name, digest)| *name == file.name && is_same(digest))
    };
    saved.len() == present.len() && present.iter().all(is_saved)
}
