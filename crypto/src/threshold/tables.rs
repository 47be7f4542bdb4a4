//! Multiples of g2 and of a group key's Y from tables, with no doublings. The time and the memory
//! that is read depend on the factor, so this is for verifiers only.

use std::collections::VecDeque;
use std::iter::successors;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use blstrs::{G2Affine, G2Projective, Scalar};
use ff::PrimeField;
use group::{Curve, Group};

use super::{VerifyingKey, curve};

const DIGIT_BITS: usize = 5;
const DIGITS: usize = (Scalar::NUM_BITS as usize).div_ceil(DIGIT_BITS);
/// A node has one group key, and checks its build with another.
const KEPT_KEYS: usize = 4;

pub(super) static GENERATOR: LazyLock<Table> =
    LazyLock::new(|| Table::new(G2Projective::generator()));

/// Row i holds d·32^i times the point, for each digit d but 0.
pub(super) struct Table(Vec<Vec<G2Affine>>);

impl Table {
    pub(super) fn new(mut base: G2Projective) -> Self {
        let row = |_| {
            let step = base.to_affine();
            let multiples = successors(Some(base), |last| Some(last + step));
            let row: Vec<_> = multiples.take((1 << DIGIT_BITS) - 1).map(G2Affine::from).collect();
            base += row[row.len() - 1];
            row
        };
        Self((0..DIGITS).map(row).collect())
    }

    pub(super) fn times(&self, factor: &Scalar) -> G2Projective {
        let bytes = factor.to_bytes_le();
        self.0.iter().enumerate().fold(G2Projective::identity(), |sum, (place, row)| {
            match curve::bits_at(&bytes, place * DIGIT_BITS, DIGIT_BITS) {
                0 => sum,
                digit => sum + row[digit - 1],
            }
        })
    }
}

/// A group key with its table.
pub(crate) struct PreparedKey {
    pub(super) key: VerifyingKey,
    pub(super) y: Table,
}

/// The tables of the last few group keys.
#[derive(Default)]
pub(crate) struct KeyTables(Mutex<VecDeque<Arc<PreparedKey>>>);

impl KeyTables {
    pub(crate) fn of(&self, key: &VerifyingKey) -> Arc<PreparedKey> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prepared) = kept.iter().find(|prepared| prepared.key == *key) {
            return Arc::clone(prepared);
        }
        let prepared = Arc::new(PreparedKey { key: *key, y: Table::new(key.y) });
        kept.truncate(KEPT_KEYS - 1);
        kept.push_front(Arc::clone(&prepared));
        prepared
    }
}
