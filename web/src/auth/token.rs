//! The secret that a client presents.

use sha3::{Digest, Sha3_256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

const MIN_CHARS: usize = 16;

/// A bearer token. Only its hash is kept, which is wiped on drop and compared in constant time.
#[derive(Clone)]
pub struct Token(Zeroizing<[u8; 32]>);

/// Why a text cannot be a token. It never repeats the text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// It would be too easy to guess.
    #[error("a token has at least {MIN_CHARS} characters")]
    TooShort,
    /// It would not survive in an HTTP header.
    #[error("a token is printable ASCII, with no space at either end")]
    NotPrintable,
}

impl Token {
    /// Accepts 16 or more printable ASCII characters. They should be random.
    pub fn new(text: &str) -> Result<Self, TokenError> {
        if text.chars().count() < MIN_CHARS {
            return Err(TokenError::TooShort);
        }
        if text.trim() != text || !text.bytes().all(|b| b == b' ' || b.is_ascii_graphic()) {
            return Err(TokenError::NotPrintable);
        }
        Ok(Self::presented(text.as_bytes()))
    }

    /// Whatever a client sent in a token's place.
    pub(super) fn presented(text: &[u8]) -> Self {
        let hash = Sha3_256::new_with_prefix(b"qaat http token v1").chain_update(text);
        Self(Zeroizing::new(hash.finalize().into()))
    }

    /// Another token, which takes this one to make.
    pub(super) fn derive(&self, label: &[u8]) -> Self {
        let keyed =
            Sha3_256::new_with_prefix(b"qaat http named token v1").chain_update(&self.0[..]);
        Self(Zeroizing::new(keyed.chain_update(label).finalize().into()))
    }

    pub(super) fn matches(&self, other: &Self) -> bool {
        self.0.ct_eq(&*other.0).into()
    }

    /// A tag on `message` that takes this token to make. SHA3 has no length extension, so a hash
    /// that starts with the key is a MAC.
    pub(super) fn tag(&self, message: &[u8]) -> [u8; 32] {
        let keyed = Sha3_256::new_with_prefix(b"qaat http session v1").chain_update(&self.0[..]);
        keyed.chain_update(message).finalize().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_tokens_that_are_weak_or_cannot_be_sent() {
        for (text, expected) in [
            ("0123456789abcde", Some(TokenError::TooShort)),
            ("0123456789abcdef", None),
            ("four words will do", None),
            ("0123456789abcdef\n", Some(TokenError::NotPrintable)),
            (" 0123456789abcdef", Some(TokenError::NotPrintable)),
            ("0123456789abcdeé", Some(TokenError::NotPrintable)),
        ] {
            assert_eq!(Token::new(text).err(), expected, "{text:?}");
        }
    }
}
