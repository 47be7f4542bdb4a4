//! A term's keys as they are stored and sent. Decoding a key costs two subgroup checks, so it is
//! left to the few steps that use one.

use serde::{Deserialize, Serialize};

use super::curve::{self, SecretScalar};
use super::{SigningShare, VerifyingKey};
use crate::bytes::{Secret, byte_string};

byte_string!(
    /// (g2^x, g2^y), for one voter's share or for one coefficient of a resharing.
    VoterKey,
    192
);

/// (x, y): one voter's share of the signing key in one term, or one dealer's part of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share(pub Secret<64>);

impl VoterKey {
    /// The key, if both halves are points of the group.
    pub fn decode(&self) -> Option<VerifyingKey> {
        let [x, y] = self.as_bytes().as_chunks().0 else { return None };
        Some(VerifyingKey { x: curve::decode_g2(x)?, y: curve::decode_g2(y)? })
    }
}

impl From<&VerifyingKey> for VoterKey {
    fn from(key: &VerifyingKey) -> Self {
        let mut bytes = [0; 192];
        bytes.copy_from_slice([key.x.to_compressed(), key.y.to_compressed()].as_flattened());
        Self::from_bytes(bytes)
    }
}

impl Share {
    /// The share, if both halves are scalars.
    pub fn decode(&self) -> Option<SigningShare> {
        let [x, y] = self.0.expose().as_chunks().0 else { return None };
        let scalar = |bytes| curve::decode_scalar(bytes).map(SecretScalar::new);
        Some(SigningShare { x: scalar(x)?, y: scalar(y)? })
    }
}

impl From<&SigningShare> for Share {
    fn from(share: &SigningShare) -> Self {
        Self(Secret::filled(|bytes| {
            bytes[..32].copy_from_slice(&share.x.get().to_bytes_le());
            bytes[32..].copy_from_slice(&share.y.get().to_bytes_le());
        }))
    }
}
