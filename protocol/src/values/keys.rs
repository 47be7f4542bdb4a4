//! A member's long-term secrets, and the public card that introduces it.

use qaat_crypto::bytes::Secret;
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey};
use qaat_crypto::identity::{Identity, IdentityKey};
use serde::{Deserialize, Serialize};

use crate::values::encoding::Version;

/// The secrets that a member makes before any network exists. All later ones are in its database.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    version: Version<1>,
    identity: Secret<32>,
    decryption: DecryptionKey,
}

/// What the other founders need to know of a member. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Card {
    version: Version<1>,
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) identity_key: IdentityKey,
    /// The key for the ceremony only. Notes go to a key that lives in the database, where it can be
    /// erased.
    pub(crate) encryption_key: EncryptionKey,
    /// The least opening balance, as decimal text, since the asset is chosen later.
    pub(crate) opening_low: String,
    pub(crate) opening_high: String,
}

/// Why a card cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CardError {
    /// Names are typed into payments, so they leave out characters that look like others.
    #[error(
        "a name is 1 to 64 ASCII letters, digits, '-', '_' or '.', and starts with a letter or digit"
    )]
    Name,
    /// The address cannot be dialled.
    #[error("an address is HOST:PORT, with a port from 1 to 65535")]
    Address,
    /// A key is not a usable point.
    #[error("a public key is not a point of prime order")]
    Key,
}

impl Keys {
    /// Fresh keys from the operating system's generator.
    pub fn generate() -> Self {
        Self::from_seeds(Secret::random(), Secret::random())
    }

    #[doc(hidden)]
    pub fn from_seeds(identity: Secret<32>, decryption: Secret<32>) -> Self {
        Self { version: Version, identity, decryption: DecryptionKey(decryption) }
    }

    /// The Ed25519 seed with which a transport proves this member's identity.
    pub fn identity_seed(&self) -> &[u8; 32] {
        self.identity.expose()
    }

    /// The Ed25519 public key that identifies this member to a transport.
    pub fn identity_key(&self) -> [u8; 32] {
        *self.identity().key().as_bytes()
    }

    /// The card of a member called `name` at `address`, whose opening balance lies from `low` to
    /// `high`. Equal bounds make that balance public.
    pub fn card(
        &self,
        name: &str,
        address: &str,
        low: &str,
        high: &str,
    ) -> Result<Card, CardError> {
        let card = self.unchecked_card(name, address, low, high);
        card.check().map(|()| card)
    }

    /// The card of a member that is no founder. Its address is empty if it has none.
    #[doc(hidden)]
    pub fn newcomer_card(&self, name: &str, address: Option<&str>) -> Result<Card, CardError> {
        check_name(name)?;
        address.map_or(Ok(()), check_address)?;
        Ok(self.unchecked_card(name, address.unwrap_or_default(), "0", "0"))
    }

    fn unchecked_card(&self, name: &str, address: &str, low: &str, high: &str) -> Card {
        Card {
            version: Version,
            name: name.to_owned(),
            address: address.to_owned(),
            identity_key: self.identity().key(),
            encryption_key: self.decryption.encryption_key(),
            opening_low: low.to_owned(),
            opening_high: high.to_owned(),
        }
    }

    pub(crate) fn identity(&self) -> Identity {
        Identity::from_seed(&self.identity)
    }

    pub(crate) fn decryption(&self) -> &DecryptionKey {
        &self.decryption
    }
}

impl Card {
    /// The name that payments are addressed to.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where the member's node listens, as `host:port`.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The least and the most that the member's account can open with, as decimals.
    pub fn opening_bounds(&self) -> (&str, &str) {
        (&self.opening_low, &self.opening_high)
    }

    /// The Ed25519 public key that identifies the member to a transport.
    pub fn identity_key(&self) -> [u8; 32] {
        *self.identity_key.as_bytes()
    }

    #[doc(hidden)]
    pub fn check(&self) -> Result<(), CardError> {
        check_name(&self.name)?;
        check_address(&self.address)?;
        if !self.identity_key.is_valid() || !self.encryption_key.is_valid() {
            return Err(CardError::Key);
        }
        Ok(())
    }
}

fn is_made_of(text: &str, longest: usize) -> bool {
    (1..=longest).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
}

pub(crate) fn check_name(name: &str) -> Result<(), CardError> {
    (is_made_of(name, 64) && !name.starts_with(['-', '_', '.']))
        .then_some(())
        .ok_or(CardError::Name)
}

pub(crate) fn check_address(address: &str) -> Result<(), CardError> {
    let (host, port) = address.rsplit_once(':').ok_or(CardError::Address)?;
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(literal) => literal.parse::<std::net::Ipv6Addr>().is_ok(),
        None => is_made_of(host, 253),
    };
    (is_host && port.len() <= 16 && port.parse::<std::num::NonZeroU16>().is_ok())
        .then_some(())
        .ok_or(CardError::Address)
}
