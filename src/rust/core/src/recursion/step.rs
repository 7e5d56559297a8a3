//! One step of the recursion: a stage's fit, its decisions, and the pseudo-outcome that it passes back.

use super::plan::Plan;
use super::problem::Stage;
use super::stage::StageFit;
use crate::arithmetic::arrays::in_blocks;
use crate::arithmetic::lanes::Lanes;
use crate::data::parts::Blip;
use crate::data::scratch::Scratch;
use crate::models::full::Fitted;
use crate::models::outcome::Weights;
use crate::models::reductions::{Reduce, Reduction, Solved};
use crate::models::treatments::Kind;

/// A stage's fit in the fully adaptive recursion, which the published pseudo-outcome needs at the middle
/// stages. At the last stage its blip `gamma` equals the full blip `gamma_dagger`, and at the first it is
/// not used.
#[derive(Clone)]
pub struct Adaptive<V> {
    pub sums: Vec<V>,
    pub blip: Blip<V>,
}

#[derive(Clone)]
pub struct Step<V: Lanes> {
    pub fit: StageFit<V>,
    /// Each cell's sum of this stage's pseudo-outcome, weighted by the case weights.
    pub sums: Vec<V>,
    /// The treatment that the plan gives each cell.
    pub decision: Vec<V>,
    /// Each cell's regret, which is added to the pseudo-outcome of the previous stage.
    pub regret: Vec<V>,
    /// The factor by which the pseudo-outcome is multiplied before the regret is added; empty if it is one.
    pub carry: Vec<V>,
    pub adaptive: Option<Adaptive<V>>,
}

impl<V: Lanes> Step<V> {
    pub fn gamma(&self) -> &Blip<V> {
        self.adaptive.as_ref().map_or(&self.fit.full, |adaptive| &adaptive.blip)
    }

    /// The blip that the plan's decisions follow.
    pub fn followed(&self, plan: Plan) -> &Blip<V> {
        if plan.tailored {
            self.fit.reported()
        } else {
            &self.fit.full
        }
    }

    /// The stage's reduction, if it has one, and that reduction's input.
    pub fn solved<'a>(
        &'a self,
        stage: &'a Stage,
        by: Weights<'a, V>,
    ) -> Option<(&'a Reduction, Solved<'a, V>)> {
        let (tailoring, stage) =
            (stage.tailoring.as_ref()?, Fitted { model: &stage.model, treatment: &self.fit.treatment, by });
        Some((
            &tailoring.reduction,
            Solved { stage, tailor: &tailoring.tailor, sums: &self.sums, full: &self.fit.full },
        ))
    }

    /// Writes the decisions and regrets of stage `j`.
    pub fn follow(&mut self, stage: &Stage, j: usize, plan: Plan, by: Weights<V>, scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (mut decision, mut regret) =
                (std::mem::take(&mut self.decision), std::mem::take(&mut self.regret));
            let model = &stage.model;
            match plan.fixed(stage, j) {
                Some(given) => {
                    decision.iter_mut().zip(given).for_each(|(out, &given)| *out = V::splat(given))
                }
                None => model.treatment.decide(&self.followed(plan).values, &model.goal, &mut decision),
            }
            let (planned, had) = if plan.published {
                (self.fit.reported(), self.gamma())
            } else {
                (&self.fit.full, &self.fit.full)
            };
            model.write_regret(&decision, &planned.values, &had.values, &mut regret);
            if plan.charged {
                model.charge(&decision, &mut regret);
            }
            let mut carry = std::mem::take(&mut self.carry);
            carry.fill(V::one());
            if let Some((reduction, from)) = self.solved(stage, by).filter(|_| !plan.observed) {
                reduction.amend(from, &decision, &mut carry, &mut regret, scratch);
            }
            (self.decision, self.regret, self.carry) = (decision, regret, carry);
        })
    }

    /// Writes the sums of the previous stage's pseudo-outcome.
    pub fn pass_back(&self, cases: &[V], sums: &mut [V]) {
        vectorized!(V, {
            let (regret, own) = (&self.regret[..], &self.sums[..]);
            in_blocks(
                sums,
                #[inline(always)]
                |first, sums| {
                    let parts = regret[first..].iter().zip(&own[first..]);
                    for ((sum, &cases), (&regret, &own)) in sums.iter_mut().zip(&cases[first..]).zip(parts) {
                        *sum = cases.times_plus(regret, own);
                    }
                },
            );
            for ((sum, &carry), &own) in sums.iter_mut().zip(&self.carry).zip(&self.sums) {
                *sum = (carry - V::one()).times_plus(own, *sum);
            }
        })
    }

    /// [`Self::pass_back`] for the fully adaptive recursion.
    pub fn pass_back_adaptive(&self, stage: &Stage, cases: &[V], sums: &mut [V], scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (model, gamma, decision) =
                (&stage.model, &self.gamma().values, &mut scratch.rows[..cases.len()]);
            model.treatment.decide(gamma, &model.goal, decision);
            model.write_regret(decision, gamma, gamma, sums);
            let own = self.adaptive.as_ref().map_or(&self.sums, |adaptive| &adaptive.sums);
            for ((sum, &cases), &own) in sums.iter_mut().zip(cases).zip(own) {
                *sum = cases.times_plus(*sum, own);
            }
        })
    }
}
