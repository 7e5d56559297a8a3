//! An orthonormal basis for a design.
//!
//! Replicates solve normal equations, which square a design's condition number.
//! So each design is replaced, once, by `X R^-1` from its QR decomposition; a
//! calendar year and its square then do no harm. `R` is triangular, so column
//! `k` of the basis depends on the earlier ones exactly when column `k` of the
//! design does.

use crate::lanes::Lanes;

/// A column is collinear if less than this share of its norm is left after the
/// earlier columns are taken out. It is the rule of R's `lm()`.
const COLLINEAR: f64 = 1e-7;

const ROUNDING: f64 = 1e-13;

const TILE: usize = 256;

pub struct Basis {
    columns: usize,
    /// The design columns that are not collinear.
    kept: Vec<usize>,
    /// The collinear columns of which more than rounding error was left.
    pub nearly_collinear: Vec<usize>,
    /// The columns of `R^-1`, each as far as its diagonal.
    inverse: Vec<Vec<f64>>,
}

impl Basis {
    /// Basis columns have a weighted mean square of one over `rows`.
    pub fn new(columns: &[&[f64]], rows: &[u32], weights: &[f64]) -> Self {
        let mut basis = Self {
            columns: columns.len(),
            kept: Vec::new(),
            nearly_collinear: Vec::new(),
            inverse: Vec::new(),
        };
        let mut directions: Vec<Vec<f64>> = Vec::new();
        for (k, mut column) in compress(columns, rows, weights).into_iter().enumerate() {
            let norm = dot(&column, &column).sqrt();
            let mut entries = vec![0.0; directions.len()];
            // The second sweep removes what rounding left of the first.
            for _ in 0..2 {
                for (entry, direction) in entries.iter_mut().zip(&directions) {
                    let along = dot(direction, &column[..direction.len()]);
                    subtract(&mut column, along, direction);
                    *entry += along;
                }
            }
            let left = dot(&column, &column).sqrt();
            if left > COLLINEAR * norm {
                let mut inverse = vec![0.0; entries.len()];
                for (&entry, earlier) in entries.iter().zip(&basis.inverse) {
                    subtract(&mut inverse, entry / left, earlier);
                }
                inverse.push(1.0 / left);
                directions.push(column.iter().map(|x| x / left).collect());
                basis.kept.push(k);
                basis.inverse.push(inverse);
            } else if left > ROUNDING * norm {
                basis.nearly_collinear.push(k);
            }
        }
        basis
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
        for (k, entries) in self.inverse.iter().enumerate().rev() {
            x[k] = x.iter().zip(entries).map(|(x, entry)| x * entry).sum();
        }
    }

    /// Replaces coefficients of the basis by those of the kept design columns.
    #[inline(always)]
    pub fn restore<V: Lanes>(&self, coefficients: &mut [V]) {
        for (k, entries) in self.inverse.iter().enumerate() {
            let value = std::mem::replace(&mut coefficients[k], V::zero());
            for (coefficient, &entry) in coefficients.iter_mut().zip(entries) {
                *coefficient = value.times_plus(V::splat(entry), *coefficient);
            }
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
}

/// The triangle of the weighted design's QR decomposition, by columns.
/// Householder reflections fold in one tile of rows at a time, so the design is
/// read once and never copied.
fn compress(columns: &[&[f64]], rows: &[u32], weights: &[f64]) -> Vec<Vec<f64>> {
    let total: f64 = weights.iter().sum();
    let mut triangle: Vec<Vec<f64>> = (1..=columns.len()).map(|k| vec![0.0; k]).collect();
    let mut tile = vec![Vec::with_capacity(TILE); columns.len()];
    let mut roots = Vec::with_capacity(TILE);
    for (rows, weights) in rows.chunks(TILE).zip(weights.chunks(TILE)) {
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
            let diagonal = triangle[j][j];
            let norm = (diagonal * diagonal + tail_square).sqrt().copysign(diagonal);
            let head = diagonal + norm;
            triangle[j][j] = -norm;
            for (entries, values) in triangle[j + 1..].iter_mut().zip(later) {
                let along = (head * entries[j] + dot(tail, values)) / (head * norm);
                entries[j] -= along * head;
                subtract(values, along, tail);
            }
        }
    }
    triangle
}

/// Eight partial sums let the compiler use vector instructions.
fn dot(a: &[f64], b: &[f64]) -> f64 {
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
        let basis = Basis::new(&columns, &(0..600).collect::<Vec<_>>(), &ones);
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
