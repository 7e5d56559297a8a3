//! An orthonormal basis for a design.
//!
//! Replicates solve normal equations, which square a design's condition number.
//! So each design is replaced, once, by `X R^-1` from its QR decomposition, or
//! from the Cholesky factor of its cross-products where that is safe; a
//! calendar year and its square then do no harm. `R` is triangular, so column
//! `k` of the basis depends on the earlier ones exactly when column `k` of the
//! design does.

use ndarray::{s, Array2};

use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::kernels::{dot, Block, Column, Table};
use crate::arithmetic::lanes::Lanes;
use crate::arithmetic::lapack::{cholesky, invert_lower};

/// A column is collinear if less than this share of its norm is left after the
/// earlier columns are taken out. It is the rule of R's `lm()`.
const COLLINEAR: f64 = 1e-7;

const ROUNDING: f64 = 1e-13;

/// Up to this condition number of the scaled cross-products, their rounding
/// error cannot hide a collinear column, and they can give the basis.
const WELL_CONDITIONED: f64 = 1e8;

const TILE: usize = 256;

#[derive(Clone)]
pub struct Basis {
    columns: usize,
    /// The design columns that are not collinear.
    kept: Vec<usize>,
    /// The collinear columns of which more than rounding error was left.
    pub nearly_collinear: Vec<usize>,
    /// The transpose of `R^-1`.
    inverse: Array2<f64>,
    /// Whether the design is known to be far from collinear.
    pub well_conditioned: bool,
}

impl Basis {
    /// Finds the basis by a Cholesky decomposition, and transforms the table of the design's rows to it.
    /// This is fast, but returns `None` if any column is close to collinear with the earlier ones.
    pub fn by_cross_products(table: &mut Table, weights: &[f64]) -> Option<Self> {
        let columns = table.width();
        let mut products = matrix(columns, columns);
        table.add_gram(0, columns, columns, weights, products.as_slice_mut()?);
        products /= weights.iter().sum::<f64>();
        let squares = products.diag().to_vec();
        let inverse = invert_lower(&cholesky(products)?)?;
        let condition: f64 = inverse.indexed_iter().map(|((_, k), entry)| entry * entry * squares[k]).sum();
        // Sums of squares this small have lost digits to underflow.
        (condition < WELL_CONDITIONED && squares.iter().all(|&square| square > 1e-250)).then(|| {
            table.transform(&inverse);
            Self { well_conditioned: true, ..Self::from_vectors(inverse) }
        })
    }

    /// Finds the basis by a QR decomposition, which is slower but detects collinearity. The basis columns
    /// have a weighted mean square of one over `rows`.
    pub fn new(columns: &[&[f64]], rows: &[u32], weights: &[f64]) -> Result<Self, Error> {
        let mut triangle = compress(columns, rows, weights);
        let (mut kept, mut nearly_collinear) = (Vec::new(), Vec::new());
        for k in 0..columns.len() {
            let norm = dot(triangle.line(k), triangle.line(k)).sqrt();
            gather(&mut triangle, k, kept.len());
            let left = triangle[[k, kept.len()]].abs();
            if !norm.is_finite() {
                return Err(Error::Overflow);
            } else if left > COLLINEAR * norm {
                kept.push(k);
            } else if left > ROUNDING * norm {
                nearly_collinear.push(k);
            }
        }
        let upright = |(i, j): (usize, usize)| triangle[[kept[i], j]] * triangle[[kept[j], j]].signum();
        let triangle = Array2::from_shape_fn((kept.len(), kept.len()), upright);
        let inverse = invert_lower(&triangle).ok_or(Error::Overflow)?;
        Ok(Self { columns: columns.len(), kept, nearly_collinear, inverse, well_conditioned: false })
    }

    /// The basis whose vectors, as coefficients of the design, are the rows of a lower triangle.
    pub fn from_vectors(inverse: Array2<f64>) -> Self {
        let columns = inverse.nrows();
        Self {
            columns,
            kept: (0..columns).collect(),
            nearly_collinear: Vec::new(),
            inverse,
            well_conditioned: false,
        }
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// The design column behind basis column `k`.
    pub fn column(&self, k: usize) -> usize {
        self.kept[k]
    }

    pub fn collinear(&self) -> Vec<usize> {
        (0..self.columns).filter(|k| self.kept.binary_search(k).is_err()).collect()
    }

    /// The kept `columns` in this basis, as part of a view.
    pub fn block(&self, columns: impl Fn(usize) -> Column) -> Block {
        let columns = self.kept.iter().map(|&k| columns(k)).collect();
        Block { columns, triangle: self.inverse.clone(), only_where: None }
    }

    /// Writes one row of the design in this basis.
    #[inline]
    pub fn write_row(&self, columns: &[&[f64]], row: usize, out: &mut [f64]) {
        for (out, &k) in out.iter_mut().zip(&self.kept) {
            *out = columns[k][row];
        }
        self.express(out);
    }

    /// Replaces `x` by `x R^-1`. This also carries a derivative with respect to
    /// the design's coefficients over to those of the basis.
    #[inline]
    pub fn express(&self, x: &mut [f64]) {
        for k in (0..self.rank()).rev() {
            x[k] = x[..=k].iter().zip(self.inverse.line(k)).map(|(x, entry)| x * entry).sum();
        }
    }

    /// Replaces coefficients of the basis by those of the kept design columns.
    #[inline(always)]
    pub fn restore<V: Lanes>(&self, coefficients: &mut [V]) {
        self.restore_from(0, coefficients);
    }

    /// [`Self::restore`] for the coefficients from `first` on, which the others do not affect.
    #[inline(always)]
    pub fn restore_from<V: Lanes>(&self, first: usize, coefficients: &mut [V]) {
        for k in 0..self.rank() - first {
            let value = std::mem::replace(&mut coefficients[k], V::zero());
            for (coefficient, &entry) in
                coefficients[..=k].iter_mut().zip(&self.inverse.line(first + k)[first..])
            {
                *coefficient = value.times_plus(V::splat(entry), *coefficient);
            }
        }
    }

    /// The inverse of [`Self::restore`].
    pub fn adopt(&self, coefficients: &mut [f64]) {
        for k in (0..self.rank()).rev() {
            let value = coefficients[k] / self.inverse[[k, k]];
            subtract(&mut coefficients[..k], value, self.inverse.line(k));
            coefficients[k] = value;
        }
    }

    /// One coefficient for each design column; zero for a collinear one.
    pub fn design_coefficients(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut restored = coefficients[..self.rank()].to_vec();
        self.restore(&mut restored);
        let mut all = vec![0.0; self.columns];
        for (&k, value) in self.kept.iter().zip(restored) {
            all[k] = value;
        }
        all
    }

    /// The inverse of [`Self::design_coefficients`]; `None` unless there is a finite one for each column.
    pub fn basis_coefficients(&self, all: &[f64]) -> Option<Vec<f64>> {
        (all.len() == self.columns && all.iter().all(|x| x.is_finite())).then(|| {
            let mut coefficients: Vec<f64> = self.kept.iter().map(|&k| all[k]).collect();
            self.adopt(&mut coefficients);
            coefficients
        })
    }
}

/// Rotates all that is left of column `k`, beyond the first `rank` directions,
/// into the next one. There is nothing to do until a column has been dropped.
fn gather(triangle: &mut Array2<f64>, k: usize, rank: usize) {
    for j in (rank..k).rev() {
        let (a, b) = (triangle[[k, j]], triangle[[k, j + 1]]);
        if b != 0.0 {
            let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
            for mut column in triangle.slice_mut(s![k.., j..=j + 1]).outer_iter_mut() {
                (column[0], column[1]) =
                    (cos * column[0] + sin * column[1], cos * column[1] - sin * column[0]);
            }
            triangle[[k, j + 1]] = 0.0;
        }
    }
}

/// The transposed triangle of the weighted design's QR decomposition.
/// Householder reflections fold in one tile of rows at a time, so the design is
/// read once and never copied.
fn compress(columns: &[&[f64]], rows: &[u32], weights: &[f64]) -> Array2<f64> {
    let total: f64 = weights.iter().sum();
    let mut triangle: Array2<f64> = matrix(columns.len(), columns.len());
    let mut tile = vec![Vec::with_capacity(TILE); columns.len()];
    let mut roots = Vec::with_capacity(TILE);
    for (rows, weights) in rows.chunks(TILE).zip(weights.chunks(TILE)) {
        check_interrupt();
        roots.clear();
        roots.extend(weights.iter().map(|w| (w / total).sqrt()));
        for (values, column) in tile.iter_mut().zip(columns) {
            values.clear();
            values.extend(rows.iter().zip(&roots).map(|(&row, root)| column[row as usize] * root));
        }
        for j in 0..columns.len() {
            let (done, later) = tile.split_at_mut(j + 1);
            let tail = &done[j];
            let tail_square = dot(tail, tail);
            if tail_square < f64::MIN_POSITIVE {
                continue;
            }
            let diagonal = triangle[[j, j]];
            let norm = (diagonal * diagonal + tail_square).sqrt().copysign(diagonal);
            let head = diagonal + norm;
            triangle[[j, j]] = -norm;
            for (entry, values) in triangle.slice_mut(s![j + 1.., j]).iter_mut().zip(later) {
                let along = (head * *entry + dot(tail, values)) / (head * norm);
                *entry -= along * head;
                subtract(values, along, tail);
            }
        }
    }
    triangle
}

fn subtract(from: &mut [f64], times: f64, values: &[f64]) {
    for (x, value) in from.iter_mut().zip(values) {
        *x -= times * value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orthonormalises_a_year_and_its_square_and_drops_a_repeat() {
        let year: Vec<f64> = (0..600).map(|i| f64::from(2000 + i % 11)).collect();
        let square: Vec<f64> = year.iter().map(|y| y * y).collect();
        let since: Vec<f64> = year.iter().map(|y| y - 2000.0).collect();
        let ones = vec![1.0; 600];
        let columns: [&[f64]; 4] = [&ones, &year, &since, &square];
        let basis = Basis::new(&columns, &(0..600).collect::<Vec<_>>(), &ones).unwrap();
        assert_eq!(basis.collinear(), [2]);

        let mut gram = [[0.0; 3]; 3];
        for row in 0..600 {
            let mut x = [0.0; 3];
            basis.write_row(&columns, row, &mut x);
            (0..9).for_each(|e| gram[e / 3][e % 3] += x[e / 3] * x[e % 3] / 600.0);
        }
        assert!((0..9).all(|e| (gram[e / 3][e % 3] - f64::from(e % 4 == 0)).abs() < 1e-8));
    }
}
