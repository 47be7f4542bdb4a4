//! Multilinear extensions: of equality, and of the three matrices at once.

use std::collections::BTreeMap;

use ark_ff::Field;

use crate::circuit::matrices::{Matrices, Numbering};
use crate::field::F;

pub(super) fn dot(a: &[F], b: &[F]) -> F {
    a.iter().zip(b).map(|(a, b)| *a * b).sum()
}

/// eq(a, b) = Π (a_i·b_i + (1 − a_i)·(1 − b_i)).
pub(super) fn eq(a: &[F], b: &[F]) -> F {
    a.iter().zip(b).map(|(a, b)| *a * b + (F::ONE - a) * (F::ONE - b)).product()
}

/// eq(`point`, i) for every index i. The first coordinate goes with the top bit.
pub(super) fn eq_table(point: &[F]) -> Vec<F> {
    let mut table = Vec::with_capacity(1 << point.len());
    table.push(F::ONE);
    for coordinate in point.iter().rev() {
        for index in 0..table.len() {
            let upper = table[index] * coordinate;
            table[index] -= upper;
            table.push(upper);
        }
    }
    table
}

/// A, B and C laid over each other, row by row.
pub(super) struct JointMatrix {
    row_lengths: Vec<u32>,
    cells: Vec<Cell>,
    /// What A, B and C hold at one place.
    weights: Vec<[F; 3]>,
}

/// A place at which any of the three has an entry.
struct Cell {
    column: u32,
    weights: u32,
}

impl JointMatrix {
    pub(super) fn new(Matrices { entries, weights, size }: &Matrices) -> Self {
        let mut sides = entries.each_ref().map(|entries| entries.iter().peekable());
        let (mut row_lengths, mut cells) = (Vec::new(), Vec::new());
        let mut numbering = Numbering::default();
        for row in 0..size.constraints as u32 {
            let mut places = BTreeMap::<u32, [F; 3]>::new();
            for (side, entries) in sides.iter_mut().enumerate() {
                while let Some(entry) = entries.next_if(|entry| entry.row == row) {
                    let place = places.entry(size.column(entry.variable) as u32).or_default();
                    place[side] += weights[entry.weight as usize];
                }
            }
            row_lengths.push(places.len() as u32);
            let cell = |(column, weights)| Cell { column, weights: numbering.number(weights) };
            cells.extend(places.into_iter().map(cell));
        }
        assert!(sides.iter_mut().all(|rest| rest.peek().is_none()), "entries are in order");
        cells.shrink_to_fit();
        Self { row_lengths, cells, weights: numbering.values }
    }

    /// Σ rows_i·(r_A·A + r_B·B + r_C·C)_ij·columns_j, where `mix` is (r_A, r_B, r_C).
    pub(super) fn evaluate(&self, mix: [F; 3], rows: &[F], columns: &[F]) -> F {
        let mixed: Vec<_> = self.weights.iter().map(|abc| dot(abc, &mix)).collect();
        let term = |cell: &Cell| mixed[cell.weights as usize] * columns[cell.column as usize];
        let mut cells = self.cells.iter();
        (self.row_lengths.iter().zip(rows))
            .map(|(&length, row)| cells.by_ref().take(length as usize).map(term).sum::<F>() * row)
            .sum()
    }
}
