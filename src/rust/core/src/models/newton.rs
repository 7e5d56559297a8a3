//! Damped Newton steps for a concave log-likelihood in linear predictors.

use crate::arithmetic::kernels::System;
use crate::arithmetic::lanes::{zeros, Lanes};

const MAX_ITERATIONS: usize = 200;

/// Bounds on the root mean square error in the linear predictors, weighted by the information.
const TOLERANCE: f64 = 1e-13;
const REPLICATE_TOLERANCE: f64 = 1e-8;

const PIVOT_TOLERANCE: f64 = 1e-12;

/// A Newton step that changes no linear predictor by more than this increases the likelihood.
pub const SAFE_MOVE: f64 = 1.5;

/// An information matrix is not reused once a step is more than this fraction of the one before.
pub const SLOW_SHRINKAGE: f64 = 0.3;

/// The fraction of a Newton step to take. The curvature grows by a factor of at most `exp(b)` when a linear
/// predictor changes by `b`, so `ln(1 + b) / b` of the step increases the likelihood, and no line search is
/// needed.
#[inline(always)]
pub fn safe_length(moved: f64) -> f64 {
    if moved > SAFE_MOVE {
        moved.ln_1p() / moved
    } else {
        1.0
    }
}

/// Where an iteration's information matrix comes from. Forming one costs more
/// than the rest of an iteration, and a resample's differs little from the full
/// data's. The schedule is fixed, so that no lane can influence another's.
#[derive(Clone, Copy, PartialEq)]
pub enum Information {
    FullData,
    Fresh,
    Reused,
}

impl Information {
    pub fn scheduled(iteration: usize, columns: usize) -> Self {
        // The more columns the design has, the more an information matrix costs relative to a gradient.
        match (columns > 12, iteration) {
            (false, 0) | (true, 0 | 1) => Self::FullData,
            (false, 3) | (true, 3..=6) => Self::Reused,
            _ => Self::Fresh,
        }
    }
}

/// Chooses the information matrices of a large single fit. With no other lanes to consider, it reuses a
/// matrix for as long as the steps shrink quickly.
pub struct InformationSchedule {
    pub source: Information,
    last_move: Option<f64>,
    /// Whether the last matrix must be that of the solution, for the sandwich.
    exact: bool,
}

impl InformationSchedule {
    pub fn new(exact: bool) -> Self {
        Self { source: Information::FullData, last_move: None, exact }
    }

    /// Returns the error that remains after a step, given the bound that holds for a fresh information
    /// matrix.
    pub fn advance(&mut self, moved: f64, bound: f64) -> f64 {
        let shrinkage = self.last_move.replace(moved).map(|last| moved / last.max(f64::MIN_POSITIVE));
        let fresh = self.source == Information::Fresh;
        // The size of the next step, extrapolated from the last two.
        let next = if fresh { bound } else { moved * shrinkage.map_or(1.0, |ratio| (2.0 * ratio).min(1.0)) };
        if (!fresh && shrinkage.is_some_and(|ratio| ratio > SLOW_SHRINKAGE)) || (self.exact && next < 1e-6) {
            self.source = Information::Fresh;
        } else if fresh {
            self.source = Information::Reused;
        }
        if self.exact && !fresh {
            f64::INFINITY
        } else {
            next
        }
    }
}

/// A log-likelihood that stores its current linear predictors.
pub trait Likelihood<V> {
    /// Adds the gradient and, if asked, the upper triangle of the information.
    fn slope(&mut self, gradient: &mut [V], information: Option<&mut [V]>);
    /// Returns the largest change in a linear predictor that this step in the coefficients would cause.
    fn propose(&mut self, step: &[V]) -> V;
    /// Updates the linear predictors by a multiple of the proposed step.
    fn take(&mut self, length: V);
}

#[derive(Clone)]
pub struct Newton<V> {
    pub coefficients: Vec<V>,
    pub information: System<V>,
    pub converged: V,
    total_weight: V,
    gradient: Vec<V>,
    step: Vec<V>,
}

impl<V: Lanes> Newton<V> {
    pub fn new(size: usize) -> Self {
        Self {
            coefficients: zeros(size),
            information: System::new(size),
            converged: V::zeroed(),
            total_weight: V::zeroed(),
            gradient: zeros(size),
            step: zeros(size),
        }
    }

    /// The linear predictors of `likelihood` must be zero on entry, and are left at the maximum.
    pub fn maximise(
        &mut self,
        likelihood: &mut dyn Likelihood<V>,
        total_weight: V,
        start: Option<&Newton<f64>>,
    ) {
        vectorized!(V, {
            let size = self.step.len();
            self.total_weight = total_weight;
            for (k, coefficient) in self.coefficients.iter_mut().enumerate() {
                *coefficient = V::splat(start.map_or(0.0, |start| start.coefficients[k]));
            }
            likelihood.propose(&self.coefficients);
            likelihood.take(V::one());
            let tolerance = V::splat(if start.is_some() { REPLICATE_TOLERANCE } else { TOLERANCE });
            let (mut active, mut drift) =
                (total_weight.choose(V::splat(f64::from(size > 0)), V::zero()), V::zero());
            for iteration in 0..MAX_ITERATIONS {
                if !active.any() {
                    break;
                }
                let source = start.map_or(Information::Fresh, |_| Information::scheduled(iteration, size));
                let decrement = self.find_step(likelihood, source, start);
                let moved = likelihood.propose(&self.step);
                let length = active.choose(moved.map(safe_length), V::zero());
                for (coefficient, &step) in self.coefficients.iter_mut().zip(&self.step) {
                    *coefficient = length.times_plus(step, *coefficient);
                }
                likelihood.take(length);
                // The remaining error is the step times the relative error of its information matrix.
                drift = match source {
                    Information::FullData => V::one(),
                    Information::Fresh => V::zero(),
                    Information::Reused => drift,
                } + moved;
                active = active * (V::one() - (decrement * drift * drift).below(tolerance * tolerance));
            }
            self.converged = V::one() - active;
        })
    }

    /// Finds the Newton step, and returns its squared Newton decrement per unit of weight.
    #[inline(always)]
    fn find_step(
        &mut self,
        likelihood: &mut dyn Likelihood<V>,
        source: Information,
        start: Option<&Newton<f64>>,
    ) -> V {
        self.gradient.fill(V::zeroed());
        let mut factor = V::one();
        if source == Information::Fresh {
            self.information.clear();
            likelihood.slope(&mut self.gradient, Some(&mut self.information.matrix));
            self.information.factor(self.step.len(), PIVOT_TOLERANCE, self.total_weight);
        } else {
            likelihood.slope(&mut self.gradient, None);
        }
        if let (Information::FullData, Some(start)) = (source, start) {
            self.information.copy_factors(&start.information);
            factor = self.total_weight.choose(V::splat(start.total_weight) / self.total_weight, V::zero());
        }
        for (step, &gradient) in self.step.iter_mut().zip(&self.gradient) {
            *step = gradient * factor;
        }
        self.information.solve(&mut self.step);
        let mut square = V::zero();
        for (&step, &gradient) in self.step.iter().zip(&self.gradient) {
            square = step.times_plus(gradient, square);
        }
        (square / self.total_weight).magnitude()
    }
}
