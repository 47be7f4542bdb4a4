//! Changing one field of any value.

use std::collections::BTreeSet;

use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::incarnation::{COUNT_BITS, MAX_INCARNATION, MAX_RISE};
use qaat_protocol::roster::MAX_ACCOUNTS;
use qaat_protocol::wire::{MAX_FRAME_BYTES, MAX_PARTS, PART_BYTES};
use rand::Rng;
use rand::seq::SliceRandom;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fields::{Field, Form, Label, Muse, refill, survey};

/// Numbers at which some rule changes.
const LIMITS: [u64; 6] = [
    MAX_RISE as u64,
    MAX_ACCOUNTS as u64,
    MAX_INCARNATION as u64,
    1 << COUNT_BITS,
    u64::MAX >> 1,
    u64::MAX,
];
/// Lengths just past a list's bound.
const LONG_LISTS: [usize; 4] = [4, 17, 45, 257];
/// What a frame's version byte and a list's longer length take.
const MARGIN: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Twist {
    /// Puts in a value that was seen elsewhere.
    Swap,
    /// Makes up another variant, or the other side of an option.
    Invent,
    Flip,
    Raise,
    Lower,
    ToLimit,
    Empty,
    Shorten,
    Pad,
    /// Pads a list until the whole is very long, or just as long as a frame or a message can be.
    Fill,
}

impl Twist {
    /// All but [`Self::Fill`], which takes long.
    pub const QUICK: [Self; 11] = [
        Self::Swap,
        Self::Swap,
        Self::Invent,
        Self::Flip,
        Self::Raise,
        Self::Raise,
        Self::Lower,
        Self::ToLimit,
        Self::Empty,
        Self::Shorten,
        Self::Pad,
    ];

    fn suits(self, field: &Field) -> bool {
        match (self, &field.form) {
            (Self::Swap | Self::Flip, _) => !field.span.is_empty(),
            (Self::Invent, Form::Choice | Form::List(_)) => true,
            (Self::Raise | Self::Lower | Self::ToLimit, Form::Number { .. }) => true,
            (Self::Empty | Self::Shorten | Self::Pad | Self::Fill, Form::List(starts)) => {
                !starts.is_empty()
            }
            _ => false,
        }
    }

    /// The fields of `value` that it can change. Each label is listed once, however often it stands.
    pub fn targets<T: Serialize + DeserializeOwned>(self, value: &T) -> Vec<Label> {
        let (fields, mut seen) = (survey::<T>(&encode(value)), BTreeSet::new());
        let labels = fields.into_iter().filter(|it| self.suits(it)).map(|field| field.label);
        labels.filter(|&label| seen.insert(label)).collect()
    }

    /// `value` with the field changed: one of those with this label, or else each of them.
    pub fn apply<T: Serialize + DeserializeOwned>(
        self,
        value: &T,
        label: Label,
        is_everywhere: bool,
        muse: Muse<'_>,
    ) -> Option<T> {
        let (mut bytes, Muse { memories, rng }) = (encode(value), muse);
        let mut fields = survey::<T>(&bytes);
        fields.retain(|field| field.label == label && self.suits(field));
        let chosen = fields.choose(rng)?.clone();
        if self == Self::Invent {
            return refill(&bytes, chosen, Muse { memories, rng });
        }
        if !is_everywhere {
            fields = vec![chosen];
        }
        fields.dedup_by(|later, earlier| later.span.start < earlier.span.end);
        for field in fields.iter().rev() {
            let replacement = match (self, &field.form) {
                (Self::Swap, _) => memories.choose(rng)?.recall(label, rng)?.to_vec(),
                (Self::Flip, _) => {
                    let mut flipped = bytes[field.span.clone()].to_vec();
                    *flipped.choose_mut(rng)? ^= 1;
                    flipped
                }
                (_, &Form::Number { value, most }) => self.number(value, most, rng),
                (_, Form::List(starts)) => self.list(&bytes, starts, field, rng),
                _ => return None,
            };
            bytes.splice(field.span.clone(), replacement);
        }
        decode(&bytes).ok()
    }

    fn number(self, value: u64, most: u64, rng: &mut impl Rng) -> Vec<u8> {
        let step = *[1, 1, 2, 10].choose(rng).unwrap();
        let changed = match self {
            Self::Raise => value.saturating_add(step),
            Self::Lower => value.saturating_sub(step),
            _ => LIMITS.choose(rng).unwrap() - rng.gen_range(0..2),
        };
        if most == u64::from(u8::MAX) {
            vec![changed.min(most) as u8]
        } else {
            encode(&changed.min(most))
        }
    }

    fn list(self, bytes: &[u8], starts: &[usize], list: &Field, rng: &mut impl Rng) -> Vec<u8> {
        let (at, end) = (rng.gen_range(0..starts.len()), list.span.end);
        let element = starts[at]..starts.get(at + 1).copied().unwrap_or(end);
        let copies = match self {
            Self::Empty => return encode(&0u8),
            Self::Shorten => 0,
            Self::Pad => *[2, *LONG_LISTS.choose(rng).unwrap()].choose(rng).unwrap(),
            _ => {
                let limit = match rng.gen_range(0..16) {
                    0 => MAX_PARTS * PART_BYTES,
                    1 => MAX_FRAME_BYTES,
                    _ => MAX_FRAME_BYTES / 3,
                };
                1 + limit.saturating_sub(bytes.len() + MARGIN) / element.len().max(1)
            }
        };
        [
            &encode(&(starts.len() - 1 + copies))[..],
            &bytes[starts[0]..element.start],
            &bytes[element.clone()].repeat(copies),
            &bytes[element.end..end],
        ]
        .concat()
    }
}
