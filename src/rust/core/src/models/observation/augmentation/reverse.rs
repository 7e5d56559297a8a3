//! The derivatives of the augmented outcome.

use super::*;
use crate::arithmetic::arrays::add;
use crate::arithmetic::kernels::dot;
use crate::models::observation::censoring_model::CensoringDerivatives;

impl AugmentationFit<f64> {
    /// Converts the derivatives with respect to the augmented outcome to those with respect to the outcome
    /// at the end of the interval. Adds to `d_cases`, and returns the derivatives for the censoring model.
    pub fn pull_back<M: CensoringModel>(
        &self,
        augmentation: &Augmentation,
        censoring: CensoringCurve<M, f64>,
        cases: &[f64],
        d: &mut Following<f64>,
        d_cases: &mut [f64],
    ) -> CensoringDerivatives {
        let (table, rows) = (&augmentation.table, augmentation.cell.len());
        let by_row = |cells: &[f64]| collected(augmentation.cell.iter().map(|&cell| cells[cell as usize]));
        let (weights, d_outcome, d_first) = (by_row(cases), by_row(d.outcome), by_row(d.expected));
        let mut d_censoring = CensoringDerivatives::new(cases.len());
        let mut d_coefficients: Array2<f64> = matrix(augmentation.subintervals.len(), table.width());
        let [mut means, mut values, mut d_weights]: [Vec<f64>; 3] = std::array::from_fn(|_| zeros(rows));

        table.multiply(0, self.coefficients.line(0), &mut means);
        for i in 0..rows {
            d_weights[i] = d_outcome[i] * self.offset[i] + d_first[i] * means[i];
            values[i] = (d_outcome[i] + d_first[i]) * weights[i];
            (d.outcome[augmentation.cell[i] as usize], d.expected[augmentation.cell[i] as usize]) =
                (d_outcome[i] * self.factor[i], 0.0);
        }
        table.add_transposed(0, 0, &values, d_coefficients.line_mut(0));
        for (k, Subinterval { finished, .. }) in augmentation.subintervals.iter().enumerate() {
            for i in finished.clone() {
                let (d_observed, mean) =
                    (d_outcome[i] * self.factor[i], dot(table.row(i), self.coefficients.line(k)));
                let d_log = d_observed * (self.before[i] - weights[i] * mean);
                d_censoring.log[augmentation.cell[i] as usize] =
                    d_log * f64::from(self.factor[i] < censoring.cap);
                values[i] = -d_observed * weights[i];
            }
            table.add_transposed(finished.start, 0, &values[finished.clone()], d_coefficients.line_mut(k));
            if k == 0 {
                continue;
            }
            let (at_risk, cells) = (augmentation.at_risk(k), &augmentation.cell[augmentation.at_risk(k)]);
            let change = &self.coefficients.row(k) - &self.coefficients.row(k - 1);
            table.multiply_block(at_risk.start, 0, &change.to_vec(), &mut means[at_risk.clone()]);
            censoring.model.inverse_at(censoring.fit, k - 1, cells, &mut values[at_risk.clone()]);
            for i in at_risk.clone() {
                let d_change = d_outcome[i] * weights[i] * values[i].min(censoring.cap);
                (means[i], values[i]) =
                    (d_change * means[i] * f64::from(values[i] < censoring.cap), d_change);
            }
            censoring.model.pull_back_at(
                censoring.fit,
                k - 1,
                cells,
                &means[at_risk.clone()],
                &mut d_censoring.own,
            );
            let mut d_change = zeros(table.width());
            table.add_transposed(at_risk.start, 0, &values[at_risk], &mut d_change);
            add(d_coefficients.line_mut(k), &d_change);
            d_coefficients.line_mut(k - 1).iter_mut().zip(d_change).for_each(|(d, d_change)| *d -= d_change);
        }
        let (d_expected, d_log_ridge) =
            self.through_regressions(augmentation, &weights, d_coefficients, &mut d_weights);
        // The penalty is a number of average patients, so the scale of the weights changes nothing.
        let shift = d_log_ridge / total(cases);
        d_cases.iter_mut().for_each(|d| *d += shift);
        for (i, cell) in augmentation.cell.iter().map(|&cell| cell as usize).enumerate() {
            d_cases[cell] += d_weights[i];
            d.expected[cell] = d_expected[i];
        }
        d_censoring
    }

    /// Differentiates the regressions. Adds to `d_weights`, and returns the derivatives with respect to the
    /// responses of the uncensored, and with respect to the log of the penalty.
    fn through_regressions(
        &self,
        augmentation: &Augmentation,
        weights: &[f64],
        mut d_coefficients: Array2<f64>,
        d_weights: &mut [f64],
    ) -> (Vec<f64>, f64) {
        let (table, rows, weight) = (&augmentation.table, weights.len(), total(weights));
        let [mut along, mut means, mut next, mut d_expected]: [Vec<f64>; 4] =
            std::array::from_fn(|_| zeros(rows));
        let mut d_log_ridge = 0.0;
        table.multiply(0, self.coefficients.line(0), &mut next);
        for (k, Subinterval { finished, censored }) in augmentation.subintervals.iter().enumerate() {
            let mut direction = copied(d_coefficients.line(k));
            self.systems[k].solve(&mut direction);
            table.multiply(0, &direction, &mut along);
            std::mem::swap(&mut means, &mut next);

            // The penalty is a covariance over all the rows.
            let (centre_along, centre) = (dot(weights, &along) / weight, dot(weights, &means) / weight);
            let product = |i: usize| (along[i] - centre_along) * (means[i] - centre);
            let covariance = (0..rows).map(|i| weights[i] * product(i)).sum::<f64>() / weight;
            d_log_ridge -= augmentation.ridge * covariance;
            (0..rows).for_each(|i| d_weights[i] -= augmentation.ridge * (product(i) - covariance) / weight);

            for i in finished.clone() {
                (d_expected[i], d_weights[i]) = (along[i], d_weights[i] - along[i] * means[i]);
            }
            if censored.end < rows {
                table.multiply(0, self.coefficients.line(k + 1), &mut next);
                for i in censored.end..rows {
                    d_weights[i] += along[i] * (next[i] - means[i]);
                    along[i] *= weights[i];
                }
                table.add_transposed(censored.end, 0, &along[censored.end..], d_coefficients.line_mut(k + 1));
            }
        }
        (d_expected, d_log_ridge)
    }
}
