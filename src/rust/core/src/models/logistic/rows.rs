//! What a step does to the rows of a logistic regression.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Array2;

use super::SEPARATED;
use crate::arithmetic::arrays::{add, matrix};
use crate::arithmetic::host::share;
use crate::arithmetic::kernels::{expit_begin, expit_finish, Table};
use crate::arithmetic::lanes::Lanes;
use crate::models::newton::SAFE_MOVE;

/// Log odds beyond this add no curvature that rounding would not hide.
const FLAT: f64 = 40.0;

/// How far a step moves the log odds of the rows that have weight.
pub struct Movement<V> {
    /// The largest move of a row that is not separated.
    pub largest: V,
    /// The largest move towards even odds, where the curvature grows. Below one
    /// it has no consequence, and may be given as zero.
    pub inward: V,
}

/// The working values of each design row.
pub struct Rows<'a, V> {
    pub trials: &'a [V],
    pub successes: &'a [V],
    pub log_odds: &'a mut [V],
    pub probability: &'a mut [V],
    /// What a whole step adds to the log odds.
    pub change: &'a mut [V],
}

impl<V: Lanes> Rows<'_, V> {
    #[inline(always)]
    pub fn residual(&self, row: usize) -> V {
        self.successes[row] - self.trials[row] * self.probability[row]
    }

    /// Takes a step, and leaves the first half of each new probability in
    /// `probability` and in the spent `change`.
    #[inline(always)]
    pub fn begin_step(&mut self, rows: Range<usize>, length: V) {
        let halves = self.probability[rows.clone()].iter_mut().zip(&mut self.change[rows.clone()]);
        for (log_odds, (probability, change)) in self.log_odds[rows].iter_mut().zip(halves) {
            *log_odds = length.times_plus(*change, *log_odds);
            (*probability, *change) = expit_begin(*log_odds);
        }
    }

    #[inline(always)]
    pub fn movement(&self) -> Movement<V> {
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

    /// Moves a large single fit to `coefficients`. Writes the gradient there, and
    /// leaves each row's weight in the information matrix in `change`.
    #[inline(always)]
    pub fn sweep(&mut self, table: &Table, coefficients: &[V], gradient: &mut [V]) -> Movement<V> {
        let rows = Rows {
            trials: cast_slice(self.trials),
            successes: cast_slice(self.successes),
            log_odds: cast_slice_mut(self.log_odds),
            probability: cast_slice_mut(self.probability),
            change: cast_slice_mut(self.change),
        };
        let Movement { largest, inward } =
            sweep(rows, table, cast_slice(coefficients), cast_slice_mut(gradient));
        Movement { largest: V::splat(largest), inward: V::splat(inward) }
    }
}

/// Reading the table is what takes the time, so each block gives its predictors
/// and its gradient while it is in the cache.
fn sweep(rows: Rows<f64>, table: &Table, coefficients: &[f64], gradient: &mut [f64]) -> Movement<f64> {
    let size = table.block_rows();
    // Each block's two moves, and then its gradient.
    let mut results: Array2<f64> = matrix(table.rows().div_ceil(size), 2 + gradient.len());
    let blocks = rows.log_odds.chunks_mut(size).zip(rows.probability.chunks_mut(size));
    let blocks = blocks.zip(rows.change.chunks_mut(size)).zip(results.outer_iter_mut());
    share(blocks, |block, (((log_odds, probability), change), result)| {
        let (first, count) = (block * size, change.len());
        let (trials, successes) = (&rows.trials[first..][..count], &rows.successes[first..][..count]);
        let mut own = Rows { trials, successes, log_odds, probability, change };
        let result = result.into_slice().expect("a row is contiguous");
        table.multiply_block(first, 0, coefficients, own.change);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                own.change.iter_mut().zip(&*own.log_odds).for_each(|(to, from)| *to -= from);
                Movement { largest: result[0], inward: result[1] } = own.movement();
                own.begin_step(0..count, 1.0);
                let halves = own.probability.iter_mut().zip(&mut *own.change);
                for ((p, residual), (trials, successes)) in halves.zip(trials.iter().zip(successes)) {
                    *p = expit_finish((*p, *residual));
                    *residual = successes - trials * *p;
                }
            },
        );
        table.add_transposed_block(first, 0, own.change, &mut result[2..]);
        for ((curvature, p), trials) in own.change.iter_mut().zip(&*own.probability).zip(trials) {
            *curvature = trials * p - trials * p * p;
        }
    });
    gradient.fill(0.0);
    for result in results.outer_iter() {
        add(gradient, &result.to_slice().expect("a row is contiguous")[2..]);
    }
    let most = |k: usize| results.column(k).fold(0.0, |most, &moved| most.larger(moved));
    Movement { largest: most(0), inward: most(1) }
}
