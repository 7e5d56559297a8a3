//! The logistic function, without a branch or a library call.

use std::f64::consts::{LN_2, LOG2_E};

use crate::lanes::Lanes;

/// Log odds are held inside this bound, so that a probability and its
/// complement both keep a finite reciprocal.
const BOUND: f64 = 30.0;

/// Adding this rounds to a whole number `k` and leaves `k + 1023`, the biased
/// exponent of `2^k`, in the lowest bits.
const ROUNDER: f64 = (3u64 << 51) as f64 + 1023.0;

/// `1 / (1 + exp(-x))`, to a relative error below 1e-14.
///
/// With `-x = k ln 2 + r`, `exp(r)` is taken as its (5, 5) Padé approximant,
/// whose division merges with the logistic function's own.
#[inline(always)]
pub fn expit<V: Lanes>(x: V) -> V {
    let c = V::splat;
    let x = x.smaller(c(BOUND)).larger(c(-BOUND));
    let rounded = x.times_plus(c(-LOG2_E), c(ROUNDER));
    let minus_r = (rounded - c(ROUNDER)).times_plus(c(LN_2), x);
    let square = minus_r * minus_r;
    let even = square.times_plus(c(30.0), c(3360.0)).times_plus(square, c(30240.0));
    let odd = (square + c(420.0)).times_plus(square, c(15120.0)) * minus_r;
    let denominator = even + odd;
    denominator / (even - odd).times_plus(rounded.low_bits_as_exponent(), denominator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_library_exponential() {
        for step in -30_000..=30_000 {
            let x = f64::from(step) / 1000.0;
            let exact = 1.0 / (1.0 + (-x).exp());
            assert!((expit(x) / exact - 1.0).abs() < 1e-14, "at {x}");
        }
    }

    #[test]
    fn stays_strictly_between_zero_and_one() {
        assert!(expit(-1e300) > 0.0);
        assert!(expit(1e300) < 1.0);
    }
}
