//! The passes of a logistic regression over its rows.
//!
//! Reading the rows takes most of the time. So a pass updates the log odds of a few rows and adds
//! their gradient while they are in the cache, before it is known whether the full Newton step is
//! safe.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Array2;

use crate::arithmetic::arrays::{add, matrix, Lines};
use crate::arithmetic::host::share;
use crate::arithmetic::kernels::{expit_begin, expit_finish, Table, TILE};
use crate::arithmetic::lanes::{load, zeros, Instructions, Lanes, OnLanes};
use crate::models::newton::SAFE_MOVE;

/// Rows with absolute log odds beyond this count as separated. Their log odds grow without limit but no
/// longer change a weight, so they do not delay convergence.
const SEPARATED: f64 = 23.0;

/// Log odds beyond this add no curvature that rounding would not hide.
const FLAT: f64 = 40.0;

/// How far a step moves the log odds of the rows that have weight.
#[derive(Clone, Copy)]
pub struct Movement<V> {
    /// The largest move of a row that is not separated.
    pub largest: V,
    /// The largest move of the log odds towards zero, where the curvature grows. Below one it has no
    /// consequence, and may be given as zero.
    pub inward: V,
}

/// The working values of each design row.
pub struct Rows<'a, V> {
    pub trials: &'a [V],
    /// Empty if each row is one cell. Then `response` is used instead, which is quicker to read.
    pub successes: &'a [V],
    pub response: &'a [f64],
    pub log_odds: &'a mut [V],
    pub probability: &'a mut [V],
    pub buffer: &'a mut [V],
}

impl<V: Lanes> Rows<'_, V> {
    #[inline(always)]
    pub fn residual(&self, row: usize) -> V {
        match self.successes.get(row) {
            Some(&successes) => successes - self.trials[row] * self.probability[row],
            None => self.trials[row] * (V::splat(self.response[row]) - self.probability[row]),
        }
    }

    /// Starts from each row's given log odds and probability, or else from a probability of one half. Adds
    /// the gradient of the residuals, less any `baseline` residuals whose gradient is already included.
    #[inline(always)]
    pub fn begin(&mut self, table: &Table, start: &[(f64, f64)], baseline: &[f64], gradient: &mut [V]) {
        let size = table.tile::<V>();
        for first in (0..table.rows()).step_by(size) {
            let own = self.part(first, 0, size);
            for i in 0..own.buffer.len() {
                let (log_odds, probability) = start.get(first + i).copied().unwrap_or((0.0, 0.5));
                (own.log_odds[i], own.probability[i]) = (V::splat(log_odds), V::splat(probability));
                own.buffer[i] = own.residual(i);
            }
            for (residual, &baseline) in own.buffer.iter_mut().zip(baseline.get(first..).unwrap_or(&[])) {
                *residual = *residual - V::splat(baseline);
            }
            table.fetch_tile::<V>(first);
            table.add_transposed(first, 0, own.buffer, gradient);
        }
    }

    /// Adds the upper triangle of the information matrix.
    pub fn add_information(&mut self, table: &Table, matrix: &mut [V]) {
        vectorized!(V, {
            let size = table.tile::<V>();
            for first in (0..table.rows()).step_by(size) {
                let mut own = self.part(first, 0, size);
                own.write_curvature();
                table.add_gram(first, table.width(), table.width(), own.buffer, matrix);
            }
        })
    }

    #[inline(always)]
    fn write_curvature(&mut self) {
        for ((curvature, &p), &trials) in self.buffer.iter_mut().zip(&*self.probability).zip(self.trials) {
            *curvature = trials * (p - p * p);
        }
    }

    /// Moves to `coefficients`, and writes the gradient there. A large single fit also writes
    /// the upper triangle of the `information`, unless that is empty.
    pub fn move_to(
        &mut self,
        table: &Table,
        coefficients: &[V],
        gradient: &mut [V],
        information: &mut [V],
    ) -> Movement<V> {
        vectorized!(V, {
            gradient.fill(V::zeroed());
            if table.is_large::<V>() {
                let rows = Rows {
                    trials: cast_slice(self.trials),
                    successes: cast_slice(self.successes),
                    response: self.response,
                    log_odds: cast_slice_mut(self.log_odds),
                    probability: cast_slice_mut(self.probability),
                    buffer: cast_slice_mut(self.buffer),
                };
                let moved = move_in_blocks(
                    rows,
                    table,
                    cast_slice(coefficients),
                    cast_slice_mut(gradient),
                    cast_slice_mut(information),
                );
                return Movement { largest: V::splat(moved.largest), inward: V::splat(moved.inward) };
            }
            let mut moved = Movement { largest: V::zero(), inward: V::zero() };
            let mut before = [V::zero(); TILE];
            for first in (0..table.rows()).step_by(TILE) {
                let mut own = self.part(first, 0, TILE);
                table.fetch_tile::<V>(first);
                table.multiply_lanes(first, 0, coefficients, own.buffer);
                moved = own.take_step(&mut before, moved);
                table.add_transposed(first, 0, own.buffer, gradient);
            }
            moved
        })
    }

    /// Up to `size` rows from `first`, with the buffer from `slot`.
    #[inline(always)]
    fn part(&mut self, first: usize, slot: usize, size: usize) -> Rows<'_, V> {
        let size = size.min(self.trials.len() - first);
        Rows {
            trials: &self.trials[first..][..size],
            successes: self.successes.get(first..first + size).unwrap_or(&[]),
            response: &self.response[first..][..size],
            log_odds: &mut self.log_odds[first..][..size],
            probability: &mut self.probability[first..][..size],
            buffer: &mut self.buffer[slot..][..size],
        }
    }

    /// Takes a tile's new log odds from the buffer, and leaves the residuals in it.
    #[inline(always)]
    fn take_step(
        &mut self,
        before: &mut [V; TILE],
        Movement { mut largest, mut inward }: Movement<V>,
    ) -> Movement<V> {
        let count = self.buffer.len();
        let own = &mut self.part(0, 0, count);
        let before = &mut before[..count];
        let mut any_row = V::zero();
        for (i, before) in before.iter_mut().enumerate() {
            let (from, to) = (own.log_odds[i], own.buffer[i]);
            let size = own.trials[i].choose((to - from).magnitude(), V::zero());
            largest = largest.larger(from.magnitude().if_below(V::splat(SEPARATED), size, V::zero()));
            any_row = any_row.larger(size);
            (*before, own.log_odds[i]) = (from, to);
            (own.probability[i], own.buffer[i]) = expit_begin(to);
        }
        // Rows share a division in pairs. If their number is odd, the middle row is paired with itself.
        for i in 0..count.div_ceil(2) {
            let j = count - 1 - i;
            let (p, q) = expit_finish(own.probability[i], own.buffer[i], own.probability[j], own.buffer[j]);
            (own.probability[i], own.probability[j]) = (p, q);
            (own.buffer[i], own.buffer[j]) = (own.residual(i), own.residual(j));
        }
        // The moves towards zero need to be found only if some move is large.
        if (V::one() - any_row.below(V::one())).any() {
            for (i, &from) in before.iter().enumerate() {
                let change = own.log_odds[i] - from;
                let size = own.trials[i].choose(change.magnitude(), V::zero());
                // Near log odds of zero the curvature cannot grow much, and far from zero it remains
                // negligible.
                let exposed = V::splat(SAFE_MOVE).if_below(from.magnitude(), size, V::zero());
                let exposed = (from.magnitude() - size).if_below(V::splat(FLAT), exposed, V::zero());
                inward = inward.larger((from * change).if_below(V::zero(), exposed, V::zero()));
            }
        }
        Movement { largest, inward }
    }
}

/// [`Rows::take_step`] for a block of a single fit, with neighbouring rows in the lanes.
impl OnLanes for &mut Rows<'_, f64> {
    type Output = Movement<f64>;

    fn run<V: Lanes>(self) -> Movement<f64> {
        vectorized!(V, {
            let (mut moved, mut before) =
                (Movement { largest: V::zero(), inward: V::zero() }, [V::zero(); TILE]);
            for first in (0..self.trials.len()).step_by(TILE * V::WIDTH) {
                let own = self.part(first, first, TILE * V::WIDTH);
                let trials: [V; TILE] = load(own.trials);
                let mut successes: [V; TILE] =
                    load(if own.successes.is_empty() { own.response } else { own.successes });
                if own.successes.is_empty() {
                    for (successes, &trials) in successes.iter_mut().zip(&trials) {
                        *successes = *successes * trials;
                    }
                }
                let (log_odds, probability, buffer) = (
                    &mut load::<V, TILE>(own.log_odds),
                    &mut [V::zero(); TILE],
                    &mut load::<V, TILE>(own.buffer),
                );
                let mut tile = Rows {
                    trials: &trials,
                    successes: &successes,
                    response: &[0.0; TILE],
                    log_odds,
                    probability,
                    buffer,
                };
                moved = tile.take_step(&mut before, moved);
                for (to, from) in
                    [(own.log_odds, log_odds), (own.probability, probability), (own.buffer, buffer)]
                {
                    to.copy_from_slice(&cast_slice(from)[..to.len()]);
                }
            }
            let most = |moved: V| moved.lanes().iter().fold(0.0, |most, &moved| most.larger(moved));
            Movement { largest: most(moved.largest), inward: most(moved.inward) }
        })
    }
}

/// [`Rows::move_to`] for a large single fit, whose threads share blocks of rows.
fn move_in_blocks(
    rows: Rows<f64>,
    table: &Table,
    coefficients: &[f64],
    gradient: &mut [f64],
    information: &mut [f64],
) -> Movement<f64> {
    let size = table.block_rows();
    // A block's results are the two fields of its `Movement`, its gradient, and then its information
    // matrix.
    let width = gradient.len();
    let mut results: Array2<f64> = matrix(table.rows().div_ceil(size), 2 + width + information.len());
    let blocks = rows.log_odds.chunks_mut(size).zip(rows.probability.chunks_mut(size));
    share(blocks.zip(results.outer_iter_mut()), |block, ((log_odds, probability), result)| {
        let (first, count) = (block * size, log_odds.len());
        let buffer = &mut zeros(count)[..];
        let (trials, successes) = (&rows.trials[first..], rows.successes.get(first..).unwrap_or(&[]));
        let mut own = Rows {
            trials: &trials[..count],
            successes,
            response: &rows.response[first..],
            log_odds,
            probability,
            buffer,
        };
        let result = result.into_slice().expect("a row is contiguous");
        table.multiply_block(first, 0, coefficients, own.buffer);
        Movement { largest: result[0], inward: result[1] } = Instructions::Best.dispatch(&mut own);
        let (gradient, information) = result[2..].split_at_mut(width);
        table.add_transposed_block(first, 0, own.buffer, gradient);
        if !information.is_empty() {
            own.write_curvature();
            table.add_product_block(first, 0..width, true, width, own.buffer, information);
        }
    });
    information.fill(0.0);
    for block in 0..results.nrows() {
        add(gradient, &results.line(block)[2..]);
        add(information, &results.line(block)[2 + width..]);
    }
    let most = |k: usize| results.column(k).fold(0.0, |most, &moved| most.larger(moved));
    Movement { largest: most(0), inward: most(1) }
}
