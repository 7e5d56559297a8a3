//! The derivative of one result in every patient's case weight.
//!
//! The recursion solves a triangular stack of estimating equations. Running it
//! in reverse, each model pulls the derivative back to its own inputs. That
//! gives a row of the sandwich's bread times every patient's score in time
//! linear in the data, without forming the stacked matrix. Decisions are steps,
//! so they count as constants.

use crate::lanes::zeros;
use crate::memory::{collected, exhausted};
use crate::models::outcome::OutcomeDerivatives;
use crate::models::treatment::{best, equation_weight_slopes};
use crate::problem::{Problem, Reduction, Stage};
use crate::recursion::{Plan, Recursion, Step};

/// Derivatives of the result that enter at one stage.
#[derive(Clone, Default)]
pub struct Seed {
    /// In a reported coefficient.
    pub coefficient: Option<usize>,
    /// In a group's average or a marginal rule's coefficient.
    pub rule: Option<usize>,
    /// In the full outcome model's coefficients, and then an AFT model's scale.
    pub outcome: Vec<f64>,
}

/// Derivatives of the result, cell by cell.
#[derive(Default)]
pub struct Influence {
    pub cases: Vec<f64>,
    /// In the weights of the outcome equations.
    pub observed: Vec<f64>,
    /// In the sums of the pseudo-outcome of the stage just before the next one.
    pub sums: Vec<f64>,
    /// The same for the fully adaptive recursion; empty while it is unread.
    adaptive_sums: Vec<f64>,
    stage: StageInfluence,
}

/// Derivatives in one stage's blips, weights and log odds, cell by cell.
#[derive(Default)]
struct StageInfluence {
    partial: Vec<f64>,
    full: Vec<f64>,
    gamma: Vec<f64>,
    log_weight: Vec<f64>,
    log_odds: Vec<f64>,
}

/// Zeroes a vector in place: at a million rows, fresh memory costs more than
/// the arithmetic done in it.
fn reset(values: &mut Vec<f64>, length: usize) {
    values.clear();
    values.try_reserve_exact(length).unwrap_or_else(|_| exhausted::<f64>(length));
    values.resize(length, 0.0);
}

impl Influence {
    /// Sets every derivative to zero.
    pub fn reset(&mut self, cells: usize) {
        for values in [&mut self.cases, &mut self.observed, &mut self.sums] {
            reset(values, cells);
        }
    }

    /// The derivative in one patient's weight, after [`Self::pull_back`].
    #[inline]
    pub fn of_patient(&self, problem: &Problem, patient: usize) -> f64 {
        let cell = problem.patients.cell[patient] as usize;
        self.cases[cell] + self.sums[cell] * problem.patients.outcome[patient]
    }

    /// Pulls back to the cells' case weights and outcome sums from `first`, the
    /// stage where `seed` enters. `fit` must have been solved with `plan`.
    pub fn pull_back(
        &mut self,
        problem: &Problem,
        fit: &Recursion<f64>,
        plan: Plan,
        first: usize,
        mut seed: Seed,
    ) {
        let mut d = std::mem::take(&mut self.stage);
        for j in first..problem.stages.len() {
            let (stage, step) = (&problem.stages[j], &fit.steps[j]);
            for values in [&mut d.partial, &mut d.full, &mut d.log_odds] {
                reset(values, problem.cells);
            }
            reset(&mut d.gamma, if step.adaptive.is_some() { problem.cells } else { 0 });
            // The gains of the first stage matter only to the value of a plan.
            if j > first || matches!(plan, Plan::Given(_)) {
                self.through_gains(problem, fit, plan, j, &mut d);
            }
            let mut d_full = std::mem::take(&mut seed.outcome);
            d_full.resize(d_full.len().max(stage.outcome.size()), 0.0);
            let from_reduction = self.through_reduction(stage, fit, step, plan, &seed, &mut d);
            add(&mut d_full[stage.outcome.blip()], &from_reduction);
            self.through_outcome(stage, fit, step, d_full, &mut d);
            step.fit.propensity.pull_back(&stage.propensity, &d.log_odds, &mut self.cases);
            seed = Seed::default();
        }
        self.stage = d;
        add(&mut self.sums, &std::mem::take(&mut self.adaptive_sums));
        self.through_censoring(problem, fit);
    }

    fn through_gains(
        &mut self,
        problem: &Problem,
        fit: &Recursion<f64>,
        plan: Plan,
        j: usize,
        d: &mut StageInfluence,
    ) {
        let (step, treatment, observed) = (&fit.steps[j], &problem.stages[j].treatment, fit.observed());
        // Without a recursion of its own, `gamma` is the full blip.
        let separate = plan.is_published() && step.adaptive.is_some();
        for cell in 0..problem.cells {
            self.observed[cell] += self.sums[cell] * step.gain(problem, plan, j, cell);
            let d_gain = self.sums[cell] * observed[cell];
            let planned = if plan.is_published() { &mut d.partial } else { &mut d.full };
            planned[cell] += d_gain * step.decision(problem, plan, j, cell);
            let received = if separate { &mut d.gamma } else { &mut d.full };
            received[cell] -= d_gain * treatment[cell];
        }
        let d_gamma = if separate { &mut d.gamma } else { &mut d.full };
        for (cell, (&d_sum, &gamma)) in self.adaptive_sums.iter().zip(step.gamma()).enumerate() {
            let change = best(gamma, problem.options.maximize) - treatment[cell];
            self.observed[cell] += d_sum * change * gamma;
            d_gamma[cell] += d_sum * change * observed[cell];
        }
        if separate {
            self.adaptive_sums.resize(problem.cells, 0.0);
        }
    }

    /// Returns derivatives in the full blip's coefficients, beyond those that
    /// pass through its values.
    fn through_reduction(
        &mut self,
        stage: &Stage,
        fit: &Recursion<f64>,
        step: &Step<f64>,
        plan: Plan,
        seed: &Seed,
        d: &mut StageInfluence,
    ) -> Vec<f64> {
        let reported = stage.reported();
        let mut d_coefficients: Vec<f64> = zeros(reported.basis.rank());
        if let Some(k) = seed.coefficient {
            d_coefficients[k] = 1.0;
            reported.basis.express(&mut d_coefficients);
        }
        let (Some(reduction), Some(partial)) = (stage.reduction(), &step.fit.partial) else {
            return d_coefficients;
        };
        if !matches!(plan, Plan::Partial(_)) {
            return Vec::new();
        }

        let (design, cases, full) = (&reported.design, &fit.cases[..], &step.fit.full);
        let coefficients = &partial.blip.coefficients;
        if matches!(reduction, Reduction::Ce | Reduction::Iptw { .. }) {
            let from_values = design.moments_of(d_coefficients.len(), |cell| d.partial[cell]);
            add(&mut d_coefficients, &from_values);
        } else {
            let into = (&mut self.cases[..], &mut d.partial[..]);
            partial.projection.pull_back(
                design,
                (cases, &partial.blip.values),
                coefficients,
                d_coefficients.clone(),
                into,
            );
        }
        match (reduction, &partial.iptw) {
            (Reduction::Iptw { propensity, outcome }, Some(iptw)) => {
                let log_weight = &mut d.log_weight;
                reset(log_weight, cases.len());
                let into =
                    OutcomeDerivatives { observed: &mut self.observed, sums: &mut self.sums, log_weight };
                let d_all = [zeros(outcome.blip().start), d_coefficients].concat();
                iptw.outcome.pull_back(outcome, (fit.observed(), &step.sums), coefficients, d_all, into);
                for (cell, &received) in step.fit.propensity.received().iter().enumerate() {
                    let partial = Some(iptw.propensity.likelihood[cell]);
                    let slopes =
                        equation_weight_slopes(outcome.solver, stage.treatment[cell], received, partial);
                    d.log_odds[cell] += log_weight[cell] * slopes.0;
                    log_weight[cell] *= slopes.1;
                }
                iptw.propensity.pull_back(propensity, log_weight, &mut self.cases);
            }
            (Reduction::Groups(groups), _) => {
                let into = (&mut self.cases[..], &mut d.full[..]);
                groups.pull_back((cases, &full.values), &partial.rule, (&d.partial, seed.rule), into);
            }
            (Reduction::Marginal(marginal), _) => {
                let blip = (&stage.blip, &full.coefficients[stage.outcome.blip()]);
                return marginal.pull_back(blip, cases, (&d.partial, seed.rule), &mut self.cases);
            }
            _ => {
                let into = (&mut self.cases[..], &mut d.full[..]);
                partial.projection.pull_back(
                    design,
                    (cases, &full.values),
                    coefficients,
                    d_coefficients,
                    into,
                );
            }
        }
        Vec::new()
    }

    fn through_outcome(
        &mut self,
        stage: &Stage,
        fit: &Recursion<f64>,
        step: &Step<f64>,
        d_full: Vec<f64>,
        d: &mut StageInfluence,
    ) {
        let model = &stage.outcome;
        let log_weight = &mut d.log_weight;
        reset(log_weight, d.full.len());
        let mut solves = vec![(&step.sums, &step.fit.full, &d.full, d_full, &mut self.sums)];
        if let Some(adaptive) = step.adaptive.as_ref().filter(|_| !self.adaptive_sums.is_empty()) {
            solves.push((
                &adaptive.sums,
                &adaptive.blip,
                &d.gamma,
                zeros(model.size()),
                &mut self.adaptive_sums,
            ));
        }
        for (sums, blip, d_values, mut d_coefficients, d_sums) in solves {
            let from_values = stage.blip.design.moments_of(model.blip().len(), |cell| d_values[cell]);
            add(&mut d_coefficients[model.blip()], &from_values);
            let into = OutcomeDerivatives { observed: &mut self.observed, sums: d_sums, log_weight };
            step.fit.outcome.pull_back(
                model,
                (fit.observed(), sums),
                &blip.coefficients,
                d_coefficients,
                into,
            );
        }
        for (cell, &received) in step.fit.propensity.received().iter().enumerate() {
            let (slope, _) = equation_weight_slopes(model.solver, stage.treatment[cell], received, None);
            d.log_odds[cell] += log_weight[cell] * slope;
        }
    }

    fn through_censoring(&mut self, problem: &Problem, fit: &Recursion<f64>) {
        if let (Some(censoring), Some(weights)) = (&problem.censoring, &fit.censoring) {
            let (observed, sums) = (fit.observed(), &fit.steps[0].sums);
            let d_log_weight =
                (0..problem.cells).map(|c| self.observed[c] * observed[c] + self.sums[c] * sums[c]);
            weights.pull_back(censoring, collected(d_log_weight), &mut self.cases);
            for (cell, weight) in weights.weight.iter().enumerate() {
                self.observed[cell] *= weight;
                self.sums[cell] *= weight;
            }
        }
        add(&mut self.cases, &self.observed);
    }
}

fn add(to: &mut [f64], values: &[f64]) {
    to.iter_mut().zip(values).for_each(|(to, value)| *to += value);
}
