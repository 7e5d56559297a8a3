//! The backward recursion behind all eight estimators.
//!
//! [`Recursion::prepare`] fits what depends on the case weights alone, and
//! [`Recursion::solve`] then runs from the last stage to the first.

use crate::design::Scratch;
use crate::input::PseudoOutcome;
use crate::lanes::{zeros, Lanes};
use crate::models::censoring::CensoringFit;
use crate::models::treatment::{best, effect};
use crate::problem::Problem;
use crate::stage::{solve_blip, Blip, Need, StageFit, Weights};

/// The strategy that a stage assumes the later ones to follow.
#[derive(Clone, Copy)]
pub enum Plan<'a> {
    /// Tailored on the tailoring variables.
    Partial(PseudoOutcome),
    /// The consistent partial recursion, with these decisions in place of its own.
    Held(&'a [Vec<f64>]),
    /// Tailored on every effect modifier.
    Full,
    /// These treatments, by stage and cell.
    Given(&'a [Vec<f64>]),
}

impl Plan<'_> {
    pub fn of(problem: &Problem) -> Self {
        match problem.stages[0].tailoring {
            Some(_) => Self::Partial(problem.options.pseudo_outcome),
            None => Self::Full,
        }
    }

    pub fn is_published(self) -> bool {
        matches!(self, Self::Partial(PseudoOutcome::Published))
    }
}

/// The fully adaptive recursion, which the published pseudo-outcome reads at
/// the middle stages. At the last stage `gamma` is `gamma_dagger`, and at the
/// first nothing reads it.
pub struct Adaptive<V> {
    pub sums: Vec<V>,
    pub blip: Blip<V>,
}

pub struct Step<V> {
    pub fit: StageFit<V>,
    /// Each cell's weighted sum of this stage's pseudo-outcome.
    pub sums: Vec<V>,
    pub adaptive: Option<Adaptive<V>>,
}

impl<V: Lanes> Step<V> {
    /// `gamma`, in each cell.
    #[inline(always)]
    pub fn gamma(&self) -> &[V] {
        &self.adaptive.as_ref().map_or(&self.fit.full, |adaptive| &adaptive.blip).values
    }

    /// The treatment that the plan gives a cell.
    #[inline(always)]
    pub fn decision(&self, problem: &Problem, plan: Plan, stage: usize, cell: usize) -> V {
        match plan {
            Plan::Partial(_) => best(self.fit.reported().values[cell], problem.options.maximize),
            Plan::Full => best(self.fit.full.values[cell], problem.options.maximize),
            Plan::Given(decisions) | Plan::Held(decisions) => V::splat(decisions[stage][cell]),
        }
    }

    /// What a cell's outcome gains if the stage follows the plan.
    #[inline(always)]
    pub fn gain(&self, problem: &Problem, plan: Plan, stage: usize, cell: usize) -> V {
        let (planned, received) = if plan.is_published() {
            (self.fit.reported().values[cell], self.gamma()[cell])
        } else {
            (self.fit.full.values[cell], self.fit.full.values[cell])
        };
        let treatment = V::splat(problem.stages[stage].treatment[cell]);
        effect(self.decision(problem, plan, stage, cell), planned) - effect(treatment, received)
    }

    /// Writes the sums of the previous stage's pseudo-outcome.
    #[inline(always)]
    pub fn pass_back(&self, problem: &Problem, plan: Plan, stage: usize, cases: &[V], sums: &mut [V]) {
        for (cell, sum) in sums.iter_mut().enumerate() {
            *sum = cases[cell].times_plus(self.gain(problem, plan, stage, cell), self.sums[cell]);
        }
    }
}

pub struct Recursion<V> {
    /// Each cell's case weight.
    pub cases: Vec<V>,
    pub censoring: Option<CensoringFit<V>>,
    pub steps: Vec<Step<V>>,
    /// Case weights times censoring weights; empty without the latter.
    observed: Vec<V>,
    scratch: Scratch<V>,
    replicate: bool,
}

fn need(replicate: bool, stage: usize) -> Need {
    match (replicate, stage) {
        (false, _) => Need::Everything,
        (true, 0) => Need::PartialOnly,
        (true, _) => Need::Replicate,
    }
}

impl<V: Lanes> Recursion<V> {
    pub fn new(problem: &Problem) -> Self {
        let cells = problem.cells;
        let steps = problem.stages.iter().enumerate().map(|(j, stage)| Step {
            fit: StageFit::new(stage),
            sums: zeros(cells),
            adaptive: (j > 0 && j + 1 < problem.stages.len() && Plan::of(problem).is_published())
                .then(|| Adaptive { sums: zeros(cells), blip: Blip::new(stage.outcome.size(), cells) }),
        });
        Self {
            cases: zeros(cells),
            censoring: problem.censoring.as_ref().map(CensoringFit::new),
            steps: steps.collect(),
            observed: zeros(if problem.censoring.is_some() { cells } else { 0 }),
            scratch: Scratch::new(problem.longest_buffer()),
            replicate: false,
        }
    }

    /// The weights of the outcome equations.
    pub fn observed(&self) -> &[V] {
        if self.censoring.is_some() {
            &self.observed
        } else {
            &self.cases
        }
    }

    /// Counts each patient `times(patient)` times, on top of their case weight.
    #[inline(always)]
    pub fn weigh(&mut self, problem: &Problem, times: impl Fn(usize) -> V) {
        let patients = &problem.patients;
        let last = self.steps.len() - 1;
        let (cases, sums) = (&mut self.cases[..], &mut self.steps[last].sums[..]);
        cases.fill(V::zeroed());
        sums.fill(V::zeroed());
        for (patient, (&cell, &outcome)) in patients.cell.iter().zip(&patients.outcome).enumerate() {
            let weight = times(patient) * V::splat(patients.weight(patient));
            cases[cell as usize] += weight;
            sums[cell as usize] = weight.times_plus(V::splat(outcome), sums[cell as usize]);
        }
    }

    /// Fits the models, once after [`Self::weigh`]. A replicate passes the full
    /// data's fit to start from. Returns a flag for the lanes that succeeded.
    pub fn prepare(&mut self, problem: &Problem, start: Option<&Recursion<f64>>) -> V {
        vectorized!(V, {
            self.replicate = start.is_some();
            let mut good = V::one();
            let mut weights = Weights { cases: &self.cases, observed: &self.cases };
            if let (Some(censoring), Some(fit)) = (&problem.censoring, &mut self.censoring) {
                fit.fit(censoring, &self.cases, start.and_then(|s| s.censoring.as_ref()), &mut self.scratch);
                good = fit.converged;
                // A censored outcome has one stage.
                for (cell, sum) in self.steps[0].sums.iter_mut().enumerate() {
                    self.observed[cell] = self.cases[cell] * fit.weight[cell];
                    *sum = *sum * fit.weight[cell];
                }
                weights.observed = &self.observed;
            }
            for (j, (stage, step)) in problem.stages.iter().zip(&mut self.steps).enumerate() {
                let start = start.map(|start| &start.steps[j].fit);
                good = good
                    * step.fit.prepare(stage, weights, need(self.replicate, j), start, &mut self.scratch);
            }
            good
        })
    }

    /// Solves every stage's blips. It may be repeated with another plan.
    pub fn solve(&mut self, problem: &Problem, plan: Plan) {
        vectorized!(V, {
            for (j, stage) in problem.stages.iter().enumerate().rev() {
                let (earlier, rest) = self.steps.split_at_mut(j);
                let (step, scratch) = (&mut rest[0], &mut self.scratch);
                if need(self.replicate, j).reads_full_blip(stage) {
                    solve_blip(stage, &step.fit.outcome, &step.sums, &mut step.fit.full, scratch);
                }
                if let Plan::Partial(_) | Plan::Held(_) = plan {
                    step.fit.reduce(stage, &self.cases, &step.sums, scratch);
                }
                if let Some(adaptive) = step.adaptive.as_mut().filter(|_| plan.is_published()) {
                    solve_blip(stage, &step.fit.outcome, &adaptive.sums, &mut adaptive.blip, scratch);
                }

                let Some(previous) = earlier.last_mut() else { break };
                step.pass_back(problem, plan, j, &self.cases, &mut previous.sums);
                if let Some(adaptive) = previous.adaptive.as_mut().filter(|_| plan.is_published()) {
                    let sums = step.adaptive.as_ref().map_or(&step.sums, |adaptive| &adaptive.sums);
                    for (cell, &gamma) in step.gamma().iter().enumerate() {
                        let change = best(gamma, problem.options.maximize) - V::splat(stage.treatment[cell]);
                        adaptive.sums[cell] = self.cases[cell].times_plus(effect(change, gamma), sums[cell]);
                    }
                }
            }
        })
    }

    /// Writes the reported coefficients, stage 1 first.
    pub fn write_coefficients(&self, problem: &Problem, mut out: &mut [V]) {
        vectorized!(V, {
            for (stage, step) in problem.stages.iter().zip(&self.steps) {
                let (own, rest) = out.split_at_mut(stage.reported().basis.rank());
                step.fit.write_coefficients(stage, own);
                out = rest;
            }
        })
    }
}
