//! The integrate estimators' averages over the non-tailoring variables.

use crate::design::{spread, sum_by, Cells, Design, Linear, Scratch};
use crate::input::KernelInput;
use crate::kernels::Table;
use crate::lanes::{zeros, Lanes};

/// The mean within groups, or the local mean across neighbouring groups.
///
/// Its `rule` holds each group's weighted sum of the blip, then each group's
/// weight. A group with no weight in reach gets a blip of zero.
pub struct Groups {
    of_cell: Vec<u32>,
    pub count: usize,
    kernel: Option<Table>,
}

impl Groups {
    pub fn new(cells: &Cells, group: &[f64], kernel: Option<&KernelInput>) -> Self {
        let of_cell: Vec<u32> = cells.example.iter().map(|&row| group[row as usize] as u32).collect();
        let seen = of_cell.iter().max().map_or(0, |&last| last as usize + 1);
        let count = kernel.map_or(seen, |kernel| kernel.stratum.len());
        let kernel = kernel.map(|kernel| {
            Table::from_rows(count, count, |g, row| {
                for (h, weight) in row.iter_mut().enumerate() {
                    let square: f64 = kernel.points.iter().map(|x| (x[g] - x[h]).powi(2)).sum();
                    // Cutting the far tail avoids slow subnormal numbers.
                    let near = kernel.stratum[g] == kernel.stratum[h] && square < 400.0;
                    *weight = if near { (-0.5 * square).exp() } else { 0.0 };
                }
            })
        });
        Self { of_cell, count, kernel }
    }

    #[inline(always)]
    fn smooth<V: Lanes>(&self, values: &[V], out: &mut [V]) {
        match &self.kernel {
            Some(kernel) => kernel.multiply(0, values, out),
            None => out[..self.count].copy_from_slice(values),
        }
    }

    fn smoothed(&self, values: &[f64]) -> Vec<f64> {
        let mut out = zeros(self.count);
        self.smooth(values, &mut out);
        out
    }

    pub fn average<V: Lanes>(
        &self,
        cases: &[V],
        blip: &[V],
        rule: &mut [V],
        out: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (sums, weights) = rule.split_at_mut(self.count);
            sum_by(&self.of_cell, sums, |cell| cases[cell] * blip[cell]);
            sum_by(&self.of_cell, weights, |cell| cases[cell]);
            let [means, reach, ..] = &mut scratch.0;
            self.smooth(sums, means);
            self.smooth(weights, reach);
            for (mean, &reach) in means[..self.count].iter_mut().zip(&*reach) {
                *mean = reach.choose(*mean / reach, V::zero());
            }
            spread(&self.of_cell, means, out);
        })
    }

    /// Pulls back derivatives in the cells' averages, and of one in group `seed`.
    pub fn pull_back(
        &self,
        (cases, blip): (&[f64], &[f64]),
        rule: &[f64],
        (d_average, seed): (&[f64], Option<usize>),
        (d_cases, d_blip): (&mut [f64], &mut [f64]),
    ) {
        let (sums, reach) = (self.smoothed(&rule[..self.count]), self.smoothed(&rule[self.count..]));
        let (mut d_sums, mut d_reach) = (zeros(self.count), zeros(self.count));
        sum_by(&self.of_cell, &mut d_sums, |cell| d_average[cell]);
        seed.into_iter().for_each(|group| d_sums[group] += 1.0);
        for g in (0..self.count).filter(|&g| reach[g] > 0.0) {
            d_sums[g] /= reach[g];
            d_reach[g] = -d_sums[g] * sums[g] / reach[g];
        }
        let (d_sums, d_weights) = (self.smoothed(&d_sums), self.smoothed(&d_reach));
        for (cell, g) in self.of_cell.iter().map(|&g| g as usize).enumerate() {
            d_blip[cell] += d_sums[g] * cases[cell];
            d_cases[cell] += d_sums[g] * blip[cell] + d_weights[g];
        }
    }
}

/// The mean over all patients with the tailoring variables held fixed.
///
/// Each blip column is a held factor times an averaged one, so the mean is
/// linear in the held factors. Its `rule` holds their coefficients.
pub struct Marginal {
    held: Design,
    /// The averaged factors, then whether the patient has a decision here.
    averaged: Design,
}

impl Marginal {
    pub fn new(cells: &Cells, held: &[&[f64]], averaged: &[&[f64]], eligible: &[f64]) -> Self {
        Self {
            held: cells.plain_design(held),
            averaged: cells.plain_design(&[averaged, &[eligible]].concat()),
        }
    }

    /// `rule` comes in as the blip's coefficients in its basis.
    pub fn average<V: Lanes>(
        &self,
        blip: &Linear,
        cases: &[V],
        rule: &mut [V],
        out: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let [buffer, totals, ..] = &mut scratch.0;
            let totals = &mut totals[..=rule.len()];
            self.averaged.moments(0, buffer, totals, |cell| cases[cell]);
            blip.basis.restore(rule);
            let patients = totals[rule.len()];
            for (coefficient, &total) in rule.iter_mut().zip(&*totals) {
                *coefficient = patients.choose(*coefficient * total / patients, V::zero());
            }
            self.held.predict(0, rule, buffer, out);
        })
    }

    /// Pulls back derivatives in the cells' averages, and of one in the rule's
    /// coefficient `seed`. Returns those in the blip's coefficients.
    pub fn pull_back(
        &self,
        (blip, coefficients): (&Linear, &[f64]),
        cases: &[f64],
        (d_average, seed): (&[f64], Option<usize>),
        d_cases: &mut [f64],
    ) -> Vec<f64> {
        let size = coefficients.len();
        let coefficients = blip.basis.design_coefficients(coefficients);
        let totals = self.averaged.moments_of(size + 1, |cell| cases[cell]);
        let mut d_rule = self.held.moments_of(size, |cell| d_average[cell]);
        seed.into_iter().for_each(|k| d_rule[k] += 1.0);

        let mut d_totals: Vec<f64> = (0..size).map(|k| d_rule[k] * coefficients[k] / totals[size]).collect();
        d_totals.push(-d_totals.iter().zip(&totals).map(|(d, total)| d * total).sum::<f64>() / totals[size]);
        for (cell, d) in d_cases.iter_mut().enumerate() {
            *d += self.averaged.at(cell, 0, &d_totals);
        }
        let mut d_coefficients: Vec<f64> = (0..size).map(|k| d_rule[k] * totals[k] / totals[size]).collect();
        blip.basis.express(&mut d_coefficients);
        d_coefficients
    }
}
