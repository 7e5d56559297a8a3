//! Several registers used as one wider register.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use super::Lanes;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Pack<R, const N: usize>([R; N]);

/// Replaces each register of a pack by an expression in its index.
macro_rules! each {
    ($pack:ident, |$i:ident| $value:expr) => {{
        let mut result = $pack;
        for $i in 0..N {
            result.0[$i] = $value;
        }
        result
    }};
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<R: Lanes, const N: usize> $name for Pack<R, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!(self, |i| self.0[i].$method(other.0[i]))
            }
        }
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl<R: Lanes, const N: usize> AddAssign for Pack<R, N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<R: Lanes, const N: usize> Lanes for Pack<R, N> {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([R::splat(value); N])
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        each!(self, |i| self.0[i].times_plus(factor.0[i], term.0[i]))
    }

    #[inline(always)]
    fn smaller(self, other: Self) -> Self {
        each!(self, |i| self.0[i].smaller(other.0[i]))
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        each!(self, |i| self.0[i].larger(other.0[i]))
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        each!(self, |i| self.0[i].magnitude())
    }

    #[inline(always)]
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self {
        each!(self, |i| self.0[i].if_below(other.0[i], then.0[i], otherwise.0[i]))
    }

    #[inline(always)]
    fn low_bits_as_exponent(self) -> Self {
        each!(self, |i| self.0[i].low_bits_as_exponent())
    }

    #[inline(always)]
    fn compiled<T>(body: impl FnOnce() -> T) -> T {
        R::compiled(body)
    }
}
