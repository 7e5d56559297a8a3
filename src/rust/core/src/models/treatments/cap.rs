//! A cap on the weights of a dose, at one of their quantiles.

use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::filled;
use crate::arithmetic::quantile::weighted_quantile;

pub struct Cap {
    pub probability: f64,
    /// Turns case weights into patients.
    pub patients_per_weight: f64,
}

pub struct CapFit<V> {
    /// Each cell's weight before the cap.
    pub weights: Vec<V>,
    pub limit: V,
    pairs: Vec<(f64, f64)>,
}

impl<V: Lanes> CapFit<V> {
    pub fn new(cells: usize) -> Self {
        Self { weights: zeros(cells), limit: V::zeroed(), pairs: filled((0.0, 0.0), cells) }
    }

    /// Finds each lane's limit, among the eligible patients that it counts.
    pub fn find(&mut self, cap: &Cap, cases: &[V], eligible: &[f64]) {
        for (lane, limit) in self.limit.lanes_mut().iter_mut().enumerate() {
            let pairs = self.weights.iter().zip(cases).zip(eligible).map(|((weight, cases), eligible)| {
                (weight.lanes()[lane], cases.lanes()[lane] * eligible * cap.patients_per_weight)
            });
            self.pairs.clear();
            self.pairs.extend(
                pairs.filter(|pair| pair.1 > 0.0).map(|(weight, count)| (weight.min(f64::MAX), count)),
            );
            *limit = if self.pairs.is_empty() {
                f64::INFINITY
            } else {
                weighted_quantile(&mut self.pairs, cap.probability)
            };
        }
    }
}

impl CapFit<f64> {
    pub fn holds(&self, cell: usize) -> bool {
        self.weights.get(cell).is_some_and(|&weight| weight > self.limit)
    }
}
