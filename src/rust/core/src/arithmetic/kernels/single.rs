//! Matrix products of a large table for a single fit.
//!
//! There are no replicates to put in the lanes, so the vector instructions run along each row
//! instead, and threads share blocks of rows. The blocks' sums are added in order.

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{s, Array2};

use super::table::{Table, AHEAD, CACHED, STREAMS};
use super::view::View;
use super::wide::WideProduct;
use crate::arithmetic::arrays::{add, matrix};
use crate::arithmetic::host::{share, threads};
use crate::arithmetic::lanes::Instructions;

/// Products with fewer columns than this are no faster with a blocked multiplication.
pub(super) const WIDE: usize = 16;

/// How many rows of a triangular matrix are multiplied together.
const PANEL: usize = 32;

/// Adds the contribution of a block of rows to a sum.
type Part<'a> = dyn Fn(Range<usize>, &mut [f64]) + Sync + 'a;

/// Runs `body`, which must be marked to be inlined, with AVX2 if the processor has it. That changes no
/// result. The bound makes a closure `FnOnce`; another kind would be called through code compiled without AVX2.
#[inline(always)]
pub(super) fn with_vectors<T>(body: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(body)
}

/// Eight partial sums let the compiler use vector instructions.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (a.chunks_exact(8), b.chunks_exact(8));
    let rest: f64 = a.remainder().iter().zip(b.remainder()).map(|(a, b)| a * b).sum();
    let mut sums = [0.0; 8];
    for (a, b) in a.zip(b) {
        for k in 0..8 {
            sums[k] += a[k] * b[k];
        }
    }
    sums.iter().sum::<f64>() + rest
}

impl Table {
    pub(super) fn multiply_single(&self, first_column: usize, coefficients: &[f64], out: &mut [f64]) {
        let size = self.block_rows();
        if coefficients.iter().all(|&x| x == 0.0) {
            return out[..self.rows()].fill(0.0);
        }
        share(out[..self.rows()].chunks_mut(size), |block, out| {
            self.multiply_block(block * size, first_column, coefficients, out);
        });
    }

    /// [`Self::multiply`] for the rows from `first_row`, on this thread.
    pub fn multiply_block(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[f64],
        out: &mut [f64],
    ) {
        if let Some(view) = &self.view {
            return view.multiply(first_row, first_column, coefficients, out);
        } else if coefficients.len() < WIDE {
            return self.multiply_lanes(first_row, first_column, coefficients, out);
        }
        with_vectors(
            #[inline(always)]
            || {
                for (i, out) in (first_row..).zip(out) {
                    self.prefetch(i + AHEAD..i + AHEAD + 1);
                    *out = dot(&self.row(i)[first_column..][..coefficients.len()], coefficients);
                }
            },
        );
    }

    pub(super) fn add_transposed_single(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[f64],
        out: &mut [f64],
    ) {
        self.sum_blocks(values.len(), out, &|rows, out| {
            self.add_transposed_block(first_row + rows.start, first_column, &values[rows], out);
        });
    }

    /// [`Self::add_transposed`] over all the rows, of values that `write(first_row, values)` gives a few at a
    /// time.
    pub fn add_transposed_of(
        &self,
        first_column: usize,
        write: &(dyn Fn(usize, &mut [f64]) + Sync),
        out: &mut [f64],
    ) {
        self.sum_blocks(self.rows(), out, &|rows, out| {
            let mut values = [0.0; CACHED];
            for first in rows.clone().step_by(CACHED) {
                let values = &mut values[..CACHED.min(rows.end - first)];
                write(first, values);
                self.add_transposed_block(first, first_column, values, out);
            }
        });
    }

    /// [`Self::add_transposed`] on this thread.
    pub fn add_transposed_block(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[f64],
        out: &mut [f64],
    ) {
        if values.iter().all(|&x| x == 0.0) {
            return;
        } else if let Some(view) = &self.view {
            return view.add_transposed(first_row, first_column, values, out);
        } else if out.len() < WIDE {
            return self.add_transposed_lanes(first_row, first_column, values, out);
        }
        let wanted: Vec<usize> = (0..values.len()).filter(|&i| values[i] != 0.0).collect();
        let apart = wanted.len().div_ceil(STREAMS);
        with_vectors(
            #[inline(always)]
            || {
                for turn in 0..apart {
                    let mut rows: [(f64, &[f64]); STREAMS] = [(0.0, &[]); STREAMS];
                    for (stream, row) in rows.iter_mut().enumerate() {
                        let (value, i) =
                            wanted.get(turn + stream * apart).map_or((0.0, 0), |&i| (values[i], i));
                        *row = (value, &self.row(first_row + i)[first_column..][..out.len()]);
                    }
                    for (k, out) in out.iter_mut().enumerate() {
                        *out = rows.iter().fold(*out, |sum, (value, row)| sum + value * row[k]);
                    }
                }
            },
        );
    }

    /// Adds `X[, left]' W X[, 0..size]`. If `upper`, the entries below the diagonal may be left out.
    pub(super) fn add_product_single(
        &self,
        first_row: usize,
        left: Range<usize>,
        upper: bool,
        size: usize,
        weights: &[f64],
        out: &mut [f64],
    ) {
        self.sum_blocks(weights.len(), &mut out[..left.len() * size], &|rows, out| {
            self.add_product_block(first_row + rows.start, left.clone(), upper, size, &weights[rows], out);
        });
    }

    /// [`Self::add_product_single`] on this thread.
    pub fn add_product_block(
        &self,
        first: usize,
        left: Range<usize>,
        upper: bool,
        size: usize,
        weights: &[f64],
        out: &mut [f64],
    ) {
        if let Some(view) = &self.view {
            return view.add_product(first, left, upper, size, weights, out);
        } else if size < WIDE && upper {
            return self.add_gram_lanes(first, left.len(), size, weights, out);
        } else if size < WIDE {
            return self.add_cross_lanes(first, left, size, weights, out);
        }
        Instructions::Best.dispatch(WideProduct { table: self, first, left, upper, size, weights, out });
    }

    /// Adds to `out` the contribution of each block of the first `count` rows.
    fn sum_blocks(&self, count: usize, out: &mut [f64], part: &Part) {
        // Adding up partial sums takes time too, so if `out` is large, several blocks share one partial
        // sum.
        let size = self.block_rows();
        let group = size * (out.len() / 4096).clamp(1, 8).min((1 << 22) / out.len().max(1)).max(1);
        let at_once = ((1 << 20) / out.len().max(1)).max(threads());
        let mut sums: Array2<f64> = matrix(at_once.min(count.div_ceil(group)), out.len());
        for wave in (0..count).step_by(group * at_once) {
            let starts = (wave..count).step_by(group).take(at_once);
            share(starts.clone().zip(sums.outer_iter_mut()), |_, (start, sum)| {
                let sum = sum.into_slice().expect("a row is contiguous");
                sum.fill(0.0);
                for first in (start..count.min(start + group)).step_by(size) {
                    part(first..count.min(first + size), sum);
                }
            });
            for sum in sums.outer_iter().take(starts.len()) {
                add(out, sum.to_slice().expect("a row is contiguous"));
            }
        }
    }

    /// Replaces each row `x` by `x T'`, for a lower triangle `T`. A view must be of plain columns.
    pub fn transform(&mut self, triangle: &Array2<f64>) {
        if let Some(View(blocks)) = &mut self.view {
            return blocks[0].triangle.assign(triangle);
        }
        let (width, size) = (self.width(), self.block_rows());
        share(self.view_mut().axis_chunks_iter_mut(ndarray::Axis(0), size), |_, mut rows| {
            if width < WIDE {
                let entries = triangle.as_slice().expect("a matrix is stored by rows");
                for row in
                    rows.as_slice_mut().into_iter().flat_map(|rows| rows.chunks_exact_mut(width.max(1)))
                {
                    for (k, entries) in entries.chunks_exact(width).enumerate().rev() {
                        row[k] = row[..=k].iter().zip(entries).map(|(x, entry)| x * entry).sum();
                    }
                }
                return;
            }
            let mut panel = matrix(rows.nrows(), PANEL);
            for first in (0..width).step_by(PANEL).rev() {
                let end = width.min(first + PANEL);
                let mut own = panel.slice_mut(s![.., ..end - first]);
                general_mat_mul(
                    1.0,
                    &rows.slice(s![.., ..end]),
                    &triangle.slice(s![first..end, ..end]).t(),
                    0.0,
                    &mut own,
                );
                rows.slice_mut(s![.., first..end]).assign(&own);
            }
        });
    }
}
