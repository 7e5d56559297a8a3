//! Helpers for matrices that are stored by rows. A *line* is one row, as a slice for the kernels.

use ndarray::Array2;

use super::host::share;
use super::memory::zeros;

const LAYOUT: &str = "a matrix is stored by rows";

/// A matrix of zeros, whose allocation may fail.
pub fn matrix<T: bytemuck::Zeroable>(rows: usize, columns: usize) -> Array2<T> {
    Array2::from_shape_vec((rows, columns), zeros(rows * columns)).expect(LAYOUT)
}

pub trait Lines<T> {
    fn line(&self, row: usize) -> &[T];
    fn line_mut(&mut self, row: usize) -> &mut [T];
}

impl<T> Lines<T> for Array2<T> {
    #[inline]
    fn line(&self, row: usize) -> &[T] {
        self.row(row).to_slice().expect(LAYOUT)
    }

    #[inline]
    fn line_mut(&mut self, row: usize) -> &mut [T] {
        self.row_mut(row).into_slice().expect(LAYOUT)
    }
}

#[inline(always)]
pub fn add(to: &mut [f64], values: &[f64]) {
    to.iter_mut().zip(values).for_each(|(to, value)| *to += value);
}

/// The number of values that one thread takes at a time.
const BLOCK: usize = 1 << 15;

/// Calls `work(first, values)`: on all the values or, for a long single fit, on blocks that its threads share.
#[inline(always)]
pub fn in_blocks<T: Send>(values: &mut [T], work: impl Fn(usize, &mut [T]) + Sync) {
    if size_of::<T>() == size_of::<f64>() && values.len() > 2 * BLOCK {
        share_blocks(values, &work);
    } else {
        work(0, values);
    }
}

#[inline(never)]
fn share_blocks<T: Send>(values: &mut [T], work: &(dyn Fn(usize, &mut [T]) + Sync)) {
    // Threads that are given a huge page each do not wait for each other to clear it.
    let size = if values.len() > 16 * BLOCK { 8 * BLOCK } else { BLOCK };
    share(values.chunks_mut(size), |block, values| work(block * size, values));
}

/// Replaces each value by `new(index, value)`.
#[inline(always)]
pub fn update<T: Copy + Send>(values: &mut [T], new: impl Fn(usize, T) -> T + Sync) {
    in_blocks(
        values,
        #[inline(always)]
        |first, values| {
            for (i, value) in values.iter_mut().enumerate() {
                *value = new(first + i, *value);
            }
        },
    );
}

/// Zeroes values that are likely to be zero, without asking for pages that were never written to.
pub fn clear(values: &mut [f64]) {
    if values.iter().any(|&x| x != 0.0) {
        values.fill(0.0);
    }
}
