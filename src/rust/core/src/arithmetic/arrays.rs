//! Matrices whose rows go to the lane kernels as slices.

use ndarray::Array2;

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

pub fn add(to: &mut [f64], values: &[f64]) {
    to.iter_mut().zip(values).for_each(|(to, value)| *to += value);
}
