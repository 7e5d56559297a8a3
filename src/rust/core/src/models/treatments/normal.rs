//! The normal densities whose ratio is a dose's stabilised inverse probability weight.

use crate::arithmetic::kernels::exp;
use crate::arithmetic::lanes::Lanes;

#[derive(Clone, Copy)]
pub struct Normal<V> {
    pub mean: V,
    pub variance: V,
}

/// A normal density of a given variance. It omits the factor `1 / sqrt(2 pi)`, which cancels in every weight.
#[derive(Clone, Copy)]
pub struct Density<V> {
    /// The coefficient of the squared residual in the log density.
    rate: V,
    /// The density at the mean.
    height: V,
}

impl<V: Lanes> Density<V> {
    #[inline(always)]
    pub fn new(variance: V) -> Self {
        Self { rate: V::splat(-0.5) / variance, height: variance.map(|variance| 1.0 / variance.sqrt()) }
    }

    #[inline(always)]
    pub fn at(self, dose: f64, mean: V) -> V {
        let residual = V::splat(dose) - mean;
        self.height * exp(self.rate * residual * residual)
    }
}

/// Weighted sums for the mean and variance of the doses. They are taken about a centre, to avoid cancellation.
pub struct Moments<V> {
    centre: f64,
    /// The sum of the weights.
    pub total: V,
    sum: V,
    squares: V,
}

impl<V: Lanes> Moments<V> {
    #[inline(always)]
    pub fn about(centre: f64) -> Self {
        Self { centre, total: V::zero(), sum: V::zero(), squares: V::zero() }
    }

    #[inline(always)]
    pub fn add(&mut self, dose: f64, weight: V) {
        let centred = V::splat(dose - self.centre);
        self.total += weight;
        self.sum = weight.times_plus(centred, self.sum);
        self.squares = (weight * centred).times_plus(centred, self.squares);
    }

    /// The maximum likelihood estimate.
    #[inline(always)]
    pub fn normal(&self) -> Normal<V> {
        let shift = self.sum / self.total;
        Normal { mean: shift + V::splat(self.centre), variance: self.squares / self.total - shift * shift }
    }
}

/// Writes each dose's density under the treatment model, given its expected dose.
#[inline(always)]
pub fn write_densities<V: Lanes>(doses: &[f64], means: &[V], variance: V, out: &mut [V]) {
    let density = Density::new(variance);
    for ((out, &dose), &mean) in out.iter_mut().zip(doses).zip(means) {
        *out = density.at(dose, mean);
    }
}

/// Writes each dose's marginal density divided by its density under the treatment model.
#[inline(always)]
pub fn write_stabilised_weights<V: Lanes>(
    doses: &[f64],
    marginal: Normal<V>,
    densities: &[V],
    out: &mut [V],
) {
    let numerator = Density::new(marginal.variance);
    for ((out, &dose), &density) in out.iter_mut().zip(doses).zip(densities) {
        *out = numerator.at(dose, marginal.mean) / density;
    }
}
