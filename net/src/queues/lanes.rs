//! A pair that a lane indexes.

use std::ops::{Index, IndexMut};

use crate::Lane;

/// One for each lane, so that a full bulk lane leaves room for urgent frames.
#[derive(Default)]
pub(super) struct Lanes<T> {
    urgent: T,
    bulk: T,
}

impl<T> Lanes<T> {
    pub(super) fn from_fn(make: impl Fn(Lane) -> T) -> Self {
        Self { urgent: make(Lane::Urgent), bulk: make(Lane::Bulk) }
    }
}

impl<T> Index<Lane> for Lanes<T> {
    type Output = T;

    fn index(&self, lane: Lane) -> &T {
        match lane {
            Lane::Urgent => &self.urgent,
            Lane::Bulk => &self.bulk,
        }
    }
}

impl<T> IndexMut<Lane> for Lanes<T> {
    fn index_mut(&mut self, lane: Lane) -> &mut T {
        match lane {
            Lane::Urgent => &mut self.urgent,
            Lane::Bulk => &mut self.bulk,
        }
    }
}
