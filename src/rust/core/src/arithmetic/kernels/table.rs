//! A matrix, stored row by row or computed as a [`View`], and the blocks of rows that threads share.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::ArrayViewMut2;

use super::view::View;
use crate::arithmetic::host::share;
use crate::arithmetic::lanes::zeros;

/// The number of values in a block, chosen so that a block fits in the second-level cache.
pub(super) const BLOCK_VALUES: usize = 1 << 16;

/// A number of rows whose values, in a few columns, stay in the first-level cache.
pub const CACHED: usize = 1024;

/// The number of positions in a block that are read in turn. The processor prefetches at each, so reading
/// several is faster than reading one.
pub(super) const STREAMS: usize = 8;

/// How many rows before its use a row is prefetched.
pub const AHEAD: usize = 4;

pub struct Table {
    /// Empty if the table is a view.
    values: Vec<f64>,
    pub(super) view: Option<View>,
    /// A view's rows, which are stored only if some kernel needs them one at a time.
    written: OnceLock<Vec<f64>>,
    rows: usize,
    pub(super) width: usize,
}

impl Table {
    pub fn from_rows(rows: usize, width: usize, fill: &(dyn Fn(usize, &mut [f64]) + Sync)) -> Self {
        let mut table =
            Self { values: zeros(rows * width), view: None, written: OnceLock::new(), rows, width };
        let size = table.block_rows();
        share(table.values.chunks_mut(size * width.max(1)), |block, rows| {
            rows.chunks_exact_mut(width).enumerate().for_each(|(i, row)| fill(block * size + i, row));
        });
        table
    }

    /// It must have enough rows to be [`Self::is_large`].
    pub fn from_view(rows: usize, view: View) -> Self {
        Self { values: Vec::new(), width: view.width(), view: Some(view), written: OnceLock::new(), rows }
    }

    /// Every `step`th row.
    pub fn thinned(&self, step: usize) -> Self {
        let rows = self.rows / step;
        let Some(view) = &self.view else {
            return Self::from_rows(rows, self.width, &|i, out| out.copy_from_slice(self.row(i * step)));
        };
        let mut table = Self::from_rows(rows, self.width, &|_, _| {});
        view.thinned(step).write_rows(0, &mut table.values);
        table
    }

    #[inline(always)]
    pub(super) fn values(&self) -> &[f64] {
        match &self.view {
            Some(view) => self.written(view),
            None => &self.values,
        }
    }

    #[cold]
    fn written(&self, view: &View) -> &[f64] {
        self.written.get_or_init(|| {
            let mut values = zeros(self.rows * self.width);
            view.write_rows(0, &mut values);
            values
        })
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
        &self.values()[i * self.width..][..self.width]
    }

    /// Starts to bring into the cache those of the `rows` that the table has. Ask for only a few at a time.
    #[inline(always)]
    pub fn prefetch(&self, rows: Range<usize>) {
        let (start, end) = (rows.start.min(self.rows) * self.width, rows.end.min(self.rows) * self.width);
        // A line of the cache holds eight values.
        for value in self.values()[start..end].iter().step_by(8) {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: every x86-64 processor has this instruction, and it changes no memory.
            unsafe {
                use std::arch::x86_64::{_mm_prefetch, _MM_HINT_T0};
                _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
            }
            #[cfg(not(target_arch = "x86_64"))]
            std::hint::black_box(*value);
        }
    }
}
