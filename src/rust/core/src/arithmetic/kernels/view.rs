//! A table that is not stored, but computed from its columns a few rows at a time.
//!
//! A long study's designs share most of their columns. Storing each design in its own basis takes several
//! times the memory of the data, and being given that memory takes longer than this arithmetic.
//!
//! A product with a vector uses the plain columns, which costs as many digits as their condition number has.
//! So a view must be of a well-conditioned design. `X'WX` would square that number, so it uses the rows
//! in their basis.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2};

use super::single::{dot, with_vectors, WIDE};
use super::table::CACHED;
use crate::arithmetic::arrays::add;
use crate::arithmetic::lanes::{load, Instructions, Lanes, OnLanes};
use crate::arithmetic::memory::collected;

/// The number of registers in a strip.
const DEPTH: usize = 4;

/// Some neighbouring rows of one column, which are computed together. Each lane holds a row.
type Strip<V> = [V; DEPTH];

#[derive(Clone)]
pub enum Column {
    Constant(f64),
    Values(Arc<Vec<f64>>),
}

/// Some neighbouring columns of a view. For each row `x` of `columns` they are `x T'`, where `T` is the lower
/// `triangle`.
#[derive(Clone)]
pub struct Block {
    pub columns: Vec<Column>,
    pub triangle: Array2<f64>,
    /// If given, the block is zero except in the rows where this column of whole numbers has this value.
    pub only_where: Option<(Arc<Vec<f64>>, f64)>,
}

impl Block {
    /// Zeroes the `values` of the rows, from `first`, in which the block is zero.
    #[inline(always)]
    fn clear_elsewhere(&self, first: usize, values: &mut [f64]) {
        if let Some((column, wanted)) = &self.only_where {
            // A branch would be mispredicted in half the rows.
            values.iter_mut().zip(&column[first..]).for_each(|(x, own)| *x *= f64::from(own == wanted));
        }
    }

    /// Writes each column's strip that starts at row `first`. `triangle` is the block's, as a slice.
    #[inline(always)]
    fn write_strips<V: Lanes>(&self, triangle: &[f64], first: usize, out: &mut [Strip<V>]) {
        let mut kept = [V::one(); DEPTH];
        if let Some((column, wanted)) = &self.only_where {
            kept = load(&column[first..]);
            for own in &mut kept {
                *own = (*own - V::splat(*wanted)).magnitude().below(V::splat(0.5));
            }
        }
        for (out, column) in out.iter_mut().zip(&self.columns) {
            *out = match column {
                Column::Constant(value) => [V::splat(*value); DEPTH],
                Column::Values(values) => load(&values[first..]),
            };
        }
        for k in (0..out.len()).rev() {
            let mut sum = [V::zero(); DEPTH];
            for (plain, &entry) in out[..=k].iter().zip(&triangle[k * out.len()..]) {
                for i in 0..DEPTH {
                    sum[i] = plain[i].times_plus(V::splat(entry), sum[i]);
                }
            }
            for i in 0..DEPTH {
                out[k][i] = sum[i] * kept[i];
            }
        }
    }
}

pub struct View(pub Vec<Block>);

impl View {
    /// A view has fewer columns than this.
    pub const TOO_WIDE: usize = WIDE;

    pub fn width(&self) -> usize {
        self.0.iter().map(|block| block.columns.len()).sum()
    }

    /// Calls `visit(offset, strips)` on each set of rows from `first_row + offset`, until there have been
    /// `count`.
    #[inline(always)]
    fn each<V: Lanes>(&self, first_row: usize, count: usize, mut visit: impl FnMut(usize, &[Strip<V>])) {
        let mut strips = [[V::zero(); DEPTH]; WIDE];
        let triangles: Vec<_> =
            self.0.iter().map(|own| own.triangle.iter().copied().collect::<Vec<_>>()).collect();
        for offset in (0..count).step_by(DEPTH * V::WIDTH) {
            let mut end = 0;
            for (block, triangle) in self.0.iter().zip(&triangles) {
                block.write_strips(triangle, first_row + offset, &mut strips[end..][..block.columns.len()]);
                end += block.columns.len();
            }
            visit(offset, &strips[..end]);
        }
    }

    pub(super) fn thinned(&self, step: usize) -> Self {
        let thin = |values: &Arc<Vec<f64>>| Arc::new(collected(values.iter().copied().step_by(step)));
        let column = |own: &Column| match own {
            Column::Values(values) => Column::Values(thin(values)),
            constant => constant.clone(),
        };
        let block = |own: &Block| Block {
            columns: own.columns.iter().map(column).collect(),
            triangle: own.triangle.clone(),
            only_where: own.only_where.as_ref().map(|(values, wanted)| (thin(values), *wanted)),
        };
        Self(self.0.iter().map(block).collect())
    }

    /// Writes whole rows from `first_row`, one after another.
    pub(super) fn write_rows(&self, first_row: usize, out: &mut [f64]) {
        let width = self.width();
        self.each::<f64>(first_row, out.len() / width, |offset, strips| {
            for (i, row) in out[offset * width..].chunks_exact_mut(width).take(DEPTH).enumerate() {
                row.iter_mut().zip(strips).for_each(|(out, strip)| *out = strip[i]);
            }
        });
    }

    /// Each block that has some of the columns in `wanted`, with the position of its first column.
    fn blocks_in(&self, wanted: Range<usize>) -> impl Iterator<Item = (usize, &Block)> {
        let starts =
            self.0.iter().scan(0, |end, block| Some(std::mem::replace(end, *end + block.columns.len())));
        starts
            .zip(&self.0)
            .filter(move |(start, block)| *start < wanted.end && start + block.columns.len() > wanted.start)
    }

    /// As [`super::Table::multiply_block`]. The triangles are applied to the coefficients, not to the rows.
    pub(super) fn multiply(
        &self,
        first_row: usize,
        first_column: usize,
        coefficients: &[f64],
        out: &mut [f64],
    ) {
        out.fill(0.0);
        for (start, block) in self.blocks_in(first_column..first_column + coefficients.len()) {
            let own = |k: usize| (start + k).checked_sub(first_column).and_then(|k| coefficients.get(k));
            let plain = Array1::from_shape_fn(block.columns.len(), |k| own(k).copied().unwrap_or(0.0));
            let plain = plain.dot(&block.triangle);
            with_vectors(
                #[inline(always)]
                || {
                    for (first, out) in (first_row..).step_by(CACHED).zip(out.chunks_mut(CACHED)) {
                        let sum = &mut [0.0; CACHED][..out.len()];
                        for (column, &times) in block.columns.iter().zip(&plain) {
                            match column {
                                Column::Constant(value) => {
                                    sum.iter_mut().for_each(|sum| *sum += times * value)
                                }
                                Column::Values(values) => sum
                                    .iter_mut()
                                    .zip(&values[first..])
                                    .for_each(|(sum, x)| *sum += times * x),
                            }
                        }
                        block.clear_elsewhere(first, sum);
                        add(out, sum);
                    }
                },
            );
        }
    }

    /// As [`super::Table::add_transposed_block`]. The triangles are applied to the sums, not to the rows.
    pub(super) fn add_transposed(
        &self,
        first_row: usize,
        first_column: usize,
        values: &[f64],
        out: &mut [f64],
    ) {
        for (start, block) in self.blocks_in(first_column..first_column + out.len()) {
            let mut sums: Array1<f64> = Array1::zeros(block.columns.len());
            with_vectors(
                #[inline(always)]
                || {
                    for (first, values) in (first_row..).step_by(CACHED).zip(values.chunks(CACHED)) {
                        let kept = &mut [0.0; CACHED][..values.len()];
                        kept.copy_from_slice(values);
                        block.clear_elsewhere(first, kept);
                        for (column, sum) in block.columns.iter().zip(&mut sums) {
                            *sum += match column {
                                Column::Constant(value) => value * dot(&[1.0; CACHED][..kept.len()], kept),
                                Column::Values(x) => dot(&x[first..][..kept.len()], kept),
                            };
                        }
                    }
                },
            );
            for (k, sum) in block.triangle.dot(&sums).into_iter().enumerate() {
                (start + k)
                    .checked_sub(first_column)
                    .and_then(|k| out.get_mut(k))
                    .into_iter()
                    .for_each(|out| *out += sum);
            }
        }
    }

    /// As [`super::Table::add_product_block`].
    pub(super) fn add_product(
        &self,
        first_row: usize,
        left: Range<usize>,
        upper: bool,
        size: usize,
        weights: &[f64],
        out: &mut [f64],
    ) {
        Instructions::Best.dispatch(Product { view: self, first_row, left, upper, size, weights, out });
    }
}

/// The arguments of [`View::add_product`].
struct Product<'a> {
    view: &'a View,
    first_row: usize,
    left: Range<usize>,
    upper: bool,
    size: usize,
    weights: &'a [f64],
    out: &'a mut [f64],
}

impl OnLanes for Product<'_> {
    type Output = ();

    fn run<V: Lanes>(self) {
        let Self { view, first_row, left, upper, size, weights, out } = self;
        vectorized!(V, {
            let mut sums = vec![V::zero(); left.len() * size];
            view.each::<V>(
                first_row,
                weights.len(),
                #[inline(always)]
                |offset, strips| {
                    let weights: Strip<V> = load(&weights[offset..]);
                    for (line, sums) in left.clone().zip(sums.chunks_exact_mut(size)) {
                        let mut weighted = strips[line];
                        for i in 0..DEPTH {
                            weighted[i] = weighted[i] * weights[i];
                        }
                        let from = if upper { line } else { 0 };
                        for (sum, strip) in sums[from..].iter_mut().zip(&strips[from..]) {
                            for i in 0..DEPTH {
                                *sum = weighted[i].times_plus(strip[i], *sum);
                            }
                        }
                    }
                },
            );
            out.iter_mut().zip(sums).for_each(|(out, sum)| *out += sum.lanes().iter().sum::<f64>());
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::arithmetic::kernels::Table;

    /// The rows are not a whole number of strips or of blocks.
    #[test]
    fn has_the_products_of_the_stored_table() {
        let n = 40_013;
        let x: Vec<f64> = (0..n).map(|i| (i as f64).sin()).collect();
        let arm: Vec<f64> = (0..n).map(|i| (i % 3) as f64).collect();
        let columns = vec![Column::Constant(1.0), Column::Values(Arc::new(x.clone()))];
        let block = Block { columns, triangle: array![[2.0, 0.0], [-1.0, 3.0]], only_where: None };
        let treated = Block { only_where: Some((Arc::new(arm.clone()), 2.0)), ..block.clone() };
        let view = Table::from_view(n, View(vec![block, treated]));
        let stored = Table::from_rows(n, 4, &|i, out| {
            let (second, treated) = (3.0 * x[i] - 1.0, f64::from(arm[i] == 2.0));
            out.copy_from_slice(&[2.0, second, 2.0 * treated, second * treated]);
        });
        let products = |table: &Table| {
            let (mut fitted, mut moments) = (vec![0.0; n], vec![0.0; 3]);
            let (mut gram, mut cross) = (vec![0.0; 16], vec![0.0; 4]);
            table.multiply(1, &[0.5, -2.0, 1.5], &mut fitted);
            table.add_transposed(0, 1, &x, &mut moments);
            table.add_gram(0, 4, 4, &arm, &mut gram);
            table.add_cross(2..4, 2, &x, &mut cross);
            let upper = (0..16).filter(|k| k % 4 >= k / 4).map(|k| gram[k]).collect();
            [fitted, moments, upper, cross, table.row(n - 2).to_vec()].concat()
        };
        for (a, b) in products(&view).into_iter().zip(products(&stored)) {
            assert!((a - b).abs() <= 1e-10 * b.abs().max(1.0), "{a} is not {b}");
        }
    }
}
