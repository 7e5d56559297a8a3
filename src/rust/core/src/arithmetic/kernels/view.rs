//! A table that is not stored, but computed from its columns a few rows at a time.
//!
//! A long study's designs share most of their columns. Storing each design in its own basis takes several
//! times the memory of the data, and being given that memory takes longer than this arithmetic.
//!
//! A product with a vector uses the plain columns, which costs as many digits as their condition number has.
//! So a view must be of a well-conditioned design. `X'WX` would square that number, so it uses the rows
//! in their basis.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2};

use super::single::{dot, with_vectors, WIDE};
use crate::arithmetic::arrays::{add, Lines};
use crate::arithmetic::memory::collected;

/// The number of rows that are computed together.
const ROWS: usize = 32;

/// A number of rows whose sums stay in the first-level cache.
const CACHED: usize = 1024;

/// The number of partial sums, which lets the compiler use vector instructions.
const SUMS: usize = 8;

/// Those rows of one column.
type Strip = [f64; ROWS];

#[derive(Clone)]
pub enum Column {
    Constant(f64),
    Values(Arc<Vec<f64>>),
}

/// The values from `first`, and zeros past their end.
#[inline(always)]
fn strip(values: &[f64], first: usize) -> Strip {
    match values[first..].first_chunk() {
        Some(whole) => *whole,
        None => from_fn(|i| values.get(first + i).copied().unwrap_or(0.0)),
    }
}

#[inline(always)]
fn add_scaled(to: &mut Strip, times: f64, values: &Strip) {
    for i in 0..ROWS {
        to[i] += times * values[i];
    }
}

#[inline(always)]
fn add_products(sums: &mut [f64; SUMS], a: &Strip, b: &Strip) {
    let mut own = *sums;
    for first in (0..ROWS).step_by(SUMS) {
        for i in 0..SUMS {
            own[i] += a[first + i] * b[first + i];
        }
    }
    *sums = own;
}

/// Some neighbouring columns of a view. For each row `x` of `columns` they are `x T'`, where `T` is the lower
/// `triangle`.
#[derive(Clone)]
pub struct Block {
    pub columns: Vec<Column>,
    pub triangle: Array2<f64>,
    /// If given, the block is zero except in the rows where this column has this value.
    pub only_where: Option<(Arc<Vec<f64>>, f64)>,
}

impl Block {
    /// Zeroes the `values` of the rows, from `first`, in which the block is zero.
    #[inline(always)]
    fn clear_elsewhere(&self, first: usize, values: &mut [f64]) {
        if let Some((column, wanted)) = &self.only_where {
            values
                .iter_mut()
                .zip(&column[first..])
                .for_each(|(x, own)| *x = if own == wanted { *x } else { 0.0 });
        }
    }
}

pub struct View(pub Vec<Block>);

impl View {
    /// A view has fewer columns than this.
    pub const TOO_WIDE: usize = WIDE;

    pub fn width(&self) -> usize {
        self.0.iter().map(|block| block.columns.len()).sum()
    }

    /// Calls `visit(offset, strips)` on each set of rows from `first_row + offset`, until there have been
    /// `count`.
    #[inline(always)]
    fn each(&self, first_row: usize, count: usize, mut visit: impl FnMut(usize, &[Strip; WIDE])) {
        let (mut raw, mut strips) = ([[0.0; ROWS]; WIDE], [[0.0; ROWS]; WIDE]);
        let triangles: Vec<Vec<&[f64]>> =
            self.0.iter().map(|own| (0..own.columns.len()).map(|k| own.triangle.line(k)).collect()).collect();
        for offset in (0..count).step_by(ROWS) {
            let (first, mut end) = (first_row + offset, 0);
            for (block, triangle) in self.0.iter().zip(&triangles) {
                let start = end;
                end += block.columns.len();
                for (raw, column) in raw.iter_mut().zip(&block.columns) {
                    *raw = match column {
                        Column::Constant(value) => [*value; ROWS],
                        Column::Values(values) => strip(values, first),
                    };
                }
                let mut kept = [1.0; ROWS];
                block.clear_elsewhere(first, &mut kept);
                for (k, (out, entries)) in strips[start..end].iter_mut().zip(triangle).enumerate() {
                    let mut sum = [0.0; ROWS];
                    for (raw, &entry) in raw[..=k].iter().zip(*entries).filter(|(_, &entry)| entry != 0.0) {
                        add_scaled(&mut sum, entry, raw);
                    }
                    for i in 0..ROWS {
                        out[i] = sum[i] * kept[i];
                    }
                }
            }
            visit(offset, &strips);
        }
    }

    pub(super) fn thinned(&self, step: usize) -> Self {
        let thin = |values: &Arc<Vec<f64>>| Arc::new(collected(values.iter().copied().step_by(step)));
        let column = |own: &Column| match own {
            Column::Values(values) => Column::Values(thin(values)),
            constant => constant.clone(),
        };
        let block = |own: &Block| Block {
            columns: own.columns.iter().map(column).collect(),
            triangle: own.triangle.clone(),
            only_where: own.only_where.as_ref().map(|(values, wanted)| (thin(values), *wanted)),
        };
        Self(self.0.iter().map(block).collect())
    }

    /// Writes whole rows from `first_row`, one after another.
    pub(super) fn write_rows(&self, first_row: usize, out: &mut [f64]) {
        let width = self.width();
        self.each(first_row, out.len() / width, |offset, strips| {
            for (i, row) in out[offset * width..].chunks_exact_mut(width).take(ROWS).enumerate() {
                row.iter_mut().zip(strips).for_each(|(out, strip)| *out = strip[i]);
            }
        });
    }

    /// Each block that has some of the columns in `wanted`, with the position of its first column.
    fn blocks_in(&self, wanted: Range<usize>) -> impl Iterator<Item = (usize, &Block)> {
        let starts =
            self.0.iter().scan(0, |end, block| Some(std::mem::replace(end, *end + block.columns.len())));
        starts
            .zip(&self.0)
            .filter(move |(start, block)| *start < wanted.end && start + block.columns.len() > wanted.start)
    }

    /// As [`super::Table::multiply_block`]. The triangles are applied to the coefficients, not to the rows.
    pub(super) fn multiply(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[f64],
        out: &mut [f64],
    ) {
        out.fill(0.0);
        for (start, block) in self.blocks_in(first_column..first_column + coefficients.len()) {
            let own = |k: usize| (start + k).checked_sub(first_column).and_then(|k| coefficients.get(k));
            let plain = Array1::from_shape_fn(block.columns.len(), |k| own(k).copied().unwrap_or(0.0));
            let plain = plain.dot(&block.triangle);
            with_vectors(
                #[inline(always)]
                || {
                    for (first, out) in (first_row..).step_by(CACHED).zip(out.chunks_mut(CACHED)) {
                        let sum = &mut [0.0; CACHED][..out.len()];
                        for (column, &times) in block.columns.iter().zip(&plain) {
                            match column {
                                Column::Constant(value) => {
                                    sum.iter_mut().for_each(|sum| *sum += times * value)
                                }
                                Column::Values(values) => sum
                                    .iter_mut()
                                    .zip(&values[first..])
                                    .for_each(|(sum, x)| *sum += times * x),
                            }
                        }
                        block.clear_elsewhere(first, sum);
                        add(out, sum);
                    }
                },
            );
        }
    }

    /// As [`super::Table::add_transposed_block`]. The triangles are applied to the sums, not to the rows.
    pub(super) fn add_transposed(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[f64],
        out: &mut [f64],
    ) {
        for (start, block) in self.blocks_in(first_column..first_column + out.len()) {
            let mut sums: Array1<f64> = Array1::zeros(block.columns.len());
            with_vectors(
                #[inline(always)]
                || {
                    for (first, values) in (first_row..).step_by(CACHED).zip(values.chunks(CACHED)) {
                        let kept = &mut [0.0; CACHED][..values.len()];
                        kept.copy_from_slice(values);
                        block.clear_elsewhere(first, kept);
                        for (column, sum) in block.columns.iter().zip(&mut sums) {
                            *sum += match column {
                                Column::Constant(value) => value * dot(&[1.0; CACHED][..kept.len()], kept),
                                Column::Values(x) => dot(&x[first..][..kept.len()], kept),
                            };
                        }
                    }
                },
            );
            for (k, sum) in block.triangle.dot(&sums).into_iter().enumerate() {
                (start + k)
                    .checked_sub(first_column)
                    .and_then(|k| out.get_mut(k))
                    .into_iter()
                    .for_each(|out| *out += sum);
            }
        }
    }

    /// As [`super::Table::add_product_block`].
    pub(super) fn add_product(
        &self,
        first_row: usize,
        left: Range<usize>,
        upper: bool,
        size: usize,
        weights: &[f64],
        out: &mut [f64],
    ) {
        let mut sums = vec![[0.0; SUMS]; left.len() * size];
        with_vectors(
            #[inline(always)]
            || {
                self.each(
                    first_row,
                    weights.len(),
                    #[inline(always)]
                    |offset, strips| {
                        let weights = strip(weights, offset);
                        for (line, sums) in left.clone().zip(sums.chunks_exact_mut(size)) {
                            let mut weighted = strips[line];
                            for i in 0..ROWS {
                                weighted[i] *= weights[i];
                            }
                            let from = if upper { line } else { 0 };
                            for (sums, strip) in sums[from..].iter_mut().zip(&strips[from..]) {
                                add_products(sums, &weighted, strip);
                            }
                        }
                    },
                )
            },
        );
        out.iter_mut().zip(sums).for_each(|(out, sums)| *out += sums.iter().sum::<f64>());
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::arithmetic::kernels::Table;

    /// The rows are not a whole number of strips or of blocks.
    #[test]
    fn has_the_products_of_the_stored_table() {
        let n = 40_013;
        let x: Vec<f64> = (0..n).map(|i| (i as f64).sin()).collect();
        let arm: Vec<f64> = (0..n).map(|i| (i % 3) as f64).collect();
        let columns = vec![Column::Constant(1.0), Column::Values(Arc::new(x.clone()))];
        let block = Block { columns, triangle: array![[2.0, 0.0], [-1.0, 3.0]], only_where: None };
        let treated = Block { only_where: Some((Arc::new(arm.clone()), 2.0)), ..block.clone() };
        let view = Table::from_view(n, View(vec![block, treated]));
        let stored = Table::from_rows(n, 4, &|i, out| {
            let (second, treated) = (3.0 * x[i] - 1.0, f64::from(arm[i] == 2.0));
            out.copy_from_slice(&[2.0, second, 2.0 * treated, second * treated]);
        });
        let products = |table: &Table| {
            let (mut fitted, mut moments) = (vec![0.0; n], vec![0.0; 3]);
            let (mut gram, mut cross) = (vec![0.0; 16], vec![0.0; 4]);
            table.multiply(1, &[0.5, -2.0, 1.5], &mut fitted);
            table.add_transposed(0, 1, &x, &mut moments);
            table.add_gram(0, 4, 4, &arm, &mut gram);
            table.add_cross(2..4, 2, &x, &mut cross);
            let upper = (0..16).filter(|k| k % 4 >= k / 4).map(|k| gram[k]).collect();
            [fitted, moments, upper, cross, table.row(n - 2).to_vec()].concat()
        };
        for (a, b) in products(&view).into_iter().zip(products(&stored)) {
            assert!((a - b).abs() <= 1e-10 * b.abs().max(1.0), "{a} is not {b}");
        }
    }
}
