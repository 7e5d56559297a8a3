//! Several refits, or several derivatives, of a wide logistic regression in one reading of its design.
//!
//! Reading a wide design takes longer than multiplying it by one vector. So the cross-fitting folds, and the
//! policies that are valued in a fold, each take a lane. The design must have a row for each cell.

use super::rows::Rows;
use super::steps::{MAX_ITERATIONS, REPLICATE_TOLERANCE};
use super::{Logistic, LogisticFit};
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::kernels::{dot, System, AHEAD, TILE};
use crate::arithmetic::lanes::{total, zeros, Instructions, Lanes, OnLanes};
use crate::arithmetic::memory::collected;
use crate::models::newton::{SAFE_MOVE, SLOW_SHRINKAGE};

impl LogisticFit<f64> {
    /// Refits for each set of case weights, starting from this fit, and returns each cell's
    /// [`Self::likelihood`]. A refit is `None` if it is too far from this fit to use its information matrix.
    pub fn refit_together(&self, model: &Logistic, cases: &[Vec<f64>]) -> Vec<Option<Vec<f64>>> {
        Instructions::Best.dispatch(Refits { start: self, model, cases })
    }

    /// [`Self::pull_back`] for several results. It returns the derivatives with respect to the case weights of
    /// the `cells`.
    pub fn pull_back_together(
        &self,
        model: &Logistic,
        d_log_odds: &[&[f64]],
        cells: &[u32],
    ) -> Vec<Vec<f64>> {
        let mut directions = Instructions::Best.dispatch(Moments { model, lines: d_log_odds });
        directions.iter_mut().for_each(|direction| self.information.solve(direction));
        let mut d_cases: Vec<Vec<f64>> = directions.iter().map(|_| zeros(cells.len())).collect();
        let table = &model.linear.design.table;
        for (i, cell) in cells.iter().map(|&cell| cell as usize).enumerate() {
            if let Some(&later) = cells.get(i + AHEAD) {
                table.prefetch(later as usize..later as usize + 1);
            }
            let (row, residual) = (table.row(cell), model.residual(cell, self.likelihood[cell]));
            d_cases
                .iter_mut()
                .zip(&directions)
                .for_each(|(d, direction)| d[i] = dot(row, direction) * residual);
        }
        d_cases
    }
}

/// Gives each lane of `out` the values, from `first`, of one of the `lines`. Spare lanes repeat the last line.
fn interleave<V: Lanes>(lines: &[impl AsRef<[f64]>], first: usize, out: &mut [V]) {
    for lane in 0..V::WIDTH {
        let line = &lines[lane.min(lines.len() - 1)].as_ref()[first..];
        out.iter_mut().zip(line).for_each(|(out, &value)| out.lanes_mut()[lane] = value);
    }
}

/// The product of the transposed design with each line.
struct Moments<'a> {
    model: &'a Logistic,
    lines: &'a [&'a [f64]],
}

impl OnLanes for Moments<'_> {
    type Output = Vec<Vec<f64>>;

    fn run<V: Lanes>(self) -> Self::Output {
        let (table, mut moments) = (&self.model.linear.design.table, Vec::new());
        for lines in self.lines.chunks(V::WIDTH) {
            check_interrupt();
            let (mut sums, mut values) = (zeros::<V>(table.width()), [V::zeroed(); AHEAD]);
            for first in (0..table.rows()).step_by(AHEAD) {
                let values = &mut values[..AHEAD.min(table.rows() - first)];
                interleave(lines, first, values);
                table.prefetch(first + AHEAD..first + 2 * AHEAD);
                table.add_transposed_lanes(first, 0, values, &mut sums);
            }
            moments.extend((0..lines.len()).map(|lane| sums.iter().map(|sum| sum.lanes()[lane]).collect()));
        }
        moments
    }
}

struct Refits<'a> {
    start: &'a LogisticFit<f64>,
    model: &'a Logistic,
    cases: &'a [Vec<f64>],
}

impl OnLanes for Refits<'_> {
    type Output = Vec<Option<Vec<f64>>>;

    fn run<V: Lanes>(self) -> Self::Output {
        let (response, mut refits) = (&self.model.response[..], Vec::new());
        let [mut trials, mut log_odds, mut probability, mut buffer] =
            [(); 4].map(|()| zeros::<V>(response.len()));
        for cases in self.cases.chunks(V::WIDTH) {
            for (tile, trials) in trials.chunks_mut(TILE).enumerate() {
                interleave(cases, tile * TILE, trials);
            }
            let (log_odds, probability, buffer) = (&mut log_odds[..], &mut probability[..], &mut buffer[..]);
            let mut rows = Rows { trials: &trials, successes: &[], response, log_odds, probability, buffer };
            let converged = self.iterate(&mut rows);
            for lane in 0..cases.len() {
                let likelihood = |(p, &y): (&V, &f64)| p.lanes()[lane] * (2.0 * y - 1.0) + (1.0 - y);
                let likelihoods = rows.probability.iter().zip(response).map(likelihood);
                refits.push((converged.lanes()[lane] > 0.0).then(|| collected(likelihoods)));
            }
        }
        refits
    }
}

impl Refits<'_> {
    /// Takes Newton steps with the starting fit's information matrix. A lane stops by the rules of
    /// [`crate::models::newton::InformationSchedule`]. Returns a flag for those that converged.
    fn iterate<V: Lanes>(&self, rows: &mut Rows<V>) -> V {
        let (start, table) = (self.start, &self.model.linear.design.table);
        vectorized!(V, {
            let mut information = System::new(table.width());
            information.copy_factors(&start.information);
            let ratio = V::splat(start.total_weight) / total(rows.trials);
            let mut coefficients = collected(start.coefficients.iter().map(|&x| V::splat(x)));
            let mut step = zeros(table.width());
            rows.begin(table, &start.solution, &[], &mut step);
            let (mut active, mut converged, mut last_move) = (V::one(), V::zero(), None);
            for _ in 0..MAX_ITERATIONS {
                check_interrupt();
                information.solve(&mut step);
                for (coefficient, &step) in coefficients.iter_mut().zip(&step) {
                    *coefficient = active.choose(step.times_plus(ratio, *coefficient), *coefficient);
                }
                let movement = rows.move_to(table, &coefficients, &mut step, &mut []);
                let moved = movement.largest.larger(movement.inward);
                let (mut next, mut sound) = (moved, moved.below(V::splat(SAFE_MOVE)));
                if let Some(last_move) = last_move.replace(moved.larger(V::splat(f64::MIN_POSITIVE))) {
                    let shrinkage = moved / last_move;
                    next = moved * (shrinkage + shrinkage).smaller(V::one());
                    sound = shrinkage.below(V::splat(SLOW_SHRINKAGE));
                }
                let settled = active * sound * next.below(V::splat(REPLICATE_TOLERANCE));
                (converged, active) = (converged + settled, active * sound - settled);
                if !active.any() {
                    break;
                }
            }
            converged
        })
    }
}
