//! A policy's plug-in value, and each cell's influence on it.

use crate::arithmetic::arrays::Lines;
use crate::data::scratch::Scratch;
use crate::recursion::forward::Recursion;
use crate::recursion::plan::Plan;
use crate::recursion::problem::Problem;
use crate::recursion::reverse::{Influence, Target};

/// Exchanges the parameters of two fits' accelerated failure time models, if they have them.
pub fn exchange_survival(fit: &mut Recursion<f64>, other: &mut Recursion<f64>) {
    if let (Some(own), Some(other)) = (&mut fit.steps[0].fit.outcome.aft, &mut other.steps[0].fit.outcome.aft)
    {
        std::mem::swap(&mut own.parameters, &mut other.parameters);
    }
}

/// Gives `fit` the full blips of `training`, and the pseudo-outcomes that follow.
pub fn adopt_blips(problem: &Problem, fit: &mut Recursion<f64>, training: &Recursion<f64>, plan: Plan) {
    for (j, training) in training.steps.iter().enumerate().rev() {
        let (earlier, rest) = fit.steps.split_at_mut(j);
        let step = &mut rest[0];
        step.fit.full.clone_from(&training.fit.full);
        step.follow(&problem.stages[j], j, plan, fit.weights.at(j), &mut fit.scratch);
        if let Some((shared, at)) = fit.shared.as_mut().zip(fit.weights.stacked(problem)) {
            shared.factor(at, &step.decision, &mut fit.scratch);
            shared.pass_back(at, step, plan);
        }
        if let Some(previous) = earlier.last_mut() {
            step.pass_back(&fit.weights.cases, &mut previous.sums);
            fit.weights.augment(problem, j - 1, &mut previous.sums, &mut fit.scratch);
        }
    }
}

/// The mean of the outcome plus every stage's regret. Leaves each cell's weighted sum of that in
/// [`Scratch::rows`].
pub fn plug_in_value(problem: &Problem, fit: &mut Recursion<f64>) -> f64 {
    let (first, outcome, by) = (&fit.steps[0], &problem.stages[0].model.outcome, fit.weights.at(0));
    let Scratch { rows: sums, spare_a: buffer, .. } = &mut fit.scratch;
    let sums = &mut sums[..problem.cells];
    first.pass_back(by.cases, sums);
    // In an accelerated failure time model the censored have no outcome, so the model's fitted mean is used
    // for everyone.
    if let (Some(model), Some(aft)) = (&outcome.aft, &first.fit.outcome.aft) {
        let (fitted, shift) =
            (outcome.design.values(0, &first.fit.full.parameters, buffer), model.distribution.mean());
        for (cell, sum) in sums.iter_mut().enumerate() {
            *sum = by.cases[cell] * (fitted(cell) + shift * aft.scale() + first.regret[cell]);
        }
    }
    let total = |values: &[f64]| {
        values.iter().enumerate().map(|(cell, &x)| by.with_ipcw(cell, x * problem.first(cell))).sum::<f64>()
    };
    total(sums) / total(by.cases)
}

/// Computes each cell's influence on the value that [`plug_in_value`] has just returned.
pub fn differentiate(
    problem: &Problem,
    fit: &Recursion<f64>,
    plan: Plan,
    value: f64,
    influence: &mut Influence,
) {
    let (first, outcome, by) = (&fit.steps[0], &problem.stages[0].model.outcome, fit.weights.at(0));
    let weight: f64 =
        by.cases.iter().enumerate().map(|(cell, &x)| by.with_ipcw(cell, x * problem.first(cell))).sum();
    influence.reset();
    let (d, sums) = (&mut influence.d, &fit.scratch.rows);
    for cell in 0..problem.cells {
        d.sums[cell] = by.with_ipcw(cell, problem.first(cell) / weight);
        d.cases[cell] = -value * d.sums[cell];
    }
    for (cell, d_log_ipcw) in
        influence.log_ipcw.line_mut(0).iter_mut().enumerate().filter(|_| by.ipcw.is_some())
    {
        *d_log_ipcw = d.sums[cell] * (sums[cell] - value * by.cases[cell]);
    }
    let mut d_parameters = Vec::new();
    if let Some(model) = &outcome.aft {
        for (cell, d) in d.cases.iter_mut().enumerate() {
            *d += (sums[cell] / by.cases[cell] - first.regret[cell]) / weight;
        }
        d_parameters =
            outcome.design.moments_of(outcome.size(), &mut d.scratch.rows, |cell| by.cases[cell] / weight);
        d_parameters.push(model.distribution.mean());
    }
    influence.pull_back(problem, fit, plan, Target::PassedBack(&d_parameters));
    if outcome.aft.is_some() {
        influence.d.sums.fill(0.0);
    }
}
