//! Augmented follow-up: an outcome for everyone who began a spell.
//!
//! A spell is a chain of checkpoints. From the last to the first, each regresses
//! what follows it among those who pass, which gives it a mean `m[k]`. With `I[k]` one
//! over the chance of being observed at its start, and `s` a patient's last checkpoint,
//!
//! ```text
//! z = m[0] + sum over k in 1..=s of I[k] (m[k] - m[k - 1]) + finished I[end] (z - m[s])
//! ```
//!
//! The rows are the members in order of their last checkpoint, so those who are
//! at one are the last rows, and all the regressions share one pass over them.

mod reverse;

use std::ops::Range;

use ndarray::Array2;

use super::censoring_model::Staying;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{System, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::{collected, copied};
use crate::data::design::{Cells, Scratch};
use crate::data::input::{CheckpointsInput, SpellInput};

/// The penalty on the variance of a regression's fitted values, in patients.
const RIDGE: f64 = 10.0;

const PIVOT_TOLERANCE: f64 = 1e-11;

/// The rows whose last checkpoint this is.
struct Checkpoint {
    finished: Range<usize>,
    lost: Range<usize>,
}

pub struct Chain {
    /// In an orthonormal basis, whose first column is constant.
    table: Table,
    cell: Vec<u32>,
    checkpoints: Vec<Checkpoint>,
    /// [`RIDGE`], in units of case weight.
    ridge: f64,
}

/// Each cell's sums, by case weight, of what follows a spell.
pub struct Following<'a, V> {
    /// The augmented outcome.
    pub outcome: &'a mut [V],
    /// What a checkpoint regresses: the outcome, or the next checkpoint's mean.
    pub expected: &'a mut [V],
}

/// A spell's model of staying, and the cap on the inverses that it gives.
pub struct Chances<'a, M: Staying, V: Lanes> {
    pub model: &'a M,
    pub fit: &'a M::Fit<V>,
    pub cap: V,
}

pub struct ChainFit<V> {
    systems: Vec<System<V>>,
    /// The upper triangle of the penalty's matrix.
    penalty: Vec<V>,
    /// A flag for each checkpoint that somebody passes.
    passed: Vec<V>,
    /// By checkpoint.
    coefficients: Array2<V>,
    right: Vec<V>,
    change: Vec<V>,
    /// A row's outcome is multiplied by its `factor`, and then gains its `offset`.
    factor: Vec<V>,
    offset: Vec<V>,
    /// The outcome that followed the spell, which a single fit keeps for its derivatives.
    before: Vec<V>,
}

impl Chain {
    pub fn new(cells: &Cells, spell: &SpellInput, input: &CheckpointsInput) -> Result<Self, Error> {
        let members = (0..).zip(&*cells.example).filter(|(_, &row)| spell.member[row as usize] > 0.0);
        let mut rows: Vec<(usize, u32)> = collected(members.map(|(cell, &row)| {
            (2 * input.last[row as usize] as usize + usize::from(spell.stayed[row as usize] == 0.0), cell)
        }));
        rows.sort_unstable();
        let group =
            |key: usize| rows.partition_point(|row| row.0 < key)..rows.partition_point(|row| row.0 <= key);
        let checkpoints =
            (0..=input.cuts.len()).map(|k| Checkpoint { finished: group(2 * k), lost: group(2 * k + 1) });
        let (cell, linear): (Vec<u32>, _) =
            (collected(rows.iter().map(|row| row.1)), cells.linear(&input.design)?);
        let table = Table::from_rows(cell.len(), linear.basis.rank(), &|i, out| {
            out.copy_from_slice(linear.design.table.row(linear.design.row_of[cell[i] as usize] as usize));
        });
        Ok(Self { table, checkpoints: checkpoints.collect(), cell, ridge: RIDGE / cells.patients_per_weight })
    }

    /// The rows that are at a checkpoint.
    fn here(&self, k: usize) -> Range<usize> {
        self.checkpoints[k].finished.start..self.cell.len()
    }

    /// Brings the cells' values into the order of the rows.
    #[inline(always)]
    fn gather<'a, V: Lanes>(&self, cells: &[V], rows: &'a mut [V]) -> &'a mut [V] {
        rows.iter_mut().zip(&self.cell).for_each(|(row, &cell)| *row = cells[cell as usize]);
        &mut rows[..self.cell.len()]
    }
}

impl<V: Lanes> ChainFit<V> {
    pub fn new(chain: &Chain, replicate: bool) -> Self {
        let (count, width, rows) = (chain.checkpoints.len(), chain.table.width(), chain.cell.len());
        Self {
            systems: vec![System::new(width); count],
            penalty: zeros(width * width),
            passed: zeros(count),
            coefficients: matrix(count, width),
            right: zeros(width),
            change: zeros(width),
            factor: zeros(rows),
            offset: zeros(rows),
            before: zeros(if replicate { 0 } else { rows }),
        }
    }

    /// Does all that does not depend on the outcome. `inverse` is that of
    /// finishing the spell, by cell.
    pub fn prepare(&mut self, chain: &Chain, cases: &[V], inverse: &[V], cap: V, scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (table, width) = (&chain.table, chain.table.width());
            let (weights, gram) = (&*chain.gather(cases, &mut scratch.rows), &mut self.penalty);
            gram.fill(V::zeroed());
            let mut passing = V::zero();
            for (k, Checkpoint { finished, lost }) in chain.checkpoints.iter().enumerate().rev() {
                finished.clone().for_each(|i| self.factor[i] = inverse[chain.cell[i] as usize].smaller(cap));
                table.add_gram(finished.start, width, width, &weights[finished.clone()], gram);
                self.systems[k].matrix.copy_from_slice(gram);
                table.add_gram(lost.start, width, width, &weights[lost.clone()], gram);
                passing += total(&weights[finished.clone()]);
                self.passed[k] = V::zero().below(passing);
                passing += total(&weights[lost.clone()]);
            }
            let (first, others) = gram.split_at_mut(width);
            let scale = passing.choose(V::splat(chain.ridge) / passing, V::zero());
            for (j, line) in (1..).zip(others.chunks_exact_mut(width)) {
                let mean = passing.choose(first[j] / first[0], V::zero());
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

    /// Replaces what follows the spell by what stands for it at its start.
    pub fn augment<M: Staying>(
        &mut self,
        chain: &Chain,
        chances: Chances<M, V>,
        cases: &[V],
        following: &mut Following<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let Scratch { rows: weights, spare_a: expected, spare_b: means, spare_c: inverses, .. } = scratch;
            let (weights, expected) =
                (&*chain.gather(cases, weights), chain.gather(following.expected, expected));
            if !self.before.is_empty() {
                chain.gather(following.outcome, &mut self.before);
            }
            self.regress(chain, weights, expected, means);
            for ((offset, &factor), &mean) in self.offset.iter_mut().zip(&self.factor).zip(&*means) {
                *offset = V::zero() - factor * mean;
            }
            for k in 1..chain.checkpoints.len() {
                let here = chain.here(k);
                let (changes, inverses) = (&mut means[here.clone()], &mut inverses[here.clone()]);
                self.write_changes(chain, k, changes);
                chances.model.inverse_at(chances.fit, k - 1, &chain.cell[here.clone()], inverses);
                for ((offset, &change), &inverse) in
                    self.offset[here].iter_mut().zip(&*changes).zip(&*inverses)
                {
                    *offset = inverse.smaller(chances.cap).times_plus(change, *offset);
                }
            }
            chain.table.multiply(0, self.coefficients.line(0), means);
            for (i, cell) in chain.cell.iter().map(|&cell| cell as usize).enumerate() {
                self.offset[i] += means[i];
                following.expected[cell] = weights[i] * means[i];
                following.outcome[cell] =
                    self.factor[i].times_plus(following.outcome[cell], weights[i] * self.offset[i]);
            }
        })
    }

    /// Solves each checkpoint's coefficients, and writes each row's mean at its last one.
    #[inline(always)]
    fn regress(&mut self, chain: &Chain, weights: &[V], expected: &mut [V], means: &mut [V]) {
        let (table, width) = (&chain.table, chain.table.width());
        // In a resample nobody may pass the last checkpoints. The latest to finish stand in.
        let mut latest = V::zero();
        for Checkpoint { finished, .. } in &chain.checkpoints {
            let weight = total(&weights[finished.clone()]);
            latest = weight.choose(total(&expected[finished.clone()]) / weight, latest);
        }
        self.right.fill(V::zeroed());
        for (k, Checkpoint { finished, lost }) in chain.checkpoints.iter().enumerate().rev() {
            table.add_transposed(finished.start, 0, &expected[finished.clone()], &mut self.right);
            let coefficients = self.coefficients.line_mut(k);
            coefficients.copy_from_slice(&self.right);
            self.systems[k].solve(coefficients);
            coefficients[0] = self.passed[k].choose(coefficients[0], latest / V::splat(table.row(0)[0]));
            table.multiply_lanes(finished.start, 0, coefficients, &mut means[finished.start..lost.end]);
            // By the normal equations, this leaves the moments of the passers' fitted values.
            for j in 1..width {
                for l in j..width {
                    let entry = self.penalty[j * width + l];
                    self.right[j] = self.right[j] - entry * coefficients[l];
                    if l > j {
                        self.right[l] = self.right[l] - entry * coefficients[j];
                    }
                }
            }
            lost.clone().for_each(|i| expected[i] = weights[i] * means[i]);
            table.add_transposed(lost.start, 0, &expected[lost.clone()], &mut self.right);
        }
    }

    /// Writes `m[k] - m[k - 1]` for the rows at checkpoint `k`.
    #[inline(always)]
    fn write_changes(&mut self, chain: &Chain, k: usize, out: &mut [V]) {
        let (later, earlier) = (self.coefficients.line(k), self.coefficients.line(k - 1));
        for ((change, &later), &earlier) in self.change.iter_mut().zip(later).zip(earlier) {
            *change = later - earlier;
        }
        chain.table.multiply_lanes(chain.here(k).start, 0, &self.change, out);
    }
}

impl ChainFit<f64> {
    /// Augments single patients' outcomes, as their cells' sums were.
    pub fn augment_patients(&self, chain: &Chain, cell_of: &[u32], cells: usize, outcomes: &mut [f64]) {
        let mut maps = collected((0..cells).map(|_| (1.0, 0.0)));
        for (i, &cell) in chain.cell.iter().enumerate() {
            maps[cell as usize] = (self.factor[i], self.offset[i]);
        }
        for (outcome, (factor, offset)) in
            outcomes.iter_mut().zip(cell_of.iter().map(|&cell| maps[cell as usize]))
        {
            *outcome = factor * *outcome + offset;
        }
    }
}
