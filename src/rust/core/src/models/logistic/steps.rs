//! The damped Newton steps of a logistic regression.

use bytemuck::cast_slice;

use super::rows::{Movement, Rows};
use super::{Logistic, LogisticFit};
use crate::arithmetic::arrays::update;
use crate::arithmetic::kernels::Table;
use crate::arithmetic::lanes::Lanes;
use crate::models::newton::{safe_length, Information, InformationSchedule, SAFE_MOVE};

pub const MAX_ITERATIONS: usize = 100;

/// Bounds on the error in any row's log odds. The point estimate's is tighter than a replicate's, because
/// the sandwich reuses its last information matrix.
const TOLERANCE: f64 = 1e-12;
pub const REPLICATE_TOLERANCE: f64 = 1e-7;

const PIVOT_TOLERANCE: f64 = 1e-13;

impl<V: Lanes> LogisticFit<V> {
    #[inline(always)]
    pub(super) fn iterate(&mut self, model: &Logistic, rows: &mut Rows<V>, start: Option<&LogisticFit<f64>>) {
        let table = &model.linear.design.table;
        let tolerance = V::splat(if start.is_some() { REPLICATE_TOLERANCE } else { TOLERANCE });
        let (mut active, mut drift) = (V::one(), V::zero());
        // A guess is near enough that few steps are needed, each with its own information matrix.
        let guess = self.guess.take();
        let mut schedule =
            (table.is_wide::<V>() && guess.is_none()).then(|| InformationSchedule::new(start.is_none()));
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
        let narrow = table.is_large::<V>() && !table.is_wide::<V>() && start.is_none();
        self.ahead.resize(if narrow { self.information.matrix.len() } else { 0 }, V::zeroed());
        if narrow || guess.is_some() {
            if let Some(rough) = guess.or_else(|| model.rough_fit(cast_slice(rows.trials))) {
                self.coefficients.copy_from_slice(cast_slice(&rough));
            }
            // Write first, since reading a new page and then writing it costs two page faults.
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
