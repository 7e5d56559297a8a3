//! The integration estimator by standardisation: the full blip's mean over all patients, with the
//! tailoring variables held fixed.
//!
//! Each blip column is a held factor times an averaged one, so the mean is linear in the held
//! factors. The rule's parameters are their coefficients.

use super::reduce::{projected, pull_back_summary, Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::arrays::{add, Lines};
use crate::arithmetic::lanes::Lanes;
use crate::data::design::Design;
use crate::data::input::{Columns, MarginalInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::Source;
use crate::models::projection::Projection;
use crate::models::report::Failure;

pub struct Marginal {
    /// Two designs for each part: the held factors, and the averaged factors followed by the indicator of
    /// having a decision at this stage.
    factors: Vec<(Design, Design)>,
}

impl Marginal {
    pub fn new(source: Source, _: &FullModel, _: &[Columns], input: &MarginalInput) -> Result<Self, Failure> {
        let factors = input.held.iter().zip(&input.averaged).map(|(held, averaged)| {
            (
                source.cells.plain_design(held),
                source.cells.plain_design(&[&averaged[..], &[input.eligible]].concat()),
            )
        });
        Ok(Self { factors: factors.collect() })
    }
}

impl Reduce for Marginal {
    projected!();

    fn shape(&self) -> Shape {
        let rule = self.factors.iter().map(|(held, _)| held.table.width()).sum();
        Shape { reads: Reads::Coefficients, parameters: 0, rule }
    }

    fn solve<V: Lanes>(
        &self,
        fit: &Projection<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (cases, parts) = (from.stage.by.cases, &from.stage.model.outcome.parts);
            let Scratch { rows: buffer, spare_a: totals, .. } = scratch;
            partial.rule.copy_from_slice(&from.full.coefficients);
            parts.restore(&mut partial.rule);
            for (k, (held, averaged)) in self.factors.iter().enumerate() {
                let rule = &mut partial.rule[parts[k].range.clone()];
                let totals = &mut totals[..=rule.len()];
                averaged.moments(0, buffer, totals, |cell| cases[cell]);
                let patients = totals[rule.len()];
                for (coefficient, &total) in rule.iter_mut().zip(&*totals) {
                    *coefficient = patients.choose(*coefficient * total / patients, V::zero());
                }
                held.predict(0, rule, buffer, partial.values.line_mut(k));
            }
            fit.solve_values(from.tailor, cases, &partial.values, &mut partial.coefficients, buffer);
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
        let (cases, buffer) = (from.stage.by.cases, &mut d.scratch.rows);
        for (k, (part, (held, averaged))) in
            from.stage.model.outcome.parts.iter().zip(&self.factors).enumerate()
        {
            let (basis, size, d_average) = (&part.linear.basis, part.range.len(), d.partial.line(k));
            let coefficients = basis.design_coefficients(&from.full.coefficients[part.range.clone()]);
            let totals = averaged.moments_of(size + 1, buffer, |cell| cases[cell]);
            let mut d_rule = held.moments_of(size, buffer, |cell| d_average[cell]);
            if let Some(seed) = seed.rule.filter(|seed| part.range.contains(seed)) {
                d_rule[seed - part.range.start] += 1.0;
            }

            let mut d_totals: Vec<f64> =
                (0..size).map(|k| d_rule[k] * coefficients[k] / totals[size]).collect();
            d_totals
                .push(-d_totals.iter().zip(&totals).map(|(d, total)| d * total).sum::<f64>() / totals[size]);
            let along = averaged.values(0, &d_totals, buffer);
            d.cases.iter_mut().enumerate().for_each(|(cell, d)| *d += along(cell));
            let mut d_coefficients: Vec<f64> =
                (0..size).map(|k| d_rule[k] * totals[k] / totals[size]).collect();
            basis.express(&mut d_coefficients);
            add(&mut d.coefficients[part.range.clone()], &d_coefficients);
        }
    }

    fn rule_sets(&self) -> Vec<Vec<usize>> {
        vec![(0..self.shape().rule).collect()]
    }
}
