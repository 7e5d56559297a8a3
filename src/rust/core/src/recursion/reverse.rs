//! The empirical influence function: the derivative of one result with respect to every patient's
//! case weight.
//!
//! The recursion solves a triangular stack of estimating equations. When it is run in reverse, each
//! model applies the chain rule from its output to its own inputs. That gives a row of the
//! sandwich's bread times every patient's score, in time linear in the data and without forming the
//! stacked matrix. A choice among arms is a step function, so it counts as a constant.

use ndarray::Array2;

use super::forward::Recursion;
use super::plan::Plan;
use super::problem::{Problem, Stage};
use super::shared::Shared;
use super::step::Step;
use crate::arithmetic::arrays::{add, clear, matrix, Lines};
use crate::arithmetic::host::check_interrupt;
use crate::arithmetic::lanes::zeros;
use crate::data::scratch::Scratch;
use crate::models::derivatives::{reset, Derivatives, Products};
use crate::models::outcome::{Solve, Weights};
use crate::models::reductions::{Reduce, Seed};
use crate::models::treatments::{Kind, TreatmentDerivatives};

/// The result that is differentiated.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// A reported coefficient of a stage.
    Coefficient { stage: usize, index: usize },
    /// A reported coefficient of the first stage, in its design's orthonormal basis.
    Coordinate(usize),
    /// One parameter of a stage's rule.
    Rule { stage: usize, index: usize },
    /// A function of the outcome plus every stage's regret, such as a policy's value. The caller has
    /// written its derivatives with respect to those sums. The slice holds any with respect to the
    /// parameters of the first stage's outcome model.
    PassedBack(&'a [f64]),
}

#[derive(Clone)]
pub struct Influence {
    pub d: Derivatives,
    /// The derivatives with respect to the log censoring weights, in the shape of their matrix.
    pub log_ipcw: Array2<f64>,
    /// The derivatives with respect to the sums of the fully adaptive recursion; empty until the result
    /// depends on them.
    adaptive_sums: Vec<f64>,
    /// The derivatives with respect to the values of the fully adaptive blip, `gamma`.
    gamma: Array2<f64>,
    /// If present, the pass stops at the log odds of each wide treatment model, and lists the derivatives with
    /// respect to them here. The caller finishes those of several results together.
    pub postponed: Option<Vec<Vec<f64>>>,
    products: Vec<Option<Products>>,
}

impl Influence {
    pub fn new(problem: &Problem) -> Self {
        let observed = if problem.observation.is_some() { problem.cells } else { 0 };
        Self {
            d: Derivatives {
                log_ipcw: zeros(if problem.observation.as_ref().is_some_and(|own| own.augmented) {
                    0
                } else {
                    observed
                }),
                log_earlier: zeros(observed),
                ..Derivatives::new(problem.cells, problem.longest_buffer())
            },
            log_ipcw: matrix(problem.observation.as_ref().map_or(1, |own| own.lines()), observed),
            adaptive_sums: Vec::new(),
            gamma: matrix(0, 0),
            postponed: None,
            products: Vec::new(),
        }
    }

    /// For differentiating many results with the weights of `fit`. It caches the matrix products that they
    /// share.
    pub fn repeated(problem: &Problem, fit: &Recursion<f64>) -> Self {
        let stages = problem.stages.iter().zip(&fit.steps);
        let products = stages.map(|(stage, step)| Products::new(&stage.model.outcome, &step.fit.outcome));
        Self { products: products.collect(), ..Self::new(problem) }
    }

    /// Sets every derivative to zero.
    pub fn reset(&mut self) {
        self.d.cases.fill(0.0);
        self.d.sums.fill(0.0);
        self.log_ipcw.fill(0.0);
    }

    /// The derivative with respect to one patient's case weight, after [`Self::pull_back`].
    #[inline]
    pub fn of_patient(&self, problem: &Problem, patient: usize) -> f64 {
        let cell = problem.patients.cell[patient] as usize;
        self.d.cases[cell] + self.d.sums[cell] * problem.patients.outcome[patient]
    }

    /// Computes the derivatives of `target` with respect to the cells' case weights and outcome sums. `fit`
    /// must have been solved with `plan`.
    pub fn pull_back(&mut self, problem: &Problem, fit: &Recursion<f64>, plan: Plan, target: Target) {
        let first = match target {
            Target::Coefficient { stage, .. } | Target::Rule { stage, .. } => stage,
            Target::Coordinate(_) | Target::PassedBack(_) => 0,
        };
        let observation = problem.observation.as_deref().zip(fit.weights.observation.as_ref());
        for j in first..problem.stages.len() {
            let (stage, step, by) = (&problem.stages[j], &fit.steps[j], fit.weights.at(j));
            check_interrupt();
            self.begin(stage, step);
            let mut seed = Seed { coefficients: zeros(stage.reported().size()), rule: None };
            match target {
                Target::Coefficient { index, .. } if j == first => {
                    seed.coefficients[index] = 1.0;
                    stage.reported().express(&mut seed.coefficients);
                }
                Target::Coordinate(index) if j == first => seed.coefficients[index] = 1.0,
                Target::Rule { index, .. } if j == first => seed.rule = Some(index),
                _ => self.through_regrets(stage, step, by, plan, j),
            }
            if let (Target::PassedBack(parameters), 0) = (target, j) {
                add(&mut self.d.parameters, parameters);
            }
            match step.solved(stage, by).zip(step.fit.partial.as_ref()) {
                Some(((reduction, from), partial)) if plan.tailored => {
                    partial.pull_back(reduction, from, seed, &mut self.d);
                }
                Some(_) => {}
                None => add(&mut self.d.coefficients, &seed.coefficients),
            }
            self.d.products = self.products.get_mut(j).and_then(Option::take);
            let shared = fit.shared.as_ref().zip(fit.weights.stacked(problem));
            shared.iter().for_each(|(own, at)| own.pull_back_regrets(*at, &step.decision, &mut self.d));
            self.through_models(stage, step, by, fit.shared.as_ref());
            if let Some(products) = self.d.products.take() {
                self.products[j] = Some(products);
            }
            if let Some((model, own)) = observation {
                add(self.log_ipcw.line_mut(j), &self.d.log_ipcw);
                model
                    .earlier_line(j)
                    .into_iter()
                    .for_each(|line| add(self.log_ipcw.line_mut(line), &self.d.log_earlier));
                own.pull_back_augmentation(model, j, by.cases, &mut self.d);
            }
        }
        let d = &mut self.d;
        add(&mut d.sums, &std::mem::take(&mut self.adaptive_sums));
        if let Some((model, own)) = observation {
            own.pull_back(model, &self.log_ipcw, &fit.weights.cases, d);
        }
    }

    fn begin(&mut self, stage: &Stage, step: &Step<f64>) {
        let (d, (parts, cells)) = (&mut self.d, step.fit.full.values.dim());
        reset(&mut d.full, parts, cells);
        reset(&mut d.partial, step.fit.partial.as_ref().map_or(0, |own| own.blip.values.nrows()), cells);
        reset(&mut self.gamma, if step.adaptive.is_some() { parts } else { 0 }, cells);
        clear(&mut d.log_received);
        d.log_ipcw.fill(0.0);
        d.log_earlier.fill(0.0);
        d.coefficients = zeros(stage.model.outcome.parts.size());
        d.parameters = zeros(stage.model.outcome.size() + 1);
    }

    /// Carries the derivatives with respect to the previous stage's pseudo-outcome back to this stage's
    /// pseudo-outcome and blips.
    fn through_regrets(&mut self, stage: &Stage, step: &Step<f64>, by: Weights<f64>, plan: Plan, j: usize) {
        let (model, d) = (&stage.model, &mut self.d);
        // Unless the stage has a separate fully adaptive fit, `gamma` is the full blip.
        let separate = plan.published && step.adaptive.is_some();
        for ((d_cases, d_sum), regret) in d.cases.iter_mut().zip(&d.sums).zip(&step.regret) {
            *d_cases += d_sum * regret;
        }
        let d_regret = |cell: usize| d.sums[cell] * by.cases[cell];
        model.pull_back_effect(
            &step.decision,
            d_regret,
            if plan.published { &mut d.partial } else { &mut d.full },
        );
        if model.treatment.is_continuous() && plan.given(j).is_none() {
            let d_regrets = &mut d.scratch.rows;
            (0..d.sums.len()).for_each(|cell| d_regrets[cell] = d_regret(cell));
            let (followed, full) = (&step.followed(plan).values, &step.fit.full.values);
            let d_followed = if plan.tailored { &mut d.partial } else { &mut d.full };
            model.treatment.pull_back_decision(followed, full, &step.decision, d_regrets, d_followed);
        }
        let d_gamma = if separate { &mut self.gamma } else { &mut d.full };
        model.pull_back_effect(&model.received, |cell| -d_regret(cell), d_gamma);

        if !self.adaptive_sums.is_empty() {
            let (gamma, d_sums, Scratch { rows: decision, spare_a: regret, .. }) =
                (&step.gamma().values, &self.adaptive_sums, &mut d.scratch);
            let (decision, regret) = (&mut decision[..d_sums.len()], &mut regret[..d_sums.len()]);
            model.treatment.decide(gamma, &model.goal, decision);
            model.write_regret(decision, gamma, gamma, regret);
            d.cases.iter_mut().enumerate().for_each(|(cell, d)| *d += d_sums[cell] * regret[cell]);
            model.pull_back_effect(decision, |cell| d_sums[cell] * by.cases[cell], d_gamma);
            model.pull_back_effect(&model.received, |cell| -d_sums[cell] * by.cases[cell], d_gamma);
        } else if separate {
            self.adaptive_sums = zeros(d.sums.len());
        }
        if let Some((reduction, from)) = step.solved(stage, by).filter(|_| !plan.observed) {
            reduction.pull_back_amendment(from, &step.carry, d);
        }
    }

    /// Carries the derivatives back through the full outcome model, and then through the treatment model.
    fn through_models(
        &mut self,
        stage: &Stage,
        step: &Step<f64>,
        by: Weights<f64>,
        shared: Option<&Shared<f64>>,
    ) {
        let (model, fit, d) = (&stage.model.outcome, &step.fit.outcome, &mut self.d);
        let (mut d_coefficients, d_parameters) =
            (std::mem::take(&mut d.coefficients), std::mem::take(&mut d.parameters));
        fit.begin_pull_back(d);
        model.parts.pull_back(&d.full, &mut d_coefficients, &mut d.scratch.rows);
        shared.iter().for_each(|own| own.pull_back_feedback(&mut d_coefficients));
        let solve = Solve { by, sums: &step.sums, blip: &step.fit.full };
        fit.pull_back(model, solve, &d_coefficients, &d_parameters, d);
        shared.iter().for_each(|own| own.pull_back_sums(d));
        if let Some(adaptive) = step.adaptive.as_ref().filter(|_| !self.adaptive_sums.is_empty()) {
            d_coefficients.fill(0.0);
            model.parts.pull_back(&self.gamma, &mut d_coefficients, &mut d.scratch.rows);
            std::mem::swap(&mut d.sums, &mut self.adaptive_sums);
            let solve = Solve { by, sums: &adaptive.sums, blip: &adaptive.blip };
            fit.pull_back(model, solve, &d_coefficients, &[], d);
            std::mem::swap(&mut d.sums, &mut self.adaptive_sums);
        }
        let back =
            TreatmentDerivatives { solver: model.solver, weights: &d.weights, log_received: &d.log_received };
        match self.postponed.as_mut().zip(stage.model.treatment.wide(&step.fit.treatment)) {
            Some((postponed, model)) => postponed.push(model.d_log_odds(back)),
            None => stage.model.treatment.pull_back(&step.fit.treatment, back, &mut d.cases, &mut d.scratch),
        }
    }
}
