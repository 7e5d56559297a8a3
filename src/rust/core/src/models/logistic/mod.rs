//! Logistic regression: the model, its fit and the fit's derivatives.

mod rows;
mod steps;
mod together;

use std::sync::Arc;

use self::rows::Rows;
use super::report::ModelReport;
use crate::arithmetic::arrays::in_blocks;
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{dot, System};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::{Cells, Linear};
use crate::data::predictor::{for_each_cell, Predictor};
use crate::data::scratch::Scratch;

/// A response whose fitted probability is this close to one counts as perfectly predicted.
const CERTAIN: f64 = 1e-9;

/// The fit that gives starting values uses one row in this many. The number is prime, so that it does not
/// coincide with a period in the rows' order.
const THINNING: usize = 31;

pub struct Logistic {
    pub linear: Arc<Linear>,
    response: Arc<Vec<f64>>,
    /// The largest sum of squares in a row of the design.
    largest_square_norm: f64,
}

impl Logistic {
    pub fn new(cells: &Cells, design: &[&[f64]], response: Arc<Vec<f64>>) -> Result<Self, Error> {
        let linear = cells.linear(design)?;
        let table = &linear.design.table;
        // The bound only lets a last iteration be skipped, which does not justify reading a large table.
        let rows = (0..table.rows()).map(|i| dot(table.row(i), table.row(i)));
        let largest_square_norm =
            if table.is_large::<f64>() { f64::INFINITY } else { rows.fold(0.0, f64::max) };
        Ok(Self { linear, response, largest_square_norm })
    }

    /// Starting values for a single fit with many rows, from a systematic sample of them. `None` if there
    /// are too few rows or the sample is nearly separated.
    fn rough_fit(&self, cases: &[f64]) -> Option<Vec<f64>> {
        let design = &self.linear.design;
        (design.unmerged && design.table.rows() >= THINNING << 11).then_some(())?;
        let linear = Arc::new(self.linear.thinned(THINNING));
        let rows = linear.design.table.rows();
        let thin = |values: &[f64]| collected((0..rows).map(|i| values[i * THINNING]));
        let model =
            Self { linear, response: Arc::new(thin(&self.response)), largest_square_norm: f64::INFINITY };
        let mut fit = LogisticFit::new(&model);
        fit.fit(&model, &thin(cases), None, &mut Scratch::new(rows));
        let sound = fit.converged.any() && !fit.information.any_dropped(0..fit.step.len()).any();
        (sound && fit.solution.iter().all(|(log_odds, _)| log_odds.abs() < 12.0)).then_some(fit.coefficients)
    }

    /// The response less its fitted mean, given the fitted probability of the observed response.
    #[inline(always)]
    pub fn residual(&self, cell: usize, likelihood: f64) -> f64 {
        (2.0 * self.response[cell] - 1.0) * (1.0 - likelihood)
    }
}

#[derive(Clone)]
pub struct LogisticFit<V> {
    pub coefficients: Vec<V>,
    /// Each cell's fitted probability of its observed response.
    pub likelihood: Vec<V>,
    pub converged: V,
    /// Coefficients near the solution, at which a large single fit to the full data begins.
    pub guess: Option<Vec<f64>>,
    total_weight: V,
    information: System<V>,
    step: Vec<V>,
    /// The coefficients after a full Newton step.
    proposed: Vec<V>,
    gradient: Vec<V>,
    /// The information matrix at the latest coefficients, if it is formed in the same pass as the gradient.
    ahead: Vec<V>,
    /// Each row's residual, which only a large single fit keeps.
    residuals: Vec<V>,
    /// Each row's log odds and probability, kept for replicates to start from.
    solution: Vec<(V, V)>,
}

impl<V: Lanes> LogisticFit<V> {
    pub fn new(model: &Logistic) -> Self {
        let columns = model.linear.basis.rank();
        Self {
            coefficients: zeros(columns),
            likelihood: zeros(model.response.len()),
            converged: V::zeroed(),
            guess: None,
            total_weight: V::zeroed(),
            information: System::new(columns),
            step: zeros(columns),
            proposed: zeros(columns),
            gradient: zeros(columns),
            ahead: Vec::new(),
            residuals: Vec::new(),
            solution: Vec::new(),
        }
    }

    pub fn fit(
        &mut self,
        model: &Logistic,
        cases: &[V],
        start: Option<&LogisticFit<f64>>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let design = &model.linear.design;
            let Scratch {
                rows: trials,
                spare_a: successes,
                spare_b: log_odds,
                spare_c: probability,
                spare_d: buffer,
                for_refits,
            } = scratch;
            let count = design.table.rows();
            let mut rows = Rows {
                trials: design.by_row(trials, cases),
                successes: if design.unmerged {
                    &[]
                } else {
                    design.sum_rows(successes, |cell| cases[cell] * V::splat(model.response[cell]))
                },
                response: &model.response,
                log_odds: &mut log_odds[..count],
                probability: &mut probability[..count],
                buffer: &mut buffer[..count],
            };
            self.total_weight = total(rows.trials);
            for (k, coefficient) in self.coefficients.iter_mut().enumerate() {
                *coefficient = V::splat(start.map_or(0.0, |start| start.coefficients[k]));
            }
            self.iterate(model, &mut rows, start);
            if start.is_none() && *for_refits {
                self.solution =
                    collected(rows.log_odds.iter().copied().zip(rows.probability.iter().copied()));
                if design.table.is_large::<V>() {
                    self.residuals = collected((0..count).map(|i| rows.residual(i)));
                }
            }
            let probability = &*rows.probability;
            in_blocks(
                &mut self.likelihood,
                #[inline(always)]
                |first, out| {
                    for ((out, &row), &y) in
                        out.iter_mut().zip(&design.row_of[first..]).zip(&model.response[first..])
                    {
                        *out =
                            probability[row as usize].times_plus(V::splat(2.0 * y - 1.0), V::splat(1.0 - y));
                    }
                },
            );
        })
    }
}

impl LogisticFit<f64> {
    /// Adds to the derivatives with respect to the case weights, given those with respect to the log odds.
    pub fn pull_back(
        &self,
        model: &Logistic,
        d_log_odds: impl Fn(usize) -> f64 + Sync,
        d_cases: &mut [f64],
        buffer: &mut [f64],
    ) {
        let design = &model.linear.design;
        let mut direction = design.moments_of(self.step.len(), buffer, d_log_odds);
        if direction.iter().all(|&x| x == 0.0) {
            return;
        }
        self.information.solve(&mut direction);
        for_each_cell([Predictor::new(design, 0, &direction, buffer)], |cell, [along]| {
            d_cases[cell] += along * model.residual(cell, self.likelihood[cell]);
        });
    }

    pub fn report(&self, model: &Logistic) -> ModelReport {
        ModelReport {
            converged: self.converged.any(),
            ..ModelReport::new(&model.linear.basis, &self.coefficients)
        }
    }
}

/// Whether some cell's response is predicted perfectly, given each one's [`LogisticFit::likelihood`].
pub fn is_separated(likelihood: &[f64]) -> bool {
    likelihood.iter().any(|&p| 1.0 - p < CERTAIN)
}
