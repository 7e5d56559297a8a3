//! The derivatives of a stage's outcome model.

use super::{Outcome, OutcomeFit, Weights};
use crate::arithmetic::arrays::{add, matrix, Lines};
use crate::arithmetic::lanes::zeros;
use crate::data::parts::Blip;
use crate::data::predictor::{for_each_cell, Predictor};
use crate::data::scratch::Scratch;
use crate::models::derivatives::{reset, Derivatives, Products};

impl Products {
    /// The cache is kept only for least squares with a wide design, of which the blip is a small part.
    pub fn new(model: &Outcome, fit: &OutcomeFit<f64>) -> Option<Self> {
        let table = &model.design.table;
        let least_squares = model.plain() == 0 && model.weighted[0].1 == 0 && model.aft.is_none();
        (least_squares && table.is_wide::<f64>() && 4 * model.blip().len() <= model.size()).then(|| {
            let mut directions = matrix(model.blip().len(), table.rows());
            for (k, parameter) in model.blip().enumerate() {
                let mut direction = zeros(model.size());
                direction[parameter] = 1.0;
                fit.system.solve_transposed(&mut direction);
                table.multiply(0, &direction, directions.line_mut(k));
            }
            Self { parameters: Vec::new(), fitted: zeros(table.rows()), directions }
        })
    }

    /// Returns each row's fitted value, and writes to `along` the combination of `directions` that `d_blip`
    /// gives.
    fn read(&mut self, model: &Outcome, parameters: &[f64], d_blip: &[f64], along: &mut [f64]) -> &[f64] {
        if self.parameters != parameters {
            parameters.clone_into(&mut self.parameters);
            model.design.table.multiply(0, parameters, &mut self.fitted);
        }
        along.fill(0.0);
        for (k, d) in d_blip.iter().enumerate() {
            along.iter_mut().zip(self.directions.line(k)).for_each(|(along, x)| *along += d * x);
        }
        &self.fitted
    }
}

/// The weights and outcome sums that an outcome model was solved for, and the blip that resulted.
pub struct Solve<'a> {
    pub by: Weights<'a, f64>,
    pub sums: &'a [f64],
    pub blip: &'a Blip<f64>,
}

impl OutcomeFit<f64> {
    /// Sets the derivatives with respect to the equations' weights to zero, before any call of
    /// [`Self::pull_back`].
    pub fn begin_pull_back(&self, d: &mut Derivatives) {
        reset(&mut d.weights, self.weights.nrows(), self.weights.ncols());
    }

    /// Carries derivatives with respect to the estimated coefficients and parameters back to the weights
    /// and the outcome sums.
    pub fn pull_back(
        &self,
        model: &Outcome,
        solve: Solve,
        d_coefficients: &[f64],
        d_parameters: &[f64],
        d: &mut Derivatives,
    ) {
        let Solve { by, sums, blip } = solve;
        let (design, size) = (&model.design, model.size());
        let mut direction: Vec<f64> = zeros(size + 1);
        direction[model.blip()].copy_from_slice(d_coefficients);
        model.whole.iter().for_each(|whole| whole.express(&mut direction));
        add(&mut direction, d_parameters);
        if direction.iter().all(|&x| x == 0.0) {
            return;
        }
        let Scratch { rows: first, spare_a: second, .. } = &mut d.scratch;
        if let (Some(survival), Some(fit)) = (&model.aft, &self.aft) {
            let along: f64 = direction.iter().zip(&blip.parameters).map(|(d, x)| d * x).sum();
            direction[size] = along + direction[size] * fit.scale();
            direction.iter_mut().for_each(|d| *d *= -fit.scale());
            let score = fit.pull_back(survival, design, direction, first, second);
            for (cell, (d_weight, weight)) in d.weights.iter_mut().zip(&self.weights).enumerate() {
                d.cases[cell] += score(cell) * weight;
                *d_weight += score(cell) * by.cases[cell];
            }
            return;
        }

        let products = d.products.as_mut().filter(|_| direction[..model.free].iter().all(|&x| x == 0.0));
        let cached = match products {
            Some(products) => Some(products.read(model, &blip.parameters, &direction[model.blip()], second)),
            None => {
                self.system.solve_transposed(&mut direction);
                None
            }
        };
        let (d_sums, d_cases, d_log_ipcw) = (&mut d.sums[..], &mut d.cases[..], &mut d.log_ipcw[..]);
        // G-estimation's treatment-free equations come first. They have no treatment weight.
        let plain = (model.plain() > 0).then(|| (0..model.plain(), 0, None));
        let weighted = model.weighted.iter().enumerate().map(|(k, own)| (own.0.clone(), own.1, Some(k)));
        for (equations, column, line) in plain.into_iter().chain(weighted) {
            let predictors = match cached {
                Some(fitted) => [Predictor::stored(design, fitted), Predictor::stored(design, second)],
                None => [
                    Predictor::new(design, 0, &blip.parameters, first),
                    Predictor::new(design, column, &direction[equations], second),
                ],
            };
            let (weights, d_weights) = match line {
                Some(k) => (self.weights.line(k), d.weights.line_mut(k)),
                None => (&[][..], &mut [][..]),
            };
            for_each_cell(predictors, |cell, [fitted, along]| {
                let weight = weights.get(cell).copied().unwrap_or_else(|| by.with_ipcw(cell, 1.0));
                // This is with respect to the product of the treatment weight and the censoring weight.
                let d_weight = along * (sums[cell] - by.cases[cell] * fitted);
                d_sums[cell] += along * weight;
                d_cases[cell] -= along * weight * fitted;
                if let Some(d) = d_log_ipcw.get_mut(cell) {
                    *d += d_weight * weight;
                }
                if let Some(d) = d_weights.get_mut(cell) {
                    *d += by.with_ipcw(cell, d_weight);
                }
            });
        }
    }
}
