//! A cap on the weights of a dose, at one of their quantiles.

use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::filled;
use crate::arithmetic::quantile::lane_quantiles;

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
