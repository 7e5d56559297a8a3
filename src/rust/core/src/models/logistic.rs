//! Logistic regression by damped Newton steps.

use crate::design::{Cells, Linear, Scratch};
use crate::kernels::{expit, System, TILE};
use crate::lanes::{total, zeros, Lanes};

const MAX_ITERATIONS: usize = 100;
const PIVOT_TOLERANCE: f64 = 1e-13;

/// Rows with `p (1 - p)` below this count as separated. Their log odds grow
/// without end and no longer move a weight, so they do not delay convergence.
const SEPARATED: f64 = 1e-10;

/// A Newton step that moves log odds by no more than this raises the likelihood.
const SAFE_MOVE: f64 = 1.5;

/// Log odds beyond this add no curvature that rounding would not hide.
const FLAT: f64 = 40.0;

pub struct Logistic {
    pub linear: Linear,
    response: Vec<f64>,
}

impl Logistic {
    pub fn new(cells: &Cells, design: &[&[f64]], response: &[f64]) -> Self {
        Self { linear: cells.linear(design), response: cells.values(response) }
    }

    /// Response less fitted probability, given the response's own probability.
    pub fn residual(&self, cell: usize, likelihood: f64) -> f64 {
        (2.0 * self.response[cell] - 1.0) * (1.0 - likelihood)
    }
}

/// Where an iteration's information matrix comes from. Forming one costs more
/// than the rest of an iteration, and a resample's differs little from the full
/// data's. The schedule is fixed, so that no lane can influence another's.
#[derive(Clone, Copy, PartialEq)]
enum Information {
    FullData,
    Fresh,
    Reused,
}

impl Information {
    fn scheduled(iteration: usize, columns: usize) -> Self {
        let (full_data, reused) = if columns > 12 { (2, 4) } else { (1, 0) };
        match iteration.checked_sub(full_data) {
            None => Self::FullData,
            Some(since) if (1..=reused).contains(&since) => Self::Reused,
            Some(_) => Self::Fresh,
        }
    }
}

/// How far a step moves the log odds of the rows that have weight.
struct Movement<V> {
    /// The largest move of a row that is not separated.
    largest: V,
    /// The largest move towards even odds, where the curvature grows.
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
            design.table.multiply(0, &self.coefficients, rows.log_odds);
            rows.change.fill(V::zeroed());

            let length = self.iterate(model, &mut rows, start);
            for i in 0..count {
                rows.probability[i] = expit(length.times_plus(rows.change[i], rows.log_odds[i]));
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
        let (mut active, mut length) = (V::one(), V::zero());
        for iteration in 0..MAX_ITERATIONS {
            let source =
                start.map_or(Information::Fresh, |_| Information::scheduled(iteration, self.step.len()));
            self.advance(model, rows, length, source == Information::Fresh);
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
            // After a true Newton step the error is about half its square.
            let tolerance = if start.is_some() && source == Information::Fresh { 2e-4 } else { 1e-6 };
            let settled = movement.largest.below(V::splat(tolerance)) * movement.inward.below(V::one());
            active = active * (V::one() - settled);
            if !active.any() {
                break;
            }
        }
        self.converged = V::one() - active;
        length
    }

    /// Takes the pending step, then leaves the gradient in `self.step` and, if
    /// asked, the unfactored information matrix in `self.information`.
    fn advance(&mut self, model: &Logistic, rows: &mut Rows<V>, length: V, with_information: bool) {
        vectorized!(V, {
            let table = &model.linear.design.table;
            let columns = self.step.len();
            self.step.fill(V::zeroed());
            if with_information {
                self.information.clear();
            }
            let mut curvature = [V::zero(); TILE];
            for first in (0..table.rows()).step_by(TILE) {
                let size = TILE.min(table.rows() - first);
                let (trials, successes) = (&rows.trials[first..][..size], &rows.successes[first..][..size]);
                let log_odds = &mut rows.log_odds[first..][..size];
                let probability = &mut rows.probability[first..][..size];
                // The spent change makes room for the residual.
                let change = &mut rows.change[first..][..size];
                for i in 0..size {
                    log_odds[i] = length.times_plus(change[i], log_odds[i]);
                    probability[i] = expit(log_odds[i]);
                    let expected = trials[i] * probability[i];
                    change[i] = successes[i] - expected;
                    curvature[i] = expected - expected * probability[i];
                }
                table.add_transposed(first, 0, change, &mut self.step);
                if with_information {
                    table.add_gram(first, columns, columns, &curvature[..size], &mut self.information.matrix);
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
    #[inline(always)]
    fn movement(&self) -> Movement<V> {
        let (mut largest, mut inward) = (V::zero(), V::zero());
        for i in 0..self.trials.len() {
            let (from, change, p) = (self.log_odds[i], self.change[i], self.probability[i]);
            let size = self.trials[i].choose(change.magnitude(), V::zero());
            largest = largest.larger(V::splat(SEPARATED).if_below(p - p * p, size, V::zero()));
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
    pub fn pull_back(&self, model: &Logistic, d_log_odds: &[f64], d_cases: &mut [f64]) {
        let design = &model.linear.design;
        let mut direction = design.moments_of(self.step.len(), |cell| d_log_odds[cell]);
        self.information.solve(&mut direction);
        for (cell, along) in design.predicted(0, &direction).into_iter().enumerate() {
            d_cases[cell] += along * model.residual(cell, self.likelihood[cell]);
        }
    }

    /// Whether some cell's response is predicted perfectly.
    pub fn separated(&self) -> bool {
        self.likelihood.iter().any(|&p| 1.0 - p < 10.0 * SEPARATED)
    }
}
