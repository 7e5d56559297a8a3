//! The backward recursion over the stages, for a point estimate or a batch of replicates.
//!
//! [`Recursion::prepare`] fits what depends on the case weights alone, and [`Recursion::solve`]
//! then runs from the last stage to the first.

use super::plan::Plan;
use super::problem::Problem;
use super::shared::{Shared, Stacked};
use super::stage::{Need, StageFit};
use super::step::{Adaptive, Step};
use crate::arithmetic::lanes::{zeros, Lanes};
use crate::data::scratch::Scratch;
use crate::models::observation::ObservationFit;
use crate::models::outcome::Weights;
use crate::models::reductions::Reduce;

/// The cells' case weights and censoring weights.
#[derive(Clone)]
pub struct Weighting<V: Lanes> {
    pub cases: Vec<V>,
    pub observation: Option<ObservationFit<V>>,
}

impl<V: Lanes> Weighting<V> {
    pub fn at(&self, stage: usize) -> Weights<'_, V> {
        let observation = self.observation.as_ref();
        Weights {
            cases: &self.cases,
            ipcw: observation.and_then(|fit| fit.ipcw(stage)),
            earlier: observation.and_then(|fit| fit.earlier(stage)),
        }
    }

    /// The shared stage with its weights, if the problem's visits share one.
    pub fn stacked<'a>(&'a self, problem: &'a Problem) -> Option<Stacked<'a, V>> {
        Some(Stacked { stage: &problem.stages[0], visits: problem.visits.as_deref()?, by: self.at(0) })
    }

    /// Replaces a stage's outcome by its augmented outcome, if censoring is handled in that way.
    pub fn augment(&mut self, problem: &Problem, stage: usize, sums: &mut [V], scratch: &mut Scratch<V>) {
        if let (Some(model), Some(fit)) = (&problem.observation, &mut self.observation) {
            fit.augment(model, stage, &self.cases, sums, scratch);
        }
    }
}

#[derive(Clone)]
pub struct Recursion<V: Lanes> {
    pub weights: Weighting<V>,
    pub steps: Vec<Step<V>>,
    pub shared: Option<Shared<V>>,
    pub scratch: Scratch<V>,
    /// Whether only the reported coefficients and rules are wanted.
    pub replicate: bool,
    /// Whether the last stage's full blip has been estimated. It is the same under every plan.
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
            regret: zeros(followed(j)),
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
