//! One stage's outcome model: dynamic weighted ordinary least squares (dWOLS), G-estimation, or an
//! accelerated failure time (AFT) model.
//!
//! Let `F` be the treatment-free design, `H_k` the design of part `k` of the blip, and `b_k` that
//! part's function of the treatment. With `X = [F, b_1 H_1, b_2 H_2, ...]`, dWOLS solves
//! `X' W (y - X theta) = 0` and G-estimation `[F, W_1 H_1, W_2 H_2, ...]' (y - X theta) = 0`. The
//! matrix does not depend on the outcome, so it is factored once and serves every pseudo-outcome.

mod columns;
mod reverse;

use std::ops::Range;

use ndarray::Array2;

use self::columns::{blocks, equations, whole_basis};
pub use self::reverse::Solve;
use super::report::Failure;
use super::survival::{Survival, SurvivalFit};
use super::treatments::{Kind, Treatment};
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::{total, Lanes};
use crate::data::basis::Basis;
use crate::data::design::{Cells, Design};
use crate::data::input::{CensoringMethod, Columns, Input, Solver, StageInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;

/// This is relative to the total case weight. It is larger than the weights that a separated propensity
/// model leaves, so a blip that rests on those alone is refused.
const PIVOT_TOLERANCE: f64 = 1e-9;

pub struct Outcome {
    /// `X`, then each distinct `H` for G-estimation or the log time for an AFT model.
    pub design: Design,
    pub solver: Solver,
    pub aft: Option<Survival>,
    pub parts: Parts,
    /// For each row of the treatment weights: the equations that it multiplies, and their first column in
    /// `design`.
    weighted: Vec<(Range<usize>, usize)>,
    /// A basis that makes all of `X` orthonormal, if a dose and its square would leave it ill-conditioned.
    /// The parameters are then in this basis.
    whole: Option<Basis>,
    free: usize,
}

/// What an outcome model is built from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub input: &'a Input<'a>,
    pub stage: &'a StageInput<'a>,
    pub cells: &'a Cells,
}

impl Outcome {
    pub fn new(source: Source, treatment: &Treatment, blip: &[Columns]) -> Result<Self, Failure> {
        let Source { input, stage, cells } = source;
        let (free, parts) = (cells.linear(&stage.treatment_free)?, Parts::new(cells, blip)?);
        if let Some(columns) = parts.collinear() {
            return Err(Failure::Collinear(columns));
        }
        let (solver, first_blip, size) =
            (input.options.solver, free.basis.rank(), free.basis.rank() + parts.size());
        let mut key = [&stage.treatment_free[..], &blip.concat(), &[stage.treatment]].concat();
        let (mut observed, mut aft) = (None, None);
        if let Some(censoring) = &input.censoring {
            match censoring.method {
                CensoringMethod::FollowUp(ref own) => observed = (!own.augmented).then_some(censoring.event),
                CensoringMethod::Aft(distribution) => {
                    aft = Some((distribution, censoring.event));
                    key.extend([input.outcome, censoring.event]);
                }
            }
        }
        let (weighted, width) = equations(solver, first_blip, &parts);
        let write = |row: usize, out: &mut [f64]| {
            free.write_row(row, out);
            for (k, part) in parts.iter().enumerate() {
                let own = first_blip + part.range.start..first_blip + part.range.end;
                part.linear.write_row(row, &mut out[own.clone()]);
                if solver == Solver::Gest {
                    out.copy_within(own.clone(), weighted[k].1);
                }
                let factor = treatment.basis(k, stage.treatment[row]);
                out[own].iter_mut().for_each(|x| *x *= factor);
            }
        };
        let whole = treatment
            .is_continuous()
            .then(|| whole_basis(cells, first_blip..size, width, &write))
            .transpose()?;
        let sound =
            free.basis.well_conditioned && parts.iter().all(|part| part.linear.basis.well_conditioned);
        let viewed = (sound && observed.is_none() && aft.is_none() && whole.is_none())
            .then(|| cells.view(&key, width, || blocks(source, &free.basis, &parts, blip)));
        let design = viewed.flatten().unwrap_or_else(|| {
            cells.design(&key, observed, width + usize::from(aft.is_some()), &|row, out| {
                write(row, out);
                whole.iter().for_each(|whole| whole.express(out));
                if aft.is_some() {
                    out[size] = input.outcome[row];
                }
            })
        });
        let aft = aft
            .map(|(distribution, event)| Survival::new(distribution, &design, cells, |row| event[row] > 0.0));
        Ok(Self { design, solver, aft, parts, weighted, whole, free: first_blip })
    }

    /// The number of parameters.
    pub fn size(&self) -> usize {
        self.free + self.parts.size()
    }

    /// The positions of the blip's parameters; the treatment-free ones come before.
    pub fn blip(&self) -> Range<usize> {
        self.free..self.size()
    }

    pub fn new_blip<V: Lanes>(&self) -> Blip<V> {
        Blip::new(&self.parts, self.size(), 0)
    }

    /// The parameters in the bases of the treatment-free design and of the parts.
    pub fn restored(&self, parameters: &[f64]) -> Vec<f64> {
        self.whole.as_ref().map_or_else(|| parameters.to_vec(), |whole| whole.design_coefficients(parameters))
    }

    /// The number of equations that have no treatment weight: the treatment-free ones of G-estimation.
    fn plain(&self) -> usize {
        self.weighted[0].0.start
    }
}

/// The weights of the cells.
#[derive(Clone, Copy)]
pub struct Weights<'a, V> {
    pub cases: &'a [V],
    /// The stage's inverse probability of censoring weights, which only the outcome equations use.
    pub ipcw: Option<&'a [V]>,
    /// The inverse probability of remaining uncensored through the earlier stages, which only the stage's
    /// reduction uses. Comments call these the *earlier* weights.
    pub earlier: Option<&'a [V]>,
}

impl<V: Lanes> Weights<'_, V> {
    /// `value` times the cell's censoring weight.
    #[inline(always)]
    pub fn with_ipcw(&self, cell: usize, value: V) -> V {
        match self.ipcw {
            Some(ipcw) => ipcw[cell] * value,
            None => value,
        }
    }
}

#[derive(Clone)]
pub struct OutcomeFit<V> {
    /// The weights of the equations. The treatment model writes them, and [`Self::prepare`] multiplies them
    /// by the censoring weights.
    pub weights: Array2<V>,
    system: System<V>,
    pub aft: Option<SurvivalFit<V>>,
}

impl<V: Lanes> OutcomeFit<V> {
    pub fn new(model: &Outcome) -> Self {
        Self {
            weights: matrix(model.weighted.len(), model.design.row_of.len()),
            system: System::new(if model.aft.is_some() { 0 } else { model.size() }),
            aft: model.aft.as_ref().map(|_| SurvivalFit::new(&model.design)),
        }
    }

    /// Computes all that does not depend on the pseudo-outcome. Returns a flag for the lanes that
    /// converged.
    pub fn prepare(
        &mut self,
        model: &Outcome,
        by: Weights<V>,
        start: Option<&OutcomeFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let (design, size, cases) = (&model.design, model.size(), by.cases);
            if let (Some(survival), Some(fit)) = (&model.aft, &mut self.aft) {
                let (weights, start) = (self.weights.line(0), start.and_then(|start| start.aft.as_ref()));
                fit.fit(survival, design, weights, cases, start, scratch);
                return fit.converged;
            }

            self.system.clear();
            let (buffer, matrix) = (&mut scratch.rows, &mut self.system.matrix);
            let gest = model.solver == Solver::Gest;
            if gest {
                let rows = design.sum_rows(buffer, |cell| by.with_ipcw(cell, cases[cell]));
                design.table.add_gram(0, model.free, size, rows, matrix);
            }
            for (k, (equations, column)) in model.weighted.iter().enumerate() {
                let weights = self.weights.line_mut(k);
                for (weight, &ipcw) in weights.iter_mut().zip(by.ipcw.unwrap_or(&[])) {
                    *weight = *weight * ipcw;
                }
                let rows = design.sum_rows(buffer, |cell| weights[cell] * cases[cell]);
                if gest {
                    let own = &mut matrix[equations.start * size..equations.end * size];
                    design.table.add_cross(*column..column + equations.len(), size, rows, own);
                } else {
                    design.table.add_gram(0, size, size, rows, matrix);
                }
            }
            let mut scale = if by.ipcw.is_some() { V::zero() } else { total(cases) };
            for (&ipcw, &cases) in by.ipcw.unwrap_or(&[]).iter().zip(cases) {
                scale = ipcw.times_plus(cases, scale);
            }
            self.system.factor(if gest { model.free } else { size }, PIVOT_TOLERANCE, scale);
            V::one()
        })
    }

    /// A flag for the lanes in which the data do not determine parameter `k`.
    #[inline(always)]
    pub fn dropped(&self, k: usize) -> V {
        match &self.aft {
            Some(fit) => fit.dropped[k],
            None => self.system.dropped(k),
        }
    }

    /// A flag for the lanes in which some parameter of the blip is not estimable.
    #[inline(always)]
    pub fn lacks_blip(&self, model: &Outcome) -> V {
        let mut lacking = V::zero();
        for k in model.blip() {
            lacking = lacking.larger(self.dropped(k));
        }
        lacking
    }

    /// Writes the derivative of coefficient `k` of the blip with respect to each cell's sum of the outcome.
    /// `direction` is working space, as long as the parameters.
    pub fn write_leverage(
        &self,
        model: &Outcome,
        by: Weights<V>,
        k: usize,
        direction: &mut [V],
        out: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let Scratch { rows: buffer, spare_a: along, .. } = scratch;
            direction.fill(V::zeroed());
            direction[model.free + k] = V::one();
            self.system.solve_transposed(direction);
            out.fill(V::zeroed());
            if model.plain() > 0 {
                model.design.predict(0, &direction[..model.plain()], buffer, along);
                out.iter_mut().enumerate().for_each(|(cell, out)| *out = by.with_ipcw(cell, along[cell]));
            }
            for (line, (equations, column)) in model.weighted.iter().enumerate() {
                model.design.predict(*column, &direction[equations.clone()], buffer, along);
                for ((out, &along), &weight) in out.iter_mut().zip(&*along).zip(self.weights.line(line)) {
                    *out = along.times_plus(weight, *out);
                }
            }
        })
    }

    /// Estimates the blip from the cells' sums of a pseudo-outcome.
    pub fn solve(
        &self,
        model: &Outcome,
        by: Weights<V>,
        sums: &[V],
        blip: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (design, buffer, parameters) = (&model.design, &mut scratch.rows, &mut blip.parameters);
            if let Some(fit) = &self.aft {
                fit.coefficients(parameters);
            } else {
                if model.plain() > 0 {
                    design.moments(0, buffer, &mut parameters[..model.plain()], |cell| {
                        by.with_ipcw(cell, sums[cell])
                    });
                }
                for (k, (equations, column)) in model.weighted.iter().enumerate() {
                    let weights = self.weights.line(k);
                    design.moments(*column, buffer, &mut parameters[equations.clone()], |cell| {
                        weights[cell] * sums[cell]
                    });
                }
                self.system.solve(parameters);
            }
            blip.coefficients.copy_from_slice(&parameters[model.blip()]);
            if let Some(whole) = &model.whole {
                whole.restore_from(model.free, &mut blip.coefficients);
            }
            model.parts.predict(blip, buffer);
        })
    }
}

impl OutcomeFit<f64> {
    /// The dropped parameters in a range, counted from its start.
    pub fn dropped_in(&self, range: Range<usize>) -> Vec<usize> {
        let first = range.start;
        range.filter(|&k| self.dropped(k).any()).map(|k| k - first).collect()
    }

    pub fn failure(&self, model: &Outcome) -> Option<Failure> {
        match self.dropped_in(model.blip()) {
            columns if !columns.is_empty() => Some(Failure::NoContrast(columns)),
            _ => self.aft.as_ref().filter(|aft| !aft.converged.any()).map(|_| Failure::NotConverged),
        }
    }
}
