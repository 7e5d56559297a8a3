//! The augmented inverse probability weighted (AIPW) estimator: least squares, on the tailoring
//! design, of the full blip plus each patient's residual divided by their probability of the
//! treatment received.

use std::sync::Arc;

use ndarray::Array2;

use super::ce::Ce;
use super::reduce::{projected, Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::arrays::{add, Lines};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::arithmetic::memory::collected;
use crate::data::design::Linear;
use crate::data::input::{Columns, Extra};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::Source;
use crate::models::projection::Projection;
use crate::models::report::Failure;
use crate::models::treatments::Kind;

pub struct Augmented {
    parts: Vec<Score>,
    /// The treatment-free design, which includes patients with no observed outcome, if a part needs it.
    free: Option<Arc<Linear>>,
}

/// The response of one part's regression: a prediction plus a signed, weighted residual.
struct Score {
    predicted: Predicted,
    /// The sign of each cell's weighted residual in the contrast: 1, -1 or 0.
    signs: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Predicted {
    Blip(usize),
    Reference,
    Nothing,
}

impl Score {
    fn new(model: &FullModel, predicted: Predicted, sign: impl Fn(f64) -> f64) -> Self {
        Self { predicted, signs: collected(model.received.iter().map(|&arm| sign(arm))) }
    }

    /// The contrast of part `k`'s treatment with the reference.
    fn contrast(model: &FullModel, k: usize, predicted: Predicted) -> Self {
        Self::new(model, predicted, |arm| model.treatment.basis(k, arm) - f64::from(arm == 0.0))
    }
}

impl Augmented {
    /// The estimator of the blips alone, with no extra part.
    pub fn of_blips(model: &FullModel) -> Self {
        let parts = (0..model.parts()).map(|k| Score::contrast(model, k, Predicted::Blip(k)));
        Self { parts: parts.collect(), free: None }
    }

    pub fn new(source: Source, model: &FullModel, _: &[Columns], extra: &Extra) -> Result<Self, Failure> {
        let mut parts = Self::of_blips(model).parts;
        match extra {
            Extra::Nothing => {}
            Extra::Reference => {
                parts.push(Score::new(model, Predicted::Reference, |arm| f64::from(arm == 0.0)))
            }
            Extra::Corrections => {
                parts.extend((0..model.parts()).map(|k| Score::contrast(model, k, Predicted::Nothing)))
            }
        }
        let free = (*extra == Extra::Reference)
            .then(|| source.cells.linear(&source.stage.treatment_free))
            .transpose()?;
        Ok(Self { parts, free })
    }

    /// The outcome model's prediction that a part starts from.
    #[inline(always)]
    fn predicted<'a, V: Lanes>(
        &self,
        predicted: Predicted,
        full: &'a Blip<V>,
        buffer: &mut [V],
        out: &'a mut [V],
    ) -> &'a [V] {
        match (predicted, self.free.as_ref().map(|free| &free.design)) {
            (Predicted::Blip(k), _) => return full.values.line(k),
            (Predicted::Reference, Some(free)) => {
                free.predict(0, &full.parameters[..free.table.width()], buffer, out)
            }
            _ => out.fill(V::zeroed()),
        }
        out
    }
}

/// Writes each cell's fitted outcome.
#[inline(always)]
fn write_fitted<V: Lanes>(stage: Fitted<V>, full: &Blip<V>, buffer: &mut [V], out: &mut [V]) {
    stage.model.outcome.design.predict(0, &full.parameters, buffer, out);
}

/// Writes each cell's sum of residuals, divided by its probability of the treatment received.
#[inline(always)]
fn write_residuals<V: Lanes>(from: Solved<V>, buffer: &mut [V], out: &mut [V]) {
    let by = from.stage.by;
    write_fitted(from.stage, from.full, buffer, out);
    for (cell, (residual, &probability)) in out.iter_mut().zip(from.stage.probability_received()).enumerate()
    {
        *residual = by.with_ipcw(cell, from.sums[cell] - by.cases[cell] * *residual) / probability;
    }
}

fn pull_back_fitted(stage: Fitted<f64>, d_fitted: &[f64], d_parameters: &mut [f64], buffer: &mut [f64]) {
    let outcome = &stage.model.outcome;
    add(d_parameters, &outcome.design.moments_of(outcome.size(), buffer, |cell| d_fitted[cell]));
}

impl Reduce for Augmented {
    projected!();

    fn shape(&self) -> Shape {
        Shape { reads: Reads::Values, parameters: 0, rule: 0 }
    }

    fn solve<V: Lanes>(
        &self,
        fit: &Projection<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (by, Scratch { rows: buffer, spare_a: residuals, spare_b: spare, .. }) =
                (from.stage.by, &mut *scratch);
            write_residuals(from, buffer, residuals);
            for (k, Score { predicted, signs }) in self.parts.iter().enumerate() {
                let predicted = self.predicted(*predicted, from.full, buffer, spare);
                let sum = |cell: usize| {
                    residuals[cell].times_plus(V::splat(signs[cell]), by.cases[cell] * predicted[cell])
                };
                fit.solve(from.tailor, k, &mut partial.coefficients, buffer, sum);
            }
            from.tailor.predict(partial, buffer);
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
        let (by, Scratch { rows: first, spare_a: second, spare_b: spare, spare_c: d_predicted, .. }) =
            (from.stage.by, &mut d.scratch);
        let projected = seed.projected(from.tailor, partial);
        let mut d_residuals: Vec<f64> = zeros(d.cases.len());
        for (k, score) in self.parts.iter().enumerate() {
            let predicted = self.predicted(score.predicted, from.full, first, spare);
            fit.pull_back(projected, k, [first, second], |cell, d_sum, projection| {
                d_residuals[cell] += d_sum * score.signs[cell];
                d.cases[cell] += d_sum * (predicted[cell] - projection);
                d_predicted[cell] = d_sum * by.cases[cell];
            });
            match (score.predicted, self.free.as_ref().map(|free| &free.design)) {
                (Predicted::Blip(k), _) => add(d.full.line_mut(k), d_predicted),
                (Predicted::Reference, Some(free)) => add(
                    &mut d.parameters,
                    &free.moments_of(free.table.width(), first, |cell| d_predicted[cell]),
                ),
                _ => {}
            }
        }
        let fitted = spare;
        write_fitted(from.stage, from.full, first, fitted);
        for (cell, (d_residual, probability)) in
            d_residuals.iter_mut().zip(from.stage.probability_received()).enumerate()
        {
            let d_sum = by.with_ipcw(cell, *d_residual) / probability;
            let d_log = d_sum * (from.sums[cell] - by.cases[cell] * fitted[cell]);
            d.sums[cell] += d_sum;
            d.cases[cell] -= d_sum * fitted[cell];
            d.log_received[cell] -= d_log;
            d.log_ipcw.get_mut(cell).into_iter().for_each(|d| *d += d_log);
            *d_residual = -d_sum * by.cases[cell];
        }
        pull_back_fitted(from.stage, &d_residuals, &mut d.parameters, first);
    }

    fn write_scores<V: Lanes>(&self, from: Solved<V>, out: &mut Array2<V>, scratch: &mut Scratch<V>) {
        Ce.write_scores(from, out, scratch);
        vectorized!(V, {
            let Scratch { rows: buffer, spare_a: residuals, .. } = scratch;
            write_residuals(from, buffer, residuals);
            for (k, score) in self.parts.iter().enumerate() {
                for ((out, &residual), &sign) in out.line_mut(k).iter_mut().zip(&*residuals).zip(&score.signs)
                {
                    *out = residual.times_plus(V::splat(sign), *out);
                }
            }
        })
    }

    fn amends(&self) -> bool {
        true
    }

    /// The pseudo-outcome's residual has the weight `1 / p` if the decision is the treatment received, and
    /// otherwise zero. Of two treatments, a decision between 0 and 1 is the probability of treating, and the
    /// weight is then the mean of those two.
    fn amend<V: Lanes>(
        &self,
        from: Solved<V>,
        decision: &[V],
        carry: &mut [V],
        regret: &mut [V],
        scratch: &mut Scratch<V>,
    ) {
        vectorized!(V, {
            let (Scratch { rows: buffer, spare_a: fitted, .. }, received) =
                (&mut *scratch, &from.stage.model.received);
            write_fitted(from.stage, from.full, buffer, fitted);
            for (cell, &probability) in from.stage.probability_received().iter().enumerate() {
                let agrees =
                    (V::one() - (decision[cell] - V::splat(received[cell])).magnitude()).larger(V::zero());
                let excess = (agrees / probability - V::one()) * V::splat(from.stage.model.eligible(cell));
                (carry[cell], regret[cell]) = (excess + V::one(), regret[cell] - excess * fitted[cell]);
            }
        })
    }

    fn pull_back_amendment(&self, from: Solved<f64>, carry: &[f64], d: &mut Derivatives) {
        let (cases, Scratch { rows: buffer, spare_a: fitted, .. }) = (from.stage.by.cases, &mut d.scratch);
        write_fitted(from.stage, from.full, buffer, fitted);
        for (cell, (d_sum, fitted)) in d.sums.iter_mut().zip(fitted.iter_mut()).enumerate() {
            d.log_received[cell] -= *d_sum
                * (from.sums[cell] - cases[cell] * *fitted)
                * carry[cell]
                * from.stage.model.eligible(cell);
            *fitted = -*d_sum * cases[cell] * (carry[cell] - 1.0);
            *d_sum *= carry[cell];
        }
        pull_back_fitted(from.stage, fitted, &mut d.parameters, buffer);
    }
}
