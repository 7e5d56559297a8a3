//! Small square linear systems, one in each lane.
//!
//! Rows are never exchanged, because different lanes would need different orders. The systems here
//! are positive definite, or close to it, in an orthonormal basis, and there elimination in the
//! given order is stable. An unknown whose pivot vanishes depends on the earlier ones; it is
//! dropped and solved as zero.

use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::lanes::{zeros, Lanes};

#[derive(Clone)]
pub struct System<V> {
    size: usize,
    /// Row-major; after factoring, `L` below the diagonal and `U` from it on.
    pub matrix: Vec<V>,
    inverse_pivots: Vec<V>,
}

impl<V: Lanes> System<V> {
    pub fn new(size: usize) -> Self {
        Self { size, matrix: zeros(size * size), inverse_pivots: zeros(size) }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.matrix.fill(V::zeroed());
    }

    /// Sets the factors to those of `value` times the identity matrix.
    pub fn set_diagonal(&mut self, value: V) {
        self.clear();
        self.matrix.iter_mut().step_by(self.size + 1).for_each(|entry| *entry = value);
        self.inverse_pivots.fill(V::one() / value);
    }

    /// Copies the factors of a single system into every lane.
    #[inline(always)]
    pub fn copy_factors(&mut self, source: &System<f64>) {
        for (to, &from) in self.matrix.iter_mut().zip(&source.matrix) {
            *to = V::splat(from);
        }
        for (to, &from) in self.inverse_pivots.iter_mut().zip(&source.inverse_pivots) {
            *to = V::splat(from);
        }
    }

    /// Factors a matrix whose first `symmetric` rows hold only their upper
    /// triangle. A pivot vanishes below `tolerance` times the larger of `scale`
    /// and the largest diagonal entry.
    pub fn factor(&mut self, symmetric: usize, tolerance: f64, scale: V) {
        vectorized!(V, {
            let size = self.size;
            let mut largest = scale;
            for k in 0..size {
                largest = largest.larger(self.matrix[k * size + k]);
            }
            let floor = largest * V::splat(tolerance);
            for k in 0..size {
                if V::WIDTH == 1 && size > 256 {
                    check_interrupt();
                }
                let (done, rest) = self.matrix.split_at_mut((k + 1) * size);
                let pivot_row = &done[k * size..];
                let inverse = floor.if_below(pivot_row[k].magnitude(), V::one() / pivot_row[k], V::zero());
                self.inverse_pivots[k] = inverse;
                for i in k + 1..size {
                    let row = &mut rest[(i - k - 1) * size..][..size];
                    let (entry, from) = if i < symmetric { (pivot_row[i], i) } else { (row[k], k + 1) };
                    row[k] = entry * inverse;
                    let multiplier = V::zero() - row[k];
                    for (x, &above) in row[from..].iter_mut().zip(&pivot_row[from..]) {
                        *x = multiplier.times_plus(above, *x);
                    }
                }
            }
        })
    }

    /// A flag for the lanes in which unknown `k` was dropped.
    #[inline(always)]
    pub fn dropped(&self, k: usize) -> V {
        V::one() - V::zero().below(self.inverse_pivots[k].magnitude())
    }

    /// A flag for the lanes in which any of these unknowns was dropped.
    #[inline(always)]
    pub fn any_dropped(&self, unknowns: std::ops::Range<usize>) -> V {
        let mut flag = V::zero();
        for k in unknowns {
            flag = flag.larger(self.dropped(k));
        }
        flag
    }

    /// A flag for the lanes in which a pivot is negative, so that a symmetric matrix is indefinite.
    #[inline(always)]
    pub fn indefinite(&self) -> V {
        let mut flag = V::zero();
        for &inverse in &self.inverse_pivots {
            flag = flag.larger(inverse.below(V::zero()));
        }
        flag
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, x: &mut [V]) {
        vectorized!(V, {
            let size = self.size;
            for i in 1..size {
                x[i] = x[i] - dot(&self.matrix[i * size..][..i], &x[..i]);
            }
            for i in (0..size).rev() {
                let later = dot(&self.matrix[i * size + i + 1..(i + 1) * size], &x[i + 1..size]);
                x[i] = (x[i] - later) * self.inverse_pivots[i];
            }
        })
    }

    /// [`Self::solve`] for the transposed matrix.
    pub fn solve_transposed(&self, x: &mut [V]) {
        vectorized!(V, {
            let size = self.size;
            for i in 0..size {
                x[i] = x[i] * self.inverse_pivots[i];
                for j in i + 1..size {
                    x[j] = x[j] - self.matrix[i * size + j] * x[i];
                }
            }
            for i in (0..size).rev() {
                for j in 0..i {
                    x[j] = x[j] - self.matrix[i * size + j] * x[i];
                }
            }
        })
    }
}

impl System<f64> {
    /// The dropped unknowns in a range, counted from its start.
    pub fn dropped_in(&self, unknowns: std::ops::Range<usize>) -> Vec<usize> {
        let first = unknowns.start;
        unknowns.filter(|&k| self.dropped(k).any()).map(|k| k - first).collect()
    }
}

#[inline(always)]
fn dot<V: Lanes>(a: &[V], b: &[V]) -> V {
    let mut sum = V::zero();
    for (&a, &b) in a.iter().zip(b) {
        sum = a.times_plus(b, sum);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factored(matrix: [f64; 9], symmetric: usize) -> System<f64> {
        let mut system = System::new(3);
        system.matrix.copy_from_slice(&matrix);
        system.factor(symmetric, 1e-10, 0.0);
        system
    }

    fn assert_near(found: [f64; 3], expected: [f64; 3]) {
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-13), "{found:?}");
    }

    #[test]
    fn solves_a_partly_symmetric_system_and_its_transpose() {
        // The whole matrix is [4 1 2; 1 3 0; 1 -1 5].
        let system = factored([4.0, 1.0, 2.0, 0.0, 3.0, 0.0, 1.0, -1.0, 5.0], 2);
        let mut x = [12.0, 7.0, 14.0];
        system.solve(&mut x);
        assert_near(x, [1.0, 2.0, 3.0]);
        let mut x = [9.0, 4.0, 17.0];
        system.solve_transposed(&mut x);
        assert_near(x, [1.0, 2.0, 3.0]);
    }

    #[test]
    fn drops_an_unknown_that_repeats_an_earlier_one() {
        let system = factored([2.0, 2.0, 1.0, 0.0, 2.0, 1.0, 0.0, 0.0, 3.0], 3);
        assert_eq!(system.dropped_in(0..3), [1]);
        let mut x = [4.0, 4.0, 7.0];
        system.solve(&mut x);
        assert_near(x, [1.0, 0.0, 2.0]);
    }
}
