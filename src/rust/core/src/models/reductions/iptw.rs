//! Inverse probability of treatment weighting (IPTW): an outcome model whose blip has the tailoring
//! design.
//!
//! Its weights are those of a partial treatment model `p*`, times the ratio `p*(a) / p(a)` of the
//! probabilities of the treatment received, times any weight for censoring at the earlier stages.

use super::reduce::{Reads, Reduce, Seed, Shape, Solved};
use crate::arithmetic::arrays::{add, Lines};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::input::{Columns, PropensityInput};
use crate::data::parts::{Blip, Parts};
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::{Fitted, FullModel};
use crate::models::outcome::{Outcome, OutcomeFit, Solve, Source};
use crate::models::report::{Failure, ModelReport};
use crate::models::treatments::{Kind, Treatment, TreatmentDerivatives, TreatmentFit};

pub struct Iptw {
    treatment: Treatment,
    outcome: Outcome,
}

#[derive(Clone)]
pub struct IptwFit<V: Lanes> {
    treatment: TreatmentFit<V>,
    outcome: OutcomeFit<V>,
}

/// Multiplies weights by the ratio of two probabilities of the treatment received: that under the
/// partial treatment model, over that under the full one.
#[inline(always)]
pub fn tilt<V: Lanes>(weights: &mut [V], partial: &[V], full: &[V]) {
    for (weight, (&partial, &full)) in weights.iter_mut().zip(partial.iter().zip(full)) {
        *weight = *weight * partial / full;
    }
}

impl Iptw {
    pub fn new(source: Source, _: &FullModel, tailor: &[Columns], design: &Columns) -> Result<Self, Failure> {
        // The partial model is not truncated, since the full model's truncation enters through the ratio.
        let treatment =
            Treatment::new(source.cells, source.stage, &PropensityInput::Fitted(design.clone()))?.uncapped();
        Ok(Self { outcome: Outcome::new(source, &treatment, tailor)?, treatment })
    }
}

impl Reduce for Iptw {
    type Fit<V: Lanes> = IptwFit<V>;

    fn shape(&self) -> Shape {
        Shape { reads: Reads::Nothing, parameters: self.outcome.size(), rule: 0 }
    }

    fn new_fit<V: Lanes>(&self, _: &Parts) -> IptwFit<V> {
        IptwFit { treatment: self.treatment.new_fit(), outcome: OutcomeFit::new(&self.outcome) }
    }

    fn prepare<V: Lanes>(
        &self,
        fit: &mut IptwFit<V>,
        stage: Fitted<V>,
        _: &Parts,
        start: Option<&IptwFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let good =
                self.treatment.fit(&mut fit.treatment, stage.by.cases, start.map(|s| &s.treatment), scratch);
            self.treatment.weigh(&fit.treatment, self.outcome.solver, &mut fit.outcome.weights);
            let partial = self.treatment.received(&fit.treatment);
            for k in 0..fit.outcome.weights.nrows() {
                tilt(fit.outcome.weights.line_mut(k), partial, stage.probability_received());
                for (weight, &earlier) in
                    fit.outcome.weights.line_mut(k).iter_mut().zip(stage.by.earlier.unwrap_or(&[]))
                {
                    *weight = *weight * earlier;
                }
            }
            good * fit.outcome.prepare(&self.outcome, stage.by, start.map(|s| &s.outcome), scratch)
                * (V::one() - fit.outcome.lacks_blip(&self.outcome))
        })
    }

    fn solve<V: Lanes>(
        &self,
        fit: &IptwFit<V>,
        from: Solved<V>,
        partial: &mut Blip<V>,
        scratch: &mut Scratch<V>,
    ) {
        fit.outcome.solve(&self.outcome, from.stage.by, from.sums, partial, scratch);
    }

    fn pull_back(
        &self,
        fit: &IptwFit<f64>,
        from: Solved<f64>,
        partial: &Blip<f64>,
        mut seed: Seed,
        d: &mut Derivatives,
    ) {
        let by = from.stage.by;
        from.tailor.pull_back(&d.partial, &mut seed.coefficients, &mut d.scratch.rows);
        fit.outcome.begin_pull_back(d);
        let solve = Solve { by, sums: from.sums, blip: partial };
        fit.outcome.pull_back(&self.outcome, solve, &seed.coefficients, &[], d);

        let (own, full) = (self.treatment.received(&fit.treatment), from.stage.probability_received());
        let mut d_log_tilt: Vec<f64> = zeros(own.len());
        for k in 0..d.weights.nrows() {
            for (cell, (d_weight, weight)) in
                d.weights.line_mut(k).iter_mut().zip(fit.outcome.weights.line(k)).enumerate()
            {
                if *d_weight != 0.0 {
                    d_log_tilt[cell] += *d_weight * weight / by.with_ipcw(cell, 1.0);
                    *d_weight *= own[cell] / full[cell] * by.earlier.map_or(1.0, |earlier| earlier[cell]);
                }
            }
        }
        let back = TreatmentDerivatives {
            solver: self.outcome.solver,
            weights: &d.weights,
            log_received: &d_log_tilt,
        };
        self.treatment.pull_back(&fit.treatment, back, &mut d.cases, &mut d.scratch);
        add(&mut d.log_earlier, &d_log_tilt);
        d_log_tilt.iter_mut().for_each(|d| *d = -*d);
        add(&mut d.log_received, &d_log_tilt);
    }

    fn failure(&self, fit: &IptwFit<f64>, _: &Parts) -> Option<Failure> {
        fit.outcome.failure(&self.outcome)
    }

    fn report(&self, fit: &IptwFit<f64>) -> Option<ModelReport> {
        self.treatment.report(&fit.treatment).model
    }
}
