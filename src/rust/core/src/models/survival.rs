//! Parametric regression of a right-censored log time.
//!
//! The design's last column is the log time, and the parameters are
//! `(-coefficients, 1) / scale`. The standardised residual is then linear in
//! them and the log-likelihood concave, so Newton steps with halving converge.

use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::data::design::{Cells, Design, Scratch};
use crate::data::input::Distribution;

const MAX_ITERATIONS: usize = 200;

/// As a coefficient diverges to infinity its information vanishes, and it is dropped when that falls to
/// this tolerance.
const PIVOT_TOLERANCE: f64 = 1e-12;

pub struct Survival {
    pub distribution: Distribution,
    /// Whether each design row's time is that of an event, and not censored.
    event: Vec<bool>,
}

impl Survival {
    /// `design` must keep cells that differ in `event` apart.
    pub fn new(
        distribution: Distribution,
        design: &Design,
        cells: &Cells,
        event: impl Fn(usize) -> bool,
    ) -> Self {
        let mut by_row = vec![false; design.table.rows()];
        for (&row, &example) in design.row_of.iter().zip(&*cells.example) {
            by_row[row as usize] = event(example as usize);
        }
        Self { distribution, event: by_row }
    }
}

pub struct SurvivalFit<V> {
    pub parameters: Vec<V>,
    /// A flag for each parameter that the data do not determine.
    pub dropped: Vec<V>,
    pub converged: V,
    information: System<V>,
    trial: Vec<V>,
    step: Vec<V>,
    next_step: Vec<V>,
}

/// Working space for each row's contribution to a Newton step.
struct Terms<'a, V> {
    residuals: &'a mut [V],
    slopes: &'a mut [V],
    curvatures: &'a mut [V],
}

impl<V: Lanes> SurvivalFit<V> {
    pub fn new(design: &Design) -> Self {
        let size = design.table.width();
        Self {
            parameters: zeros(size),
            dropped: zeros(size),
            converged: V::zeroed(),
            information: System::new(size),
            trial: zeros(size),
            step: zeros(size),
            next_step: zeros(size),
        }
    }

    /// Writes the regression coefficients.
    #[inline(always)]
    pub fn coefficients(&self, out: &mut [V]) {
        let factor = V::zero() - self.scale();
        for (out, &parameter) in out.iter_mut().zip(&self.parameters) {
            *out = parameter * factor;
        }
    }

    #[inline(always)]
    pub fn scale(&self) -> V {
        V::one() / self.parameters[self.parameters.len() - 1]
    }

    /// Maximises the likelihood in which a cell's weight is its factor times its case weight.
    pub fn fit(
        &mut self,
        model: &Survival,
        design: &Design,
        factors: &[V],
        cases: &[V],
        start: Option<&SurvivalFit<f64>>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let Scratch { rows: weights, spare_a: residuals, spare_b: slopes, spare_c: curvatures, .. } =
                scratch;
            let weights = design.sum_rows(weights, |cell| factors[cell] * cases[cell]);
            let residuals = &mut residuals[..weights.len()];
            match start {
                Some(start) => {
                    self.parameters
                        .iter_mut()
                        .zip(&start.parameters)
                        .for_each(|(x, &from)| *x = V::splat(from));
                }
                None => self.start_from_least_squares(design, weights, residuals),
            }
            let mut events = V::zero();
            for (&weight, _) in weights.iter().zip(&model.event).filter(|(_, &event)| event) {
                events += weight;
            }
            self.step.fill(V::zeroed());
            self.converged = V::zero();
            let slack = total(weights) * V::splat(1e-9);
            let (mut active, mut length, mut reached) =
                (V::zero().below(events), V::zero(), V::splat(f64::MIN));

            for _ in 0..MAX_ITERATIONS {
                for ((trial, &x), &step) in self.trial.iter_mut().zip(&self.parameters).zip(&self.step) {
                    *trial = length.times_plus(step, x);
                }
                let likelihood =
                    self.newton_step(model, design, weights, events, Terms { residuals, slopes, curvatures });
                let better = active * (reached - slack).below(likelihood);
                let settled =
                    better * largest(design, weights, &self.next_step, residuals).below(V::splat(1e-6));
                for k in 0..self.step.len() {
                    self.step[k] = better.choose(self.next_step[k], self.step[k]);
                    self.dropped[k] = better.choose(self.information.dropped(k), self.dropped[k]);
                    let accepted = better.choose(self.trial[k], self.parameters[k]);
                    self.parameters[k] = settled.times_plus(self.step[k], accepted);
                }
                reached = better.choose(likelihood, reached);
                self.converged += settled;
                active = active - settled;
                length = active * better.choose(V::one(), length * V::splat(0.5));
                if !active.any() {
                    break;
                }
            }
            // A scale that shrinks to zero has no estimate.
            self.converged = self.converged * (V::one() - self.dropped[self.dropped.len() - 1]);
        })
    }

    /// Finds starting values that ignore the censoring, with a scale so wide that no residual is extreme.
    #[inline(always)]
    fn start_from_least_squares(&mut self, design: &Design, weights: &[V], residuals: &mut [V]) {
        let size = self.parameters.len();
        self.information.clear();
        design.table.add_gram(0, size, size, weights, &mut self.information.matrix);
        self.information.factor(size, PIVOT_TOLERANCE, V::zero());
        // The inverse's last column is (-coefficients, 1) over the sum of squares.
        self.parameters.fill(V::zeroed());
        self.parameters[size - 1] = V::one();
        self.information.solve(&mut self.parameters);
        let factor = V::splat(4.0) / largest(design, weights, &self.parameters, residuals);
        for parameter in &mut self.parameters {
            *parameter = *parameter * factor;
        }
    }

    /// Returns the log-likelihood at `self.trial`, and leaves the step from
    /// there in `self.next_step`.
    #[inline(always)]
    fn newton_step(
        &mut self,
        model: &Survival,
        design: &Design,
        weights: &[V],
        events: V,
        terms: Terms<V>,
    ) -> V {
        let [residuals, slopes, curvatures] =
            [terms.residuals, terms.slopes, terms.curvatures].map(|buffer| &mut buffer[..weights.len()]);
        let size = self.trial.len();
        let precision = self.trial[size - 1];
        let mut likelihood = events * precision.map(f64::ln);
        design.table.multiply(0, &self.trial, residuals);
        for (i, weight) in weights.iter().enumerate() {
            (slopes[i], curvatures[i]) = (V::zero(), V::zero());
            for (lane, &weight) in weight.lanes().iter().enumerate().filter(|(_, &weight)| weight > 0.0) {
                let term = model.distribution.term(residuals[i].lanes()[lane], model.event[i]);
                likelihood.lanes_mut()[lane] += weight * term.value;
                slopes[i].lanes_mut()[lane] = weight * term.slope;
                curvatures[i].lanes_mut()[lane] = weight * term.curvature;
            }
        }
        self.next_step.fill(V::zeroed());
        self.next_step[size - 1] = events / precision;
        design.table.add_transposed(0, 0, slopes, &mut self.next_step);
        self.information.clear();
        self.information.matrix[size * size - 1] = events / (precision * precision);
        design.table.add_gram(0, size, size, curvatures, &mut self.information.matrix);
        self.information.factor(size, PIVOT_TOLERANCE, V::zero());
        self.information.solve(&mut self.next_step);
        likelihood
    }
}

/// The largest absolute value of `X parameters` over the rows that have weight.
#[inline(always)]
fn largest<V: Lanes>(design: &Design, weights: &[V], parameters: &[V], buffer: &mut [V]) -> V {
    design.table.multiply(0, parameters, buffer);
    let mut largest = V::zero();
    for (&weight, &value) in weights.iter().zip(&*buffer) {
        largest = largest.larger(weight.choose(value.magnitude(), V::zero()));
    }
    largest
}

impl SurvivalFit<f64> {
    /// Returns a function that gives the derivative with respect to a cell's weight, given those with
    /// respect to the parameters.
    pub fn pull_back<'a>(
        &self,
        model: &'a Survival,
        design: &'a Design,
        mut d_parameters: Vec<f64>,
        first: &'a mut [f64],
        second: &'a mut [f64],
    ) -> impl Fn(usize) -> f64 + 'a {
        self.information.solve(&mut d_parameters);
        let from_scale = d_parameters[d_parameters.len() - 1] * self.scale();
        let (residual, along) =
            (design.values(0, &self.parameters, first), design.values(0, &d_parameters, second));
        move |cell| {
            let event = model.event[design.row_of[cell] as usize];
            along(cell) * model.distribution.term(residual(cell), event).slope + f64::from(event) * from_scale
        }
    }
}
