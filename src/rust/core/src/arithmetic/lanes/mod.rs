//! Numbers that hold several replicates side by side, one in each *lane* of a vector register.
//!
//! The recursion is written once over [`Lanes`]. A point estimate runs it on `f64`, a bootstrap on
//! eight replicates at a time. No lane may ever depend on another: that is why batching and threads
//! cannot change a result. A *flag* is 1 in the lanes where a condition holds, and 0 in the others.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(avx512)]
mod avx512;
mod pack;

use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub use crate::arithmetic::memory::zeros;
use pack::Pack;

/// Compiles a block with the vector instructions of a lane type. Arithmetic on
/// lanes outside such a block is right but slow.
macro_rules! vectorized {
    ($lanes:ty, $body:expr) => {
        <$lanes as $crate::arithmetic::lanes::Lanes>::compiled(
            #[inline(always)]
            move || $body,
        )
    };
}

pub trait Lanes:
    bytemuck::Pod
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
{
    const WIDTH: usize = size_of::<Self>() / size_of::<f64>();
    /// How many running sums the registers hold beside their operands.
    const SUMS: usize = 6;

    fn splat(value: f64) -> Self;
    /// `self * factor + term`, fused where the processor can.
    fn times_plus(self, factor: Self, term: Self) -> Self;
    fn smaller(self, other: Self) -> Self;
    fn larger(self, other: Self) -> Self;
    fn magnitude(self) -> Self;
    /// `then` where `self < other`, and `otherwise` elsewhere.
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// Shifts the lowest bits of the mantissa into the exponent.
    fn low_bits_as_exponent(self) -> Self;
    /// Use [`vectorized!`] instead.
    fn compiled<T>(body: impl FnOnce() -> T) -> T;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn one() -> Self {
        Self::splat(1.0)
    }

    /// A flag: one where `self < other`, and zero elsewhere.
    #[inline(always)]
    fn below(self, other: Self) -> Self {
        self.if_below(other, Self::one(), Self::zero())
    }

    /// `then` where the flag `self` is set, and `otherwise` elsewhere.
    #[inline(always)]
    fn choose(self, then: Self, otherwise: Self) -> Self {
        Self::zero().if_below(self, then, otherwise)
    }

    #[inline(always)]
    fn any(self) -> bool {
        self.lanes().iter().any(|&flag| flag > 0.0)
    }

    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    #[inline(always)]
    fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for x in self.lanes_mut() {
            *x = function(*x);
        }
        self
    }
}

impl Lanes for f64 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        // Every arm64 processor has a fused multiply-add. Elsewhere it could be a slow library call.
        if cfg!(target_arch = "aarch64") {
            self.mul_add(factor, term)
        } else {
            self * factor + term
        }
    }

    #[inline(always)]
    fn smaller(self, other: Self) -> Self {
        self.if_below(other, self, other)
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        other.if_below(self, self, other)
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self {
        if self < other {
            then
        } else {
            otherwise
        }
    }

    #[inline(always)]
    fn low_bits_as_exponent(self) -> Self {
        f64::from_bits(self.to_bits() << 52)
    }

    // Inlined, every block is copied into its callers, which triples the build time.
    #[inline(never)]
    fn compiled<T>(body: impl FnOnce() -> T) -> T {
        body()
    }
}

#[inline(always)]
pub fn total<V: Lanes>(values: &[V]) -> V {
    let mut sum = V::zero();
    for &value in values {
        sum += value;
    }
    sum
}

/// The first `values`, one in each lane, and zeros if they run out. A large single fit uses the lanes in this way
/// for neighbouring rows.
#[inline(always)]
pub fn load<V: Lanes, const N: usize>(values: &[f64]) -> [V; N] {
    #[cold]
    #[inline(never)]
    fn padded<V: Lanes, const N: usize>(values: &[f64]) -> [V; N] {
        let mut lanes = [V::zeroed(); N];
        bytemuck::cast_slice_mut(&mut lanes)[..values.len()].copy_from_slice(values);
        lanes
    }
    match values.get(..N * V::WIDTH) {
        Some(whole) => bytemuck::pod_read_unaligned(bytemuck::cast_slice(whole)),
        None => padded(values),
    }
}

/// Work that can run on any lane type.
pub trait OnLanes {
    type Output;
    fn run<V: Lanes>(self) -> Self::Output;
}

/// Which instructions the lanes use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instructions {
    /// The widest vector instructions that this processor has.
    Best,
    /// The widest vector instructions up to AVX2.
    Avx2,
    /// Plain arithmetic: eight replicates at a time, except on x86-64.
    Portable,
    /// One replicate at a time, in an eighth of the memory.
    Scalar,
}

impl Instructions {
    pub(crate) fn dispatch<W: OnLanes>(self, work: W) -> W::Output {
        #[cfg(avx512)]
        let work = match if self == Self::Best { avx512::run_if_available(work) } else { Err(work) } {
            Ok(output) => return output,
            Err(work) => work,
        };
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Best | Self::Avx2 => avx2::run_if_available(work).unwrap_or_else(W::run::<f64>),
            // Few x86-64 processors lack AVX2, so on that architecture the portable lanes are compiled only
            // for tests.
            #[cfg(any(debug_assertions, not(target_arch = "x86_64")))]
            own if own != Self::Scalar => work.run::<Pack<f64, 8>>(),
            _ => work.run::<f64>(),
        }
    }
}
