//! The derivatives of a stage's outcome model.

use super::{Outcome, OutcomeFit, Weights};
use crate::arithmetic::arrays::{add, matrix, Lines};
use crate::arithmetic::lanes::zeros;
use crate::data::parts::Blip;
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
        let cached = products.is_some();
        let fitted = match products {
            Some(products) => products.read(model, &blip.parameters, &direction[model.blip()], second),
            None => {
                self.system.solve_transposed(&mut direction);
                design.table.multiply(0, &blip.parameters, first);
                first
            }
        };
        let fitted = |cell: usize| fitted[design.row_of[cell] as usize];
        // Returns the derivative with respect to the treatment weight, before its product with the
        // censoring weight.
        let mut through = |cell: usize, along: f64, weight: f64| {
            let d_weight = along * (sums[cell] - by.cases[cell] * fitted(cell));
            d.sums[cell] += along * weight;
            d.cases[cell] -= along * weight * fitted(cell);
            if let Some(d_log_ipcw) = d.log_ipcw.get_mut(cell) {
                *d_log_ipcw += d_weight * weight;
            }
            by.with_ipcw(cell, d_weight)
        };
        if model.plain() > 0 {
            let along = design.values(0, &direction[..model.plain()], second);
            for cell in 0..sums.len() {
                through(cell, along(cell), by.with_ipcw(cell, 1.0));
            }
        }
        for (k, (equations, column)) in model.weighted.iter().enumerate() {
            if !cached {
                design.table.multiply(*column, &direction[equations.clone()], second);
            }
            let along = |cell: usize| second[design.row_of[cell] as usize];
            for (cell, (d_weight, &weight)) in
                d.weights.line_mut(k).iter_mut().zip(self.weights.line(k)).enumerate()
            {
                *d_weight += through(cell, along(cell), weight);
            }
        }
    }
}
