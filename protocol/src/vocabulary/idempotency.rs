//! The caller's name for a request.
//!
//! HTTP's `Idempotency-Key` is a quoted string (RFC 8941), and most clients leave the quotes out.
//! Both spellings are one key. The disk holds the hash of the spelling that was used first, so a
//! request is looked up under both.

use qaat_crypto::domain::NetworkId;

use crate::vocabulary::request::{Idempotency, Order};

const MAX_BYTES: usize = 255;

/// The caller's name for a request. Submitting the same request under it again pays nothing more.
#[derive(Clone, Debug)]
pub struct IdempotencyKey {
    given: String,
    /// `None` if the text inside the quotes is quoted itself: bare, that would be another key.
    respelled: Option<String>,
}

/// An idempotency key is empty or too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an idempotency key has 1 to {MAX_BYTES} bytes")]
#[non_exhaustive]
pub struct InvalidKey;

impl IdempotencyKey {
    /// Any text of 1 to 255 bytes. Written as a quoted string, it is the same key: `"inv-1"` is
    /// `inv-1`.
    pub fn new(text: &str) -> Result<Self, InvalidKey> {
        let inner = unquote(text);
        if text.is_empty() || inner.as_deref().unwrap_or(text).len() > MAX_BYTES {
            return Err(InvalidKey);
        }
        let respelled = match inner {
            Some(inner) => unquote(&inner).is_none().then_some(inner),
            None => Some(quote(text)),
        };
        Ok(Self { given: text.to_owned(), respelled })
    }

    #[doc(hidden)]
    pub fn for_orders(&self, network: &NetworkId, orders: &[Order]) -> Idempotency {
        let given = Idempotency::new(network, &self.given, orders);
        self.respelled.as_ref().map_or(given, |alias| given.with_alias(network, alias))
    }
}

impl PartialEq for IdempotencyKey {
    fn eq(&self, other: &Self) -> bool {
        self.given == other.given || self.respelled.as_ref() == Some(&other.given)
    }
}

impl Eq for IdempotencyKey {}

fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', r#"\""#))
}

/// The text that [`quote`] turns into `quoted`, if there is one.
fn unquote(quoted: &str) -> Option<String> {
    let mut chars = quoted.strip_prefix('"')?.strip_suffix('"')?.chars();
    let mut text = String::new();
    while let Some(c) = chars.next() {
        text.push(match c {
            '\\' => chars.next().filter(|escaped| matches!(escaped, '\\' | '"'))?,
            '"' => return None,
            c => c,
        });
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(text: &str) -> IdempotencyKey {
        IdempotencyKey::new(text).unwrap()
    }

    #[test]
    fn quotes_are_spelling_and_do_not_count() {
        let longest = "\\".repeat(MAX_BYTES);
        for (bare, quoted) in [
            ("inv-1", r#""inv-1""#),
            ("Müller 7", r#""Müller 7""#),
            (r#"a"b\c"#, r#""a\"b\\c""#),
            (&longest, &quote(&longest)),
        ] {
            assert_eq!(key(bare), key(quoted));
        }
        for text in [String::new(), "k".repeat(256), quote(&"k".repeat(256))] {
            assert_eq!(IdempotencyKey::new(&text), Err(InvalidKey));
        }
    }

    #[test]
    fn two_texts_are_one_key_exactly_if_they_mean_the_same() {
        let mut texts = vec![String::new()];
        for shorter in 0..364 {
            let longer = ['a', '"', '\\'].map(|c| format!("{}{c}", texts[shorter]));
            texts.extend(longer);
        }
        let meaning = |text: &String| unquote(text).unwrap_or_else(|| text.clone());
        let keys: Vec<_> = texts[1..].iter().map(|text| (key(text), meaning(text))).collect();
        for (one, its_meaning) in &keys {
            for (other, other_meaning) in &keys {
                assert_eq!(one == other, its_meaning == other_meaning, "{one:?} {other:?}");
            }
        }
    }
}
