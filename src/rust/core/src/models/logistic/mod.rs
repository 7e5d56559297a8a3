//! Logistic regression by damped Newton steps.

mod rows;

use std::sync::Arc;

use self::rows::{Movement, Rows};
use super::newton::{Information, Pace, SAFE_MOVE};
use super::report::ModelReport;
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{dot, expit_finish, System, Table, TILE};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::{Cells, Linear, Scratch};

const MAX_ITERATIONS: usize = 100;

/// Bounds on the error in any row's log odds. The first is tighter because the
/// sandwich reuses the last information matrix.
const TOLERANCE: f64 = 1e-12;
const REPLICATE_TOLERANCE: f64 = 1e-7;

const PIVOT_TOLERANCE: f64 = 1e-13;

/// Rows with `p (1 - p)` below this count as separated. Their log odds grow
/// without end and no longer move a weight, so they do not delay convergence.
const SEPARATED: f64 = 1e-10;

pub struct Logistic {
    pub linear: Arc<Linear>,
    response: Vec<f64>,
}

impl Logistic {
    pub fn new(cells: &Cells, design: &[&[f64]], response: &[f64]) -> Result<Self, Error> {
        Ok(Self { linear: cells.linear(design)?, response: cells.values(response) })
    }

    /// Response less fitted probability, given the response's own probability.
    pub fn residual(&self, cell: usize, likelihood: f64) -> f64 {
        (2.0 * self.response[cell] - 1.0) * (1.0 - likelihood)
    }
}

pub struct LogisticFit<V> {
    pub coefficients: Vec<V>,
    /// Each cell's probability of the response that it had.
    pub likelihood: Vec<V>,
    pub converged: V,
    total_weight: V,
    information: System<V>,
    step: Vec<V>,
    /// The weights of one tile in the information matrix.
    curvature: Vec<V>,
    /// The gradient that a large single fit's last sweep left, and the residuals in it.
    gradient: Vec<V>,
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
            total_weight: V::zeroed(),
            information: System::new(columns),
            step: zeros(columns),
            curvature: zeros(TILE),
            gradient: zeros(columns),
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
            let [trials, successes, log_odds, probability, change] = &mut scratch.0;
            let count = design.table.rows();
            let mut rows = Rows {
                trials: design.sum_rows(trials, |cell| cases[cell]),
                successes: design.sum_rows(successes, |cell| cases[cell] * V::splat(model.response[cell])),
                log_odds: &mut log_odds[..count],
                probability: &mut probability[..count],
                change: &mut change[..count],
            };
            self.total_weight = total(rows.trials);
            for (k, coefficient) in self.coefficients.iter_mut().enumerate() {
                *coefficient = V::splat(start.map_or(0.0, |start| start.coefficients[k]));
            }
            for i in 0..count {
                let (log_odds, probability) = start.map_or((0.0, 0.5), |start| start.solution[i]);
                (rows.log_odds[i], rows.probability[i]) = (V::splat(log_odds), V::splat(probability));
            }

            let length = self.iterate(model, &mut rows, start);
            if !design.table.is_large::<V>() {
                rows.begin_step(0..count, length);
                for (probability, &power) in rows.probability.iter_mut().zip(&*rows.change) {
                    *probability = expit_finish((*probability, power));
                }
            }
            if start.is_none() {
                self.solution =
                    collected(rows.log_odds.iter().copied().zip(rows.probability.iter().copied()));
                if design.table.is_large::<V>() {
                    self.residuals = collected((0..count).map(|i| rows.residual(i)));
                }
            }
            for ((likelihood, &row), &y) in
                self.likelihood.iter_mut().zip(&design.row_of).zip(&model.response)
            {
                *likelihood =
                    rows.probability[row as usize].times_plus(V::splat(2.0 * y - 1.0), V::splat(1.0 - y));
            }
        })
    }

    /// Returns the length of the last step, which only a large single fit's `rows` have taken.
    #[inline(always)]
    fn iterate(&mut self, model: &Logistic, rows: &mut Rows<V>, start: Option<&LogisticFit<f64>>) -> V {
        let tolerance = V::splat(if start.is_some() { REPLICATE_TOLERANCE } else { TOLERANCE });
        let (mut active, mut length, mut drift) = (V::one(), V::zero(), V::zero());
        let (table, columns) = (&model.linear.design.table, self.step.len());
        let mut pace = table.is_wide::<V>().then(|| Pace::new(start.is_none()));
        if pace.is_some() && start.is_none() {
            // At even odds, an orthonormal design's information is known.
            self.information.set_diagonal(self.total_weight * V::splat(0.25));
        }
        for iteration in 0..MAX_ITERATIONS {
            let source = match &pace {
                Some(pace) => pace.source,
                None => start.map_or(Information::Fresh, |_| Information::scheduled(iteration, columns)),
            };
            if !table.is_large::<V>() {
                self.advance(model, rows, (iteration > 0).then_some(length), source == Information::Fresh);
            } else {
                if iteration == 0 {
                    self.begin_sweeps(table, rows, start);
                }
                self.step.copy_from_slice(&self.gradient);
                if source == Information::Fresh {
                    self.information.clear();
                    table.add_gram(0, columns, columns, rows.change, &mut self.information.matrix);
                }
            }
            match (source, start) {
                (Information::Fresh, _) => self.information.factor(columns, PIVOT_TOLERANCE, V::zero()),
                (Information::FullData, Some(start)) => {
                    self.information.copy_factors(&start.information);
                    let ratio = V::splat(start.total_weight) / self.total_weight;
                    for gradient in &mut self.step {
                        *gradient = *gradient * ratio;
                    }
                }
                _ => {}
            }
            self.information.solve(&mut self.step);
            let movement = if table.is_large::<V>() {
                let whole: Vec<V> =
                    self.coefficients.iter().zip(&self.step).map(|(&x, &step)| x + step).collect();
                rows.sweep(table, &whole, &mut self.gradient)
            } else {
                table.multiply(0, &self.step, rows.change);
                rows.movement()
            };
            length = active * step_length(&movement, source);
            for (coefficient, &step) in self.coefficients.iter_mut().zip(&self.step) {
                *coefficient = length.times_plus(step, *coefficient);
            }
            if table.is_large::<V>() && length.below(V::one()).any() {
                rows.sweep(table, &self.coefficients, &mut self.gradient);
            }
            // The error left is at most the step times the relative error of
            // its matrix, which is at most the drift of the log odds since.
            drift = match source {
                Information::FullData => V::one(),
                Information::Fresh => V::zero(),
                Information::Reused => drift,
            };
            let mut error = movement.largest * movement.largest.times_plus(V::splat(0.5), drift);
            if let Some(pace) = &mut pace {
                error = V::splat(pace.advance(movement.largest.lanes()[0], error.lanes()[0]));
            }
            drift += movement.largest;
            let settled = error.below(tolerance) * movement.inward.below(V::one());
            active = active * (V::one() - settled);
            if !active.any() {
                break;
            }
        }
        self.converged = V::one() - active;
        length
    }

    /// The first gradient of a large single fit.
    #[inline(always)]
    fn begin_sweeps(&mut self, table: &Table, rows: &mut Rows<V>, start: Option<&LogisticFit<f64>>) {
        // A fit that starts from another also borrows its information, and so needs no curvature yet.
        let Some(start) = start else {
            rows.sweep(table, &self.coefficients, &mut self.gradient);
            return;
        };
        // Only the rows whose weight has changed need be read: in a fold, its own.
        for (i, &residual) in start.residuals.iter().enumerate() {
            rows.change[i] = rows.residual(i) - V::splat(residual);
        }
        self.gradient.iter_mut().zip(&start.gradient).for_each(|(own, &start)| *own = V::splat(start));
        table.add_transposed(0, 0, rows.change, &mut self.gradient);
    }

    /// Takes any pending step, then leaves the gradient in `self.step` and, if
    /// asked, the unfactored information matrix in `self.information`.
    fn advance(&mut self, model: &Logistic, rows: &mut Rows<V>, pending: Option<V>, with_information: bool) {
        vectorized!(V, {
            let table = &model.linear.design.table;
            let columns = self.step.len();
            self.step.fill(V::zeroed());
            if with_information {
                self.information.clear();
            }
            for first in (0..table.rows()).step_by(TILE) {
                let size = TILE.min(table.rows() - first);
                if let Some(length) = pending {
                    rows.begin_step(first..first + size, length);
                }
                let (trials, successes) = (&rows.trials[first..][..size], &rows.successes[first..][..size]);
                let probability = &mut rows.probability[first..][..size];
                // This ends up holding the residual.
                let change = &mut rows.change[first..][..size];
                let curvature = &mut self.curvature[..size];
                for i in 0..size {
                    let p = if pending.is_some() {
                        expit_finish((probability[i], change[i]))
                    } else {
                        probability[i]
                    };
                    let expected = trials[i] * p;
                    (probability[i], change[i]) = (p, successes[i] - expected);
                    curvature[i] = expected - expected * p;
                }
                table.add_transposed(first, 0, change, &mut self.step);
                if with_information {
                    table.add_gram(first, columns, columns, curvature, &mut self.information.matrix);
                }
            }
        })
    }
}

/// A row's curvature grows by at most `exp(b)` over an inward move `b`, and it
/// follows that `ln(1 + b) / b` of a Newton step raises the likelihood. So no
/// line search, and no logarithm for each row, is needed. A step from a
/// borrowed matrix has no such bound and is merely kept short.
#[inline(always)]
fn step_length<V: Lanes>(movement: &Movement<V>, source: Information) -> V {
    let safe = V::splat(SAFE_MOVE);
    if source != Information::Fresh {
        safe / movement.largest.larger(movement.inward).larger(safe)
    } else if safe.below(movement.inward).any() {
        movement.inward.map(|b| if b > SAFE_MOVE { b.ln_1p() / b } else { 1.0 })
    } else {
        V::one()
    }
}

impl LogisticFit<f64> {
    /// Adds to `d_cases` what follows from derivatives in the log odds, in
    /// every cell or `only` in some.
    pub fn pull_back(
        &self,
        model: &Logistic,
        d_log_odds: impl Fn(usize) -> f64,
        (d_cases, only): (&mut [f64], Option<&[u32]>),
        buffer: &mut [f64],
    ) {
        let design = &model.linear.design;
        let mut direction = design.moments_of(self.step.len(), buffer, d_log_odds);
        self.information.solve(&mut direction);
        if let Some(cells) = only {
            for cell in cells.iter().map(|&cell| cell as usize) {
                let along = dot(design.table.row(design.row_of[cell] as usize), &direction);
                d_cases[cell] += along * model.residual(cell, self.likelihood[cell]);
            }
            return;
        }
        let along = design.values(0, &direction, buffer);
        for (cell, d) in d_cases.iter_mut().enumerate() {
            *d += along(cell) * model.residual(cell, self.likelihood[cell]);
        }
    }

    pub fn report(&self, model: &Logistic) -> ModelReport {
        ModelReport {
            converged: self.converged.any(),
            ..ModelReport::new(&model.linear.basis, &self.coefficients)
        }
    }

    /// Whether some cell's response is predicted perfectly.
    pub fn separated(&self) -> bool {
        self.likelihood.iter().any(|&p| 1.0 - p < 10.0 * SEPARATED)
    }
}
