//! Parametric regression of a right-censored log time.
//!
//! The design's last column is the log time, and the parameters are
//! `(-coefficients, 1) / scale`. The standardised residual is then linear in
//! them and the log-likelihood concave, so Newton steps with halving converge.
//!
//! Left truncation divides a row's likelihood by its probability of surviving to its entry. The
//! log-likelihood need then be concave only near its maximum.

use crate::arithmetic::kernels::{System, Table};
use crate::arithmetic::lanes::{total, zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::{Cells, Design};
use crate::data::input::Distribution;
use crate::data::scratch::Scratch;

const MAX_ITERATIONS: usize = 200;

/// As a coefficient diverges to infinity its information vanishes, and it is dropped when that falls to
/// this tolerance.
const PIVOT_TOLERANCE: f64 = 1e-12;

pub struct Survival {
    pub distribution: Distribution,
    /// Whether each design row's time is that of an event, and not censored.
    event: Vec<bool>,
    truncation: Option<Truncation>,
}

struct Truncation {
    /// The design, with the log of the time of entry as its last column.
    table: Table,
    /// Whether each row enters after time zero.
    late: Vec<bool>,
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
        Self { distribution, event: by_row, truncation: None }
    }

    /// Adds each row's time of `entry`. `design` must keep cells that differ in it apart.
    pub fn left_truncated(self, design: &Design, cells: &Cells, entry: &[f64]) -> Self {
        let mut by_row: Vec<f64> = zeros(design.table.rows());
        for (&row, &example) in design.row_of.iter().zip(&*cells.example) {
            by_row[row as usize] = entry[example as usize];
        }
        let table = Table::from_rows(by_row.len(), design.table.width(), &|i, out| {
            if by_row[i] > 0.0 {
                out.copy_from_slice(design.table.row(i));
                out[out.len() - 1] = by_row[i].ln();
            }
        });
        let late = collected(by_row.iter().map(|&entry| entry > 0.0));
        Self { truncation: Some(Truncation { table, late }), ..self }
    }
}

#[derive(Clone)]
pub struct SurvivalFit<V> {
    pub parameters: Vec<V>,
    /// A flag for each parameter that the data do not determine.
    pub dropped: Vec<V>,
    pub converged: V,
    information: System<V>,
    /// With left truncation: the information from the exits, and what the entries take from it.
    parts: [Vec<V>; 2],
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
            parts: [zeros(size * size), zeros(size * size)],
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
        match &model.truncation {
            None => self.information.factor(size, PIVOT_TOLERANCE, V::zero()),
            Some(own) => {
                let terms = Terms { residuals, slopes, curvatures };
                likelihood += self.condition_on_entry(model.distribution, own, weights, terms);
            }
        }
        self.information.solve(&mut self.next_step);
        likelihood
    }

    /// Adds the entries' terms to the gradient and the information, which it factors. Returns their term in
    /// the log-likelihood.
    fn condition_on_entry(
        &mut self,
        distribution: Distribution,
        Truncation { table, late }: &Truncation,
        weights: &[V],
        Terms { residuals, slopes, curvatures }: Terms<V>,
    ) -> V {
        vectorized!(V, {
            let (size, mut likelihood) = (self.trial.len(), V::zero());
            table.multiply(0, &self.trial, residuals);
            for (i, weight) in weights.iter().enumerate() {
                (slopes[i], curvatures[i]) = (V::zero(), V::zero());
                for (lane, &weight) in weight.lanes().iter().enumerate().filter(|(_, &w)| late[i] && w > 0.0)
                {
                    let term = distribution.term(residuals[i].lanes()[lane], false);
                    likelihood.lanes_mut()[lane] -= weight * term.value;
                    slopes[i].lanes_mut()[lane] = -weight * term.slope;
                    curvatures[i].lanes_mut()[lane] = weight * term.curvature;
                }
            }
            table.add_transposed(0, 0, slopes, &mut self.next_step);
            let [exits, entries] = &mut self.parts;
            exits.copy_from_slice(&self.information.matrix);
            entries.fill(V::zeroed());
            table.add_gram(0, size, size, curvatures, entries);
            // Where the information is indefinite, less of the entries' part is taken, until the step leads
            // uphill.
            let mut share = V::one();
            for smaller in [0.999, 0.99, 0.97, 0.9, 0.7, 0.0, 0.0] {
                for ((out, &exits), &entries) in
                    self.information.matrix.iter_mut().zip(&*exits).zip(&*entries)
                {
                    *out = exits - share * entries;
                }
                self.information.factor(size, PIVOT_TOLERANCE, V::zero());
                let indefinite = self.information.indefinite();
                if !indefinite.any() {
                    break;
                }
                share = indefinite.choose(V::splat(smaller), share);
            }
            likelihood
        })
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
        let last = d_parameters.len() - 1;
        let (precision, along_precision) = (self.parameters[last], d_parameters[last]);
        move |cell| {
            let row = design.row_of[cell] as usize;
            let event = model.event[row];
            let exit = along(cell) * model.distribution.term(residual(cell), event).slope
                + f64::from(event) * from_scale;
            model.truncation.as_ref().filter(|own| own.late[row]).map_or(exit, |own| {
                let back = own.table.row(row)[last] - design.table.row(row)[last];
                let slope = model.distribution.term(residual(cell) + precision * back, false).slope;
                exit - (along(cell) + along_precision * back) * slope
            })
        }
    }
}
