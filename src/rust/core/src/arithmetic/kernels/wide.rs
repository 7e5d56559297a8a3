//! The weighted cross-products of a stored table with many columns, for a single fit.

use std::ops::Range;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::table::Table;
use super::tiles::TILE;
use crate::arithmetic::arrays::add;
use crate::arithmetic::lanes::{zeros, Lanes, OnLanes};

/// The arguments of [`Table::add_product_block`]. `size` must be at least the number of lanes.
pub struct WideProduct<'a> {
    pub table: &'a Table,
    pub first: usize,
    pub left: Range<usize>,
    pub upper: bool,
    pub size: usize,
    pub weights: &'a [f64],
    pub out: &'a mut [f64],
}

impl OnLanes for WideProduct<'_> {
    type Output = ();

    /// The lanes hold a group of neighbouring columns of `W X`, which is multiplied by `X[, left]'`.
    fn run<V: Lanes>(self) {
        let Self { table, first, left, upper, size, weights, out } = self;
        // The last group overlaps the one before, so that it stays inside the row.
        let groups = (0..size).step_by(V::WIDTH).map(|column| (column, column.min(size - V::WIDTH)));
        let lines = |column: usize| if upper { left.len().min(column + V::WIDTH) } else { left.len() };
        let mut sums: Vec<Vec<V>> = groups.clone().map(|(column, _)| zeros(lines(column))).collect();
        vectorized!(V, {
            let mut weighted = [V::zero(); TILE];
            for (first, weights) in (first..).step_by(TILE).zip(weights.chunks(TILE)) {
                if weights.iter().all(|&weight| weight == 0.0) {
                    continue;
                }
                // The next tile is fetched a few rows at a time, while this one is multiplied.
                let (mut next_row, few) = (first + TILE, TILE.div_ceil(sums.len()));
                let rows = table.values()[first * table.width..].chunks_exact(table.width);
                for ((_, start), sums) in groups.clone().zip(&mut sums) {
                    table.prefetch(next_row..next_row + few);
                    next_row += few;
                    for ((weighted, row), &weight) in weighted.iter_mut().zip(rows.clone()).zip(weights) {
                        let values: V = pod_read_unaligned(cast_slice(&row[start..][..V::WIDTH]));
                        *weighted = values * V::splat(weight);
                    }
                    table.add_transposed_lanes(first, left.start, &weighted[..weights.len()], sums);
                }
            }
            for ((column, start), sums) in groups.zip(sums) {
                for (line, sum) in out.chunks_exact_mut(size).zip(sums) {
                    add(&mut line[column..], &sum.lanes()[column - start..]);
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arithmetic::lanes::Instructions;

    #[test]
    fn a_wide_product_is_the_plain_sum_on_any_lanes() {
        let value = |i: usize, k: usize| ((i * 31 + k * k) as f64).sin();
        let table = Table::from_rows(200, 29, &|i, row| (0..29).for_each(|k| row[k] = value(i, k)));
        // Some weights are negative, and a whole tile of them is zero.
        let weights: Vec<f64> = (0..197).map(|i| if i / TILE == 1 { 0.0 } else { value(i, 40) }).collect();
        let shapes = [(0..29, true, 29), (0..10, true, 16), (24..29, false, 21)];
        for instructions in
            [Instructions::Best, Instructions::Avx2, Instructions::Portable, Instructions::Scalar]
        {
            for (left, upper, size) in shapes.clone() {
                let (mut sums, weights) = (vec![1.0; left.len() * size], &weights[..]);
                let out = &mut sums[..];
                instructions.dispatch(WideProduct {
                    table: &table,
                    first: 3,
                    left: left.clone(),
                    upper,
                    size,
                    weights,
                    out,
                });
                for (j, line) in left.zip(sums.chunks(size)) {
                    for (k, sum) in line.iter().enumerate().skip(if upper { j } else { 0 }) {
                        let terms = (3..).zip(weights).map(|(i, weight)| value(i, j) * weight * value(i, k));
                        assert!((sum - 1.0 - terms.sum::<f64>()).abs() < 1e-12, "{instructions:?}: {j}, {k}");
                    }
                }
            }
        }
    }
}
