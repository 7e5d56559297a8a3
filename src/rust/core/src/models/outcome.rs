//! One stage's solve: dWOLS, G-estimation or an accelerated failure time model.
//!
//! With `X = [F, a H]`, dWOLS solves `X' W (y - X theta) = 0` and G-estimation
//! `[F, W H]' (y - X theta) = 0`. The matrix does not depend on the outcome, so
//! it is factored once and serves every pseudo-outcome.

use std::ops::Range;

use super::survival::{Survival, SurvivalFit};
use super::treatment::{equation_weight, write_blip_columns};
use crate::basis::Basis;
use crate::design::{Cells, Design, Scratch};
use crate::input::{CensoringMethod, Input, Solver, StageInput};
use crate::kernels::System;
use crate::lanes::{total, zeros, Lanes};

/// Against the total case weight. It lies above the weights that a separated
/// propensity model leaves, so a blip that rests on those alone is refused.
pub const PIVOT_TOLERANCE: f64 = 1e-9;

pub struct Outcome {
    /// `[F, a H]`, then `H` for G-estimation or the log time for an AFT model.
    pub design: Design,
    pub solver: Solver,
    pub aft: Option<Survival>,
    free: usize,
    size: usize,
}

impl Outcome {
    pub fn new(
        input: &Input,
        stage: &StageInput,
        cells: &Cells,
        free: &Basis,
        blip: (&[&[f64]], &Basis),
    ) -> Self {
        let (blip_columns, blip_basis) = blip;
        let solver = input.options.solver;
        let (first_blip, size) = (free.rank(), free.rank() + blip_basis.rank());
        let mut key = [&stage.treatment_free, blip_columns, &[stage.treatment]].concat();
        let (mut uncensored, mut aft) = (None, None);
        if let Some(censoring) = &input.censoring {
            match censoring.method {
                CensoringMethod::Weights { .. } => uncensored = Some(censoring.event),
                CensoringMethod::Aft(distribution) => {
                    aft = Some((distribution, censoring.event));
                    key.extend([input.outcome, censoring.event]);
                }
            }
        }
        let extra = if solver == Solver::Gest { blip_basis.rank() } else { usize::from(aft.is_some()) };
        let mut blip_row = zeros(blip_basis.rank());
        let design = cells.design(&key, uncensored, size + extra, |row, out| {
            free.write_row(&stage.treatment_free, row, out);
            blip_basis.write_row(blip_columns, row, &mut blip_row);
            write_blip_columns(stage.treatment[row], &blip_row, &mut out[first_blip..size]);
            if solver == Solver::Gest {
                out[size..].copy_from_slice(&blip_row);
            } else if aft.is_some() {
                out[size] = input.outcome[row];
            }
        });
        let aft = aft
            .map(|(distribution, event)| Survival::new(distribution, &design, cells, |row| event[row] > 0.0));
        Self { design, solver, aft, free: first_blip, size }
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Where the blip's coefficients lie; the treatment-free ones come before.
    pub fn blip(&self) -> Range<usize> {
        self.free..self.size
    }
}

/// What the equations are weighted by, cell by cell.
pub struct Weighting<'a, V> {
    /// Case weights, times any censoring weights.
    pub observed: &'a [V],
    pub treatment: &'a [f64],
    /// The probability of the treatment received.
    pub full: &'a [V],
    /// The same from the partial model, for IPTW.
    pub partial: Option<&'a [V]>,
}

pub struct OutcomeFit<V> {
    weight: Vec<V>,
    system: System<V>,
    pub aft: Option<SurvivalFit<V>>,
}

impl<V: Lanes> OutcomeFit<V> {
    pub fn new(model: &Outcome) -> Self {
        Self {
            weight: zeros(model.design.row_of.len()),
            system: System::new(if model.aft.is_some() { 0 } else { model.size }),
            aft: model.aft.as_ref().map(|_| SurvivalFit::new(&model.design)),
        }
    }

    /// Does all that does not depend on the pseudo-outcome. Returns a flag for
    /// the lanes that converged.
    pub fn prepare(
        &mut self,
        model: &Outcome,
        by: Weighting<V>,
        start: Option<&OutcomeFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            for (cell, weight) in self.weight.iter_mut().enumerate() {
                let partial = by.partial.map(|partial| partial[cell]);
                *weight = equation_weight(model.solver, by.treatment[cell], by.full[cell], partial);
            }
            let (design, size, weight) = (&model.design, model.size, &self.weight);
            let weighted = |cell: usize| weight[cell] * by.observed[cell];
            if let (Some(survival), Some(fit)) = (&model.aft, &mut self.aft) {
                fit.fit(survival, design, weighted, start.and_then(|start| start.aft.as_ref()), scratch);
                return fit.converged;
            }

            self.system.clear();
            let (buffer, matrix) = (&mut scratch.0[0], &mut self.system.matrix);
            let symmetric = if model.solver == Solver::Gest {
                design.table.add_gram(
                    0,
                    model.free,
                    size,
                    design.sum_rows(buffer, |cell| by.observed[cell]),
                    matrix,
                );
                let instruments = size..design.table.width();
                let blip_rows = &mut matrix[model.free * size..];
                design.table.add_cross(instruments, size, design.sum_rows(buffer, weighted), blip_rows);
                model.free
            } else {
                design.table.add_gram(0, size, size, design.sum_rows(buffer, weighted), matrix);
                size
            };
            self.system.factor(symmetric, PIVOT_TOLERANCE, total(by.observed));
            V::one()
        })
    }

    /// A flag for the lanes in which the data do not determine coefficient `k`.
    #[inline(always)]
    pub fn dropped(&self, k: usize) -> V {
        match &self.aft {
            Some(fit) => fit.dropped[k],
            None => self.system.dropped(k),
        }
    }

    /// Solves for the cells' weighted outcome sums.
    pub fn solve(&self, model: &Outcome, sums: &[V], coefficients: &mut [V], scratch: &mut Scratch<V>) {
        vectorized!(V, {
            if let Some(fit) = &self.aft {
                return fit.coefficients(coefficients);
            }
            let (design, buffer) = (&model.design, &mut scratch.0[0]);
            let weighted = |cell: usize| self.weight[cell] * sums[cell];
            if model.solver == Solver::Gest {
                let (free, blip) = coefficients.split_at_mut(model.free);
                design.moments(0, buffer, free, |cell| sums[cell]);
                design.moments(model.size, buffer, blip, weighted);
            } else {
                design.moments(0, buffer, coefficients, weighted);
            }
            self.system.solve(coefficients);
        })
    }
}

/// The derivatives that an outcome solve adds to, cell by cell.
pub struct OutcomeDerivatives<'a> {
    pub observed: &'a mut [f64],
    pub sums: &'a mut [f64],
    /// In the log of the equation weight.
    pub log_weight: &'a mut [f64],
}

impl OutcomeFit<f64> {
    /// The dropped coefficients in a range, counted from its start.
    pub fn dropped_in(&self, range: Range<usize>) -> Vec<usize> {
        let first = range.start;
        range.filter(|&k| self.dropped(k).any()).map(|k| k - first).collect()
    }

    /// Pulls back derivatives in the coefficients of one solve. An AFT model
    /// takes the derivative in its scale as one more.
    pub fn pull_back(
        &self,
        model: &Outcome,
        (observed, sums): (&[f64], &[f64]),
        coefficients: &[f64],
        mut d_coefficients: Vec<f64>,
        d: OutcomeDerivatives,
    ) {
        let design = &model.design;
        if let (Some(survival), Some(fit)) = (&model.aft, &self.aft) {
            let scale = fit.scale();
            d_coefficients.resize(model.size + 1, 0.0);
            let along: f64 = d_coefficients.iter().zip(coefficients).map(|(d, x)| d * x).sum();
            d_coefficients[model.size] = along + d_coefficients[model.size] * scale;
            let d_parameters = d_coefficients.iter().map(|d| -d * scale).collect();
            for (cell, d_weight) in fit.pull_back(survival, design, d_parameters).into_iter().enumerate() {
                d.observed[cell] += d_weight * self.weight[cell];
                d.log_weight[cell] += d_weight * self.weight[cell] * observed[cell];
            }
            return;
        }

        self.system.solve_transposed(&mut d_coefficients);
        // G-estimation weights only the blip's equations, which have their own columns.
        let (unweighted, first_weighted) =
            if model.solver == Solver::Gest { (model.free, model.size) } else { (0, 0) };
        let (plain, weighted) = d_coefficients.split_at(unweighted);
        for (cell, weight) in self.weight.iter().enumerate() {
            let fitted = design.at(cell, 0, coefficients);
            let weighted = design.at(cell, first_weighted, weighted) * weight;
            let along = weighted + design.at(cell, 0, plain);
            d.sums[cell] += along;
            d.observed[cell] -= along * fitted;
            d.log_weight[cell] += weighted * (sums[cell] - observed[cell] * fitted);
        }
    }
}
