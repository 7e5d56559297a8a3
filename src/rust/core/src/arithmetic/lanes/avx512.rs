//! Eight lanes in one AVX-512 register. Each does just what it does in AVX2, so
//! the results are the same to the bit.

// The build script leaves this module out for an older compiler.
#![allow(clippy::incompatible_msrv)]

use std::arch::x86_64::*;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use super::{Lanes, OnLanes};

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Register([f64; 8]);

/// Runs the work, or hands it back if the processor lacks the instructions.
pub fn run_if_available<W: OnLanes>(work: W) -> Result<W::Output, W> {
    if is_x86_feature_detected!("avx512f") {
        Ok(work.run::<Register>())
    } else {
        Err(work)
    }
}

/// An expression in the instructions of AVX-512, with each named register unwrapped.
macro_rules! wide {
    (|$($register:ident),*| $value:expr) => {
        // SAFETY: `Register` is private, and its one way out of this module is
        // `run_if_available`, which has checked the processor. It has the size
        // of `__m512d`, and any bits are valid for both.
        unsafe {
            $(let $register = std::mem::transmute::<Register, __m512d>($register);)*
            std::mem::transmute::<__m512d, Register>($value)
        }
    };
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl $name for Register {
            type Output = Self;

            #[inline(always)]
            fn $method(self, b: Self) -> Self {
                let a = self;
                wide!(|a, b| $instruction(a, b))
            }
        }
    };
}

operator!(Add, add, _mm512_add_pd);
operator!(Sub, sub, _mm512_sub_pd);
operator!(Mul, mul, _mm512_mul_pd);
operator!(Div, div, _mm512_div_pd);

impl AddAssign for Register {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

#[target_feature(enable = "avx512f")]
unsafe fn with_instructions<T>(body: impl FnOnce() -> T) -> T {
    body()
}

impl Lanes for Register {
    const SUMS: usize = 12;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; 8])
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        let a = self;
        wide!(|a, factor, term| _mm512_fmadd_pd(a, factor, term))
    }

    #[inline(always)]
    fn smaller(self, b: Self) -> Self {
        let a = self;
        wide!(|a, b| _mm512_min_pd(a, b))
    }

    #[inline(always)]
    fn larger(self, b: Self) -> Self {
        let a = self;
        wide!(|a, b| _mm512_max_pd(a, b))
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        let a = self;
        wide!(|a| _mm512_abs_pd(a))
    }

    #[inline(always)]
    fn if_below(self, b: Self, then: Self, otherwise: Self) -> Self {
        let a = self;
        wide!(|a, b, then, otherwise| _mm512_mask_blend_pd(
            _mm512_cmp_pd_mask::<_CMP_LT_OQ>(a, b),
            otherwise,
            then
        ))
    }

    #[inline(always)]
    fn low_bits_as_exponent(self) -> Self {
        let a = self;
        wide!(|a| _mm512_castsi512_pd(_mm512_slli_epi64::<52>(_mm512_castpd_si512(a))))
    }

    #[inline(always)]
    fn compiled<T>(body: impl FnOnce() -> T) -> T {
        // SAFETY: as for `wide!`.
        unsafe { with_instructions(body) }
    }
}
