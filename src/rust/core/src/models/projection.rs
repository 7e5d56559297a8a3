//! Weighted least squares of a value known for each cell.

use crate::design::{Design, Scratch};
use crate::kernels::System;
use crate::lanes::Lanes;

const PIVOT_TOLERANCE: f64 = 1e-11;

pub struct Projection<V> {
    pub system: System<V>,
}

impl<V: Lanes> Projection<V> {
    pub fn new(design: &Design) -> Self {
        Self { system: System::new(design.table.width()) }
    }

    pub fn prepare(&mut self, design: &Design, cases: &[V], scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let size = design.table.width();
            let weights = design.sum_rows(&mut scratch.0[0], |cell| cases[cell]);
            self.system.clear();
            design.table.add_gram(0, size, size, weights, &mut self.system.matrix);
            self.system.factor(size, PIVOT_TOLERANCE, V::zero());
        })
    }

    pub fn solve(
        &self,
        design: &Design,
        cases: &[V],
        values: &[V],
        coefficients: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            design.moments(0, &mut scratch.0[0], coefficients, |cell| cases[cell] * values[cell]);
            self.system.solve(coefficients);
        })
    }
}

impl Projection<f64> {
    /// Adds to the derivatives in the values and in the case weights.
    pub fn pull_back(
        &self,
        design: &Design,
        (cases, values): (&[f64], &[f64]),
        coefficients: &[f64],
        mut d_coefficients: Vec<f64>,
        (d_cases, d_values): (&mut [f64], &mut [f64]),
    ) {
        self.system.solve(&mut d_coefficients);
        for (cell, value) in values.iter().enumerate() {
            let along = design.at(cell, 0, &d_coefficients);
            d_values[cell] += along * cases[cell];
            d_cases[cell] += along * (value - design.at(cell, 0, coefficients));
        }
    }
}
