//! The binary encoding of messages and records (postcard), and the version mark of JSON files.

use postcard::de_flavors::{Flavor, Slice};
use serde::de::{DeserializeOwned, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The bytes are not an encoding of the expected value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the bytes are malformed")]
pub struct Malformed;

/// Encodes into a buffer of the exact size, so that no reallocation leaves a secret behind.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = vec![0; encoded_bytes(value)];
    postcard::to_slice(value, &mut bytes).expect(PLAIN);
    bytes
}

/// The length of the encoding.
pub fn encoded_bytes(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default()).expect(PLAIN)
}

const PLAIN: &str = "messages and records are plain data";

/// Decodes all of `bytes`. A list grows as its elements are read, whatever length it states.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    let mut deserializer = postcard::Deserializer::from_flavor(Untrusted(Slice::new(bytes)));
    match (T::deserialize(&mut deserializer), deserializer.finalize()) {
        (Ok(value), Ok([])) => Ok(value),
        _ => Err(Malformed),
    }
}

/// Decodes a record of this node's own. Its lists get their room at once, so that no reallocation
/// leaves a secret behind.
pub(crate) fn decode_record<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(Malformed),
    }
}

/// Decodes a value of this node's own from the front of `bytes`, which are padded.
pub(crate) fn decode_padded<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Malformed> {
    postcard::take_from_bytes(bytes).map(|(value, _)| value).map_err(|_| Malformed)
}

/// Postcard lets a list reserve its stated length if as many bytes are left. This says that none are.
struct Untrusted<'de>(Slice<'de>);

impl<'de> Flavor<'de> for Untrusted<'de> {
    type Remainder = &'de [u8];
    type Source = &'de [u8];

    fn size_hint(&self) -> Option<usize> {
        Some(0)
    }

    fn pop(&mut self) -> postcard::Result<u8> {
        self.0.pop()
    }

    fn try_take_n(&mut self, count: usize) -> postcard::Result<&'de [u8]> {
        self.0.try_take_n(count)
    }

    fn finalize(self) -> postcard::Result<Self::Remainder> {
        self.0.finalize()
    }
}

/// Takes `N` bytes from the front.
pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

/// The `version` field of a file in format `V`. Any other number fails to parse, and says why.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version<const V: u32>;

impl<const V: u32> Serialize for Version<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(V)
    }
}

impl<'de, const V: u32> Deserialize<'de> for Version<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u32::deserialize(deserializer)? {
            found if found == V => Ok(Self),
            found => Err(D::Error::custom(format_args!(
                "the file has format version {found}, and this build of qaat reads version {V}"
            ))),
        }
    }
}

/// Reads a list, and stops at its bound. An element can take far more room than its encoding does.
pub(crate) fn at_most<'de, D: Deserializer<'de>, T: Deserialize<'de>, const N: usize>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    struct Bounded<T>(usize, Vec<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "a list of at most {}", self.0)
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Vec<T>, A::Error> {
            while let Some(element) = list.next_element()? {
                if self.1.len() == self.0 {
                    return Err(Error::invalid_length(self.0 + 1, &self));
                }
                self.1.push(element);
            }
            Ok(self.1)
        }
    }

    from.deserialize_seq(Bounded(N, Vec::new()))
}
