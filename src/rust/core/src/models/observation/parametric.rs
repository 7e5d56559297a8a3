//! A parametric model of the time to censoring.

use super::censoring_model::{cuts_of, CensoringDerivatives, CensoringModel};
use crate::arithmetic::error::Error;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::{collected, copied};
use crate::data::basis::Basis;
use crate::data::design::{Cells, Design};
use crate::data::input::{IntervalInput, ParametricInput};
use crate::data::scratch::Scratch;
use crate::models::report::ModelReport;
use crate::models::survival::{Survival, SurvivalFit};

pub struct Parametric {
    basis: Basis,
    design: Design,
    survival: Survival,
    at_risk: Vec<f64>,
    uncensored: Vec<f64>,
    log_time: Vec<f64>,
    cuts: Vec<f64>,
    /// The cells that enter after time zero, each with its log time of entry less that of its exit.
    late: Vec<(usize, f64)>,
}

#[derive(Clone)]
pub struct ParametricFit<V> {
    survival: SurvivalFit<V>,
    at_risk: Vec<V>,
    /// Each cell's standardised residual.
    residuals: Vec<V>,
}

impl Parametric {
    pub fn new(cells: &Cells, interval: &IntervalInput, input: &ParametricInput) -> Result<Self, Error> {
        let linear = cells.linear(&interval.design)?;
        let basis = linear.basis.clone();
        let mut key =
            [&interval.design[..], &[input.log_time, interval.uncensored, interval.at_risk]].concat();
        key.extend(interval.entry);
        let design = cells.design(&key, None, basis.rank() + 1, &|row, out| {
            linear.write_row(row, out);
            out[basis.rank()] = input.log_time[row];
        });
        let mut survival =
            Survival::new(input.distribution, &design, cells, |row| interval.uncensored[row] == 0.0);
        let mut late = Vec::new();
        if let Some(entry) = interval.entry {
            survival = survival.left_truncated(&design, cells, entry);
            let rows = cells.example.iter().map(|&row| row as usize).enumerate();
            let rows = rows.filter(|&(_, row)| entry[row] > 0.0);
            late = collected(rows.map(|(cell, row)| (cell, entry[row].ln() - input.log_time[row])));
        }
        Ok(Self {
            late,
            basis,
            design,
            survival,
            at_risk: cells.values(interval.at_risk),
            uncensored: cells.values(interval.uncensored),
            log_time: cells.values(input.log_time),
            cuts: cuts_of(interval).to_vec(),
        })
    }

    /// The standardised residual that a cell would have if its time were a cut point.
    fn residual_at<V: Lanes>(&self, fit: &ParametricFit<V>, cut: usize, cell: usize) -> V {
        let precision = fit.survival.parameters[self.basis.rank()];
        precision.times_plus(V::splat(self.cuts[cut] - self.log_time[cell]), fit.residuals[cell])
    }
}

impl CensoringModel for Parametric {
    type Fit<V: Lanes> = ParametricFit<V>;

    fn new_fit<V: Lanes>(&self) -> ParametricFit<V> {
        let at_risk = collected(self.at_risk.iter().map(|&at_risk| V::splat(at_risk)));
        ParametricFit {
            survival: SurvivalFit::new(&self.design),
            at_risk,
            residuals: zeros(self.at_risk.len()),
        }
    }

    fn fit<V: Lanes>(
        &self,
        ParametricFit { survival: fit, at_risk, residuals }: &mut ParametricFit<V>,
        cases: &[V],
        start: Option<&ParametricFit<f64>>,
        inverse: &mut [V],
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            fit.fit(
                &self.survival,
                &self.design,
                at_risk,
                cases,
                start.map(|start| &start.survival),
                scratch,
            );
            self.design.predict(0, &fit.parameters, &mut scratch.rows, residuals);
            for cell in (0..self.uncensored.len()).filter(|&cell| self.uncensored[cell] > 0.0) {
                inverse[cell] = residuals[cell].map(|z| self.survival.distribution.inverse_survival(z));
            }
            let precision = fit.parameters[self.basis.rank()];
            for &(cell, back) in self.late.iter().filter(|(cell, _)| self.uncensored[*cell] > 0.0) {
                let entry = precision.times_plus(V::splat(back), residuals[cell]);
                for (lane, inverse) in inverse[cell].lanes_mut().iter_mut().enumerate() {
                    let (z, entry) = (residuals[cell].lanes()[lane], entry.lanes()[lane]);
                    *inverse = self.survival.distribution.inverse_survival_since(z, entry);
                }
            }
            fit.converged
        })
    }

    fn inverse_at<V: Lanes>(&self, fit: &ParametricFit<V>, cut: usize, cells: &[u32], inverse: &mut [V]) {
        vectorized!(V, {
            for (inverse, &cell) in inverse.iter_mut().zip(cells) {
                *inverse = self
                    .residual_at(fit, cut, cell as usize)
                    .map(|z| self.survival.distribution.inverse_survival(z));
            }
        })
    }

    /// Accumulates the derivatives with respect to each cell's residual, and after them a further term for
    /// the last parameter, the inverse scale.
    fn pull_back_at(
        &self,
        fit: &ParametricFit<f64>,
        cut: usize,
        cells: &[u32],
        d_log: &[f64],
        own: &mut Vec<f64>,
    ) {
        let last = self.at_risk.len();
        own.resize(last + 1, 0.0);
        for (cell, d_log) in cells.iter().map(|&cell| cell as usize).zip(d_log) {
            let d = -d_log * self.survival.distribution.term(self.residual_at(fit, cut, cell), false).slope;
            own[cell] += d;
            own[last] += d * (self.cuts[cut] - self.log_time[cell]);
        }
    }

    fn pull_back(
        &self,
        fit: &ParametricFit<f64>,
        CensoringDerivatives { log: d_log, own }: &CensoringDerivatives,
        _: &[f64],
        d_cases: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let (residuals, fit, Scratch { rows: first, spare_a: second, .. }) =
            (&fit.residuals, &fit.survival, &mut *scratch);
        // A residual at entry is differentiated as one at a cut point is.
        let mut own = copied(own);
        for &(cell, back) in &self.late {
            own.resize(residuals.len() + 1, 0.0);
            let entry = residuals[cell] + fit.parameters[self.basis.rank()] * back;
            let d = d_log[cell] * self.survival.distribution.term(entry, false).slope;
            own[cell] += d;
            own[residuals.len()] += d * back;
        }
        let mut d_parameters = self.design.moments_of(fit.parameters.len(), second, |cell| {
            own.get(cell).unwrap_or(&0.0)
                - d_log[cell] * self.survival.distribution.term(residuals[cell], false).slope
        });
        d_parameters[self.basis.rank()] += own.last().unwrap_or(&0.0);
        let score = fit.pull_back(&self.survival, &self.design, d_parameters, first, second);
        d_cases.iter_mut().enumerate().for_each(|(cell, d)| *d += self.at_risk[cell] * score(cell));
    }

    fn report(&self, ParametricFit { survival: fit, .. }: &ParametricFit<f64>) -> ModelReport {
        let mut coefficients = vec![0.0; self.basis.rank()];
        fit.coefficients(&mut coefficients);
        ModelReport {
            scale: Some(fit.scale()),
            converged: fit.converged.any(),
            ..ModelReport::new(&self.basis, &coefficients)
        }
    }
}
