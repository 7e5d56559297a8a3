//! Logistic regression by damped Newton steps.

mod rows;

use std::sync::Arc;

use bytemuck::cast_slice;

use self::rows::{Movement, Rows};
use super::newton::{safe_length, Information, InformationSchedule, SAFE_MOVE};
use super::report::ModelReport;
use crate::arithmetic::arrays::{in_blocks, update};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{dot, System, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::{Cells, Linear};
use crate::data::predictor::{for_each_cell, Predictor};
use crate::data::scratch::Scratch;

const MAX_ITERATIONS: usize = 100;

/// Bounds on the error in any row's log odds. The point estimate's is tighter than a replicate's, because
/// the sandwich reuses its last information matrix.
const TOLERANCE: f64 = 1e-12;
const REPLICATE_TOLERANCE: f64 = 1e-7;

const PIVOT_TOLERANCE: f64 = 1e-13;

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

    #[inline(always)]
    fn iterate(&mut self, model: &Logistic, rows: &mut Rows<V>, start: Option<&LogisticFit<f64>>) {
        let table = &model.linear.design.table;
        let tolerance = V::splat(if start.is_some() { REPLICATE_TOLERANCE } else { TOLERANCE });
        let (mut active, mut drift) = (V::one(), V::zero());
        let mut schedule = table.is_wide::<V>().then(|| InformationSchedule::new(start.is_none()));
        if schedule.is_some() && start.is_none() {
            // When every probability is one half, an orthonormal design's information is a multiple of the
            // identity.
            self.information.set_diagonal(self.total_weight * V::splat(0.25));
        }
        // A large table is read only where a residual differs from the starting fit's. For a cross-fitting
        // fold, that is in the held-out rows.
        let (baseline, solution) =
            (start.filter(|_| table.is_large::<V>()), start.map_or(&[][..], |start| &start.solution));
        for (k, gradient) in self.gradient.iter_mut().enumerate() {
            *gradient = V::splat(baseline.map_or(0.0, |start| start.gradient[k]));
        }
        // With many rows and few columns, each step needs a new information matrix. It is formed along with
        // the gradient, to avoid reading the rows twice.
        let long = table.is_large::<V>() && schedule.is_none() && start.is_none();
        self.ahead.resize(if long { self.information.matrix.len() } else { 0 }, V::zeroed());
        if long {
            if let Some(rough) = model.rough_fit(cast_slice(rows.trials)) {
                self.coefficients.copy_from_slice(cast_slice(&rough));
            }
            // Memory that is read before it is first written is handed out twice.
            update(rows.log_odds, |_, _| V::zero());
            rows.move_to(table, &self.coefficients, &mut self.gradient, &mut self.ahead);
        } else {
            rows.begin(table, solution, baseline.map_or(&[], |start| &start.residuals), &mut self.gradient);
        }
        for iteration in 0..MAX_ITERATIONS {
            let source = match &schedule {
                Some(schedule) => schedule.source,
                None => {
                    start.map_or(Information::Fresh, |_| Information::scheduled(iteration, table.width()))
                }
            };
            self.find_step(table, rows, source, start);
            if source == Information::Reused {
                // A step that cannot change any row's log odds by the tolerance is skipped.
                let mut square = V::zero();
                for &step in &self.step {
                    square = step.times_plus(step, square);
                }
                // The reused information matrix may be too large by a factor `exp(drift)`, whose square is
                // at most `slack`.
                let slack = drift.if_below(
                    V::splat(0.5),
                    drift.times_plus(V::splat(4.0), V::one()),
                    V::splat(f64::INFINITY),
                );
                let idle =
                    (square * slack * V::splat(model.largest_square_norm)).below(tolerance * tolerance);
                active = active * (V::one() - idle);
                if !active.any() {
                    break;
                }
            }
            for ((proposed, &coefficient), &step) in
                self.proposed.iter_mut().zip(&self.coefficients).zip(&self.step)
            {
                *proposed = active.times_plus(step, coefficient);
            }
            let movement = rows.move_to(table, &self.proposed, &mut self.gradient, &mut self.ahead);
            let length = active * step_length(&movement, source);
            for (coefficient, &step) in self.coefficients.iter_mut().zip(&self.step) {
                *coefficient = length.times_plus(step, *coefficient);
            }
            // Some lanes shortened their step. The others are recomputed too, and get the same values
            // again.
            if length.below(active).any() {
                rows.move_to(table, &self.coefficients, &mut self.gradient, &mut self.ahead);
            }
            // The remaining error is at most the step times the relative error of the information matrix.
            // That is at most the change in the log odds since the matrix was formed, which is `drift`.
            drift = match source {
                Information::FullData => V::one(),
                Information::Fresh => V::zero(),
                Information::Reused => drift,
            };
            let mut error = movement.largest * movement.largest.times_plus(V::splat(0.5), drift);
            if let Some(schedule) = &mut schedule {
                error = V::splat(schedule.advance(movement.largest.lanes()[0], error.lanes()[0]));
            }
            drift += movement.largest;
            let settled = error.below(tolerance) * movement.inward.below(V::one());
            active = active * (V::one() - settled);
            if !active.any() {
                break;
            }
        }
        self.converged = V::one() - active;
    }

    #[inline(always)]
    fn find_step(
        &mut self,
        table: &Table,
        rows: &mut Rows<V>,
        source: Information,
        start: Option<&LogisticFit<f64>>,
    ) {
        self.step.copy_from_slice(&self.gradient);
        match (source, start) {
            (Information::Fresh, _) => {
                self.information.clear();
                if self.ahead.is_empty() {
                    rows.add_information(table, &mut self.information.matrix);
                } else {
                    self.information.matrix.copy_from_slice(&self.ahead);
                }
                self.information.factor(table.width(), PIVOT_TOLERANCE, V::zero());
            }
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
    }
}

/// The fraction of the step to take. Only a move of the log odds towards zero increases a row's curvature.
/// A step that uses an older information matrix has no such bound as [`safe_length`], and is merely kept
/// short.
#[inline(always)]
fn step_length<V: Lanes>(movement: &Movement<V>, source: Information) -> V {
    let safe = V::splat(SAFE_MOVE);
    if source != Information::Fresh {
        safe / movement.largest.larger(movement.inward).larger(safe)
    } else if safe.below(movement.inward).any() {
        movement.inward.map(safe_length)
    } else {
        V::one()
    }
}

impl LogisticFit<f64> {
    /// Adds to the derivatives with respect to the case weights, given those with respect to the log odds.
    /// It does so in every cell, or `only` in some.
    pub fn pull_back(
        &self,
        model: &Logistic,
        d_log_odds: impl Fn(usize) -> f64 + Sync,
        d_cases: &mut [f64],
        only: Option<&[u32]>,
        buffer: &mut [f64],
    ) {
        let design = &model.linear.design;
        let mut direction = design.moments_of(self.step.len(), buffer, d_log_odds);
        if direction.iter().all(|&x| x == 0.0) {
            return;
        }
        self.information.solve(&mut direction);
        if let Some(cells) = only {
            for cell in cells.iter().map(|&cell| cell as usize) {
                let along = dot(design.table.row(design.row_of[cell] as usize), &direction);
                d_cases[cell] += along * model.residual(cell, self.likelihood[cell]);
            }
            return;
        }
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

    /// Whether some cell's response is predicted perfectly.
    pub fn separated(&self) -> bool {
        self.likelihood.iter().any(|&p| 1.0 - p < CERTAIN)
    }
}
