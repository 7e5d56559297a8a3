//! Matrix products of a [`Table`]. Each is sent to the kernels for batches of replicates
//! (`tiles.rs`), or to those for a large single fit (`single.rs`).

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::single::WIDE;
use super::table::{Table, BLOCK_VALUES};
use super::tiles::TILE;
use crate::arithmetic::lanes::Lanes;

impl Table {
    /// Whether a product over this many rows uses the kernels for a large single fit.
    #[inline(always)]
    fn is_single<V: Lanes>(&self, rows: usize) -> bool {
        V::WIDTH == 1 && rows * self.width() >= BLOCK_VALUES
    }

    /// Whether a product over the whole table uses the kernels for a large single fit.
    #[inline(always)]
    pub fn is_large<V: Lanes>(&self) -> bool {
        self.is_single::<V>(self.rows())
    }

    /// Whether this is a large single fit for which `X'WX` costs several times `X'y`.
    #[inline(always)]
    pub fn is_wide<V: Lanes>(&self) -> bool {
        self.is_large::<V>() && self.width() >= WIDE
    }

    /// The number of rows that a caller should process together.
    #[inline(always)]
    pub fn tile<V: Lanes>(&self) -> usize {
        if self.is_large::<V>() {
            self.rows()
        } else {
            TILE
        }
    }

    /// `out[i] = sum over k of x[i, first_column + k] * coefficients[k]`.
    pub fn multiply<V: Lanes>(&self, first_column: usize, coefficients: &[V], out: &mut [V]) {
        if self.is_large::<V>() {
            return self.multiply_single(first_column, cast_slice(coefficients), cast_slice_mut(out));
        }
        self.multiply_lanes(0, first_column, coefficients, &mut out[..self.rows()]);
    }

    /// `out[k] += sum over i of x[first_row + i, first_column + k] * values[i]`.
    pub fn add_transposed<V: Lanes>(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[V],
        out: &mut [V],
    ) {
        if self.is_single::<V>(values.len()) {
            return self.add_transposed_single(
                first_row,
                first_column,
                cast_slice(values),
                cast_slice_mut(out),
            );
        }
        self.add_transposed_lanes(first_row, first_column, values, out);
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
        if self.is_single::<V>(weights.len()) {
            return self.add_product_single(
                first_row,
                0..lines,
                true,
                size,
                cast_slice(weights),
                cast_slice_mut(matrix),
            );
        }
        self.add_gram_lanes(first_row, lines, size, weights, matrix);
    }

    /// Adds `X[, left]' W X[, 0..size]` to a row-major matrix of `size` columns.
    pub fn add_cross<V: Lanes>(&self, left: Range<usize>, size: usize, weights: &[V], matrix: &mut [V]) {
        if self.is_single::<V>(weights.len()) {
            return self.add_product_single(
                0,
                left,
                false,
                size,
                cast_slice(weights),
                cast_slice_mut(matrix),
            );
        }
        self.add_cross_lanes(0, left, size, weights, matrix);
    }
}
