//! Truncation of a dose's weights at one of their quantiles.

use super::normal::{write_stabilised_weights, Density, Normal};
use crate::arithmetic::error::{require, Error};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::filled;
use crate::arithmetic::quantile::lane_quantiles;

pub struct Cap {
    probability: f64,
    /// How many patients a unit of case weight counts as in the quantile.
    patients_per_weight: f64,
}

impl Cap {
    /// `None` for a quantile of 1, which truncates nothing.
    pub fn new(probability: f64, patients_per_weight: f64) -> Result<Option<Self>, Error> {
        require(probability > 0.0 && probability <= 1.0, "a quantile is not inside (0, 1]")?;
        Ok((probability < 1.0).then_some(Self { probability, patients_per_weight }))
    }
}

#[derive(Clone)]
pub struct CapFit<V> {
    /// Each cell's weight before truncation.
    weights: Vec<V>,
    limit: V,
    pairs: Vec<(f64, f64)>,
}

impl<V: Lanes> CapFit<V> {
    pub fn new(cells: usize) -> Self {
        Self { weights: zeros(cells), limit: V::zeroed(), pairs: filled((0.0, 0.0), cells) }
    }

    /// Raises the density of each dose whose weight is above the limit, until the weight equals the limit.
    #[inline(always)]
    pub fn truncate(
        &mut self,
        cap: &Cap,
        doses: &[f64],
        marginal: Normal<V>,
        cases: &[V],
        eligible: &[f64],
        densities: &mut [V],
    ) {
        write_stabilised_weights(doses, marginal, densities, &mut self.weights);
        self.find(cap, cases, eligible);
        let numerator = Density::new(marginal.variance);
        for (density, &dose) in densities.iter_mut().zip(doses) {
            *density = density.larger(numerator.at(dose, marginal.mean) / self.limit);
        }
    }

    /// Finds each lane's limit: the quantile of the weights among the eligible patients in its resample.
    fn find(&mut self, cap: &Cap, cases: &[V], eligible: &[f64]) {
        self.limit = lane_quantiles(0..self.weights.len(), cap.probability, &mut self.pairs, |cell, lane| {
            let count = cases[cell].lanes()[lane] * eligible[cell] * cap.patients_per_weight;
            (self.weights[cell].lanes()[lane].min(f64::MAX), count)
        });
    }
}

impl CapFit<f64> {
    pub fn holds(&self, cell: usize) -> bool {
        self.weights.get(cell).is_some_and(|&weight| weight > self.limit)
    }
}
