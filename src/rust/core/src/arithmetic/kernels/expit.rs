//! The logistic function and the exponential, without a branch or a library call.

use std::f64::consts::{LN_2, LOG2_E};

use crate::arithmetic::lanes::Lanes;

/// Log odds are held inside this bound, so that a probability and its
/// complement both keep a finite reciprocal.
const BOUND: f64 = 30.0;

/// Adding this rounds to a whole number `k` and leaves `k + 1023`, the biased
/// exponent of `2^k`, in the lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;

/// The first half of `1 / (1 + exp(-x))`: with `-x = k ln 2 + r`, it returns
/// `-r` and `2^k`.
///
/// The halves run faster in two loops than in one, whose long chain of
/// dependent instructions would fill the processor's queue.
#[inline(always)]
pub fn expit_begin<V: Lanes>(x: V) -> (V, V) {
    split(x, BOUND)
}

#[inline(always)]
fn split<V: Lanes>(x: V, bound: f64) -> (V, V) {
    let x = x.smaller(V::splat(bound)).larger(V::splat(-bound));
    let rounded = x.times_plus(V::splat(-LOG2_E), V::splat(ROUNDER));
    ((rounded - V::splat(ROUNDER)).times_plus(V::splat(LN_2), x), rounded.low_bits_as_exponent())
}

/// The second half of the logistic function, to a relative error below 1e-14. `exp(r)` is taken as its (5,
/// 5) Padé approximant, whose division merges with that of the logistic function. A division takes as long
/// as all the rest, so two values share one.
#[inline(always)]
pub fn expit_finish<V: Lanes>(minus_r: V, power: V, other_minus_r: V, other_power: V) -> (V, V) {
    let ((top, bottom), (other_top, other_bottom)) = (pade(minus_r), pade(other_minus_r));
    let (sum, other_sum) = (bottom.times_plus(power, top), other_bottom.times_plus(other_power, other_top));
    let reciprocal = V::one() / (sum * other_sum);
    (top * other_sum * reciprocal, other_top * sum * reciprocal)
}

/// `1 / (1 + exp(-x))`, for a caller that has one value at a time.
pub fn expit(x: f64) -> f64 {
    let (minus_r, power) = expit_begin(x);
    expit_finish(minus_r, power, minus_r, power).0
}

/// `exp(x)`, with `x` held within 150 of zero so that a few products stay finite.
#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    let (minus_r, power) = split(V::zero() - x, 150.0);
    let (top, bottom) = pade(minus_r);
    power * bottom / top
}

/// [`exp`] of two values, with one division.
#[inline(always)]
pub fn exp_pair<V: Lanes>(x: V, y: V) -> (V, V) {
    let (first, second) = (split(V::zero() - x, 150.0), split(V::zero() - y, 150.0));
    let ((top, bottom), (other_top, other_bottom)) = (pade(first.0), pade(second.0));
    let reciprocal = V::one() / (top * other_top);
    (first.1 * bottom * other_top * reciprocal, second.1 * other_bottom * top * reciprocal)
}

/// The numerator and denominator of `exp(-r)`.
#[inline(always)]
fn pade<V: Lanes>(minus_r: V) -> (V, V) {
    let square = minus_r * minus_r;
    let even = square.times_plus(V::splat(30.0), V::splat(3360.0)).times_plus(square, V::splat(30240.0));
    let odd = (square + V::splat(420.0)).times_plus(square, V::splat(15120.0)) * minus_r;
    (even + odd, even - odd)
}

#[cfg(test)]
mod tests {
    fn expit(x: f64) -> f64 {
        let (minus_r, power) = super::expit_begin(x);
        let (other_minus_r, other_power) = super::expit_begin(x / 3.0);
        super::expit_finish(minus_r, power, other_minus_r, other_power).0
    }

    #[test]
    fn agrees_with_the_library_exponential() {
        for step in -30_000..=30_000 {
            let x = f64::from(step) / 1000.0;
            let exact = 1.0 / (1.0 + (-x).exp());
            assert!((expit(x) / exact - 1.0).abs() < 1e-14, "at {x}");
            assert!((super::exp_pair(x, 4.0 * x).1 / (4.0 * x).exp() - 1.0).abs() < 1e-13, "at {x}");
            assert!((super::exp(4.0 * x) / (4.0 * x).exp() - 1.0).abs() < 1e-13, "at {x}");
        }
    }

    #[test]
    fn stays_strictly_between_zero_and_one() {
        assert!(expit(-1e300) > 0.0);
        assert!(expit(1e300) < 1.0);
    }
}
