//! Keys, signing and verifying.

use blstrs::G2Projective;
use group::Group;
use serde::{Deserialize, Serialize};

use super::curve::{self, SecretScalar};
use super::{Message, Signature};
use crate::bytes::Bytes;
use crate::domain::NetworkId;

/// One voter's (x_j, y_j), or one dealer's part of them.
#[derive(Clone, Serialize, Deserialize)]
pub struct SigningShare {
    pub(crate) x: SecretScalar,
    pub(crate) y: SecretScalar,
}

impl SigningShare {
    /// This voter's share of the signature.
    pub fn sign(&self, network: &NetworkId, message: &Message) -> Signature {
        let exponent = self.x.get() + self.y.get() * message.scalar();
        Signature::from_bytes((message.point(network) * exponent).to_compressed())
    }

    /// The key that checks this voter's shares.
    pub fn verifying_key(&self) -> VerifyingKey {
        let g2 = G2Projective::generator();
        VerifyingKey { x: g2 * self.x.get(), y: g2 * self.y.get() }
    }
}

/// (X, Y): the group key, or the key of one voter's shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "EncodedKey", into = "EncodedKey")]
pub struct VerifyingKey {
    pub(crate) x: G2Projective,
    pub(crate) y: G2Projective,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct EncodedKey {
    x: Bytes<96>,
    y: Bytes<96>,
}

impl From<VerifyingKey> for EncodedKey {
    fn from(key: VerifyingKey) -> Self {
        Self { x: Bytes(key.x.to_compressed()), y: Bytes(key.y.to_compressed()) }
    }
}

impl TryFrom<EncodedKey> for VerifyingKey {
    type Error = &'static str;

    fn try_from(key: EncodedKey) -> Result<Self, Self::Error> {
        let decode = |bytes: Bytes<96>| {
            curve::decode_g2(&bytes.0)
                .filter(|point| !bool::from(point.is_identity()))
                .ok_or("a key is not a point of G2")
        };
        Ok(Self { x: decode(key.x)?, y: decode(key.y)? })
    }
}

impl VerifyingKey {
    /// Whether every signature is valid, in three pairings however many there are:
    /// e(Σ w·h, X)·e(Σ w·m·h, Y) = e(Σ w·σ, g2) for random weights w.
    pub fn verifies(&self, network: &NetworkId, signed: &[(Message, Signature)]) -> bool {
        let weights = curve::batch_weights(signed.len());
        let signatures = signed.iter().map(|(_, signature)| curve::decode_g1(signature.as_bytes()));
        let Some(signatures) = signatures.collect::<Option<Vec<_>>>() else { return false };
        let hashes: Vec<_> = signed.iter().map(|(message, _)| message.point(network)).collect();
        let with_m = signed.iter().zip(&weights).map(|((message, _), w)| message.scalar() * w);
        let with_y = curve::public_sum(hashes.iter().copied().zip(with_m));
        let [with_x, total] = [hashes, signatures]
            .map(|points| curve::public_sum(points.into_iter().zip(weights.iter().copied())));
        curve::pairings_match(&[(with_x, self.x), (with_y, self.y)], total)
    }
}

/// The public result of key generation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VotingKeys {
    /// Checks certificates.
    pub group: VerifyingKey,
    /// Each voter's key, in roster order. They are used only to name a voter whose share is bad.
    pub voters: Vec<VerifyingKey>,
}
