//! Products of a fixed matrix with vectors that differ from lane to lane.

use std::ops::Range;

use crate::arithmetic::lanes::{zeros, Lanes};

/// Rows handled together, so that they stay in the first-level cache.
pub const TILE: usize = 64;

/// Columns summed together: six sums of two registers each, with their
/// operands, fill the sixteen registers of AVX2.
const BLOCK: usize = 6;

/// A matrix stored row by row.
pub struct Table {
    values: Vec<f64>,
    rows: usize,
    width: usize,
}

impl Table {
    pub fn from_rows(rows: usize, width: usize, mut fill: impl FnMut(usize, &mut [f64])) -> Self {
        let mut values = zeros(rows * width);
        for (i, row) in values.chunks_exact_mut(width.max(1)).enumerate() {
            fill(i, row);
        }
        Self { values, rows, width }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.width..][..self.width]
    }

    /// `out[i] = sum over k of x[i, first_column + k] * coefficients[k]`.
    pub fn multiply<V: Lanes>(&self, first_column: usize, coefficients: &[V], out: &mut [V]) {
        vectorized!(V, {
            let whole = self.rows - self.rows % 4;
            let (fours, rest) = out[..self.rows].split_at_mut(whole);
            for (block, out) in fours.chunks_exact_mut(4).enumerate() {
                self.multiply_rows::<V, 4>(4 * block, first_column, coefficients, out);
            }
            for (i, out) in rest.chunks_exact_mut(1).enumerate() {
                self.multiply_rows::<V, 1>(whole + i, first_column, coefficients, out);
            }
        })
    }

    #[inline(always)]
    fn multiply_rows<V: Lanes, const R: usize>(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[V],
        out: &mut [V],
    ) {
        let mut rows: [&[f64]; R] = [&[]; R];
        for (r, row) in rows.iter_mut().enumerate() {
            *row = &self.values[(first_row + r) * self.width + first_column..][..coefficients.len()];
        }
        let mut sums = [V::zero(); R];
        for (k, &coefficient) in coefficients.iter().enumerate() {
            for (sum, row) in sums.iter_mut().zip(&rows) {
                *sum = coefficient.times_plus(V::splat(row[k]), *sum);
            }
        }
        out.copy_from_slice(&sums);
    }

    /// `out[k] += sum over i of x[first_row + i, first_column + k] * values[i]`.
    pub fn add_transposed<V: Lanes>(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[V],
        out: &mut [V],
    ) {
        vectorized!(V, {
            for (tile, values) in values.chunks(TILE).enumerate() {
                self.add_line::<V, false>(first_row + tile * TILE, 0, first_column, values, out);
            }
        })
    }

    /// Adds the upper triangle of the first `lines` rows of `X'WX` to a
    /// row-major matrix of `size` columns.
    pub fn add_gram<V: Lanes>(
        &self,
        first_row: usize,
        lines: usize,
        size: usize,
        weights: &[V],
        matrix: &mut [V],
    ) {
        vectorized!(V, {
            for (tile, weights) in weights.chunks(TILE).enumerate() {
                // The last three lines are too short to fill the pipeline one by one.
                let corner = lines == size && size >= 3;
                if corner {
                    self.add_corner(first_row + tile * TILE, size, weights, matrix);
                }
                for j in 0..if corner { size - 3 } else { lines } {
                    let line = &mut matrix[j * size + j..(j + 1) * size];
                    self.add_line::<V, true>(first_row + tile * TILE, j, j, weights, line);
                }
            }
        })
    }

    /// Adds `X[, left]' W X[, 0..size]` to a row-major matrix of `size` columns.
    pub fn add_cross<V: Lanes>(&self, left: Range<usize>, size: usize, weights: &[V], matrix: &mut [V]) {
        vectorized!(V, {
            for (tile, weights) in weights.chunks(TILE).enumerate() {
                for (j, line) in left.clone().zip(matrix.chunks_exact_mut(size)) {
                    self.add_line::<V, true>(tile * TILE, j, 0, weights, line);
                }
            }
        })
    }

    /// The last three lines of [`Self::add_gram`], on one tile.
    #[inline(always)]
    fn add_corner<V: Lanes>(&self, first_row: usize, size: usize, weights: &[V], matrix: &mut [V]) {
        const ENTRIES: [(usize, usize); 6] = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)];
        let first = size - 3;
        let mut sums = [V::zero(); 6];
        for (i, &weight) in weights.iter().enumerate() {
            let x = &self.values[(first_row + i) * self.width + first..][..3];
            for (sum, (j, k)) in sums.iter_mut().zip(ENTRIES) {
                *sum = (weight * V::splat(x[j])).times_plus(V::splat(x[k]), *sum);
            }
        }
        for (sum, (j, k)) in sums.into_iter().zip(ENTRIES) {
            matrix[(first + j) * size + first + k] += sum;
        }
    }

    /// [`Self::add_transposed`] on one tile, with each value first multiplied
    /// by column `left` if `SCALED`.
    #[inline(always)]
    fn add_line<V: Lanes, const SCALED: bool>(
        &self,
        first_row: usize,
        left: usize,
        first_column: usize,
        values: &[V],
        out: &mut [V],
    ) {
        let rows = &self.values[first_row * self.width..][..values.len() * self.width];
        for (block, out) in out.chunks_mut(BLOCK).enumerate() {
            let block = Block { rows, width: self.width, left, first_column: first_column + block * BLOCK };
            match out.len() {
                1 => block.add::<V, SCALED, 1>(values, out),
                2 => block.add::<V, SCALED, 2>(values, out),
                3 => block.add::<V, SCALED, 3>(values, out),
                4 => block.add::<V, SCALED, 4>(values, out),
                5 => block.add::<V, SCALED, 5>(values, out),
                _ => block.add::<V, SCALED, BLOCK>(values, out),
            }
        }
    }
}

/// A few adjacent columns of a tile.
struct Block<'a> {
    rows: &'a [f64],
    width: usize,
    left: usize,
    first_column: usize,
}

impl Block<'_> {
    #[inline(always)]
    fn add<V: Lanes, const SCALED: bool, const K: usize>(&self, values: &[V], out: &mut [V]) {
        let mut sums = [V::zero(); K];
        let mut rest = self.rows;
        for &value in values {
            let (row, later) = rest.split_at(self.width);
            rest = later;
            let value = if SCALED { value * V::splat(row[self.left]) } else { value };
            for (sum, &x) in sums.iter_mut().zip(&row[self.first_column..][..K]) {
                *sum = value.times_plus(V::splat(x), *sum);
            }
        }
        for (out, sum) in out[..K].iter_mut().zip(&sums) {
            *out += *sum;
        }
    }
}
