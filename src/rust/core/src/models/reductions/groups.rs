//! The integration estimator by groups: the full blip's mean within each group, or its
//! kernel-smoothed mean across neighbouring groups.
//!
//! For each part in turn, the rule's parameters are each group's weighted sum of the blip, and then
//! each group's weight. A group with no weight within the kernel's range gets a blip of zero.

use super::reduce::{projected, pull_back_summary, Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::arrays::Lines;
use crate::arithmetic::kernels::Table;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::{spread, sum_by};
use crate::data::input::{Columns, GroupsInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::Source;
use crate::models::projection::Projection;
use crate::models::report::Failure;

pub struct Groups {
    of_cell: Vec<u32>,
    count: usize,
    parts: usize,
    kernel: Option<Table>,
}

impl Groups {
    pub fn new(
        source: Source,
        model: &FullModel,
        _: &[Columns],
        input: &GroupsInput,
    ) -> Result<Self, Failure> {
        let of_cell = collected(source.cells.example.iter().map(|&row| input.group[row as usize] as u32));
        let present = of_cell.iter().max().map_or(0, |&last| last as usize + 1);
        let count = input.kernel.as_ref().map_or(present, |kernel| kernel.stratum.len());
        let kernel = input.kernel.as_ref().map(|kernel| {
            Table::from_rows(count, count, &|g, row| {
                for (h, weight) in row.iter_mut().enumerate() {
                    let square: f64 = kernel.points.iter().map(|x| (x[g] - x[h]).powi(2)).sum();
                    // Setting the kernel's far tail to zero avoids slow subnormal numbers.
                    let near = kernel.stratum[g] == kernel.stratum[h] && square < 400.0;
                    *weight = if near { (-0.5 * square).exp() } else { 0.0 };
                }
            })
        });
        Ok(Self { of_cell, count, parts: model.parts(), kernel })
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
}

impl Reduce for Groups {
    projected!();

    fn shape(&self) -> Shape {
        Shape { reads: Reads::Values, parameters: 0, rule: 2 * self.count * self.parts }
    }

    fn solve<V: Lanes>(
        &self,
        fit: &Projection<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (cases, Scratch { rows: means, spare_a: local_weight, .. }) =
                (from.stage.by.cases, &mut *scratch);
            for (k, rule) in partial.rule.chunks_exact_mut(2 * self.count).enumerate() {
                let (blip, (sums, weights)) = (from.full.values.line(k), rule.split_at_mut(self.count));
                sum_by(&self.of_cell, sums, |cell| cases[cell] * blip[cell]);
                sum_by(&self.of_cell, weights, |cell| cases[cell]);
                self.smooth(sums, means);
                self.smooth(weights, local_weight);
                for (mean, &local_weight) in means[..self.count].iter_mut().zip(&*local_weight) {
                    *mean = local_weight.choose(*mean / local_weight, V::zero());
                }
                spread(&self.of_cell, means, partial.values.line_mut(k));
            }
            fit.solve_values(from.tailor, cases, &partial.values, &mut partial.coefficients, means);
        })
    }

    fn pull_back(
        &self,
        fit: &Projection<f64>,
        from: Solved<f64>,
        partial: &Blip<f64>,
        seed: Seed,
        d: &mut Derivatives,
    ) {
        pull_back_summary(fit, from, partial, &seed, d);
        for (k, rule) in partial.rule.chunks_exact(2 * self.count).enumerate() {
            let (sums, local_weight) =
                (self.smoothed(&rule[..self.count]), self.smoothed(&rule[self.count..]));
            let (mut d_sums, mut d_local_weight, d_average) =
                (zeros(self.count), zeros(self.count), d.partial.line(k));
            sum_by(&self.of_cell, &mut d_sums, |cell| d_average[cell]);
            if let Some(seed) = seed.rule.filter(|seed| seed / self.count == k) {
                d_sums[seed % self.count] += 1.0;
            }
            for g in (0..self.count).filter(|&g| local_weight[g] > 0.0) {
                d_sums[g] /= local_weight[g];
                d_local_weight[g] = -d_sums[g] * sums[g] / local_weight[g];
            }
            let (d_sums, d_weights) = (self.smoothed(&d_sums), self.smoothed(&d_local_weight));
            let (blip, d_blip) = (from.full.values.line(k), d.full.line_mut(k));
            for (cell, g) in self.of_cell.iter().map(|&g| g as usize).enumerate() {
                d_blip[cell] += d_sums[g] * from.stage.by.cases[cell];
                d.cases[cell] += d_sums[g] * blip[cell] + d_weights[g];
            }
        }
    }

    /// Each group's averages, one for each part.
    fn rule_sets(&self) -> Vec<Vec<usize>> {
        (0..self.count).map(|group| (0..self.parts).map(|k| k * self.count + group).collect()).collect()
    }
}
