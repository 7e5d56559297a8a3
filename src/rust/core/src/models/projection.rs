//! Weighted least squares of the cells' values on the design of each part of a blip.

use std::ops::Range;

use ndarray::Array2;

use super::report::Failure;
use crate::arithmetic::arrays::Lines;
use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::Lanes;
use crate::data::design::Design;
use crate::data::parts::{Part, Parts};
use crate::data::predictor::{for_each_cell, Predictor};
use crate::data::scratch::Scratch;

const PIVOT_TOLERANCE: f64 = 1e-11;

/// The coefficients of a projection on `parts`, and the derivatives with respect to them.
#[derive(Clone, Copy)]
pub struct Projected<'a> {
    pub parts: &'a Parts,
    pub coefficients: &'a [f64],
    pub d_coefficients: &'a [f64],
}

/// Forms and factors `X' W X`.
pub fn factor_gram<V: Lanes>(design: &Design, cases: &[V], system: &mut System<V>, buffer: &mut [V]) {
    vectorized!(V, {
        let size = design.table.width();
        let weights = design.by_row(buffer, cases);
        system.clear();
        design.table.add_gram(0, size, size, weights, &mut system.matrix);
        system.factor(size, PIVOT_TOLERANCE, V::zero());
    })
}

/// The normal equations of each part. Parts with the same design use those of the first.
#[derive(Clone)]
pub struct Projection<V>(Vec<System<V>>);

impl<V: Lanes> Projection<V> {
    pub fn new(parts: &Parts) -> Self {
        let size = |(k, part): (usize, &Part)| if part.twin == k { part.range.len() } else { 0 };
        Self(parts.iter().enumerate().map(size).map(System::new).collect())
    }

    /// Returns a flag for the lanes in which no column is collinear.
    pub fn prepare(&mut self, parts: &Parts, cases: &[V], scratch: &mut Scratch<V>) -> V {
        vectorized!(V, {
            let mut good = V::one();
            for (k, part) in parts.iter().enumerate().filter(|(k, part)| part.twin == *k) {
                factor_gram(&part.linear.design, cases, &mut self.0[k], &mut scratch.rows);
                good = good * (V::one() - self.0[k].any_dropped(0..part.range.len()));
            }
            good
        })
    }

    /// The system of part `k`.
    #[inline(always)]
    pub fn system(&self, parts: &Parts, k: usize) -> &System<V> {
        &self.0[parts[k].twin]
    }

    /// Writes part `k` of the coefficients, from each cell's weighted sum.
    #[inline(always)]
    pub fn solve(
        &self,
        parts: &Parts,
        k: usize,
        coefficients: &mut [V],
        buffer: &mut [V],
        sum: impl Fn(usize) -> V + Sync,
    ) {
        let own = &mut coefficients[parts[k].range.clone()];
        parts[k].linear.design.moments(0, buffer, own, sum);
        self.system(parts, k).solve(own);
    }

    /// [`Self::solve`] for every part, where a cell's sum is its case weight times `values`.
    pub fn solve_values(
        &self,
        parts: &Parts,
        cases: &[V],
        values: &Array2<V>,
        coefficients: &mut [V],
        buffer: &mut [V],
    ) {
        vectorized!(V, {
            for k in 0..parts.len() {
                let values = values.line(k);
                self.solve(parts, k, coefficients, buffer, |cell| cases[cell] * values[cell]);
            }
        })
    }
}

impl Projection<f64> {
    pub fn failure(&self, parts: &Parts) -> Option<Failure> {
        let dropped = parts.iter().enumerate().map(|(k, part)| {
            let Range { start, end } = part.range;
            self.system(parts, k).dropped_in(0..end - start).iter().map(|column| start + column).collect()
        });
        dropped.into_iter().find(|columns: &Vec<usize>| !columns.is_empty()).map(Failure::Collinear)
    }

    /// Differentiates part `k`. Calls `visit(cell, d_sum, fitted)`, with the derivative with respect to the
    /// cell's sum and the cell's fitted value. With the sums held fixed, the derivative with respect to its case
    /// weight is `-d_sum * fitted`.
    #[inline(always)]
    pub fn pull_back(
        &self,
        projected: Projected,
        k: usize,
        [first, second]: [&mut [f64]; 2],
        mut visit: impl FnMut(usize, f64, f64),
    ) {
        let Projected { parts, coefficients, d_coefficients } = projected;
        let (design, range) = (&parts[k].linear.design, &parts[k].range);
        let mut direction = d_coefficients[range.clone()].to_vec();
        self.system(parts, k).solve(&mut direction);
        let along = Predictor::new(design, 0, &direction, first);
        let fitted = Predictor::new(design, 0, &coefficients[range.clone()], second);
        for_each_cell([along, fitted], |cell, [d_sum, fitted]| visit(cell, d_sum, fitted));
    }

    /// Differentiates [`Self::solve_values`].
    pub fn pull_back_values(
        &self,
        projected: Projected,
        cases: &[f64],
        values: &Array2<f64>,
        d_cases: &mut [f64],
        d_values: &mut Array2<f64>,
        scratch: &mut Scratch<f64>,
    ) {
        let Scratch { rows: first, spare_a: second, .. } = scratch;
        for k in 0..projected.parts.len() {
            let (values, d_values) = (values.line(k), d_values.line_mut(k));
            self.pull_back(projected, k, [first, second], |cell, d_sum, fitted| {
                d_values[cell] += d_sum * cases[cell];
                d_cases[cell] += d_sum * (values[cell] - fitted);
            });
        }
    }
}
