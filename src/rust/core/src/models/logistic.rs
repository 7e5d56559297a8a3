//! Logistic regression by damped Newton steps.

use std::ops::Range;
use std::sync::Arc;

use super::newton::{Information, Pace, SAFE_MOVE};
use super::report::ModelReport;
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{expit_begin, expit_finish, System};
use crate::arithmetic::lanes::{total, zeros, Lanes};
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

/// Log odds beyond this add no curvature that rounding would not hide.
const FLAT: f64 = 40.0;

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

/// How far a step moves the log odds of the rows that have weight.
struct Movement<V> {
    /// The largest move of a row that is not separated.
    largest: V,
    /// The largest move towards even odds, where the curvature grows. Below one
    /// it has no consequence, and may be given as zero.
    inward: V,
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
            curvature: zeros(model.linear.design.table.tile::<V>()),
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
            rows.begin_step(0..count, length);
            for (probability, &power) in rows.probability.iter_mut().zip(&*rows.change) {
                *probability = expit_finish((*probability, power));
            }
            if start.is_none() {
                self.solution.clear();
                self.solution.extend(rows.log_odds.iter().copied().zip(rows.probability.iter().copied()));
            }
            for ((likelihood, &row), &y) in
                self.likelihood.iter_mut().zip(&design.row_of).zip(&model.response)
            {
                *likelihood =
                    rows.probability[row as usize].times_plus(V::splat(2.0 * y - 1.0), V::splat(1.0 - y));
            }
        })
    }

    /// Returns the length of the last step, which `rows` has yet to take.
    #[inline(always)]
    fn iterate(&mut self, model: &Logistic, rows: &mut Rows<V>, start: Option<&LogisticFit<f64>>) -> V {
        let tolerance = V::splat(if start.is_some() { REPLICATE_TOLERANCE } else { TOLERANCE });
        let (mut active, mut length, mut drift) = (V::one(), V::zero(), V::zero());
        let mut pace = model.linear.design.table.is_wide::<V>().then(|| Pace::new(start.is_none()));
        if pace.is_some() && start.is_none() {
            // At even odds, an orthonormal design's information is known.
            self.information.set_diagonal(self.total_weight * V::splat(0.25));
        }
        for iteration in 0..MAX_ITERATIONS {
            let source = match &pace {
                Some(pace) => pace.source,
                None => {
                    start.map_or(Information::Fresh, |_| Information::scheduled(iteration, self.step.len()))
                }
            };
            self.advance(model, rows, (iteration > 0).then_some(length), source == Information::Fresh);
            match (source, start) {
                (Information::Fresh, _) => {
                    self.information.factor(self.step.len(), PIVOT_TOLERANCE, V::zero())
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
            model.linear.design.table.multiply(0, &self.step, rows.change);

            let movement = rows.movement();
            length = active * step_length(&movement, source);
            for (coefficient, &step) in self.coefficients.iter_mut().zip(&self.step) {
                *coefficient = length.times_plus(step, *coefficient);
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

    /// Takes any pending step, then leaves the gradient in `self.step` and, if
    /// asked, the unfactored information matrix in `self.information`.
    fn advance(&mut self, model: &Logistic, rows: &mut Rows<V>, pending: Option<V>, with_information: bool) {
        vectorized!(V, {
            let table = &model.linear.design.table;
            let (columns, tile) = (self.step.len(), table.tile::<V>().max(1));
            self.step.fill(V::zeroed());
            if with_information {
                self.information.clear();
            }
            for first in (0..table.rows()).step_by(tile) {
                let size = tile.min(table.rows() - first);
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

/// The working values of each design row.
struct Rows<'a, V> {
    trials: &'a [V],
    successes: &'a [V],
    log_odds: &'a mut [V],
    probability: &'a mut [V],
    /// What a whole step adds to the log odds.
    change: &'a mut [V],
}

impl<V: Lanes> Rows<'_, V> {
    /// Takes a step, and leaves the first half of each new probability in
    /// `probability` and in the spent `change`.
    #[inline(always)]
    fn begin_step(&mut self, rows: Range<usize>, length: V) {
        let halves = self.probability[rows.clone()].iter_mut().zip(&mut self.change[rows.clone()]);
        for (log_odds, (probability, change)) in self.log_odds[rows].iter_mut().zip(halves) {
            *log_odds = length.times_plus(*change, *log_odds);
            (*probability, *change) = expit_begin(*log_odds);
        }
    }

    #[inline(always)]
    fn movement(&self) -> Movement<V> {
        let (mut largest, mut inward) = (V::zero(), V::zero());
        for ((&trials, &change), &p) in self.trials.iter().zip(&*self.change).zip(&*self.probability) {
            let informative = trials.choose(p - p * p, V::zero());
            largest =
                largest.larger(V::splat(SEPARATED).if_below(informative, change.magnitude(), V::zero()));
            inward = inward.larger(change.magnitude());
        }
        // The moves inward are worth telling apart only when one may be large.
        if !(V::one() - inward.below(V::one())).any() {
            return Movement { largest, inward: V::zero() };
        }
        inward = V::zero();
        for ((&trials, &change), &from) in self.trials.iter().zip(&*self.change).zip(&*self.log_odds) {
            let size = trials.choose(change.magnitude(), V::zero());
            // Near even odds the curvature cannot grow much; far out it stays nil.
            let exposed = V::splat(SAFE_MOVE).if_below(from.magnitude(), size, V::zero());
            let exposed = (from.magnitude() - size).if_below(V::splat(FLAT), exposed, V::zero());
            inward = inward.larger((from * change).if_below(V::zero(), exposed, V::zero()));
        }
        Movement { largest, inward }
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
    /// Adds to `d_cases` what follows from derivatives in the log odds.
    pub fn pull_back(
        &self,
        model: &Logistic,
        d_log_odds: impl Fn(usize) -> f64,
        d_cases: &mut [f64],
        buffer: &mut [f64],
    ) {
        let design = &model.linear.design;
        let mut direction = design.moments_of(self.step.len(), buffer, d_log_odds);
        self.information.solve(&mut direction);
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
