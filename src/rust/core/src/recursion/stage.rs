//! One stage of the recursion: its models, then its blips.

use super::problem::{Stage, Tailoring};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::parts::Blip;
use crate::data::scratch::Scratch;
use crate::models::derivatives::Derivatives;
use crate::models::full::Fitted;
use crate::models::outcome::{OutcomeFit, Weights};
use crate::models::projection::Projection;
use crate::models::reductions::{Reads, Reduce, Reduction, ReductionFit, Seed, Solved};
use crate::models::treatments::{Kind, TreatmentFit};

#[derive(Clone)]
pub struct PartialFit<V: Lanes> {
    /// The partial blip, `gamma_star`.
    pub blip: Blip<V>,
    pub reduction: ReductionFit<V>,
    /// For a reduction that averages: the case weights and sums, weighted for censoring at the earlier
    /// stages.
    cohort: Option<Cohort<V>>,
}

#[derive(Clone)]
struct Cohort<V> {
    cases: Vec<V>,
    sums: Vec<V>,
}

/// Multiplies values by the weights for censoring at the earlier stages.
fn reweigh<V: Lanes>(values: &[V], by: Weights<V>, out: &mut [V]) {
    vectorized!(V, {
        for ((out, &value), &earlier) in out.iter_mut().zip(values).zip(by.earlier.unwrap_or(&[])) {
            *out = value * earlier;
        }
    })
}

impl<V: Lanes> Cohort<V> {
    /// The reduction's input, with the cohort's case weights and sums if there is a cohort.
    fn shown<'a>(cohort: &'a Option<Self>, mut from: Solved<'a, V>) -> Solved<'a, V> {
        if let Some(own) = cohort {
            (from.stage.by.cases, from.sums) = (&own.cases, &own.sums);
        }
        from
    }
}

impl<V: Lanes> PartialFit<V> {
    pub fn new(tailoring: &Tailoring) -> Self {
        let Tailoring { tailor, reduction, selected, .. } = tailoring;
        let blip = Blip::new(tailor, reduction.shape().parameters, tailoring.rule_length());
        let cells = blip.values.ncols();
        let cohort =
            (*selected && reduction.averages()).then(|| Cohort { cases: zeros(cells), sums: zeros(cells) });
        Self { blip, reduction: reduction.new_fit(tailor), cohort }
    }
}

impl PartialFit<f64> {
    pub fn pull_back(&self, reduction: &Reduction, from: Solved<f64>, seed: Seed, d: &mut Derivatives) {
        let (Some(cohort), Some(earlier)) = (&self.cohort, from.stage.by.earlier) else {
            return reduction.pull_back(&self.reduction, from, &self.blip, seed, d);
        };
        let mut other = Cohort { cases: zeros(earlier.len()), sums: zeros(earlier.len()) };
        let mut exchange = |d: &mut Derivatives| {
            std::mem::swap(&mut d.cases, &mut other.cases);
            std::mem::swap(&mut d.sums, &mut other.sums);
        };
        exchange(d);
        reduction.pull_back(&self.reduction, Cohort::shown(&self.cohort, from), &self.blip, seed, d);
        exchange(d);
        for (cell, (d_cases, d_sums)) in other.cases.iter().zip(&other.sums).enumerate() {
            d.cases[cell] += d_cases * earlier[cell];
            d.sums[cell] += d_sums * earlier[cell];
            d.log_earlier[cell] += d_cases * cohort.cases[cell] + d_sums * cohort.sums[cell];
        }
    }
}

#[derive(Clone)]
pub struct StageFit<V: Lanes> {
    pub treatment: TreatmentFit<V>,
    pub outcome: OutcomeFit<V>,
    /// The full blip, `gamma_dagger`. In a fully adaptive strategy it is `gamma` too.
    pub full: Blip<V>,
    pub partial: Option<PartialFit<V>>,
    /// Distinguishes a blip column that is absent from a resample from one that is present but not
    /// estimable.
    blip_rank: Projection<V>,
}

/// How much of a stage has to be estimable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Every coefficient of the full blip.
    Everything,
    /// The partial blip, and the full blip's values for the patients in the resample.
    Replicate,
    /// The partial blip alone, because no earlier stage needs the full one.
    PartialOnly,
}

impl Need {
    pub fn reads_full_blip(self, stage: &Stage) -> bool {
        self != Self::PartialOnly || stage.reads() != Reads::Nothing
    }
}

impl<V: Lanes> StageFit<V> {
    pub fn new(stage: &Stage) -> Self {
        let outcome = &stage.model.outcome;
        Self {
            treatment: stage.model.treatment.new_fit(),
            outcome: OutcomeFit::new(outcome),
            full: outcome.new_blip(),
            partial: stage.tailoring.as_ref().map(PartialFit::new),
            blip_rank: Projection::new(&outcome.parts),
        }
    }

    /// The blip that the stage's rule follows.
    pub fn reported(&self) -> &Blip<V> {
        self.partial.as_ref().map_or(&self.full, |partial| &partial.blip)
    }

    /// Writes the reported coefficients, on the scale of the design.
    #[inline(always)]
    pub fn write_coefficients(&self, stage: &Stage, out: &mut [V]) {
        out.copy_from_slice(&self.reported().coefficients);
        stage.reported().restore(out);
    }

    /// Fits what depends on the weights but not on the pseudo-outcome. Returns
    /// a flag for the lanes that succeeded.
    pub fn prepare(
        &mut self,
        stage: &Stage,
        by: Weights<V>,
        need: Need,
        start: Option<&StageFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        vectorized!(V, {
            let model = &stage.model;
            let mut good =
                model.treatment.fit(&mut self.treatment, by.cases, start.map(|s| &s.treatment), scratch);
            good = good * self.prepare_reduction(stage, by, start, scratch);
            if need.reads_full_blip(stage) {
                model.treatment.weigh(&self.treatment, model.outcome.solver, &mut self.outcome.weights);
                good = good * self.outcome.prepare(&model.outcome, by, start.map(|s| &s.outcome), scratch);
                good = good * (V::one() - self.lacks_full_blip(stage, by.cases, need, scratch));
            }
            good
        })
    }

    /// The part of [`Self::prepare`] that concerns the reduction.
    pub fn prepare_reduction(
        &mut self,
        stage: &Stage,
        by: Weights<V>,
        start: Option<&StageFit<f64>>,
        scratch: &mut Scratch<V>,
    ) -> V {
        let (Some(tailoring), Some(partial)) = (&stage.tailoring, &mut self.partial) else { return V::one() };
        partial.cohort.iter_mut().for_each(|own| reweigh(by.cases, by, &mut own.cases));
        let by = Weights { cases: partial.cohort.as_ref().map_or(by.cases, |own| &own.cases), ..by };
        let fitted = Fitted { model: &stage.model, treatment: &self.treatment, by };
        let start = start.and_then(|start| start.partial.as_ref()).map(|start| &start.reduction);
        tailoring.reduction.prepare(&mut partial.reduction, fitted, &tailoring.tailor, start, scratch)
    }

    /// A flag for the lanes in which the full blip is not estimable. A resample that has nobody in a rare
    /// level of a non-tailoring modifier loses that blip column, yet is accepted, since it still has a blip
    /// for everyone in it.
    #[inline(always)]
    fn lacks_full_blip(&mut self, stage: &Stage, cases: &[V], need: Need, scratch: &mut Scratch<V>) -> V {
        let outcome = &stage.model.outcome;
        let mut lacking = self.outcome.lacks_blip(outcome);
        if need == Need::Everything || stage.reads() == Reads::Coefficients || !lacking.any() {
            return lacking;
        }
        self.blip_rank.prepare(&outcome.parts, cases, scratch);
        lacking = V::zero();
        for (k, part) in outcome.parts.iter().enumerate() {
            for (column, position) in part.range.clone().enumerate() {
                let absent = self.blip_rank.system(&outcome.parts, k).dropped(column);
                lacking = lacking.larger(self.outcome.dropped(outcome.blip().start + position) - absent);
            }
        }
        lacking
    }

    /// Solves the partial blip, after the full one, for the same outcome sums.
    pub fn reduce(&mut self, stage: &Stage, by: Weights<V>, sums: &[V], scratch: &mut Scratch<V>) {
        if let (Some(Tailoring { tailor, reduction, tree, .. }), Some(partial)) =
            (&stage.tailoring, &mut self.partial)
        {
            let stage = Fitted { model: &stage.model, treatment: &self.treatment, by };
            partial.cohort.iter_mut().for_each(|own| reweigh(sums, by, &mut own.sums));
            let from = Cohort::shown(&partial.cohort, Solved { stage, tailor, sums, full: &self.full });
            let Some(tree) = tree else {
                return reduction.solve(&partial.reduction, from, &mut partial.blip, scratch);
            };
            let Blip { values, rule, .. } = &mut partial.blip;
            let split_cost = tree.split_cost(from, values, scratch);
            reduction.write_scores(from, values, scratch);
            tree.solve(&stage.model.goal, from.stage.by, split_cost, values, rule);
        }
    }
}
