//! The products of a table with vectors that differ from lane to lane, a tile of rows at a time.

use std::ops::Range;

use super::table::Table;
use crate::arithmetic::lanes::Lanes;

/// The number of rows in a tile, chosen so that a tile fits in the first-level cache.
pub const TILE: usize = 64;

/// A table with this many values is unlikely to stay in any cache.
const UNCACHED: usize = 1 << 21;

impl Table {
    /// Brings the tile that starts at `first_row` into the cache. The kernels read a tile a few columns at a
    /// time, which defeats the processor's prefetching. So this first reads it in order.
    #[inline(always)]
    pub fn fetch_tile<V: Lanes>(&self, first_row: usize) {
        if V::WIDTH > 1 && self.rows() * self.width >= UNCACHED {
            let values = self.values()[first_row * self.width..].iter().take(TILE * self.width);
            std::hint::black_box(values.step_by(8).fold(0, |bits, x| bits ^ x.to_bits()));
        }
    }

    /// [`Self::multiply`] for the rows from `first_row`.
    pub fn multiply_lanes<V: Lanes>(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[V],
        out: &mut [V],
    ) {
        vectorized!(V, {
            match coefficients.len() {
                2 => return self.multiply_narrow::<V, 2>(first_row, first_column, coefficients, out),
                3 => return self.multiply_narrow::<V, 3>(first_row, first_column, coefficients, out),
                4 => return self.multiply_narrow::<V, 4>(first_row, first_column, coefficients, out),
                5 => return self.multiply_narrow::<V, 5>(first_row, first_column, coefficients, out),
                6 => return self.multiply_narrow::<V, 6>(first_row, first_column, coefficients, out),
                _ => {}
            }
            // Each addition must wait for the one before it, so several sums are kept going at once.
            let together = if V::SUMS >= 8 { 8 } else { 4 };
            let whole = out.len() - out.len() % together;
            let (groups, rest) = out.split_at_mut(whole);
            for (block, out) in groups.chunks_exact_mut(together).enumerate() {
                if V::SUMS >= 8 {
                    self.multiply_rows::<V, 8>(first_row + 8 * block, first_column, coefficients, out);
                } else {
                    self.multiply_rows::<V, 4>(first_row + 4 * block, first_column, coefficients, out);
                }
            }
            for (i, out) in rest.chunks_exact_mut(1).enumerate() {
                self.multiply_rows::<V, 1>(first_row + whole + i, first_column, coefficients, out);
            }
        })
    }

    /// The product for so few coefficients that they fit in the registers.
    #[inline(always)]
    fn multiply_narrow<V: Lanes, const K: usize>(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[V],
        out: &mut [V],
    ) {
        let coefficients: [V; K] = std::array::from_fn(|k| coefficients[k]);
        for (out, row) in out.iter_mut().zip(self.values()[first_row * self.width..].chunks_exact(self.width))
        {
            let mut sum = V::zero();
            for (coefficient, &x) in coefficients.iter().zip(&row[first_column..][..K]) {
                sum = coefficient.times_plus(V::splat(x), sum);
            }
            *out = sum;
        }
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
            *row = &self.values()[(first_row + r) * self.width + first_column..][..coefficients.len()];
        }
        let mut sums = [V::zero(); R];
        for (k, &coefficient) in coefficients.iter().enumerate() {
            for (sum, row) in sums.iter_mut().zip(&rows) {
                *sum = coefficient.times_plus(V::splat(row[k]), *sum);
            }
        }
        out.copy_from_slice(&sums);
    }

    pub fn add_transposed_lanes<V: Lanes>(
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

    /// [`Self::add_gram`] on this thread.
    pub fn add_gram_lanes<V: Lanes>(
        &self,
        first_row: usize,
        lines: usize,
        size: usize,
        weights: &[V],
        matrix: &mut [V],
    ) {
        vectorized!(V, {
            for (tile, weights) in weights.chunks(TILE).enumerate() {
                // The last rows of the triangle are too short to fill the processor's pipeline one by one.
                let corner = match if lines == size { size } else { 0 } {
                    6.. if V::SUMS >= 12 => {
                        self.add_corner::<V, 6>(first_row + tile * TILE, size, weights, matrix)
                    }
                    3.. => self.add_corner::<V, 3>(first_row + tile * TILE, size, weights, matrix),
                    _ => 0,
                };
                for j in 0..lines - corner {
                    let line = &mut matrix[j * size + j..(j + 1) * size];
                    self.add_line::<V, true>(first_row + tile * TILE, j, j, weights, line);
                }
            }
        })
    }

    pub(super) fn add_cross_lanes<V: Lanes>(
        &self,
        first_row: usize,
        left: Range<usize>,
        size: usize,
        weights: &[V],
        matrix: &mut [V],
    ) {
        vectorized!(V, {
            for (tile, weights) in weights.chunks(TILE).enumerate() {
                for (j, line) in left.clone().zip(matrix.chunks_exact_mut(size)) {
                    self.add_line::<V, true>(first_row + tile * TILE, j, 0, weights, line);
                }
            }
        })
    }

    /// Adds the last `N` rows of [`Self::add_gram`]'s triangle, for one tile. Returns `N`.
    #[inline(always)]
    fn add_corner<V: Lanes, const N: usize>(
        &self,
        first_row: usize,
        size: usize,
        weights: &[V],
        matrix: &mut [V],
    ) -> usize {
        let first = size - N;
        let mut sums = [[V::zero(); N]; N];
        for (row, &weight) in self.values()[first_row * self.width..].chunks_exact(self.width).zip(weights) {
            let x = &row[first..][..N];
            for j in 0..N {
                let scaled = weight * V::splat(x[j]);
                for k in j..N {
                    sums[j][k] = scaled.times_plus(V::splat(x[k]), sums[j][k]);
                }
            }
        }
        for j in 0..N {
            for k in j..N {
                matrix[(first + j) * size + first + k] += sums[j][k];
            }
        }
        N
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
        let rows = &self.values()[first_row * self.width..][..values.len() * self.width];
        // The blocks are of nearly equal size, so that none is too short to fill the processor's pipeline.
        let size =
            if out.len() <= V::SUMS { V::SUMS } else { out.len().div_ceil(out.len().div_ceil(V::SUMS)) };
        for (block, out) in out.chunks_mut(size).enumerate() {
            let block = Block { rows, width: self.width, left, first_column: first_column + block * size };
            match out.len() {
                1 => block.add::<V, SCALED, 1>(values, out),
                2 => block.add::<V, SCALED, 2>(values, out),
                3 => block.add::<V, SCALED, 3>(values, out),
                4 => block.add::<V, SCALED, 4>(values, out),
                5 => block.add::<V, SCALED, 5>(values, out),
                7 if V::SUMS >= 7 => block.add::<V, SCALED, 7>(values, out),
                8 if V::SUMS >= 8 => block.add::<V, SCALED, 8>(values, out),
                9 if V::SUMS >= 9 => block.add::<V, SCALED, 9>(values, out),
                10 if V::SUMS >= 10 => block.add::<V, SCALED, 10>(values, out),
                11 if V::SUMS >= 11 => block.add::<V, SCALED, 11>(values, out),
                12 if V::SUMS >= 12 => block.add::<V, SCALED, 12>(values, out),
                _ => block.add::<V, SCALED, 6>(values, out),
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
