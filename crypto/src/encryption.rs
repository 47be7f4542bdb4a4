//! HPKE (RFC 9180: X25519, HKDF-SHA256, ChaCha20-Poly1305) for notes and shares, and the
//! symmetric seal on a note's cells.

use curve25519_dalek::MontgomeryPoint;
use hpke::{Deserializable, Kem as _, OpModeR, OpModeS, Serializable};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::bytes::{Secret, byte_string};
use crate::domain::{Domain, Hash, Hasher, NetworkId};
use crate::random::OsRng;

type Kem = hpke::kem::X25519HkdfSha256;
type Kdf = hpke::kdf::HkdfSha256;
type Cipher = hpke::aead::ChaCha20Poly1305;

const ENCAPSULATION_BYTES: usize = 32;
const TAG_BYTES: usize = 16;

/// How much longer an HPKE ciphertext is than its plaintext.
pub const HPKE_OVERHEAD_BYTES: usize = ENCAPSULATION_BYTES + TAG_BYTES;
/// The length of a cell's nonce.
pub const CELL_NONCE_BYTES: usize = 12;
/// How much longer a cell is than its plaintext.
pub const CELL_OVERHEAD_BYTES: usize = CELL_NONCE_BYTES + TAG_BYTES;

byte_string!(
    /// The public key that notes are encrypted to.
    EncryptionKey,
    32
);

/// The seed of an HPKE key pair.
#[derive(Clone, Serialize, Deserialize)]
pub struct DecryptionKey(pub Secret<32>);

/// Nothing can be encrypted to the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the encryption key is not a point of prime order")]
pub struct InvalidKey;

impl EncryptionKey {
    /// Whether this is the canonical encoding of a point of prime order. A key of small order
    /// would make every payment to its owner fail.
    pub fn is_valid(&self) -> bool {
        MontgomeryPoint(*self.as_bytes()).to_edwards(0).is_some_and(|point| {
            point.is_torsion_free()
                && !point.is_small_order()
                && point.to_montgomery().as_bytes() == self.as_bytes()
        })
    }

    /// Encrypts for one `context`, a hash that carries the domain and the network. The ciphertext
    /// does not show which key it is for.
    pub fn seal(&self, context: &Hash, plaintext: &[u8]) -> Result<Vec<u8>, InvalidKey> {
        let key = Deserializable::from_bytes(self.as_bytes()).map_err(|_| InvalidKey)?;
        let (encapsulation, ciphertext) = hpke::single_shot_seal::<Cipher, Kdf, Kem, _>(
            &OpModeS::Base,
            &key,
            context.as_bytes(),
            plaintext,
            &[],
            &mut OsRng,
        )
        .map_err(|_| InvalidKey)?;
        Ok([&encapsulation.to_bytes()[..], &ciphertext].concat())
    }
}

impl DecryptionKey {
    /// The public half.
    pub fn encryption_key(&self) -> EncryptionKey {
        EncryptionKey::from_bytes(Kem::derive_keypair(self.0.expose()).1.to_bytes().into())
    }

    /// The plaintext, if the ciphertext was made for this key and context.
    pub fn open(&self, context: &Hash, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (encapsulation, ciphertext) = sealed.split_at_checked(ENCAPSULATION_BYTES)?;
        hpke::single_shot_open::<Cipher, Kdf, Kem>(
            &OpModeR::Base,
            &Kem::derive_keypair(self.0.expose()).0,
            &Deserializable::from_bytes(encapsulation).ok()?,
            context.as_bytes(),
            ciphertext,
            &[],
        )
        .ok()
        .map(Zeroizing::new)
    }
}

/// Seals the cells of one note. A sealed cell looks like random bytes.
pub struct CellCipher(Secret<32>);

impl CellCipher {
    /// The cipher for the key that a note carries.
    pub fn new(network: &NetworkId, key: &Secret<32>) -> Self {
        Self(
            (*Hasher::new(Domain::CELL_KEY, network).part(key.expose()).finish().as_bytes()).into(),
        )
    }

    /// `ring` is several times faster on short messages. It wipes no key, so this one stays on the stack.
    fn key(&self) -> LessSafeKey {
        LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, self.0.expose()).expect("32 bytes"))
    }

    /// Seals `plaintext` in place of a `cell` whose first bytes are random, and stay as the nonce.
    pub fn seal_over(&self, cell: &mut [u8], plaintext: &[u8]) {
        let (nonce, rest) = cell.split_first_chunk_mut().expect("a cell has room for its nonce");
        let (body, tag) = rest.split_at_mut(plaintext.len());
        body.copy_from_slice(plaintext);
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let sealed = self.key().seal_in_place_separate_tag(nonce, Aad::empty(), body);
        tag.copy_from_slice(sealed.expect("a cell is far below the cipher's limit").as_ref());
    }

    /// The plaintext, if the cell belongs to this note.
    pub fn open(&self, cell: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, sealed) = cell.split_first_chunk()?;
        let (nonce, mut bytes) = (Nonce::assume_unique_for_key(*nonce), sealed.to_vec());
        let length = self.key().open_in_place(nonce, Aad::empty(), &mut bytes).ok()?.len();
        bytes.truncate(length);
        Some(bytes.into())
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;

    use super::*;

    #[test]
    fn only_the_receiver_opens_and_only_in_the_same_context() {
        let [receiver, other] = [1, 2].map(|seed| DecryptionKey([seed; 32].into()));
        let [context, elsewhere] = [3, 4].map(|byte| Hash::from_bytes([byte; 32]));
        let sealed = receiver.encryption_key().seal(&context, b"note").unwrap();
        assert_eq!(sealed.len(), 4 + HPKE_OVERHEAD_BYTES);
        assert_eq!(receiver.open(&context, &sealed).unwrap().as_slice(), b"note");
        assert!(other.open(&context, &sealed).is_none());
        assert!(receiver.open(&elsewhere, &sealed).is_none());
        assert!(receiver.open(&context, &sealed[..20]).is_none());
        assert_ne!(sealed, receiver.encryption_key().seal(&context, b"note").unwrap());
    }

    #[test]
    fn keys_of_small_order_are_invalid() {
        for seed in 0..20 {
            assert!(DecryptionKey([seed; 32].into()).encryption_key().is_valid());
        }
        for point in EIGHT_TORSION {
            assert!(!EncryptionKey::from_bytes(point.to_montgomery().to_bytes()).is_valid());
        }
    }
}
