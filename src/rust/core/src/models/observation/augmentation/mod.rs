//! Augmented inverse probability of censoring weighting: an outcome for everyone at risk at the
//! start of a follow-up interval.
//!
//! The interval is divided into subintervals. From the last to the first, a regression among those
//! who remain uncensored through subinterval `k` gives the conditional mean `m[k]` of the outcome
//! `z`. With `I[k]` the inverse probability of being uncensored at its start, `s` a patient's last
//! subinterval, and `finished` 1 if they were never censored, the augmented outcome is
//!
//! ```text
//! m[0] + sum over k in 1..=s of I[k] (m[k] - m[k - 1]) + finished I[end] (z - m[s])
//! ```
//!
//! The rows are the patients at risk, in order of their last subinterval. So those at risk in any
//! subinterval are the last rows, and all the regressions share one pass over them.

mod reverse;

use std::ops::Range;

use ndarray::Array2;

use super::censoring_model::CensoringModel;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{System, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::{collected, copied};
use crate::data::design::Cells;
use crate::data::input::{IntervalInput, SubintervalsInput};
use crate::data::scratch::Scratch;

/// The ridge penalty on the variance of a regression's fitted values, as a number of patients.
const RIDGE: f64 = 10.0;

const PIVOT_TOLERANCE: f64 = 1e-11;

/// The rows whose follow-up ends in a subinterval, either uncensored (`finished`) or censored.
struct Subinterval {
    finished: Range<usize>,
    censored: Range<usize>,
}

pub struct Augmentation {
    /// The regressions' design, in an orthonormal basis whose first column is constant.
    table: Table,
    cell: Vec<u32>,
    subintervals: Vec<Subinterval>,
    /// [`RIDGE`], in units of case weight.
    ridge: f64,
}

/// Each cell's weighted sums of two versions of the outcome that follows an interval.
pub struct Following<'a, V> {
    /// The augmented outcome.
    pub outcome: &'a mut [V],
    /// The response of a subinterval's regression: the outcome, or the next subinterval's conditional mean.
    pub expected: &'a mut [V],
}

/// An interval's fitted censoring model, and the limit at which its inverse probabilities are truncated.
pub struct CensoringCurve<'a, M: CensoringModel, V: Lanes> {
    pub model: &'a M,
    pub fit: &'a M::Fit<V>,
    pub cap: V,
}

#[derive(Clone)]
pub struct AugmentationFit<V> {
    systems: Vec<System<V>>,
    /// The upper triangle of the penalty's matrix.
    penalty: Vec<V>,
    /// A flag for each subinterval through which somebody remains uncensored.
    any_uncensored: Vec<V>,
    /// The regression coefficients, with a row for each subinterval.
    coefficients: Array2<V>,
    right: Vec<V>,
    change: Vec<V>,
    /// A row's augmented outcome is its outcome times `factor`, plus `offset`.
    factor: Vec<V>,
    offset: Vec<V>,
    /// The outcome before augmentation, which a single fit keeps for its derivatives.
    before: Vec<V>,
    /// The conditional mean if nobody at all remains uncensored.
    pub fallback: V,
}

impl Augmentation {
    pub fn new(cells: &Cells, interval: &IntervalInput, input: &SubintervalsInput) -> Result<Self, Error> {
        let at_risk = (0..).zip(&*cells.example).filter(|(_, &row)| interval.at_risk[row as usize] > 0.0);
        let mut rows: Vec<(usize, u32)> = collected(at_risk.map(|(cell, &row)| {
            (
                2 * input.last[row as usize] as usize + usize::from(interval.uncensored[row as usize] == 0.0),
                cell,
            )
        }));
        rows.sort_unstable();
        let group =
            |key: usize| rows.partition_point(|row| row.0 < key)..rows.partition_point(|row| row.0 <= key);
        let subintervals = (0..=input.cuts.len())
            .map(|k| Subinterval { finished: group(2 * k), censored: group(2 * k + 1) });
        let (cell, linear): (Vec<u32>, _) =
            (collected(rows.iter().map(|row| row.1)), cells.linear(&input.design)?);
        let table = Table::from_rows(cell.len(), linear.basis.rank(), &|i, out| {
            out.copy_from_slice(linear.design.table.row(linear.design.row_of[cell[i] as usize] as usize));
        });
        Ok(Self {
            table,
            subintervals: subintervals.collect(),
            cell,
            ridge: RIDGE / cells.patients_per_weight,
        })
    }

    /// A single subinterval, whose patients have a `cell` and a row of `table` each. The first `uncensored`
    /// of them remain uncensored through it.
    pub fn undivided(cells: &Cells, table: Table, cell: Vec<u32>, uncensored: usize) -> Self {
        let subintervals = vec![Subinterval { finished: 0..uncensored, censored: uncensored..cell.len() }];
        Self { table, cell, subintervals, ridge: RIDGE / cells.patients_per_weight }
    }

    /// The rows that are at risk in subinterval `k`.
    fn at_risk(&self, k: usize) -> Range<usize> {
        self.subintervals[k].finished.start..self.cell.len()
    }

    /// Brings the cells' values into the order of the rows.
    #[inline(always)]
    fn gather<'a, V: Lanes>(&self, cells: &[V], rows: &'a mut [V]) -> &'a mut [V] {
        rows.iter_mut().zip(&self.cell).for_each(|(row, &cell)| *row = cells[cell as usize]);
        &mut rows[..self.cell.len()]
    }
}

impl<V: Lanes> AugmentationFit<V> {
    pub fn new(augmentation: &Augmentation, replicate: bool) -> Self {
        let (count, width, rows) =
            (augmentation.subintervals.len(), augmentation.table.width(), augmentation.cell.len());
        Self {
            systems: vec![System::new(width); count],
            penalty: zeros(width * width),
            any_uncensored: zeros(count),
            coefficients: matrix(count, width),
            right: zeros(width),
            change: zeros(width),
            factor: zeros(rows),
            offset: zeros(rows),
            before: zeros(if replicate { 0 } else { rows }),
            fallback: V::zeroed(),
        }
    }

    /// Computes all that does not depend on the outcome. `inverse` is each cell's inverse probability of
    /// remaining uncensored to the end of its follow-up in the interval.
    pub fn prepare(
        &mut self,
        augmentation: &Augmentation,
        cases: &[V],
        inverse: &[V],
        cap: V,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (table, width) = (&augmentation.table, augmentation.table.width());
            let (weights, gram) = (&*augmentation.gather(cases, &mut scratch.rows), &mut self.penalty);
            gram.fill(V::zeroed());
            let mut weight_at_risk = V::zero();
            for (k, Subinterval { finished, censored }) in augmentation.subintervals.iter().enumerate().rev()
            {
                finished
                    .clone()
                    .for_each(|i| self.factor[i] = inverse[augmentation.cell[i] as usize].smaller(cap));
                table.add_gram(finished.start, width, width, &weights[finished.clone()], gram);
                self.systems[k].matrix.copy_from_slice(gram);
                table.add_gram(censored.start, width, width, &weights[censored.clone()], gram);
                weight_at_risk += total(&weights[finished.clone()]);
                self.any_uncensored[k] = V::zero().below(weight_at_risk);
                weight_at_risk += total(&weights[censored.clone()]);
            }
            let (first, others) = gram.split_at_mut(width);
            let scale = weight_at_risk.choose(V::splat(augmentation.ridge) / weight_at_risk, V::zero());
            for (j, line) in (1..).zip(others.chunks_exact_mut(width)) {
                let mean = weight_at_risk.choose(first[j] / first[0], V::zero());
                for (entry, &sum) in line[j..].iter_mut().zip(&first[j..]) {
                    *entry = (*entry - mean * sum) * scale;
                }
            }
            first.fill(V::zeroed());
            for system in &mut self.systems {
                system.matrix.iter_mut().zip(&*gram).for_each(|(entry, &penalty)| *entry += penalty);
                system.factor(width, PIVOT_TOLERANCE, V::zero());
            }
        })
    }

    /// Replaces the outcome at the end of the interval by the augmented outcome at its start.
    pub fn augment<M: CensoringModel>(
        &mut self,
        augmentation: &Augmentation,
        censoring: CensoringCurve<M, V>,
        cases: &[V],
        following: &mut Following<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let Scratch { rows: weights, spare_a: expected, spare_b: means, spare_c: inverses, .. } = scratch;
            let (weights, expected) =
                (&*augmentation.gather(cases, weights), augmentation.gather(following.expected, expected));
            if !self.before.is_empty() {
                augmentation.gather(following.outcome, &mut self.before);
            }
            self.regress(augmentation, weights, expected, means);
            for ((offset, &factor), &mean) in self.offset.iter_mut().zip(&self.factor).zip(&*means) {
                *offset = V::zero() - factor * mean;
            }
            for k in 1..augmentation.subintervals.len() {
                let at_risk = augmentation.at_risk(k);
                let (changes, inverses) = (&mut means[at_risk.clone()], &mut inverses[at_risk.clone()]);
                self.write_changes(augmentation, k, changes);
                censoring.model.inverse_at(
                    censoring.fit,
                    k - 1,
                    &augmentation.cell[at_risk.clone()],
                    inverses,
                );
                for ((offset, &change), &inverse) in
                    self.offset[at_risk].iter_mut().zip(&*changes).zip(&*inverses)
                {
                    *offset = inverse.smaller(censoring.cap).times_plus(change, *offset);
                }
            }
            augmentation.table.multiply(0, self.coefficients.line(0), means);
            for (i, cell) in augmentation.cell.iter().map(|&cell| cell as usize).enumerate() {
                self.offset[i] += means[i];
                following.expected[cell] = weights[i] * means[i];
                following.outcome[cell] =
                    self.factor[i].times_plus(following.outcome[cell], weights[i] * self.offset[i]);
            }
        })
    }

    /// Fits each subinterval's regression, and writes each row's conditional mean in its last subinterval.
    #[inline(always)]
    fn regress(&mut self, augmentation: &Augmentation, weights: &[V], expected: &mut [V], means: &mut [V]) {
        let (table, width) = (&augmentation.table, augmentation.table.width());
        // In a resample, nobody may remain uncensored through the last subintervals. Those then take the
        // mean of the patients whose uncensored follow-up ended latest.
        let mut latest = self.fallback;
        for Subinterval { finished, .. } in &augmentation.subintervals {
            let weight = total(&weights[finished.clone()]);
            latest = weight.choose(total(&expected[finished.clone()]) / weight, latest);
        }
        self.right.fill(V::zeroed());
        for (k, Subinterval { finished, censored }) in augmentation.subintervals.iter().enumerate().rev() {
            table.add_transposed(finished.start, 0, &expected[finished.clone()], &mut self.right);
            let coefficients = self.coefficients.line_mut(k);
            coefficients.copy_from_slice(&self.right);
            self.systems[k].solve(coefficients);
            coefficients[0] =
                self.any_uncensored[k].choose(coefficients[0], latest / V::splat(table.row(0)[0]));
            table.multiply_lanes(finished.start, 0, coefficients, &mut means[finished.start..censored.end]);
            // By the normal equations, subtracting the penalty leaves the design's cross-products with the
            // fitted values of the uncensored.
            for j in 1..width {
                for l in j..width {
                    let entry = self.penalty[j * width + l];
                    self.right[j] = self.right[j] - entry * coefficients[l];
                    if l > j {
                        self.right[l] = self.right[l] - entry * coefficients[j];
                    }
                }
            }
            censored.clone().for_each(|i| expected[i] = weights[i] * means[i]);
            table.add_transposed(censored.start, 0, &expected[censored.clone()], &mut self.right);
        }
    }

    /// Writes `m[k] - m[k - 1]` for the rows at risk in subinterval `k`.
    #[inline(always)]
    fn write_changes(&mut self, augmentation: &Augmentation, k: usize, out: &mut [V]) {
        let (later, earlier) = (self.coefficients.line(k), self.coefficients.line(k - 1));
        for ((change, &later), &earlier) in self.change.iter_mut().zip(later).zip(earlier) {
            *change = later - earlier;
        }
        augmentation.table.multiply_lanes(augmentation.at_risk(k).start, 0, &self.change, out);
    }
}

impl AugmentationFit<f64> {
    /// Augments the outcomes of individual patients, in the same way as their cells' sums were.
    pub fn augment_patients(
        &self,
        augmentation: &Augmentation,
        cell_of: &[u32],
        cells: usize,
        outcomes: &mut [f64],
    ) {
        let mut maps = collected((0..cells).map(|_| (1.0, 0.0)));
        for (i, &cell) in augmentation.cell.iter().enumerate() {
            maps[cell as usize] = (self.factor[i], self.offset[i]);
        }
        for (outcome, (factor, offset)) in
            outcomes.iter_mut().zip(cell_of.iter().map(|&cell| maps[cell as usize]))
        {
            *outcome = factor * *outcome + offset;
        }
    }
}
