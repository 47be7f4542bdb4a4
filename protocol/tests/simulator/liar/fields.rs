//! The fields of any encoded value, found by following its `Deserialize`. So the liar needs no list
//! of messages, and meets a new field as soon as there is one.

use std::any::type_name;
use std::collections::BTreeMap;
use std::ops::Range;

use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde::de::value::{Error, U32Deserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Visitor};

/// How many values of one type are remembered, and the longest.
const REMEMBERED: usize = 8;
const LONGEST_REMEMBERED: usize = 16 << 10;
/// A tuple with more elements is an array of bytes.
const LONGEST_TUPLE: usize = 8;

/// A field's name, which is empty for an element, and its type.
pub type Label = (&'static str, &'static str);

#[derive(Clone)]
pub struct Field {
    pub label: Label,
    pub span: Range<usize>,
    pub form: Form,
}

#[derive(Clone)]
pub enum Form {
    Number {
        value: u64,
        most: u64,
    },
    /// Where each element begins.
    List(Vec<usize>),
    /// An enum or an option.
    Choice,
    Other,
}

/// The latest encoded values of each type, and of each field.
#[derive(Default)]
pub struct Memory(BTreeMap<Label, Vec<Vec<u8>>>);

impl Memory {
    pub fn learn<T: DeserializeOwned>(&mut self, bytes: &[u8]) {
        // An enum or an option is always made up, so that the variants which nobody sends are tried.
        let fields = survey::<T>(bytes).into_iter().filter(|it| !matches!(it.form, Form::Choice));
        for Field { label: (name, kind), span, .. } in fields {
            for label in [(name, kind), ("", kind)] {
                let (known, value) = (self.0.entry(label).or_default(), &bytes[span.clone()]);
                if value.len() <= LONGEST_REMEMBERED && known.iter().all(|it| it != value) {
                    known.insert(0, value.to_vec());
                    known.truncate(REMEMBERED);
                }
            }
        }
    }

    pub fn forget<T>(&mut self) {
        self.0.retain(|&(_, kind), _| kind != type_name::<T>());
    }

    pub fn recall(&self, (name, kind): Label, rng: &mut impl Rng) -> Option<&[u8]> {
        let alike = self.0.get(&(name, kind)).filter(|_| rng.gen_ratio(3, 4));
        alike.or(self.0.get(&("", kind)))?.choose(rng).map(Vec::as_slice)
    }
}

/// Every field of an encoded `T`, the whole first.
pub fn survey<T: DeserializeOwned>(bytes: &[u8]) -> Vec<Field> {
    let mut walker = Walker::new(bytes, None);
    _ = walker.field(("", type_name::<T>()), |it| T::deserialize(it));
    walker.fields
}

/// What a made-up value is put together from.
pub struct Muse<'a> {
    pub memories: [&'a Memory; 2],
    pub rng: &'a mut ChaCha8Rng,
}

/// The `T` that `bytes` encode, with a made-up value in place of one field.
pub fn refill<'a, T: DeserializeOwned>(bytes: &'a [u8], hole: Field, muse: Muse<'a>) -> Option<T> {
    let mut walker = Walker { hole: Some(hole), ..Walker::new(bytes, Some(muse)) };
    walker.field(("", type_name::<T>()), |it| T::deserialize(it)).ok()
}

/// A `T` that is made up as a whole.
pub fn invent<T: DeserializeOwned>(muse: Muse<'_>) -> Option<T> {
    T::deserialize(&mut Walker { is_inventing: true, ..Walker::new(&[], Some(muse)) }).ok()
}

/// What is inside a wrapper such as `Box<T>`, if `kind` is one.
fn inside<'a>(kind: &'a str, wrapper: &str) -> Option<&'a str> {
    kind.strip_prefix(wrapper)?.strip_suffix('>')
}

/// Reads postcard and notes each field, or makes values up.
struct Walker<'a> {
    input: &'a [u8],
    at: usize,
    fields: Vec<Field>,
    hole: Option<Field>,
    muse: Option<Muse<'a>>,
    is_inventing: bool,
}

impl<'a> Walker<'a> {
    fn new(input: &'a [u8], muse: Option<Muse<'a>>) -> Self {
        Self { input, at: 0, fields: Vec::new(), hole: None, muse, is_inventing: false }
    }

    fn field<T>(
        &mut self,
        (name, kind): Label,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let pointee = inside(kind, "alloc::boxed::Box<").or(inside(kind, "alloc::sync::Arc<"));
        let (label, start) = ((name, pointee.unwrap_or(kind)), self.at);
        if let Some(hole) =
            self.hole.take_if(|hole| (hole.span.start, hole.label) == (start, label))
        {
            self.is_inventing = true;
            let value = read(self);
            (self.is_inventing, self.at) = (false, hole.span.end);
            return value;
        }
        if let Some(bytes) = self.recall(label) {
            return read(&mut Self::new(bytes, None));
        }
        let index = self.fields.len();
        self.fields.push(Field { label, span: start..start, form: Form::Other });
        let value = read(self)?;
        self.fields[index].span.end = self.at;
        Ok(value)
    }

    /// A value that was seen, most of the time.
    fn recall(&mut self, label: Label) -> Option<&'a [u8]> {
        let Muse { memories, rng } = self.muse.as_mut().filter(|_| self.is_inventing)?;
        let memory = memories.choose(rng).filter(|_| rng.gen_ratio(4, 5))?;
        memory.recall(label, rng)
    }

    fn rng(&mut self) -> Option<&mut ChaCha8Rng> {
        self.muse.as_mut().filter(|_| self.is_inventing).map(|muse| &mut *muse.rng)
    }

    /// Says what the field that has just begun is.
    fn note(&mut self, form: Form) -> usize {
        self.fields.last_mut().into_iter().for_each(|field| field.form = form.clone());
        self.fields.len().saturating_sub(1)
    }

    fn byte(&mut self) -> Result<u8, Error> {
        if let Some(rng) = self.rng() {
            return Ok(rng.r#gen());
        }
        self.at += 1;
        self.input.get(self.at - 1).copied().ok_or(Error::custom("cut short"))
    }

    /// A made-up one is below `choices`.
    fn varint(&mut self, choices: u64) -> Result<u64, Error> {
        if let Some(rng) = self.rng() {
            return Ok(rng.gen_range(0..choices));
        }
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Ok(value)
    }

    fn number(&mut self, most: u64) -> Result<u64, Error> {
        let value = if most == u64::from(u8::MAX) && !self.is_inventing {
            self.byte()?.into()
        } else {
            self.varint(8)?
        };
        self.note(Form::Number { value, most });
        Ok(value)
    }

    fn bytes(&mut self) -> Result<Vec<u8>, Error> {
        let length = self.varint(3)? as usize;
        self.note(Form::List((self.at..self.at + length).collect()));
        (0..length).map(|_| self.byte()).collect()
    }

    fn items(&mut self, left: usize, names: &'static [&'static str]) -> Items<'_, 'a> {
        Items { walker: self, left, names, list: None }
    }

    fn list(&mut self) -> Result<Items<'_, 'a>, Error> {
        let (left, list) = (self.varint(3)? as usize, self.note(Form::List(Vec::new())));
        Ok(Items { list: Some(list), ..self.items(left, &[]) })
    }
}

macro_rules! numbers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.$visit(self.number(<$type>::MAX.into())? as $type)
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Walker<'_> {
    type Error = Error;

    numbers!(
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64
    );

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 f64 char identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        panic!("the liar cannot read a {}", type_name::<V::Value>())
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_bool(self.number(1)? % 2 == 1)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(&String::from_utf8_lossy(&self.bytes()?))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_byte_buf(self.bytes()?)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.note(Form::Choice);
        if self.varint(5)? == 0 {
            return visitor.visit_none();
        }
        let kind = type_name::<V::Value>();
        let kind = inside(kind, "core::option::Option<").unwrap_or(kind);
        self.field(("", kind), |it| visitor.visit_some(it))
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_seq(self.list()?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(self.list()?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if length <= LONGEST_TUPLE {
            return visitor.visit_seq(self.items(length, &[]));
        }
        let bytes: Vec<_> = (0..length).map(|_| self.byte()).collect::<Result<_, _>>()?;
        visitor.visit_seq(de::value::SeqDeserializer::new(bytes.into_iter()))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_seq(self.items(names.len(), names))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.note(Form::Choice);
        let index = self.varint(names.len() as u64)? as u32;
        visitor.visit_enum(Variant { walker: self, index })
    }
}

/// The fields of a struct, or the elements of a tuple, a list or a map.
struct Items<'w, 'a> {
    walker: &'w mut Walker<'a>,
    left: usize,
    names: &'static [&'static str],
    /// The field that is this list.
    list: Option<usize>,
}

impl<'de> de::SeqAccess<'de> for Items<'_, '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if self.left == 0 {
            return Ok(None);
        }
        let name = self.names.len().checked_sub(self.left).map_or("", |at| self.names[at]);
        self.left -= 1;
        let at = self.walker.at;
        if let Some(Field { form: Form::List(starts), .. }) =
            self.list.and_then(|list| self.walker.fields.get_mut(list))
        {
            starts.push(at);
        }
        self.walker.field((name, type_name::<S::Value>()), |it| seed.deserialize(it)).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        self.walker.field(("", type_name::<S::Value>()), |it| seed.deserialize(it))
    }
}

struct Variant<'w, 'a> {
    walker: &'w mut Walker<'a>,
    index: u32,
}

impl<'de> de::EnumAccess<'de> for Variant<'_, '_> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        Ok((seed.deserialize(U32Deserializer::<Error>::new(self.index))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, '_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        self.walker.field(("", type_name::<S::Value>()), |it| seed.deserialize(it))
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Error> {
        self.walker.deserialize_tuple(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.walker.deserialize_struct("", names, visitor)
    }
}
