//! The recursion, on any lanes.
//!
//! [`Recursion::prepare`] fits what depends on the case weights alone, and
//! [`Recursion::solve`] then runs from the last stage to the first.

use super::problem::{Problem, Stage};
use super::shared::{Shared, Stacked};
use super::stage::{Need, StageFit};
use crate::arithmetic::arrays::in_blocks;
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::design::Scratch;
use crate::data::input::PseudoOutcome;
use crate::data::parts::Blip;
use crate::models::full::Fitted;
use crate::models::observation::ObservationFit;
use crate::models::outcome::Weights;
use crate::models::reductions::{Reduce, Reduction, Solved};
use crate::models::treatments::Kind;

/// Each cell's treatment, at the stages where it is not left to the blips.
pub type Decisions = Vec<Option<Vec<f64>>>;

/// The strategy that a stage assumes the later ones to follow.
#[derive(Clone, Copy, PartialEq)]
pub struct Plan<'a> {
    /// Whether the partial blips are solved, and followed in place of the full ones.
    pub tailored: bool,
    pub published: bool,
    pub given: &'a [Option<Vec<f64>>],
    /// Whether those are the treatments received, which leave the outcome as it is.
    pub observed: bool,
    /// Whether each treatment given costs its threshold.
    pub charged: bool,
}

impl<'a> Plan<'a> {
    /// Tailored on every effect modifier.
    pub const FULL: Self =
        Self { tailored: false, published: false, given: &[], observed: false, charged: false };

    pub fn of(problem: &Problem) -> Self {
        let tailored = problem.stages[0].tailoring.is_some();
        Self {
            tailored,
            published: tailored && problem.options.pseudo_outcome == PseudoOutcome::Published,
            ..Self::FULL
        }
    }

    pub fn given(&self, stage: usize) -> Option<&'a [f64]> {
        self.given.get(stage)?.as_deref()
    }

    /// The treatments of stage `j`, if they do not follow its blip: those given, or else those it prescribes.
    pub fn fixed(&self, stage: &'a Stage, j: usize) -> Option<&'a [f64]> {
        let prescribed = stage.tailoring.as_ref().and_then(|own| own.prescribed.as_deref());
        self.given(j).or(prescribed.filter(|_| self.tailored))
    }
}

/// The fully adaptive recursion, which the published pseudo-outcome reads at
/// the middle stages. At the last stage `gamma` is `gamma_dagger`, and at the
/// first nothing reads it.
pub struct Adaptive<V> {
    pub sums: Vec<V>,
    pub blip: Blip<V>,
}

pub struct Step<V: Lanes> {
    pub fit: StageFit<V>,
    /// Each cell's sum of this stage's pseudo-outcome, by case weight.
    pub sums: Vec<V>,
    /// The treatment that the plan gives each cell.
    pub decision: Vec<V>,
    /// What the cell's pseudo-outcome gains from it.
    pub gain: Vec<V>,
    /// What it is first multiplied by; empty for one.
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

    /// The stage's reduction, if it has one, and what that reads.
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

    /// Writes the decisions and gains of stage `j`.
    pub fn follow(&mut self, stage: &Stage, j: usize, plan: Plan, by: Weights<V>, scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (mut decision, mut gain) =
                (std::mem::take(&mut self.decision), std::mem::take(&mut self.gain));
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
            model.write_gain(&decision, &planned.values, &had.values, &mut gain);
            if plan.charged {
                model.charge(&decision, &mut gain);
            }
            let mut carry = std::mem::take(&mut self.carry);
            carry.fill(V::one());
            if let Some((reduction, from)) = self.solved(stage, by).filter(|_| !plan.observed) {
                reduction.amend(from, &decision, &mut carry, &mut gain, scratch);
            }
            (self.decision, self.gain, self.carry) = (decision, gain, carry);
        })
    }

    /// Writes the sums of the previous stage's pseudo-outcome.
    pub fn pass_back(&self, cases: &[V], sums: &mut [V]) {
        vectorized!(V, {
            let (gain, own) = (&self.gain[..], &self.sums[..]);
            in_blocks(
                sums,
                #[inline(always)]
                |first, sums| {
                    let parts = gain[first..].iter().zip(&own[first..]);
                    for ((sum, &cases), (&gain, &own)) in sums.iter_mut().zip(&cases[first..]).zip(parts) {
                        *sum = cases.times_plus(gain, own);
                    }
                },
            );
            for ((sum, &carry), &own) in sums.iter_mut().zip(&self.carry).zip(&self.sums) {
                *sum = (carry - V::one()).times_plus(own, *sum);
            }
        })
    }

    /// The same for the fully adaptive recursion.
    fn pass_back_adaptive(&self, stage: &Stage, cases: &[V], sums: &mut [V], scratch: &mut Scratch<V>) {
        vectorized!(V, {
            let (model, gamma, decision) =
                (&stage.model, &self.gamma().values, &mut scratch.rows[..cases.len()]);
            model.treatment.decide(gamma, &model.goal, decision);
            model.write_gain(decision, gamma, gamma, sums);
            let own = self.adaptive.as_ref().map_or(&self.sums, |adaptive| &adaptive.sums);
            for ((sum, &cases), &own) in sums.iter_mut().zip(cases).zip(own) {
                *sum = cases.times_plus(*sum, own);
            }
        })
    }
}

/// What weighs the cells.
pub struct Weighting<V: Lanes> {
    pub cases: Vec<V>,
    pub observation: Option<ObservationFit<V>>,
}

impl<V: Lanes> Weighting<V> {
    pub fn at(&self, stage: usize) -> Weights<'_, V> {
        let observation = self.observation.as_ref();
        Weights {
            cases: &self.cases,
            seen: observation.and_then(|fit| fit.seen(stage)),
            earlier: observation.and_then(|fit| fit.earlier(stage)),
        }
    }

    /// The stage of a problem whose visits share it.
    pub fn stacked<'a>(&'a self, problem: &'a Problem) -> Option<Stacked<'a, V>> {
        Some(Stacked { stage: &problem.stages[0], visits: problem.visits.as_deref()?, by: self.at(0) })
    }

    /// Gives everyone in a stage an outcome, if that is how the lost are made up for.
    pub fn augment(&mut self, problem: &Problem, stage: usize, sums: &mut [V], scratch: &mut Scratch<V>) {
        if let (Some(model), Some(fit)) = (&problem.observation, &mut self.observation) {
            fit.augment(model, stage, &self.cases, sums, scratch);
        }
    }
}

pub struct Recursion<V: Lanes> {
    pub weights: Weighting<V>,
    pub steps: Vec<Step<V>>,
    pub shared: Option<Shared<V>>,
    pub scratch: Scratch<V>,
    /// Whether only the reported coefficients and rules are wanted.
    pub replicate: bool,
    /// Whether the last stage has its full blip, which no plan changes.
    last_solved: bool,
}

fn need(replicate: bool, stage: usize) -> Need {
    match (replicate, stage) {
        (false, _) => Need::Everything,
        (true, 0) => Need::PartialOnly,
        (true, _) => Need::Replicate,
    }
}

impl<V: Lanes> Recursion<V> {
    pub fn new(problem: &Problem, replicate: bool) -> Self {
        let cells = problem.cells;
        let followed = |j: usize| if replicate && j == 0 && problem.visits.is_none() { 0 } else { cells };
        let steps = problem.stages.iter().enumerate().map(|(j, stage)| Step {
            fit: StageFit::new(stage),
            sums: zeros(cells),
            decision: zeros(followed(j)),
            gain: zeros(followed(j)),
            carry: zeros(if stage.tailoring.as_ref().is_some_and(|own| own.reduction.amends()) {
                cells
            } else {
                0
            }),
            adaptive: (j > 0 && j + 1 < problem.stages.len() && Plan::of(problem).published)
                .then(|| Adaptive { sums: zeros(cells), blip: stage.model.outcome.new_blip() }),
        });
        Self {
            weights: Weighting {
                cases: zeros(cells),
                observation: problem
                    .observation
                    .as_deref()
                    .map(|model| ObservationFit::new(model, replicate)),
            },
            steps: steps.collect(),
            shared: problem.visits.as_ref().map(|_| Shared::new(&problem.stages[0], cells, replicate)),
            scratch: Scratch::new(problem.longest_buffer()),
            replicate,
            last_solved: false,
        }
    }

    /// Counts each patient `times(patient)` times, on top of their case weight.
    #[inline(always)]
    pub fn weigh(&mut self, problem: &Problem, times: impl Fn(usize) -> V) {
        let patients = &problem.patients;
        let last = self.steps.len() - 1;
        let (cases, sums) = (&mut self.weights.cases[..], &mut self.steps[last].sums[..]);
        cases.fill(V::zeroed());
        sums.fill(V::zeroed());
        for (patient, (&cell, &outcome)) in patients.cell.iter().zip(&patients.outcome).enumerate() {
            let weight = times(patient) * V::splat(patients.weight(patient));
            cases[cell as usize] += weight;
            sums[cell as usize] = weight.times_plus(V::splat(outcome), sums[cell as usize]);
        }
    }

    /// Fits the models, once after [`Self::weigh`]. A refit passes the full
    /// data's fit to start from. Returns a flag for the lanes that succeeded.
    pub fn prepare(&mut self, problem: &Problem, start: Option<&Recursion<f64>>) -> V {
        vectorized!(V, {
            self.last_solved = false;
            let (mut good, scratch) = (V::one(), &mut self.scratch);
            if let (Some(model), Some(fit)) = (&problem.observation, &mut self.weights.observation) {
                good = fit.fit(
                    model,
                    &self.weights.cases,
                    start.and_then(|s| s.weights.observation.as_ref()),
                    scratch,
                );
            }
            for (j, (stage, step)) in problem.stages.iter().zip(&mut self.steps).enumerate() {
                let start = start.map(|start| &start.steps[j].fit);
                good = good
                    * step.fit.prepare(stage, self.weights.at(j), need(self.replicate, j), start, scratch);
            }
            good
        })
    }

    /// Solves every stage's blips. It may be repeated with another plan.
    pub fn solve(&mut self, problem: &Problem, plan: Plan) {
        if let Some((shared, at)) = self.shared.as_mut().zip(self.weights.stacked(problem)) {
            if !std::mem::replace(&mut self.last_solved, true) {
                shared.prepare(at, &mut self.steps[0], &mut self.scratch);
            }
            return shared.solve(at, &mut self.steps[0], plan, &mut self.scratch);
        }
        for (j, stage) in problem.stages.iter().enumerate().rev() {
            let (earlier, rest) = self.steps.split_at_mut(j);
            let (step, scratch, outcome) = (&mut rest[0], &mut self.scratch, &stage.model.outcome);
            let solved = j + 1 == problem.stages.len() && std::mem::replace(&mut self.last_solved, true);
            if !solved {
                self.weights.augment(problem, j, &mut step.sums, scratch);
            }
            let by = self.weights.at(j);
            if !solved && need(self.replicate, j).reads_full_blip(stage) {
                step.fit.outcome.solve(outcome, by, &step.sums, &mut step.fit.full, scratch);
            }
            if plan.tailored {
                step.fit.reduce(stage, by, &step.sums, scratch);
            }
            if let Some(adaptive) = step.adaptive.as_mut().filter(|_| plan.published) {
                step.fit.outcome.solve(outcome, by, &adaptive.sums, &mut adaptive.blip, scratch);
            }
            if j > 0 || !self.replicate {
                step.follow(stage, j, plan, by, scratch);
            }
            let Some(previous) = earlier.last_mut() else { break };
            step.pass_back(by.cases, &mut previous.sums);
            if let Some(adaptive) = previous.adaptive.as_mut().filter(|_| plan.published) {
                step.pass_back_adaptive(stage, by.cases, &mut adaptive.sums, scratch);
            }
        }
    }

    /// Writes the reported coefficients, stage 1 first.
    pub fn write_coefficients(&self, problem: &Problem, mut out: &mut [V]) {
        vectorized!(V, {
            for (stage, step) in problem.stages.iter().zip(&self.steps) {
                let (own, rest) = out.split_at_mut(stage.reported().size());
                step.fit.write_coefficients(stage, own);
                out = rest;
            }
        })
    }
}
