//! Multinomial logistic regression, with an equation for each class but the first.

use std::sync::Arc;

use ndarray::{Array2, ArrayViewMut2};

use super::newton::{Likelihood, Newton, SAFE_MOVE};
use super::report::ModelReport;
use crate::arithmetic::arrays::{matrix, Lines};
use crate::arithmetic::error::Error;
use crate::arithmetic::kernels::{exp_pair, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::data::design::{spread, Cells, Linear};
use crate::data::scratch::Scratch;

/// No probability is below this, so that each has a finite reciprocal.
const FLOOR: f64 = 1e-13;

pub struct Multinomial {
    linear: Arc<Linear>,
    response: Vec<f64>,
    equations: usize,
}

/// The matrices have a column for each row of the design.
#[derive(Clone)]
pub struct MultinomialFit<V> {
    newton: Newton<V>,
    successes: Array2<V>,
    log_odds: Array2<V>,
    change: Array2<V>,
    /// The fitted probabilities, with a row for each class, the reference included.
    probabilities: Array2<V>,
    block: Vec<V>,
}

struct Rows<'a, V> {
    table: &'a Table,
    trials: &'a [V],
    successes: &'a Array2<V>,
    log_odds: &'a mut Array2<V>,
    change: &'a mut Array2<V>,
    probabilities: &'a mut Array2<V>,
    block: &'a mut [V],
    buffer: &'a mut [V],
}

impl Multinomial {
    pub fn new(cells: &Cells, design: &[&[f64]], response: &[f64], classes: usize) -> Result<Self, Error> {
        Ok(Self { linear: cells.linear(design)?, response: cells.values(response), equations: classes - 1 })
    }
}

impl<V: Lanes> MultinomialFit<V> {
    pub fn new(model: &Multinomial) -> Self {
        let (table, equations) = (&model.linear.design.table, model.equations);
        Self {
            newton: Newton::new(equations * table.width()),
            successes: matrix(equations, table.rows()),
            log_odds: matrix(equations, table.rows()),
            change: matrix(equations, table.rows()),
            probabilities: matrix(equations + 1, table.rows()),
            block: zeros(table.width() * table.width()),
        }
    }

    /// Writes each class's probability by cell, and returns a flag for the lanes that converged.
    pub fn fit(
        &mut self,
        model: &Multinomial,
        cases: &[V],
        start: Option<&MultinomialFit<f64>>,
        out: &mut Array2<V>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let (design, Scratch { rows: trials, spare_a: buffer, .. }) =
                (&model.linear.design, &mut *scratch);
            let trials = design.by_row(trials, cases);
            self.successes.fill(V::zeroed());
            for ((&cases, &class), &row) in cases.iter().zip(&model.response).zip(design.row_of.iter()) {
                if class > 0.0 {
                    self.successes[[class as usize - 1, row as usize]] += cases;
                }
            }
            self.log_odds.fill(V::zeroed());
            let Self { newton, successes, log_odds, change, probabilities, block } = self;
            let buffer = &mut buffer[..trials.len()];
            let mut rows = Rows {
                table: &design.table,
                trials,
                successes,
                log_odds,
                change,
                probabilities,
                block,
                buffer,
            };
            newton.maximise(&mut rows, total(trials), start.map(|start| &start.newton));
            rows.find_probabilities();
            for class in 0..=model.equations {
                for probability in probabilities.line_mut(class) {
                    *probability = probability.larger(V::splat(FLOOR));
                }
                spread(&design.row_of, probabilities.line(class), out.line_mut(class));
            }
            newton.converged
        })
    }
}

impl<V: Lanes> Rows<'_, V> {
    fn find_probabilities(&mut self) {
        vectorized!(V, {
            // Divisions are slow, so each row shares them with a row from the other end.
            let count = self.buffer.len();
            let (sums, pairs) = (&mut *self.buffer, (0..count.div_ceil(2)).map(|i| (i, count - 1 - i)));
            for k in 0..self.log_odds.nrows() {
                let (log_odds, odds) =
                    (&self.log_odds.line(k)[..count], &mut self.probabilities.line_mut(k + 1)[..count]);
                for (i, j) in pairs.clone() {
                    (odds[i], odds[j]) = exp_pair(log_odds[i], log_odds[j]);
                    let before = if k == 0 { (V::one(), V::one()) } else { (sums[i], sums[j]) };
                    (sums[i], sums[j]) = (before.0 + odds[i], before.1 + odds[j]);
                }
            }
            let first = &mut self.probabilities.line_mut(0)[..count];
            for (i, j) in pairs {
                let reciprocal = V::one() / (sums[i] * sums[j]);
                (sums[i], sums[j]) = (sums[j] * reciprocal, sums[i] * reciprocal);
                (first[i], first[j]) = (sums[i], sums[j]);
            }
            for k in 1..self.probabilities.nrows() {
                for (probability, &first) in self.probabilities.line_mut(k).iter_mut().zip(&*sums) {
                    *probability = *probability * first;
                }
            }
        })
    }

    /// The largest change in the log odds, leaving out rows that are fitted perfectly and would become more
    /// so.
    #[inline(always)]
    fn exposed_move(&self) -> V {
        let mut largest = V::splat(SAFE_MOVE);
        for (i, &trials) in self.trials.iter().enumerate() {
            let (mut moved, mut misfit, mut ascent) = (V::zero(), V::zero(), V::zero());
            for k in 0..self.change.nrows() {
                let (change, residual) =
                    (self.change[[k, i]], self.successes[[k, i]] - trials * self.probabilities[[k + 1, i]]);
                moved = moved.larger(change.magnitude());
                misfit += residual.magnitude();
                ascent = residual.times_plus(change, ascent);
            }
            let exposed = (trials * V::splat(1e-6)).below(misfit) + ascent.below(V::zero());
            largest = largest.larger(exposed.choose(moved, V::zero()));
        }
        largest
    }
}

impl<V: Lanes> Likelihood<V> for Rows<'_, V> {
    fn slope(&mut self, gradient: &mut [V], information: Option<&mut [V]>) {
        self.find_probabilities();
        vectorized!(V, {
            let (width, equations) = (self.table.width(), self.log_odds.nrows());
            for (k, gradient) in gradient.chunks_exact_mut(width).enumerate() {
                let rows = self.successes.line(k).iter().zip(self.trials).zip(self.probabilities.line(k + 1));
                for (residual, ((&successes, &trials), &probability)) in self.buffer.iter_mut().zip(rows) {
                    *residual = successes - trials * probability;
                }
                self.table.add_transposed(0, 0, self.buffer, gradient);
            }
            let Some(information) = information else { return };
            let mut information =
                ArrayViewMut2::from_shape((gradient.len(), gradient.len()), information).expect("a square");
            for (k, l) in (0..equations).flat_map(|k| (k..equations).map(move |l| (k, l))) {
                let rows = self
                    .trials
                    .iter()
                    .zip(self.probabilities.line(k + 1))
                    .zip(self.probabilities.line(l + 1));
                for (weight, ((&trials, &first), &second)) in self.buffer.iter_mut().zip(rows) {
                    *weight = trials * first * (V::splat(f64::from(k == l)) - second);
                }
                self.block.fill(V::zeroed());
                self.table.add_gram(0, width, width, self.buffer, self.block);
                for (i, line) in self.block.chunks_exact(width).enumerate() {
                    for (j, &entry) in line.iter().enumerate().skip(i) {
                        information[[k * width + j, l * width + i]] = entry;
                        information[[k * width + i, l * width + j]] = entry;
                    }
                }
            }
        })
    }

    fn propose(&mut self, step: &[V]) -> V {
        vectorized!(V, {
            let mut largest = V::zero();
            for (k, step) in step.chunks_exact(self.table.width().max(1)).enumerate() {
                self.table.multiply(0, step, self.change.line_mut(k));
                for (&change, &trials) in self.change.line(k).iter().zip(self.trials) {
                    largest = largest.larger(trials.choose(change.magnitude(), V::zero()));
                }
            }
            let far = V::splat(SAFE_MOVE).below(largest);
            if far.any() {
                largest = far.choose(self.exposed_move(), largest);
            }
            largest
        })
    }

    fn take(&mut self, length: V) {
        vectorized!(V, {
            for k in 0..self.change.nrows() {
                for (log_odds, &change) in self.log_odds.line_mut(k).iter_mut().zip(self.change.line(k)) {
                    *log_odds = length.times_plus(change, *log_odds);
                }
            }
        })
    }
}

impl MultinomialFit<f64> {
    /// Adds to the derivatives with respect to the case weights, given `d_log_odds(equation, cell)`.
    pub fn pull_back(
        &self,
        model: &Multinomial,
        d_log_odds: impl Fn(usize, usize) -> f64 + Sync,
        d_cases: &mut [f64],
        buffer: &mut [f64],
    ) {
        let (design, width) = (&model.linear.design, model.linear.basis.rank());
        let moments =
            (0..model.equations).map(|k| design.moments_of(width, buffer, |cell| d_log_odds(k, cell)));
        let mut direction = moments.collect::<Vec<_>>().concat();
        self.newton.information.solve(&mut direction);
        for (k, direction) in direction.chunks_exact(width.max(1)).enumerate() {
            let (along, probability) = (design.values(0, direction, buffer), self.probabilities.line(k + 1));
            for (cell, (d, &row)) in d_cases.iter_mut().zip(design.row_of.iter()).enumerate() {
                *d += along(cell)
                    * (f64::from(model.response[cell] == (k + 1) as f64) - probability[row as usize]);
            }
        }
    }

    pub fn report(&self, model: &Multinomial) -> ModelReport {
        let (basis, all) = (&model.linear.basis, &self.newton.coefficients);
        let equations = (0..model.equations).map(|k| basis.design_coefficients(&all[k * basis.rank()..]));
        ModelReport {
            coefficients: equations.flatten().collect(),
            converged: self.newton.converged.any(),
            ..ModelReport::new(basis, all)
        }
    }
}
