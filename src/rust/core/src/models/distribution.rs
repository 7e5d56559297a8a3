//! The error distributions of log survival times.

use std::f64::consts::{PI, SQRT_2};

use crate::data::input::Distribution;

const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;

/// One observation's log-likelihood, and its derivatives with respect to the standardised residual.
pub struct Term {
    pub value: f64,
    pub slope: f64,
    /// Minus the second derivative; never negative.
    pub curvature: f64,
}

impl Distribution {
    /// The log density at `z` for an event, and the log survival otherwise.
    pub(crate) fn term(self, z: f64, event: bool) -> Term {
        let d = f64::from(event);
        match self {
            Self::Weibull => {
                let hazard = z.min(300.0).exp();
                Term { value: d * z - hazard, slope: d - hazard, curvature: hazard }
            }
            Self::LogLogistic => {
                let tail = (-z.abs()).exp();
                let p = if z > 0.0 { 1.0 } else { tail } / (1.0 + tail);
                Term {
                    value: d * z - (1.0 + d) * (z.max(0.0) + tail.ln_1p()),
                    slope: d - (1.0 + d) * p,
                    curvature: (1.0 + d) * tail / (1.0 + tail).powi(2),
                }
            }
            Self::LogNormal if event => Term { value: log_normal_density(z), slope: -z, curvature: 1.0 },
            Self::LogNormal => {
                let (value, hazard) = normal_tail(z);
                Term { value, slope: -hazard, curvature: hazard * (hazard - z) }
            }
        }
    }

    /// One over the survival function at `z`. The bound keeps the weight of a cell outside the resample finite.
    pub(crate) fn inverse_survival(self, z: f64) -> f64 {
        (-self.term(z, false).value).min(30.0).exp()
    }

    /// [`Self::inverse_survival`], given survival to the residual `entry`.
    pub(crate) fn inverse_survival_since(self, z: f64, entry: f64) -> f64 {
        (self.term(entry, false).value - self.term(z, false).value).min(30.0).exp()
    }

    pub(crate) fn mean(self) -> f64 {
        match self {
            Self::Weibull => -EULER_GAMMA,
            Self::LogNormal | Self::LogLogistic => 0.0,
        }
    }
}

fn log_normal_density(z: f64) -> f64 {
    -0.5 * (z * z + (2.0 * PI).ln())
}

/// The log survival function and the hazard of the standard normal distribution.
fn normal_tail(z: f64) -> (f64, f64) {
    if z < 30.0 {
        let tail = 0.5 * libm::erfc(z / SQRT_2);
        (tail.ln(), log_normal_density(z).exp() / tail)
    } else {
        // The survival function is about to underflow, and the hazard's asymptotic series is accurate
        // enough.
        let hazard = z + 1.0 / z - 2.0 / z.powi(3) + 10.0 / z.powi(5);
        (log_normal_density(z) - hazard.ln(), hazard)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_agree_with_differences() {
        for distribution in [Distribution::Weibull, Distribution::LogNormal, Distribution::LogLogistic] {
            for (z, event) in [(-3.0, true), (-3.0, false), (0.4, true), (2.5, false), (30.0, false)] {
                let at = |shift: f64| distribution.term(z + shift, event);
                let near = |a: f64, b: f64| (a - b).abs() < 1e-5 * (1.0 + b.abs());
                assert!(near((at(1e-3).value - at(-1e-3).value) / 2e-3, at(0.0).slope));
                assert!(near((at(-1e-3).slope - at(1e-3).slope) / 2e-3, at(0.0).curvature));
            }
        }
    }
}
