//! The matrices of a rank-1 constraint system. A wide one has close to a million non-zeros and
//! only a few thousand different weights, so an entry names its weight by number.

use std::collections::HashMap;
use std::hash::Hash;

use crate::field::F;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Variable {
    Private(u32),
    One,
    Public(u32),
}

/// One non-zero of a matrix. A place may have several, which add up.
pub(super) struct Entry {
    pub(super) row: u32,
    pub(super) variable: Variable,
    pub(super) weight: u32,
}

/// A, B and C, with A·z ∘ B·z = C·z for a satisfying z. Entries are in the order of their rows.
pub(super) struct Matrices {
    pub(super) entries: [Vec<Entry>; 3],
    pub(super) weights: Vec<F>,
    pub(super) size: Size,
}

#[derive(Clone, Copy)]
pub(super) struct Size {
    pub(super) constraints: usize,
    pub(super) private: usize,
    pub(super) public: usize,
}

impl Size {
    /// Spartan pads the constraints to 2 to this power.
    pub(super) fn row_bits(self) -> usize {
        self.constraints.next_power_of_two().ilog2() as usize
    }

    /// Spartan pads each half of z to 2 to this power: the private values, then 1 and the inputs.
    pub(super) fn variable_bits(self) -> usize {
        self.private.max(self.public + 1).next_power_of_two().ilog2() as usize
    }

    /// The variable's place in z, before any padding.
    pub(super) fn column(self, variable: Variable) -> usize {
        match variable {
            Variable::Private(index) => index as usize,
            Variable::One => self.private,
            Variable::Public(index) => self.private + 1 + index as usize,
        }
    }
}

/// Numbers values in the order in which they are first seen.
#[derive(Default)]
pub(super) struct Numbering<T> {
    numbers: HashMap<T, u32>,
    pub(super) values: Vec<T>,
}

impl<T: Copy + Eq + Hash> Numbering<T> {
    pub(super) fn number(&mut self, value: T) -> u32 {
        *self.numbers.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() as u32 - 1
        })
    }
}
