//! Four lanes in one AVX2 register, with fused multiply-add.

use std::arch::x86_64::{__m256d, _CMP_LT_OQ};
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use pulp::x86::V3;

use super::{Lanes, OnLanes, Pack};

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
struct Register(__m256d);

/// Runs the work on two registers, which is enough to hide their latency, or
/// hands it back if the processor lacks them.
pub fn run_if_available<W: OnLanes>(work: W) -> Result<W::Output, W> {
    if V3::is_available() {
        Ok(work.run::<Pack<Register, 2>>())
    } else {
        Err(work)
    }
}

#[inline(always)]
fn simd() -> V3 {
    // SAFETY: only methods of `Register` call this. The type is private, and
    // its one way out of this module is `run_if_available`, which has checked
    // that the processor has every feature of `V3`.
    unsafe { V3::new_unchecked() }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl $name for Register {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(simd().avx.$instruction(self.0, other.0))
            }
        }
    };
}

operator!(Add, add, _mm256_add_pd);
operator!(Sub, sub, _mm256_sub_pd);
operator!(Mul, mul, _mm256_mul_pd);
operator!(Div, div, _mm256_div_pd);

impl AddAssign for Register {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Lanes for Register {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(simd().avx._mm256_set1_pd(value))
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        Self(simd().fma._mm256_fmadd_pd(self.0, factor.0, term.0))
    }

    #[inline(always)]
    fn smaller(self, other: Self) -> Self {
        Self(simd().avx._mm256_min_pd(self.0, other.0))
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        Self(simd().avx._mm256_max_pd(self.0, other.0))
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        Self(simd().avx._mm256_andnot_pd(Self::splat(-0.0).0, self.0))
    }

    #[inline(always)]
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self {
        let mask = simd().avx._mm256_cmp_pd::<_CMP_LT_OQ>(self.0, other.0);
        Self(simd().avx._mm256_blendv_pd(otherwise.0, then.0, mask))
    }

    #[inline(always)]
    fn low_bits_as_exponent(self) -> Self {
        let bits = simd().avx._mm256_castpd_si256(self.0);
        Self(simd().avx._mm256_castsi256_pd(simd().avx2._mm256_slli_epi64::<52>(bits)))
    }

    #[inline(always)]
    fn compiled<T>(body: impl FnOnce() -> T) -> T {
        simd().vectorize(body)
    }
}
