//! A matrix stored row by row, and the blocks of rows that threads share.

use ndarray::ArrayViewMut2;

use crate::arithmetic::host::share;
use crate::arithmetic::lanes::zeros;

/// The number of values in a block, chosen so that a block fits in the second-level cache.
pub(super) const BLOCK_VALUES: usize = 1 << 16;

/// The number of positions in a block that are read in turn. The processor prefetches at each, so reading
/// several is faster than reading one.
pub(super) const STREAMS: usize = 8;

pub struct Table {
    pub(super) values: Vec<f64>,
    rows: usize,
    pub(super) width: usize,
}

impl Table {
    pub fn from_rows(rows: usize, width: usize, fill: &(dyn Fn(usize, &mut [f64]) + Sync)) -> Self {
        let mut table = Self { values: zeros(rows * width), rows, width };
        let size = table.block_rows();
        share(table.values.chunks_mut(size * width.max(1)), |block, rows| {
            rows.chunks_exact_mut(width).enumerate().for_each(|(i, row)| fill(block * size + i, row));
        });
        table
    }

    pub fn block_rows(&self) -> usize {
        (BLOCK_VALUES / self.width().max(1)).max(256).next_multiple_of(STREAMS)
    }

    pub(super) fn view_mut(&mut self) -> ArrayViewMut2<'_, f64> {
        ArrayViewMut2::from_shape((self.rows, self.width), &mut self.values).expect("a table has its shape")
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
}
